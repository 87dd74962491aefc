"""Which forces drive the flow within a compartment."""

from typing import Annotated, Any

from pydantic import PlainValidator

from mdfem.formulas.foreign import foreign_kind
from mdfem.schema.parameters import FUNCTION_MARK, Parameter, Unit
from mdfem.schema.problems import shown
from mdfem.schema.table import Table

_FORCE = Unit("Pa/m")
_MOBILITY = Unit("m^2/(V s)")
_SWITCHES = {"true": True, "false": False}


def is_function(choice: Any) -> bool:
    """Whether a term is a script's own."""
    return isinstance(choice, Parameter) and callable(choice.source)


def _as_switch(given: Any) -> bool | None:
    if isinstance(given, str):
        return _SWITCHES.get(given.strip().lower())
    return given if isinstance(given, bool) else None


def _term(given: Any) -> bool | Parameter:
    """A function is kept as a parameter, so that it is stored and compared like one."""
    if (switch := _as_switch(given)) is not None:
        return switch
    if isinstance(given, Parameter):
        given = given.source
    was_function = isinstance(given, str) and given.startswith(FUNCTION_MARK)
    if was_function or (callable(given) and not foreign_kind(given)):
        return _FORCE.read(given)
    raise ValueError(
        f"found {shown(given)}; expected true or false, or in a script a function"
    )


def _term_or_mobility(given: Any) -> bool | Parameter:
    if (switch := _as_switch(given)) is not None:
        return switch
    try:
        return _MOBILITY.read(given)
    except ValueError as error:
        raise ValueError(f"{error} (the key takes true, false or a mobility)") from None


_Term = Annotated[bool | Any, PlainValidator(_term)]


class Flow(Table):
    """The terms of Darcy's law, whose sum is the resistivity times the velocity.

    In a script each may be a function that returns the force. Any choice but the
    default voids the energy inequality.
    """

    pressure: _Term = True
    """The term -grad p."""
    oncotic: _Term = True
    """The term RT grad(a / alpha), of the immobile solutes."""
    osmotic: _Term = False
    """The term RT grad(sum c), of the mobile solutes."""
    electro_osmotic: Annotated[bool | Any, PlainValidator(_term_or_mobility)] = True
    """The term -F sum(z c) grad phi. Or give a mobility, such as "2.7e-8 m^2/(V s)":
    the velocity then gains that times grad phi."""

    def changed(self) -> dict[str, bool | Parameter]:
        """The terms that differ from the paper's."""
        defaults = {name: key.default for name, key in Flow.model_fields.items()}
        return {name: choice for name, choice in self if choice is not defaults[name]}
