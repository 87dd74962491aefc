"""A case in progress."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from mdfem.cases.files import CaseLike, load_case
from mdfem.cases.schema import Case
from mdfem.errors import InputError, MdfemError
from mdfem.forms.forms import Forms
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.parallel import Comm
from mdfem.runtime import dolfinx
from mdfem.schema.parameters import seconds
from mdfem.simulation.engine import Engine
from mdfem.simulation.opening import engine_for, nodes_for
from mdfem.simulation.signals import HeldInterrupts
from mdfem.simulation.summary import summarise
from mdfem.solver import SAME_TIME


class Simulation:
    """A case on its mesh, at rest and ready to step.

    Under MPI, all ranks call every method together. With `mesh.follow` a step may
    change the mesh: `mesh`, `points` and all fields are then those of the moment.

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
    ) -> None:
        if not isinstance(case, Case):
            case = load_case(case)
        self.case = case
        nodes = nodes_for(case, mesh, unit, regions, boundaries, comm)
        self._engine: Engine | None = engine_for(case, nodes)

    @property
    def engine(self) -> Engine:
        """The parts behind this face. They may change from one release to the next."""
        if self._engine is None:
            raise InputError(
                "this simulation is closed; read what you need before close()"
            )
        return self._engine

    def close(self) -> None:
        """Free the mesh and the solver at once. After that only `case` can be read."""
        if self._engine is not None:
            self._engine.close()
            self._engine = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def time(self) -> float:
        """In s."""
        return self.engine.time

    @property
    def mesh(self) -> Any:
        """The DOLFINx mesh, or None for a single point. That of a box is in mm."""
        nodes = self.engine.nodes
        return nodes.mesh if isinstance(nodes, Grid) else None

    @property
    def points(self) -> Array:
        """This rank's nodes, as (node, 3), in mm."""
        return 1e3 * self.engine.nodes.points.T

    @property
    def fields(self) -> list[str]:
        """The names that `values` and `function` take."""
        return list(self.engine.setup.field_names)

    def step(self, until: str | float | None = None) -> float:
        """Take one step, which ends no later than `until`, and return the new time.

        `until` is a quantity or a number of seconds; by default it is the case's end,
        until that has passed.
        """
        engine = self.engine
        if until is not None:
            limit = seconds(until, "until")
        elif engine.is_before(self.case.time.end):
            limit = self.case.time.end
        else:
            limit = 2 * engine.time
        if not engine.is_before(limit):
            raise InputError(
                f"until: {limit:g} s is not after the present time, {engine.time:g} s"
            )
        with _Change(engine):
            engine.step(float(limit))
        return engine.time

    def advance(self, until: str | float | None = None) -> None:
        """Step to a time exactly: a quantity, a number of seconds, or the case's end.

        Ctrl-C raises `KeyboardInterrupt` after a whole step, from which the simulation
        can go on.
        """
        engine = self.engine
        end = self.case.time.end if until is None else seconds(until, "until")
        if end < engine.time * (1 - SAME_TIME):
            raise InputError(
                f"until: {end:g} s is before the present time, {engine.time:g} s"
            )
        stops = np.array([float(end)])
        with _Change(engine) as interrupts:
            while engine.is_before(end):
                if engine.march(stops) is None:
                    engine.step(float(end))
                interrupts.deliver()

    def set(self, fields: Mapping[str, Any]) -> None:
        """Give concentrations, volume fractions, voltages, gates or states new values.

        Each value is a number, an array like that of `values` or a DOLFINx `Function`,
        in the unit of the field's name. The budget books the change as supplied. A
        change that leaves charge unbalanced is refused, and changes nothing.

        >>> simulation.set({"K_ecs_mM": k + 10, "Cl_ecs_mM": cl + 10})
        """
        with _Change(self.engine):
            self.engine.set(fields)

    def values(self, name: str) -> Array:
        """A copy of a field at this rank's `points`. A velocity has three columns."""
        return self.engine.values(name)

    def function(self, name: str) -> Any:
        """A copy of a field as a P1 `dolfinx.fem.Function` on `mesh`."""
        grid, values = self.engine.nodes, self.values(name)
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
        """The fields at each probe.

        A velocity comes as its components, such as ux_ecs_um_per_s.
        """
        engine = self.engine
        table = engine.probes.sample(engine.column_rows())
        rows = zip(engine.probes.names, table.tolist(), strict=True)
        return {
            probe: dict(zip(engine.columns, row, strict=True)) for probe, row in rows
        }

    def budget(self) -> dict[str, float]:
        """Ion totals, the free energy and its rates over the last step.

        All are means over the volume.
        """
        return self.engine.ledger.entries()

    def summary(self) -> dict[str, Any]:
        """The figures that a run's summary.json holds, for the time so far."""
        return summarise(self.engine)

    def forms(self) -> Forms:
        """The state, the weak form of the last step and the energy functionals, in UFL.

        They follow the simulation from now on, for as long as it keeps its mesh.
        """
        return self.engine.forms()

    def add_term(self, term: Any) -> None:
        """Add an implicit term to some balances. The budget books what it supplies.

        `term` is a UFL form, or a function that makes one from `forms()`. With
        `mesh.follow` it has to be such a function, which is called for each mesh.
        """
        self.engine.add_term(term)


class _Change(HeldInterrupts):
    """Ctrl-C waits for a change of state to be whole, and the forms then follow it."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.nodes)
        self._engine = engine

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Any other error may be one rank's alone, which must not wait for the others.
        on_all_ranks = kind is None or issubclass(kind, MdfemError | KeyboardInterrupt)
        forms = self._engine.live_forms
        try:
            if forms is not None and on_all_ranks:
                forms.follow()
        finally:
            super().__exit__(kind)
