"""Checks a request for an export, and writes its file whole or not at all."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mdfem.errors import InputError, StorageError, unknown_name
from mdfem.results import folder, frames
from mdfem.results.anatomy import Anatomy
from mdfem.results.export.gifti import write_gifti
from mdfem.results.export.nifti import write_nifti
from mdfem.results.export.series import Series

if TYPE_CHECKING:
    from mdfem.results.result import Result

# The names of surfaces that Connectome Workbench knows.
STRUCTURES = (
    "CortexLeft",
    "CortexRight",
    "Cortex",
    "Cerebellum",
    "CerebellumLeft",
    "CerebellumRight",
    "HippocampusLeft",
    "HippocampusRight",
    "Other",
)


def export(
    result: "Result",
    anatomy: Anatomy,
    series: Series,
    path: Path,
    structure: str | None,
    overwrite: bool,
) -> Path:
    """Write the file and return its path, which gains a suffix if it has none."""
    if anatomy.vertices is not None:
        path = _with_suffix(path, ".func.gii", (".gii",), "a surface gives GIFTI")
        vertices = anatomy.vertices
        if structure is not None:
            vertices = replace(vertices, structure=_known_structure(structure))
        with _drafted(path, overwrite) as draft:
            write_gifti(draft, series, vertices)
    elif anatomy.voxels is not None:
        path = _with_suffix(
            path, ".nii.gz", (".nii", ".nii.gz"), "an image gives NIfTI"
        )
        if structure is not None:
            raise InputError("structure: only a surface has one, and this is an image")
        with _drafted(path, overwrite) as draft:
            write_nifti(draft, series, anatomy.voxels)
    else:
        raise InputError(f"{result.folder} cannot be exported: {_what_lacks(result)}")
    return path


def _what_lacks(result: "Result") -> str:
    mesh = result.case.get("mesh")
    mesh_file = mesh.get("file", "") if isinstance(mesh, dict) else ""
    is_of_a_file = mesh_file and not mesh_file.startswith("<")  # or of a script
    if is_of_a_file and result.cells.shape[1] == 3:
        return (
            f"it lacks {frames.ANATOMY}, which says where the vertices of the mesh "
            "file are among its nodes, and which an earlier mdfem did not write. "
            f"`mdfem run {result.folder / folder.CASE} --resume` adds it"
        )
    return (
        "GIFTI needs a mesh.file of triangles, and NIfTI a mesh.file that is an image. "
        f"ParaView opens {frames.INDEX} on any mesh"
    )


def _known_structure(name: str) -> str:
    for structure in STRUCTURES:
        if name.replace("_", "").lower() == structure.lower():
            return structure
    raise InputError(f"structure: {unknown_name('structure', name, STRUCTURES)}")


def _with_suffix(path: Path, usual: str, allowed: tuple[str, ...], why: str) -> Path:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the name of a file")
    if path.name.lower().endswith(allowed):
        return path
    if path.suffix[1:].isalpha():
        raise InputError(f"{path}: {why}; end the name in {usual}")
    return path.with_name(path.name + usual)


@contextmanager
def _drafted(path: Path, overwrite: bool) -> Iterator[Path]:
    """Gives a place to write to, and then moves the file to `path`."""
    _require_free(path, overwrite)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".mdfem-", dir=path.parent) as scratch:
            draft = Path(scratch) / path.name
            yield draft
            _require_free(path, overwrite)
            draft.replace(path)
    except OSError as error:
        message = f"{path} cannot be written: {error.strerror}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise StorageError(message) from None
        raise InputError(message) from None


def _require_free(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} exists already, and is left as it is; "
            "choose another name, or pass --overwrite"
        )
