"""Named scalars from which the laws are built in UFL, before any mesh exists."""

from typing import Any

import ufl
from ufl.algorithms.analysis import extract_type

from mdfem.formulas.formula import Expr


class Symbol(ufl.Constant):
    """A scalar that is later bound to a number, to nodal values or to a function.

    One that `follows_time` stands for a time series.
    """

    def __init__(self, name: str, follows_time: bool = False) -> None:
        ufl.core.terminal.Terminal.__init__(self)
        self.name = name
        self.follows_time = follows_time
        self._count, self._ufl_shape, self._ufl_domain = 0, (), None
        self._repr = f"Symbol({name!r})"  # UFL hashes and orders terminals by this

    def ufl_domains(self) -> tuple[()]:
        return ()

    def evaluate(self, *_: Any, **__: Any) -> float:
        # UFL's own method calls float(), which calls it again, so math.exp of a
        # symbol would never return.
        raise TypeError(f"the symbol {self.name} has no value yet")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Symbol) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return self.name


TIME = Symbol("t")
POSITION = (Symbol("x"), Symbol("y"), Symbol("z"))


def symbols_in(expression: Expr) -> set[Symbol]:
    """The symbols that an expression depends on. A time series brings in `TIME`."""
    found: set[Symbol] = set(extract_type(ufl.as_ufl(expression), Symbol))
    if any(symbol.follows_time for symbol in found):
        found.add(TIME)
    return found
