"""A mesh as pixels, without OpenGL.

The mesh is scanned once. After that a field costs one lookup for each pixel, however many cells there are.
"""

import numpy as np

from mdfem.geometry.nodes import Array

PIXELS = 520  # along the longer side
MAX_ASPECT = 6  # a thinner strip is stretched
_BATCH = 500_000  # pairs of a triangle and a pixel that are tested at once

# From above the corner nearest the origin, where the default stimulus is.
EYE = np.array([-0.42, -0.72, 0.55]) / np.linalg.norm([-0.42, -0.72, 0.55])
_RIGHT = np.cross([0, 0, 1], EYE) / np.hypot(*EYE[:2])
_CAMERA = np.array([_RIGHT, np.cross(EYE, _RIGHT), EYE])
_LIGHT = np.array([-0.2, 0.45, 0.87])  # in the camera's axes


class Raster:
    """A mesh in the plane z = constant is seen from above; any other in parallel projection, and lit.

    Attributes:
        flat: Whether the picture's axes are x and y.
        extent: Left, right, bottom and top, in mm.
        covered: Which pixels show the mesh, as (row, column) from the bottom left.
        light: The brightness of each pixel, up to 1.
    """

    def __init__(self, points: Array, cells: Array, pixels: int = PIXELS) -> None:
        self.flat = not np.ptp(points[:, 2])
        self.bounds = np.array([points.min(axis=0), points.max(axis=0)])
        nodes = outer_faces(cells) if cells.shape[1] == 4 else cells
        corners = self.project(points)[nodes]
        if cells.shape[1] == 2:
            nodes, corners = _ribbons(nodes, corners)
        low, high = corners[..., :2].min(axis=(0, 1)), corners[..., :2].max(axis=(0, 1))
        self.extent = (low[0], high[0], low[1], high[1])
        shape = (high - low) / (high - low).max()
        columns, rows = np.ceil(
            pixels * (np.maximum(shape, 1 / MAX_ASPECT) if self.flat else shape)
        ).astype(int)
        scaled = (corners[..., :2] - low) / (high - low) * (columns, rows) - 0.5
        nearest, weights = _scan(scaled, corners[..., 2], rows, columns)
        self.covered = (nearest >= 0).reshape(rows, columns)
        nearest, self._weights = nearest[nearest >= 0], weights[nearest >= 0]
        self._nodes, self.light = nodes[nearest], np.ones((rows, columns))
        if not self.flat:
            seen = corners[nearest]
            normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
            self.light[self.covered] = 0.55 + 0.45 * np.abs(
                normals @ _LIGHT
            ) / np.linalg.norm(normals, axis=1)

    def project(self, points: Array) -> Array:
        """To the right, up, and towards the eye."""
        return points if self.flat else points @ _CAMERA.T

    def __call__(self, values: Array) -> Array:
        """A nodal field at the pixels; NaN beside the mesh."""
        image = np.full(self.covered.shape, np.nan)
        image[self.covered] = np.einsum("pn,pn->p", self._weights, values[self._nodes])
        return image


def outer_faces(tetrahedra: Array) -> Array:
    """The triangles that belong to one tetrahedron only."""
    # The sum of three random labels names a face in any order of its corners, so one sort finds the pairs.
    labels = np.random.default_rng(0).integers(
        2**62, size=tetrahedra.max() + 1, dtype=np.uint64
    )[tetrahedra]
    keys = (labels.sum(axis=1, keepdims=True) - labels).ravel()
    order = np.argsort(keys)
    differs = np.concatenate([[True], np.diff(keys[order]) != 0, [True]])
    cell, opposite = np.divmod(order[differs[1:] & differs[:-1]], 4)
    return tetrahedra[cell[:, None], (opposite[:, None] + [1, 2, 3]) % 4]


def _ribbons(nodes: Array, ends: Array) -> tuple[Array, Array]:
    """Two triangles for each segment of a curve, to give it a width."""
    side = np.cross(ends[:, 1] - ends[:, 0], [0, 0, 1])
    width = 0.01 * np.ptp(ends, axis=(0, 1)).max()
    side *= width / np.maximum(np.linalg.norm(side, axis=1, keepdims=True), 1e-300)
    end, sign = np.array([0, 0, 1, 1, 1, 0]), np.array([-1, 1, 1, 1, -1, -1])
    return nodes[:, end].reshape(-1, 3), (
        ends[:, end] + sign[:, None] * side[:, None]
    ).reshape(-1, 3, 3)


def _scan(
    corners: Array, heights: Array, rows: int, columns: int
) -> tuple[Array, Array]:
    """For each pixel, the triangle nearest the eye (or -1) and its barycentric weights."""
    first = np.maximum(np.ceil(corners.min(axis=1)), 0).astype(int)
    sizes = (
        np.minimum(np.floor(corners.max(axis=1)), (columns - 1, rows - 1)).astype(int)
        - first
        + 1
    )
    u, v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    areas = _cross(u, v)
    counts = np.maximum(sizes, 0).prod(axis=1) * (np.abs(areas) > 1e-12)
    (useful,) = np.nonzero(counts)
    top, nearest = np.full(rows * columns, -np.inf), np.full(rows * columns, -1)
    weights = np.zeros((rows * columns, 3))
    for batch in np.split(
        useful, np.nonzero(np.diff(np.cumsum(counts[useful]) // _BATCH))[0] + 1
    ):
        owner = np.repeat(batch, counts[batch])
        index = np.arange(len(owner)) - np.repeat(
            np.cumsum(counts[batch]) - counts[batch], counts[batch]
        )
        place = first[owner] + np.column_stack(np.divmod(index, sizes[owner, 0])[::-1])
        offset = place - corners[owner, 0]
        b, c = (
            _cross(offset, v[owner]) / areas[owner],
            _cross(u[owner], offset) / areas[owner],
        )
        inside = (b > -1e-9) & (c > -1e-9) & (b + c < 1 + 1e-9)
        owner, shares = owner[inside], np.column_stack([1 - b - c, b, c])[inside]
        pixel, height = (
            place[inside] @ (1, columns),
            np.einsum("pn,pn->p", shares, heights[owner]),
        )
        np.maximum.at(top, pixel, height)
        wins = height == top[pixel]
        nearest[pixel[wins]], weights[pixel[wins]] = owner[wins], shares[wins]
    return nearest, weights


def _cross(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
