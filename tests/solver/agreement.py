"""Run under mpiexec by test_agreement.py: saves each case's last state, in order."""

import sys

import numpy as np
from support import SMALL

import mdfem
from mdfem.runtime import MPI

WAVE = SMALL | {"time.end": "0.3 s", "time.scheme": "euler", "time.step": "10 ms"}
SQUARE = {"mesh.size": ["0.2 mm"] * 2, "mesh.cells": [10, 10]}
CUBE = {"mesh.size": ["0.12 mm"] * 3, "mesh.cells": [5, 5, 5]}
BATH = {"boundaries.x_max": {"type": "bath", "concentrations": {"K": "10 mM"}}}
FIBRES = {"compartments.ecs.anisotropy": {"fibre": [1, 1], "along": 3}}
# Fibres that make every cell obtuse, across a wall, next to an empty bath.
ACROSS = {
    "compartments.ecs.anisotropy": {"fibre": [3, -1], "along": 30, "across": 0.3},
    "regions.wall": "0.05 mm < x < 0.1 mm",
    "compartments.ecs.coupling": {"wall": 0, "default": "alpha"},
}
EMPTY = {"boundaries.x_max": {"type": "bath", "concentrations": {"K": "0 mM"}}}
# An empty face holds 1e-5 of what its neighbours do, and among obtuse cells it
# magnifies their errors.
TIGHT = {"solver.tolerance": 1e-10}
CASES = {
    "1D": ("mori2015", WAVE),
    "2D": ("mori2015", WAVE | SQUARE),
    "3D": ("mori2015", WAVE | CUBE),
    "flow": ("ellingsrud2021-flow", WAVE | SQUARE | BATH | FIBRES),
    "flips, a wall and an empty bath": ("mori2015", WAVE | SQUARE | ACROSS | EMPTY),
    "flips and a wall": ("mori2015", WAVE | SQUARE | ACROSS),
    "obtuse tetrahedra": ("mori2015", WAVE | CUBE | ACROSS | EMPTY | TIGHT),
    "obtuse flow": ("ellingsrud2021-flow", WAVE | SQUARE | ACROSS | EMPTY | TIGHT),
    "a wall in 3D": ("mori2015", WAVE | CUBE | ACROSS),
    "adaptive": ("mori2015", WAVE | SQUARE | {"time.scheme": "adaptive"}),
}


def last_state(name, changes=None):
    """Logarithms of concentrations, and potentials over RT/F, as in the tolerance."""
    shipped, own = CASES[name]
    simulation = mdfem.Simulation(mdfem.load_case(shipped, own | (changes or {})))
    simulation.advance()
    scaled = {
        "_mM": np.log,
        "_mV": lambda value: value / 26.7,
        "_Pa": lambda value: value / 2.6e5,
    }
    rows = [
        scaled.get(field[-3:], np.asarray)(simulation.values(field))
        for field in simulation.fields
        if field[-3:] in scaled or field.startswith(("alpha", "gate"))
    ]
    table = np.hstack(
        simulation.mesh.comm.allgather(np.vstack([simulation.points.T.round(9), rows]))
    )
    return table[3:, np.lexsort(table[:3])]


if __name__ == "__main__":
    states = {name: last_state(name) for name in sys.argv[2:]}
    if MPI.COMM_WORLD.rank == 0:
        np.savez(sys.argv[1], **states)
