"""Read a mesh file, or say what is wrong with it."""

import io
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.meshdata import MeshData
from mdfem.meshfiles.cleaning import clean
from mdfem.meshfiles.formats import READERS, reader_for
from mdfem.meshfiles.rawmesh import MeshDefect, RawMesh


def read_mesh(path: Path) -> MeshData:
    """Read a mesh of any supported format as a conforming simplex mesh, in the file's own unit.

    Nothing is printed: what was converted or dropped is in the result's `notices`.

    Raises:
        InputError: The file is missing, damaged or no usable mesh. The message names it and the cause.
    """
    try:
        return clean(_parse(Path(path)))
    except MeshDefect as defect:
        raise InputError(f"mesh file '{path}': {defect}") from defect
    except OSError as error:
        raise InputError(
            f"mesh file '{path}': it cannot be read: {error.strerror or error}"
        ) from error
    except MemoryError as error:
        raise InputError(
            f"mesh file '{path}': it is damaged, or too large for the memory"
        ) from error


def _parse(path: Path) -> RawMesh:
    if path.is_dir():
        raise MeshDefect("it is a folder, not a file")
    if not path.exists():
        raise MeshDefect("there is no such file")
    suffix = path.suffix.lower()
    if suffix not in READERS:
        hint = {
            ".geo": "mesh it with gmsh first",
            ".h5": "give the .xdmf file that goes with it",
        }
        advice = hint.get(suffix, f"known: {', '.join(READERS)}")
        raise MeshDefect(
            f"the suffix '{path.suffix}' is not that of a mesh format; {advice}"
        )
    if path.stat().st_size == 0:
        raise MeshDefect("it is empty")
    read = reader_for(suffix)
    # meshio prints its remarks, and a parser meets a bad file with whichever exception it runs into.
    remarks = io.StringIO()
    try:
        with (
            redirect_stdout(remarks),
            redirect_stderr(remarks),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            return read(path)
    except (MeshDefect, OSError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")[:200]
        raise MeshDefect(
            f"it is truncated, damaged or an unsupported kind of {suffix} file ({detail})"
        ) from error
