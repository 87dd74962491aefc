"""How far tissue has been driven, from the doses that it has had."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdfem.geometry.nodes import Array, Nodes
from mdfem.simulation.wave.passage import Passage
from mdfem.simulation.wave.smooth import ramp

# Shares of a drive's largest dose, between which it begins to count.
FAINT, FELT = 1e-3, 1e-2

DRIVEN, SINGLED_OUT = ON_ARRIVAL = ("driven", "singled out")
DOSE, LATEST = "dose ", "latest "  # before a drive's key, in the name of a row


class Doses:
    """What has acted on some nodes so far. All ranks call together.

    Args:
        rows: Those of `Driving`.
    """

    def __init__(self, nodes: Nodes, rows: Mapping[str, Array]) -> None:
        self._nodes, self._rows = nodes, rows
        self._keys = [name.removeprefix(DOSE) for name in rows if name.startswith(DOSE)]

    def felt(self, passage: Passage, now: float) -> Array:
        """`how_driven`, when the wave arrived; or until now, where it has not."""
        felt = np.array([self._rows[name] for name in ON_ARRIVAL])
        doses = [self._rows[DOSE + key] for key in self._keys]
        latest = [self._rows[LATEST + key] for key in self._keys]
        largest = [self._nodes.largest(dose) for dose in doses]
        waiting = np.flatnonzero(np.isnan(passage.arrival))
        felt[:, waiting] = how_driven(
            self._nodes, doses, latest, largest, waiting, now, now / 20
        )
        return felt

    def acting(self, among: Array) -> list[str]:
        """The keys of all that has acted on any of some nodes."""
        sums = {key: self._rows[DOSE + key][among].sum() for key in self._keys}
        return [key for key, dose in sums.items() if self._nodes.sum(dose) > 0]


def how_driven(
    grid: Nodes,
    doses: Sequence[Array],
    latest: Sequence[Array],
    largest: Sequence[float],
    nodes: Array,
    when: Array | float,
    lead: Array | float,
) -> Array:
    """Two rows from 0 to 1: how far some nodes were driven, and how far singled out.

    A drive singles out no node if it acts on all the tissue, as a drug in the bath
    does, or if it ended long before `when`, in units of the `lead`. All ranks call
    this together.

    Args:
        doses: A nodal row for each drive.
        latest: When each drive last acted at each node.
        largest: Each drive's largest dose, on any rank.
    """
    scale = np.reshape(largest, (-1, 1)) + 1e-290
    volumes = [
        grid.volumes @ (dose > least)
        for dose, least in zip(doses, FELT * scale, strict=True)
    ]
    totals = grid.gathered(np.array([grid.volumes.sum(), *volumes])).sum(axis=0)
    # Short of all the tissue, since an electric field has places where it is 0.
    everywhere = ramp(totals[1:, None] / totals[0], 0.9, 0.95)

    shape = (len(doses), len(nodes))
    share = ramp(
        np.reshape([dose[nodes] for dose in doses], shape) / scale, FAINT, FELT
    )
    since = when - np.reshape([times[nodes] for times in latest], shape)
    with np.errstate(all="ignore"):
        long_ago = ramp(since / lead, 5, 10)
    singled_out = share * (1 - everywhere) * (1 - long_ago)
    return np.max([share, singled_out], axis=1, initial=0.0)
