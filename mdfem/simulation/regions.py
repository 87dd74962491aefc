"""Means and extremes of nodal values over the regions of a mesh."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
from scipy import sparse

from mdfem.errors import InputError, unknown_name
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes


class Regions:
    """A node counts in a region with the volume that it has of the region's cells.

    So a node on a border counts on both sides, and a region's mean of an amount is
    what the budget holds of it there. All ranks call each method together.

    Args:
        cells: By region, whether each of this rank's cells is in it.
        wanted: The names, or patterns of names, of the regions to record.

    Attributes:
        names: Those of all regions. A single point has none.
        recorded: Those that are wanted.
    """

    def __init__(
        self, nodes: Nodes, cells: Mapping[str, Array], wanted: Sequence[str]
    ) -> None:
        self._nodes, self._cells = nodes, cells
        self.names: list[str] = []
        self.recorded: list[str] = []
        self.notices: list[str] = []
        if isinstance(nodes, Grid):
            self.names = list(cells)
            self.recorded = self._chosen(wanted)
        elif wanted:
            self.notices.append(
                "output.regions: a single point has no regions, so none is recorded"
            )

    @cached_property
    def volumes(self) -> Array:
        """Of each region, in the unit of the nodes' volumes."""
        return self._summed(self._weights @ np.ones(self._nodes.count))

    def recorded_means(self, rows: Array) -> Array:
        """The mean of each nodal row over each recorded region, as (region, row)."""
        return self._summed(self._averaging @ rows.T)

    def share(self, holds: Array) -> Array:
        """Of each region's volume, where something holds; NaN in an empty region."""
        with np.errstate(invalid="ignore"):
            return self._summed(self._weights @ (1.0 * holds)) / self.volumes

    def least(self, values: Array) -> Array:
        """The least value in each region that is not NaN; inf if there is none."""
        weights = self._weights
        members = np.split(weights.indices, weights.indptr[1:-1])
        mine = [np.fmin.reduce(values[nodes], initial=np.inf) for nodes in members]
        return self._nodes.gathered(np.array(mine)).min(axis=0)

    @cached_property
    def _weights(self) -> sparse.csr_array:
        """The volume that each of this rank's nodes has in each region."""
        grid = self._nodes
        assert isinstance(grid, Grid)
        members, volumes = [], []
        for name in self.names:
            at_nodes = grid.lumped(grid.cell_volumes * self._cells[name])
            members.append(np.flatnonzero(at_nodes > 0))
            volumes.append(at_nodes[members[-1]])
        starts = np.cumsum([0, *map(len, members)])
        return sparse.csr_array(
            (np.concatenate(volumes), np.concatenate(members), starts),
            shape=(len(self.names), grid.count),
        )

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        """The weights of the recorded regions, each summing to 1 over all ranks."""
        rows = [self.names.index(name) for name in self.recorded]
        scaling = sparse.diags_array(1 / self.volumes[rows])
        return sparse.csr_array(scaling @ self._weights[rows])

    def _summed(self, mine: Array) -> Array:
        return self._nodes.gathered(mine).sum(axis=0)

    def _chosen(self, wanted: Sequence[str]) -> list[str]:
        """A name is taken as it is before it is tried as a pattern."""
        if not wanted:
            return []
        counts = [np.count_nonzero(self._cells[name]) for name in self.names]
        sizes = dict(zip(self.names, self._summed(np.array(counts)), strict=True))
        chosen, problems = [], []
        for pattern in wanted:
            if sizes.get(pattern):
                chosen.append(pattern)
            elif pattern in sizes:
                problems.append(f"the region '{pattern}' has no cells in this mesh")
            elif found := [n for n in sizes if sizes[n] and fnmatchcase(n, pattern)]:
                chosen += found
            elif sizes:
                problems.append(unknown_name("region", pattern, self.names))
            else:
                problems.append(
                    f"there is no region '{pattern}', nor any other; define it under "
                    "[regions], or give mesh.labels"
                )
        if problems:
            raise InputError("\n".join(f"output.regions: {p}" for p in problems))
        return list(dict.fromkeys(chosen))
