"""Where a mesh is looked at from. An eye is a unit vector from the mesh towards it."""

import numpy as np

from mdfem.geometry.nodes import Array

# From above the corner nearest the origin, where the default stimulus is.
EYE = np.array([-0.42, -0.72, 0.55]) / np.linalg.norm([-0.42, -0.72, 0.55])

ENOUGH_SEEN = 0.8  # of the wave's area; if one view shows less, a second is added
_SAMPLES = 20_000  # points on a surface that stand for it while a view is chosen
_BINS = 40  # across a trial view
_FROM_BEHIND = 0.7  # the worth of seeing a triangle's back; a cortex's front is outside
_UNREACHED = 0.02  # the worth of seeing tissue that the wave has not reached
_ALL_UNREACHED = 0.1  # and the most that all of it is worth, beside the wave


def camera_axes(eye: Array) -> Array:
    """As rows: to the right, up, and towards the eye. z stays upright."""
    right = np.cross([0, 0, 1], eye)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(eye, right), eye])


def views_of_wave(points: Array, triangles: Array, reached: Array) -> list[Array]:
    """The eye that sees most of a wave on a folded surface, and maybe a second.

    `reached` says of each node whether the wave has been there.
    """
    places, normals, worth = _samples(points, triangles, reached[triangles].any(axis=1))
    eyes = _trial_eyes()
    seen = np.array([_is_seen(places, eye) for eye in eyes])
    facing = eyes @ normals.T
    shown = seen * np.maximum(facing, -_FROM_BEHIND * facing)
    first = np.argmax(shown @ worth)

    # What lies at a grazing angle is in view, but cannot be read.
    legible = seen[first] & (np.abs(facing[first]) > 0.2)
    if worth[legible].sum() >= ENOUGH_SEEN * worth.sum():
        return [eyes[first]]
    second = np.argmax(shown @ (worth * ~legible))
    return [eyes[first], eyes[second]]


def _samples(
    points: Array, triangles: Array, is_reached: Array
) -> tuple[Array, Array, Array]:
    """Points that stand for a surface, with their normals and the worth of seeing them.

    Half of them lie on the wave, however small that is.
    """
    a, b, c = (points[corner] for corner in triangles.T)
    normals = np.cross(b - a, c - a)
    areas = np.linalg.norm(normals, axis=1)
    if not is_reached.any():
        is_reached = ~is_reached
    share = float(areas @ is_reached / areas.sum())
    density = 1 + is_reached / share
    worth = np.where(is_reached, 1.0, min(_UNREACHED, _ALL_UNREACHED * share)) / density

    random = np.random.default_rng(0)
    odds = areas * density
    chosen = random.choice(len(triangles), _SAMPLES, p=odds / odds.sum())
    weights = random.dirichlet([1, 1, 1], _SAMPLES)
    places = np.einsum("sc,scx->sx", weights, points[triangles[chosen]])
    return places, normals[chosen] / areas[chosen, None], worth[chosen]


def _trial_eyes() -> Array:
    eyes = []
    for elevation in np.radians([0, 25, -25, 50, -50, 75, -75]):
        count = 4 * round(4 * np.cos(elevation))
        for azimuth in np.linspace(0, 2 * np.pi, count, endpoint=False):
            level = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
            eyes.append([*level, np.sin(elevation)])
    return np.array(eyes)


def _is_seen(places: Array, eye: Array) -> Array:
    """Whether each place is about as near to the eye as any in its part of the view."""
    bin_width = np.linalg.norm(np.ptp(places, axis=0)) / _BINS
    right, up, height = camera_axes(eye) @ (places - places.mean(axis=0)).T / bin_width
    column = (right - right.min()).astype(int)
    row = (up - up.min()).astype(int)
    bins = row * (column.max() + 1) + column
    top = np.full(bins.max() + 1, -np.inf)
    np.maximum.at(top, bins, height)
    return height > top[bins] - 2
