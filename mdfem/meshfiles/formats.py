"""The reader for each suffix."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from mdfem.meshfiles.rawmesh import RawMesh

# By module and function, so that a file loads only the libraries that it needs.
READERS = {
    ".inp": ("format_abaqus", "read_abaqus"),
    ".mesh": ("format_medit", "read_medit"),
    ".msh": ("format_gmsh", "read_gmsh"),
    ".ply": ("format_ply", "read_ply"),
    ".stl": ("format_stl", "read_stl"),
    ".vtk": ("format_vtk", "read_vtk"),
    ".vtu": ("format_vtk", "read_vtk"),
    ".xdmf": ("format_xdmf", "read_xdmf"),
    ".xmf": ("format_xdmf", "read_xdmf"),
}


def reader_for(suffix: str) -> Callable[[Path], RawMesh]:
    """The function that reads files with one of the suffixes in `READERS`."""
    module, function = READERS[suffix]
    return getattr(import_module(f"mdfem.meshfiles.{module}"), function)
