"""Depolarisation spreads from an ischaemic core.

Nothing is stimulated. The pumps stop in a disc of tissue, potassium builds up outside
the cells there, and the neurons depolarise for good. That sets off a wave in the
healthy tissue round the core, which recovers.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--quick",
    action="store_true",
    help="a coarse mesh, until just after the core depolarises",
)
quick = parser.parse_args().quick
out = Path("results/demos/ischaemia")

changes = {
    # By symmetry, a quarter of the sheet is enough: its edges are closed, so they act
    # as mirrors.
    "mesh": {"size": ["3 mm", "3 mm"], "cells": [12, 12] if quick else [60, 60]},
    # The delay before the core depolarises depends on the step: the paper's 10 ms makes
    # it a bit long.
    "time": {"end": "3.2 s", "step": "2 ms"}
    if quick
    else {"end": "32 s", "step": "10 ms"},
    "regions.core": "x^2 + y^2 < (0.8 mm)^2",
    "compartments.neuron.mechanisms": {
        "stimulus": {"enabled": False},
        # The pumps work at t = 0, so the run starts from healthy tissue at rest.
        "pump": {
            "max_current": {"core": "13 uA/cm^2 * (t < 1 s)", "default": "13 uA/cm^2"}
        },
    },
    "probes": {
        "core": ["0 mm", "0 mm"],
        "rim": ["0.9 mm", "0 mm"],
        "healthy": ["1.2 mm", "0 mm"],
    },
    "output.figure": False,
}
result = mdfem.run(mdfem.load_case("mori2015", changes), out, overwrite=True)
delay = result.summary["arrival_s"]["core"] - 1
print(f"The core depolarises {delay:.2f} s after its pumps stop.")

figure, (sheet, traces) = plt.subplots(
    1, 2, figsize=(10, 4), layout="constrained", gridspec_kw={"wspace": 0.08}
)
x, y, _ = result.points.T
voltage = result.values("vm_neuron_mV")
for mirrored in ((x, y), (-x, y), (x, -y), (-x, -y)):
    image = sheet.tripcolor(
        *mirrored,
        result.cells,
        voltage,
        shading="gouraud",
        cmap="magma",
        vmin=-80,
        vmax=0,
    )
sheet.add_patch(
    plt.Circle((0, 0), 0.8, fill=False, color="black", linestyle="--", zorder=2)
)
sheet.set(
    title=f"At {result.times[-1]:g} s; the core is dashed",
    xlabel="x (mm)",
    ylabel="y (mm)",
)
sheet.set(aspect="equal", xlim=(-3, 3), ylim=(-3, 3))
figure.colorbar(image, label="membrane potential (mV)")
for name, probe in result.probes.items():
    traces.plot(
        probe["t_s"],
        probe["vm_neuron_mV"],
        label=f"{name}, at {result.case['probes'][name][0]}",
    )
traces.set(
    title="The pumps stop at 1 s",
    xlabel="time (s)",
    ylabel="membrane potential (mV)",
    xmargin=0,
)
traces.legend(loc="lower center")
figure.savefig(out.with_suffix(".png"))
print(out.with_suffix(".png"))
