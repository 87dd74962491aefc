"""Whether a starting concentration may be 0 somewhere."""

import math
from collections.abc import Mapping

from mdfem.formulas.formula import Call, Name, Number, Tree
from mdfem.schema.parameters import Parameter


def may_be_zero(given: Parameter | str) -> bool:
    """Of data, a Field or a function nothing is known beforehand, so they may."""
    if isinstance(given, str):  # "equilibrium" follows the value outside
        return False
    if isinstance(given.body, Mapping):
        return any(map(may_be_zero, given.body.values()))
    if isinstance(given.body, Number | Name | Call):
        least, _ = _bounds(given.body)
        return not least > 0
    return True


def _bounds(tree: Tree) -> tuple[float, float]:
    """The least and the largest value that a formula may take."""
    if isinstance(tree, Number):
        return tree.value, tree.value
    if isinstance(tree, Name):
        return -math.inf, math.inf
    parts = [_bounds(argument) for argument in tree.arguments]
    (a, b), (c, d) = parts[0], parts[-1]
    match tree.operation:
        case "+":
            return a + c, b + d
        case "-":
            return a - d, b - c
        case "negate":
            return -b, -a
        case "*":
            return _product(a, b, c, d)
        case "/" if c > 0:
            return _product(a, b, 1 / d, 1 / c)
        case "where":
            return min(parts[1][0], c), max(parts[1][1], d)
        case "min":
            return min(a, c), min(b, d)
        case "max":
            return max(a, c), max(b, d)
        case "exp" | "abs" | "sqrt":
            return 0.0, math.inf
        case "sin" | "cos" | "tanh" | "erf":
            return -1.0, 1.0
        case "<" | "<=" | ">" | ">=" | "not":
            return 0.0, 1.0
    return -math.inf, math.inf


def _product(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    corners = [u * v if u and v else 0.0 for u in (a, b) for v in (c, d)]
    return min(corners), max(corners)
