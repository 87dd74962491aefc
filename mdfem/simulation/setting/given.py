"""Which fields a script may set, and their new values as rows at the nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfem.errors import InputError, unknown_name
from mdfem.formulas.foreign import kinds_in_dolfinx
from mdfem.formulas.parser import parse_unit
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import together
from mdfem.schema.field import Field
from mdfem.schema.parameters import Unit
from mdfem.schema.problems import shown
from mdfem.scheme import fields
from mdfem.simulation.inputs.functions import reader_of
from mdfem.simulation.setup import Setup

ROUND_OFF = 1e-12  # by which a gate may lie outside its range


@dataclass(frozen=True)
class Kind:
    """A kind of field: its unit, and the open range of its values."""

    unit: str
    above: float
    below: float
    expected: str


CONCENTRATION = Kind("mM", 0.0, np.inf, "a concentration above 0, in mM")
MAY_BE_ZERO = Kind("mM", -5e-324, np.inf, "a concentration of 0 or more, in mM")
FRACTION = Kind("", 0.0, 1.0, "a volume fraction between 0 and 1")
VOLTAGE = Kind("mV", -1e3, 1e3, "a voltage within 1000 mV of 0, in mV")
GATE = Kind("", -ROUND_OFF, 1 + ROUND_OFF, "a share from 0 to 1")


class Reader:
    """All ranks call together, and all raise if one of them has a bad value."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._nodes = setup, setup.nodes
        case = setup.case
        self._kinds = {gate.name: GATE for gate in setup.system.gates}
        for k in case.compartments:
            self._kinds[fields.fraction(k)] = FRACTION
        for k, ion in case.solutes:
            kind = MAY_BE_ZERO if ion in case.traced else CONCENTRATION
            self._kinds[fields.concentration(ion, k)] = kind
        for name, state in case.states.items():
            expected = "a finite value, in the unit of its field"
            kind = Kind(state.measure.text, -np.inf, np.inf, expected)
            self._kinds[fields.state(name)] = kind
        for k in case.membranes:
            self._kinds[fields.voltage(k)] = VOLTAGE

    def read(self, changes: Any) -> dict[str, Array]:
        """A row for each field, in the unit of its name."""
        self._require_the_same_call(changes)
        rows, problems = {}, []
        for name in sorted(changes, key=str):
            try:
                kind = self._kind_of(name)
                rows[name] = self._row(changes[name], kind)
                self._require_in_range(rows[name], kind)
            except InputError as error:
                is_field = name in self._setup.field_names
                problems.append(f"{name}: {error}" if is_field else str(error))
        if problems:
            raise InputError("\n".join(f"set: {problem}" for problem in problems))
        return rows

    def _require_the_same_call(self, changes: Any) -> None:
        """Or some ranks would wait for the others to read a Function."""
        call = None
        if isinstance(changes, Mapping):
            call = {str(name): _is_function(value) for name, value in changes.items()}
        calls = self._nodes.comm.allgather(call)
        if None in calls:
            raise InputError(
                'set: expected values by the names of fields, as in {"K_ecs_mM": k}'
            )
        if any(other != call for other in calls):
            raise InputError(
                "set: all ranks must name the same fields, and all or none give a "
                "Function; a rank with nothing to change gives the present values"
            )

    def _kind_of(self, name: Any) -> Kind:
        case = self._setup.case
        if name not in self._setup.field_names:
            raise InputError(unknown_name("field", str(name), self._kinds))
        if name not in self._kinds:
            raise InputError(
                "it follows from the state, which is the concentrations, volume "
                "fractions, membrane voltages, gates and states"
            )
        kind = self._kinds[name]
        if kind in (CONCENTRATION, MAY_BE_ZERO, FRACTION) and case.limits.bidomain:
            raise InputError("limits.bidomain holds it fixed")
        if kind is VOLTAGE and case.limits.electroneutral:
            raise InputError(
                "with limits.electroneutral a membrane holds no charge, so its voltage "
                "follows from the concentrations and gates"
            )
        if kind is VOLTAGE and not self._setup.system.layout.charged:
            raise InputError("no solute has a charge, so the voltage is fixed")
        return kind

    def _row(self, given: Any, kind: Kind) -> Array:
        scale = 1.0
        if isinstance(given, Field):
            with together(self._nodes.comm):
                scale = _scale(given, kind)
            given = given.values
        if _is_function(given):
            if given.ufl_shape != ():
                raise InputError(
                    f"its Function has the shape {given.ufl_shape}; expected a scalar"
                )
            reader = reader_of(given, self._nodes)
            return scale * reader.at_nodes(reader.read())
        with together(self._nodes.comm):
            row = scale * _at_nodes(_numbers(given, kind), self._nodes)
        return row

    def _require_in_range(self, row: Array, kind: Kind) -> None:
        nodes = self._nodes
        is_bad = ~((row > kind.above) & (row < kind.below))
        if nodes.sum(is_bad):
            is_bad &= nodes.ids == nodes.least(nodes.ids[is_bad])
            _, place = nodes.where_largest(1.0 * is_bad[None])
            raise InputError(
                f"found {nodes.sum(row[is_bad]):.6g} {place}; expected {kind.expected}"
            )


def _is_function(given: Any) -> bool:
    values = given.values if isinstance(given, Field) else given
    return "Function" in kinds_in_dolfinx(values)


def _scale(field: Field, kind: Kind) -> float:
    """From the unit of a Field to that of the field's name."""
    own = parse_unit(kind.unit)
    if field.measure.dimension != own.dimension:
        unit = f"is in {field.unit}" if field.unit else "has no unit"
        raise InputError(f"its Field {unit}; expected {kind.expected}")
    return field.measure.scale / own.scale


def _numbers(given: Any, kind: Kind) -> Array:
    """An array or a number, from those, a Constant, or a quantity as text."""
    if isinstance(given, str):
        try:
            in_si = Unit(kind.unit, varies="never").read(given)
        except ValueError as error:
            raise InputError(str(error)) from None
        return np.array(float(in_si) / parse_unit(kind.unit).scale)
    if "Constant" in kinds_in_dolfinx(given):
        return np.asarray(given.value)
    if hasattr(given, "units") or hasattr(given, "unit"):  # NumPy would drop it
        raise InputError(f"found values with a unit; give plain ones: {kind.expected}")
    if np.ma.is_masked(given):
        raise InputError("found masked values; expected one at every node")
    is_plain = isinstance(given, int | float | list | tuple)
    if is_plain or hasattr(given, "__array__"):
        try:
            values = np.asarray(given)
            if values.dtype.kind in "iuf":
                return values
        except ValueError:
            pass  # its rows differ in length
    raise InputError(
        f"found {shown(given)}; expected a real number, an array with one for each of "
        "simulation.points, or a DOLFINx Function"
    )


def _at_nodes(values: Array, nodes: Nodes) -> Array:
    """The array of a P1 Function may have its ghosts behind the nodes."""
    if values.ndim == 0:
        return np.full(nodes.count, float(values))
    shapes = [(nodes.count,)]
    if isinstance(nodes, Grid):
        shapes.append((nodes.count + nodes.space.dofmap.index_map.num_ghosts,))
    if values.shape not in shapes:
        rank = f" on rank {nodes.comm.rank}" if nodes.comm.size > 1 else ""
        raise InputError(
            f"found an array of the shape {values.shape}{rank}; expected "
            f"({nodes.count},), a value for each of simulation.points"
        )
    return values[: nodes.count].astype(float)
