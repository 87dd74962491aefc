"""A straight line through a mesh, along which profiles read their fields."""

from dataclasses import dataclass

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.meshdata import show_point
from mdfem.geometry.nodes import Array

SAMPLES = 400


@dataclass(frozen=True)
class Section:
    """Each sample is a weighted sum of nodes. Outside the mesh its weights are NaN."""

    positions: Array
    label: str
    nodes: Array
    weights: Array
    where: str = ""

    def __call__(self, values: Array) -> Array:
        return np.einsum("sn,sn...->s...", self.weights, values[self.nodes])


def is_solid(points: Array, cells: Array) -> bool:
    """Whether the cells fill the first axes, unlike a point, a curve or a surface."""
    dimension = cells.shape[1] - 1
    return dimension > 0 and not np.ptp(points[:, dimension:], axis=0).any()


def section_of(
    points: Array, cells: Array, ends: Array | None = None, evenly: bool = False
) -> Section:
    """Between two points; by default along the longest axis, through the middle.

    A line is read at its own nodes, unless it is to be sampled `evenly`.
    """
    dimension = cells.shape[1] - 1
    if ends is not None:
        return _between(points[:, :dimension], cells, ends)
    if dimension == 1 and not evenly:
        return _at_own_nodes(points[:, 0], cells)
    return _through_the_middle(points[:, :dimension], cells)


def _between(points: Array, cells: Array, ends: Array) -> Section:
    where = f"{show_point(ends[0])} to {show_point(ends[1])} mm"
    distances, nodes, weights = _sampled(points, cells, ends)
    if np.isnan(weights).all():
        raise InputError(f"--line: from {where} it misses the mesh")
    return Section(distances, "distance (mm)", nodes, weights, where)


def _through_the_middle(points: Array, cells: Array) -> Section:
    low, high = points.min(axis=0), points.max(axis=0)
    middle = (low + high) / 2
    axis = int(np.argmax(high - low))
    ends = np.array([middle, middle])
    ends[:, axis] = low[axis], high[axis]
    distances, nodes, weights = _sampled(points, cells, ends)
    places = [f"{name} = {x:.3g} mm" for name, x in zip("xyz", middle, strict=False)]
    del places[axis]
    label = f"{'xyz'[axis]} (mm)"
    return Section(low[axis] + distances, label, nodes, weights, ", ".join(places))


def _at_own_nodes(x: Array, cells: Array) -> Section:
    """The nodes of a line in order, with a blank between its pieces."""
    order = np.argsort(x)
    first, second = cells.T
    is_joined_to_next = np.zeros(len(x), bool)
    is_joined_to_next[np.where(x[first] < x[second], first, second)] = True
    after_gaps = np.flatnonzero(~is_joined_to_next[order[:-1]]) + 1
    in_gaps = (x[order[after_gaps - 1]] + x[order[after_gaps]]) / 2
    positions = np.insert(x[order], after_gaps, in_gaps)
    nodes = np.insert(order, after_gaps, 0)
    weights = np.insert(np.ones(len(x)), after_gaps, np.nan)
    return Section(positions, "x (mm)", nodes[:, None], weights[:, None])


def _sampled(points: Array, cells: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Evenly along a line: each sample's distance, nodes and weights."""
    start, end = ends
    cells = _near_line(points, cells, start, end)
    shares = np.linspace(0, 1, SAMPLES)
    distances = np.linalg.norm(end - start) * shares
    nodes = np.zeros((SAMPLES, cells.shape[1]), int)
    weights = np.full(nodes.shape, np.nan)
    if not len(cells):
        return distances, nodes, weights

    # A cell's barycentric coordinates change linearly along the line.
    ones = np.ones((*cells.shape, 1))
    corners = np.concatenate([points[cells], ones], axis=2).transpose(0, 2, 1)
    at_start = np.linalg.solve(corners, np.append(start, 1.0))
    at_end = np.linalg.solve(corners, np.append(end, 1.0))
    for sample, share in enumerate(shares):
        barycentric = at_start + share * (at_end - at_start)
        best = barycentric.min(axis=1).argmax()
        if barycentric[best].min() > -1e-7:
            nodes[sample] = cells[best]
            weights[sample] = barycentric[best]
    return distances, nodes, weights


def _near_line(points: Array, cells: Array, start: Array, end: Array) -> Array:
    """The cells with corners on both sides of a line, in each direction across it."""
    margin = 1e-9 * np.linalg.norm(end - start)
    _, _, (_, *directions_across) = np.linalg.svd((end - start)[None])
    for across in directions_across:
        offsets = ((points - start) @ across)[cells]
        cells = cells[(offsets <= margin).any(1) & (offsets >= -margin).any(1)]
    return cells
