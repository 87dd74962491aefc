"""Named scalar terminals from which the laws are built in UFL, before any mesh exists."""

from typing import Any

import ufl
from ufl.algorithms.analysis import extract_type

from mdfem.formulas.formula import Expr


class Symbol(ufl.Constant):
    """A scalar that the solver later binds to a number, to nodal values or to a DOLFINx function."""

    def __init__(self, name: str) -> None:
        ufl.core.terminal.Terminal.__init__(self)
        self.name = name
        self._count, self._ufl_shape, self._ufl_domain = 0, (), None
        self._repr = f"Symbol({name!r})"  # UFL hashes and orders terminals by this

    def ufl_domains(self) -> tuple[()]:
        return ()

    def evaluate(self, *_: Any, **__: Any) -> float:
        # UFL's own method calls float(), which calls it again: math.exp of a symbol would never return.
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
    return extract_type(ufl.as_ufl(expression), Symbol)
