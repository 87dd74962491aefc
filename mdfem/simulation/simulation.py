"""A case in progress."""

import os
from collections.abc import Mapping
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mdfem.cases.files import CaseLike, load_case
from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import evaluate
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.units import GAS_CONSTANT
from mdfem.geometry.fingerprint import fingerprints
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.geometry.probes import Probes
from mdfem.model.inputs import FaceDensity, RegionShare
from mdfem.parallel import Comm
from mdfem.results.checkpoint import Checkpoint
from mdfem.runtime import MPI, dolfinx
from mdfem.schema.parameters import seconds
from mdfem.simulation import lifetime, meshing
from mdfem.simulation.ledger import Ledger
from mdfem.simulation.setup import Setup
from mdfem.simulation.signals import HeldInterrupts
from mdfem.simulation.stepping import stepper_for
from mdfem.simulation.velocity import VelocityField
from mdfem.simulation.wave.maps import MAPS
from mdfem.simulation.wave.measures import Measures, measure
from mdfem.simulation.wave.tracker import Tracker
from mdfem.solver.control import SAME_TIME
from mdfem.solver.petsc import Options

MOST_FAILURES = 0.02  # of the fixed steps that may be cut without a warning


class Simulation:
    """A case on its mesh, at rest and ready to step. Under MPI, all ranks call every method together.

    Args:
        case: A `Case`, a case file or a shipped case's name.
        mesh: A DOLFINx mesh of simplices, in place of the case's own.
        unit: The length unit of that mesh, such as "mm".
        regions: Its local cell indices by name, as `MeshTags.find` gives them.
        boundaries: Its local facet indices by name.
        comm: The ranks to run on, if no mesh is given; all by default.
    """

    def __init__(
        self,
        case: CaseLike,
        mesh: Any = None,
        *,
        unit: str | None = None,
        regions: Mapping[str, Any] | None = None,
        boundaries: Mapping[str, Any] | None = None,
        comm: Comm = None,
        _resume: str | os.PathLike[str] | None = None,
    ) -> None:
        case = self.case = case if isinstance(case, Case) else load_case(case)
        lifetime.release_dropped(getattr(mesh, "comm", None) or comm or MPI.COMM_WORLD)
        if mesh is not None:
            parts = ({} if given is None else given for given in (regions, boundaries))
            nodes: Any = meshing.adopted(mesh, unit, *parts)
        elif unit is None and regions is None and boundaries is None:
            nodes = meshing.nodes_of(case, comm or MPI.COMM_WORLD)
        else:
            raise InputError(
                "unit, regions and boundaries describe the argument mesh, which is missing"
            )
        saved = None if _resume is None else Checkpoint.read(os.fspath(_resume), nodes)
        self._nodes, self._probes = (
            nodes,
            Probes(nodes, case.probes or ({} if nodes.dimension else {"point": ()})),
        )
        setup = self._setup = Setup(case, nodes, saved)
        system = setup.system

        self._options = Options(
            case.solver.tolerance, case.solver.max_iterations, case.solver.petsc
        )
        self._name = lifetime.register(self, self._options, nodes.comm)
        stepper = self._stepper = stepper_for(setup, self._options)
        self._rows = {name: row for row, name in enumerate(system.fields)}
        self._velocities = {
            name: VelocityField(setup, velocity)
            for name, velocity in system.velocities.items()
        }
        self._ledger = Ledger(
            system.budget, stepper.report(), GAS_CONSTANT * case.temperature
        )
        self._wave, self._solve_seconds = None, 0.0
        if watched := case.wave.compartment or next(iter(case.membranes), None):
            self._wave = Tracker(setup, stepper, self._probes, watched)
        if saved is not None:
            self._restore(saved)

    def close(self) -> None:
        """Free the mesh and the solver at once. After that only `case` can be read."""
        if "_name" in vars(self):
            lifetime.release(self._name)
            self.__dict__ = {"case": self.case, "_closed": set(vars(self))}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    if not TYPE_CHECKING:  # or any name would pass for an attribute

        def __getattr__(self, name: str) -> Any:
            if name in vars(self).get("_closed", ()):
                raise InputError(
                    "this simulation is closed; read what you need before close()"
                )
            return object.__getattribute__(self, name)

    @property
    def time(self) -> float:
        """In s."""
        return self._stepper.time

    @property
    def mesh(self) -> Any:
        """The DOLFINx mesh, or None for a single point. That of a box is in mm."""
        return self._nodes.mesh if isinstance(self._nodes, Grid) else None

    @property
    def points(self) -> Array:
        """This rank's nodes, as (node, 3), in mm."""
        return 1e3 * self._nodes.points.T

    @property
    def fields(self) -> list[str]:
        """The names that `values` and `function` take."""
        return self._setup.field_names

    def step(self, until: str | float | None = None) -> float:
        """Take one step, which ends no later than `until`, and return the new time.

        `until` is a quantity or a number of seconds; by default it is the case's end, until that has passed.
        """
        start, end = self.time, self.case.time.end
        limit = (
            seconds(until, "until")
            if until is not None
            else end
            if self._is_before(end)
            else 2 * start
        )
        if not self._is_before(limit):
            raise InputError(
                f"until: {limit:g} s is not after the present time, {start:g} s"
            )
        with HeldInterrupts(self._nodes):
            self._step(float(limit))
        return self.time

    def advance(self, until: str | float | None = None) -> None:
        """Step to a time exactly: a quantity, a number of seconds, or by default the case's end.

        Ctrl-C raises `KeyboardInterrupt` after a whole step, from which the simulation can go on.
        """
        end = self.case.time.end if until is None else seconds(until, "until")
        if end < self.time * (1 - SAME_TIME):
            raise InputError(
                f"until: {end:g} s is before the present time, {self.time:g} s"
            )
        with HeldInterrupts(self._nodes) as interrupts:
            while self._is_before(end):
                self._step(float(end))
                interrupts.deliver()

    def values(self, name: str) -> Array:
        """A copy of a field at this rank's `points`. A velocity has three columns."""
        gates = [gate.name for gate in self._setup.system.gates]
        if name not in self.fields:
            raise InputError(unknown_name("field", name, self.fields))
        if name in self._velocities:
            return self._velocities[name](self.time, self._stepper.level(0))
        if name in MAPS and self._wave:
            return self._wave.map(name)
        return (
            self._stepper.fields()[self._rows[name]]
            if name in self._rows
            else self._stepper.gates()[gates.index(name)]
        ).copy()

    def function(self, name: str) -> Any:
        """A copy of a field as a P1 `dolfinx.fem.Function` on `mesh`."""
        grid, values = self._nodes, self.values(name)
        if not isinstance(grid, Grid):
            raise InputError(
                "a single point has no mesh to hold a function; use values()"
            )
        space = grid.space
        if values.ndim == 2:
            space = dolfinx.fem.functionspace(grid.mesh, ("Lagrange", 1, (grid.axes,)))
            values = values[:, : grid.axes].ravel()
        function = dolfinx.fem.Function(space, name=name)
        function.x.array[: len(values)] = values
        function.x.scatter_forward()
        return function

    def probes(self) -> dict[str, dict[str, float]]:
        """The fields at each probe. A velocity comes as its components, such as ux_ecs_um_per_s."""
        rows = zip(self._probes.names, self._probe_table().tolist(), strict=True)
        return {
            probe: dict(zip(self._probe_columns, row, strict=True))
            for probe, row in rows
        }

    def budget(self) -> dict[str, float]:
        """Ion totals, the free energy and its rates over the last step, as means over the volume."""
        return dict(zip(self._ledger.columns, self._ledger.row(), strict=True))

    def summary(self) -> dict[str, Any]:
        """The figures that a run's summary.json holds, for the time so far."""
        nodes, counts = self._nodes, self._stepper.counts
        with HeldInterrupts(nodes):  # the measures may take steps of their own
            measures = measure(self._wave) if self._wave else Measures()
        figures = measures.figures() if self._wave else {"wave_speed_mm_per_min": None}
        arrivals = (
            self._wave.at_probes.arrival
            if self._wave
            else np.full(len(self._probes.names), np.nan)
        )
        least, largest = {}, {}
        for name in [*self._rows, *self._velocities]:
            values = self.values(name)
            values = np.linalg.norm(values, axis=1) if values.ndim == 2 else values
            least[name], largest[name] = nodes.least(values), nodes.largest(values)
        unused = [
            f"solver.petsc.{name}: PETSc did not use this option"
            for name in self._options.unused()
        ]
        return {
            "time_s": self.time,
            "nodes": nodes.total,
            "ranks": nodes.comm.size,
            "steps": counts["steps"],
            "rejected_steps": counts["rejected"],
            "failed_steps": counts["failed"],
            "newton_iterations": counts["newton"],
            "krylov_iterations": counts["krylov"],
            "solve_seconds": nodes.comm.bcast(self._solve_seconds),
            **figures,
            "arrival_s": {
                name: None if np.isnan(time) else time
                for name, time in zip(
                    self._probes.names, arrivals.tolist(), strict=True
                )
            },
            "min": least,
            "max": largest,
            "ion_drift": self._ledger.ion_drift,
            "energy_violation": self._ledger.energy_violation,
            "warnings": [
                *self._setup.notices,
                *self._stepper.warnings(),
                *self._cut_steps(),
                *measures.warnings,
                *self._ledger.warnings(),
                *(unused if counts["steps"] else ()),
            ],
        }

    @property
    def _probe_columns(self) -> list[str]:
        components = [
            f"u{axis}{name[1:]}"
            for name in self._velocities
            for axis in "xyz"[: self._nodes.axes]
        ]
        return [*self._rows, *components]

    def _probe_table(self) -> Array:
        """The values of those columns, a row for each probe."""
        if not self._probes.names:
            return np.empty(0)
        velocities = [
            self.values(name).T[: self._nodes.axes] for name in self._velocities
        ]
        return np.hstack(
            [
                self._probes.sample(rows)
                for rows in (self._stepper.fields(), *velocities)
            ]
        )

    def _step(self, until: float) -> None:
        start, stepper, started = self.time, self._stepper, perf_counter()
        self._ledger.enter(stepper.step(until))
        if self._wave:
            self._wave.enter(start)
        self._solve_seconds += perf_counter() - started

    def _cut_steps(self) -> list[str]:
        time, counts = self.case.time, self._stepper.counts
        if time.scheme != "euler" or counts["failed"] <= max(
            MOST_FAILURES * counts["steps"], 2
        ):
            return []
        return [
            f"time.step: Newton's method failed {counts['failed']:,} times at steps of {time.step:g} s, "
            f"which were cut, so the results are not those of this step; the run took "
            f"{counts['steps']:,} steps. "
            'Shorten it, or use time.scheme = "adaptive"'
        ]

    def _is_before(self, time: float) -> bool:
        return self.time < time * (1 - SAME_TIME)

    @cached_property
    def _mesh_parts(self) -> dict[str, str]:
        """Fingerprints of the cells, and of the regions and boundaries that the case uses."""
        if not isinstance(self._nodes, Grid):
            return {}
        used = self._setup.system.symbols.geometry
        regions = [
            name
            for part in used
            if isinstance(part, RegionShare)
            for name in part.regions
        ]
        boundaries = [
            name
            for part in used
            if isinstance(part, FaceDensity)
            for name in part.faces
        ]
        return fingerprints(self._nodes, regions, boundaries)

    def _checkpoint(self) -> Checkpoint:
        """States are stored as fields, so that a checkpoint does not depend on the choice of unknowns."""
        stepper, system, rows = self._stepper, self._setup.system, dict(self._setup.own)
        for level in range(len(stepper.times)):
            rows |= {
                f"level{level} {name}": row
                for name, row in zip(
                    system.fields, stepper.fields_at(level), strict=True
                )
            }
        for level in range(2):
            rows |= {
                f"gates{level} {g.name}": row
                for g, row in zip(system.gates, stepper.gates(level), strict=True)
            }
        noted, noted_rows = self._wave.state() if self._wave else ({}, {})
        rows |= {f"wave {name}": row for name, row in noted_rows.items()}
        header = {
            "mesh": self._mesh_parts,
            "times": stepper.times,
            "control": stepper.control.state(),
            "counts": stepper.counts,
            "solve_seconds": self._solve_seconds,
            "ledger": self._ledger.state(),
            "wave": noted,
        }
        return Checkpoint(header, rows)

    def _restore(self, saved: Checkpoint) -> None:
        stepper, system, header = self._stepper, self._setup.system, saved.header
        if changed := [
            part
            for part, mark in header["mesh"].items()
            if self._mesh_parts.get(part) != mark
        ]:
            raise InputError(
                f"the mesh has changed since the checkpoint, in {' and '.join(changed)}"
            )
        levels = [
            evaluate(
                system.from_fields,
                self._setup.values | saved.group(f"level{level} "),
                self._nodes.count,
            )
            for level in range(len(header["times"]))
        ]
        names = [gate.name for gate in system.gates]
        gates = [
            np.reshape(
                [*saved.group(f"gates{i} ", names).values()], stepper.gates().shape
            )
            for i in range(2)
        ]
        stepper.restore(header["times"], levels, gates)
        stepper.control.restore(header["control"])
        stepper.counts.update(header["counts"])
        self._solve_seconds = header["solve_seconds"]
        self._ledger.restore(header["ledger"])
        if self._wave:
            self._wave.restore(header, saved.group("wave "))
