"""What follows a solve: exact conservation, the gates, the budget, and the error."""

import math
from dataclasses import dataclass

from mdfem.codegen.calculus import dot
from mdfem.codegen.graph import Scalar, Variation
from mdfem.codegen.kernels import Buffer, Kernel, Sums
from mdfem.geometry.nodes import Array
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import GaugeGraphs
from mdfem.solver.state import State
from mdfem.solver.stiffness.matrix import Stiffness

SMALL_CHANGE = 1e-4  # an error is measured against the change in the step, plus this


@dataclass(frozen=True)
class Added:
    """What added residuals took from each row. The next step overwrites it."""

    nodal: Array  # (row, this rank's node), in the units of `System.equations`


@dataclass(frozen=True)
class Report:
    """One step's means over the tissue's volume."""

    energy: float  # J/m^3
    change: float  # of the energy, from the history
    bulk: float  # W/m^3
    dissipations: Array  # W/m^3, in the order of the system's budget
    # W/m^3: the sum of those two as the energy inequality has it, which is before the
    # amounts were closed. They differ by the error of the solve.
    spent: float
    uphill: float  # W/m^3 that passive processes gained, which none should
    totals: Array  # mM
    supplies: Array  # mM/s
    added: Added | None
    error: float  # of the step, over the change that it made; NaN if anything is
    typical: float  # its geometric mean, in which voltages count and a front hardly


@dataclass(frozen=True)
class Reports:
    """The budget of a `Report` for many steps, which are each member's first axis."""

    energy: Array
    change: Array
    bulk: Array
    dissipations: Array
    spent: Array
    uphill: Array
    totals: Array
    supplies: Array


class Finish:
    """One kernel does it all. `added` holds a further residual, if there is one."""

    def __init__(
        self,
        discrete: Discrete,
        gauges: GaugeGraphs,
        is_symmetric: bool,
        added: Buffer | None,
    ) -> None:
        self._added = added
        buffers = discrete.buffers
        closed = _closed(discrete)
        sums = Sums()
        self._sum_budget(sums, discrete, closed)
        errors, changes, logarithm, activity = _errors(discrete)
        self.errors = sums.one(errors)
        self.changes = sums.one(changes)
        self.logarithm = sums.one(logarithm)
        self.activity = sums.one(activity)

        stores = {
            buffers.x: closed,
            buffers.new_gates: list(discrete.gates_after(discrete.now).values()),
            gauges.values: [discrete.at(closed)(g.value) for g in gauges.gauges],
        }
        integrands = [discrete.volume * density for density in sums.terms]
        self.kernel = discrete.program.add(
            Kernel("finish", stores, integrands, reuses=[Variation.PER_STEP])
        )
        self.bulk_anew = None
        if not is_symmetric:
            power = discrete.volume * _bulk_power(discrete, discrete.x)
            self.bulk_anew = discrete.program.add(Kernel("bulk", sums=[power]))

    def run(self, state: State, stiffness: Stiffness) -> Report:
        means = _means(state, self.kernel)
        if self.bulk_anew is not None:
            stiffness.multiply(state.x, state.divergence)
            (means[self.bulk],) = _means(state, self.bulk_anew)
        added = None
        if self._added is not None:
            added = Added(state.workspace.own(self._added))
        return self.report_of(means, added)

    def report_of(self, means: Array, added: Added | None = None) -> Report:
        """From the kernel's sums, each over the volume."""
        mean = means.tolist()
        error = typical = 0.0
        if mean[self.changes]:
            error = mean[self.errors] / mean[self.changes]
        if not math.isfinite(sum(mean)):
            error = math.nan
        elif mean[self.activity]:
            typical = math.exp(mean[self.logarithm] / mean[self.activity])
        return Report(
            energy=mean[self._energy],
            change=mean[self._change],
            bulk=mean[self.bulk],
            dissipations=means[self._dissipations],
            spent=mean[self._spent],
            uphill=mean[self._uphill],
            totals=means[self._totals],
            supplies=means[self._supplies],
            added=added,
            error=error,
            typical=typical,
        )

    def reports_of(self, means: Array) -> Reports:
        """The same from a row of means for each of many steps."""
        return Reports(
            energy=means[:, self._energy],
            change=means[:, self._change],
            bulk=means[:, self.bulk],
            dissipations=means[:, self._dissipations],
            spent=means[:, self._spent],
            uphill=means[:, self._uphill],
            totals=means[:, self._totals],
            supplies=means[:, self._supplies],
        )

    def _sum_budget(self, sums: Sums, discrete: Discrete, closed: list[Scalar]) -> None:
        budget = discrete.system.budget
        graph = discrete.graph
        now = discrete.now
        after = discrete.in_step(closed)

        rates = []
        uphill = graph.zero
        for dissipation in budget.dissipations:
            # What the outside supplied has to be just what closed the amounts.
            at = now if dissipation.kind == "external" else after
            rate = at(dissipation.rate)
            rates.append(rate)
            if dissipation.kind == "passive":
                uphill += graph.where(rate, 0, -rate, 0)
        spent = _bulk_power(discrete, discrete.x)
        spent += graph.total(now(each.rate) for each in budget.dissipations)
        if self._added is not None:  # the caller books its power at the closed state
            for row, equation in enumerate(discrete.system.equations):
                moved = now(equation.potential) - after(equation.potential)
                spent += now(budget.energy_unit) * moved * self._added.rows[row]
        # If K is symmetric, (2 y' - y) K y is y' K y' but for the square of y' - y.
        mirrored = [new + (new - x) for new, x in zip(closed, discrete.x, strict=True)]

        self._energy = sums.one(after(budget.energy))
        self._change = sums.one(after(budget.energy) - now(budget.energy_before))
        self.bulk = sums.one(_bulk_power(discrete, mirrored))
        self._dissipations = sums.several(rates)
        self._spent = sums.one(spent)
        self._uphill = sums.one(uphill)
        self._totals = sums.several(list(map(after, budget.totals.values())))
        self._supplies = sums.several(list(map(now, budget.supplies.values())))


