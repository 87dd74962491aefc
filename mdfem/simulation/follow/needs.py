"""What a case's formulas ask of a following mesh, for some steps ahead."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdfem.bisection.cutting import Wish
from mdfem.bisection.spreading import Coarsest
from mdfem.formulas.formula import Expr
from mdfem.geometry.nodes import Array
from mdfem.scheme.state import Layout
from mdfem.simulation.follow.features import Feature, Features, Inputs, features_in
from mdfem.simulation.placed import Model
from mdfem.solver import Forcing

STEPS_AHEAD = 64
MOST_PHASES = 4  # between switches, that are looked at within those steps


def features_of_laws(model: Model, given: Inputs) -> list[Feature]:
    """Those of the parameters, the drives, the tensors and the regions."""
    system = model.system
    laws: list[Expr] = [equation.residual for equation in system.equations]
    laws += system.symbols.cellwise
    for kinetics in system.kinetics:
        laws += kinetics.rates.values()
    for coupling in system.couplings:
        laws.append(coupling.mobility)
        for row in coupling.tensor.matrix if coupling.tensor else ():
            laws += row
    found = features_in(laws, system.symbols, given)

    layout = Layout(model.case, meshed=False, closed=True)
    conditions = [
        layout.blank_site(condition) for condition in model.case.regions.values()
    ]
    return found + features_in(conditions, layout.symbols, given)


def features_of_start(model: Model, given: Inputs) -> list[Feature]:
    values = [*model.start.fields.values(), *model.start.solutes.values()]
    return features_in(values, model.system.symbols, given)


class Needs:
    """The points that the laws need, at some times that stand for the steps ahead.

    Attributes:
        keys: Those of the points.
        until: The time for which they will do.
    """

    def __init__(
        self,
        features: Sequence[Feature],
        coarsest: Coarsest,
        may_cut: Wish,
        share: float,
        busy_times: Sequence[float],
    ) -> None:
        self._features = Features(features, coarsest.mesh, may_cut, share, busy_times)
        self._busy_times = list(busy_times)
        self._times: list[float] = []
        self.keys = self._features.keys([0.0])
        self.until = 0.0 if self._features.follow_time else np.inf

    def at_busy_times(self) -> Array:
        """The keys of about all the points that will be needed in the run."""
        return self._features.keys(self._busy_times)

    def look_ahead(self, forcing: Forcing, time: float, step: float) -> None:
        self.until = time + STEPS_AHEAD * step
        self._times = [time + step, *np.linspace(time, self.until, 5)[1:].tolist()]
        start = time
        for _ in range(MOST_PHASES):
            end = forcing.next_switch(start)
            self._times.append((start + min(end, 2 * self.until - time)) / 2)
            if end > self.until:
                break
            start = end
        else:
            self.until = start
        self.keys = self._features.keys(self._times)

    def state(self) -> dict[str, Any]:
        return {"times": self._times, "until": min(self.until, 1e300)}

    def restore(self, state: dict[str, Any]) -> None:
        if self._features.follow_time and state["times"]:
            self._times, self.until = state["times"], state["until"]
            self.keys = self._features.keys(self._times)
