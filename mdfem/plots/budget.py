"""The free energy and where it goes: dG/dt = supply - I_bulk - I_mem."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mdfem.geometry.nodes import Array
from mdfem.plots import style
from mdfem.plots.curves import draw_panel
from mdfem.plots.quantities import Catalogue

_RATE = "_W_per_m3"
_SUMS = ("I_mem", "I_mem_passive", "I_mem_active", "supply")  # of other columns
_HATCHES = {"--": "||", ":": "..", "-.": ".."}  # for the dashes of a bar's curve


def rates_by_process(budget: Mapping[str, Array]) -> dict[str, Array]:
    """What each mechanism, the bulk and each supply take from G, in W/m^3.

    They sum to -dG/dt.
    """
    losses = {}
    for column, rate in budget.items():
        name = column.removesuffix(_RATE)
        if not column.endswith(_RATE) or name in _SUMS:
            continue
        label = name.removeprefix("I_").replace("_", " ")
        losses[label] = rate if name.startswith("I_") else -rate
    return losses


def draw_budget(
    catalogue: Catalogue, budget: Mapping[str, Array], title: str
) -> Figure:
    size, prefix = 1.0, ""
    by_process = rates_by_process(budget)
    if max(np.abs(rate).max() for rate in by_process.values()) > 1e3:
        size, prefix = 1e3, "k"
    by_process = {name: rate / size for name, rate in by_process.items()}
    by_kind = {
        "passive": budget["I_mem_passive" + _RATE] / size,
        "active": budget["I_mem_active" + _RATE] / size,
        "bulk": budget["I_bulk" + _RATE] / size,
        "supply": -budget["supply" + _RATE] / size,
    }
    free_energy = budget["G_J_per_m3"] / size
    change = {"G": free_energy - free_energy[0]}

    times = catalogue.time.shown(budget["t_s"])
    clock = catalogue.time.label
    loss = f"rate of loss ({prefix}W/m³)"
    figure, (energy, kinds, processes, totals) = style.panels(4, title, (5.8, 3.8))
    draw_panel(energy, times, clock, change, f"change of free energy ({prefix}J/m³)")
    draw_panel(kinds, times, clock, by_kind, loss)
    draw_panel(processes, times, clock, by_process, loss, legend=True)
    _draw_totals(totals, budget["t_s"], by_process)
    totals.set_xlabel(f"loss over the run ({prefix}J/m³); a gain is negative")
    return figure


def _draw_totals(axes: Axes, seconds: Array, rates: Mapping[str, Array]) -> None:
    spent = [np.trapezoid(rate, seconds) for rate in rates.values()]
    bars = axes.barh(list(rates), spent)
    for index, bar in enumerate(bars):
        pen = style.pen(index)
        bar.set_facecolor(pen["color"])
        if pen["linestyle"] in _HATCHES:
            bar.set(hatch=_HATCHES[pen["linestyle"]], edgecolor="white")
    axes.bar_label(bars, fmt="%.3g", padding=3, fontsize="small")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.set_xmargin(0.25)
    axes.locator_params(axis="x", nbins=5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.invert_yaxis()
