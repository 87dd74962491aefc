"""The weak form of one time step, and the functionals of the free-energy identity.

Each balance of an ion or of water is tested with a P1 function v:

    int ((amount - history) / dt - gain) v dx + int (M grad y) . grad v dx = 0

The potentials y are electrochemical potentials over RT, and water potentials. The
mobility M, which holds Nernst-Planck and Darcy, is taken from the state before the
step. The charge relations and the balance of forces have no second integral.

The integrands are the laws of `equations/`, which the tuned solver compiles too.
"""

from collections.abc import Iterable

import ufl

from mdfem.forms.binding import Binding
from mdfem.formulas.formula import Expr
from mdfem.scheme.system import Coupling, Velocity


def balances(on: Binding) -> ufl.Form:
    """All that happens at a point: storage, membranes, sources, baths and charge."""
    rows = zip(on.system.equations, on.state.tests, strict=True)
    return sum(on.law(equation.residual) * v for equation, v in rows) * on.dx


def flux(on: Binding, coupling: Coupling, mobility: Expr) -> Expr:
    """-M grad y for one entry of the mobility, in mM m/s."""
    potential = on.state.unknowns[coupling.column]
    return -mobility * on.tensor(coupling.tensor) * on.gradient(potential)


def transport(
    on: Binding, couplings: Iterable[Coupling], tests: list[Expr]
) -> ufl.Form:
    """The divergence of the fluxes, by parts. No flux leaves through the boundary.

    What does cross an open face is a gain of the nodes on it, in `balances`.
    """
    integrand = ufl.zero()
    for coupling in couplings:
        carried = flux(on, coupling, on.law(coupling.mobility))
        integrand -= ufl.dot(carried, on.gradient(tests[coupling.row]))
    return integrand * on.dx_of_cells


def at_nodes(on: Binding, rates: list[Expr], tests: list[Expr]) -> ufl.Form:
    """Losses that are known at the nodes, one for each of the first balances."""
    return sum(rate * v for rate, v in zip(rates, tests, strict=False)) * on.dx


def free_energy(on: Binding) -> ufl.Form:
    """G, whose density is in J/m^3."""
    return on.law(on.system.budget.energy) * on.dx


def bulk_dissipation(on: Binding, corrections: list[Expr]) -> ufl.Form:
    """I_bulk = RT int grad y . M grad y dx: transport, tested with the potentials."""
    thermal_energy = on.law(on.system.budget.energy_unit)
    potentials = [thermal_energy * y for y in on.state.unknowns]
    dissipation = transport(on, on.system.couplings, potentials)
    return dissipation + at_nodes(on, corrections, potentials) + on.zero * on.dx


def membrane_dissipation(on: Binding) -> ufl.Form:
    """I_mem: what channels spend less what pumps put in, with a density in W/m^3."""
    processes = on.system.budget.dissipations
    rates = [process.rate for process in processes if process.kind != "external"]
    return (on.law(sum(rates)) + on.zero) * on.dx


def velocity(on: Binding, field: Velocity) -> Expr:
    """The flux of a compartment's water as a velocity, in the unit of the field."""
    system = on.system
    present = {equation.past: equation.unknown for equation in system.equations}
    fluxes = []
    for coupling in system.couplings:
        if coupling.row == field.row:
            mobility = on.law(ufl.replace(coupling.mobility, present))
            fluxes.append(flux(on, coupling, mobility))
    return on.law(field.factor) * sum(fluxes[1:], fluxes[0])
