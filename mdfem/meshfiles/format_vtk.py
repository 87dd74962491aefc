"""VTK's legacy, XML and HDF files, which VTK itself reads."""

import re
from dataclasses import replace
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from mdfem.errors import unknown_name
from mdfem.meshfiles import guards
from mdfem.meshfiles.arrays import TAG_LIKE, tagged_mesh, unread_arrays, worth_naming
from mdfem.meshfiles.cell_lists import EMPTY, Listed, sort_cells
from mdfem.meshfiles.image import Image
from mdfem.meshfiles.rawmesh import Arrays, MeshDefect, RawMesh, decode
from mdfem.meshfiles.vtk_process import read_with_vtk

_HIDDEN = 8 | 32  # in vtkGhostType: the cell is replaced by finer ones, or blanked
_HEAD = 2**16  # bytes that hold the header of a grid
_HDF = (".vtkhdf", ".hdf")
_ARRAY_NAME = re.compile(rb"""Array\s[^>]*?\bName\s*=\s*["']([^"']*)""")
_FLAT_POINTS = re.compile(
    rb"""<Points>\s*<DataArray[^>]*NumberOfComponents\s*=\s*["'][12]["']"""
)
_COUNTS = re.compile(rb"""NumberOf(?:Cells|Polys|Lines)\s*=\s*["']\s*(\d+)""")
_EXTENT = re.compile(rb"""WholeExtent\s*=\s*["']([^"']*)""")
_DIMENSIONS = re.compile(rb"(?im)^\s*DIMENSIONS((?:\s+\d+){3})")


def read_vtk(path: Path) -> RawMesh:
    """Read a grid of any kind, or a surface, in any number of pieces."""
    suffix = path.suffix.lower()
    if shape := _points_of_grid(path):
        guards.require_room_for_cells(6 * prod(shape))
    if suffix not in (".vtk", *_HDF):
        content = path.read_bytes()
        _check_xml(content)
        if suffix == ".vtu" and _FLAT_POINTS.search(content):
            return _read_with_three_coordinates(path)
    found = read_with_vtk(path)

    # A mesh converted from gmsh can carry its names, as arrays of a tag and a
    # dimension.
    tag_names = {}
    for name, pair in found["of_file"].items():
        if pair.size == 2 and pair.dtype.kind in "iu":
            tag_names[int(pair.flat[1]), int(pair.flat[0])] = name
    arrays = Arrays(found["by_cell"], found["by_point"])
    raw = tagged_mesh(found["points"], _cells(found), arrays, tag_names)
    used = {name for block in raw.blocks for name in block.groups}
    unused = [name for name in found["of_file"] if name not in used]
    notices = raw.notices + unread_arrays("field", unused) + found["notices"]
    return replace(raw, notices=notices, is_surface=found["is_surface"])


def read_mesh_or_labels(path: Path) -> RawMesh | Image:
    """An image with labels is a label volume, as a NIfTI file is.

    All else is a grid.
    """
    if not is_image(path):
        return read_vtk(path)
    found = _read_image(path)
    name = _name_of_labels(found)
    if name is None:
        return read_vtk(path)
    image = _image(found, name)
    image.notices.append(f"the array '{name}' was read as labels, with 0 as background")
    spare = [other for other in _image_arrays(found) if other != name]
    return replace(image, spare_arrays=spare)


def is_image(path: Path) -> bool:
    """Whether the file holds a grid of equal voxels."""
    if path.suffix.lower() in _HDF:
        import h5py

        with h5py.File(path, "r") as file:
            return "Spacing" in file["VTKHDF"].attrs
    if path.suffix.lower() == ".vtk":
        return bool(re.search(rb"(?i)DATASET\s+STRUCTURED_POINTS", _head(path)))
    return True


def read_image(path: Path, as_labels: bool, array: str | None = None) -> Image:
    """Read one array of an image. Values on its points belong to centres of voxels."""
    found = _read_image(path)
    names = list(_image_arrays(found))
    if array is None and as_labels:
        array = _name_of_labels(found)
    if array is None and len(names) != 1:
        raise MeshDefect(
            f"it has {len(names)} arrays, so name one: {', '.join(names) or 'none'}"
        )
    if array is not None and array not in names:
        raise MeshDefect(unknown_name("array", array, names))
    return _image(found, array or names[0])


