"""Rewrites laws whose exponentials leave the range of floating point, such as the rates
of a very steep gate.

The parts at risk are carried as mantissa * exp(exponent), so that a quotient of two
huge values is right, and so are its derivatives. A law that is not at risk stays as it
is, and costs no more.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
import ufl.classes as kinds
from ufl.corealg.traversal import unique_post_traversal

from mdfem.formulas.formula import Expr
from mdfem.model.site import REFERENCE_CONCENTRATION, Site

LIMIT = (
    200.0  # of an exponent. The square of exp(LIMIT), times a step, is still a float.
)
# a rate above exp(INSTANT) / s is over at once, and exp(-INSTANT) is below round-off
INSTANT = 40.0
FROZEN = -60.0  # a rate below exp(FROZEN) / s moves nothing
FASTEST_GATE = 1e9  # 1/s
TOO_FAST = 1e12  # 1/s, from where on a gate's rate drowns the others in a matrix

# The states at which a law is tried. Floats reach to exp(709), so it is safe well
# beyond them.
SAMPLES = 256
VOLTAGE = 0.2  # V, of either sign
CONCENTRATIONS = (1e-6, 200.0)  # mM
PRESSURE = 1e6  # Pa, of either sign
STATES = 20.0  # times the size of a state, of either sign

_NOTHING = -1e30  # the exponent of 0

_ON_SAMPLES: dict[type, Callable[..., Any]] = {
    kinds.Sum: np.add,
    kinds.Product: np.multiply,
    kinds.Division: np.divide,
    kinds.Power: np.power,
    kinds.Abs: np.abs,
    kinds.MinValue: np.minimum,
    kinds.MaxValue: np.maximum,
    kinds.Conditional: np.where,
    kinds.LT: np.less,
    kinds.LE: np.less_equal,
    kinds.GT: np.greater,
    kinds.GE: np.greater_equal,
    kinds.EQ: np.equal,
    kinds.NE: np.not_equal,
    kinds.AndCondition: np.logical_and,
    kinds.OrCondition: np.logical_or,
    kinds.NotCondition: np.logical_not,
    kinds.Exp: np.exp,
    kinds.Ln: np.log,
    kinds.Sqrt: np.sqrt,
    kinds.Sin: np.sin,
    kinds.Cos: np.cos,
    kinds.Tan: np.tan,
    kinds.Atan: np.arctan,
    kinds.Sinh: np.sinh,
    kinds.Cosh: np.cosh,
    kinds.Tanh: np.tanh,
    kinds.Erf: np.vectorize(math.erf),
    kinds.Variable: lambda value, _: value,
}


@dataclass(frozen=True)
class Scaled:
    """mantissa * exp(exponent)."""

    mantissa: Expr
    exponent: Expr = 0.0

    @property
    def level(self) -> Expr:
        """The exponent, but below all others for 0."""
        if isinstance(self.mantissa, float):
            return self.exponent if self.mantissa else _NOTHING
        return ufl.conditional(ufl.eq(self.mantissa, 0), _NOTHING, self.exponent)

    def value(self, over: Expr = 0.0) -> Expr:
        """The value divided by exp(over).

        It stops changing beyond the limits of an exponent.
        """
        exponent = ufl.min_value(ufl.max_value(self.exponent - over, -LIMIT), LIMIT)
        return self.mantissa * ufl.exp(exponent)

    def __add__(self, other: "Scaled") -> "Scaled":
        top = ufl.max_value(self.level, other.level)
        return Scaled(self.value(top) + other.value(top), top)

    def __sub__(self, other: "Scaled") -> "Scaled":
        return self + Scaled(-other.mantissa, other.exponent)

    def __mul__(self, other: "Scaled") -> "Scaled":
        return Scaled(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: "Scaled") -> "Scaled":
        return Scaled(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __pow__(self, power: Expr) -> "Scaled":
        sign = ufl.conditional(ufl.lt(self.mantissa, 0), -1.0, 1.0)
        logarithm = self.exponent + ufl.ln(ufl.max_value(sign * self.mantissa, 1e-300))
        return Scaled(sign**power, power * logarithm)


class Tamer:
    """Makes the laws of one mechanism safe at one site."""

    def __init__(self, site: Site) -> None:
        self._symbols = site._symbols
        self._random = np.random.default_rng(0)
        self._samples: dict[Expr, Any] = {}
        self._of_state: set[Expr] = set()
        self._of_place: set[Expr] = set()  # or of time
        self._scaled: dict[Expr, Scaled] = {}
        logarithms = np.log(np.divide(CONCENTRATIONS, REFERENCE_CONCENTRATION))
        self._ranges = {
            ufl.as_ufl(value): limits
            for values, limits in (
                (site._potentials, (-VOLTAGE, VOLTAGE)),
                (site._voltages, (-VOLTAGE, VOLTAGE)),
                (site._log_concentrations, tuple(logarithms)),
                (site._water_drives, (-PRESSURE, PRESSURE)),
                (site._fractions, (0.01, 1.0)),
                (site._gates, (0.01, 1.0)),
            )
            for value in values.values()
        }
        for name, value in site._states.items():
            reach = STATES * site._declared[name].size
            self._ranges[ufl.as_ufl(value)] = (-reach, reach)

    def flux(self, law: Expr) -> Expr:
        self._read(law, is_rate=False)
        return self._plain(law)

    def gate_rates(self, opening: Expr, closing: Expr) -> list[Expr]:
        """Both rates, slowed alike where the gate is faster than anything that could
        follow it."""
        given = [ufl.as_ufl(opening), ufl.as_ufl(closing)]
        opening, closing = self.rates(given)
        if not any(
            rate in self._scaled or np.any(self._samples[rate] > TOO_FAST)
            for rate in given
        ):
            return [opening, closing]
        slowed = FASTEST_GATE / ufl.max_value(opening + closing, FASTEST_GATE)
        return [slowed * opening, slowed * closing]

    def rates(self, laws: Sequence[Expr]) -> list[Expr]:
        """The rates of one scheme, within range.

        Slow ones stay, and the fastest keep their ratios.
        """
        laws = [ufl.as_ufl(law) for law in laws]
        for law in laws:
            self._read(law, is_rate=True)
        if not any(law in self._scaled for law in laws):
            return laws
        rates = list(map(self._as_scaled, laws))
        top = _largest([rate.level for rate in rates])
        lift = ufl.max_value(
            FROZEN - top, 0.0
        )  # so that a frozen scheme still has its steady state
        return [
            Scaled(rate.mantissa, _squeezed(rate.exponent + lift, top)).value()
            for rate in rates
        ]

    @np.errstate(all="ignore")
    def _read(self, law: Expr, is_rate: bool) -> None:
        """Try each part of a law, and scale it if it is steep or has a steep part."""
        for part in unique_post_traversal(ufl.as_ufl(law)):
            if part in self._samples:
                continue
            self._samples[part] = self._sampled(part)
            operands = part.ufl_operands
            divides_by_zero = (
                is_rate
                and isinstance(part, kinds.Division)
                and self._vanishes(operands[1])
            )
            if divides_by_zero:
                self._scaled[part] = self._as_scaled(operands[0]) / _nonzero(
                    self._as_scaled(operands[1])
                )
            elif self._is_steep(part) or any(
                operand in self._scaled for operand in operands
            ):
                self._scaled[part] = self._rewritten(part)
        if self._scaled:  # what is checked at the start has to be what is solved
            for key, (parameter, value) in self._symbols.ranges.items():
                self._symbols.ranges[key] = parameter, self._plain(value)

    def _sampled(self, part: Expr) -> Any:
        if isinstance(part, kinds.RealValue | kinds.Zero):
            return float(part)
        if part in self._ranges:
            self._of_state.add(part)
            least, most = self._ranges[part]
            return self._random.uniform(least, most, SAMPLES)
        if part in self._symbols.numbers:
            return self._symbols.numbers[part]
        if not part.ufl_operands:
            self._of_place.add(part)
            return self._random.uniform(0.0, 1.0, SAMPLES)
        for dependent in (self._of_state, self._of_place):
            if not dependent.isdisjoint(part.ufl_operands):
                dependent.add(part)
        if type(part) not in _ON_SAMPLES:
            return np.nan  # the solver refuses it
        return _ON_SAMPLES[type(part)](
            *(self._samples[operand] for operand in part.ufl_operands)
        )

    def _is_steep(self, part: Expr) -> bool:
        """A function of time and place alone has no derivative to spoil, and is left
        for them to read."""
        if part in self._of_place and part not in self._of_state:
            return False
        samples = [self._samples[operand] for operand in part.ufl_operands]
        if isinstance(part, kinds.Exp | kinds.Cosh | kinds.Sinh):
            return bool(np.any(np.abs(samples[0]) > LIMIT))
        if isinstance(part, kinds.Power):
            exponents = np.abs(samples[1] * np.log(np.abs(samples[0])))
            return bool(np.any(np.isfinite(exponents) & (exponents > LIMIT)))
        return False

    def _vanishes(self, part: Expr) -> bool:
        """Whether it is exactly 0 in a whole range of states, like a time constant with
        1 - tanh(u)."""
        is_zero = np.equal(self._samples[part], 0)
        return part in self._of_state and bool(is_zero.any() and not is_zero.all())

    def _rewritten(self, part: Expr) -> Scaled:
        operands = part.ufl_operands
        a, b = self._as_scaled(operands[0]), self._as_scaled(operands[-1])
        match part:
            case kinds.Sum():
                return a + b
            case kinds.Product():
                return a * b
            case kinds.Division():
                return a / b
            case kinds.Power():
                return a ** self._plain(operands[1])
            case kinds.Sqrt():
                return Scaled(ufl.sqrt(a.mantissa), a.exponent / 2)
            case kinds.Ln():
                return Scaled(ufl.ln(a.mantissa) + a.exponent)
            case kinds.Exp():
                return Scaled(1.0, self._plain(operands[0]))
            case kinds.Cosh():
                return Scaled(0.5, self._plain(operands[0])) + Scaled(
                    0.5, -self._plain(operands[0])
                )
            case kinds.Sinh():
                return Scaled(0.5, self._plain(operands[0])) - Scaled(
                    0.5, -self._plain(operands[0])
                )
            case kinds.MinValue():
                return _either(ufl.lt((a - b).mantissa, 0), a, b)
            case kinds.MaxValue():
                return _either(ufl.lt((a - b).mantissa, 0), b, a)
            case kinds.Abs():
                return _either(
                    ufl.lt(a.mantissa, 0), Scaled(-a.mantissa, a.exponent), a
                )
            case kinds.Conditional():
                return _either(
                    self._plain(operands[0]), self._as_scaled(operands[1]), b
                )
            case kinds.Variable():
                return a
        return Scaled(part._ufl_expr_reconstruct_(*map(self._plain, operands)))

    def _as_scaled(self, part: Expr) -> Scaled:
        return self._scaled.get(part) or Scaled(part)

    def _plain(self, part: Expr) -> Expr:
        scaled = self._scaled.get(part)
        if scaled is None:
            return part
        return scaled.mantissa if isinstance(scaled.exponent, float) else scaled.value()


def _either(condition: Expr, a: Scaled, b: Scaled) -> Scaled:
    return Scaled(
        ufl.conditional(condition, a.mantissa, b.mantissa),
        ufl.conditional(condition, a.exponent, b.exponent),
    )


def _nonzero(a: Scaled) -> Scaled:
    return _either(ufl.eq(a.mantissa, 0), Scaled(1.0, -LIMIT), a)


def _largest(values: Sequence[Expr]) -> Expr:
    if len(values) == 1:
        return ufl.as_ufl(values[0])
    half = len(values) // 2
    return ufl.max_value(_largest(values[:half]), _largest(values[half:]))


def _squeezed(exponent: Expr, top: Expr) -> Expr:
    """A rate's exponent, once the largest, `top`, is brought down to the limit.

    Only those are squeezed together that are both instant and as nothing beside the
    fastest.
    """
    top = ufl.max_value(top, LIMIT)
    between = INSTANT + (exponent - INSTANT) * (LIMIT - 2 * INSTANT) / (
        top - 2 * INSTANT
    )
    fast = ufl.conditional(
        ufl.gt(exponent, top - INSTANT), LIMIT - (top - exponent), between
    )
    return ufl.conditional(ufl.lt(exponent, INSTANT), exponent, fast)
