"""An image in one form for every format, and the labels that its values stand for."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices
from mdfem.geometry.source import transformed
from mdfem.meshfiles.rawmesh import MeshDefect, tag_name

# More values than this are intensities. The finest atlases have a few thousand labels.
MAX_LABELS = 5000
_MANY = 50  # labels without names: an atlas may have more, but so has any photograph
_ROUNDING = 1e-3  # of labels that were stored as scaled or single-precision numbers


@dataclass(frozen=True, eq=False)
class Image:
    """Values on a grid of voxels.

    Attributes:
        values: Shape (i, j, k), or (i, j, k, components).
        affine: 4 by 4, from a voxel's indices to its centre, in `unit`.
        unit: In m, if the file states it.
        usual_unit: In m: what files of the format mean if they state none.
        dimension: 2 for a picture, which has no thickness and one index k; else 3.
        space: NIfTI's code for the space that the affine leads to.
        name_of: The name of the region that a label stands for.
        spare_arrays: The names of the file's other arrays.
    """

    values: np.ndarray
    affine: Coordinates
    unit: float | None = None
    usual_unit: float | None = None
    dimension: int = 3
    space: int = 0
    name_of: Callable[[int], str] = tag_name
    notices: list[str] = field(default_factory=list)
    spare_arrays: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        axes = self.affine[:3, :3]
        lengths = np.linalg.norm(axes, axis=0)
        is_finite = np.isfinite(self.affine).all()
        if not is_finite or abs(np.linalg.det(axes)) <= 1e-6 * lengths.prod():
            raise MeshDefect("it is damaged: its affine gives the voxels no volume")

    def nearest(self, places: Coordinates) -> np.ndarray:
        """The value of the voxel that each place lies in, or 0 outside the image."""
        at = transformed(np.linalg.inv(self.affine), places)
        if self.dimension == 2:
            at[:, 2] = 0
        shape = np.array(self.values.shape[:3])
        # A surface may lie on the image's outer face.
        is_inside = ((at > -0.5 - 1e-6) & (at < shape - 0.5 + 1e-6)).all(axis=1)
        voxels = np.clip(np.floor(at + 0.5), 0, shape - 1).astype(np.int64)
        return np.where(is_inside, self.values[tuple(voxels.T)], 0)


def require_one_volume(image: Image) -> None:
    if image.values.ndim > 3:
        raise MeshDefect(
            f"it has {image.values.shape[3]:,} values in each voxel, "
            "but labels are one volume of whole numbers"
        )


def whole_labels(values: np.ndarray) -> Indices:
    """Values as labels. NaN becomes 0, which stands for none."""
    if values.dtype.kind in "biu":
        return values.astype(np.int64)
    values = np.where(np.isnan(values), 0, values)
    labels = np.rint(values)
    is_whole = (np.abs(values - labels) <= _ROUNDING) & (np.abs(labels) < 2**53)
    if not is_whole.all():
        raise MeshDefect(
            f"it holds values such as {values[~is_whole][0]:.6g}, but labels are whole "
            "numbers; apply a threshold, or resample labels by the nearest neighbour"
        )
    return labels.astype(np.int64)


def label_names(image: Image, labels: np.ndarray, notices: list[str]) -> dict[int, str]:
    """The name of each of the labels but 0."""
    distinct = [label for label in np.unique(labels).tolist() if label != 0]
    if len(distinct) > MAX_LABELS:
        raise MeshDefect(
            f"it has {len(distinct):,} different values, beyond the limit of "
            f"{MAX_LABELS:,} labels; segment it first"
        )
    if len(distinct) > _MANY:
        notices.append(
            f"each of the image's {len(distinct):,} values was taken as a label; "
            "if they are intensities or smoothed edges, apply a threshold first"
        )
    return {label: image.name_of(label) for label in distinct}
