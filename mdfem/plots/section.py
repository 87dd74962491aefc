"""A straight line through a mesh, along which fields are read for profiles and space-time plots."""

from dataclasses import dataclass

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array

SAMPLES = 400


@dataclass(frozen=True)
class Section:
    """Each sample is a weighted sum of some nodes. Its weights are NaN if it lies outside the mesh."""

    positions: Array
    label: str
    nodes: Array
    weights: Array
    where: str = ""

    def __call__(self, values: Array) -> Array:
        return np.einsum("sn,sn...->s...", self.weights, values[self.nodes])


def is_solid(points: Array, cells: Array) -> bool:
    """Whether the cells fill the space of the first axes: they are no point, curve or curved surface."""
    dimension = cells.shape[1] - 1
    return dimension > 0 and not np.ptp(points[:, dimension:], axis=0).any()


def section_of(points: Array, cells: Array, ends: Array | None = None) -> Section:
    """Between two points; by default along the mesh's longest axis, through its middle."""
    if ends is not None:
        places = [", ".join(f"{value:g}" for value in end) for end in ends]
        distances, nodes, weights = _sampled(points, cells, ends)
        if np.isnan(weights).all():
            raise InputError(
                f"--line: from ({places[0]}) to ({places[1]}) mm it misses the mesh"
            )
        return Section(
            distances,
            "distance (mm)",
            nodes,
            weights,
            f"({places[0]}) to ({places[1]}) mm",
        )
    dimension = cells.shape[1] - 1
    if dimension == 1:
        return _own_nodes(points[:, 0], cells)
    low, high = points[:, :dimension].min(axis=0), points[:, :dimension].max(axis=0)
    axis, ends = int(np.argmax(high - low)), np.tile((low + high) / 2, (2, 1))
    ends[:, axis] = low[axis], high[axis]
    distances, nodes, weights = _sampled(points, cells, ends)
    where = ", ".join(
        f"{'xyz'[i]} = {ends[0, i]:.3g} mm" for i in range(dimension) if i != axis
    )
    return Section(low[axis] + distances, f"{'xyz'[axis]} (mm)", nodes, weights, where)


def _own_nodes(x: Array, cells: Array) -> Section:
    order = np.argsort(x)
    joined = np.zeros(len(x), bool)
    joined[np.where(x[cells[:, 0]] < x[cells[:, 1]], cells[:, 0], cells[:, 1])] = True
    (gaps,) = np.nonzero(~joined[order[:-1]])  # between pieces of the mesh
    positions = np.insert(x[order], gaps + 1, (x[order[gaps]] + x[order[gaps + 1]]) / 2)
    weights = np.insert(np.ones(len(x)), gaps + 1, np.nan)
    return Section(
        positions, "x (mm)", np.insert(order, gaps + 1, 0)[:, None], weights[:, None]
    )


def _sampled(points: Array, cells: Array, ends: Array) -> tuple[Array, Array, Array]:
    dimension = cells.shape[1] - 1
    points, length = points[:, :dimension], float(np.linalg.norm(ends[1] - ends[0]))
    # Only a cell with corners on both sides of the line, in each direction across it, can meet it.
    for across in np.linalg.svd((ends[1] - ends[0])[None])[2][1:]:
        offsets = (points - ends[0]) @ across
        cells = cells[
            (offsets <= 1e-9 * length)[cells].any(1)
            & (offsets >= -1e-9 * length)[cells].any(1)
        ]
    corners = np.concatenate(
        [points[cells], np.ones((*cells.shape, 1))], axis=2
    ).transpose(0, 2, 1)
    first, last = (np.linalg.solve(corners, np.append(end, 1.0)) for end in ends)
    shares = np.linspace(0, 1, SAMPLES)
    nodes, weights = (
        np.zeros((SAMPLES, dimension + 1), int),
        np.full((SAMPLES, dimension + 1), np.nan),
    )
    for sample, share in enumerate(shares if len(cells) else ()):
        barycentric = first + share * (last - first)
        best = barycentric.min(axis=1).argmax()
        if barycentric[best].min() > -1e-7:
            nodes[sample], weights[sample] = cells[best], barycentric[best]
    return length * shares, nodes, weights
