"""The parts of a case in progress, for what records, couples and studies it."""

from time import perf_counter
from typing import Any

import numpy as np

from mdfem.codegen.evaluate import evaluate
from mdfem.errors import InputError, unknown_name
from mdfem.forms.forms import Forms
from mdfem.forms.terms import makes_a_form
from mdfem.formulas.symbols import TIME
from mdfem.formulas.units import GAS_CONSTANT
from mdfem.geometry.nodes import Array
from mdfem.simulation import lifetime
from mdfem.simulation.follow.change import next_change
from mdfem.simulation.follow.follower import Follower
from mdfem.simulation.follow.starting import follower_of
from mdfem.simulation.forms import LiveForms
from mdfem.simulation.inputs.supply import FieldInputs
from mdfem.simulation.ledger import Ledger, Supply
from mdfem.simulation.placed import Values
from mdfem.simulation.setting.setter import Setter
from mdfem.simulation.setup import Setup
from mdfem.simulation.stepping import stepper_for
from mdfem.simulation.stretch import Stretch
from mdfem.simulation.supplies import TermSupplies
from mdfem.simulation.velocity import VelocityField
from mdfem.simulation.wave.driving import TERMS
from mdfem.simulation.wave.maps import MAPS
from mdfem.simulation.wave.tracker import Tracker
from mdfem.solver import SAME_TIME, March, Options, Step, Steps


class Engine:
    """What lies behind a `Simulation`. Times are in s, and all ranks call together.

    Where the mesh follows a front, `setup`, `nodes` and `probes` are those of the
    moment: a step may replace them.
    """

    def __init__(self, setup: Setup) -> None:
        self.case, self.system = setup.case, setup.system
        solver = self.case.solver
        self.options = Options(solver.tolerance, solver.max_iterations, solver.petsc)
        self._name = lifetime.register(self, self.options, setup.nodes.comm)
        self.solve_seconds = 0.0
        self.remesh_seconds = 0.0  # a part of those
        self.node_steps = 0  # nodes, summed over the steps
        self.most_nodes = 0
        self.mesh_changes = 0
        self._given_terms: list[Any] = []

        self.follower, setup = follower_of(setup)
        self._take(setup)
        self.stepper = stepper_for(setup, self.options)
        self._march = March(self.stepper)
        self.inputs = FieldInputs(setup)
        self.wave: Tracker | None = None
        if self.case.membranes:
            self.wave = Tracker(setup, self.stepper)
        thermal_energy = GAS_CONSTANT * self.case.temperature
        self.ledger = Ledger(
            self.system.budget,
            self.stepper.report(),
            thermal_energy,
            mesh_follows=self.follower is not None,
        )

    def _take(self, setup: Setup) -> None:
        """Make, or forget, what is of no use on another mesh."""
        self.setup, self.nodes, self.probes = setup, setup.nodes, setup.probes
        self.most_nodes = max(self.most_nodes, self.nodes.total)
        self.velocities = {
            name: VelocityField(setup, velocity)
            for name, velocity in self.system.velocities.items()
        }
        self.live_forms: LiveForms | None = None
        self._setter: Setter | None = None
        self._terms: TermSupplies | None = None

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
        follower = self.follower
        step = self._follow(follower, until) if follower else self._solve(until)
        self.ledger.enter(step, self._supply_of_terms(step, start))
        if self.wave:
            self.wave.enter(start)
        self.solve_seconds += perf_counter() - started

    def march(self, stops: Array) -> Stretch | None:
        """Take many steps in compiled code, towards each of some times in turn.

        It returns within a fraction of a second: with None, if the next step is one
        for `step`.
        """
        if self.follower is not None or not self.inputs.are_known_until(stops[-1]):
            return None
        started = perf_counter()
        steps = self._march.steps(stops)
        if steps is None:
            return None
        self.node_steps += len(steps) * self.nodes.total
        stretch = Stretch(steps, self.ledger.enter_many(steps))
        if self.wave:
            self.wave.enter_many(steps)
        self.solve_seconds += perf_counter() - started
        return stretch

    def _solve(self, until: float) -> Step:
        self.inputs.prepare(self.stepper, until)
        step = self.stepper.step(until)
        self.node_steps += self.nodes.total
        return step

    def _follow(self, follower: Follower, until: float) -> Step:
        """A step on a mesh that is fine enough for it."""
        stepper = self.stepper
        while True:
            if follower.is_due(self.setup.forcing, self.time, stepper.control.step):
                self._change_mesh(follower)
            step = self._solve(until)
            if follower.accepts(stepper.fields()):
                return step
            stepper.take_back()

    def _change_mesh(self, follower: Follower) -> None:
        started = perf_counter()
        change = next_change(follower, self.setup, self.stepper)
        if change is None:
            follower.keep(self.stepper.fields())
        else:
            self.stepper.move_to(change.state)
            self._take(change.new)
            self.inputs.move_to(change.new)
            if self.wave:
                self.wave.move_to(change)
            self.ledger.enter_transfer(self.stepper.report())
            for term in self._given_terms:
                self._forms().add_term(term)
            follower.take(change.mesh, self.nodes, self.stepper.fields())
            self.mesh_changes += 1
        self.remesh_seconds += perf_counter() - started

    def forms(self) -> Forms:
        """Those of the present mesh, with the present state."""
        return self._forms().follow()

    def add_term(self, term: Any) -> None:
        """Take a form, or a function that makes one from the `forms`."""
        if self.follower is not None and not makes_a_form(term):
            raise InputError(
                "add_term: a form belongs to one mesh, and mesh.follow changes the "
                "mesh; give a function that makes the form from forms()"
            )
        self._forms().add_term(term)
        self._given_terms.append(term)
        self.stepper.restart()  # the rates jump

    def _forms(self) -> LiveForms:
        if self.live_forms is None:
            self.live_forms = LiveForms(self)
        return self.live_forms

    def set(self, changes: Any) -> None:
        """Give some fields new values, and book the change as supplied."""
        if self._setter is None:
            self._setter = Setter(self.setup, self.stepper)
        size = self._setter.set(changes, self._present_inputs())
        if size is not None:
            self.ledger.enter_jump(self.stepper.report())
            if self.wave:
                self.wave.enter_jump(size)
            if self.follower:
                self.follower.note_jump()

    def _supply_of_terms(self, step: Step, start: float) -> Supply | None:
        """What a script's terms did in a step. They also drive the tissue."""
        added = step.report.added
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
        if name in self.system.fluxes:
            return self._flux(name)
        gates = [gate.name for gate in self.system.gates]
        return self.stepper.gates()[gates.index(name)].copy()

    def _flux(self, name: str) -> Array:
        """What a mechanism's law gives in the present state."""
        system, stepper = self.system, self.stepper
        values = self._present_inputs() | self.setup.forcing.series_at(self.time)
        for equation, row in zip(system.equations, stepper.level(0), strict=True):
            values[equation.unknown.name] = values[equation.past.name] = row
        for gate, row in zip(system.gates, stepper.gates(), strict=True):
            values[gate.name] = row
        return evaluate([system.fluxes[name]], values, self.nodes.count)[0]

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

    def column_rows_after(self, steps: Steps, chosen: Array) -> Array:
        """The same after some of many steps, as (step, column, node)."""
        rows = [steps.fields[chosen]]
        for velocity in self.velocities.values():
            found = map(velocity, steps.ends[chosen], steps.unknowns[chosen])
            rows.append(np.array([each.T[: self.nodes.axes] for each in found]))
        return np.concatenate(rows, axis=1)
