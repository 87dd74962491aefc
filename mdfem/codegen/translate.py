"""Reads scalar UFL into a graph."""

from collections.abc import Callable, Mapping
from typing import Any

import ufl
import ufl.classes as kinds
from ufl.algorithms import expand_derivatives

from mdfem.codegen.graph import OPERATIONS, Graph, Scalar
from mdfem.errors import InputError
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol


class Translator:
    """Gives an expression's scalar, with each symbol replaced by what `bind` says."""

    def __init__(self, graph: Graph, bind: Callable[[Symbol], Scalar]) -> None:
        self.graph = graph
        self._bind = bind
        self._done: dict[int, Scalar] = {}  # by the expression's id
        self._alive: list[Any] = []  # so that no other expression gets such an id

    def __call__(self, expression: Expr) -> Scalar:
        root = ufl.as_ufl(expression)
        done = self._done
        stack = [root]
        while stack:  # not recursive, since a long sum is a deep tree
            top = stack[-1]
            if id(top) in done:
                stack.pop()
                continue
            parts = _parts(top)
            missing = [part for part in parts if id(part) not in done]
            if missing:
                stack += missing
            else:
                done[id(top)] = self._scalar(top, [done[id(part)] for part in parts])
                self._alive.append(top)
        return done[id(root)]

    def knowing(self, meanings: Mapping[Symbol, Scalar]) -> "Translator":
        """Another translator, for which some symbols have other meanings."""
        known = dict(meanings)
        return Translator(self.graph, lambda s: known.get(s) or self._bind(s))

    def _scalar(self, expression: Any, args: list[Scalar]) -> Scalar:
        graph = self.graph
        match expression:
            case Symbol():
                return self._bind(expression)
            case kinds.Zero() | kinds.RealValue() if expression.ufl_shape == ():
                return graph.number(float(expression))
            case kinds.Variable():
                return args[0]
            case kinds.VariableDerivative():
                return self(expand_derivatives(expression))
            case kinds.Sum():
                return args[0] + args[1]
            case kinds.Product():
                return args[0] * args[1]
            case kinds.Division():
                return args[0] / args[1]
            case kinds.Power():
                return graph.power(*args)
            case kinds.Abs():
                return abs(args[0])
            case kinds.MinValue():
                return graph.where(args[0], args[1], args[0], args[1])
            case kinds.MaxValue():
                return graph.where(args[0], args[1], args[1], args[0])
            case kinds.Conditional():
                return _choose(*args)
            case kinds.Condition():
                return _truth(expression, args)
            case kinds.Ln():
                return graph.apply("log", args[0])
            case kinds.Cosh():
                rising = graph.apply("exp", args[0])
                return 0.5 * (rising + 1 / rising)
            case kinds.Sinh():
                rising = graph.apply("exp", args[0])
                return 0.5 * (rising - 1 / rising)
            case kinds.MathFunction() if expression._name in OPERATIONS:
                return graph.apply(expression._name, args[0])
        raise InputError(
            "a law at a point must be scalar UFL of the site's values; "
            f"found {type(expression).__name__}"
        )


def _truth(condition: Any, args: list[Scalar]) -> Scalar:
    """A condition as 1 or 0."""
    a, b = args[0], args[-1]
    where = a.graph.where
    match condition:
        case kinds.LT():
            return where(a, b, 1, 0)
        case kinds.GT():
            return where(b, a, 1, 0)
        case kinds.LE():
            return where(b, a, 0, 1)
        case kinds.GE():
            return where(a, b, 0, 1)
        case kinds.EQ():
            return where(0, abs(a - b), 0, 1)
        case kinds.NE():
            return where(0, abs(a - b), 1, 0)
        case kinds.AndCondition():
            return a * b
        case kinds.OrCondition():
            return a + b - a * b
    assert isinstance(condition, kinds.NotCondition)
    return 1 - a


def _parts(expression: Any) -> tuple[Any, ...]:
    if isinstance(expression, kinds.VariableDerivative):
        return ()
    if isinstance(expression, kinds.Variable):
        return expression.ufl_operands[:1]  # without its label
    return expression.ufl_operands


def _choose(truth: Scalar, if_true: Scalar, otherwise: Scalar) -> Scalar:
    if truth.op == "where" and truth.args[2].equals(1) and truth.args[3].equals(0):
        return truth.graph.where(truth.args[0], truth.args[1], if_true, otherwise)
    return truth.graph.where(0, truth, if_true, otherwise)
