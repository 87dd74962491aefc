"""Finds the triangle that each pixel shows."""

from dataclasses import dataclass

import numpy as np

from mdfem.geometry.nodes import Array

_BATCH = 500_000  # pairs of a triangle and a pixel that are tested at once
_MARGIN = 1e-9  # so that no pixel falls between two triangles


@dataclass(frozen=True)
class Scan:
    """By pixel, row after row."""

    triangle: Array  # the one nearest to the eye, or -1
    weights: Array  # of its corners
    height: Array  # towards the eye; -inf where there is no triangle


def scan(corners: Array, heights: Array, rows: int, columns: int) -> Scan:
    """`corners` are (triangle, corner, axis), where pixels lie at whole numbers."""
    first = np.maximum(np.ceil(corners.min(axis=1)), 0).astype(int)
    last = np.minimum(np.floor(corners.max(axis=1)), (columns - 1, rows - 1))
    box_sizes = np.maximum(last.astype(int) - first + 1, 0)
    u = corners[:, 1] - corners[:, 0]
    v = corners[:, 2] - corners[:, 0]
    areas = _cross(u, v)
    box_sizes[np.abs(areas) <= 1e-12] = 0  # seen edge on

    count = rows * columns
    found = Scan(np.full(count, -1), np.zeros((count, 3)), np.full(count, -np.inf))
    for batch in _batches(box_sizes.prod(axis=1)):
        triangle, place = _pixels_in_boxes(batch, first, box_sizes)
        offset = place - corners[triangle, 0]
        b = _cross(offset, v[triangle]) / areas[triangle]
        c = _cross(u[triangle], offset) / areas[triangle]
        weights = np.column_stack([1 - b - c, b, c])
        inside = weights.min(axis=1) > -_MARGIN
        triangle, place, weights = triangle[inside], place[inside], weights[inside]

        pixel = place[:, 0] + columns * place[:, 1]
        height = np.einsum("pn,pn->p", weights, heights[triangle])
        np.maximum.at(found.height, pixel, height)
        is_nearest = height == found.height[pixel]
        found.triangle[pixel[is_nearest]] = triangle[is_nearest]
        found.weights[pixel[is_nearest]] = weights[is_nearest]
    return found


def places_in_runs(lengths: Array) -> Array:
    """0, 1, ... for each of some runs of these lengths, one run after another."""
    starts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) - np.repeat(starts, lengths)


def _batches(pixel_counts: Array) -> list[Array]:
    triangles = np.flatnonzero(pixel_counts)
    batch = np.cumsum(pixel_counts[triangles]) // _BATCH
    return np.split(triangles, np.flatnonzero(np.diff(batch)) + 1)


def _pixels_in_boxes(
    triangles: Array, first: Array, box_sizes: Array
) -> tuple[Array, Array]:
    """For each pixel in each triangle's box: the triangle, and its column and row."""
    counts = box_sizes[triangles].prod(axis=1)
    triangle = np.repeat(triangles, counts)
    row, column = np.divmod(places_in_runs(counts), box_sizes[triangle, 0])
    return triangle, first[triangle] + np.column_stack([column, row])


def _cross(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
