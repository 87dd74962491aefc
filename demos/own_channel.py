"""A channel of one's own: write it, check it under voltage clamp, then see what it does
to the wave.

A mechanism is a class with its parameters, its gates and its flux. The Jacobian, the
rest state and the channel's line in the energy budget all follow from those.
"""

import argparse
from pathlib import Path
from typing import Annotated

import matplotlib.pyplot as plt
import ufl

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--quick", action="store_true", help="a coarse mesh, and only the start of the wave"
)
quick = parser.parse_args().quick
picture = Path("results/demos/own_channel.png")


class MCurrent(mdfem.Mechanism):
    """A slow potassium channel that opens on depolarisation and does not inactivate.

    All values are in SI.
    """

    conductance: Annotated[mdfem.Parameter, mdfem.Unit("S/m^2", "not negative")]
    time_constant: Annotated[mdfem.Parameter, mdfem.Unit("s", "positive")] = "100 ms"

    def kinetics(self, site: mdfem.Site) -> list[mdfem.Gate]:
        steady, tau = (
            1 / (1 + ufl.exp(-(site.voltage + 35e-3) / 10e-3)),
            site(self.time_constant),
        )
        return [mdfem.Gate("w", opening=steady / tau, closing=(1 - steady) / tau)]

    def flux(self, site: mdfem.Site) -> dict[str, ufl.core.expr.Expr]:
        return {"K": site.ohmic("K", site(self.conductance) * site.gate("w"))}


def with_channel(conductance: float) -> mdfem.Case:
    changes = {
        "compartments.neuron.mechanisms.M": MCurrent(
            conductance=f"{conductance} mS/cm^2"
        ),
        "compartments.neuron.mechanisms.stimulus.radius": "0.4 mm",
        "mesh": {"size": ["2 mm"], "cells": [50 if quick else 100]},
        "time.end": "12 s" if quick else "60 s",
        "probes.middle": ["1 mm"],
    }
    return mdfem.load_case("mori2015", changes)


figure, (clamp, wave) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

for voltage in ("-50 mV", "-35 mV", "-20 mV"):
    protocol = [("-70 mV", "100 ms"), (voltage, "500 ms"), ("-70 mV", "400 ms")]
    record = mdfem.voltage_clamp(with_channel(0.5), "neuron.M", protocol)
    clamp.plot(record["t_s"], record["current_A_per_m2"], label=voltage)
clamp.set(
    title="Voltage clamp, from −70 mV",
    xlabel="time (s)",
    ylabel="outward current (A/m²)",
    xmargin=0,
)
clamp.legend()

speeds = {}
for conductance in (0, 0.5) if quick else (0, 0.5, 2):
    simulation, times, voltages = mdfem.Simulation(with_channel(conductance)), [], []
    while simulation.time < simulation.case.time.end - 1e-9:
        times.append(simulation.step())
        voltages.append(simulation.probes()["middle"]["vm_neuron_mV"])
    speed = speeds[conductance] = simulation.summary()["wave_speed_mm_per_min"]
    label = f"{conductance} mS/cm²: " + (f"{speed:.2f} mm/min" if speed else "no wave")
    print(label)
    wave.plot(times, voltages, label=label)
wave.set(
    title="The wave at x = 1 mm",
    xlabel="time (s)",
    ylabel="membrane potential (mV)",
    xmargin=0,
)
wave.legend(loc="upper right", fontsize="small")

picture.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(picture)
print(picture)
