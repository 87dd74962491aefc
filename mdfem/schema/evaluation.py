"""From a parameter as the user gave it to its value at a site, in UFL and SI."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mdfem.errors import InputError
from mdfem.formulas.formula import Expr, FormulaError, Number, Tree, to_ufl
from mdfem.formulas.symbols import TIME, symbols_in
from mdfem.formulas.units import Dimension
from mdfem.formulas.user_code import called, scalar
from mdfem.formulas.variables import Scope
from mdfem.schema.field import Field
from mdfem.schema.parameters import Parameter
from mdfem.schema.problems import shown
from mdfem.schema.symbols import DataMap, FieldValues, RegionShare, Symbols

type Value = tuple[
    Expr, Dimension | None
]  # the dimension, where the parameter shows it


@dataclass(frozen=True)
class Evaluation:
    """Evaluates parameters at one `Site`, whose variables `scope` names."""

    site: Any
    scope: Scope
    symbols: Symbols

    def of(
        self, parameter: Parameter | float, within: RegionShare | None = None
    ) -> Value:
        """A wrong parameter is noted and counts as 1, so all errors come at once."""
        symbols, key = self.symbols, self.symbols.key(parameter)
        if isinstance(parameter, str | Field):
            kind = "text" if isinstance(parameter, str) else "not a key of the case"
            raise InputError(
                f"{shown(parameter)} is {kind}; "
                "declare its field Annotated[Parameter, Unit(...)]"
            )
        if not isinstance(parameter, Parameter):
            if id(parameter) in symbols.keys and hasattr(parameter, "source"):
                return symbols.number(id(parameter), parameter, key), None
            return parameter, None

        try:
            value, dimension = self._value(parameter, key, within)
        except (FormulaError, InputError) as error:
            symbols.problems[key] = str(error)
            if not callable(parameter.body):
                symbols.problems[key] = f"found {shown(parameter.source)}: {error}"
            return symbols.number("placeholder", 1.0), None
        if not isinstance(parameter.body, Number | Field):  # these check themselves
            symbols.ranges.setdefault(key, (parameter, value))
        return value, dimension

    def _value(
        self, parameter: Parameter, key: str, within: RegionShare | None
    ) -> Value:
        body = parameter.body
        if isinstance(body, Number):
            return self.symbols.number(body, body.value, key), body.dimension
        if isinstance(body, Mapping):
            return self._by_region(parameter, body, key)
        if isinstance(body, Field):
            values = FieldValues(key, parameter, within)
            return self._field(values), body.measure.dimension
        if callable(body):
            value = scalar(called(body, self.site), "the function's result")
            if parameter.unit.varies == "space" and TIME in symbols_in(value):
                raise FormulaError("this parameter cannot vary in time")
            return value, None
        return self._formula(parameter, body, key)

    def _by_region(
        self, parameter: Parameter, table: Mapping[str, Parameter], key: str
    ) -> Value:
        parts, dimensions = {}, set()
        for region, part in table.items():
            share = RegionShare(tuple(table), region, key)
            parts[share], dimension = self.of(part, within=share)
            if dimension in parameter.unit.dimensions:
                dimensions.add(dimension)
        if len(dimensions) > 1:
            raise FormulaError("all regions must use the same kind of unit")
        value = sum(self.symbols.nodal(share) * part for share, part in parts.items())
        return value, next(iter(dimensions), None)

    def _field(self, values: FieldValues) -> Expr:
        # The budget has no entry for a change in the free energy's own parameters.
        # All of them but this one may vary only in space.
        is_energy = ".membrane.elastic_energy" in values.key
        if values.parameter.unit.varies == "space" or is_energy:
            return self.symbols.nodal(values)
        return self.symbols.changing(values)

    def _formula(self, parameter: Parameter, formula: Tree, key: str) -> Value:
        scope = self.scope
        if parameter.data:
            scope = replace(scope, data=parameter.data)
        dimension = parameter.unit.check_formula(formula, scope)

        def variable(name: str) -> Expr:
            if name in scope.variables:
                return scope.variables[name].at(self.site)
            measured = scope.data[name]
            if measured.is_series:
                return self.symbols.time_series(measured.table)
            return self.symbols.nodal(DataMap(measured.table, measured.axis, key))

        def number(part: Number) -> Expr:
            return self.symbols.number(part, part.value, key)

        return to_ufl(formula, variable, number), dimension
