"""One change of mesh: the tissue on the next mesh, and a way to move other values."""

from dataclasses import dataclass

import numpy as np

from mdfem.bisection.mesh import Bisected
from mdfem.bisection.spreading import Gatherer
from mdfem.bisection.transfer import Transfer
from mdfem.geometry.nodes import Array
from mdfem.simulation.follow.follower import Follower
from mdfem.simulation.follow.handover import Handover, History, How, Rows
from mdfem.simulation.placed import place_again
from mdfem.simulation.setup import Setup
from mdfem.solver import OnMesh, Stepper


@dataclass(frozen=True)
class Change:
    """All ranks call together.

    Attributes:
        state: What the stepper goes on from.
        is_new: For each of this rank's nodes of the new mesh.
        leaves: For each of its nodes of the old one.
    """

    old: Setup
    new: Setup
    mesh: Bisected
    state: OnMesh
    is_new: Array
    leaves: Array
    _handover: Handover

    def sampled(self, rows: Rows, how: How = "mean") -> Rows:
        """Nodes that stay keep their values, and a new one goes by its parents.

        Their mean is NaN if one of them is; their "min" or "max" only if all are.
        """
        return self._handover.sampled(rows, how)


def next_change(follower: Follower, old: Setup, stepper: Stepper) -> Change | None:
    """None if the mesh that is needed is the present one. It alters nothing."""
    fields = [stepper.fields_at(level) for level in range(len(stepper.times))]
    mesh = follower.next_mesh(fields)
    if np.array_equal(mesh.keys, follower.mesh.keys):
        return None
    coarsest = follower.meshes.coarsest
    grid = coarsest.grid_of(mesh)
    old_volumes = follower.gather(old.nodes.volumes)
    new_volumes = Gatherer(grid.comm, grid.ids)(grid.volumes)
    transfer = Transfer(
        follower.mesh, mesh, old_volumes, new_volumes, grid.ids, coarsest.lumping
    )
    handover = Handover(old, place_again(old, grid), transfer, follower.gather)

    history = History(fields, [stepper.gates(0), stepper.gates(1)])
    new, levels, gates = handover.tissue(history)
    state = OnMesh(new.nodes, new.medium, new.fixed, levels, gates)
    leaves = ~transfer.is_kept[old.nodes.ids]
    return Change(old, new, mesh, state, transfer.is_new, leaves, handover)
