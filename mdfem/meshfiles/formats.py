"""Which reader serves which file."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from mdfem.meshfiles.guards import naming, parsing

# By module and function, so that a file loads only the libraries that it needs.
MESHES = {
    ".ele": "format_tetgen.read_tetgen",
    ".elem": "format_carp.read_carp",
    ".gii": "format_gifti.read_surface",
    ".gii.gz": "format_gifti.read_surface",
    ".hdf": "format_vtk.read_mesh_or_labels",
    ".inp": "format_abaqus.read_abaqus",
    ".med": "format_med.read_med",
    ".mesh": "format_medit.read_medit",
    ".msh": "format_gmsh.read_gmsh",
    ".node": "format_tetgen.read_tetgen",
    ".obj": "format_obj.read_obj",
    ".off": "format_off.read_off",
    ".ply": "format_ply.read_ply",
    ".pts": "format_carp.read_carp",
    ".stl": "format_stl.read_stl",
    ".vti": "format_vtk.read_mesh_or_labels",
    ".vtk": "format_vtk.read_vtk",
    ".vtkhdf": "format_vtk.read_mesh_or_labels",
    ".vtp": "format_vtk.read_vtk",
    ".vtr": "format_vtk.read_vtk",
    ".vts": "format_vtk.read_vtk",
    ".vtu": "format_vtk.read_vtk",
    ".xdmf": "format_xdmf.read_xdmf",
    ".xmf": "format_xdmf.read_xdmf",
    ".xml": "format_dolfin.read_dolfin",
    ".xml.gz": "format_dolfin.read_dolfin",
}
IMAGES = {
    ".mgh": "format_nifti.read_volume",
    ".mgz": "format_nifti.read_volume",
    ".nii": "format_nifti.read_volume",
    ".nii.gz": "format_nifti.read_volume",
    ".png": "format_picture.read_picture",
    ".tif": "format_picture.read_picture",
    ".tiff": "format_picture.read_picture",
}
# These may hold an image or a mesh.
VTK_IMAGES = (".vti", ".vtk", ".vtkhdf", ".hdf")
# Where a format's values are not simply the arrays of its mesh.
VALUES = {
    ".gii": "format_gifti.read_values",
    ".gii.gz": "format_gifti.read_values",
    ".lon": "format_carp.read_fibres",
    ".xdmf": "format_xdmf.read_values",
    ".xmf": "format_xdmf.read_values",
    ".xml": "format_dolfin.read_values",
    ".xml.gz": "format_dolfin.read_values",
}
_COMPANIONS = {
    ".ele": "format_tetgen.companions",
    ".elem": "format_carp.companions",
    ".gii": "format_gifti.companions",
    ".gii.gz": "format_gifti.companions",
    ".inp": "abaqus_cards.companions",
    ".node": "format_tetgen.companions",
    ".pts": "format_carp.companions",
    ".xdmf": "xdmf_document.companions",
    ".xmf": "xdmf_document.companions",
    ".xml": "format_dolfin.companions",
    ".xml.gz": "format_dolfin.companions",
}


def suffix_of(path: Path) -> str:
    """In lower case, and with the suffix before a closing .gz."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    if suffixes[-1:] == [".gz"]:
        return "".join(suffixes[-2:])
    return "".join(suffixes[-1:])


def loaded(reader: str) -> Callable[..., Any]:
    """The function that an entry of these tables names."""
    module, _, function = reader.partition(".")
    return getattr(import_module(f"mdfem.meshfiles.{module}"), function)


def files_of(path: Path) -> list[Path]:
    """A file, and all those that are read with it."""
    path = Path(path)
    if suffix_of(path) not in _COMPANIONS:
        return [path]
    with naming("file", path), parsing(suffix_of(path)):
        others = loaded(_COMPANIONS[suffix_of(path)])(path)
    return list(dict.fromkeys([path, *others]))
