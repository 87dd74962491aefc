"""A folded surface with an atlas, a label volume, and a run with a closed form.

A source makes X = 2 mM + t (20 + x + 2 y + 3 z) mM/s, with x, y and z in mm. It does
not diffuse, so that holds at every node of any mesh.
"""

import nibabel
import numpy as np
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiLabel, GiftiMetaData

import mdfem

FIELD = "X_ecs_mM"
TIMES = [0.0, 0.5, 1.0]
NAMES = ['=V1, "primary"', "<V2>/Ünï 視", "wall"]  # of stripes along x
SIDE = 10  # vertices
# Oblique and mirrored, with voxels that are no cubes.
AFFINE = np.array(
    [[-0.3, 0.32, 0, 1], [0.4, 0.24, 0, -2], [0, 0, 0.7, 0.5], [0, 0, 0, 1]]
)


def expected(points, time):
    return 2 + time * (20 + points @ [1.0, 2.0, 3.0])


def case(mesh, **changes):
    gain = "(20 + (x + 2*y + 3*z) / 1 mm) * 1 mM/s"
    tables = {
        "mesh": mesh,
        "time": {"end": "1 s", "scheme": "euler", "step": "0.5 s"},
        "output": {"interval": "0.5 s", "figure": False},
        "initial": {"rest": False},
        "ions": {"X": {"valence": 0, "diffusion": "1e-20 m^2/s"}},
        "compartments": {"ecs": {"concentrations": {"X": "2 mM"}}},
        "sources": {"ramp": {"ions": {"X": gain}}},
    }
    return mdfem.load_case(mdfem.Case(**tables), changes)


def surface():
    """Vertices in no order, triangles, and each vertex's column.

    One vertex belongs to no triangle, and has the column -1. Another repeats a corner.
    """
    column, row = np.indices((SIDE, SIDE)).reshape(2, -1)
    points = 0.25 * np.column_stack([column, row, np.sin(column)])
    first = np.flatnonzero((column < SIDE - 1) & (row < SIDE - 1))[:, None]
    lower, upper = [0, SIDE, SIDE + 1], [0, SIDE + 1, 1]
    triangles = np.vstack([first + lower, first + upper])
    points = np.vstack([points, points[0], [0.1, 0.1, 3]])
    column = np.append(column, [0, -1])
    triangles[0, 0] = SIDE**2
    order = np.random.default_rng(2).permutation(len(points))
    return points[order].astype(np.float32), np.argsort(order)[triangles], column[order]


def write_surface(folder):
    """The mesh table of a case that keeps the first two stripes of three columns."""
    points, triangles, column = surface()
    about = GiftiMetaData(AnatomicalStructurePrimary="CortexRight")
    arrays = [
        GiftiDataArray(points, "pointset", meta=about),
        GiftiDataArray(triangles.astype(np.int32), "triangle"),
    ]
    GiftiImage(darrays=arrays).to_filename(folder / "fold.surf.gii")
    stripe = 1 + np.clip(column // 3, 0, 2)
    atlas = GiftiImage(darrays=[GiftiDataArray(stripe.astype(np.int32), "label")])
    for key, name in enumerate(NAMES, 1):
        label = GiftiLabel(key, 0.1 * key, 0.5, 0.5, 1.0)
        label.label = name
        atlas.labeltable.labels.append(label)
    atlas.to_filename(folder / "fold.label.gii")
    return {
        "file": str(folder / "fold.surf.gii"),
        "labels": str(folder / "fold.label.gii"),
        "keep": NAMES[:2],
        "refine": 1,
    }


def labels():
    volume = np.zeros((5, 4, 3), np.uint8)
    volume[1:4, :3, 1:] = 7
    volume[2, 1, 2] = 0
    volume[4] = 9
    return volume


def write_volume(folder):
    """The mesh table of a case that keeps the voxels of label 7."""
    image = nibabel.Nifti1Image(labels(), None)
    image.set_sform(AFFINE, "mni")
    image.header.set_xyzt_units("mm")
    image.to_filename(folder / "labels.nii.gz")
    return {"file": str(folder / "labels.nii.gz"), "keep": ["tag_7"], "refine": 1}
