"""Small tissues with chemistry."""

from equations.tissues import changed, ion

CLOSE = {"tolerance": 1e-4}


def solution(concentrations, reactions, changes=None, diffusion=0):
    """Uncharged solutes in a quarter of the volume, at a point, for 1 s."""
    tree = {
        "time": {"end": "1 s"},
        "inert_fraction": 0.75,
        "ions": {name: ion(0, diffusion) for name in concentrations},
        "compartments": {"ecs": {"concentrations": concentrations}},
        "reactions": reactions,
    }
    return changed(tree, changes)


def reversible(equation, forward, backward):
    return {"equation": equation, "forward": forward, "backward": backward}


def buffered_cells(changes=None):
    """Cells with 0.05 mM of Ca and 0.1 mM of a free buffer, whose K is 0.01 mM."""
    cells = {
        "volume_fraction": 0.8,
        "voltage": "-70 mV",
        "concentrations": {"K": "140 mM", "Ca": "0.05 mM", "B": "0.1 mM", "CaB": 0},
        "membrane": {"area": "1e6 1/m", "capacitance": "0.01 F/m^2"},
    }
    binding = reversible("Ca + B <-> CaB", "1e4/(uM s)", "1e5/s")
    tree = {
        "time": {"end": "1 s"},
        "ions": {
            "K": ion(1, 2e-9),
            "Ca": ion(2, 0.8e-9),
            "B": ion(-2, 0),
            "CaB": ion(0, 0),
        },
        "compartments": {
            "neuron": cells,
            "ecs": {"concentrations": {"K": "4 mM", "Ca": "2 mM"}},
        },
        "reactions": {"buffer": {"compartment": "neuron", **binding}},
    }
    return changed(tree, changes)


def pumping_cells(changes=None):
    """Cells whose pump trades Na for K at 0.01 mM/s of tissue, and burns oxygen."""
    pump = {
        "type": "pump",
        "stoichiometry": {"Na": 1, "K": -1},
        "max_current": "F * 1e-8 mol/(m^2 s)",
        "consumes": {"O2": 0.2},
    }
    cells = {
        "volume_fraction": 0.8,
        "voltage": "-70 mV",
        "concentrations": {"Na": "20 mM", "K": "130 mM", "O2": "0.05 mM"},
        "membrane": {"area": "1e6 1/m", "capacitance": "0.01 F/m^2"},
        "mechanisms": {
            "pump": pump,
            "leak": {
                "type": "leak",
                "conductance": {"Na": "0.01 S/m^2", "K": "0.1 S/m^2"},
            },
            "oxygen": {"type": "channel", "ions": "O2", "permeability": "1 cm/s"},
        },
    }
    outside = {"Na": "140 mM", "K": "10 mM", "O2": "0.05 mM"}
    tree = {
        "time": {"end": "10 s"},
        "ions": {"Na": ion(1, 1.3e-9), "K": ion(1, 2e-9), "O2": ion(0, 2e-9)},
        "compartments": {"neuron": cells, "ecs": {"concentrations": outside}},
    }
    return changed(tree, changes)


def at_point(simulation, *names):
    values = [float(simulation.values(name)[0]) for name in names]
    return values if len(values) > 1 else values[0]
