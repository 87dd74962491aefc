"""The parts of a case in progress, for the code that records, couples and studies it."""

from time import perf_counter
from typing import Any

import numpy as np

from mdfem.errors import InputError, unknown_name
from mdfem.formulas.symbols import TIME
from mdfem.formulas.units import GAS_CONSTANT
from mdfem.geometry.nodes import Array
from mdfem.simulation import lifetime
from mdfem.simulation.forms import LiveForms
from mdfem.simulation.inputs.supply import FieldInputs
from mdfem.simulation.ledger import Ledger, Supply
from mdfem.simulation.placed import Values
from mdfem.simulation.setting.setter import Setter
from mdfem.simulation.setup import Setup
from mdfem.simulation.stepping import stepper_for
from mdfem.simulation.supplies import TermSupplies
from mdfem.simulation.velocity import VelocityField
from mdfem.simulation.wave.driving import TERMS
from mdfem.simulation.wave.maps import MAPS
from mdfem.simulation.wave.tracker import Tracker
from mdfem.solver import SAME_TIME, Options, Step


class Engine:
    """What lies behind a `Simulation`. Times are in s, and all ranks call together.

    The model, PETSc's options and the ledger belong to the whole run. The set-up, the
    stepper, the velocities, the forms and the wave's tracker belong to one mesh.
    """

    def __init__(self, setup: Setup) -> None:
        self.case, self.system = setup.case, setup.system
        solver = self.case.solver
        self.options = Options(solver.tolerance, solver.max_iterations, solver.petsc)
        self._name = lifetime.register(self, self.options, setup.nodes.comm)
        self.solve_seconds = 0.0
        self.node_steps = 0  # nodes, summed over the steps
        self.most_nodes = 0
        self._bind(setup)
        thermal_energy = GAS_CONSTANT * self.case.temperature
        self.ledger = Ledger(self.system.budget, self.stepper.report(), thermal_energy)

    def _bind(self, setup: Setup) -> None:
        """Make all that belongs to one mesh."""
        self.setup, self.nodes, self.probes = setup, setup.nodes, setup.probes
        self.most_nodes = max(self.most_nodes, self.nodes.total)
        self.stepper = stepper_for(setup, self.options)
        self.inputs = FieldInputs(setup)
        self.velocities = {
            name: VelocityField(setup, velocity)
            for name, velocity in self.system.velocities.items()
        }
        self.live_forms: LiveForms | None = None
        self._setter: Setter | None = None
        self._terms: TermSupplies | None = None
        self.wave: Tracker | None = None
        if self.case.membranes:
            self.wave = Tracker(setup, self.stepper)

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
        self.inputs.prepare(self.stepper, until)
        step = self.stepper.step(until)
        self.ledger.enter(step, self._supply_of_terms(step, start))
        if self.wave:
            self.wave.enter(start)
        self.node_steps += self.nodes.total
        self.solve_seconds += perf_counter() - started

    def set(self, changes: Any) -> None:
        """Give some fields new values, and book the change as supplied."""
        if self._setter is None:
            self._setter = Setter(self.setup, self.stepper)
        size = self._setter.set(changes, self._present_inputs())
        if size is not None:
            self.ledger.enter_jump(self.stepper.report())
            if self.wave:
                self.wave.enter_jump(size)

    def _supply_of_terms(self, step: Step, start: float) -> Supply | None:
        """What a script's terms did in a step. They also drive the tissue."""
        added = getattr(step.report, "added", None)
        if added is None:
            return None
        taken = added.nodal
        if self._terms is None:
            self._terms = TermSupplies(self.setup)
        if self.wave and self.wave.driving:
            dose = (self.time - start) * np.abs(taken).sum(axis=0)
            self.wave.driving.intervene(TERMS, dose, self.time)
            self.wave.driving.terms_pass_current = self._terms.pass_current(taken)
        return self._terms.supply(taken, self.stepper.level(0), self._present_inputs())

    def _present_inputs(self) -> Values:
        """All that the laws read beside the state, as the last step had it."""
        supplied = self.setup.placement.supplied(self.system.symbols)
        return {**self.setup.values, **supplied, TIME.name: self.time}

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
        """The fields of probes and regions. A velocity comes as its components."""
        columns = list(self.system.fields)
        for name in self.velocities:
            columns += [f"u{axis}{name[1:]}" for axis in "xyz"[: self.nodes.axes]]
        return columns

    def column_rows(self) -> Array:
        """The `columns` at this rank's nodes, a row each, until the next step."""
        rows = self.stepper.fields()
        if not self.velocities:
            return rows
        components = [self.values(u).T[: self.nodes.axes] for u in self.velocities]
        return np.vstack([rows, *components])
