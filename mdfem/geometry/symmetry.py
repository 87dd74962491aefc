"""A mesh that stands for a body of revolution: x is the radius, and y the axis.

Each length or area of the mesh counts with the circle or the sphere that it sweeps.
"""

from typing import Literal

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array

type Symmetry = Literal["cylindrical", "spherical"]

SWEPT_DIMENSIONS = {None: 0, "cylindrical": 1, "spherical": 2}
ON_AXIS = 1e-9  # of the mesh's extent: a radius within this of 0 is 0, rounded


def require_fitting(
    symmetry: Symmetry, dimension: int, lower: Array, upper: Array
) -> None:
    """Refuse a mesh, with this bounding box in m, that cannot be revolved."""
    if symmetry == "spherical" and dimension != 1:
        raise InputError(
            f'mesh.symmetry: "spherical" needs a line along the radius, but the mesh '
            f'is {dimension}D; a half plane takes "cylindrical"'
        )
    if dimension == 3:
        raise InputError(
            'mesh.symmetry: "cylindrical" needs a line or a plane, but the mesh is 3D'
        )
    rounding = ON_AXIS * np.max(upper - lower)
    if np.any((upper - lower)[dimension:] > rounding):
        place = ("along the x axis", "in the plane of x and y")[dimension - 1]
        raise InputError(
            f"mesh.symmetry: x is the radius, so the mesh must lie {place}; "
            "this one is curved or tilted"
        )
    if lower[0] < -rounding:
        raise InputError(
            f"mesh.symmetry: x is the radius, but the mesh reaches x = "
            f"{1e3 * lower[0]:.4g} mm; give only the half with x >= 0"
        )


def swept(symmetry: Symmetry, radius: Array) -> Array:
    """The circumference, or the area of the sphere."""
    if symmetry == "spherical":
        return 4 * np.pi * radius**2
    return 2 * np.pi * radius


def corner_weights(symmetry: Symmetry, radii: Array) -> Array:
    """What each corner's equal share of a cell sweeps, from radii as (cell, corner).

    On a line that is the half of the cell beside the corner, which makes the Laplacian
    of r^2 exact at the centre too. In a triangle the corner's hat function weighs it,
    which keeps a plane wave along the axis plane.
    """
    if radii.shape[1] != 2:
        return hat_weights(symmetry, radii)
    middle = radii.mean(axis=1, keepdims=True)
    if symmetry == "spherical":
        return 4 * np.pi * (radii**2 + radii * middle + middle**2) / 3
    return swept(symmetry, (radii + middle) / 2)


def hat_weights(symmetry: Symmetry, radii: Array) -> Array:
    """What the corners of a triangle or a face sweep, weighed by their hats."""
    corners = radii.shape[1]
    return swept(symmetry, (radii + radii.sum(axis=1, keepdims=True)) / (corners + 1))
