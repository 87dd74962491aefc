"""A case's `[data]`, read from their files and put on the nodes, in SI."""

from dataclasses import dataclass, replace
from functools import partial

from mdfem.cases.data import Data
from mdfem.cases.schema import Case
from mdfem.datafiles.series import Series, read_series
from mdfem.errors import InputError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import on_root

__all__ = ["Series", "SpatialData", "load_data"]


@dataclass(frozen=True, eq=False)
class SpatialData:
    """Values in space, with one component or the three of a vector.

    Attributes:
        at_nodes: Shape (component, owned node).
        in_cells: Shape (component, cell of `Grid.cells`).
        is_by_cell: Whether the file gives the values by cell, so that those at the
            nodes are means.
    """

    at_nodes: Array
    in_cells: Array
    is_by_cell: bool
    notices: tuple[str, ...] = ()


def load_data(case: Case, nodes: Nodes) -> dict[str, SpatialData | Series]:
    """Collective. It refuses data that do not cover the mesh or the run."""
    loaded: dict[str, SpatialData | Series] = {}
    for name, data in case.data.items():
        try:
            found = _load(data, case, nodes)
        except InputError as error:
            raise InputError(f"data.{name}: {error}") from None
        notices = tuple(f"data.{name}: {notice}" for notice in found.notices)
        loaded[name] = replace(found, notices=notices)
    return loaded


def _load(data: Data, case: Case, nodes: Nodes) -> SpatialData | Series:
    if not data.is_series:
        raise InputError("only time series can be read")
    series = on_root(nodes.comm, partial(read_series, data))
    series.require_cover(float(case.time.end))
    return series
