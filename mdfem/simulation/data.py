"""A case's `[data]`, read from their files and put on the nodes, in SI."""

from dataclasses import replace
from functools import partial

from mdfem.cases.schema import Case
from mdfem.datafiles.series import Series, read_series
from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Nodes
from mdfem.parallel import on_root
from mdfem.simulation.spatial_data import SpatialData, SpatialLoader

__all__ = ["Series", "SpatialData", "load_data"]


def load_data(case: Case, nodes: Nodes) -> dict[str, SpatialData | Series]:
    """Collective. It refuses data that do not cover the mesh or the run."""
    loader = None
    if isinstance(nodes, Grid) and not all(d.is_series for d in case.data.values()):
        loader = SpatialLoader(case.mesh, nodes)
    loaded: dict[str, SpatialData | Series] = {}
    for name, data in case.data.items():
        found: SpatialData | Series
        try:
            if data.is_series:
                found = on_root(nodes.comm, partial(read_series, data))
                found.require_cover(float(case.time.end))
            elif loader is not None:
                found = loader.load(data)
            else:
                raise InputError(
                    "values in space need a mesh, and the case is a single point; "
                    "for a time series, give `time_unit`"
                )
        except InputError as error:
            raise InputError(f"data.{name}: {error}") from None
        notices = tuple(f"data.{name}: {notice}" for notice in found.notices)
        loaded[name] = replace(found, notices=notices)
    return loaded
