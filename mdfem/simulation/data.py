"""A case's `[data]`, read from their files and put on the nodes, in SI."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from mdfem.cases.data import Data
from mdfem.cases.schema import Case
from mdfem.datafiles.lookup import Found
from mdfem.datafiles.series import Series, read_series
from mdfem.datafiles.voxel_map import VoxelMap
from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Nodes
from mdfem.parallel import on_root
from mdfem.simulation.spatial_data import SpatialData, SpatialLoader, handed_down

__all__ = ["Series", "SpatialData", "images_of", "load_data"]


def load_data(case: Case, nodes: Nodes) -> dict[str, SpatialData | Series]:
    """Collective. It refuses data that do not cover the mesh or the run.

    For all the meshes that are cut from one coarsest mesh, the files are read once.
    """
    if not isinstance(nodes, Grid) or nodes.domain.lineage is None:
        return _read(case, nodes, SpatialLoader.load)
    loaded: dict[str, SpatialData | Series] = {}
    for name, found in _on_coarsest(case, nodes.domain.lineage.coarsest.grid).items():
        loaded[name] = found if isinstance(found, Series) else handed_down(found, nodes)
    return loaded


def images_of(case: Case, coarsest: Grid) -> dict[str, VoxelMap]:
    """The images of single values, which may show what lies between the nodes."""
    images = {}
    for name, found in _on_coarsest(case, coarsest).items():
        if isinstance(found, Found) and found.image and found.quantity.components == 1:
            images[name] = found.image
    return images


def _on_coarsest(case: Case, grid: Grid) -> dict[str, Found | Series]:
    read = partial(_read, case, grid, SpatialLoader.whole)
    return grid.domain.once(("data", repr(case.data)), read)


def _read[Spatial: (SpatialData, Found)](
    case: Case, nodes: Nodes, load: Callable[[SpatialLoader, Data], Spatial]
) -> dict[str, Spatial | Series]:
    loader = cache(partial(SpatialLoader, case.mesh))
    loaded: dict[str, Spatial | Series] = {}
    for name, data in case.data.items():
        found: Spatial | Series
        try:
            if data.is_series:
                found = on_root(nodes.comm, partial(read_series, data))
                found.require_cover(float(case.time.end))
            elif isinstance(nodes, Grid):
                found = load(loader(nodes), data)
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
