"""A wave crosses a gyrus and a sulcus in 3D, on two MPI ranks.

This is the command line's way of working: build a mesh, run a case file under mpiexec,
draw the result. The case is gyrus.toml, beside this script. Building the mesh needs
gmsh: pip install gmsh
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--quick", action="store_true", help="a coarse mesh, and the first bank alone"
)
parser.add_argument("--ranks", type=int, default=2, help="MPI ranks (default: 2)")
options = parser.parse_args()
here, out = Path(__file__).resolve().parent, Path("results/demos/gyrus")


def shell(*words: object) -> None:
    command = [str(word) for word in words]
    print("$", shlex.join(command), flush=True)
    if status := subprocess.run(command, check=False).returncode:
        sys.exit(status)


MDFEM = (sys.executable, "-m", "mdfem")  # the same as typing mdfem
# The mpiexec of this Python's environment comes first, since it has to match the MPI
# library there.
mpiexec = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)

size = 0.14 if options.quick else 0.045  # mm; the front needs about 0.05
shell(
    sys.executable,
    here.parent / "meshes/build.py",
    "gyrus",
    "--size",
    size,
    "--out",
    out,
)

changes = ["--set", f"mesh.file={out / 'gyrus.msh'}"]
if options.quick:
    changes += [
        "--set",
        "time.end=9s",
        "--set",
        "time.step=100ms",
        "--set",
        "output.figure=false",
    ]
run = (*MDFEM, "run", here / "gyrus.toml", *changes, "--out", out, "--overwrite")
shell(mpiexec or "mpiexec", "-n", options.ranks, *run)

# Reading and drawing a result needs neither MPI nor DOLFINx.
summary = mdfem.load(out).summary
for probe, time in summary["arrival_s"].items():
    print(
        f"{probe}:", "no wave" if time is None else f"the wave arrives at {time:.1f} s"
    )

film = [] if options.quick else ["--only", "animation"]
shell(*MDFEM, "plot", out, "--field", "K_ecs_mM", "--only", "view", *film)
print(shutil.copy(out / "figures/view_K_ecs_mM.png", out.with_suffix(".png")))
