"""What has to be noted of a wave at every step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mdfem.equations import fields
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.simulation.setup import Setup
from mdfem.simulation.wave.drives import Drives
from mdfem.simulation.wave.front import slowness
from mdfem.simulation.wave.maps import ARRIVAL, DURATION, MM_PER_MIN
from mdfem.simulation.wave.passage import Passage
from mdfem.simulation.wave.shift import Shift
from mdfem.solver import Stepper

REPLAYED = 2000  # times at which the drives are sampled, if a checkpoint does not have their doses


class Tracker:
    """Follows the membrane potential of one kind of cells, at the nodes and at the probes."""

    def __init__(self, setup: Setup, stepper: Stepper) -> None:
        probes = setup.probes
        cells = setup.case.wave.compartment or next(iter(setup.case.membranes))
        self.setup, self.stepper, self.probes = setup, stepper, probes
        system, nodes = setup.system, setup.nodes
        self.voltage = fields.voltage(cells)
        self._voltage_row = list(system.fields).index(self.voltage)
        self._potential_row = list(system.fields).index(
            fields.potential(setup.case.extracellular)
        )

        threshold, voltage = (
            1e3 * setup.case.wave.threshold,
            np.asarray(setup.values[self.voltage]),
        )
        self.passage = Passage(threshold, voltage)
        self.at_probes = Passage(threshold, probes.sample(voltage[None])[:, 0])
        self.drives = Drives(setup) if isinstance(nodes, Grid) else None
        self.shift, self._peak = Shift(), voltage.max(initial=-np.inf)

        # As each node was when the wave arrived.
        self._felt = np.zeros((2, nodes.count))
        self.state_names = [*system.fields, *(gate.name for gate in system.gates)]
        self.excited = np.full(
            (len(self.state_names), nodes.count if self.drives else 0), np.nan
        )
        self._begun = self._probes_wait = False
        self._extremes: list[float] = []  # of the drives, over all ranks
        self.delay: float | None = (
            None  # of the first arrival by a fixed step, once it is measured
        )
        self.checked: tuple[float, list[str]] | None = (
            None  # a speed, and the warnings on its accuracy
        )
        self._count_what_lies_ahead()

    def enter(self, start: float) -> None:
        """Take in the step that began at `start`."""
        end, values, nodes = self.stepper.time, self.stepper.fields(), self.setup.nodes
        voltage = values[self._voltage_row]
        arrived = self.passage.enter(start, end, voltage)
        if self._probes_wait:
            self.at_probes.enter(start, end, self.probes.sample(voltage[None])[:, 0])
            self._probes_wait = bool(np.isnan(self.at_probes.arrival).any())
        if self.drives is None:
            return

        if len(arrived):
            self._ahead[arrived] = 0.0
            self._volume_ahead = self._ahead.sum()
            self.excited[:, arrived] = np.vstack(
                [values[:, arrived], self.stepper.gates()[:, arrived]]
            )
        potential = values[self._potential_row]
        doses = self.drives.enter(self.stepper.control.moment(start, end), end - start)
        if len(arrived):
            self.drives.arrive(arrived)
        lowest = np.minimum.reduce(potential, initial=np.inf)
        sums, maxima = (
            [len(arrived), self._ahead @ potential, self._volume_ahead],
            [-lowest, *doses.tolist()],
        )
        if nodes.comm.size > 1:
            by_rank = nodes.gathered(np.array(sums + maxima))
            sums, maxima = (
                by_rank[:, :3].sum(axis=0).tolist(),
                by_rank[:, 3:].max(axis=0).tolist(),
            )
        (arrivals, moment, volume), (less_lowest, *self._extremes) = sums, maxima
        if arrivals:
            self._begun, self._peak = True, voltage.max(initial=self._peak)
            self._note_drives(self.drives, arrived)

        # Against tissue that the wave has not reached, the shift does not depend on where the ground is.
        if self._begun and volume > 0:
            level = (
                -less_lowest - moment / volume
                if nodes.pieces == 1
                else self._level_by_piece(potential)
            )
            self.shift.enter(
                end - start, float(level), self.drives.passes_current(self._extremes)
            )

    def map(self, name: str) -> Array:
        """One of the maps of the wave; NaN where it has not been."""
        if name == ARRIVAL:
            return self.passage.arrival.copy()
        if name == DURATION:
            return self.passage.duration(self.stepper.time)
        assert isinstance(self.setup.nodes, Grid)
        seconds_per_m = slowness(self.setup.nodes, self.passage.arrival)
        return MM_PER_MIN / np.where(seconds_per_m > 0, seconds_per_m, np.nan)

    def peak(self) -> float:
        """The highest voltage that there has been anywhere, at a time when the wave reached a node."""
        return self.setup.nodes.largest(np.array([self._peak]))

    def longest_depolarised(self) -> float:
        return self.setup.nodes.largest(
            np.nan_to_num(self.passage.duration_so_far(self.stepper.time))
        )

    def felt(self) -> Array:
        """`Drives.felt` when the wave arrived; or until now, where it has not."""
        assert self.drives is not None
        felt, (waiting,) = self._felt.copy(), np.nonzero(np.isnan(self.passage.arrival))
        felt[:, waiting] = self.drives.felt(
            self._extremes, waiting, self.stepper.time, self.stepper.time / 20
        )
        return felt

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What a checkpoint keeps: entries of its header, and its rows."""
        rows = self.passage.rows() | self._more_rows()
        places = [
            list(self.setup.case.probes.get(name, ())) for name in self.probes.names
        ]
        arrivals = [
            None if np.isnan(time) else time for time in self.at_probes.arrival.tolist()
        ]
        header = {
            "shift": self.shift.state(),
            "peak": self.peak(),
            "probes": [*zip(places, arrivals, strict=True)],
        }
        return header, rows

    def restore(self, header: Mapping[str, Any], rows: Mapping[str, Array]) -> None:
        """Go on from a checkpoint, to whose state the stepper has been brought. An old one has less in it."""
        voltage, now = self.stepper.fields()[self._voltage_row], self.stepper.time
        self.passage.restore(rows, voltage)
        own = header.get("wave", {})
        self._peak = own.get("peak", self.setup.nodes.largest(voltage))
        if "shift" in own:
            self.shift.restore(own["shift"])
        else:
            self.shift.assume(header["dc_shift"], now)

        # A probe that is new has no trace, so it takes the arrival times of the nodes around it.
        arrivals = self.probes.sample(self.passage.arrival[None])[:, 0]
        for index, name in enumerate(self.probes.names):
            for place, time in own.get("probes", ()):
                if place == list(self.setup.case.probes.get(name, ())):
                    arrivals[index] = np.nan if time is None else time
        self.at_probes.restore(
            {"arrival": arrivals, "recovery": arrivals},
            self.probes.sample(voltage[None])[:, 0],
        )

        if "driven" in rows:
            for name, row in self._more_rows().items():
                row[:] = rows[name]
        elif self.drives is not None:
            self._replay_drives(self.drives, now)
        self._count_what_lies_ahead()

    def _more_rows(self) -> dict[str, Array]:
        """As views."""
        if self.drives is None:
            return {}
        excited = {
            f"excited {name}": row
            for name, row in zip(self.state_names, self.excited, strict=True)
        }
        return {
            "driven": self._felt[0],
            "singled out": self._felt[1],
            **self.drives.rows(),
            **excited,
        }

    def _note_drives(self, drives: Drives, arrived: Array) -> None:
        arrival, onset = self.passage.arrival[arrived], self.passage.onset[arrived]
        self._felt[:, arrived] = drives.felt(
            self._extremes, arrived, arrival, arrival - onset
        )

    def _count_what_lies_ahead(self) -> None:
        nodes, waiting = self.setup.nodes, np.isnan(self.passage.arrival)
        self._ahead = nodes.volumes * (waiting & ~self.passage.starts_above)
        self._volume_ahead, self._begun = self._ahead.sum(), nodes.sum(~waiting) > 0
        self._probes_wait = bool(np.isnan(self.at_probes.arrival).any())
        if self.drives is not None:
            self._extremes = (
                nodes.gathered(self.drives.enter(0.0, 0.0)).max(axis=0).tolist()
            )

    def _level_by_piece(self, potential: Array) -> float:
        """Pieces of the mesh that are not joined have no potential in common."""
        nodes = self.setup.nodes
        with np.errstate(invalid="ignore"):
            ahead = nodes.by_piece(self._ahead * potential) / nodes.by_piece(
                self._ahead
            )
        return nodes.least(np.nan_to_num(potential - ahead[nodes.piece]))

    def _replay_drives(self, drives: Drives, now: float) -> None:
        arrival, step = self.passage.arrival, now / REPLAYED
        for end in step * np.arange(1, REPLAYED + 1):
            self._extremes = (
                self.setup.nodes.gathered(drives.enter(end - step / 2, step))
                .max(axis=0)
                .tolist()
            )
            (arrived,) = np.nonzero((end - step <= arrival) & (arrival <= end))
            self._note_drives(drives, arrived)
