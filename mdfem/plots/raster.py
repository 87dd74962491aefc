"""A mesh as pixels, without OpenGL.

The mesh is scanned once. After that a field costs one lookup for each pixel, however
many cells there are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from mdfem.geometry.nodes import Array
from mdfem.plots.camera import EYE, camera_axes
from mdfem.plots.scan import scan

PIXELS = 520  # along the longer side
MAX_ASPECT = 6  # a thinner strip is stretched
_LIGHT = np.array([-0.2, 0.45, 0.87])  # in the camera's axes
_FOLD = 8  # pixel widths; a greater step in depth is where one fold hides another


@dataclass(frozen=True)
class Window:
    """A square view of what lies near a point, in mm."""

    centre: Array
    half_width: float

    def holds(self, points: Array, simplices: Array) -> Array:
        """Whether each simplex comes near enough to be seen in a corner of the view."""
        corners = points[simplices]
        nearest = np.clip(self.centre, corners.min(axis=1), corners.max(axis=1))
        return np.linalg.norm(nearest - self.centre, axis=1) < 1.6 * self.half_width


class Raster:
    """A mesh at one z is seen from above; any other in parallel projection, and lit.

    Pictures are indexed as (row, column), from the bottom left.

    Attributes:
        flat: Whether the picture's axes are x and y.
        is_surface: Whether the mesh is a curved surface.
        bounds: The lowest and the highest corner of the mesh's box, in mm.
        extent: Left, right, bottom and top of the picture, in mm.
        faces: The nodes of the triangles that are drawn.
        face_cells: The cell of each of them.
        covered: Which pixels show the mesh.
        cells: The cell that each covered pixel shows.
        light: The brightness of each pixel, up to 1.
        window: What a close-up shows. Folds that lie farther off are cut away.
    """

    def __init__(
        self,
        points: Array,
        cells: Array,
        pixels: int = PIXELS,
        eye: Array = EYE,
        window: Window | None = None,
    ) -> None:
        self.points, self.window = points, window
        self.flat = not np.ptp(points[:, 2])
        self.is_surface = cells.shape[1] == 3 and not self.flat
        self.bounds = np.array([points.min(axis=0), points.max(axis=0)])
        self._camera = np.eye(3) if self.flat else camera_axes(eye)
        self.faces, self.face_cells, corners = _triangles(self.project(points), cells)
        if window is not None:
            is_near = window.holds(points, self.faces)
            self.faces, self.face_cells = self.faces[is_near], self.face_cells[is_near]
            corners = corners[is_near]

        self._low = corners[..., :2].min(axis=(0, 1))
        high = corners[..., :2].max(axis=(0, 1))
        if window is not None:
            middle = self.project(window.centre)[:2]
            self._low = np.maximum(self._low, middle - window.half_width)
            high = np.minimum(high, middle + window.half_width)
        self.extent = (self._low[0], high[0], self._low[1], high[1])
        shape = (high - self._low) / (high - self._low).max()
        if self.flat:
            shape = np.maximum(shape, 1 / MAX_ASPECT)
        columns, rows = np.ceil(pixels * shape).astype(int)
        self.pixel_size = (high - self._low) / (columns, rows)  # mm

        found = scan(self._in_pixels(corners), corners[..., 2], rows, columns)
        is_covered = found.triangle >= 0
        shown = found.triangle[is_covered]
        self.covered = is_covered.reshape(rows, columns)
        self.cells = self.face_cells[shown]
        self._nodes = self.faces[shown]
        self._weights = found.weights[is_covered]
        self._height = found.height.reshape(rows, columns)

        self.light = np.ones((rows, columns))
        if not self.flat:
            self.light[self.covered] = _brightness(corners[shown])
        if self.is_surface:
            self.light[self.folds] *= 0.6

    def __call__(self, values: Array) -> Array:
        """A nodal field at the pixels; NaN beside the mesh."""
        image = np.full(self.covered.shape, np.nan)
        image[self.covered] = np.einsum("pn,pn->p", self._weights, values[self._nodes])
        return image

    def project(self, points: Array) -> Array:
        """To the right, up, and towards the eye."""
        return points @ self._camera.T

    def sees(self, projected: Array) -> Array:
        """Whether each of some projected points on the mesh is in view."""
        rows, columns = self.covered.shape
        place = np.rint(self._in_pixels(projected)).astype(int)
        column, row = np.clip(place, 0, (columns - 1, rows - 1)).T
        # On a steep slope a point lies between the heights of the pixels around it.
        heights = np.where(self.covered, self._height, np.inf)
        lowest = ndimage.minimum_filter(heights, 3)[row, column]
        is_within = ((place >= -1) & (place <= (columns, rows))).all(axis=1)
        return is_within & (projected[:, 2] >= lowest - self.pixel_size.max())

    @cached_property
    def folds(self) -> Array:
        """The pixels along which a part of the mesh passes behind another."""
        highest = ndimage.maximum_filter(self._height, 2)
        return self.covered & (highest > self._height + _FOLD * self.pixel_size.max())

    def _in_pixels(self, projected: Array) -> Array:
        return (projected[..., :2] - self._low) / self.pixel_size - 0.5


def outer_faces(tetrahedra: Array) -> tuple[Array, Array]:
    """The triangles that belong to one tetrahedron only, and those tetrahedra."""
    # The sum of three random labels names a face in any order of its corners, so one
    # sort finds the pairs.
    labels = random_labels(tetrahedra.max() + 1)[tetrahedra]
    keys = (labels.sum(axis=1, keepdims=True) - labels).ravel()
    order = np.argsort(keys)
    differs = np.concatenate([[True], np.diff(keys[order]) != 0, [True]])
    cell, opposite = np.divmod(order[differs[1:] & differs[:-1]], 4)
    return tetrahedra[cell[:, None], (opposite[:, None] + [1, 2, 3]) % 4], cell


def random_labels(count: int) -> Array:
    """Numbers so large that two different sets of them never have the same sum."""
    return np.random.default_rng(0).integers(2**62, size=count, dtype=np.uint64)


def _triangles(projected: Array, cells: Array) -> tuple[Array, Array, Array]:
    """What is drawn of any mesh: each triangle's nodes, its cell and its corners."""
    if cells.shape[1] == 2:
        faces, corners = _ribbons(cells, projected[cells])
        return faces, np.repeat(np.arange(len(cells)), 2), corners
    faces, face_cells = cells, np.arange(len(cells))
    if cells.shape[1] == 4:
        faces, face_cells = outer_faces(cells)
    return faces, face_cells, projected[faces]


def _ribbons(segments: Array, ends: Array) -> tuple[Array, Array]:
    """Two triangles for each segment of a curve, to give it a width."""
    width = 0.01 * np.ptp(ends, axis=(0, 1)).max()
    sideways = np.cross(ends[:, 1] - ends[:, 0], [0, 0, 1])
    lengths = np.linalg.norm(sideways, axis=1, keepdims=True)
    sideways *= width / np.maximum(lengths, 1e-300)
    end = np.array([0, 0, 1, 1, 1, 0])
    side = np.array([-1, 1, 1, 1, -1, -1])
    corners = ends[:, end] + side[:, None] * sideways[:, None]
    return segments[:, end].reshape(-1, 3), corners.reshape(-1, 3, 3)


def _brightness(corners: Array) -> Array:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    cosines = np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1)
    return 0.55 + 0.45 * cosines
