"""Fit two constants of a point model to a noisy trace.

A puff of potassium reaches a neuron at rest, which takes it up again. How high the
potassium outside rises, and how fast it falls, depend on the strength of the pump and
on the potassium leak. The script makes a noisy recording with known values, and finds
them again from the CSV file. Give it a file of your own with --trace.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer samples")
parser.add_argument("--trace", type=Path, help="a CSV file with t_s and K_ecs_mM")
options = parser.parse_args()
out = Path("results/demos/fitting")
out.parent.mkdir(parents=True, exist_ok=True)

UNITS = {"pump": "uA/cm^2", "K_leak": "mS/cm^2"}
TRUE = np.array([13.0, 0.07])
GUESS = np.array([20.0, 0.15])
NOISE = 0.02  # mM

puff = "0.3 mM/s * (1 s < t < 2 s)"
model = {
    "mesh": "point",
    "time": {"end": "1 h", "scheme": "adaptive", "tolerance": 1e-4},
    "sources.puff.ions": {"K": puff, "Cl": puff},
    "compartments.neuron.mechanisms": {
        "stimulus": {"enabled": False},
        "pump": {"max_current": "pump"},
        "leak": {"conductance": {"K": "K_leak"}},
    },
}


def simulate(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Potassium outside the cells. New values of constants compile nothing."""
    constants = {
        name: f"{value} {unit}"
        for (name, unit), value in zip(UNITS.items(), values, strict=True)
    }
    case = mdfem.load_case("mori2015", model | {"constants": constants})
    potassium = []
    with mdfem.Simulation(case) as simulation:
        for time in times:
            simulation.advance(time)
            potassium.append(simulation.values("K_ecs_mM")[0])
    return np.array(potassium)


path = options.trace or out.with_suffix(".csv")
if not options.trace:
    times = np.linspace(0, 20, 101 if options.quick else 401)
    noisy = np.random.default_rng(0).normal(simulate(TRUE, times), NOISE)
    rows = np.column_stack([times, noisy])
    np.savetxt(path, rows, "%.4f", ",", header="t_s,K_ecs_mM", comments="")
trace = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8-sig")
times, recorded = trace["t_s"], trace["K_ecs_mM"]


def misfit(logs: np.ndarray) -> np.ndarray:
    try:
        return simulate(GUESS * np.exp(logs - 1), times) - recorded
    except mdfem.MdfemError:  # no rest with these values: the fit takes a shorter step
        return np.full(len(times), np.inf)


# Logarithms keep the constants positive. The differences for the slopes have to be
# much larger than the error of the time steps.
fit = least_squares(misfit, np.ones(2), diff_step=0.01, xtol=1e-4)
found = GUESS * np.exp(fit.x - 1)
variance = fit.fun.var(ddof=2)
errors = found * np.sqrt(variance * np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
for (name, unit), value, error, true in zip(
    UNITS.items(), found, errors, TRUE, strict=True
):
    known = "" if options.trace else f" (the trace was made with {true:g})"
    print(f"{name} = {value:.4g} +- {error:.1g} {unit}{known}")

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.plot(times, recorded, ".", color="0.6", label="recording")
axes.plot(times, simulate(GUESS, times), "--", label="first guess")
axes.plot(times, recorded + fit.fun, label="fit")
axes.set(xlabel="time (s)", ylabel="extracellular K (mM)", xmargin=0)
axes.legend()
figure.savefig(out.with_suffix(".png"))
print(out.with_suffix(".png"))
