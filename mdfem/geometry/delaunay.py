"""Intrinsic Delaunay flips: other triangles on the same nodes and the same surface, without negative weights.

A triangle is known by its stiffness alone. Each side has the weight scale * cot(opposite angle) / 2, with the
angles as a tensor distorts them, so that flat and curved surfaces and any tensor are treated alike.

The flips act on both faces of the surface, which are joined along its closed rim. That gives every triangle
an orientation, and lets a side on the rim flip into its mirror image, as a face that nothing crosses allows.
"""

import numpy as np

from mdfem.geometry.nodes import Array

FIXED = -1  # the twin of a side that may not flip
FLAT = (
    1e-9  # a sum of cotangents within this of 0 is a tie, which either diagonal serves
)
MOST_ROUNDS = 1000  # slivers of 179.9 degrees take a few hundred


def neighbours(corners: Array) -> Array:
    """For side k of each triangle, from corner k to the next: the other triangle's side, as 3 triangle + k.

    A side on the rim has itself, and one where the surface branches has `FIXED`.
    """
    start, end = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
    keys = np.minimum(start, end) * (corners.max() + 1) + np.maximum(start, end)
    order = np.argsort(keys, kind="stable")
    _, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
    other = np.full(corners.size, FIXED)
    rim = order[first[counts == 1]]
    one, two = order[first[counts == 2]], order[first[counts == 2] + 1]
    other[rim], other[one], other[two] = rim, two, one
    return other


def flipped(corners: Array, weights: Array, other: Array) -> tuple[Array, Array]:
    """The corners and the sides' weights of twice as many triangles, each with half of its weights.

    `other` is as `neighbours` gives it, with `FIXED` for every side that has to stay. Triangles n and
    n + len(corners) lie near the old triangle n. A triangle may have one node at two of its corners.
    """
    surface = _Surface(corners, weights, other)
    for _ in range(MOST_ROUNDS):
        sides = surface.sides_to_flip()
        if len(sides) == 0:
            break
        surface.flip(sides)
    return surface.corners.reshape(-1, 3), surface.cotangents.reshape(
        -1, 3
    ) * surface.scales[:, None] / 4


class _Surface:
    """Side h starts at the node `corners[h]`, and `twins[h]` runs the other way in the next triangle."""

    def __init__(self, corners: Array, weights: Array, other: Array) -> None:
        scales = 2 * np.sqrt(np.sum(weights * np.roll(weights, 1, axis=1), axis=1))
        cotangents = 2 * weights / scales[:, None]
        self.scales = np.tile(scales, 2)
        self.corners = np.concatenate([corners, corners[:, [0, 2, 1]]]).ravel()
        self.cotangents = np.concatenate([cotangents, cotangents[:, ::-1]]).ravel()

        free = np.flatnonzero(other != FIXED)
        behind = corners.size + np.arange(corners.size).reshape(-1, 3)[:, ::-1].ravel()
        across = other[free]
        opposed = self.corners[free] != self.corners[across]
        self.twins = np.full(2 * corners.size, FIXED)
        self.twins[free] = np.where(opposed, across, behind[across])
        self.twins[behind[free]] = np.where(opposed, behind[across], across)
        # In a regular mesh, priorities in order would let only one side of a row flip in each round.
        self._priorities = np.random.default_rng(0).permutation(len(self.twins))

    def sides_to_flip(self) -> Array:
        """Sides whose opposite angles sum to more than 180 degrees, no two of them in one triangle."""
        sides = np.flatnonzero(self.cotangents < -FLAT / 2)
        twins = self.twins[sides]
        is_bad = (twins != FIXED) & (
            self.cotangents[sides] + self.cotangents[twins] < -FLAT
        )
        sides = np.unique(np.minimum(sides, twins)[is_bad & (sides // 3 != twins // 3)])
        left, right, priorities = (
            sides // 3,
            self.twins[sides] // 3,
            self._priorities[sides],
        )
        best = np.full(len(self.scales), -1)
        np.maximum.at(best, left, priorities)
        np.maximum.at(best, right, priorities)
        return sides[(best[left] == priorities) & (best[right] == priorities)]

    def flip(self, ab: Array) -> None:
        """Replace the triangles (a, b, c) and (b, a, d) by (d, c, a) and (c, d, b)."""
        ba, cot = self.twins[ab], self.cotangents
        bc, ca, ad, db = _next(ab), _next(_next(ab)), _next(ba), _next(_next(ba))
        # Laid flat in the complex plane, with a at 0 and b at 1.
        c = (cot[bc] + 1j) / (cot[bc] + cot[ca])
        d = (cot[db] - 1j) / (cot[db] + cot[ad])
        scale = (self.scales[ab // 3] * c.imag - self.scales[ba // 3] * d.imag) / (
            c.imag - d.imag
        )
        self.scales[ab // 3] = self.scales[ba // 3] = scale

        old, new = np.concatenate([ca, ad, db, bc]), np.concatenate([bc, ca, ad, db])
        self.corners[ab], self.corners[ba] = self.corners[db], self.corners[ca]
        self.corners[new] = self.corners[old]
        moved = np.append(
            np.arange(len(self.twins)), FIXED
        )  # the last entry keeps FIXED as it is
        moved[old] = new
        twins = moved[self.twins[old]]
        self.twins[new] = twins
        self.twins[twins[twins != FIXED]] = new[twins != FIXED]

        cot[ab], cot[bc], cot[ca] = (
            _cotangent(0, d, c),
            _cotangent(d, c, 0),
            _cotangent(c, 0, d),
        )
        cot[ba], cot[ad], cot[db] = (
            _cotangent(1, c, d),
            _cotangent(c, d, 1),
            _cotangent(d, 1, c),
        )


def _next(sides: Array) -> Array:
    return sides - sides % 3 + (sides + 1) % 3


def _cotangent(apex: Array | int, first: Array | int, second: Array | int) -> Array:
    """Of the angle at the first of three complex points, which run anticlockwise."""
    turn = np.conj(first - apex) * (second - apex)
    return turn.real / turn.imag
