"""Whether something that the search for rest leaves out moves the tissue from rest at t = 0."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import evaluate
from mdfem.equations import balances
from mdfem.equations.exchange import Exchange
from mdfem.equations.membrane import Process
from mdfem.formulas.symbols import TIME, symbols_in
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.model.exchange import Bath
from mdfem.scheme.state import Layout, Slot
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
    """`at_rest` holds the values at t = 0, and `given` those before the search. `times` show the forcing.

    What is given by time and place alone is a stimulus, and so is what pauses. So is a bath on a face, unless
    it matches the concentrations that the case gives. Any other source or bath is a part of the tissue.
    """
    if not (case.sources or case.boundaries or case.bath):
        return []
    outside = _Outside(case, nodes, placement)
    now, before = outside.own(at_rest), outside.own(given)
    lasting = [
        process
        for process in outside.processes
        if not outside.pauses(process, now, times)
    ]
    net = outside.shifts(lasting, now)
    notices = []
    for process in lasting:
        if not outside.responds(process):
            continue
        if process.key.startswith("boundaries.") and outside.is_experiment(
            process, before
        ):
            continue
        shifts = outside.shifts([process], now)
        largest = {
            slot: nodes.largest(np.fmin(shift, net[slot]))
            for slot, shift in shifts.items()
        }
        if moved := [
            f"{ion}_{k}" for (k, ion), shift in largest.items() if shift > NOTABLE
        ]:
            notices.append(
                f"{process.key}: the run does not start at rest. The search for rest leaves out sources and "
                f"baths, and this one changes {' and '.join(moved)} from t = 0 on. Start from values that it "
                "balances or from a settled run (initial.state), or set initial.rest = false if that is meant"
            )
    return notices


class _Outside:
    """The case's exchange with the outside, process by process."""

    def __init__(self, case: Case, nodes: Nodes, placement: Placement) -> None:
        self._case, self._nodes = case, nodes
        layout = Layout(case, meshed=isinstance(nodes, Grid), closed=False)
        state = layout.state(balances.unknown)
        exchange = Exchange(layout, state, layout.state(balances.past).site)
        currents = {
            f"sources.{name}"
            for name, source in case.sources.items()
            if not source.ions
        }
        currents |= {
            f"boundaries.{name}"
            for name, face in case.boundaries.items()
            if not _moves_ions(face)
        }
        self.processes = [
            process for process in exchange.processes if process.key not in currents
        ]
        self._amounts = {
            s: a for s, a in balances.stored(layout, state).items() if s[1] in case.ions
        }
        self._unknowns = {slot: balances.unknown(slot) for slot in layout.slots}
        self._geometry = placement.values(layout.symbols)

    def own(self, values: Values) -> Values:
        """Numbers and geometry are named anew in each layout."""
        return {**values, **self._geometry}

    def responds(self, process: Process) -> bool:
        """Whether it depends on the state."""
        state = set(self._unknowns.values())
        return any(symbols_in(gain) & state for gain in process.gains.values())

    def pauses(self, process: Process, values: Values, times: Sequence[float]) -> bool:
        gains = list(process.gains.values())
        if not any(TIME in symbols_in(gain) for gain in gains):
            return False
        sizes = [
            self._nodes.largest(
                np.abs(evaluate(gains, {**values, TIME.name: time}, self._nodes.count))
            )
            for time in times
        ]
        return min(sizes) < 0.1 * max(sizes)

    def is_experiment(self, face: Process, given: Values) -> bool:
        is_bath = isinstance(self._case.boundaries[face.key.partition(".")[2]], Bath)
        shifts = self.shifts([face], given).values()
        return is_bath and any(self._nodes.largest(shift) > NOTABLE for shift in shifts)

    def shifts(self, processes: list[Process], values: Values) -> dict[Slot, Array]:
        """The share by which each amount would change, until the run ends or the change stops the gain."""
        count, shifts = self._nodes.count, {}
        for slot, amount in self._amounts.items():
            if gains := [
                process.gains[slot] for process in processes if slot in process.gains
            ]:
                name = self._unknowns[slot].name
                gain, stored = evaluate([sum(gains), amount], values, count)
                (nudged,) = evaluate(
                    [sum(gains)], {**values, name: values[name] + NUDGE}, count
                )
                shifts[slot] = np.abs(gain) / (
                    stored / self._case.time.end + np.abs(nudged - gain) / NUDGE
                )
        return shifts


def _moves_ions(face: object) -> bool:
    """Whether it does more than pass a current."""
    return isinstance(face, Bath) or bool(getattr(face, "ions", None))
