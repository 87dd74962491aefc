"""GIFTI surfaces, labels and values by vertex, which nibabel reads."""

import base64
import io
from collections.abc import Hashable
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from nibabel.gifti.parse_gifti_fast import GiftiImageParser
from nibabel.nifti1 import data_type_codes, intent_codes, xform_codes

from mdfem.geometry.meshdata import Coordinates
from mdfem.meshfiles import format_freesurfer, guards
from mdfem.meshfiles.image import whole_labels
from mdfem.meshfiles.rawmesh import (
    Arrays,
    FileArray,
    MeshDefect,
    RawMesh,
    VertexLabels,
    tag_name,
)

_POINTS, _TRIANGLES = intent_codes.code["pointset"], intent_codes.code["triangle"]
_LABELS, _VERTICES = intent_codes.code["label"], intent_codes.code["node index"]
_UNKNOWN, _SCANNER = xform_codes.code["unknown"], xform_codes.code["scanner"]
_NO_REGION = ("???", "")
_STRUCTURE = "AnatomicalStructurePrimary"


def read_surface(path: Path) -> RawMesh:
    """Read the points and triangles, and any other arrays as values by vertex."""
    image = _load(path)
    point_sets = _with_intent(image, _POINTS)
    triangles = _with_intent(image, _TRIANGLES)
    if not point_sets or not triangles:
        raise MeshDefect(
            "it holds no surface of points and triangles; "
            "give labels as mesh.labels, and values in a table [data.NAME]"
        )
    points = point_sets[0]
    to_scanner, notices = _way_to_scanner(points)
    if len(point_sets) > 1 or len(triangles) > 1:
        notices.append("the file holds several surfaces, of which the first was read")
    structure = points.meta.get(_STRUCTURE) or image.meta.get(_STRUCTURE)
    raw = format_freesurfer.surface(
        points.data.reshape(-1, 3),
        triangles[0].data.reshape(-1, 3),
        to_scanner,
        structure or format_freesurfer.side_in_name(path),
    )
    arrays = _named_arrays(image)
    return replace(
        raw,
        notices=raw.notices + notices,
        arrays=Arrays(by_point=arrays),
        spare_arrays=list(arrays),
    )


def read_values(path: Path) -> dict[str, FileArray]:
    """Every array but a surface's own, by its name."""
    image = _load(path)
    if _with_intent(image, _VERTICES):
        raise MeshDefect(
            "it has values for a list of vertices (NODE_INDEX); save it for all of them"
        )
    arrays = _named_arrays(image)
    return {name: FileArray(values, "vertices") for name, values in arrays.items()}


def read_labels(path: Path, vertex_count: int, notices: list[str]) -> VertexLabels:
    """The first array of labels, with the names of the file's table."""
    image = _load(path)
    arrays = _with_intent(image, _LABELS) or _value_arrays(image)
    if not arrays:
        raise MeshDefect("it holds no labels")
    if len(arrays) > 1:
        notices.append(
            f"'{path.name}' holds {len(arrays)} maps, of which the first gave regions"
        )
    keys = whole_labels(arrays[0].data.ravel())
    table = {}
    for label in image.labeltable.labels:
        table[label.key] = getattr(label, "label", None) or ""
    names = {key: tag_name(key) for key in np.unique(keys).tolist() if key > 0} | table
    names = {key: name for key, name in names.items() if name not in _NO_REGION}

    if listed := _with_intent(image, _VERTICES):
        vertices = listed[0].data.ravel()
        if not 0 <= vertices.min() <= vertices.max() < vertex_count:
            raise MeshDefect(
                f"it lists vertex {vertices.max():,}, "
                f"but the mesh file has {vertex_count:,} vertices"
            )
        unlabelled = min(names, default=0) - 1
        sparse, keys = keys, np.full(vertex_count, unlabelled)
        keys[vertices] = sparse
    return VertexLabels(keys, names)


def companions(path: Path) -> list[Path]:
    """The files that hold its numbers, if it does not itself."""
    root = ElementTree.fromstring(guards.unpacked(path))
    return [
        path.parent / array.attrib["ExternalFileName"]
        for array in root.iter("DataArray")
        if array.get("Encoding") == "ExternalFileBinary"
    ]


def _load(path: Path) -> Any:
    content = guards.unpacked(path)
    _check_sizes(ElementTree.fromstring(content))
    file = io.BytesIO(content)
    file.name = str(path)  # where nibabel looks for external data
    parser = GiftiImageParser(mmap=False)
    parser.parse(fptr=file)
    if parser.img is None:
        raise MeshDefect("it is no GIFTI file")
    return parser.img


def _check_sizes(root: ElementTree.Element) -> None:
    """nibabel would unpack an array of any size, before it compares the stated one."""
    total = 0
    for array in root.iter("DataArray"):
        axes = range(int(array.get("Dimensionality", 0)))
        shape = [int(array.attrib[f"Dim{axis}"]) for axis in axes]
        if array.get("Intent") == "NIFTI_INTENT_TRIANGLE":
            guards.require_room_for_cells(prod(shape) // 3)
        total += prod(shape)
        guards.require_room_for_array((total,), 8)
    for array in root.iterfind(".//DataArray[@Encoding='GZipBase64Binary']"):
        axes = range(int(array.get("Dimensionality", 0)))
        count = prod(int(array.attrib[f"Dim{axis}"]) for axis in axes)
        kind: Any = data_type_codes.dtype[array.attrib["DataType"]]
        size = count * kind.itemsize
        if guards.inflates_beyond(base64.b64decode(array.findtext("Data", "")), size):
            raise MeshDefect("it is damaged: an array is longer than it states")


def _with_intent(image: Any, intent: Hashable) -> list[Any]:
    return [array for array in image.darrays if array.intent == intent]


def _value_arrays(image: Any) -> list[Any]:
    geometry = (_POINTS, _TRIANGLES, _VERTICES)
    return [array for array in image.darrays if array.intent not in geometry]


def _named_arrays(image: Any) -> dict[str, np.ndarray]:
    arrays = {}
    for number, array in enumerate(_value_arrays(image), start=1):
        # FreeSurfer names an array by the whole path of the file that it came from.
        name = array.meta.get("Name", "").strip()
        if name.startswith("/"):
            name = Path(name).name
        if not name or name in arrays:
            name = f"array_{number}"
        arrays[name] = array.data
    return arrays


def _way_to_scanner(points: Any) -> tuple[Coordinates | None, list[str]]:
    """The transform to apply, and a notice of one to another space, which is not."""
    system = points.coordsys
    matrix = np.reshape(system.xform, (4, 4)).astype(np.float64)
    is_identity = np.allclose(matrix, np.eye(4))
    if system.xformspace == _SCANNER and system.dataspace != _SCANNER:
        if not np.isfinite(matrix).all() or abs(np.linalg.det(matrix[:3, :3])) < 1e-9:
            raise MeshDefect("it is damaged: its transform to scanner space is flat")
        return matrix, []
    notices = []
    if not is_identity:
        space = xform_codes.label[system.xformspace]
        notices.append(
            f"the surface's transform to {space} space was not applied; "
            "only one to scanner space is"
        )
    # FreeSurfer keeps the geometry of the volume as metadata, and names no space.
    if system.dataspace != _UNKNOWN or "VolGeomC_R" not in points.meta:
        return None, notices
    volume = {}
    for axis in "XYZC":
        parts = [points.meta.get(f"VolGeom{axis}_{towards}", 0) for towards in "RAS"]
        volume[f"{axis.lower()}ras"] = np.array(parts, dtype=np.float64)
    return format_freesurfer.scanner_transform(volume), notices
