"""Intrinsic Delaunay flips: the same nodes and surface, without negative weights.

A triangle is known by its stiffness alone. Each side has the weight
scale * cot(opposite angle) / 2, with the angles as a tensor distorts them, so that flat
and curved surfaces and any tensor are treated alike.

The flips act on both faces of the surface, which are joined along its closed rim. That
gives every triangle an orientation, and lets a side on the rim flip into its mirror
image, as a face that nothing crosses allows.
"""

import numpy as np

from mdfem.geometry.nodes import Array

FIXED = -1  # the twin of a side that may not flip
FLAT = 1e-9  # a sum of cotangents this near 0 is a tie, which either diagonal serves
MOST_ROUNDS = 1000  # slivers of 179.9 degrees take a few hundred


def neighbours(corners: Array) -> Array:
    """For side k of each triangle, from corner k to the next: the other triangle's.

    Sides are numbered 3 triangle + k. One on the rim has itself, and one where the
    surface branches has `FIXED`.
    """
    start, end = corners.ravel(), corners[:, [1, 2, 0]].ravel()
    keys = np.minimum(start, end) * (corners.max() + 1) + np.maximum(start, end)
    order = np.argsort(keys)
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(first, append=len(keys))
    rim, pairs = order[first[counts == 1]], first[counts == 2]
    one, two = order[pairs], order[pairs + 1]
    other = np.full(corners.size, FIXED)
    other[rim] = rim
    other[one], other[two] = two, one
    return other


def flipped(corners: Array, weights: Array, other: Array) -> tuple[Array, Array, Array]:
    """The new triangles' corners and sides' weights, and an old triangle near each.

    `other` is as `neighbours` gives it, with `FIXED` for every side that has to stay.
    Where something has flipped, both faces of the surface are listed, each with half of
    its weights. A triangle may have one node at two of its corners.
    """
    surface = _Surface(corners, weights, other)
    for _ in range(MOST_ROUNDS):
        sides = surface.sides_to_flip()
        if len(sides) == 0:
            break
        surface.flip(sides)

    count = len(corners)
    has_changed = surface.has_flipped.reshape(2, count).any(axis=0)
    kept, changed = np.flatnonzero(~has_changed), np.flatnonzero(has_changed)
    both = np.concatenate([changed, count + changed])
    halves = surface.cotangents.reshape(-1, 3)[both] * surface.scales[both, None] / 4
    return (
        np.vstack([corners.take(kept, axis=0), surface.corners.reshape(-1, 3)[both]]),
        np.vstack([weights.take(kept, axis=0), halves]),
        np.concatenate([kept, changed, changed]),
    )


class _Surface:
    """Side h starts at `corners[h]`; `twins[h]` runs back, in the next triangle."""

    def __init__(self, corners: Array, weights: Array, other: Array) -> None:
        a, b, c = weights.T
        scales = 2 * np.sqrt(a * b + b * c + c * a)
        cotangents = weights * (2 / scales)[:, None]
        self.scales = np.tile(scales, 2)
        self.corners = np.concatenate([corners, corners[:, [0, 2, 1]]]).ravel()
        self.cotangents = np.concatenate([cotangents, cotangents[:, ::-1]]).ravel()
        self.has_flipped = np.zeros(len(self.scales), dtype=bool)

        # The same side on the other face of the surface.
        behind = corners.size + np.arange(corners.size).reshape(-1, 3)[:, ::-1].ravel()
        is_opposed = corners.ravel() != self.corners[other]
        self.twins = np.empty(2 * corners.size, dtype=int)
        self.twins[: corners.size] = np.where(is_opposed, other, behind[other])
        self.twins[behind] = np.where(is_opposed, behind[other], other)
        fixed = np.flatnonzero(other == FIXED)
        self.twins[fixed] = self.twins[behind[fixed]] = FIXED

        self._suspects = np.flatnonzero(self.cotangents < -FLAT / 2)
        # Where each side goes in a flip. The last entry keeps FIXED as it is.
        self._moved = np.append(np.arange(len(self.twins)), FIXED)

    def sides_to_flip(self) -> Array:
        """Sides whose opposite angles pass 180 degrees, no two in one triangle."""
        sides = self._suspects[self.twins[self._suspects] != FIXED]
        twins = self.twins[sides]
        is_bad = self.cotangents[sides] + self.cotangents[twins] < -FLAT
        is_bad &= sides // 3 != twins // 3
        sides = self._suspects = _distinct(np.minimum(sides, twins)[is_bad])

        # In a regular mesh, priorities in order would let one side of a row flip.
        priorities = np.random.default_rng(0).permutation(len(sides))
        left, right = sides // 3, self.twins[sides] // 3
        best = np.zeros(len(self.scales), dtype=int)
        np.maximum.at(best, left, priorities)
        np.maximum.at(best, right, priorities)
        return sides[(best[left] == priorities) & (best[right] == priorities)]

    def flip(self, ab: Array) -> None:
        """Replace the triangles (a, b, c) and (b, a, d) by (d, c, a) and (c, d, b)."""
        ba, cot = self.twins[ab], self.cotangents
        bc, ad = _next(ab), _next(ba)
        ca, db = _next(bc), _next(ad)
        left, right = ab // 3, ba // 3
        self.has_flipped[left] = self.has_flipped[right] = True

        # Laid flat in the complex plane, with a at 0 and b at 1.
        c = (cot[bc] + 1j) / (cot[bc] + cot[ca])
        d = (cot[db] - 1j) / (cot[db] + cot[ad])
        by_area = self.scales[left] * c.imag - self.scales[right] * d.imag
        self.scales[left] = self.scales[right] = by_area / (c.imag - d.imag)

        old, new = np.concatenate([ca, ad, db, bc]), np.concatenate([bc, ca, ad, db])
        self.corners[ab], self.corners[ba] = self.corners[db], self.corners[ca]
        self.corners[new] = self.corners[old]
        self._moved[old] = new
        twins = self._moved[self.twins[old]]
        self._moved[old] = old
        self.twins[new] = twins
        self.twins[twins[twins != FIXED]] = new[twins != FIXED]
        self._suspects = np.concatenate([self._suspects, new])

        cot[ab] = _cotangent(0, d, c)
        cot[bc] = _cotangent(d, c, 0)
        cot[ca] = _cotangent(c, 0, d)
        cot[ba] = _cotangent(1, c, d)
        cot[ad] = _cotangent(c, d, 1)
        cot[db] = _cotangent(d, 1, c)


def _distinct(numbers: Array) -> Array:
    """In order, of numbers from 0. It is several times as fast as `np.unique`."""
    ordered = np.sort(numbers)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _next(sides: Array) -> Array:
    return sides - sides % 3 + (sides + 1) % 3


def _cotangent(apex: Array | int, first: Array | int, second: Array | int) -> Array:
    """Of the angle at the first of three complex points, which run anticlockwise."""
    turn = np.conj(first - apex) * (second - apex)
    return turn.real / turn.imag
