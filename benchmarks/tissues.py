"""Tissues with many ions and compartments.

As a program, it steps one once and prints what that took.
"""

import json
import re
import resource
import sys
from itertools import combinations
from pathlib import Path
from typing import Any

import mdfem
from benchmarks.waves import Changes
from mdfem.launch import available_cores

# The arguments of `tissue`, and the seconds allowed.
STARTS: dict[str, tuple[Changes, int]] = {
    "8 ions in 4 compartments": ({"ions": 8, "kinds": 4}, 30),
    "12 in 8": ({"ions": 12, "kinds": 8}, 120),
    "12 in 8, 1D, euler": (
        {"ions": 12, "kinds": 8, "dimension": 1, "scheme": "euler"},
        120,
    ),
    "12 in 8, Markov": ({"ions": 12, "kinds": 8, "markov": True}, 120),
    "12 in 8, Markov, flow, 3D": (
        {"ions": 12, "kinds": 8, "markov": True, "flow": True, "dimension": 3},
        120,
    ),
}


def tissue(
    ions: int,
    kinds: int,
    dimension: int = 2,
    scheme: str = "adaptive",
    markov: bool = False,
    flow: bool = False,
) -> mdfem.Case:
    """All ions diffuse in all compartments and leak through all membranes, on 4 cells a
    side."""
    salts = {
        f"X{i}": {"valence": (-1) ** i, "diffusion": "1e-9 m^2/s"} for i in range(ions)
    }
    outside: dict[str, Any] = {"concentrations": dict.fromkeys(salts, "10 mM")}
    membrane = {"area": "1e5 1/m", "capacitance": "1 uF/cm^2"}
    mechanisms = {
        "leak": {"type": "leak", "conductance": dict.fromkeys(salts, "0.1 mS/cm^2")}
    }
    if flow:
        outside["resistivity"], membrane["stiffness"] = "1e14 Pa s/m^2", "1 kPa"
        mechanisms["water"] = {"type": "water", "permeability": "5e-14 m/(s Pa)"}
    if markov:
        mechanisms["channel"] = _markov_channel()
    cells = outside | {"volume_fraction": 0.1, "voltage": "0 mV", "coupling": 0.1}
    cells |= {"membrane": membrane, "mechanisms": mechanisms}
    time = {"end": "1 s", "scheme": scheme}
    if scheme == "euler":
        time["step"] = "10 ms"
    return mdfem.Case(
        ions=salts,
        compartments={f"cell{k}": cells for k in range(kinds - 1)} | {"ecs": outside},
        mesh={"size": ["0.1 mm"] * dimension, "cells": [4] * dimension},
        time=time,
    )


def _markov_channel() -> dict[str, Any]:
    """Four unlike gates written as 16 states, with 64 rates that depend on the
    voltage."""
    transitions = {}
    for a, b in combinations(range(16), 2):
        if (a ^ b).bit_count() == 1:
            transitions[f"s{a} -> s{b}"] = f"{b - a} / ms * exp(vm / {20 + b - a} mV)"
            transitions[f"s{b} -> s{a}"] = f"2 / ms * exp(-vm / {30 + b - a} mV)"
    return {
        "type": "channel",
        "ions": "X0",
        "conductance": "1 mS/cm^2",
        "transitions": transitions,
        "open": "s15",
    }


if __name__ == "__main__":
    mdfem.Simulation(tissue(**json.loads(sys.argv[1]))).step()
    (peak,) = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    own, compilers = (
        resource.getrusage(who)
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    kilobytes = (
        int(peak) + available_cores() * compilers.ru_maxrss
    )  # as if each core ran the largest at once
    print(
        json.dumps(
            {
                "bytes": 1024 * kilobytes,
                "python": own.ru_utime,
                "compilers": compilers.ru_utime,
            }
        )
    )
