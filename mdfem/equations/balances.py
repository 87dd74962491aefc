"""The balance laws: conservation of each ion and of volume, the charge relation, and the balance of forces."""

from collections import defaultdict

from mdfem.equations import charge, fields, water
from mdfem.equations.membrane import Process
from mdfem.equations.state import CHARGE, VOLUME, Layout, Slot, State
from mdfem.equations.system import STEP, Equation
from mdfem.model.formula import Expr
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.model.symbols import Symbol


def unknown(slot: Slot) -> Symbol:
    return Symbol("now {} {}".format(*slot))


def past(slot: Slot) -> Symbol:
    return Symbol("past {} {}".format(*slot))


def history(slot: Slot) -> Symbol:
    """What a stored quantity would be after the step if nothing happened: its last value, for Euler."""
    return Symbol("history {} {}".format(*slot))


def stored(layout: Layout, state: State) -> dict[Slot, Expr]:
    """What the tissue remembers: amounts alpha c in mM, the cells' volume fractions, and voltages in V."""
    sites = {k: state.site.at(k) for k in layout.tissue.compartments}
    found = {(k, CHARGE): sites[k].voltage for k in layout.cells}
    if not layout.frozen:
        found |= {(k, VOLUME): sites[k].volume_fraction for k in layout.cells}
        found |= {(k, i): at.volume_fraction * at.inside(i) for k, at in sites.items() for i in at.ions}
    return found


def equations(layout: Layout, state: State, processes: list[Process]) -> list[Equation]:
    """One equation for each unknown, without the divergence of its flux."""
    tissue, place, c0 = layout.tissue, layout.place, REFERENCE_CONCENTRATION
    amounts = stored(layout, state)
    gains: dict[str, dict[str, Expr]] = defaultdict(lambda: defaultdict(float))
    for process in processes:
        for (k, species), gain in process.gains.items():
            gains[k][species] += gain

    def row(k: str, species: str) -> tuple[str, Expr, Expr, Expr | None]:
        site = state.site.at(k)
        if species in tissue.ions:  # d(alpha c)/dt = gain
            amount = amounts[k, species]
            residual = (amount - history((k, species))) / STEP - gains[k][species]
            return fields.concentration(species, k), residual, amount / STEP, amount
        if species == VOLUME and k in layout.flowing:  # psi_k - psi_ecs = tau_k - pi_k + pi_ecs
            balanced = water.water_drives(tissue, place, site)[k]
            return fields.fraction(k), (site.water_drive - balanced) / (site.RT * c0), 10.0, None
        if species in (VOLUME, WATER):  # d alpha/dt = gain
            before = water.all_fractions(tissue, place, {c: history((c, VOLUME)) for c in layout.cells})[k]
            residual = c0 * (site.volume_fraction - before) / STEP - gains[k][WATER]
            return (fields.fraction if species == VOLUME else fields.pressure)(k), residual, c0 / STEP, None
        name = fields.potential(k) if k == layout.outside else fields.voltage(k)
        if not layout.frozen:
            size = sum(abs(site.valence(ion)) * amounts[k, ion] for ion in site.ions)
            return name, charge.excess_charge(tissue, site), size, None
        # With frozen concentrations the charge relation holds as its time derivative: the cable equation.
        before = site.holding(voltages={c: history((c, CHARGE)) for c in layout.cells})
        change = charge.membrane_charge(tissue, site) - charge.membrane_charge(tissue, before)
        return name, change / STEP - charge.current(site, gains[k]), 1e-6 / STEP, None

    rows = {slot: row(*slot) for slot in layout.slots}
    return [Equation(name, unknown(slot), past(slot), *rest) for slot, (name, *rest) in rows.items()]
