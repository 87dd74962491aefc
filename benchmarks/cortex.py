"""A hemisphere of fsaverage5, and exact distances along it to judge a wave by."""

from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np

SKIPPED = 1.0  # mm around the pole, in which the stimulus and not the front arrives


@dataclass(frozen=True)
class Surface:
    """Lengths are in mm."""

    path: Path
    points: np.ndarray
    cells: np.ndarray

    @property
    def pole(self) -> int:
        """The hindmost vertex."""
        return int(self.points[:, 1].argmin())


def middle_surface(path: Path) -> Surface:
    """Half way between the white and the pial surface, written to a file."""
    import nibabel
    from nilearn import datasets

    files = datasets.fetch_surf_fsaverage("fsaverage5")
    white, cells = nibabel.load(files["white_left"]).agg_data()
    pial, _ = nibabel.load(files["pial_left"]).agg_data()
    points = (white.astype(float) + pial) / 2
    meshio.write_points_cells(path, points, {"triangle": cells.astype(np.int32)})
    return Surface(path, points, cells)
