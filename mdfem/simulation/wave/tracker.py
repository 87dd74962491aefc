"""What has to be noted of a wave at every step."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.scheme import fields
from mdfem.simulation.follow.change import Change
from mdfem.simulation.setup import Setup
from mdfem.simulation.wave.course import Course
from mdfem.simulation.wave.doses import Doses
from mdfem.simulation.wave.driving import SET, Driving
from mdfem.simulation.wave.front import crossing_of
from mdfem.simulation.wave.passage import Passage
from mdfem.simulation.wave.shift import Shift
from mdfem.simulation.wave.trail import Rows, Trail
from mdfem.solver import Stepper, Steps

CROSSING = ("slowness", "cell time")  # the rows of `crossing_of`


class Tracker:
    """Follows the membrane potential of one kind of cells. All ranks call together.

    Attributes:
        setup: Its values are the state before the first step, as a script has set it.
        voltage: The name of the field that is followed.
        passage: The wave's passage at the nodes; `at_probes` is that at the probes.
        driving: What has acted on the tissue. A single point needs none.
        trail: What was seen at the points that a following mesh has lost.
        excited: The `state_names` at each node when the wave arrived.
        delay: Of the first arrival, by a fixed step, once that is measured.
        checked: A speed, and the warnings on its accuracy, once that is measured.
    """

    def __init__(self, setup: Setup, stepper: Stepper) -> None:
        case, system = setup.case, setup.system
        self.setup, self.stepper, self.probes = setup, stepper, setup.probes
        self._nodes = setup.nodes
        self.state_names = [*system.fields, *(gate.name for gate in system.gates)]
        cells = case.wave.compartment or next(iter(case.membranes))
        self.voltage = fields.voltage(cells)
        outside = fields.potential(case.extracellular)
        self._voltage_row = self.state_names.index(self.voltage)
        self._potential_row = self.state_names.index(outside)

        threshold = 1e3 * case.wave.threshold  # mV
        voltage = np.asarray(setup.values[self.voltage])
        self.passage = Passage(threshold, voltage)
        self.at_probes = Passage(threshold, self._at_probes(voltage))
        self.shift = Shift()
        self._peak = voltage.max(initial=-np.inf)
        self.driving: Driving | None = None
        if isinstance(self._nodes, Grid):
            self.driving = Driving(setup, self.passage)
        self.trail: Trail | None = None
        self._crossing: Array | None = None  # noted while the mesh is still fine
        self._finest: Grid | None = None  # with the trail's points, once it is made
        if isinstance(self._nodes, Grid) and self._nodes.domain.lineage:
            self.trail = Trail(threshold)
            self._crossing = np.full((len(CROSSING), self._nodes.count), np.nan)
        self._start_is_set = False
        self._probes_wait = True  # whether the wave has yet to reach one
        self.excited = np.full((len(self.state_names), self._nodes.count), np.nan)
        self.delay: float | None = None
        self.checked: tuple[float, list[str]] | None = None
        self._count_what_lies_ahead()

    def enter(self, start: float) -> None:
        """Take in the step that began at `start`."""
        end, state = self.stepper.time, self.stepper.fields()
        voltage = state[self._voltage_row]
        arrived = self.passage.enter(start, end, voltage)
        if self._probes_wait:
            self.at_probes.enter(start, end, self._at_probes(voltage))
            self._probes_wait = bool(np.isnan(self.at_probes.arrival).any())
        if self.driving is not None:
            moment = self.stepper.control.moment(start, end)
            gates = self.stepper.gates()
            self._enter_on_mesh(moment, end - start, arrived, state, gates)

    def enter_many(self, steps: Steps) -> None:
        """The same for many steps at once."""
        starts, ends = steps.starts, steps.ends
        voltages = steps.fields[:, self._voltage_row]
        arrived_in = self.passage.enter_many(starts, ends, voltages)
        if self._probes_wait:
            self.at_probes.enter_many(starts, ends, self.probes.sample(voltages).T)
            self._probes_wait = bool(np.isnan(self.at_probes.arrival).any())
        if self.driving is None:
            return
        moments, lengths = steps.moments.tolist(), (ends - starts).tolist()
        for step, (moment, length) in enumerate(zip(moments, lengths, strict=True)):
            (arrived,) = (arrived_in == step).nonzero()
            state, gates = steps.fields[step], steps.gates[step]
            self._enter_on_mesh(moment, length, arrived, state, gates)

    def _enter_on_mesh(
        self, moment: float, length: float, arrived: Array, state: Array, gates: Array
    ) -> None:
        """The drives, the nodes just reached and the DC shift, after one step."""
        driving = self.driving
        assert driving is not None
        voltage, potential = state[self._voltage_row], state[self._potential_row]
        if len(arrived):
            self._ahead[arrived] = 0.0
            self._volume_ahead = self._ahead.sum()
            self.excited[:, arrived] = np.vstack([state[:, arrived], gates[:, arrived]])
        extremes = driving.drives.enter(moment, length).tolist()
        was_dosed = len(arrived) > 0 and driving.has_dosed(arrived)
        depth = -np.minimum.reduce(potential, initial=np.inf)
        sums, maxima = self._over_ranks(
            [len(arrived), was_dosed, self._ahead @ potential, self._volume_ahead],
            [depth, *extremes],
        )
        arrivals, dosed, potential_ahead, volume_ahead = sums
        depth, *driving.extremes = maxima

        if arrivals:
            self._has_begun = True
            self._peak = voltage.max(initial=self._peak)
        if dosed:
            driving.arrive(arrived)
        if self._has_begun and volume_ahead > 0:
            # Against the tissue ahead, it does not matter where the ground is.
            level = -depth - potential_ahead / volume_ahead
            if self._nodes.pieces > 1:
                level = self._level_by_piece(potential)
            self.shift.enter(length, float(level), driving.passes_current())

    def enter_jump(self, size: Array) -> None:
        """Take in a state that a script has set, with the change at each node."""
        now = self.stepper.time
        if self.driving is not None:
            self.driving.intervene(SET, size, now)
        if now == 0:
            state = np.vstack([self.stepper.fields(), self.stepper.gates()])
            start = self.setup.values | dict(zip(self.state_names, state, strict=True))
            self.setup = replace(self.setup, values=start)
            self._start_is_set = True
        self.enter(now)

    def move_to(self, change: Change) -> None:
        """Go on with another mesh."""
        old, new, setup = self._nodes, change.new.nodes, change.new
        assert isinstance(old, Grid) and isinstance(new, Grid)
        assert self.trail is not None and self.driving is not None
        self._finest = None
        self._crossing = crossing_of(old, self.passage.arrival, self._crossing)
        rows = self.trail.move(self._rows(), old, new, self.stepper.time)
        self.passage = Passage.of(self.passage.threshold, rows)
        self._crossing = _crossing_in(rows)
        self.driving.move_to(setup, self.passage, rows)

        excited = change.sampled(dict(zip(self.state_names, self.excited, strict=True)))
        self.excited = np.where(change.is_new, np.nan, list(excited.values()))
        if self._start_is_set:
            start = {name: np.asarray(self.setup.values[name]) for name in excited}
            setup = replace(setup, values=setup.values | change.sampled(start))
        self.setup, self._nodes, self.probes = setup, new, setup.probes
        self._count_what_lies_ahead()

    def present(self) -> Course:
        """The wave at the present nodes."""
        doses = Doses(self._nodes, self.driving.rows() if self.driving else {})
        return Course(
            self._nodes, self.passage, doses, self._crossing, self.stepper.time
        )

    def course(self) -> Course:
        """The wave at all the nodes that there have been."""
        present, now = self._nodes, self.stepper.time
        if not self.trail or not (self._has_begun or self.trail.has_arrivals):
            return self.present()
        assert isinstance(present, Grid)
        if self._finest is None:
            self._finest = self.trail.grid_with(present)
        grid = self._finest
        rows = self.trail.filled(self._rows(), present, grid, now)
        passage = Passage.of(self.passage.threshold, rows)
        return Course(grid, passage, Doses(grid, rows), _crossing_in(rows), now)

    def map(self, name: str) -> Array:
        """One of the maps of the wave at the present nodes."""
        return self.present().map(name)

    def peak(self) -> float:
        """The highest voltage anywhere, at any time when the wave reached a node."""
        return self._nodes.largest(np.array([self._peak]))

    def longest_depolarised(self) -> float:
        durations = self.passage.duration_so_far(self.stepper.time)
        return self._nodes.largest(np.nan_to_num(durations))

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What a checkpoint keeps: entries of its header, and its rows."""
        probes = []
        for place, time in zip(self._places(), self.at_probes.arrival, strict=True):
            probes.append((place, None if np.isnan(time) else float(time)))
        header = {"shift": self.shift.state(), "peak": self.peak(), "probes": probes}
        rows = self._rows()
        if self.driving is not None:
            header |= self.driving.state()
            for name, row in zip(self.state_names, self.excited, strict=True):
                rows[f"excited {name}"] = row
        return header, rows

    def restore(self, header: Mapping[str, Any], rows: Mapping[str, Array]) -> None:
        """Go on from a checkpoint, to whose state the stepper has been brought.

        One of the first release has no entry "wave", and only the passage's rows.
        """
        voltage, now = self.stepper.fields()[self._voltage_row], self.stepper.time
        own = header.get("wave", {})
        if self.trail is None:
            self.passage.restore(rows, voltage)
        else:
            self.passage = Passage.of(self.passage.threshold, rows)
            self._crossing, self._finest = _crossing_in(rows), None
        self._restore_probes(own.get("probes", ()), voltage)
        self._peak = own.get("peak", self._nodes.largest(voltage))
        if "shift" in own:
            self.shift.restore(own["shift"])
        else:
            self.shift.assume(header["dc_shift"], now)
        if self.driving is not None:
            self.driving.restore(own, self.passage, rows, now)
            for name, row in zip(self.state_names, self.excited, strict=True):
                row[:] = rows.get(f"excited {name}", np.nan)
        self._count_what_lies_ahead()

    def _rows(self) -> Rows:
        """All that is known of the wave at each node."""
        driven = self.driving.rows() if self.driving else {}
        if self._crossing is None:
            return self.passage.rows() | driven
        crossing = dict(zip(CROSSING, self._crossing, strict=True))
        return self.passage.all_rows() | driven | crossing

    def _restore_probes(self, saved: list[Any], voltage: Array) -> None:
        """A new probe has no trace, so it takes the arrival of the nodes around it."""
        arrivals = self._at_probes(self.passage.arrival)
        for index, place in enumerate(self._places()):
            for saved_place, time in saved:
                if saved_place == place:
                    arrivals[index] = np.nan if time is None else time
        rows = {"arrival": arrivals, "recovery": arrivals}
        self.at_probes.restore(rows, self._at_probes(voltage))

    def _places(self) -> list[list[Any]]:
        probes = self.setup.case.probes
        return [list(probes.get(name, ())) for name in self.probes.names]

    def _at_probes(self, values: Array) -> Array:
        return self.probes.sample(values[None])[:, 0]

    def _over_ranks(
        self, sums: list[float], maxima: list[float]
    ) -> tuple[list[float], list[float]]:
        """In one message, since this comes at every step."""
        if self._nodes.comm.size == 1:
            return sums, maxima
        by_rank = self._nodes.gathered(np.array(sums + maxima))
        to_sum, to_compare = np.hsplit(by_rank, [len(sums)])
        return to_sum.sum(axis=0).tolist(), to_compare.max(axis=0).tolist()

    def _count_what_lies_ahead(self) -> None:
        """The volume at each node that the wave has yet to reach."""
        waiting = np.isnan(self.passage.arrival)
        self._ahead = self._nodes.volumes * (waiting & ~self.passage.starts_above)
        self._volume_ahead = self._ahead.sum()
        self._has_begun = self._nodes.sum(~waiting) > 0
        self._probes_wait = bool(np.isnan(self.at_probes.arrival).any())

    def _level_by_piece(self, potential: Array) -> float:
        """Pieces of the mesh that are not joined have no potential in common."""
        nodes = self._nodes
        volumes = nodes.by_piece(self._ahead)
        with np.errstate(invalid="ignore"):
            ahead = nodes.by_piece(self._ahead * potential) / volumes
        return nodes.least(np.nan_to_num(potential - ahead[nodes.piece]))


def _crossing_in(rows: Mapping[str, Array]) -> Array:
    return np.array([rows[name] for name in CROSSING])
