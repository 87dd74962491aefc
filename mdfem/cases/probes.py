"""The table `probes` of a case."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WrapValidator

from mdfem.schema.parameters import Coordinate
from mdfem.schema.table import Label, Table, Whole, at_most, listed

MAX_PROBES = 1000


class Vertex(Table):
    """A probe on a vertex of the mesh file."""

    vertex: Annotated[Whole, Field(ge=0)]
    """Its number, counted from 0 in the order of the file."""


def _or_vertex(value: Any, as_point: Any) -> Any:
    if isinstance(value, Mapping | Vertex):
        return Vertex.model_validate(value)
    return as_point(value)


_Point = Annotated[tuple[Coordinate, ...], BeforeValidator(listed), Field(max_length=3)]
_Place = Annotated[_Point, WrapValidator(_or_vertex)]
Probes = Annotated[dict[Label, _Place], at_most(MAX_PROBES)]
