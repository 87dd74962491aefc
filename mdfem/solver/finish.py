"""What follows a converged solve: exact conservation, the gates, the budget, and the error of the step."""

from dataclasses import dataclass

import numpy as np

from mdfem.codegen.emit import Kernel
from mdfem.codegen.graph import Scalar, Variation
from mdfem.geometry.nodes import Array
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import Gauges

SMALL_CHANGE = 1e-4  # an error is measured against the change in the step, plus this


@dataclass(frozen=True)
class Report:
    """One step's means over the tissue's volume."""

    energy: float  # J/m^3
    change: float  # of the energy, from the history
    bulk: float  # W/m^3
    uphill: float  # W/m^3 that passive processes gained, which none should
    dissipations: Array  # W/m^3, in the order of the system's budget
    totals: Array  # mM
    supplies: Array  # mM/s
    error: float  # of the step, relative to the change that it made
    typical: float  # a geometric mean of the same, in which voltages count fully and a front hardly at all


class Finish:
    def __init__(self, discrete: Discrete, gauges: Gauges) -> None:
        self._discrete, self._gauges = discrete, gauges
        system, program, graph, now = (
            discrete.system,
            discrete.program,
            discrete.graph,
            discrete.now,
        )
        budget, closed = system.budget, self._closed()
        after = discrete.at(closed)

        rates = [now(dissipation.rate) for dissipation in budget.dissipations]
        passive = [
            rate
            for rate, d in zip(rates, budget.dissipations, strict=True)
            if d.kind == "passive"
        ]
        bulk = now(budget.energy_unit) * graph.total(
            map(Scalar.__mul__, discrete.x, discrete.divergence)
        )
        densities = [
            after(budget.energy),
            after(budget.energy) - now(budget.energy_before),
            bulk / discrete.volume,
            graph.total(graph.where(rate, 0, -rate, 0) for rate in passive),
            *self._error_sums(),
            *rates,
            *map(after, budget.totals.values()),
            *map(now, budget.supplies.values()),
        ]
        stores = program.output("x", closed)
        stores |= program.output("gates", list(discrete.gates_after(now).values()))
        stores |= program.output(
            "gauges", [after(gauge.value) for gauge in gauges.gauges]
        )
        program.define(
            "finish",
            Kernel(stores, [discrete.volume * d for d in densities]),
            [Variation.PER_STEP],
        )
        self._volume = discrete.nodes.sum(discrete.nodes.volumes)

    def _closed(self) -> list[Scalar]:
        """The solution, with each amount moved by what is left of its residual, to balance it exactly."""
        discrete, closed = self._discrete, []
        for x, residual, equation in zip(
            discrete.x, discrete.f, discrete.system.equations, strict=True
        ):
            if equation.conserved is not None:
                excess = residual * discrete.step / discrete.now(equation.conserved)
                x -= excess * (
                    1 + excess * (1 / 2 + excess * (1 / 3))
                )  # + ln(1 - excess)
            closed.append(x)
        return closed

    def _error_sums(self) -> list[Scalar]:
        """The sums behind both errors, which are the gap to the predictor over the change in the step.

        Nodes are weighted by their change, so the step does not depend on how much tissue is at rest.
        """
        discrete, graph = self._discrete, self._discrete.graph
        errors, changes = graph.zero, graph.zero
        guess, latest = discrete.at(discrete.guess), discrete.at(discrete.levels[0])
        all_errors = all_changes = graph.zero
        for value, weight in (
            discrete.system.tracked if discrete.scheme == "bdf2" else ()
        ):
            change, share = (
                abs(discrete.now(value) - latest(value)),
                discrete.now(weight),
            )
            # Amounts and rates are exponentials of these values, and curve even where these are straight.
            error = change * (
                abs(discrete.now(value) - guess(value)) + change * change * change
            )
            size = change * (change + SMALL_CHANGE)
            errors, changes = errors + share * error, changes + share * size
            all_errors += graph.where(0, share, error, 0)
            all_changes += graph.where(0, share, size, 0)
        activity = graph.apply("sqrt", changes)
        logarithm = graph.apply("log", all_errors / (all_changes + 1e-300) + 1e-12)
        return [errors, changes, activity * logarithm, activity]

    def run(self) -> Report:
        discrete, budget = self._discrete, self._discrete.system.budget
        means = (
            discrete.nodes.gathered(discrete.program.run("finish")).sum(axis=0)
            / self._volume
        )
        self._gauges.fix()
        energy, change, bulk, uphill, errors, changes, logarithms, activity = means[
            :8
        ].tolist()
        rates, ions = 8 + len(budget.dissipations), len(budget.totals)
        error = errors / changes if changes else 0.0
        error = error if np.isfinite(means.sum()) else np.nan
        return Report(
            energy,
            change,
            bulk,
            uphill,
            means[8:rates],
            means[rates : rates + ions],
            means[rates + ions :],
            error,
            float(np.exp(logarithms / activity)) if activity else 0.0,
        )
