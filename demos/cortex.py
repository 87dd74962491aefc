"""A wave on a patch of human visual cortex, whose thickness sets a permeability.

The surface and its maps are FreeSurfer's fsaverage5 (Fischl et al. 1999), read from
nilearn's package: pip install nilearn. That carries no atlas, so the regions here are
made from coordinates and from the map of curvature. The demo also runs under mpiexec.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from mpi4py import MPI
from nilearn import datasets, plotting

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--quick", action="store_true", help="a few triangles, cut coarsely"
)
quick = parser.parse_args().quick
out = Path("results/demos/cortex")

fsaverage = datasets.fetch_surf_fsaverage("fsaverage5")  # this one needs no download
# The upper lip of the left calcarine sulcus, in the primary visual cortex.
distance = "sqrt((x + 6 mm)^2 + (y + 88 mm)^2 + (z - 10 mm)^2)"
neuron = "compartments.neuron.mechanisms"
changes = {
    # The file's triangles are 3 mm wide; six halvings give the 50 um of a front.
    "mesh": {"file": fsaverage["white_left"], "keep": ["patch"], "refine": 6},
    "data.thickness": {"file": fsaverage["thick_left"], "unit": "mm"},
    "data.curvature": {"file": fsaverage["curv_left"], "unit": "1/mm"},
    "regions.patch": f"{distance} < 6 mm",
    "regions.sulcus": "curvature > 0/mm",
    "regions.gyrus": "curvature <= 0/mm",
    # An illustration, not a finding: thicker cortex has more persistent sodium current.
    f"{neuron}.NaP.permeability": "2e-5 cm/s * thickness / 1.8 mm",
    f"{neuron}.stimulus.centre": ["-6.09 mm", "-87.59 mm", "10.01 mm"],
    f"{neuron}.stimulus.radius": "0.6 mm",
    f"{neuron}.stimulus.distance": "surface",  # it must not reach across a sulcus
    "time.end": "80 s",
    "time.step": "25 ms",  # for a speed to quote, set time.scheme = "adaptive"
    "output.interval": "4 s",
    "output.fields": ["K_ecs_mM", "vm_neuron_mV", "arrival_s"],
    "output.regions": ["sulcus", "gyrus"],
    "output.figure": False,
}
if quick:
    changes |= {"mesh.refine": 5, "regions.patch": f"{distance} < 2.5 mm"}
    changes |= {"time.end": "48 s", "time.step": "80 ms"}
result = mdfem.run(mdfem.load_case("mori2015", changes), out, overwrite=True)
if MPI.COMM_WORLD.rank > 0:
    sys.exit()

for name, means in result.regions.items():
    region = result.summary["regions"][name]
    reached, area, peak = region["reached"], region["size"], means["K_ecs_mM"].max()
    print(f"{name}: the wave reached {reached:.0%} of {area:.0f} mm^2;", end=" ")
    print(f"mean extracellular K peaked at {peak:.1f} mM")

# One value for each of the hemisphere's 10,242 vertices; NaN outside the patch.
gifti = result.export("arrival_s", out / "lh.arrival.func.gii", overwrite=True)
print(gifti)

# The same as typing: mdfem plot results/demos/cortex --only arrival
command = [sys.executable, "-m", "mdfem", "plot", out, "--only", "arrival"]
subprocess.run(command, check=True)

figure = plt.figure(figsize=(12, 5.5))
whole = figure.add_axes((0, 0, 0.42, 1), projection="3d")
plotting.plot_surf(
    fsaverage["white_left"],
    gifti,
    fsaverage["sulc_left"],
    view="medial",
    cmap="plasma",
    vmin=0,
    vmax=result.times[-1],
    colorbar=False,
    axes=whole,
)
figure.text(0.21, 0.85, "the GIFTI file, on the left hemisphere", ha="center")
patch = figure.add_axes((0.42, 0, 0.58, 1))
patch.imshow(plt.imread(out / "figures/arrival.png"))
patch.set_axis_off()
figure.savefig(out.with_suffix(".png"), dpi=130)
print(out.with_suffix(".png"))
