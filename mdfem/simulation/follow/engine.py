"""A simulation whose mesh changes between its steps."""

from time import perf_counter

import numpy as np

from mdfem.bisection.transfer import Transfer
from mdfem.geometry.grid import Grid
from mdfem.geometry.probes import Probes
from mdfem.simulation.engine import Engine
from mdfem.simulation.follow.follower import Follower
from mdfem.simulation.follow.handover import Handover, History
from mdfem.simulation.inputs.supply import FieldInputs
from mdfem.simulation.medium import PlacedMedium
from mdfem.simulation.placed import Placed
from mdfem.simulation.placement import Placement
from mdfem.simulation.regions import Regions
from mdfem.simulation.setup import Setup
from mdfem.simulation.velocity import VelocityField
from mdfem.simulation.wave.tracker import Tracker
from mdfem.solver import OnMesh

FIRST_STEP = 1e-5


class FollowingEngine(Engine):
    def __init__(self, setup: Setup, follower: Follower) -> None:
        super().__init__(setup)
        self.follower = follower
        self._last_length = float(self.case.time.step or FIRST_STEP)
        self.remesh_seconds = 0.0

    def step(self, until: float) -> None:
        start, started = self.time, perf_counter()
        stepper = self.stepper
        while True:
            if self.follower.is_due(self.setup.forcing, start, self._last_length):
                self._change_mesh()
            self.inputs.prepare(stepper, until)
            step = stepper.step(until)
            self.node_steps += self.nodes.total
            if self.follower.accepts(stepper.fields()):
                break
            stepper.restore([start], [stepper.level(1).copy()], [stepper.gates(1).copy()])
        self._last_length = self.time - start
        self.ledger.enter(step, self._supply_of_terms(step, start))
        if self.wave:
            self.wave.enter(start)
        self.solve_seconds += perf_counter() - started

    def _change_mesh(self) -> None:
        started = perf_counter()
        follower, stepper, old = self.follower, self.stepper, self.setup
        mesh = follower.next_mesh(stepper.fields())
        grid = follower.meshes.coarsest.grid_of(mesh)
        placed = self._placed(grid)
        from mdfem.bisection.spreading import Gatherer
        volumes = Gatherer(grid.comm, grid.ids)(grid.volumes)
        transfer = Transfer(follower.mesh, mesh, follower.gather(old.nodes.volumes), volumes, grid.ids)
        handover = Handover(old, placed, transfer, follower.gather)
        history = History([stepper.fields_at(i) for i in range(len(stepper.times))], [stepper.gates(0), stepper.gates(1)])
        setup, levels, gates = handover.tissue(history)
        if self.wave:
            header, rows = self.wave.state()
            rows = handover.sampled(rows)
        stepper.move_to(OnMesh(setup.nodes, setup.medium, setup.fixed, levels, gates))
        self.setup, self.nodes, self.probes = setup, setup.nodes, setup.probes
        self.most_nodes = max(self.most_nodes, self.nodes.total)
        self.inputs = FieldInputs(setup)
        self.velocities = {n: VelocityField(setup, v) for n, v in self.system.velocities.items()}
        if self.wave:
            self.wave = Tracker(setup, stepper)
            self.wave.restore({"wave": header}, rows)
        follower.take(mesh, setup.nodes, stepper.fields())
        follower.pace.changes += 1
        self.remesh_seconds += perf_counter() - started

    def _placed(self, grid: Grid) -> Placed:
        old, case = self.setup, self.case
        placement = Placement(case, grid)
        regions = Regions(grid, placement.regions, case.output.regions)
        inputs = placement.values(self.system.symbols)
        medium = PlacedMedium(placement, self.system)
        return Placed(old.model, medium.nodes, Probes(grid, case.probes), placement, regions, medium, inputs, old.forcing)
