"""A wave breaks on an obstacle, and its free end curls into a spiral.

The obstacle is a block of tissue whose sodium channels are shut for a while. The wave
runs along it. When the block wears off, the wave's end is free to turn into tissue that
has recovered, again and again.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--quick", action="store_true", help="a smaller and coarser sheet, for two turns"
)
quick = parser.parse_args().quick
out = Path("results/demos/spiral")

side, cells, end = (3, 24, 96) if quick else (5, 100, 130)  # mm, along each side, s
middle = side / 2
lifted = 12 * middle + 4  # s: about when the wave reaches the obstacle's corner

NAP, STIMULUS = (
    "compartments.neuron.mechanisms.NaP",
    "compartments.neuron.mechanisms.stimulus",
)
changes = {
    "mesh": {"size": [f"{side} mm"] * 2, "cells": [cells] * 2},
    "time": {"end": f"{end} s", "step": "80 ms" if quick else "40 ms"},
    "output": {
        "interval": "2 s",
        "fields": ["K_ecs_mM", "vm_neuron_mV"],
        "figure": False,
    },
    # The paper's tissue needs over a minute to recover, too long for a spiral to fit in
    # this sheet. Here its sodium channels inactivate, and recover, five times as fast.
    f"{NAP}.gates.h.opening": "5 * 5.12e-6/ms * exp(-(0.056 * vm/mV + 2.94))",
    f"{NAP}.gates.h.closing": "5 * 1.6e-4/ms / (1 + exp(-(0.2 * vm/mV + 8)))",
    # Any parameter can be a formula of place and time, in which a comparison is 1 or 0.
    f"{NAP}.permeability": f"2e-5 cm/s * (1 - (x < {middle} mm) * (y > {middle} mm) * "
    f"(t < {lifted} s))",
    STIMULUS: {
        "shape": "plane",
        "radius": "0.5 mm",
        "conductance": f"0.5 mS/cm^2 * (y < {middle} mm)",
    },
    "probes.east": [f"{middle + 1} mm", f"{middle} mm"],
}
result = mdfem.run(mdfem.load_case("mori2015", changes), out, overwrite=True)

trace = result.probes["east"]
above = trace["vm_neuron_mV"] > -40
passages = trace["t_s"][1:][above[1:] & ~above[:-1]]
period = passages[-1] - passages[-2]
print(
    f"One stimulus, {len(passages)} waves at the probe. The spiral turns once in "
    f"{period:.1f} s."
)

figure, panels = plt.subplots(
    1, 4, figsize=(12, 3.3), sharey=True, layout="constrained"
)
for axes, time in zip(panels, (lifted - 6, lifted + 10, lifted + 30, end), strict=True):
    potassium = result.values("K_ecs_mM", time)
    image = axes.tripcolor(
        *result.points.T[:2],
        result.cells,
        potassium,
        shading="gouraud",
        vmin=0,
        vmax=70,
    )
    axes.set(
        title=f"{time:g} s",
        xlabel="x (mm)",
        aspect="equal",
        xlim=(0, side),
        ylim=(0, side),
    )
panels[0].add_patch(
    plt.Rectangle((0, middle), middle, middle, color="white", alpha=0.3, linewidth=0)
)
panels[0].text(
    0.5 * middle, 1.5 * middle, "obstacle", color="white", ha="center", va="center"
)
panels[0].set_ylabel("y (mm)")
figure.colorbar(
    image, ax=panels, label="extracellular K (mM)", shrink=0.9, pad=0.02, extend="max"
)
figure.savefig(out.with_suffix(".png"))
print(out.with_suffix(".png"))
