"""Reads a value in equivalents, such as "5 mEq/l", for the ion that its key names."""

from collections.abc import Mapping
from typing import Any

from mdfem.formulas.variables import Scope, current_scope
from mdfem.schema.parameters import Parameter
from mdfem.schema.problems import failure, shown


def in_moles(value: Any, ion: str | None) -> Any:
    """The value of a key, with equivalents read for `ion`.

    In a table by name they are read for the ion of each entry. An object that is built
    by itself knows no valences, and is read again when it joins a tissue.
    """
    scope = current_scope()
    if scope is None or not _awaits_ion(value):
        return value
    if isinstance(value, Parameter):
        return _for_ion(value, ion, scope)
    if not isinstance(value, Mapping):
        return type(value)(in_moles(item, None) for item in value)
    entries, problems = dict(value), []
    for name, entry in value.items():
        try:
            if _awaits_ion(entry):
                entries[name] = _for_ion(entry, name, scope)
        except ValueError as error:
            problems.append(((name,), str(error)))
    if problems:
        raise failure(problems)
    return entries


def _awaits_ion(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_awaits_ion, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_awaits_ion, value))
    return isinstance(value, Parameter) and value.awaits_ion


def _for_ion(parameter: Any, ion: str | None, scope: Scope) -> Parameter:
    def refusal(cause: str) -> ValueError:
        found = shown(getattr(parameter, "source", parameter))
        return ValueError(
            f"found {found}: equivalents count an ion's charge, and {cause}; "
            "write mol or mM"
        )

    if not isinstance(parameter, Parameter) or ion is None or ion not in scope.ions:
        raise refusal("this key belongs to no single ion")
    # In the K conductance, say, a concentration may as well be that of a blocker.
    if not all(
        dimension.power_of("substance") == 1 for dimension in parameter.unit.dimensions
    ):
        raise refusal(f"this key is no concentration, source or flux of {ion}")
    if ion not in scope.valences:
        return parameter  # the wrong valence is reported under its own key
    if scope.valences[ion] == 0:
        raise refusal(f"{ion} has none")
    read: Parameter = parameter.unit.read(parameter, scope.valences[ion])
    if others := _ions_beside_equivalents(parameter, read, scope) - {ion}:
        raise refusal(f"the formula mixes {ion} with {', '.join(sorted(others))}")
    return read


def _ions_beside_equivalents(
    waiting: Parameter, read: Parameter, scope: Scope
) -> set[str]:
    """The ions whose concentrations stand in a formula that holds equivalents."""
    found: set[str] = set()
    if isinstance(waiting.body, Mapping) and isinstance(read.body, Mapping):
        for region, part in waiting.body.items():
            found |= _ions_beside_equivalents(part, read.body[region], scope)
    elif waiting.awaits_ion:
        for name in read.variables or ():
            if name in scope.variables and (ion := scope.variables[name].ion):
                found.add(ion)
    return found
