"""Whether something that the search for rest leaves out moves the tissue from rest."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import evaluate
from mdfem.formulas.symbols import TIME, symbols_in
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.model.exchange import Bath, Inflow
from mdfem.model.site import TRACE
from mdfem.scheme import rows, slots
from mdfem.scheme.outside import Outside
from mdfem.scheme.process import Process
from mdfem.scheme.slots import Slot
from mdfem.scheme.state import Layout
from mdfem.simulation.placement import Placement

NOTABLE = 0.01  # a smaller change of an amount gets no notice
NUDGE = 1e-6

type Values = Mapping[str, Array | float]


def imbalance_notices(
    case: Case,
    nodes: Nodes,
    placement: Placement,
    at_rest: Values,
    given: Values,
    times: Sequence[float],
) -> list[str]:
    """A notice for each source or bath that is a part of the tissue and unsettles it.

    What is given by time and place alone is a stimulus instead, and so is what pauses
    at one of the `times`. So is a bath on a face, unless it matches the values `given`
    before the search for rest.
    """
    if not (case.sources or case.boundaries or case.bath):
        return []
    supplies = _Supplies(case, nodes, placement)
    now, before = supplies.own(at_rest), supplies.own(given)
    lasting = [p for p in supplies.processes if not supplies.pauses(p, now, times)]
    net = supplies.shifts(lasting, now)

    notices = []
    for process in lasting:
        if not supplies.responds(process) or supplies.is_experiment(process, before):
            continue
        moved = []
        for (k, ion), shift in supplies.shifts([process], now).items():
            if nodes.largest(np.fmin(shift, net[k, ion])) > NOTABLE:
                moved.append(f"{ion}_{k}")
        if moved:
            notices.append(
                f"{process.key}: the run does not start at rest. The search for rest "
                "leaves out sources and baths, and this one changes "
                f"{' and '.join(moved)} from t = 0 on. Start from values that it "
                "balances or from a settled run (initial.state), or set "
                "initial.rest = false if that is meant"
            )
    return notices


class _Supplies:
    """The `processes` that bring ions from outside, other than as a mere current."""

    def __init__(self, case: Case, nodes: Nodes, placement: Placement) -> None:
        self._case = case
        self._nodes = nodes
        layout = Layout(case, meshed=isinstance(nodes, Grid), closed=False)
        state = layout.state(slots.unknown)
        outside = Outside(layout, state, layout.state(slots.past).site)

        moves_ions = {"bath": True}
        for name, source in case.sources.items():
            moves_ions[f"sources.{name}"] = bool(source.ions)
        self._bath_faces = set()
        for name, face in case.boundaries.items():
            key = f"boundaries.{name}"
            moves_ions[key] = isinstance(face, Inflow) and bool(face.ions)
            if isinstance(face, Bath):
                moves_ions[key] = True
                self._bath_faces.add(key)
        self.processes = [p for p in outside.processes if moves_ions[p.key]]

        stored = rows.stored(layout, state)
        self._amounts = {slot: stored[slot] for slot in stored if slot[1] in case.ions}
        self._unknowns = set(map(slots.unknown, layout.slots))
        self._inputs = placement.values(layout.symbols)

    def own(self, values: Values) -> Values:
        """Numbers and geometry are named anew in each layout."""
        return {**values, **self._inputs}

    def responds(self, process: Process) -> bool:
        """Whether it depends on the state."""
        return any(symbols_in(gain) & self._unknowns for gain in process.gains.values())

    def pauses(self, process: Process, values: Values, times: Sequence[float]) -> bool:
        gains = list(process.gains.values())
        if not any(TIME in symbols_in(gain) for gain in gains):
            return False
        sizes = []
        for time in times:
            found = evaluate(gains, {**values, TIME.name: time}, self._nodes.count)
            sizes.append(self._nodes.largest(np.abs(found)))
        return min(sizes) < 0.1 * max(sizes)

    def is_experiment(self, process: Process, given: Values) -> bool:
        """Whether it is a bath on a face that differs from the values given."""
        if process.key not in self._bath_faces:
            return False
        shifts = self.shifts([process], given).values()
        return any(self._nodes.largest(shift) > NOTABLE for shift in shifts)

    def shifts(self, processes: list[Process], values: Values) -> dict[Slot, Array]:
        """The share by which each amount would change.

        It does so until the run ends, or until the change itself stops the gain.
        """
        count, shifts = self._nodes.count, {}
        for slot, amount in self._amounts.items():
            gains = [p.gains[slot] for p in processes if slot in p.gains]
            if not gains:
                continue
            name = slots.unknown(slot).name
            nudged = {**values, name: values[name] + NUDGE}
            gain, stored = evaluate([sum(gains), amount], values, count)
            (nudged_gain,) = evaluate([sum(gains)], nudged, count)
            feedback = np.abs(nudged_gain - gain) / NUDGE
            stored = np.maximum(stored, TRACE)
            shifts[slot] = np.abs(gain) / (stored / self._case.time.end + feedback)
        return shifts
