"""A slice loses its oxygen, and recovers if the oxygen returns in time.

The pumps consume the oxygen that diffuses in from the faces, so the core has least.
When the supply is cut, the core's pumps stop first and it depolarises first. The case
is oxygen.toml, beside this script.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a coarse mesh")
quick = parser.parse_args().quick
out = Path("results/demos/oxygen")
OUTAGES = [30, 600]  # s

results = []
for outage in OUTAGES:
    changes = {"constants.outage": f"{outage} s", "mesh.cells": [10 if quick else 40]}
    case = mdfem.load_case(Path(__file__).with_suffix(".toml"), changes)
    result = mdfem.run(case, out / f"{outage}s", overwrite=True)
    results.append(result)

    arrival, core = result.summary["arrival_s"], result.probes["core"]
    print(
        f"Without oxygen for {outage} s, the core depolarises at {arrival['core']:.1f} "
        "s "
        f"and the face at {arrival['face']:.1f} s. The core ends at "
        f"{core['vm_neuron_mV'][-1]:.0f} mV, with {core['state_damage'][-1]:.0%} of "
        "its "
        "pumps lost."
    )

figure, axes = plt.subplots(3, 2, figsize=(10, 7), sharex=True, layout="constrained")
for (oxygen, voltage, traces), result, outage in zip(
    axes.T, results, OUTAGES, strict=True
):
    order = np.argsort(result.points[:, 0])
    grid = result.times, 1e3 * result.points[order, 0]
    levels = result.series("O2_ecs_mM")[:, order].T
    supply = oxygen.pcolormesh(*grid, levels, vmin=0, vmax=0.2, cmap="Blues")
    potentials = result.series("vm_neuron_mV")[:, order].T
    state = voltage.pcolormesh(*grid, potentials, vmin=-80, vmax=0, cmap="magma")
    oxygen.set(title=f"The supply is cut for {outage} s", ylabel="from the core (um)")
    voltage.set(ylabel="from the core (um)")

    for name, probe in result.probes.items():
        traces.plot(probe["t_s"], probe["K_ecs_mM"], label=name)
    traces.axvspan(60, 60 + outage, color="0.9", zorder=0, label="no supply")
    traces.set(xlabel="time (s)", ylabel="extracellular K (mM)", ylim=(0, 125))
axes[2, 1].legend()

onset = axes[2, 0].inset_axes((0.45, 0.3, 0.5, 0.55), title="The core is first")
for probe in results[0].probes.values():
    onset.plot(probe["t_s"], probe["K_ecs_mM"])
first = results[0].summary["arrival_s"]["core"]
onset.set(xlim=(first - 2, first + 4))
figure.colorbar(supply, ax=axes[0], label="oxygen (mM)")
figure.colorbar(state, ax=axes[1], label="membrane potential (mV)")
figure.savefig(out.with_suffix(".png"))
print(out.with_suffix(".png"))