def _means(state: State, kernel: Kernel) -> Array:
    integrals = state.nodes.gathered(state.workspace.run(kernel)).sum(axis=0)
    return integrals / state.total_volume


def _closed(discrete: Discrete) -> list[Scalar]:
    """The solution, with each amount moved by what is left of its residual."""
    closed = list(discrete.x)
    residual = discrete.buffers.residual.rows
    for row, equation in enumerate(discrete.system.equations):
        if equation.conserved is not None:
            excess = residual[row] * discrete.step / discrete.now(equation.conserved)
            # The series of ln(1 - excess).
            closed[row] -= excess * (1 + excess * (1 / 2 + excess * (1 / 3)))
    return closed


def _bulk_power(discrete: Discrete, potentials: list[Scalar]) -> Scalar:
    """Some potentials times K y, in W/m^3."""
    divergence = dict(enumerate(discrete.buffers.divergence.rows))
    if not divergence:
        return discrete.graph.zero
    energy_unit = discrete.now(discrete.system.budget.energy_unit)
    return energy_unit * dot(divergence, potentials) / discrete.volume


def _errors(discrete: Discrete) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """The numerator and denominator of a step's error, and of its logarithm's mean.

    The error is the gap to the predictor, over the change in the step. Nodes are
    weighted by their change, so the step does not depend on how much tissue is at rest.
    """
    graph = discrete.graph
    errors = changes = graph.zero
    if discrete.scheme != "bdf2":
        return errors, changes, graph.zero, graph.zero
    unweighted_errors = unweighted_changes = graph.zero
    now = discrete.now
    guess = discrete.at(discrete.guess)
    latest = discrete.at(discrete.levels[0])
    for value, weight in discrete.system.tracked:
        change = abs(now(value) - latest(value))
        gap = abs(now(value) - guess(value))
        # Amounts and rates are exponentials of these, and curve where these do not.
        error = change * (gap + change * change * change)
        size = change * (change + SMALL_CHANGE)
        errors += now(weight) * error
        changes += now(weight) * size
        unweighted_errors += graph.where(0, now(weight), error, 0)
        unweighted_changes += graph.where(0, now(weight), size, 0)
    activity = graph.apply("sqrt", changes)
    error = unweighted_errors / (unweighted_changes + 1e-300)
    return errors, changes, activity * graph.apply("log", error + 1e-12), activity
