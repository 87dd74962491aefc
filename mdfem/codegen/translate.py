"""Reads scalar UFL into a graph."""

import math
from collections.abc import Callable
from typing import Any

import ufl
import ufl.classes as kinds
from ufl.algorithms import expand_derivatives

from mdfem.codegen.graph import OPERATIONS, Graph, Scalar
from mdfem.errors import InputError
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol


class Translator:
    """Gives the node of an expression, with each symbol standing for what `bind` says."""

    def __init__(self, graph: Graph, bind: Callable[[Symbol], Scalar]) -> None:
        self._graph, self._bind = graph, bind
        self._done: dict[
            int, tuple[Any, Scalar]
        ] = {}  # the expression is kept so that its id stays its own

    def __call__(self, expression: Expr) -> Scalar:
        root = ufl.as_ufl(expression)
        stack = [root]
        while stack:  # not recursive, since a long sum is a deep tree
            top = stack[-1]
            if id(top) in self._done:
                stack.pop()
            elif missing := [
                part for part in _parts(top) if id(part) not in self._done
            ]:
                stack.extend(missing)
            else:
                self._done[id(top)] = (
                    top,
                    self._node(top, [self._done[id(part)][1] for part in _parts(top)]),
                )
        return self._done[id(root)][1]

    def _node(self, expression: Any, args: list[Scalar]) -> Scalar:
        graph = self._graph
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
                return self._truth(expression, args)
            case kinds.Ln():
                return graph.apply("log", args[0])
            case kinds.Cosh() | kinds.Sinh():
                rising = graph.apply("exp", args[0])
                return 0.5 * (
                    rising
                    + math.copysign(1, isinstance(expression, kinds.Cosh) - 0.5)
                    / rising
                )
            case kinds.MathFunction() if expression._name in OPERATIONS:
                return graph.apply(expression._name, args[0])
        raise InputError(
            f"a law at a point must be scalar UFL of the site's values; found {type(expression).__name__}"
        )

    def _truth(self, condition: Any, args: list[Scalar]) -> Scalar:
        """A condition as 1 or 0."""
        a, b, where = args[0], args[-1], self._graph.where
        return {
            kinds.LT: lambda: where(a, b, 1, 0),
            kinds.GT: lambda: where(b, a, 1, 0),
            kinds.LE: lambda: where(b, a, 0, 1),
            kinds.GE: lambda: where(a, b, 0, 1),
            kinds.EQ: lambda: where(0, abs(a - b), 0, 1),
            kinds.NE: lambda: where(0, abs(a - b), 1, 0),
            kinds.AndCondition: lambda: a * b,
            kinds.OrCondition: lambda: a + b - a * b,
            kinds.NotCondition: lambda: 1 - a,
        }[type(condition)]()


def _parts(expression: Any) -> tuple[Any, ...]:
    if isinstance(expression, kinds.VariableDerivative):
        return ()
    return (
        expression.ufl_operands[:1]
        if isinstance(expression, kinds.Variable)
        else expression.ufl_operands
    )


def _choose(truth: Scalar, if_true: Scalar, otherwise: Scalar) -> Scalar:
    if truth.op == "where" and truth.args[2].equals(1) and truth.args[3].equals(0):
        return truth.graph.where(truth.args[0], truth.args[1], if_true, otherwise)
    return truth.graph.where(0, truth, if_true, otherwise)
