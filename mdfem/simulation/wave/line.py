"""How far the steps and the cells move a front's speed, on a short line of its tissue.

No rule of thumb serves: steps of 10 ms slow the wave of mori2015 by 8%, and by half
with gap junctions.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import evaluate
from mdfem.errors import SolverError
from mdfem.geometry import domain, stencil
from mdfem.geometry.grid import Grid
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array
from mdfem.runtime import MPI
from mdfem.scheme import fields
from mdfem.scheme.system import Anisotropy, System
from mdfem.simulation.stepping import stepper_on
from mdfem.simulation.wave import specimens
from mdfem.simulation.wave.passage import Passage
from mdfem.simulation.wave.shift import Shift
from mdfem.solver import Method, Stepper

MOST_CELLS = 400
PATIENCE = 3.0  # times as long as the run's own front would need


@dataclass(frozen=True)
class Crossing:
    speed: float  # m/s
    # mV: the lowest extracellular potential on the way, less that at the far end.
    shift: float


class _Uniform:
    """The medium of a line that is everywhere as one node is."""

    def __init__(self, grid: Grid, system: System, values: specimens.Values) -> None:
        self._grid, self._system, self._values = grid, system, values
        names = [symbol.name for symbol in system.symbols.cellwise.values()]
        indicators = {}
        for name in names:
            indicators[name] = np.full(len(grid.cells), values[name]) > 0.5
        self.materials = Materials(grid, indicators)

    def tensors(self, tensor: Anisotropy, cells: slice) -> Array:
        """The front is thinnest across the fibres, so the line runs that way."""
        entries = [entry for row in tensor.matrix for entry in row]
        matrix = evaluate(entries, self._values, 1).reshape(3, 3)
        principal = np.linalg.eigvalsh(matrix[: tensor.given, : tensor.given])
        least = (1 / principal if tensor.inverse else principal).min()
        return np.full((len(self._grid.cells[cells]), 1, 1), least)

    def stencil(self, tensor: Anisotropy | None) -> stencil.Stencil:
        field = None if tensor is None else partial(self.tensors, tensor)
        cells = stencil.cells_of(self._grid, field, self.materials.of_cell)
        if self._system.logarithmic:
            return stencil.by_edges(cells)
        return stencil.plain(cells)


@dataclass(frozen=True)
class Line:
    """One node's tissue, drawn out into a line whose first part is at the threshold."""

    case: Case
    system: System
    values: specimens.Values  # of the node, at the start
    excited: specimens.Values  # its fields and gates when the front arrived
    arrival: float  # s
    method: Method  # the run's own, whose code is compiled already
    voltage: str  # the field that the wave is seen in
    cell: float  # m
    depth: float  # m of the front, or of a few cells if that is more
    depolarised: float  # s, at the longest in the run
    pace: float  # m/s of the run's own front

    def with_shorter_steps(self) -> "Line":
        time = self.case.time
        shorter = time.model_copy(update={"step": time.step and time.step / 2})
        return replace(self, case=self.case.model_copy(update={"time": shorter}))

    def with_smaller_cells(self) -> "Line":
        return replace(self, cell=self.cell / 2)

    def crossing(self) -> Crossing | None:
        """None if no front crosses the line."""
        excited, settled, measured, length = self.depth * np.array([1.5, 3.5, 6, 7.5])
        cells = min(math.ceil(length / self.cell * (1 - 1e-9)), MOST_CELLS)
        length = max(length, cells * self.cell)
        grid = Grid(domain.box(MPI.COMM_SELF, [length], [cells]))
        x = grid.points[0] * (1 - 1e-9)
        window = (x > settled - self.cell / 2) & (x < measured)
        patience = PATIENCE * measured / self.pace
        medium = _Uniform(grid, self.system, self.values)
        values = self._start(grid, x < excited)
        try:
            with stepper_on(
                self.case, self.system, grid, values, medium, self.method
            ) as stepper:
                arrival, shift = self._run(stepper, window, patience)
        except SolverError:
            return None
        if not np.isfinite(arrival).all():
            return None
        slowness = np.polyfit(x[window], arrival, 1)[0]
        return Crossing(1 / slowness, shift) if slowness > 0 else None

    def _start(self, grid: Grid, excited: Array) -> specimens.Values:
        values = dict(self.values)
        for name, value in self.values.items():
            if np.ndim(value):
                values[name] = np.full(grid.count, value)
        for piece in self.system.symbols.pieces:
            values[piece.name] = np.zeros(grid.count)
        for name, value in self.excited.items():
            values[name] = np.where(excited, value, values[name])
        return specimens.with_unknowns(self.system, values, grid.count)

    def _run(
        self, stepper: Stepper, window: Array, patience: float
    ) -> tuple[Array, float]:
        """The arrivals within a window, and the sustained shift there."""
        # A drive that moves would come to the whole line at once: the laws stand still.
        stepper.control.held_at = self.arrival
        start, gates = stepper.level(0).copy(), stepper.gates().copy()
        stepper.restore([self.arrival], [start], [gates])
        end = self.arrival + patience

        names = list(self.system.fields)
        row = names.index(self.voltage)
        outside = names.index(fields.potential(self.case.extracellular))
        far_end = np.argmax(stepper.nodes.points[0])
        shift = Shift()
        passage = Passage(1e3 * self.case.wave.threshold, stepper.fields()[row][window])
        while stepper.time < end * (1 - 1e-9) and np.isnan(passage.arrival).any():
            before = stepper.time
            stepper.step(end)
            passage.enter(before, stepper.time, stepper.fields()[row][window])
            potential = stepper.fields()[outside]
            level = potential[window].min() - potential[far_end]
            shift.enter(stepper.time - before, level, masked=False)
        return passage.arrival, shift.sustained(self.depolarised)
