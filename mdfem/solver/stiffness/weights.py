"""From the parts of a stencil to the arrays with which compiled loops weigh edges."""

import numpy as np
import scipy.sparse as sparse

from mdfem.geometry.nodes import Array
from mdfem.geometry.stencil import Parts, Stencil


class Weighing:
    """A node has a value for each material `around` it, `spacing` apart in memory.

    Attributes:
        ends: The nodes of each edge, as (edge, 2).
        geometric: The edges' weights at unit mobility.
        means: A sparse matrix by rows, which takes those values to the edges' weights:
            each part takes their mean over its corners. With the logarithmic mean it
            leaves out the cells.
        cells: Those cells, for a loop of their own: their corners, where the values of
            these lie, their edges and their weights.
    """

    def __init__(
        self, stencil: Stencil, around: Array, spacing: int, logarithmic: bool
    ) -> None:
        self._around = around
        self._spacing = spacing
        self._stride = around.shape[1]
        edges, cells = stencil.edges, stencil.cells
        # Which pairs of corners get an edge.
        in_edges = edges.weights != 0
        in_cells = (cells.weights != 0) | logarithmic

        keys = np.concatenate(
            [self._keys(edges, in_edges), self._keys(cells, in_cells)]
        )
        distinct, edge = np.unique(keys, return_inverse=True)
        del keys
        self.ends = np.stack(np.divmod(distinct, self._stride), axis=1).astype(np.int32)
        edge = edge.astype(np.int32)
        of_edges, of_cells = np.split(edge, [np.count_nonzero(in_edges)])

        self.geometric = np.zeros(len(distinct))
        self.geometric += np.bincount(of_edges, edges.weights[in_edges], len(distinct))
        self.geometric += np.bincount(of_cells, cells.weights[in_cells], len(distinct))
        self.geometric[self.ends[:, 0] == self.ends[:, 1]] = 0.0

        means = self._means(edges, in_edges, of_edges)
        self.cell_count = 0
        self.cells: list[Array] = []
        if logarithmic:
            self.cell_count = len(cells)
            for indices in (cells.corners, self._places(cells), of_cells):
                self.cells.append(np.ascontiguousarray(indices, np.int32))
            self.cells.append(cells.weights.copy())
        else:
            means = means + self._means(cells, in_cells, of_cells)
        starts = means.indptr.astype(np.int64)
        self.means = [starts, means.indices.astype(np.int32), means.data]

    def _places(self, parts: Parts) -> Array:
        """Where each corner's value for its part's material lies."""
        if len(self._around) == 1:
            return parts.corners
        is_own = self._around[:, parts.corners] == parts.materials[:, None]
        return parts.corners + self._spacing * is_own.argmax(axis=0)

    def _keys(self, parts: Parts, chosen: Array) -> Array:
        """One number for each chosen pair of corners, whichever way round it is."""
        first, second = parts.pairs
        i = parts.corners[:, first][chosen]
        j = parts.corners[:, second][chosen]
        return np.minimum(i, j).astype(np.int64) * self._stride + np.maximum(i, j)

    def _means(self, parts: Parts, chosen: Array, edges: Array) -> sparse.csr_array:
        count, corners = parts.corners.shape
        part, _ = np.nonzero(chosen)
        shares = parts.weights[chosen] / corners
        by_part = sparse.csr_array((shares, (edges, part)), (len(self.ends), count))
        places = self._places(parts).ravel()
        starts = corners * np.arange(count + 1)
        values = len(self._around) * self._spacing
        corner_sums = sparse.csr_array(
            (np.ones(len(places)), places, starts), (count, values)
        )
        return by_part @ corner_sums
