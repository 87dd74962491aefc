"""From the parts of a stencil to the arrays with which compiled loops weigh its edges."""

import numpy as np
import scipy.sparse as sparse

from mdfem.geometry.nodes import Array
from mdfem.geometry.stencil import Parts, Stencil


class Weighing:
    """A node has a value for each material around it. That of the k-th lies `k * spacing` after the first.

    `means` takes such values to the edges' weights: each part takes their mean over its corners. With the
    logarithmic mean it leaves out the cells, which `cells` describes for a loop of their own.
    """

    def __init__(
        self, stencil: Stencil, around: Array, spacing: int, logarithmic: bool
    ) -> None:
        self._around, self._spacing, self._size = around, spacing, around.shape[1]
        groups = (stencil.edges, stencil.cells)
        used = [stencil.edges.weights != 0, (stencil.cells.weights != 0) | logarithmic]
        keys = [
            self._keys(parts, chosen)
            for parts, chosen in zip(groups, used, strict=True)
        ]
        distinct, edge = np.unique(np.concatenate(keys), return_inverse=True)
        self.ends = np.stack(np.divmod(distinct, self._size), axis=1).astype(np.int32)
        edges = np.split(edge.astype(np.int32), [len(keys[0])])
        del keys, edge

        self.geometric = np.zeros(len(distinct))  # the weights at unit mobility
        for parts, chosen, which in zip(groups, used, edges, strict=True):
            self.geometric += np.bincount(which, parts.weights[chosen], len(distinct))
        self.geometric[self.ends[:, 0] == self.ends[:, 1]] = 0.0

        means, cells = self._means(stencil.edges, used[0], edges[0]), stencil.cells
        self.cells: list[Array] = []
        if logarithmic:
            indices = (cells.corners, self.places(cells), edges[1])
            self.cells = [
                *(np.ascontiguousarray(a, np.int32) for a in indices),
                cells.weights.copy(),
            ]
        else:
            means = means + self._means(cells, used[1], edges[1])
        self.means = [
            means.indptr.astype(np.int64),
            means.indices.astype(np.int32),
            means.data,
        ]

    def places(self, parts: Parts) -> Array:
        """Where each corner's value for its part's material lies."""
        if len(self._around) == 1:
            return parts.corners
        is_own = self._around[:, parts.corners] == parts.materials[:, None]
        return parts.corners + self._spacing * is_own.argmax(axis=0)

    def _keys(self, parts: Parts, chosen: Array) -> Array:
        i, j = (parts.corners[:, end][chosen] for end in parts.pairs)
        return np.minimum(i, j).astype(np.int64) * self._size + np.maximum(i, j)

    def _means(self, parts: Parts, chosen: Array, edges: Array) -> sparse.csr_array:
        count, corners = parts.corners.shape
        entries = parts.weights[chosen] / corners
        by_part = sparse.csr_array(
            (entries, (edges, np.nonzero(chosen)[0])), (len(self.ends), count)
        )
        vertices = sparse.csr_array(
            (
                np.ones(count * corners),
                self.places(parts).ravel(),
                corners * np.arange(count + 1),
            ),
            (count, len(self._around) * self._spacing),
        )
        return by_part @ vertices
