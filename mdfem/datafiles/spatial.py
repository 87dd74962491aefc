"""Data in space as their file holds them: an array by node or by cell, or an image."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from mdfem.cases.data import Data
from mdfem.cases.mesh import Mesh
from mdfem.errors import InputError, unknown_name
from mdfem.geometry.nodes import Array
from mdfem.meshfiles.formats import suffix_of
from mdfem.meshfiles.values import FileArray, Image, is_image, read_arrays, read_image

_PICTURES = (".png", ".tif", ".tiff")
_SCANS = (".nii", ".nii.gz", ".mgh", ".mgz")

type ArrayReader = Callable[[Path], dict[str, FileArray]]


def file_of(data: Data, mesh: Mesh | None) -> Path:
    if data.file is not None:
        return Path(data.file)
    if mesh is None or mesh.file is None or not Path(mesh.file).exists():
        raise InputError(
            f"there is no mesh file to take the array '{data.array}' from; "
            "name its file as `file`"
        )
    return Path(mesh.file)


def read_spatial(
    data: Data, mesh: Mesh | None, read: ArrayReader = read_arrays
) -> FileArray | Image:
    path = file_of(data, mesh)
    if is_image(path):
        return _image(path, data, mesh)
    arrays = read(path)
    return arrays[_chosen(path, list(arrays), data.array)]


def with_components(values: Array, axes: int, path: Path) -> Array:
    """Values on some `axes`, with a last one of length 1, or 3 for vectors."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path}: its values are not real numbers")
    values = values.reshape(*values.shape[:axes], -1)
    count = values.shape[-1]
    if count == 2:
        return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
    if count not in (1, 3):
        raise InputError(
            f"{path}: it has {count} values at each place; expected one, or the two "
            "or three components of a vector"
        )
    return values


def _image(path: Path, data: Data, mesh: Mesh | None) -> Image:
    try:
        image = read_image(path, _pixel_size(path, data, mesh), data.array)
    except InputError as error:
        if "size of its pixels" in str(error):
            raise InputError(f'{error}; give `pixel_size`, such as "10 um"') from None
        raise
    if path.suffix.lower() in _PICTURES and image.values.ndim > 3:
        raise InputError(
            f"{path}: it is in colour, and colours are no values; save the measurement "
            "itself, or one channel, as a grey picture"
        )
    return image


def _pixel_size(path: Path, data: Data, mesh: Mesh | None) -> float | None:
    """In m. A mesh's unit serves only an image of its own kind."""
    if data.pixel_size is not None:
        return float(data.pixel_size)
    if mesh is None or mesh.file is None or mesh.unit is None:
        return None
    if _kind(path) == _kind(Path(mesh.file)):
        return float(mesh.unit)
    return None


def _kind(path: Path) -> str:
    """What 1 means in a file without a unit: a pixel, mostly 1 mm, or anything."""
    suffix = suffix_of(path)
    if suffix in _PICTURES:
        return "picture"
    return "scan" if suffix in _SCANS else "mesh"


def _chosen(path: Path, names: list[str], wanted: str | None) -> str:
    if not names:
        raise InputError(f"{path}: it holds no values by node or by cell")
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is None:
        raise InputError(
            f"{path}: it holds several arrays ({', '.join(names)}); name one as `array`"
        )
    if wanted in names:
        return wanted
    alike = [name for name in names if name.casefold() == wanted.casefold()]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f"{path}: {unknown_name('array', wanted, names)}")
