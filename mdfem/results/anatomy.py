"""The regions of a result's mesh, and where that mesh lies in the user's own file.

The file speaks of nodes and cells in the order of `fields/mesh.bin`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import together
from mdfem.results.bundle import planned, read_bundle, shapes_of
from mdfem.results.frames import ANATOMY, FrameWriter
from mdfem.results.layers import from_layers, to_layers
from mdfem.results.rows import whole_file
from mdfem.results.xdmf import RegionNumbers

if TYPE_CHECKING:
    from mdfem.geometry.domain import Domain
    from mdfem.geometry.grid import Grid

MARK = b"mdfem anatomy "


@dataclass(frozen=True)
class Vertices:
    """The vertices of the user's surface."""

    nodes: Array  # the node that each became; -1 if it was cut away
    structure: str | None  # as GIFTI names it, such as "CortexLeft"


@dataclass(frozen=True)
class Voxels:
    """The grid of the user's image."""

    of_cell: Array  # the voxel that each cell lies in, as an index in C order
    shape: tuple[int, ...]
    affine: Array  # from a voxel's indices to mm
    space: int  # NIfTI's code for the space that the affine leads to


@dataclass(frozen=True)
class Anatomy:
    """`regions` has the indices of each region's cells."""

    regions: dict[str, Array] = field(default_factory=dict)
    vertices: Vertices | None = None
    voxels: Voxels | None = None


def write_anatomy(
    frames: FrameWriter, nodes: Nodes, regions: Mapping[str, Array]
) -> None:
    """Store the anatomy of the frames' mesh, if it has any. All ranks call this.

    `regions` says whether each of this rank's cells is in each region.
    """
    if not nodes.dimension:
        return
    grid = cast("Grid", nodes)
    comm = grid.comm
    if not comm.bcast(bool(regions) or _has_own_grid(grid.domain)):
        return
    original = np.asarray(grid.mesh.topology.original_cell_index)[: len(grid.cells)]
    members = {name: np.flatnonzero(inside) for name, inside in regions.items()}
    shares = comm.gather(_Share(grid.all_ids[grid.cells], original, members))
    with together(comm):
        if comm.rank == 0:
            stored_cells = frames.cells.read(frames.folder)
            anatomy = _joined(shares, stored_cells, grid.domain)
            if anatomy is not None:
                frames.regions = _write(frames.folder, anatomy, len(stored_cells))
    frames.index()


def read_anatomy(folder: Path) -> Anatomy:
    """That of a result folder; an empty one if it stores none."""
    if not (folder / ANATOMY).exists():
        return Anatomy()
    bundle = read_bundle(folder, ANATOMY, MARK)
    header, stored = bundle.header, bundle.arrays
    anatomy: dict[str, Any] = {}
    if header["regions"]:
        layers = [stored[name].read(folder) for name in header["layers"]]
        anatomy["regions"] = from_layers(header["regions"], layers)
    if "vertices" in stored:
        nodes = stored["vertices"].read(folder)
        anatomy["vertices"] = Vertices(nodes, header["structure"])
    if "voxels" in stored:
        anatomy["voxels"] = Voxels(
            stored["voxels"].read(folder),
            tuple(header["shape"]),
            np.array(header["affine"]),
            header["space"],
        )
    return Anatomy(**anatomy)


@dataclass(frozen=True)
class _Share:
    """One rank's cells: their nodes, their numbers as they were read, and regions."""

    cells: Array
    original: Array
    members: dict[str, Array]


def _has_own_grid(domain: "Domain") -> bool:
    """Whether the mesh came from an image, or from a file of triangles."""
    if domain.source is None:
        return False
    return domain.source.image is not None or domain.mesh.topology.dim == 2


def _joined(shares: list[_Share], cells: Array, domain: "Domain") -> Anatomy | None:
    """The anatomy of the stored cells, or None if they are not those of the ranks."""
    places = _places(np.concatenate([share.cells for share in shares]), cells)
    if places is None:
        return None
    starts = np.cumsum([len(share.cells) for share in shares])[:-1]
    by_rank = list(zip(shares, np.split(places, starts), strict=True))
    regions = {}
    for name in shares[0].members:
        parts = [its_places[share.members[name]] for share, its_places in by_rank]
        regions[name] = np.concatenate(parts)
    if not _has_own_grid(domain):
        return Anatomy(regions)

    source = domain.source
    assert source is not None
    if source.image is None:
        return Anatomy(regions, Vertices(source.point_of_vertex, source.structure))
    original = np.empty(len(cells), np.int64)
    original[places] = np.concatenate([share.original for share in shares])
    to_mm = np.diag([1e3 * domain.unit] * 3 + [1])
    voxels = Voxels(
        source.cell_origin[original],
        source.image.shape,
        to_mm @ source.image.affine,
        source.image.space,
    )
    return Anatomy(regions, voxels=voxels)


def _places(cells: Array, stored: Array) -> Array | None:
    """Where each cell is among the stored ones, if all are there.

    The orders differ when a run is resumed on another number of ranks.
    """
    if np.array_equal(cells, stored):
        return np.arange(len(cells))
    cells, stored = np.sort(cells, axis=1), np.sort(stored, axis=1)
    order, stored_order = np.lexsort(cells.T), np.lexsort(stored.T)
    if not np.array_equal(cells[order], stored[stored_order]):
        return None
    places = np.empty_like(order)
    places[order] = stored_order
    return places


def _write(folder: Path, anatomy: Anatomy, cell_count: int) -> RegionNumbers:
    arrays = to_layers(anatomy.regions, cell_count)
    header: dict[str, Any] = {"regions": list(anatomy.regions), "layers": list(arrays)}
    if anatomy.vertices is not None:
        arrays["vertices"] = anatomy.vertices.nodes.astype("<i8")
        header["structure"] = anatomy.vertices.structure
    if anatomy.voxels is not None:
        arrays["voxels"] = anatomy.voxels.of_cell.astype("<i8")
        header["shape"] = list(map(int, anatomy.voxels.shape))
        header["affine"] = anatomy.voxels.affine.tolist()
        header["space"] = int(anatomy.voxels.space)
    bundle = planned(ANATOMY, MARK, header, shapes_of(arrays))
    with whole_file(folder / ANATOMY) as file:
        file.write(bundle.opening)
        for values in arrays.values():
            file.write(values.tobytes())
    layers = [bundle.arrays[name] for name in header["layers"]]
    return RegionNumbers(header["regions"], layers)
