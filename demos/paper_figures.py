"""The four figures of Mori (2015): two snapshots of the wave, and its speed against two
parameters.

The shipped case mori2015 is the paper's. Every figure is that case with one key
changed.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--quick", action="store_true", help="a shorter strip, and two values in each sweep"
)
quick = parser.parse_args().quick
out = Path("results/demos/paper_figures")

COUPLING = "compartments.neuron.coupling"  # gap junctions: the paper's chi
# The neurons' chloride is at equilibrium, so it follows.
CHLORIDE = "compartments.ecs.concentrations.Cl"

case = mdfem.load_case("mori2015", {"output.figure": False})
if quick:
    strip = {"mesh.size": ["2 mm"], "mesh.cells": [100], "time.end": "9 s"}
    case = mdfem.load_case(
        case, strip | {"compartments.neuron.mechanisms.stimulus.radius": "0.3 mm"}
    )


def speed(changes: dict[str, object]) -> float:
    """A Simulation writes no files, which suits a sweep.

    The paper measures over L/5 < x < L/2.
    """
    simulation = mdfem.Simulation(mdfem.load_case(case, changes))
    first_half = simulation.points[:, 0] <= simulation.points[:, 0].max() / 2
    while (
        np.isnan(simulation.values("arrival_s")[first_half]).any()
        and simulation.time < 100
    ):
        simulation.advance(simulation.time + 1)
    found = simulation.summary()["wave_speed_mm_per_min"]
    print(f"{changes}: {found:.3f} mm/min")
    return found


couplings = [0.0, 1e-4] if quick else np.linspace(0, 1e-3, 21).tolist()
chlorides = [26.8328, 120.0] if quick else np.geomspace(6, 120, 31).tolist()
by_coupling = [speed({COUPLING: chi}) for chi in couplings]
by_chloride = [speed({CHLORIDE: f"{chloride} mM"}) for chloride in chlorides]

figure = plt.figure(figsize=(13, 8.5), layout="constrained")
*snapshots, sweeps = figure.subfigures(3, 1)
for row, chloride in zip(snapshots, (120, 6), strict=True):
    changed = mdfem.load_case(case, {CHLORIDE: f"{chloride} mM"})
    result = mdfem.run(
        changed, out / f"chloride_{chloride}", overwrite=True, progress=False
    )
    order = np.argsort(result.points[:, 0])
    panels = {
        "intracellular (mM)": ["Na_neuron_mM", "K_neuron_mM", "Cl_neuron_mM"],
        "extracellular (mM)": ["Na_ecs_mM", "K_ecs_mM", "Cl_ecs_mM"],
        "intracellular potential (mV)": ["phi_neuron_mV"],
        "extracellular potential (mV)": ["phi_ecs_mV"],
        "neurons' volume fraction": ["alpha_neuron"],
    }
    for axes, (label, names) in zip(row.subplots(1, 5), panels.items(), strict=True):
        for name in names:
            axes.plot(
                result.points[order, 0],
                result.values(name)[order],
                label=name.partition("_")[0],
            )
        axes.set(xlabel="x (mm)", ylabel=label, xmargin=0)
    row.axes[0].legend()
    row.axes[-1].set_ylim(
        0.85, 0.94
    )  # the same in both rows: without chloride the neurons hardly swell
    row.suptitle(
        f"The wave at {result.times[-1]:g} s, with {chloride} mM of extracellular "
        "chloride"
    )

left, right = sweeps.subplots(1, 2)
left.plot(couplings, by_coupling, "o-")
left.set(
    title="Gap junctions speed the wave up",
    xlabel="coupling χ",
    ylabel="speed (mm/min)",
)
right.plot(chlorides, by_chloride, "o-")
right.set(
    title="It is slowest at moderate chloride",
    xlabel="chloride (mM)",
    ylabel="speed (mm/min)",
)
figure.savefig(out.with_suffix(".png"))
print(out.with_suffix(".png"))
