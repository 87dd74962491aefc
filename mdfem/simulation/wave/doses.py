"""How far tissue has been driven, from the doses that it has had."""

import numpy as np

from mdfem.geometry.nodes import Array, Nodes
from mdfem.simulation.wave.smooth import ramp

# Shares of a drive's largest dose, between which it begins to count.
FAINT, FELT = 1e-3, 1e-2


def how_driven(
    grid: Nodes,
    doses: Array,
    latest: Array,
    largest: list[float],
    nodes: Array,
    when: Array | float,
    lead: Array | float,
) -> Array:
    """Two rows from 0 to 1: how far some nodes were driven, and how far singled out.

    A drive singles out no node if it acts on all the tissue, as a drug in the bath
    does, or if it ended long before `when`, in units of the `lead`. All ranks call
    this together.

    Args:
        doses: As (drive, node).
        latest: When each drive last acted at each node.
        largest: Each drive's largest dose, on any rank.
    """
    scale = np.reshape(largest, (-1, 1)) + 1e-290
    share = ramp(doses[:, nodes] / scale, FAINT, FELT)
    acted_on = np.count_nonzero(doses > FELT * scale, axis=1)
    acted_on = grid.gathered(acted_on).sum(axis=0)
    # Short of all the nodes, since an electric field has places where it is 0.
    everywhere = ramp(acted_on[:, None] / grid.total, 0.9, 0.95)
    with np.errstate(all="ignore"):
        long_ago = ramp((when - latest[:, nodes]) / lead, 5, 10)
    singled_out = share * (1 - everywhere) * (1 - long_ago)
    return np.max([share, singled_out], axis=1, initial=0.0)
