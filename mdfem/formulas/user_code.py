"""Turns a mistake in a user's code into a message that names the line and the cure."""

import sysconfig
import traceback
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.classes import Condition

from mdfem.errors import InputError
from mdfem.formulas.foreign import (
    ONLY_THE_SITE,
    foreign_kind,
    functions_not_evaluated,
    part_on_a_mesh,
)
from mdfem.formulas.formula import Expr, indicator

_LIBRARIES = (
    str(Path(__file__).parents[1]) + "/",
    sysconfig.get_path("stdlib"),
    str(Path(ufl.__file__).parent),
)
_SYMBOLIC = (
    "a site's values are symbols: use ufl.exp, ufl.ln and ufl.max_value, "
    "not those of math or NumPy"
)
_HINTS = {
    "'Parameter'": "read a parameter with site(...), as in site(self.conductance)",
    "cannot be evaluated as bool": (
        "use ufl.conditional(a < b, then, otherwise) for if, min and max"
    ),
    "__float__": _SYMBOLIC,
    "ufunc": _SYMBOLIC,
    "positional argument": "it is called with one argument, the site",
}


def called(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of the user's function. Whatever it raises becomes an `InputError`."""
    try:
        with functions_not_evaluated():
            return function(*arguments)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
        if isinstance(error, InputError) and not own:
            raise
        message = str(error)
        if not isinstance(error, InputError):
            message = f"{type(error).__name__}: {error}"
        if hints := [hint for sign, hint in _HINTS.items() if sign in message]:
            message += f"; {hints[0]}"
        if own:
            line = own[-1]
            message += f" ({line.name}, line {line.lineno} of {line.filename})"
        raise InputError(message) from error


def scalar(value: Any, what: str) -> Expr:
    """A value from the user's code as scalar UFL. A condition counts as 1 or 0."""
    if isinstance(value, ufl.core.expr.Expr):
        if part := part_on_a_mesh(value):
            raise InputError(f"{what} holds {part}; {ONLY_THE_SITE}")
    elif kind := foreign_kind(value):
        raise InputError(f"{what} is {kind}; {ONLY_THE_SITE}")
    if isinstance(value, Condition):
        return indicator(expand_derivatives(value))
    if isinstance(value, Real) and abs(float(value)) < float("inf"):
        return ufl.as_ufl(float(value))
    if isinstance(value, ufl.core.expr.Expr) and value.ufl_shape == ():
        return expand_derivatives(value)
    message = (
        f"{what} is {value!r:.60}; "
        "expected a finite number in SI or a scalar UFL expression"
    )
    if hint := _HINTS.get(repr(type(value).__name__)):
        message += f"; {hint}"
    raise InputError(message)
