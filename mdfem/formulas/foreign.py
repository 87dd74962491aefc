"""Recognises what belongs to a mesh of the user's, and so is no part of a law.

DOLFINx may not be imported here, so its objects are told by their module, or by their
base class in UFL.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from mdfem.errors import InputError

ONLY_THE_SITE = (
    "a law may hold only numbers and the site's values, such as site.x[0] and "
    "site.time; for a DOLFINx Function or Constant, give a parameter the value "
    "mdfem.Field(function, unit)"
)


def kinds_in_dolfinx(value: Any) -> list[str]:
    """The names of the classes of DOLFINx that a value is of, the nearest first."""
    bases = type(value).__mro__
    return [base.__name__ for base in bases if base.__module__.startswith("dolfinx.")]


def foreign_kind(value: Any) -> str | None:
    """What to call an array, or an object of DOLFINx or UFL. None for anything else."""
    if kinds := kinds_in_dolfinx(value):
        return f"a DOLFINx {kinds[0]}"
    if isinstance(value, np.ndarray):
        return "a NumPy array"
    if isinstance(value, ufl.classes.Expr | ufl.classes.BaseForm):
        return "a UFL expression"
    return None


def part_on_a_mesh(expression: ufl.classes.Expr) -> str | None:
    """What to call the first Function, Constant or piece of geometry within it."""
    for terminal in traverse_unique_terminals(expression):
        if terminal.ufl_domains():  # a site's symbols have none
            if type(terminal).__module__.startswith("ufl."):
                return f"a UFL {type(terminal).__name__}"
            return foreign_kind(terminal)
    return None


@contextmanager
def functions_not_evaluated() -> Iterator[None]:
    """Makes `f(site.x)` and `math.exp(f)` fail for a DOLFINx Function f.

    UFL's own `evaluate` calls `float`, which calls it again, twice at each level, and
    so never returns.
    """
    evaluate = ufl.Coefficient.evaluate

    def refuse(
        function: Any, point: Any, mapping: Any, *more: Any, **options: Any
    ) -> Any:
        if function not in mapping:
            raise InputError(f"it evaluates {foreign_kind(function)}; {ONLY_THE_SITE}")
        return evaluate(function, point, mapping, *more, **options)

    ufl.Coefficient.evaluate = refuse  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        ufl.Coefficient.evaluate = evaluate  # type: ignore[method-assign]