def _read_image(path: Path) -> dict[str, Any]:
    guards.require_room_for_image(_points_of_grid(path), itemsize=4)
    return read_with_vtk(path, as_image=True)


def _image_arrays(found: dict[str, Any]) -> dict[str, np.ndarray]:
    arrays = found["by_point"] | found["by_cell"]
    return {n: arrays[n] for n in worth_naming(arrays) if arrays[n].dtype.kind != "U"}


def _name_of_labels(found: dict[str, Any]) -> str | None:
    """The first array that is named as labels are, or else the first of integers."""
    arrays = {name: a for name, a in _image_arrays(found).items() if a.ndim == 1}
    named = [name for name in arrays if TAG_LIKE.search(name)]
    whole = [name for name in arrays if arrays[name].dtype.kind in "biu"]
    return next(iter(named + whole), None)


def _image(found: dict[str, Any], name: str) -> Image:
    shape, affine = np.array(found["shape"]), np.array(found["affine"])
    is_flat = shape == 1
    if name in found["by_cell"]:
        affine[:3, 3] += affine[:3, :3] @ np.where(is_flat, 0, 0.5)
        shape = np.maximum(shape - 1, 1)
    stored = _image_arrays(found)[name]
    values = stored.reshape(*shape[::-1], *stored.shape[1:]).swapaxes(0, 2)
    if not is_flat.any():
        return Image(values, affine)
    # A picture may lie in any of the three planes.
    order = np.argsort(is_flat, kind="stable")
    values = np.moveaxis(values, list(order), [0, 1, 2])
    return Image(values, affine[:, [*order, 3]], dimension=2)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def _points_of_grid(path: Path) -> tuple[int, ...]:
    """Along each axis of a structured grid, from the header; else nothing."""
    extent: Any = ()
    if path.suffix.lower() in _HDF:
        import h5py

        with h5py.File(path, "r") as file:
            guards.require_room_for_hdf(file)
            extent = file["VTKHDF"].attrs.get("WholeExtent", ())
    elif stated := _DIMENSIONS.search(_head(path)):
        return tuple(map(int, stated[1].split()))
    elif stated := _EXTENT.search(_head(path)):
        extent = stated[1].split()
    ends = zip(extent[::2], extent[1::2], strict=True)
    return tuple(int(last) - int(first) + 1 for first, last in ends)


def _read_with_three_coordinates(path: Path) -> RawMesh:
    """Some programs leave z out of a flat mesh, which VTK refuses and meshio reads."""
    import meshio

    mesh = meshio.vtu.read(str(path))
    mesh.points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    with TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        meshio.vtu.write(str(copy), mesh)
        return read_vtk(copy)


def _check_xml(content: bytes) -> None:
    if b"</VTKFile>" not in content[-1000:]:
        raise MeshDefect(
            "it is truncated or no VTK XML file: it does not end with </VTKFile>"
        )
    # VTK takes the first piece's arrays for those of all, and makes up missing values.
    by_piece, cell_count = [], 0
    for piece in content.partition(b"<AppendedData")[0].split(b"<Piece")[1:]:
        counts = _COUNTS.findall(piece.partition(b">")[0])
        cell_count += sum(map(int, counts))
        if not counts or any(map(int, counts)):
            by_piece.append({decode(name) for name in _ARRAY_NAME.findall(piece)})
    guards.require_room_for_cells(cell_count)
    if by_piece and (odd := set.union(*by_piece) - set.intersection(*by_piece)):
        raise MeshDefect(
            f"only some of its pieces have the arrays {', '.join(sorted(odd))}; "
            "give all the same"
        )


def _cells(found: dict[str, Any]) -> list[Listed]:
    lists, total = [], 0
    for their_types, offsets, nodes in found["cells"]:
        count = len(offsets[1:])
        if np.ndim(their_types) and len(their_types) != count:
            raise MeshDefect(
                f"it is damaged: it has {count:,} cells, "
                f"but types for {len(their_types):,}"
            )
        types = np.broadcast_to(their_types, count)
        lists.append((types, total + offsets[:-1], np.diff(offsets), nodes))
        total += len(nodes)
    types, starts, sizes, nodes = (
        np.concatenate(parts, dtype=np.int64) for parts in zip(*lists, strict=True)
    )
    if "vtkGhostType" in found["by_cell"]:
        types[found["by_cell"]["vtkGhostType"].astype(int) & _HIDDEN > 0] = EMPTY
    return sort_cells(types, starts, sizes, nodes)
