"""The reader for each suffix, with checks where meshio would hang or return part of a file as the whole."""

import base64
import re
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

import meshio
import numpy as np
from meshio.vtk import _vtk_42, _vtk_51
from meshio.vtu import _vtu

from mdfem.geometry.format_abaqus import read_abaqus
from mdfem.geometry.format_gmsh import read_gmsh
from mdfem.geometry.format_xdmf import read_xdmf
from mdfem.geometry.from_meshio import convert, read_copy
from mdfem.geometry.rawmesh import MeshDefect, RawMesh, open_ending

_VTK_POLYGON = 7

# VTK still writes the old names of types in version 5.1, where meshio 5.3 lacks most and gives `int` 8 bytes.
_vtk_51.vtk_to_numpy_dtype_name.update(_vtk_42.vtk_to_numpy_dtype_name)


def _decode_first(text: str) -> bytes:
    """meshio relies on decoding to stop at the first padding, which recent Pythons no longer do."""
    padding = re.search("=+", text)
    return base64.b64decode(text[: padding.end()] if padding else text)


_vtu.base64 = SimpleNamespace(b64decode=_decode_first, b64encode=base64.b64encode)


def _check_count(mesh: meshio.Mesh, declared: int, cause: str) -> None:
    found = sum(len(cells) for cells in mesh.cells)
    if found != declared:
        raise MeshDefect(f"only {found:,} of its {declared:,} cells could be read: {cause}")


def _read_vtu(path: Path) -> RawMesh:
    pieces = re.findall(rb"<Piece\s[^>]*NumberOfCells\s*=\s*[\"']\s*(\d+)", content := path.read_bytes())
    if b"</VTKFile>" not in content[-1000:]:
        raise MeshDefect("it is truncated or no VTU file: it does not end with </VTKFile>")
    if len(pieces) > 1:
        raise MeshDefect(f"it is stored in {len(pieces)} pieces; save it as one")
    declared = sum(map(int, pieces))
    if not declared:
        raise MeshDefect("it holds no unstructured grid with cells")
    mesh = meshio.vtu.read(str(path))
    _check_count(mesh, declared, "voxels, strips and polylines are not supported")
    return convert(mesh)


def _read_vtk(path: Path) -> RawMesh:
    content = path.read_bytes()
    if re.search(rb"\nDATASET\s+(STRUCTURED|RECTILINEAR)", content[:1000]):
        raise MeshDefect("it is a structured grid; tetrahedralize it and save it as .vtu")
    if re.search(rb"\nDATASET\s+POLYDATA", content[:1000]):
        content = _polydata_as_grid(content)
    # meshio stops at texture coordinates and normals. Point data is of no use here, and normals are vectors.
    if start := re.search(rb"\nPOINT_DATA\s+\d", content):
        end = re.compile(rb"\nCELL_DATA\s+\d").search(content, start.end())
        content = content[: start.start()] + (content[end.start() :] if end else b"\n")
    mesh = read_copy(meshio.vtk.read, content.replace(b"\nNORMALS ", b"\nVECTORS "))
    if declared := re.search(rb"\nCELL_TYPES\s+(\d+)", content):
        _check_count(mesh, int(declared[1]), "it is truncated, or holds voxels, strips or polylines")
    return convert(mesh)


def _polydata_as_grid(content: bytes) -> bytes:
    """meshio does not read POLYDATA, the usual form of a surface, but polygons are listed alike in a grid."""
    polygons = re.search(rb"POLYGONS\s+(\d+)\s+\d+\s+(OFFSETS)?", content)
    if not polygons or re.search(rb"\n(VERTICES|LINES|TRIANGLE_STRIPS)\s+\d", content):
        raise MeshDefect("it is truncated, or POLYDATA with other cells than polygons; save it as .vtu")
    count = int(polygons[1]) - bool(polygons[2])
    if content.split(b"\n", 3)[2].strip().upper() == b"BINARY":
        types = np.full(count, _VTK_POLYGON, dtype=">i4").tobytes()
    else:
        types = b"%d " % _VTK_POLYGON * count
    data = re.compile(rb"(CELL|POINT)_DATA\s+\d").search(content, polygons.end())
    end = data.start() if data else len(content)
    head = re.sub(rb"\nDATASET\s+POLYDATA", b"\nDATASET UNSTRUCTURED_GRID", content[: polygons.start()])
    cells = content[polygons.start() : end].replace(b"POLYGONS", b"CELLS", 1)
    return b"%b%b\nCELL_TYPES %d\n%b\n%b" % (head, cells, count, types, content[end:])


def _read_medit(path: Path) -> RawMesh:
    content = path.read_bytes()
    # meshio rounds the points of version 1 to single precision, and wants each count on a line of its own.
    content = re.sub(rb"MeshVersionFormatted\s+\d", b"MeshVersionFormatted 2", content, count=1)
    content = re.sub(rb"\n[ \t]*(?!MeshVersion)([A-Z][A-Za-z]+)[ \t]+(?=\d)", rb"\n\1\n", content)
    raw = convert(read_copy(meshio.medit.read, content))
    # Some writers leave it out, so this is no refusal.
    if not re.search(rb"\sEnd\b", content[-1000:]):
        raw.notices.append("the file does not close with 'End'; check that it is complete")
    return raw


def _read_stl(path: Path) -> RawMesh:
    content = path.read_bytes()
    is_binary = len(content) == 84 + 50 * int.from_bytes(content[80:84], "little")
    if not is_binary and b"endsolid" not in content.rstrip().rpartition(b"\n")[2]:
        raise MeshDefect("it is truncated or no STL file: its triangles do not end where they should")
    # meshio takes a blank line for a facet.
    return convert(read_copy(meshio.stl.read, content if is_binary else re.sub(rb"\n\s*\n", b"\n", content)))


def _read_ply(path: Path) -> RawMesh:
    header, end, body = path.read_bytes().partition(b"\nend_header")
    if not end:
        raise MeshDefect("it is truncated or no PLY file: it has no 'end_header'")
    faces = re.search(rb"element face (\d+)", header)
    if not faces or not int(faces[1]):
        raise MeshDefect("it holds no cells")
    if b"format binary" in header and len(re.findall(rb"\nproperty", header[faces.end() :])) > 1:
        raise MeshDefect("binary PLY with further data on its faces is not supported; save it as text")
    # Both spellings are in use, and meshio knows one.
    mesh = read_copy(meshio.ply.read, re.sub(rb"\bvertex_index\b", b"vertex_indices", header) + end + body)
    _check_count(mesh, int(faces[1]), "it is truncated")
    for colour in ("red", "green", "blue", "alpha"):
        mesh.cell_data.pop(colour, None)
    raw = convert(mesh)
    if b"format ascii" in header:
        raw.notices.extend(open_ending(body))
    return raw


READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".inp": read_abaqus,
    ".mesh": _read_medit,
    ".msh": read_gmsh,
    ".ply": _read_ply,
    ".stl": _read_stl,
    ".vtk": _read_vtk,
    ".vtu": _read_vtu,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
}
