"""The table `constants` of a case: values and formulas under names of one's own."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import AfterValidator

from mdfem.formulas.constants import Constants, current_constants, resolved
from mdfem.formulas.formula import FormulaError, Number, Tree, dimension_in, names
from mdfem.formulas.parser import is_reserved, parse
from mdfem.formulas.units import YIELD_TO_GATES, find_unit, stem_of
from mdfem.formulas.variables import Scope, current_scope
from mdfem.schema.layers import is_unset
from mdfem.schema.parameters import Parameter, Quantity, as_written, check_magnitude
from mdfem.schema.problems import failure, shown
from mdfem.schema.table import Identifier, Table, at_most, to_tree, walk

MAX_CONSTANTS = 300


def constants_of(table: Any) -> Constants:
    """What the key `constants` brings into formulas, before the case is checked."""
    if not isinstance(table, Mapping) or len(table) > MAX_CONSTANTS:
        return Constants()
    given = {str(k): v for k, v in to_tree(table).items() if not is_unset(v)}
    trees, unreadable = {}, {}
    for name, value in given.items():
        try:
            trees[name] = parse(str(_written(value)), gates=given)
        except FormulaError as error:
            unreadable[name] = str(error)
    texts = {name: str(given[name]) for name in trees}
    return replace(resolved(trees, unreadable), texts=texts)


def unused_constants(case: Table) -> set[str]:
    """The constants that no value of the case names."""
    words: set[str] = set()
    for key, value in walk(case):
        is_value = isinstance(value, Parameter | Quantity) or key.startswith(
            "constants."
        )
        if is_value and isinstance(text := to_tree(value), str):
            words.update(re.findall(r"[A-Za-z_]\w*", text))
    return set(dict(case)["constants"]) - words


def _written(value: Any) -> str | float:
    if (written := as_written(value)) is None:
        raise FormulaError(
            "expected a number, text with its unit, or a formula. A table by region, "
            "a function or a Field goes in the key that would use the constant"
        )
    return written


def _is_free(name: str) -> str:
    scope, tree = current_scope(), current_constants().trees.get(name)
    if is_reserved(name):
        raise ValueError(
            f"choose another name: in formulas '{name}' is a unit, a function, "
            "or one of pi, F and R"
        )
    if scope and scope.knows(name):
        raise ValueError(
            f"choose another name: '{name}' is a variable of formulas already"
        )
    # Where the dimensions differ, a formula that takes one for the other is refused.
    unit = None if stem_of(name) in YIELD_TO_GATES else find_unit(name)
    if unit and isinstance(tree, Number) and tree.dimension == unit[1]:
        raise ValueError(
            f"choose another name: '{name}' is also a unit of the same dimension, "
            f"and 1/{name} could mean either"
        )
    return name


def _values(table: dict[str, Any]) -> dict[str, Any]:
    """A value as a `Quantity` in SI. A formula that varies stays text."""
    constants, scope = current_constants(), current_scope()
    values: dict[str, Any] = {}
    problems = []
    for name, given in to_tree(table).items():
        try:
            if name in constants.problems:
                raise FormulaError(constants.problems[name])
            if name not in constants:
                raise FormulaError("there is nothing to unset")
            values[name] = _value(constants.trees[name], _written(given), scope)
        except FormulaError as error:
            problems.append(((name,), f"found {shown(given)}: {error}"))
    if problems:
        raise failure(problems)
    return values


def _value(tree: Tree, written: str | float, scope: Scope | None) -> Any:
    if isinstance(tree, Number):
        check_magnitude(tree.value)
        return Quantity.of(tree.value, written)
    if scope is not None:
        known = {name: scope.variable(name, "state").dimension for name in names(tree)}
        dimensions = {name: d for name, d in known.items() if d is not None}
        if len(dimensions) == len(known):  # a wrong unit is reported under its own key
            dimension_in(tree, dimensions.__getitem__)
    return written


ConstantsByName = Annotated[
    dict[Annotated[Identifier, AfterValidator(_is_free)], Any],
    AfterValidator(_values),
    at_most(MAX_CONSTANTS),
]
