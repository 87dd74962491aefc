"""The free energy and where it goes: dG/dt = supply - I_bulk - I_mem."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mdfem.geometry.nodes import Array
from mdfem.plots import style
from mdfem.plots.curves import draw_panel
from mdfem.plots.quantities import Catalogue

_RATE = "_W_per_m3"
_SUMS = {
    "I_mem_passive": "passive",
    "I_mem_active": "active",
    "I_bulk": "bulk",
    "supply": "supply",
}


def rates_by_process(budget: Mapping[str, Array]) -> dict[str, Array]:
    """What each mechanism, the bulk and each outside supply take from G, in W/m^3. They sum to -dG/dt."""
    found = {}
    for column, rate in budget.items():
        name = column.removesuffix(_RATE)
        if name != column and (name == "I_bulk" or name not in (*_SUMS, "I_mem")):
            found[name.removeprefix("I_").replace("_", " ")] = (
                rate if name.startswith("I_") else -rate
            )
    return found


def draw_budget(
    catalogue: Catalogue, budget: Mapping[str, Array], title: str
) -> Figure:
    seconds, clock = budget["t_s"], catalogue.time.label
    times, rates = catalogue.time.shown(seconds), rates_by_process(budget)
    size, prefix = (
        (1e3, "k")
        if max(np.abs(rate).max() for rate in rates.values()) > 1e3
        else (1.0, "")
    )
    rates = {name: rate / size for name, rate in rates.items()}
    figure, (energy, sums, processes, totals) = style.panels(4, title, (5.8, 3.8))

    change = {"G": (budget["G_J_per_m3"] - budget["G_J_per_m3"][0]) / size}
    draw_panel(energy, times, clock, change, f"change of free energy ({prefix}J/m³)")
    curves = {label: budget[name + _RATE] / size for name, label in _SUMS.items()}
    curves["supply"] = -curves["supply"]
    draw_panel(sums, times, clock, curves, f"rate of loss ({prefix}W/m³)")
    draw_panel(
        processes, times, clock, rates, f"rate of loss ({prefix}W/m³)", legend=True
    )

    spent = [np.trapezoid(rate, seconds) for rate in rates.values()]
    bars = totals.barh(
        list(rates),
        spent,
        color=[style.pen(index)["color"] for index in range(len(rates))],
    )
    for index, bar in enumerate(bars):
        if (dashes := style.pen(index)["linestyle"]) != "-":
            bar.set(hatch="||" if dashes == "--" else "..", edgecolor="white")
    totals.bar_label(bars, fmt="%.3g", padding=3, fontsize="small")
    totals.axvline(0, color="black", linewidth=0.8)
    totals.use_sticky_edges = False
    totals.set(
        xlabel=f"loss over the run ({prefix}J/m³); a gain is negative", xmargin=0.25
    )
    totals.locator_params(axis="x", nbins=5)
    totals.spines[["top", "right"]].set_visible(False)
    totals.invert_yaxis()
    return figure
