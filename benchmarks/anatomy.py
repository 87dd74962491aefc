"""Reading large surfaces and label volumes, which are made up here."""

from pathlib import Path

import nibabel
import numpy as np
from nibabel import freesurfer
from scipy.spatial import ConvexHull

from benchmarks.measure import measure, report
from benchmarks.waves import Changes

AREAS = 36  # of the atlas


def surface(folder: Path, count: int) -> Changes:
    """A bumpy sphere of a hemisphere's size in FreeSurfer's format, with an atlas."""
    z = (2 * np.arange(count) + 1) / count - 1
    angle, radius = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - z**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    cells = ConvexHull(points).simplices
    labels = (AREAS * (z + 1) / 2).astype(int)
    points *= 70 + 3 * np.prod(np.sin(12 * points), axis=1, keepdims=True)
    colours = np.column_stack([1 + np.arange(AREAS), np.zeros((AREAS, 3), int)])
    names = [f"area{number}" for number in range(AREAS)]
    freesurfer.write_geometry(folder / "lh.pial", points, cells)
    freesurfer.write_annot(folder / "lh.aparc.annot", labels, colours, names)
    files = {"file": folder / "lh.pial", "labels": folder / "lh.aparc.annot"}
    return {"mesh": {key: str(path) for key, path in files.items()}}


def volume(folder: Path, count: int) -> Changes:
    """A ball of `count` voxels with two labels, among 256^3."""
    x, y, z = np.ogrid[-128:128, -128:128, -128:128]
    is_inside = x**2 + y**2 + z**2 < (3 * count / 4 / np.pi) ** (2 / 3)
    labels = (is_inside * (1 + (x > 0))).astype(np.uint8)
    image = nibabel.Nifti1Image(labels, np.diag([0.05, 0.05, 0.05, 1]))
    image.header.set_xyzt_units("mm")
    image.to_filename(folder / "labels.nii.gz")
    return {"mesh": {"file": str(folder / "labels.nii.gz")}}


def anatomy(folder: Path) -> None:
    """Seconds from a file to the mesh of a run, and the cost of ten times the size"""
    for make, count, parts, most_seconds in (
        (surface, 164_000, "vertices", 10),
        (volume, 200_000, "voxels", 30),
    ):
        small, large = (
            measure("reading", make(folder, size), repeats=1)
            for size in (count, 10 * count)
        )
        label, memory = f"{count:,} {parts}", small["bytes"] / 1e9
        report(f"{label}, s", small["seconds"], f"<= {most_seconds}", "")
        report(f"{label}, GB", memory, "<= 2", "")
        detail = f"{large['seconds']:.1f} s"
        report("ten times, time", large["seconds"] / small["seconds"], "<= 15", detail)
        detail = f"{large['bytes'] / 1e9:.1f} GB"
        report("ten times, memory", large["bytes"] / small["bytes"], "<= 15", detail)
