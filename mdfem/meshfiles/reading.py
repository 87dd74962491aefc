"""Read a mesh file, or say what is wrong with it."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdfem.geometry.contact import contact_notices
from mdfem.geometry.meshdata import MeshData
from mdfem.geometry.simplices import facets_of, row_keys
from mdfem.geometry.welding import components
from mdfem.meshfiles.arrays import worth_naming
from mdfem.meshfiles.cleaning import clean
from mdfem.meshfiles.formats import IMAGES, MESHES, loaded, suffix_of
from mdfem.meshfiles.guards import naming, parsing, require_room_for_cells
from mdfem.meshfiles.image import Image
from mdfem.meshfiles.rawmesh import MeshDefect, RawMesh
from mdfem.meshfiles.splitting import simplices_in
from mdfem.meshfiles.voxels import SizeCheck, image_mesh

_ADVICE = {
    ".geo": "mesh it with gmsh first",
    ".h5": "give the .xdmf file that goes with it",
    ".annot": "give it as mesh.labels, and its surface as mesh.file",
    ".label": "give it as mesh.labels, and its surface as mesh.file",
    ".face": "give the .node or .ele file that goes with it",
    ".lon": "give the .pts or .elem file that goes with it",
    ".belem": "save it in text, as .pts and .elem",
    ".bpts": "save it in text, as .pts and .elem",
    ".jpg": "JPEG blurs a mask, so save it as PNG or TIFF",
    ".jpeg": "JPEG blurs a mask, so save it as PNG or TIFF",
}


def read_mesh(path: Path) -> MeshData:
    """Read a mesh or an image as a conforming simplex mesh, in the file's own unit.

    Nothing is printed: what was converted or dropped is in the result's `notices`.

    Raises:
        InputError: The file is missing, damaged or no usable mesh. The message names it
            and the cause.
    """
    return surveyed(read_cells(path))


def read_cells(
    path: Path,
    used_arrays: Collection[str] = (),
    keep: Collection[str] = (),
    check_size: SizeCheck | None = None,
) -> MeshData:
    """As `read_mesh`, for a mesh that may yet be cut and is `surveyed` after that.

    Args:
        used_arrays: Those of the file's arrays that need no notice.
        keep: Regions, beyond which an image need not be meshed.
        check_size: Is told the size of an image's mesh before that is made.
    """
    path = Path(path)
    with naming("mesh file", path):
        found = parse(path)
        spare = [name for name in found.spare_arrays if name not in used_arrays]
        if spare := worth_naming(spare):
            found.notices.append(
                f"arrays not used: {', '.join(spare)}; a table [data.NAME] with "
                "the key array makes one a variable of formulas"
            )
        if isinstance(found, Image):
            return image_mesh(found, keep, check_size)
        require_room_for_cells(sum(map(simplices_in, found.blocks)))
        return clean(found)


def surveyed(data: MeshData) -> MeshData:
    """The mesh, with notices of its pieces, its branches and bodies that touch."""
    points, cells, notices = data.points, data.cells, []
    piece_of = components(len(points), cells[:, :-1].ravel(), cells[:, 1:].ravel())
    if piece_of.max() > 0:
        notices.append(f"the mesh has {piece_of.max() + 1:,} disconnected pieces")
    if data.source is not None and data.source.image is None:
        keys = np.sort(row_keys(facets_of(np.sort(cells, axis=1))))
        if branching := len(np.unique(keys[2:][keys[2:] == keys[:-2]])):
            notices.append(
                "facets shared by more than two cells, "
                f"where they branch or overlap: {branching:,}"
            )
        notices += contact_notices(points, cells, np.arange(len(points)))
    return replace(data, notices=(*data.notices, *notices))


def parse(path: Path) -> RawMesh | Image:
    """What a file holds. The caller is `naming` it."""
    suffix = suffix_of(path)
    reader = (MESHES | IMAGES).get(suffix)
    if reader is None:
        from mdfem.meshfiles import format_freesurfer

        if format_freesurfer.is_surface(path):
            with parsing("FreeSurfer"):
                return format_freesurfer.read_surface(path)
        if format_freesurfer.is_values(path):
            raise MeshDefect(
                "it holds values by vertex, and no surface; give it in [data.NAME]"
            )
        known = f"known: FreeSurfer surfaces, {', '.join(sorted(MESHES | IMAGES))}"
        raise MeshDefect(
            f"the suffix '{suffix}' is not that of a mesh format; "
            f"{_ADVICE.get(suffix, known)}"
        )
    read = loaded(reader)
    with parsing(suffix):
        return read(path)
