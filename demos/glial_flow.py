"""Water flows through the glia and the extracellular space as a wave passes.

The shipped case ellingsrud2021-flow adds glia to the neurons, and gives glia and
extracellular space a hydraulic resistivity. That key alone turns on Darcy flow, and
with it the fields of pressure and velocity.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a shorter strip")
quick = parser.parse_args().quick
out = Path("results/demos/glial_flow")

strip = (
    {"mesh.size": ["3 mm"], "mesh.cells": [150], "time.end": "20 s"}
    if quick
    else {"mesh.cells": [1000]}
)
result = mdfem.run(
    mdfem.load_case("ellingsrud2021-flow", strip | {"output.figure": False}),
    out,
    overwrite=True,
)

order = np.argsort(result.points[:, 0])
x = result.points[order, 0]
last = {name: result.values(name)[order] for name in result.fields}
swelling = {
    k: last[f"alpha_{k}"] / result.values(f"alpha_{k}", 0)[order]
    for k in ("neuron", "glia", "ecs")
}
# A velocity is a vector. Times the volume fraction, it is the flow through a unit area
# of tissue.
flows = {k: last[f"alpha_{k}"] * last[f"u_{k}_um_per_s"][:, 0] for k in ("glia", "ecs")}

print(f"Peak extracellular potassium: {last['K_ecs_mM'].max():.1f} mM")
print(f"Least extracellular pressure: {last['p_ecs_Pa'].min() / 1e3:.0f} kPa")
print(f"Fastest flow in the glia: {np.abs(last['u_glia_um_per_s']).max():.2f} um/s")

colours = {"neuron": "tab:blue", "glia": "tab:green", "ecs": "tab:orange"}
figure, panels = plt.subplots(2, 2, figsize=(10, 6), sharex=True, layout="constrained")
potassium, volume, pressure, flow = panels.flat
potassium.plot(x, last["K_ecs_mM"], color=colours["ecs"])
potassium.set(
    title=f"The wave at {result.times[-1]:g} s",
    ylabel="extracellular K (mM)",
    xlim=(0, x[-1]),
)
for k, ratio in swelling.items():
    volume.plot(x, 100 * (ratio - 1), color=colours[k], label=k)
volume.set(title="Cells swell behind the front", ylabel="change of volume (%)")
volume.legend()
pressure.plot(x, last["p_ecs_Pa"] / 1e3, color=colours["ecs"])
pressure.set(
    title="The pressure falls", xlabel="x (mm)", ylabel="extracellular pressure (kPa)"
)
for k, rate in flows.items():
    flow.plot(x, rate, color=colours[k], label=k)
flow.set(
    title="Water goes round: the two flows cancel",
    xlabel="x (mm)",
    ylabel="flow along x (µm/s)",
)
flow.legend()
figure.savefig(out.with_suffix(".png"))
print(out.with_suffix(".png"))
