"""What keeps a damaged or huge file from ending in a traceback or a full memory."""

import gzip
import io
import logging
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.launch import available_memory
from mdfem.meshfiles.rawmesh import MeshDefect

MAX_VOXELS = 500_000_000
# Bytes at the peak, from the file to the DOLFINx mesh; see benchmarks/reading.py.
BYTES_PER_CELL = 600
# A reader holds the numbers as stored, and again once they are scaled or compared.
_COPIES = 4
_BEST_COMPRESSION = 1032  # of deflate, which gzip, PNG and GIFTI use
_CHUNK = 2**24  # bytes


@contextmanager
def naming(kind: str, path: Path) -> Iterator[None]:
    """Whatever goes wrong with a file becomes an `InputError` that names it."""
    try:
        _require_file(path)
        yield
    except MeshDefect as defect:
        raise InputError(f"{kind} '{path}': {defect}") from defect
    except OSError as error:
        cause = f"it cannot be read: {error.strerror or error}"
        raise InputError(f"{kind} '{path}': {cause}") from error
    except MemoryError as error:
        cause = "it is damaged, or too large for the memory"
        raise InputError(f"{kind} '{path}': {cause}") from error


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Libraries print remarks, and meet a bad file with any exception at all."""
    remarks = io.StringIO()
    nibabel_log = logging.getLogger("nibabel.global")
    was_disabled, nibabel_log.disabled = nibabel_log.disabled, True
    try:
        with (
            redirect_stdout(remarks),
            redirect_stderr(remarks),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            yield
    except (MeshDefect, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise
        detail = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")[:200]
        raise MeshDefect(
            f"it is truncated, damaged or an unsupported kind of {kind} file ({detail})"
        ) from error
    finally:
        nibabel_log.disabled = was_disabled


def require_memory(needed: float, what: str, cure: str = "") -> None:
    """Refuse what needs more bytes than there are."""
    memory = available_memory()
    if needed > memory:
        raise MeshDefect(
            f"{what} would need about {needed / 1e9:.3g} GB, "
            f"beyond the {memory / 1e9:.3g} GB of memory here{cure}"
        )


def require_room_for_cells(count: int, cure: str = "") -> None:
    require_memory(BYTES_PER_CELL * float(count), f"a mesh of {count:,} cells", cure)


def require_room_for_array(shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse an array from its header. It may be a mesh's cells, one to a row."""
    shape = tuple(map(int, shape))
    size = " x ".join(f"{length:,}" for length in shape)
    needed = _COPIES * float(prod(shape)) * max(itemsize, 8)
    require_memory(needed, f"its array of {size} numbers")


def require_room_for_hdf(file: Any) -> None:
    """Refuse an open HDF5 file by the shapes of its datasets."""
    sizes = []
    file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    require_room_for_array((sum(map(int, sizes)),), 8)


def require_room_for_image(shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse an image from its header."""
    shape = tuple(map(int, shape))
    size = " x ".join(f"{length:,}" for length in shape)
    cure = "; crop it, or make its voxels larger"
    if prod(shape) > MAX_VOXELS:
        raise MeshDefect(
            f"its {size} voxels are beyond the limit of {MAX_VOXELS:,}, "
            f"which keeps an image within memory{cure}"
        )
    require_memory(_COPIES * prod(shape) * itemsize, f"its {size} voxels", cure)


def require_content(path: Path, stated: int, is_compressed: bool) -> None:
    """Refuse a file that is too short for the bytes that its header states."""
    most = path.stat().st_size
    if is_compressed:
        most *= _BEST_COMPRESSION
    if stated > most:
        raise MeshDefect(
            f"it is truncated: it cannot hold the {stated:,} bytes that it states"
        )


def unpacked(path: Path) -> bytes:
    """The content of a text file, which may be compressed with gzip."""
    with path.open("rb") as file:
        is_compressed = file.read(2) == b"\x1f\x8b"
    if not is_compressed:
        require_memory(_COPIES * path.stat().st_size, "its text")
        return path.read_bytes()
    # gzip states no size that can be trusted, so count first and keep nothing.
    size = 0
    with gzip.open(path) as packed:
        while chunk := packed.read(_CHUNK):
            size += len(chunk)
            require_memory(_COPIES * size, "unpacked, the start of its text")
    return gzip.decompress(path.read_bytes())


def inflates_beyond(packed: bytes, size: int) -> bool:
    """Whether a zlib stream holds more bytes than `size`. It stops unpacking there."""
    return len(zlib.decompressobj().decompress(packed, size + 1)) > size


def _require_file(path: Path) -> None:
    if path.is_dir():
        raise MeshDefect("it is a folder, not a file")
    if not path.exists():
        raise MeshDefect("there is no such file")
    if not path.is_file():
        raise MeshDefect("it is a device or a pipe, not a file")
    if path.stat().st_size == 0:
        raise MeshDefect("it is empty")
