"""NIfTI and FreeSurfer's MGH volumes, which nibabel reads."""

from math import prod
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from mdfem.geometry.meshdata import Coordinates
from mdfem.meshfiles.formats import suffix_of
from mdfem.meshfiles.guards import require_content, require_room_for_image
from mdfem.meshfiles.image import Image
from mdfem.meshfiles.rawmesh import MeshDefect

_MM = 1e-3
_UNITS = {1: 1.0, 2: _MM, 3: 1e-6}  # by the three lowest bits of xyzt_units
_SCANNER = 1  # NIfTI's code for that space
_APART = 0.1  # voxels by which qform and sform may differ without a notice


def read_volume(path: Path, as_labels: bool = True) -> Image:
    """Read the values, scaled as the header says, and the place of the voxels."""
    volume = _opened(path)
    values = _values(path, volume)
    if isinstance(volume, nibabel.MGHImage):
        return Image(values, np.array(volume.affine, float), _MM, space=_SCANNER)

    affine, space, notices = _placement(volume.header)
    dimension = 3
    if len(volume.shape) < 3:
        dimension = 2
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        if not affine[:3, 2].any():  # a picture need not state a third axis
            affine[:3, 2] = normal / np.linalg.norm(affine[:3, 0])
    unit = _UNITS.get(int(volume.header["xyzt_units"]) % 8)
    return Image(values, affine, unit, _MM, dimension, space, notices=notices)


def lists_vertices(path: Path) -> bool:
    """Whether a volume is a single row, as FreeSurfer keeps values by vertex."""
    shape = _opened(path).shape
    return prod(shape[1:3]) == 1 and shape[0] > 1


def _opened(path: Path) -> Any:
    """The volume, of which only the header has been read."""
    volume = nibabel.load(path, mmap=False)
    if isinstance(volume, nibabel.Cifti2Image):
        raise MeshDefect(
            "it is CIFTI; make GIFTI or NIfTI of it with wb_command -cifti-separate"
        )
    return volume


def _values(path: Path, volume: Any) -> np.ndarray:
    shape = tuple(int(length) for length in volume.shape)
    dtype, stored = volume.get_data_dtype(), volume.dataobj
    if dtype.kind not in "iuf":
        raise MeshDefect("its voxels hold colours or complex numbers, not plain values")
    is_scaled = (stored.slope, stored.inter) != (1, 0)
    require_room_for_image(shape, 8 if is_scaled else dtype.itemsize)
    is_compressed = suffix_of(path).endswith("gz")
    require_content(path, prod(shape) * dtype.itemsize, is_compressed)

    grid = (*shape, 1, 1)[:3]
    values = np.asanyarray(stored)
    if prod(shape[3:]) == 1:
        return values.reshape(grid, order="F")
    return values.reshape((*grid, -1), order="F")


def _placement(header: Any) -> tuple[Coordinates, int, list[str]]:
    """The affine, the code of its space, and notices. The sform comes first."""
    sform, sform_code = header.get_sform(coded=True)
    if sform is not None:
        return sform, sform_code, _compare_with_qform(header, sform)
    qform, qform_code = header.get_qform(coded=True)
    if qform is not None:
        return qform, qform_code, []
    notice = (
        "the image has neither sform nor qform, so it was centred on the origin "
        "with x reversed, as nibabel places it"
    )
    return np.array(header.get_base_affine(), float), 0, [notice]


def _compare_with_qform(header: Any, sform: Coordinates) -> list[str]:
    try:
        qform, _ = header.get_qform(coded=True)
    except ValueError:  # it is damaged, and not needed
        return []
    if qform is None:
        return []
    last = np.array([*header.get_data_shape(), 1, 1][:3])
    difference = np.abs(sform - qform)[:3] @ [*last, 1]
    if difference.max() <= _APART * np.linalg.norm(sform[:3, :2], axis=0).min():
        return []
    return ["the image's sform and qform differ; it was placed by the sform"]
