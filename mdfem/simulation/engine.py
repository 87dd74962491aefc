"""The parts of a case in progress, for the code that records, couples and studies it."""

from time import perf_counter

import numpy as np

from mdfem.cases.schema import Case
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.units import GAS_CONSTANT
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.probes import Probes
from mdfem.results.checkpoint import Checkpoint
from mdfem.simulation import lifetime
from mdfem.simulation.ledger import Ledger
from mdfem.simulation.setup import set_up
from mdfem.simulation.stepping import stepper_for
from mdfem.simulation.velocity import VelocityField
from mdfem.simulation.wave.maps import MAPS
from mdfem.simulation.wave.tracker import Tracker
from mdfem.solver.control import SAME_TIME
from mdfem.solver.petsc import Options


class Engine:
    """What lies behind a `Simulation`. Times are in s, and all ranks call together.

    With a checkpoint it takes the tissue that was saved, still at t = 0;
    `checkpoints.restore` then brings it to the checkpoint's time.
    """

    def __init__(self, case: Case, nodes: Nodes, saved: Checkpoint | None = None):
        self.case, self.nodes = case, nodes
        self.probes = _probes_of(case, nodes)
        setup = self.setup = set_up(case, nodes, saved)
        system = self.system = setup.system

        solver = case.solver
        self.options = Options(solver.tolerance, solver.max_iterations, solver.petsc)
        self._name = lifetime.register(self, self.options, nodes.comm)
        stepper = self.stepper = stepper_for(setup, self.options)
        self.velocities = {
            name: VelocityField(setup, velocity)
            for name, velocity in system.velocities.items()
        }
        thermal_energy = GAS_CONSTANT * case.temperature
        self.ledger = Ledger(system.budget, stepper.report(), thermal_energy)
        self.wave: Tracker | None = None
        if watched := case.wave.compartment or next(iter(case.membranes), None):
            self.wave = Tracker(setup, stepper, self.probes, watched)
        self.solve_seconds = 0.0

    def close(self) -> None:
        """Free what PETSc and MPI hold."""
        lifetime.release(self._name)

    @property
    def time(self) -> float:
        return self.stepper.time

    def is_before(self, time: float) -> bool:
        """Whether the present is before a time, by more than round-off."""
        return self.time < time * (1 - SAME_TIME)

    def step(self, until: float) -> None:
        """Take one step, which ends no later than `until`."""
        start, started = self.time, perf_counter()
        self.ledger.enter(self.stepper.step(until))
        if self.wave:
            self.wave.enter(start)
        self.solve_seconds += perf_counter() - started

    def values(self, name: str) -> Array:
        """A copy of a field at this rank's nodes. A velocity has three columns."""
        if name not in self.setup.field_names:
            raise InputError(unknown_name("field", name, self.setup.field_names))
        if name in self.velocities:
            return self.velocities[name](self.time, self.stepper.level(0))
        if name in MAPS and self.wave:
            return self.wave.map(name)
        if name in self.system.fields:
            return self.stepper.fields()[list(self.system.fields).index(name)].copy()
        gates = [gate.name for gate in self.system.gates]
        return self.stepper.gates()[gates.index(name)].copy()

    @property
    def columns(self) -> list[str]:
        """The fields that a probe reads. A velocity comes as its components."""
        columns = list(self.system.fields)
        for name in self.velocities:
            columns += [f"u{axis}{name[1:]}" for axis in "xyz"[: self.nodes.axes]]
        return columns

    def probe_table(self) -> Array:
        """The values of the `columns`, a row for each probe."""
        if not self.probes.names:
            return np.empty(0)
        parts = [self.stepper.fields()]
        parts += [self.values(name).T[: self.nodes.axes] for name in self.velocities]
        return np.hstack([self.probes.sample(rows) for rows in parts])


def _probes_of(case: Case, nodes: Nodes) -> Probes:
    if not case.probes and not nodes.dimension:
        return Probes(nodes, {"point": ()})
    return Probes(nodes, case.probes)
