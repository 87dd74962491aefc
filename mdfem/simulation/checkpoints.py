"""What a checkpoint keeps of a simulation, and how a simulation goes on from one.

States are stored as fields, so that a checkpoint does not depend on the choice of
unknowns.
"""

import numpy as np

from mdfem.codegen.evaluate import evaluate
from mdfem.errors import InputError
from mdfem.results.checkpoint import CELLS, KEYS, Checkpoint, without_prefix
from mdfem.simulation.engine import Engine

GATE_LEVELS = 2  # the gates now, and a step ago
FOLLOWER, TRAIL = "follower ", "trail "  # how some names begin


def capture(engine: Engine) -> Checkpoint:
    """The present state, and all that the next steps and the summary need."""
    stepper, system = engine.stepper, engine.system
    rows = dict(engine.setup.own)
    for level in range(len(stepper.times)):
        for name, row in zip(system.fields, stepper.fields_at(level), strict=True):
            rows[f"level{level} {name}"] = row
    for level in range(GATE_LEVELS):
        for gate, row in zip(system.gates, stepper.gates(level), strict=True):
            rows[f"gates{level} {gate.name}"] = row
    header = {
        "mesh": engine.setup.fingerprints,
        "times": stepper.times,
        "control": stepper.control.state(),
        "counts": stepper.counts,
        "solve_seconds": engine.solve_seconds,
        "node_steps": engine.node_steps,
        "most_nodes": engine.most_nodes,
        "ledger": engine.ledger.state(),
        "wave": {},
    }
    if engine.wave:
        header["wave"], wave_rows = engine.wave.state()
        rows |= {f"wave {name}": row for name, row in wave_rows.items()}
    if engine.follower is None:
        return Checkpoint(header, rows)

    header["follower"], follower_rows = engine.follower.state()
    rows |= {FOLLOWER + name: row for name, row in follower_rows.items()}
    header["mesh_changes"] = engine.mesh_changes
    header["remesh_seconds"] = engine.remesh_seconds
    header["notices"] = engine.setup.notices  # a later mesh could not give them again
    mesh = engine.follower.mesh
    arrays = {KEYS: mesh.keys, CELLS: mesh.cells}
    if engine.wave and engine.wave.trail is not None:
        arrays |= {TRAIL + name: row for name, row in engine.wave.trail.state().items()}
    return Checkpoint(header, rows, arrays)


def restore(engine: Engine, saved: Checkpoint) -> None:
    """Bring a simulation of the same tissue and mesh to a checkpoint."""
    stepper, system, header = engine.stepper, engine.system, saved.header
    _require_same_mesh(header["mesh"], engine.setup.fingerprints)

    levels = []
    for level in range(len(header["times"])):
        values = engine.setup.values | saved.group(f"level{level} ")
        levels.append(evaluate(system.from_fields, values, engine.nodes.count))
    gates = []
    for level in range(GATE_LEVELS):
        rows = saved.group(f"gates{level} ", [gate.name for gate in system.gates])
        gates.append(np.reshape(list(rows.values()), stepper.gates().shape))

    stepper.restore(header["times"], levels, gates)
    stepper.control.restore(header["control"])
    stepper.counts.update(header["counts"])
    engine.solve_seconds = header["solve_seconds"]
    on_one_mesh = header["counts"]["steps"] * engine.nodes.total
    engine.node_steps = header.get("node_steps", on_one_mesh)
    engine.most_nodes = header.get("most_nodes", engine.nodes.total)
    engine.ledger.restore(header["ledger"], stepper.report())
    if engine.wave:
        engine.wave.restore(header, saved.group("wave "))
    if engine.follower is not None:
        rows = saved.group(FOLLOWER)
        engine.follower.restore(header["follower"], rows, stepper.fields())
        engine.mesh_changes = header["mesh_changes"]
        engine.remesh_seconds = header["remesh_seconds"]
        if engine.wave and engine.wave.trail is not None:
            engine.wave.trail.restore(without_prefix(TRAIL, saved.arrays))


def _require_same_mesh(saved: dict[str, str], present: dict[str, str]) -> None:
    changed = [part for part, mark in saved.items() if present.get(part) != mark]
    if changed:
        raise InputError(
            f"the mesh has changed since the checkpoint, in {' and '.join(changed)}"
        )
