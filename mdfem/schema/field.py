"""A parameter whose values a script keeps in DOLFINx."""

from typing import Any, NoReturn, Self

from mdfem.errors import InputError
from mdfem.formulas.foreign import foreign_kind, kinds_in_dolfinx
from mdfem.formulas.formula import FormulaError
from mdfem.formulas.parser import parse_unit
from mdfem.schema.problems import shown

FIELD_MARK = "<mdfem.Field"  # what a written case holds in place of one


class Field:
    """A DOLFINx `Function` or `Constant` as a parameter, read again before each step.

    Args:
        values: A scalar `Constant`, or a scalar Lagrange `Function` on the mesh of the
            simulation. It may be of any degree, discontinuous, or a sub-function.
        unit: What 1 stands for in it, such as "uA/cm^2"; none for a plain number.

    >>> load_case("mori2015", {"ions.K.diffusion": Field(function, "um^2/ms")})
    """

    def __init__(self, values: Any, unit: str = "") -> None:
        kinds = kinds_in_dolfinx(values)
        if "Function" not in kinds and "Constant" not in kinds:
            raise InputError(f"Field: {_not_a_function(values)}")
        if values.ufl_shape != ():
            raise InputError(
                f"Field: found values of the shape {values.ufl_shape}; expected a "
                "scalar. Give each component its own Field, as in Field(f.sub(0))"
            )
        if not isinstance(unit, str):
            raise InputError(
                f'Field: found the unit {shown(unit)}; expected text: "mM"'
            )
        try:
            self.measure = parse_unit(unit)
        except FormulaError as error:
            raise InputError(f"Field: found the unit {shown(unit)}: {error}") from None
        self.values = values
        self.unit = unit.strip()
        self.is_constant = "Constant" in kinds

    def __repr__(self) -> str:
        if self.unit:
            return f"{FIELD_MARK} in {self.unit}>"
        return f"{FIELD_MARK}>"

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: Any) -> Self:
        """A copy of a case follows the same function."""
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "a case that holds a Field cannot be pickled, since its DOLFINx values "
            "belong to this process; make the Field in the process that runs the case"
        )


def _not_a_function(values: Any) -> str:
    problem = f"found {shown(values)}; expected a DOLFINx Function or Constant"
    if foreign_kind(values) in ("a UFL expression", "a DOLFINx Expression"):
        return f"{problem}. Interpolate it into a Function; for a part, give f.sub(0)"
    if foreign_kind(values) == "a NumPy array":
        return f"{problem}. Copy it into the x.array of a Function"
    return problem
