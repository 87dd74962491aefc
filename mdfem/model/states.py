"""Quantities of a user's own, which change at a given rate and are not transported."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

from pydantic import AfterValidator, model_validator

from mdfem.formulas.constants import current_constants
from mdfem.formulas.formula import FormulaError, Number
from mdfem.formulas.parser import Measure, is_reserved, parse_unit
from mdfem.formulas.units import NUMBER, Dimension, dimension_of
from mdfem.formulas.variables import Scope, current_scope
from mdfem.model.names import TissueScope
from mdfem.model.open_unit import OpenUnit, misfit
from mdfem.schema.field import Field
from mdfem.schema.parameters import Parameter
from mdfem.schema.table import CompartmentName, Identifier, Table

MAX_STATES = 32

_INITIAL = OpenUnit("a value in any unit", varies="space")
_RATE = OpenUnit("the unit of initial per time")
_SCALE = OpenUnit("a value in the unit of initial", "positive")
# What follows a number and may be its unit, such as "mol/(m^2 s)".
_UNIT = re.compile(r"(?<![\w.^])[\d.]+(?:[eE][-+]?\d+)?\s*((?:[^-+*,<>]|(?<=\^)-)+)")


def _is_free(name: str) -> str:
    scope = current_scope()
    is_taken = is_reserved(name)
    if isinstance(scope, TissueScope):
        is_taken = is_taken or replace(scope, states={}).knows(name)
    if is_taken:
        raise ValueError(f"formulas already use the name '{name}'; choose another")
    return name


def _is_unit(text: str) -> str:
    parse_unit(text)
    return text


StateName = Annotated[Identifier, AfterValidator(_is_free)]


class State(Table):
    """A quantity at each point that nothing transports: d(state)/dt = rate."""

    initial: Annotated[Any, _INITIAL]
    """Starting value. The field state_NAME is in its unit."""
    rate: Annotated[Any, _RATE]
    """Rate of change: any formula, in the unit of initial per time."""
    unit: Annotated[str, AfterValidator(_is_unit)] | None = None
    """The unit of the field, if it is not to be that of initial."""
    scale: Annotated[Any, _SCALE] | None = None
    """Errors are relative above this size, and absolute below it. By default the size
    of initial, or a tenth of its unit if that is 0 or varies."""
    compartment: CompartmentName | None = None
    """Whose alpha, vm and K_in the rate means; the extracellular space if left out."""
    at_rest: bool = True
    """Whether it changes while rest is sought. Set it to false for a running total."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_unit_of_a_constant(cls, table: Any) -> Any:
        """Later, nothing would tell in what unit that constant was written."""
        if not isinstance(table, Mapping) or table.get("unit") is not None:
            return table
        initial = str(table.get("initial"))
        if behind := current_constants().texts_behind(initial):
            dimension = dimension_as_given(table)
            for text in (initial, *behind):
                for measure in _units_in_text(text):
                    if measure.dimension == dimension:
                        return {**table, "unit": measure.text}
        return table

    @property
    def dimension(self) -> Dimension | None:
        return _dimension(self.initial, self.unit)

    @property
    def measure(self) -> Measure:
        """The unit of its field."""
        return _measure(self.initial, self.unit)

    @property
    def size(self) -> float:
        """`scale`, in SI."""
        if self.scale is not None:
            return float(self.scale.constant)
        return abs(self.initial.constant or 0.1 * self.measure.scale)

    def _problems(self) -> dict[str, str]:
        if self.scale is not None and self.scale.constant is None:
            return {"scale": "it must be one value, the same everywhere and always"}
        dimension = self.dimension
        if dimension is None:
            return {}
        what = f"{dimension}, as the state is"
        found = {
            "initial": misfit(self.initial, dimension, f"{dimension}, as unit says"),
            "rate": misfit(
                self.rate,
                dimension / dimension_of("s"),
                f"the state's unit per time, and the state is {dimension}",
            ),
            "scale": self.scale and misfit(self.scale, dimension, what),
        }
        return {key: problem for key, problem in found.items() if problem}


def dimension_as_given(table: Mapping[str, Any]) -> Dimension | None:
    """That of a state which is not yet checked; None if its keys are wrong."""
    try:
        unit = table.get("unit")
        return _dimension(_INITIAL.read(table.get("initial")), unit and str(unit))
    except ValueError:
        return None


def unit_as_given(table: Mapping[str, Any]) -> str:
    """That of a state's field, from its table in a result's case; "" if unknown."""
    try:
        return table.get("unit") or _measure(_INITIAL.read(table["initial"]), None).text
    except ValueError:
        return ""


def _measure(initial: Parameter, unit: str | None) -> Measure:
    if unit is not None:
        return parse_unit(unit)
    dimension = _dimension(initial, None) or NUMBER
    for measure in _units_in(initial):
        if measure.dimension == dimension:
            return measure
    return Measure(dimension, 1.0, text=dimension.si_unit)


def _dimension(initial: Parameter, unit: str | None) -> Dimension | None:
    if unit is not None:
        return parse_unit(unit).dimension
    body = initial.body
    if isinstance(body, Mapping):  # a part that is 0 may go without its unit
        parts = [part for part in body.values() if part.constant != 0]
        found = [_dimension(part, None) for part in parts or body.values()]
        return next((each for each in found if each != NUMBER), NUMBER)
    if isinstance(body, Number):
        return body.dimension
    if isinstance(body, Field):
        return body.measure.dimension
    if callable(body):
        return NUMBER
    try:
        return _INITIAL.check_formula(body, Scope((), (), (), data=initial.data))
    except FormulaError:  # a table that is built by itself knows no names
        return None


def _units_in(initial: Parameter) -> Iterator[Measure]:
    """Those that are written in it, in order."""
    if isinstance(initial.body, Field):
        yield initial.body.measure
    elif isinstance(initial.body, Mapping):
        for part in initial.body.values():
            yield from _units_in(part)
    elif isinstance(initial.source, str):
        yield from _units_in_text(initial.source)


def _units_in_text(formula: str) -> Iterator[Measure]:
    for text in _UNIT.findall(formula):
        yield from _leading_unit(text)


def _leading_unit(text: str) -> Iterator[Measure]:
    """The longest unit that a text starts with, if any."""
    text = re.split(r"/[\s(]*[\d.]", text)[0]  # a number that divides is no part of it
    for end in range(len(text), 0, -1):
        if text[end : end + 1].isalnum():
            continue
        with suppress(FormulaError):
            measure = parse_unit(text[:end])
            if measure.dimension != NUMBER or text[:end].strip() == "%":
                yield measure
            return
