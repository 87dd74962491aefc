"""Random tissues without pumps on a distorted mesh, and their free energy worked out
from the fields."""

import meshio
import numpy as np
from equations.tissues import RT, F, changed, euler, ion, weights
from scipy.spatial import Delaunay

IONS = {
    "K": ion(1, 2e-9),
    "Ca": ion(2, 0.8e-9),
    "Cl": ion(-1, 2e-9),
    "X": ion(0, 0.6e-9),
}
SIDE = 0.1  # mm


def write_distorted_mesh(path):
    """A sheared triangulation of scattered points.

    Obtuse cells give stiffness entries of both signs.
    """
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 8)] * 2), axis=-1).reshape(-1, 2)
    points = grid + np.random.default_rng(0).uniform(-0.06, 0.06, grid.shape) * (
        grid % 1 > 0
    )
    cells = Delaunay(points).simplices
    sheared = SIDE * points @ np.array([[1.0, 0.0, 0.0], [1.5, 0.6, 0.0]])
    meshio.write(path, meshio.Mesh(sheared, [("triangle", cells)]))
    return {"file": str(path), "unit": "mm"}


def passive_tissue(mesh, count, between, flow=False, changes=None):
    """A tissue of `count` compartments, far from equilibrium.

    `between(low, high)` chooses each value.
    """

    def rippled(low, high, unit=""):
        ripple = (
            f"{between(0.05, 0.3)} * sin((x * {between(1, 4)} + y * {between(1, 4)}) / "
            f"{SIDE} mm)"
        )
        return f"{between(low, high)} {unit} * (1 + {ripple})"

    def solution():
        found = {
            "concentrations": {name: rippled(5, 100, "mM") for name in IONS},
            "immobile": {"amount": f"{between(2, 30)} mM"},
        }
        return found | (
            {"resistivity": f"{10 ** between(13, 15)} Pa s/m^2"} if flow else {}
        )

    def cells():
        pore = {
            "type": "channel",
            "ions": ["Ca", "X"],
            "permeability": f"{between(1, 100)} nm/s",
        }
        gate = {
            "steady": "1 / (1 + exp(-vm / 20 mV))",
            "time_constant": f"{between(1, 100)} ms",
        }
        carrier = {
            "stoichiometry": {"K": 1, "Cl": 1},
            "rate": f"{between(0.1, 2)} umol/(m^2 s)",
            "water": 300,
        }
        return solution() | {
            "volume_fraction": rippled(0.3 / (count - 1), 0.6 / (count - 1)),
            "voltage": rippled(-80, -10, "mV"),
            "coupling": between(0.001, 0.3),
            "membrane": {
                "area": f"{between(1e5, 1e6)} 1/m",
                "capacitance": f"{between(0.005, 0.05)} F/m^2",
                "stiffness": f"{between(1e3, 1e6)} Pa",
                "relaxed_fraction": between(0.1, 0.4),
            },
            "mechanisms": {
                "leak": {
                    "type": "leak",
                    "conductance": {n: f"{between(0.1, 3)} S/m^2" for n in ("K", "Cl")},
                },
                "pore": pore | {"gates": {"m": gate}},
                "carrier": {"type": "transporter", **carrier},
                "water": {
                    "type": "water",
                    "permeability": f"{10 ** between(-14, -12)} m/(s Pa)",
                },
            },
        }

    fibres = {"fibre": [between(0.1, 1), between(-1, 1)], "along": between(1, 10)}
    compartments = {f"cell{k}": cells() for k in range(count - 1)} | {
        "ecs": solution() | {"anisotropy": fibres}
    }
    tree = {
        "mesh": mesh,
        "time": euler(10 ** between(-2, 1), 10),
        "ions": IONS,
        "compartments": compartments,
    }
    return changed(tree, changes)


def free_energy(simulation):
    """The paper's G over the volume, in J/m^3."""
    density = 0.0
    for k, compartment in simulation.case.compartments.items():
        alpha, a = simulation.values(f"alpha_{k}"), compartment.immobile.amount.constant
        solutes = [simulation.values(f"{name}_{k}_mM") for name in IONS]
        density += RT * (
            a * np.log(a / alpha) + sum(alpha * c * np.log(c) for c in solutes)
        )
        if membrane := compartment.membrane:
            voltage = 1e-3 * simulation.values(f"vm_{k}_mV")
            density += (
                membrane.area.constant * membrane.capacitance.constant * voltage**2 / 2
            )
            density += (
                membrane.stiffness.constant
                * (alpha - membrane.relaxed_fraction.constant) ** 2
                / 2
            )
    return weights(simulation) @ density


def immobile_charge(simulation, k):
    """What the charge-capacitor relation leaves for the immobile solutes of some cells,
    in mM."""
    membrane = simulation.case.compartments[k].membrane
    held = (
        membrane.area.constant
        * membrane.capacitance.constant
        * 1e-3
        * simulation.values(f"vm_{k}_mV")
        / F
    )
    mobile = sum(
        species["valence"] * simulation.values(f"{name}_{k}_mM")
        for name, species in IONS.items()
    )
    return held - simulation.values(f"alpha_{k}") * mobile
