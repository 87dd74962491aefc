"""The free energy that a wave spends, and the work that the pumps do to put it back.

The free energy G obeys dG/dt = -I_bulk - I_mem. Every run records both rates, and I_mem
by mechanism, as means over the tissue's volume. Even at rest the channels lose what the
pumps gain, so the cost of the wave is the excess over rest.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
from scipy.integrate import cumulative_trapezoid

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--quick", action="store_true", help="a coarse mesh, and no wait for the recovery"
)
quick = parser.parse_args().quick
out = Path("results/demos/wave_energy")

changes = {
    "mesh.size": ["2 mm"],
    "mesh.cells": [40 if quick else 100],
    "time.end": "20 s" if quick else "300 s",
    "compartments.neuron.mechanisms.stimulus.radius": "0.3 mm",
    "output.figure": False,
}
budget = mdfem.run(mdfem.load_case("mori2015", changes), out, overwrite=True).budget
time = budget["t_s"]
change = (budget["G_J_per_m3"] - budget["G_J_per_m3"][0]) / 1e3  # kJ/m^3

mechanisms = ("NaP", "KDR", "KA", "leak", "water", "stimulus", "pump")
rates = {name: budget[f"I_neuron_{name}_W_per_m3"] / 1e3 for name in mechanisms}
rates["diffusion"] = budget["I_bulk_W_per_m3"] / 1e3
spent = {
    name: cumulative_trapezoid(rate - rate[0], time, initial=0)
    for name, rate in rates.items()
}

print(f"At rest the pumps gain {-rates['pump'][0]:.3f} kW/m^3.")
print(
    f"G falls by {-change.min():.1f} kJ/m^3; the mechanisms account for "
    f"{sum(spent.values()).max():.1f}."
)
print(
    f"By {time[-1]:g} s the pumps have done {-spent['pump'][-1]:.1f} kJ/m^3 of extra "
    "work."
)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(time, change, "k", label="from the state")
left.plot(time, -sum(spent.values()), "--", color="tab:orange", label="from the rates")
left.set(title="Change of free energy", xlabel="time (s)", ylabel="kJ/m³", xmargin=0)
left.legend()
for name, energy in spent.items():
    right.plot(time, energy, label=name)
right.set(
    title="Spent beyond rest; a gain is negative",
    xlabel="time (s)",
    ylabel="kJ/m³",
    xmargin=0,
)
right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
figure.savefig(out.with_suffix(".png"))
print(out.with_suffix(".png"))
