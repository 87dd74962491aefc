"""All that has driven the tissue, and how far it had when the wave arrived."""

from collections.abc import Mapping

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.simulation.setup import Setup
from mdfem.simulation.wave.doses import how_driven
from mdfem.simulation.wave.drives import Drives
from mdfem.simulation.wave.passage import Passage

SET, TERMS = SCRIPTED = ("simulation.set", "simulation.add_term")
NO_DOSE = 1e-9  # a relative change, or mM: less than this is round-off
REPLAYED = 2000  # times at which drives are sampled, if a checkpoint lacks their doses


class Driving:
    """The case's own drives, and what a script does. All ranks call together.

    Attributes:
        extremes: What `Drives.enter` returned, the largest over all ranks.
        terms_pass_current: Whether a script's terms did in the last step.
    """

    def __init__(self, setup: Setup, passage: Passage) -> None:
        self._nodes, self._passage = setup.nodes, passage
        self.drives = Drives(setup)
        self.extremes: list[float] = []
        self.terms_pass_current = False
        self._felt = np.zeros((2, self._nodes.count))  # when the wave arrived
        # By what a script has done: its dose at each node, and when it last acted.
        self._scripted: dict[str, Array] = {}
        self._enter_drives(0.0, 0.0)

    def intervene(self, key: str, dose: Array, time: float) -> None:
        """Note that a script has changed the tissue by so much at each node."""
        if key not in self._scripted:
            self._scripted[key] = np.zeros((2, self._nodes.count))
        doses, latest = self._scripted[key]
        acted = dose > NO_DOSE
        doses[acted] += dose[acted]
        latest[acted] = time

    def passes_current(self) -> bool:
        return self.terms_pass_current or self.drives.passes_current(self.extremes)

    def arrive(self, nodes: Array) -> None:
        """Note how far some nodes have been driven, as the wave reaches them."""
        arrival, onset = self._passage.arrival[nodes], self._passage.onset[nodes]
        self.drives.arrive(nodes)
        self._felt[:, nodes] = self._felt_at(nodes, arrival, arrival - onset)

    def felt(self, now: float) -> Array:
        """`how_driven`, when the wave arrived; or until now, where it has not."""
        felt = self._felt.copy()
        waiting = np.flatnonzero(np.isnan(self._passage.arrival))
        felt[:, waiting] = self._felt_at(waiting, now, now / 20)
        return felt

    def acting(self, among: Array, only_timed: bool = False) -> list[str]:
        """The keys of all that has acted on any of some nodes."""
        keys = []
        for drive, dose in zip(self.drives.drives, self.drives.doses, strict=True):
            if self._nodes.sum(dose[among]) > 0 and (drive.timed or not only_timed):
                keys.append(drive.key)
        for key, (dose, _) in self._scripted.items():
            if self._nodes.sum(dose[among]) > 0:
                keys.append(key)
        return keys

    def rows(self) -> dict[str, Array]:
        """What a checkpoint keeps, as views."""
        rows = {"driven": self._felt[0], "singled out": self._felt[1]}
        for key, (dose, latest) in self._scripted.items():
            rows |= {f"dose {key}": dose, f"latest {key}": latest}
        return rows | self.drives.rows()

    def restore(self, rows: Mapping[str, Array], now: float) -> None:
        """Go on from a checkpoint, to which the passage has been brought."""
        self._scripted = {
            key: np.zeros((2, self._nodes.count))
            for key in SCRIPTED
            if f"dose {key}" in rows
        }
        if "driven" in rows:
            for name, row in self.rows().items():
                row[:] = rows.get(name, 0.0)
            self.drives.arrive(np.flatnonzero(np.isfinite(self._passage.arrival)))
        else:
            self._replay(now)
        self._enter_drives(0.0, 0.0)

    def _felt_at(self, nodes: Array, when: Array | float, lead: Array | float) -> Array:
        felt = self.drives.felt(self.extremes, nodes, when, lead)
        for dose, latest in self._scripted.values():
            largest = [self._nodes.largest(dose)]
            by_script = how_driven(
                self._nodes, dose[None], latest[None], largest, nodes, when, lead
            )
            felt = np.maximum(felt, by_script)
        return felt

    def _enter_drives(self, time: float, step: float) -> None:
        by_rank = self._nodes.gathered(self.drives.enter(time, step))
        self.extremes = by_rank.max(axis=0).tolist()

    def _replay(self, now: float) -> None:
        arrival, step = self._passage.arrival, now / REPLAYED
        for end in step * np.arange(1, REPLAYED + 1):
            self._enter_drives(end - step / 2, step)
            self.arrive(np.flatnonzero((end - step <= arrival) & (arrival <= end)))
