"""A migraine aura: a wave leaves the occipital pole of a whole hemisphere.

The mesh follows the front, so cells of 50 um are only where they are needed. The case
is aura.toml, beside this script, and aura_pictures.py draws the result.

The surface is FreeSurfer's fsaverage5 (Fischl et al. 1999), read from nilearn's
package. The visual areas and their map of the visual field are those of Benson and
Winawer (2018), read from neuropythy's, which is never imported:

    pip install nilearn && pip install --no-deps neuropythy
"""

import argparse
import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import nibabel
import numpy as np
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiLabel, GiftiMetaData
from nilearn import datasets

import mdfem

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
length = parser.add_mutually_exclusive_group()
length.add_argument("--quick", action="store_true", help="coarser cells, for 12 s")
length.add_argument(
    "--long",
    metavar="TIME",
    help="run until a time of the tissue, such as 10min, in a folder of its own. "
    "Ctrl-C stops it and draws it; the same command, or a later TIME, goes on",
)
parser.add_argument("--atlas", type=Path, help="another one, such as lh.aparc.annot")
parser.add_argument("--ranks", type=int, default=2, help="MPI ranks (default: 2)")
options = parser.parse_args()
here = Path(__file__).resolve().parent
out = Path("results/demos", "aura-long" if options.long else "aura")
out.mkdir(parents=True, exist_ok=True)

# The middle of the grey matter lies half way between the white and the pial surface.
fsaverage = datasets.fetch_surf_fsaverage("fsaverage5")  # this one needs no download
white, triangles = nibabel.load(fsaverage["white_left"]).agg_data()
pial, _ = nibabel.load(fsaverage["pial_left"]).agg_data()
points = (white + pial) / 2
pole = points[points[:, 1].argmin()]
left = GiftiMetaData(AnatomicalStructurePrimary="CortexLeft")
surface = [
    GiftiDataArray(points, "pointset", meta=left),
    GiftiDataArray(triangles, "triangle"),
]
GiftiImage(darrays=surface).to_filename(out / "lh.midthickness.surf.gii")


def benson(name):
    """A map on fsaverage, whose first vertices are those of fsaverage5."""
    maps = Path(find_spec("neuropythy").origin).parent / "lib/data/fsaverage/surf"
    values = nibabel.load(maps / f"lh.benson14_{name}.v4_0.mgz").get_fdata()
    return values.ravel()[: len(points)]


if find_spec("neuropythy"):
    names = ["V1", "V2", "V3", "hV4", "VO1", "VO2", "LO1", "LO2", "TO1", "TO2"]
    names, numbers = [*names, "V3b", "V3a"], benson("varea")
    # Where each vertex looks, in degrees to the right of the gaze and above it.
    angle, degrees = np.radians(benson("angle")), benson("eccen")
    sight = np.where(numbers > 0, degrees * [np.sin(angle), np.cos(angle)], np.nan)
    np.save(out / "visual_field.npy", sight.T)
else:
    print("neuropythy is not installed, so the demo has no atlas of its own.")
    names = [f"{mm} to {mm + 10} mm ahead of the pole" for mm in range(0, 50, 10)]
    numbers = 1 + (points[:, 1] - pole[1]) // 10
    numbers[numbers > len(names)] = 0
regions = GiftiImage(darrays=[GiftiDataArray(numbers.astype(np.int32), "label")])
for number, name in enumerate(["???", *names]):  # that is GIFTI's name for no region
    regions.labeltable.labels.append(GiftiLabel(number, 0.5, 0.5, 0.5, 1.0))
    regions.labeltable.labels[-1].label = name
regions.to_filename(out / "lh.regions.label.gii")

changes = {
    "mesh.file": out / "lh.midthickness.surf.gii",
    "mesh.labels": options.atlas or out / "lh.regions.label.gii",
    "compartments.neuron.mechanisms.stimulus.centre": json.dumps(
        [f"{x:.4f} mm" for x in pole]
    ),
}
if options.quick:
    changes |= {"mesh.follow.finest": "100um", "time.end": "12s"}
    changes |= {"time.scheme": "euler", "time.step": "50ms", "output.interval": "4s"}
if options.long:
    changes |= {"time.end": options.long, "output.interval": "5s"}

# The mpiexec of this Python's environment has to come first, to match its MPI library.
mpiexec = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
command = [
    mpiexec or "mpiexec",
    "-n",
    str(options.ranks),
    sys.executable,
    "-m",
    "mdfem",
]
command += ["run", here / "aura.toml", "--out", out]
command += [f"--set={key}={value}" for key, value in changes.items()]
command += ["--resume" if options.long else "--overwrite"]
run = subprocess.Popen(command)
usual = signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run takes it, and saves
status = run.wait()
signal.signal(signal.SIGINT, usual)
if status and not (out / "summary.json").exists():
    sys.exit(status)
summary = mdfem.load(out).summary
if status and summary["status"] != "stopped":
    sys.exit(status)

rows = []
for name, region in summary["regions"].items():
    rows.append([name, region["size"], region["first_arrival_s"], region["reached"]])
rows.sort(key=lambda row: np.inf if row[2] is None else row[2])
with (out / "arrival_by_region.csv").open("w", encoding="utf-8", newline="") as file:
    heading = ["region", "area_mm2", "first_arrival_s", "reached"]
    csv.writer(file).writerows([heading, *rows])
print(f"\n{'region':30} area (mm^2)  arrival (s)  reached by {summary['time_s']:.0f} s")
for name, area, arrival, reached in rows:
    when = "-" if arrival is None else f"{arrival:.1f}"
    print(f"{name:30} {area:11.0f}  {when:>11}  {reached:7.1%}")
print(
    f"\n{summary['steps']:,} steps on at most {summary['most_nodes']:,} nodes took "
    f"{summary['solve_seconds'] / 60:.1f} min.",
    flush=True,
)

drawing = [sys.executable, here / "aura_pictures.py", out]
sys.exit(subprocess.run(drawing, check=False).returncode)
