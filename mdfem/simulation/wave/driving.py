"""All that has driven the tissue, and how far it had when the wave arrived."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.simulation.setup import Setup
from mdfem.simulation.wave.doses import (
    DOSE,
    DRIVEN,
    FELT,
    LATEST,
    ON_ARRIVAL,
    how_driven,
)
from mdfem.simulation.wave.drives import ELECTRODES, Drives
from mdfem.simulation.wave.passage import Passage
from mdfem.simulation.wave.smooth import ramp

IN_FULL_FORCE = (0.1, 0.5)  # of a drive's highest present rate, where it begins to be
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
        self._on_former_meshes: dict[str, float] = {}  # the largest doses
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

    def is_scripted(self, key: str) -> bool:
        """Whether a drive is a script's doing, which cannot be done again."""
        return key in SCRIPTED or key in self.drives.by_script

    def is_timed(self, key: str) -> bool:
        with_courses = [drive.key for drive in self.drives.drives if drive.timed]
        return key in with_courses or self.is_scripted(key)

    def has_dosed(self, nodes: Array) -> bool:
        """Whether anything has acted on some nodes. If not, `arrive` is not needed."""
        self._felt[:, nodes] = 0.0
        return bool(self._scripted) or bool(self.drives.doses[:, nodes].any())

    def arrive(self, nodes: Array) -> None:
        """Note how far some nodes have been driven, as the wave reaches them."""
        arrival, onset = self._passage.arrival[nodes], self._passage.onset[nodes]
        doses = [
            *self._doses_felt(nodes),
            *(rows[0] for rows in self._scripted.values()),
        ]
        latest = [*self.drives.latest, *(rows[1] for rows in self._scripted.values())]
        largest = list(self._largest_doses().values())
        self._felt[:, nodes] = how_driven(
            self._nodes, doses, latest, largest, nodes, arrival, arrival - onset
        )

    def _doses_felt(self, nodes: Array) -> Array:
        """A drive that moves may set a node off before it has given it much."""
        drives = self.drives
        doses, rates = np.reshape(self.extremes[ELECTRODES:], (2, -1, 1))
        strength = ramp(drives.rates[:, nodes] / (rates + 1e-290), *IN_FULL_FORCE)
        felt = drives.doses.copy()
        felt[:, nodes] = np.maximum(felt[:, nodes], FELT * doses * strength)
        return felt

    def rows(self) -> dict[str, Array]:
        """All that is known of each node, as views."""
        rows = dict(zip(ON_ARRIVAL, self._felt, strict=True))
        drives = self.drives
        for index, drive in enumerate(drives.drives):
            rows[DOSE + drive.key] = drives.doses[index]
            rows[LATEST + drive.key] = drives.latest[index]
        for key, (dose, latest) in self._scripted.items():
            rows |= {DOSE + key: dose, LATEST + key: latest}
        return rows

    def move_to(
        self, setup: Setup, passage: Passage, rows: Mapping[str, Array]
    ) -> None:
        """Go on with another mesh, and the `rows` on it."""
        self._on_former_meshes = self._largest_doses()
        self._nodes, self._passage = setup.nodes, passage
        self.drives.move_to(setup)
        self._take(rows)

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps beside the `rows`."""
        by_script = sorted(self.drives.by_script)
        return {"largest doses": self._on_former_meshes, "by script": by_script}

    def restore(
        self,
        header: Mapping[str, Any],
        passage: Passage,
        rows: Mapping[str, Array],
        now: float,
    ) -> None:
        """Go on from a checkpoint, and the passage that it holds."""
        self._passage = passage
        self._on_former_meshes = header.get("largest doses", {})
        self.drives.by_script = set(header.get("by script", ()))
        self._take(rows)
        if DRIVEN not in rows:
            self._replay(now)
        self._enter_drives(0.0, 0.0)

    def _take(self, rows: Mapping[str, Array]) -> None:
        shape = (2, self._nodes.count)
        self._felt = np.zeros(shape)
        self._scripted = {
            key: np.zeros(shape) for key in SCRIPTED if DOSE + key in rows
        }
        for name, row in self.rows().items():
            row[:] = rows.get(name, 0.0)

    def _largest_doses(self) -> dict[str, float]:
        keys = [drive.key for drive in self.drives.drives]
        largest = dict(zip(keys, self.extremes[ELECTRODES:], strict=False))
        for key, (dose, _) in self._scripted.items():
            largest[key] = self._nodes.largest(dose)
        former = self._on_former_meshes
        return {key: max(dose, former.get(key, 0.0)) for key, dose in largest.items()}

    def _enter_drives(self, time: float, step: float) -> None:
        by_rank = self._nodes.gathered(self.drives.enter(time, step))
        self.extremes = by_rank.max(axis=0).tolist()

    def _replay(self, now: float) -> None:
        arrival, step = self._passage.arrival, now / REPLAYED
        for end in step * np.arange(1, REPLAYED + 1):
            self._enter_drives(end - step / 2, step)
            self.arrive(np.flatnonzero((end - step <= arrival) & (arrival <= end)))
