"""NIfTI files of values on the grid of the user's image."""

import json
from math import prod
from pathlib import Path

import numpy as np
from nibabel.nifti1 import Nifti1Extension, Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.openers import Opener
from nibabel.spatialimages import HeaderDataError

from mdfem._version import __version__
from mdfem.geometry.nodes import Array
from mdfem.geometry.simplices import measures
from mdfem.results.anatomy import Voxels
from mdfem.results.export.series import Series
from mdfem.results.snapshot import Snapshot

_LONGEST_IN_NIFTI_1 = 2**15 - 1  # voxels or frames along one axis
_SCANNER_SPACE = 1


class VoxelMeans:
    """Gives each voxel the mean of a field over the cells within it.

    That is NaN if the voxel holds no cell, or if one of their nodes has no value.
    """

    def __init__(self, voxels: Voxels, frame: Snapshot) -> None:
        self.mesh = frame.stored_mesh
        self._shape = voxels.shape
        self._cells = frame.cells
        of_cell = voxels.of_cell[self.mesh.ancestors]
        self._filled, self._voxel = np.unique(of_cell, return_inverse=True)
        sizes = np.abs(measures(frame.points, frame.cells))
        self._share_of_voxel = sizes / np.bincount(self._voxel, sizes)[self._voxel]

    def __call__(self, values: Array) -> Array:
        parts = self._share_of_voxel * values[self._cells].mean(axis=1)
        image = np.full(prod(self._shape), np.nan, np.float32)
        image[self._filled] = np.bincount(self._voxel, parts)
        return image.reshape(self._shape)


def write_nifti(path: Path, series: Series, voxels: Voxels) -> None:
    """Time is the fourth axis, and a vector's components are the fifth.

    It writes one volume at a time, since all frames of a scan may not fit in memory.
    """
    header = _header(series, voxels)
    means = None
    with Opener(str(path), "wb") as file:
        header.write_to(file)
        for axis in series.axes:
            for time in series.times:
                frame = series.frame(time)
                if means is None or means.mesh is not frame.stored_mesh:
                    means = VoxelMeans(voxels, frame)
                volume = means(series.component(axis, time))
                file.write(volume.tobytes(order="F"))


def _header(series: Series, voxels: Voxels) -> Nifti1Header:
    is_vector = len(series.axes) > 1
    shape = voxels.shape
    if is_vector:
        shape = (*(*shape, 1)[:3], len(series.times), 3)
    elif len(series.times) > 1:
        shape = (*(*shape, 1)[:3], len(series.times))

    header = Nifti1Header()
    if max(shape) > _LONGEST_IN_NIFTI_1:
        header = Nifti2Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape(shape)
    header.set_xyzt_units("mm", "sec")
    header["descrip"] = series.name.encode()[:79]
    if is_vector:
        header.set_intent("vector")
    _place(header, voxels)

    header["toffset"] = series.times[0]
    header["pixdim"][4] = series.interval or 0.0
    about = {"mdfem": __version__, "field": series.name, "t_s": series.times.tolist()}
    header.extensions.append(Nifti1Extension("comment", json.dumps(about).encode()))
    return header


def _place(header: Nifti1Header, voxels: Voxels) -> None:
    """Programs differ in which of NIfTI's two affines they read, so set both."""
    space = voxels.space or _SCANNER_SPACE  # with 0 they would pass over the affine
    header.set_sform(voxels.affine, space)
    try:
        header.set_qform(voxels.affine, space, strip_shears=False)
    except HeaderDataError:  # it cannot hold a shear, but must give the voxels' size
        header.set_qform(voxels.affine, 0)
