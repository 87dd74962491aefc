"""The free energy G and the rates in dG/dt = -I_bulk - I_mem + supply. The solver adds I_bulk."""

import math
from collections.abc import Callable

import ufl

from mdfem.equations import charge, water
from mdfem.equations.membrane import Process
from mdfem.formulas.formula import Expr
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.scheme.state import CHARGE, VOLUME, Layout, Slot, State
from mdfem.scheme.system import Dissipation


def free_energy(layout: Layout, stored: Callable[[Slot], Expr]) -> Expr:
    """G = E + RT sum_k (a ln(a / alpha) + sum_i alpha c ln c) + sum_k gamma C_m V^2 / 2, in J/m^3.

    It is written in the stored quantities (amounts, fractions and voltages), in which it is convex.
    Concentrations in the logarithms are in mM.
    """
    tissue, place = layout.tissue, layout.place
    energy = sum(
        charge.capacitance(tissue, place.at(k)) / 2 * stored((k, CHARGE)) ** 2
        for k in layout.cells
    )
    if layout.frozen:
        return energy
    cells = {k: stored((k, VOLUME)) for k in layout.cells}
    for k, fraction in water.all_fractions(tissue, place, cells).items():
        a = water.immobile_amount(k)
        energy += place.RT * ufl.conditional(
            ufl.gt(a, 0), a * ufl.ln(a / fraction), 0.0
        )
        energy += place.RT * sum(
            stored((k, i)) * ufl.ln(stored((k, i)) / fraction) for i in tissue.ions
        )
    return energy + water.elastic_energy(tissue, place, cells)


def dissipations(
    layout: Layout, state: State, processes: list[Process]
) -> list[Dissipation]:
    """For each process, minus the sum of potential times gain: across a membrane, the paper's I_mem."""
    site = state.site
    # mu_i = RT (ln(c / mM) + 1) + z F phi; the constant cancels in whatever stays within the tissue.
    constant = math.log(REFERENCE_CONCENTRATION) + 1

    def power(process: Process, electric_only: bool = False) -> Expr:
        total = 0.0
        for (k, species), gain in process.gains.items():
            if electric_only:
                total += site.valence(species) * state.potential(k, CHARGE) * gain
            elif process.kind == "external" and species != WATER:
                total += (state.potential(k, species) + constant) * gain
            else:
                total += state.potential(k, species) * gain
        return site.RT * total

    found = [
        Dissipation(
            p.name, p.key, p.kind, -power(p, layout.frozen and p.kind == "external")
        )
        for p in processes
    ]
    if layout.frozen:  # holding the concentrations fixed supplies the chemical part of what channels spend
        held = sum(power(p) - power(p, True) for p in processes if p.kind != "external")
        found.append(
            Dissipation("held_concentrations", "limits.bidomain", "external", held)
        )
    return found
