"""An action potential spreads through a sheet of fibres, and its front is an ellipse.

With concentrations and volumes frozen the model is the bidomain model, here with the
membrane of Hodgkin and Huxley. Speed goes with the square root of conductivity, so a
quarter of the conductivity across the fibres should give half the speed.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Ellipse

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a smaller and coarser sheet")
quick = parser.parse_args().quick
out = Path("results/demos/action_potential")

# How far along the fibres to follow the front, in mm: far enough for it to forget the
# round electrode.
reach, spacing = (20, 0.5) if quick else (30, 0.25)
size = np.array([2.5, 2.0]) * reach
angle = np.radians(30)
along, across = (
    np.array([np.cos(angle), np.sin(angle)]),
    np.array([-np.sin(angle), np.cos(angle)]),
)
centre = size / 2


def in_mm(point: np.ndarray) -> list[str]:
    return [f"{coordinate} mm" for coordinate in point]


electrode = f"((x - {centre[0]} mm)^2 + (y - {centre[1]} mm)^2 < (2 mm)^2)"
changes = {
    "mesh": {"size": in_mm(size), "cells": [round(side / spacing) for side in size]},
    "time.end": f"{0.1 + reach / 18} ms",
    "compartments.axon.anisotropy": {
        "fibre": along.tolist(),
        "along": 1,
        "across": 0.25,
    },
    "compartments.axon.mechanisms.stimulus.density": f"1500 uA/cm^2 * {electrode} * (t "
    "< 0.2 ms)",
    "probes": {
        "along_near": in_mm(centre + 0.6 * reach * along),
        "along_far": in_mm(centre + 0.9 * reach * along),
        "across_near": in_mm(centre + 0.3 * reach * across),
        "across_far": in_mm(centre + 0.45 * reach * across),
    },
    "output.figure": False,
}
result = mdfem.run(mdfem.load_case("hodgkin-huxley", changes), out, overwrite=True)

arrival = result.summary["arrival_s"]
fast = 0.3e-3 * reach / (arrival["along_far"] - arrival["along_near"])
slow = 0.15e-3 * reach / (arrival["across_far"] - arrival["across_near"])
print(
    f"{fast:.1f} m/s along the fibres and {slow:.1f} m/s across them: a ratio of "
    f"{fast / slow:.2f}."
)
print("A plane wave would run at 18.7 m/s along them; a curved front is slower.")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.7), sharey=True, layout="constrained"
)
x, y, _ = result.points.T
image = left.tripcolor(
    x, y, result.cells, result.values("vm_axon_mV"), shading="gouraud", cmap="magma"
)
figure.colorbar(image, label="membrane potential (mV)")
left.set(title=f"At {1e3 * result.times[-1]:.2g} ms", ylabel="y (mm)")

times = 1e3 * result.values("arrival_s")  # NaN where the wave has not been
reached = np.isfinite(times[result.cells]).all(axis=1)
bands = right.tricontourf(
    x, y, result.cells[reached], np.nan_to_num(times), 10, cmap="plasma"
)
figure.colorbar(bands, label="arrival time (ms)")
right.add_patch(
    Ellipse(
        centre,
        1.5 * reach,
        0.75 * reach,
        angle=30,
        fill=False,
        color="white",
        linestyle="--",
    )
)
right.set(title="Dashed: an ellipse of 2 to 1 along the fibres")
for axes in (left, right):
    axes.set(xlabel="x (mm)", aspect="equal", xlim=(0, size[0]), ylim=(0, size[1]))
figure.savefig(out.with_suffix(".png"))
print(out.with_suffix(".png"))
