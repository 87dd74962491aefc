"""GIFTI files of values by vertex, as FreeSurfer and Connectome Workbench read them."""

from pathlib import Path

import numpy as np
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

from mdfem._version import __version__
from mdfem.results.anatomy import Vertices
from mdfem.results.export.series import Series


def write_gifti(path: Path, series: Series, vertices: Vertices) -> None:
    """One array for each time. A vector has all times of x, then of y, then of z.

    A vertex has the value of the node that it became, or NaN if it was cut away.
    """
    about = GiftiMetaData(Software=f"mdfem {__version__}")
    if vertices.structure is not None:
        about["AnatomicalStructurePrimary"] = vertices.structure
    image = GiftiImage(meta=about)
    intent = "NIFTI_INTENT_NONE"
    if len(series.times) > 1:
        intent = "NIFTI_INTENT_TIME_SERIES"
    is_kept = vertices.nodes >= 0
    for axis in series.axes:
        for time in series.times:
            at_nodes = series.component(axis, time)
            values = np.where(is_kept, at_nodes[vertices.nodes], np.nan)
            array = GiftiDataArray(
                values.astype(np.float32),  # Workbench reads no other floats
                intent,
                meta=_about_array(series, axis, time),
            )
            array.coordsys = None  # only an array of points may have one
            image.add_gifti_data_array(array)
    path.write_bytes(image.to_bytes())


def _about_array(series: Series, axis: str, time: float) -> GiftiMetaData:
    name = f"{series.name} {axis}".strip()
    about = GiftiMetaData(Name=f"{name} at {time:.9g} s", t_s=f"{time:.15g}")
    if series.interval is not None:
        about["TimeStep"] = f"{1e3 * series.interval:.9g}"  # FreeSurfer's TR, in ms
    return about
