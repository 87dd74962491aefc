"""Read values to lay on a mesh: arrays by vertex or by cell, and images."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdfem.meshfiles import guards
from mdfem.meshfiles.formats import (
    IMAGES,
    MESHES,
    VALUES,
    VTK_IMAGES,
    loaded,
    suffix_of,
)
from mdfem.meshfiles.guards import naming, parsing
from mdfem.meshfiles.image import Image
from mdfem.meshfiles.rawmesh import FileArray, MeshDefect, RawMesh, decode

__all__ = ["FileArray", "Image", "is_image", "read_arrays", "read_image"]

ONLY_ARRAY = "values"  # the name of the array in a format that gives it none
_VOLUMES = (".mgh", ".mgz", ".nii", ".nii.gz")


def is_image(path: Path) -> bool:
    """Whether a file is for `read_image`. A volume of one row is for `read_arrays`."""
    path = Path(path)
    suffix = suffix_of(path)
    if suffix in _VOLUMES:
        with naming("file", path), parsing(suffix):
            return not loaded("format_nifti.lists_vertices")(path)
    if suffix in VTK_IMAGES:
        with naming("file", path), parsing(suffix):
            return bool(loaded("format_vtk.is_image")(path))
    return suffix in IMAGES


def read_image(
    path: Path,
    unit: float | None = None,
    array: str | None = None,
    as_labels: bool = False,
) -> Image:
    """Read an image, with its affine in m.

    Args:
        unit: In m, for a file that states none, such as the size of a PNG's pixel.
        array: Which of a VTK image's arrays to take, if it has several.
        as_labels: Whether a picture's colours stand for regions.
    """
    path = Path(path)
    suffix = suffix_of(path)
    with naming("file", path), parsing(suffix):
        if suffix in VTK_IMAGES:
            image = loaded("format_vtk.read_image")(path, as_labels, array)
        elif suffix not in IMAGES:
            raise MeshDefect(f"it is no image; known: {', '.join(IMAGES)}, .vti")
        elif array is not None:
            raise MeshDefect(f"this format has no named arrays, such as '{array}'")
        else:
            image = loaded(IMAGES[suffix])(path, as_labels)
        scale = image.unit or unit or image.usual_unit
        if scale is None:
            raise MeshDefect("it does not state the size of its pixels")
    if image.unit is None:
        image.notices.append(
            f"'{path.name}' states no unit of length; 1 is taken as {1e3 * scale:g} mm"
        )
    return replace(image, affine=np.diag([scale] * 3 + [1]) @ image.affine, unit=1.0)


def read_arrays(path: Path) -> dict[str, FileArray]:
    """Read all the arrays of a file by name, with the rows in the file's order."""
    path = Path(path)
    with naming("file", path), parsing(suffix_of(path) or "data"):
        arrays = _arrays(path)
    for name, (values, on) in arrays.items():
        if values.ndim == 2 and values.shape[1] == 1:
            arrays[name] = FileArray(values[:, 0], on)
    return arrays


def _arrays(path: Path) -> dict[str, FileArray]:
    suffix = suffix_of(path)
    if suffix in VALUES:
        return loaded(VALUES[suffix])(path)
    if suffix in VTK_IMAGES:
        return _of_mesh(loaded("format_vtk.read_vtk")(path))
    if suffix in MESHES:
        return _of_mesh(loaded(MESHES[suffix])(path))
    if suffix in _VOLUMES:
        values = loaded(IMAGES[suffix])(path).values
        if values.shape[1:3] != (1, 1):
            raise MeshDefect("it is an image, and holds no values by vertex")
        return {ONLY_ARRAY: FileArray(values[:, 0, 0], "vertices")}
    if suffix == ".npy":
        return {ONLY_ARRAY: FileArray(_from_numpy(path))}
    if suffix in (".annot", ".label"):
        raise MeshDefect("it holds regions, not values; give it as mesh.labels")
    if loaded("format_freesurfer.is_values")(path):
        values = loaded("format_freesurfer.read_values")(path)
        return {ONLY_ARRAY: FileArray(values, "vertices")}
    return {ONLY_ARRAY: _from_text(path)}


def _of_mesh(raw: RawMesh) -> dict[str, FileArray]:
    """Of two arrays with one name, the one by vertex is taken."""
    arrays = {}
    for name, values in raw.arrays.by_cell.items():
        arrays[name] = FileArray(values, "cells")
    for name, values in raw.arrays.by_point.items():
        arrays[name] = FileArray(values, "vertices")
    return {name: a for name, a in arrays.items() if a.values.dtype.kind in "biuf"}


def _from_numpy(path: Path) -> np.ndarray:
    # Mapping the file reads its header alone, and refuses pickled objects.
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    if mapped.dtype.kind not in "biuf" or mapped.ndim not in (1, 2):
        raise MeshDefect(
            f"it holds {mapped.dtype} in the shape {mapped.shape}; "
            "expected numbers, with one row for each vertex or cell"
        )
    guards.require_room_for_array(mapped.shape, mapped.itemsize)
    return np.array(mapped)


def _from_text(path: Path) -> FileArray:
    """One row to a line. Commas part columns only where they cannot be decimal ones."""
    content = guards.unpacked(path)
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        text = content.decode("utf-16")
    elif b"\0" in content[:1000]:
        raise MeshDefect("it is in no known format of values")
    else:
        text = decode(content)
    text = re.sub(r"#.*", "", text.replace("\r", "\n")).replace("−", "-").strip()
    if not text:
        raise MeshDefect("it holds no numbers")
    if "." not in text and re.search(r"\d,\d", text):
        raise MeshDefect(
            "its commas may be decimal ones or may part columns; "
            "write numbers with points, and part them with spaces"
        )
    try:
        values = np.loadtxt(io.StringIO(re.sub("[,;]", " ", text)), ndmin=2)
    except ValueError as error:
        cause = str(error).partition(";")[0]
        raise MeshDefect(f"it is no table of numbers: {cause}") from None
    return FileArray(values.ravel() if len(values) == 1 else values)
