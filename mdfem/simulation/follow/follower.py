"""Decides when a following mesh has to change, and into what."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mdfem.bisection.mesh import Bisected
from mdfem.bisection.sizes import Judges
from mdfem.bisection.spreading import Gatherer
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.simulation.follow.heading import headings
from mdfem.simulation.follow.meshes import Demand, Meshes
from mdfem.simulation.follow.needs import Needs
from mdfem.simulation.follow.ranges import Ranges
from mdfem.simulation.placed import Model
from mdfem.solver import Forcing

# Of an edge over the length that is wanted there. The error goes by the square.
TOO_LONG = 1.4  # the mesh changes before the next step
FAR_TOO_LONG = 3.0  # the step is taken again on a finer mesh

MOST_STEPS_UNSEEN = 32  # between two looks at all fields
ALARM = 0.1  # of a watched field's range: such a change near coarse cells has a look
WASTE = 0.6  # a mesh whose fields need less than this share of what they did is renewed
LEAST_STEPS_TO_COARSEN = 64

# A margin of m cells adds about m / BAND to the cost of each step, and a new mesh
# costs about STEPS_FOR_A_MESH steps. Their sum is least at the margin below.
BAND = 14
STEPS_FOR_A_MESH = 30
MARGINS = (2.0, 64.0)


@dataclass
class Pace:
    """Distances are in finest cells."""

    speed: float = 0.02  # of the front, in a step
    steps: int = 0  # on the present mesh
    unseen: int = 0  # since the last look
    need: float = 0.0  # the cells that the fields needed when the mesh was new
    is_due: bool = False  # whether the mesh has to change before the next step
    has_moved: bool = False  # whether the front's moving is why
    retaken_steps: int = 0

    @property
    def margin(self) -> float:
        """How far the front may travel on one mesh."""
        best = math.sqrt(BAND * STEPS_FOR_A_MESH * self.speed)
        return min(max(best, MARGINS[0]), MARGINS[1])

    @property
    def guard(self) -> float:
        """How near to coarse cells it may come."""
        return 1 + 2 * self.speed

    @property
    def is_overdue(self) -> bool:
        """Whether the front is far slower than a wide margin was made for."""
        return (
            self.margin > 2 * MARGINS[0] and self.steps * self.speed > 2 * self.margin
        )

    def note_crossing(self) -> None:
        """The front has crossed the margin. One odd interval must not mislead."""
        seen = (self.margin + 1) / max(self.steps, 1)
        self.speed = min(max(seen, self.speed / 4), 4 * self.speed)


class Follower:
    """All ranks call together, and come to the same decisions.

    `fields` are always the system's at this rank's nodes, a row each.
    """

    def __init__(self, meshes: Meshes, needs: Needs, model: Model) -> None:
        self.meshes, self._needs = meshes, needs
        names = list(model.system.fields)
        self._ranges, self.pace = Ranges(model.case, names), Pace()
        # A voltage is the first to move, and the only one that jumps.
        voltages = [row for row, name in enumerate(names) if name.startswith("vm_")]
        self._watched = voltages or list(range(len(names)))
        self._missed: list[Demand] = []  # what steps that were taken back asked for

    def take(self, mesh: Bisected, grid: Nodes, fields: Array) -> None:
        """Go on with a new mesh and the state on it."""
        assert isinstance(grid, Grid)
        self.mesh, self._grid = mesh, grid
        self._is_best = False  # whether a step that was taken back led to this again
        self.gather = Gatherer(grid.comm, grid.ids)
        self._judges = Judges(mesh, self.meshes.finest)
        reach = self.pace.guard * self.meshes.finest
        self._nearby_lengths, at_points = self._judges.near(reach)
        self._exposed = np.flatnonzero(at_points[grid.ids] > 0)
        self._ranges.widen(fields, grid)
        self._last_seen = self._watched_in(fields)
        self.pace.steps = self.pace.unseen = 0
        self.pace.need, self.pace.is_due, self.pace.has_moved = 0.0, False, False

    def keep(self, fields: Array) -> None:
        """Go on with the present mesh, since no other would be better."""
        self.take(self.mesh, self._grid, fields)
        self._is_best = bool(self._missed)

    def note_jump(self) -> None:
        """The state was set from outside: look at it all after the next step."""
        self.pace.unseen = MOST_STEPS_UNSEEN

    def is_due(self, forcing: Forcing, time: float, step: float) -> bool:
        """Whether the mesh has to change before a step of about this length."""
        if time + 2.5 * step > self._needs.until:
            self._needs.look_ahead(forcing, time, step)
            self.pace.is_due |= bool((self.mesh.places_of(self._needs.keys) < 0).any())
        return self.pace.is_due

    def accepts(self, fields: Array) -> bool:
        """Whether the mesh was fine enough for the step that led to these fields."""
        pace = self.pace
        pace.steps, pace.unseen = pace.steps + 1, pace.unseen + 1
        if pace.unseen < MOST_STEPS_UNSEEN and not self._is_alarmed(fields):
            self._missed = []
            return True
        pace.unseen, self._last_seen = 0, self._watched_in(fields)

        wanted, lengths = self._wanted(fields), self._judges.cell_lengths
        if pace.is_overdue or (TOO_LONG * wanted < self._nearby_lengths).any():
            pace.is_due = pace.has_moved = True
        is_best, self._is_best = self._is_best, False
        if not is_best and (FAR_TOO_LONG * wanted < lengths).any():
            self._missed.append(self._demand(wanted))
            pace.retaken_steps += 1
            return False
        need = self._judges.cells_needed(wanted)
        pace.need = max(pace.need, need)
        if need < WASTE * pace.need and pace.steps >= LEAST_STEPS_TO_COARSEN:
            pace.is_due = True
        self._missed = []
        return True

    def is_resolved(self, fields: Array) -> bool:
        return not (TOO_LONG * self._wanted(fields) < self._nearby_lengths).any()

    def next_mesh(self, states: list[Array], keys: Array | None = None) -> Bisected:
        """The mesh for the steps to come, which also holds some points.

        `states` are the fields of the last steps, latest first.
        """
        if self.pace.has_moved:
            self.pace.note_crossing()
        needed = self._needs.keys
        if keys is not None:
            needed = np.union1d(needed, keys)
        demands = [self._moving_demand(states), *self._missed]
        return self.meshes.fitting(demands, self.pace.margin, self.pace.guard, needed)

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What a checkpoint keeps: entries of its header, and its rows."""
        header = {
            "pace": asdict(self.pace),
            "ranges": self._ranges.state(),
            "needs": self._needs.state(),
        }
        seen = np.zeros((len(self._watched), self._grid.count))
        seen[:, self._exposed] = self._last_seen
        return header, {f"seen {index}": row for index, row in enumerate(seen)}

    def restore(
        self, header: dict[str, Any], rows: dict[str, Array], fields: Array
    ) -> None:
        """Go on from a checkpoint of the present mesh."""
        self.pace = Pace(**header["pace"])
        self.take(self.mesh, self._grid, fields)
        self.pace = Pace(**header["pace"])
        self._ranges.restore(header["ranges"])
        self._needs.restore(header["needs"])
        seen = [rows[f"seen {index}"] for index in range(len(self._watched))]
        self._last_seen = np.array(seen)[:, self._exposed]

    def _watched_in(self, fields: Array) -> Array:
        return np.array([fields[row].take(self._exposed) for row in self._watched])

    def _is_alarmed(self, fields: Array) -> bool:
        changes = np.abs(self._watched_in(fields) - self._last_seen)
        largest = self._grid.gathered(changes.max(axis=1, initial=0.0)).max(axis=0)
        return bool((largest > ALARM * self._ranges.widths[self._watched]).any())

    def _wanted(self, fields: Array) -> Array:
        self._ranges.widen(fields, self._grid)
        scaled = self.gather((fields / self._ranges.widths[:, None]).T)
        return self._judges.wanted(
            np.ascontiguousarray(scaled.T), self.meshes.tolerance
        )

    def _demand(self, wanted: Array) -> Demand:
        positions = self._judges.positions
        return Demand(positions, wanted, np.zeros(positions.shape))

    def _moving_demand(self, states: list[Array]) -> Demand:
        demand = self._demand(self._wanted(states[0]))
        if len(states) == 1:
            return demand
        now, before = (state / self._ranges.widths[:, None] for state in states[:2])
        at_points = self.gather(headings(self._grid, now, now - before))
        return replace(demand, headings=self._judges.sampled(at_points))
