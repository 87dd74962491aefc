"""The cases that are timed: a wave that a short stimulus starts at the origin, on cells
of 20 um."""

from pathlib import Path
from typing import Any

CELL = 0.02  # mm
RUNNING = 0.6  # s. By then the stimulus is over and the front runs freely.

type Changes = dict[str, Any]


def wave(side: float) -> Changes:
    """Changes to a shipped case, for a domain with this side in mm.

    The front is at about half of it.
    """
    stimulus = {
        "conductance": "2 mS/cm^2",
        "radius": f"{side / 2} mm",
        "duration": "0.5 s",
        "pulse": "sine",
    }
    changes = {
        f"compartments.neuron.mechanisms.stimulus.{key}": value
        for key, value in stimulus.items()
    }
    return changes | {
        "time.scheme": "euler",
        "time.step": "10 ms",
        "output.figure": False,
    }


def box(dimension: int, cells: int, side: float | None = None) -> Changes:
    side = side or cells * CELL
    return wave(side) | {
        "mesh.size": [f"{side} mm"] * dimension,
        "mesh.cells": [cells] * dimension,
    }


def unstructured(dimension: int, side: float, folder: Path) -> Changes:
    """A quarter of a disc, or a cube, meshed by gmsh.

    A square would get a nearly regular mesh.
    """
    import gmsh

    path = folder / f"{dimension}d-{side}.msh"
    if not path.exists():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        options = {
            "General.Terminal": 0,
            "Mesh.Binary": 1,
            "Mesh.MeshSizeMin": CELL,
            "Mesh.MeshSizeMax": CELL,
        }
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        if dimension == 2:
            gmsh.model.occ.addDisk(0, 0, 0, side, side)
            gmsh.model.occ.intersect(
                [(2, 1)], [(2, gmsh.model.occ.addRectangle(0, 0, 0, side, side))]
            )
        else:
            gmsh.model.occ.addBox(0, 0, 0, side, side, side)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
        gmsh.finalize()
    return wave(side) | {"mesh.file": str(path), "mesh.unit": "mm"}
