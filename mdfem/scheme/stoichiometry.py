"""Exact linear algebra on what reactions make: their cycles, and what they conserve."""

from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from math import gcd, lcm

MOST_CANDIDATES = 500  # bounds the search for sums whose weights are all positive

type Vector[T] = dict[T, Fraction]  # the entries that are not 0


def combined[T](
    a: Mapping[T, Fraction], factor: Fraction, b: Mapping[T, Fraction]
) -> Vector[T]:
    """a + factor b."""
    total = {key: a.get(key, 0) + factor * b.get(key, 0) for key in {**a, **b}}
    return {key: value for key, value in total.items() if value}


class Span[Key: Hashable, Label: Hashable]:
    """Takes labelled vectors one by one, and tells which depend on those before.

    Each of its `rows` is a vector with a 1 at its pivot, where all other rows have 0,
    and the sum of the labelled vectors that it is.
    """

    def __init__(self) -> None:
        self.rows: dict[Key, tuple[Vector[Key], Vector[Label]]] = {}

    def add(self, label: Label, given: Mapping[Key, Fraction]) -> Vector[Label] | None:
        """The weights of a sum of vectors that is 0, if this one completes one."""
        vector, weights = combined(given, Fraction(), {}), {label: Fraction(1)}
        for pivot, (row, its_weights) in self.rows.items():
            if factor := vector.get(pivot):
                vector = combined(vector, -factor, row)
                weights = combined(weights, -factor, its_weights)
        if not vector:
            return weights

        pivot = list(vector)[-1]
        scale = 1 / vector[pivot]
        vector, weights = combined({}, scale, vector), combined({}, scale, weights)
        for other, (row, its_weights) in self.rows.items():
            if factor := row.get(pivot):
                self.rows[other] = (
                    combined(row, -factor, vector),
                    combined(its_weights, -factor, weights),
                )
        self.rows[pivot] = vector, weights
        return None


def conserved_sums(
    ions: Sequence[str], changes: Sequence[Mapping[str, Fraction]]
) -> dict[str, dict[str, float]]:
    """Independent sums of ions that none of the `changes` alters, by name.

    Sums such as Ca+CaB come first. A difference is used only where they leave a gap.
    """
    by_ion: Span[int, str] = Span()
    any_sign = []
    for ion in ions:
        column = {r: made[ion] for r, made in enumerate(changes) if ion in made}
        if weights := by_ion.add(ion, column):
            any_sign.append(weights)

    chosen: Span[str, int] = Span()
    found = {}
    for index, weights in enumerate([*_positive_sums(ions, changes), *any_sign]):
        if chosen.add(index, weights) is None:
            whole = _in_whole_numbers({i: weights[i] for i in ions if i in weights})
            found[_name(whole)] = {ion: float(w) for ion, w in whole.items()}
    return found


def _positive_sums(
    ions: Sequence[str], changes: Sequence[Mapping[str, Fraction]]
) -> list[Vector[str]]:
    """Farkas's method: for each change, pair every sum that gains with one that
    loses."""
    sums = [{ion: Fraction(1)} for ion in ions]
    for made in changes:
        gains = [sum(w * made.get(ion, 0) for ion, w in s.items()) for s in sums]
        with_gains = list(zip(sums, gains, strict=True))
        candidates = [each for each, gain in with_gains if gain == 0]
        for gaining, gain in with_gains:
            for losing, loss in with_gains:
                if loss < 0 < gain:
                    candidates.append(combined(gaining, -Fraction(gain, loss), losing))
        sums = []
        for candidate in sorted(candidates, key=len)[:MOST_CANDIDATES]:
            if not any(smaller.keys() <= candidate.keys() for smaller in sums):
                sums.append(candidate)
    return sums


def _in_whole_numbers(weights: Vector[str]) -> dict[str, int]:
    """The same ratios, with the first weight positive."""
    common = lcm(*(weight.denominator for weight in weights.values()))
    whole = {ion: int(weight * common) for ion, weight in weights.items()}
    divisor = gcd(*whole.values())
    if next(iter(whole.values())) < 0:
        divisor = -divisor
    return {ion: weight // divisor for ion, weight in whole.items()}


def _name(weights: Mapping[str, int]) -> str:
    """Such as Ca+CaB+2Ca2B."""
    name = ""
    for ion, weight in weights.items():
        name += {1: "+", -1: "-"}.get(weight, f"{weight:+d}") + ion
    return name.removeprefix("+")
