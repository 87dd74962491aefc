"""Sizes of simplices and gradients of their hat functions, in closed form.

Points come as (axis, node) with three axes, and the cell is the last index of every
result, so that each operation runs over one long row.
"""

import numpy as np

from mdfem.geometry.nodes import Array


def sizes(points: Array, cells: Array) -> Array:
    """The length, area or volume of each cell; 1 for a point."""
    match _edges(points, cells):
        case [a]:
            return np.sqrt(dot(a, a))
        case [a, b]:
            normal = cross(a, b)
            return np.sqrt(dot(normal, normal)) / 2
        case [a, b, c]:
            return np.abs(dot(cross(a, b), c)) / 6
    return np.ones(len(cells))


def gradients(points: Array, cells: Array) -> Array:
    """Of each corner's hat function, along the cell, as (corner, axis, cell)."""
    match _edges(points, cells):
        case [a]:
            others = [a / dot(a, a)]
        case [a, b]:
            normal = cross(a, b)
            normal /= dot(normal, normal)
            others = [cross(b, normal), cross(normal, a)]
        case [a, b, c]:
            faces = cross(b, c), cross(c, a), cross(a, b)
            determinant = dot(a, faces[0])
            others = [face / determinant for face in faces]
    return np.array([-sum(others), *others])


def dot(a: Array, b: Array) -> Array:
    return np.einsum("i...,i...->...", a, b)


def cross(a: Array, b: Array) -> Array:
    product = np.empty_like(a)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.multiply(a[j], b[k], out=product[i])
        product[i] -= a[k] * b[j]
    return product


def _edges(points: Array, cells: Array) -> list[Array]:
    """From the first corner to each of the others."""
    origin = points.take(cells[:, 0], axis=1)
    return [points.take(corner, axis=1) - origin for corner in cells.T[1:]]
