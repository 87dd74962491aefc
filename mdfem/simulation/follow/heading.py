"""Which way the pattern of the fields moves, so that fine cells are laid only ahead."""

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array

CLEAR = 0.7  # of the change at a node, the share that a movement has to explain


def headings(grid: Grid, fields: Array, changes: Array) -> Array:
    """A unit vector at each node, as (node, axis); 0 where the pattern stays in place.

    A pattern that moves with the velocity v changes each field f by -v . grad f. The
    sum of -change grad f over the fields thus points along v. Both have a row for each
    field, over its range.
    """
    both = np.zeros((2 * len(fields), grid.stride))
    both[:, : grid.count] = np.vstack([fields, changes])
    grid.fill_ghosts(both)

    sums = np.empty((grid.axes + 2, len(grid.cells)))
    for run, gradients in grid.hat_gradients():
        values, rates = np.split(both.take(grid.cells[run].T, axis=1), 2)
        slopes = np.einsum("fkc,kac->fac", values, gradients)
        rates = rates.mean(axis=1)
        sums[:-2, run] = -np.einsum("fc,fac->ac", rates, slopes)
        sums[-2, run] = np.einsum("fc,fc->c", rates, rates)
        sums[-1, run] = np.einsum("fac,fac->c", slopes, slopes)

    at_nodes = np.array([grid.lumped(row * grid.cell_volumes) for row in sums])
    along, (change, slope) = at_nodes[:-2], at_nodes[-2:]
    size = np.linalg.norm(along, axis=0)
    is_clear = size > CLEAR * np.sqrt(change * slope)
    return np.divide(along, size, out=np.zeros(along.shape), where=is_clear).T
