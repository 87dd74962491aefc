"""A case on its nodes, checked, with its state at t = 0.

Each stage takes frozen values and returns one: the case gives a `Model`; with nodes
that gives a `Placed`; and with an `Initial` state a `Setup`. Nothing is compiled but
the search for rest.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdfem.cases.schema import Case
from mdfem.geometry.fingerprint import fingerprints
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.results.checkpoint import Checkpoint
from mdfem.schema.symbols import FaceDensity, RegionShare
from mdfem.simulation import checks, resting
from mdfem.simulation.initial import (
    Initial,
    as_continued,
    as_given,
    as_resumed,
    evaluated,
    values_of,
    with_charges_balanced,
)
from mdfem.simulation.mesh_warnings import mesh_warnings
from mdfem.simulation.placed import Placed, Values, model_of, place
from mdfem.simulation.wave.maps import ARRIVAL, DURATION, SPEED


@dataclass(frozen=True)
class Setup(Placed):
    """A model on one mesh, with its state at t = 0."""

    initial: Initial
    values: Values  # of every symbol at t = 0
    notices: tuple[str, ...]

    @property
    def own(self) -> dict[str, Array]:
        """The nodal values that never change, and that no formula gives."""
        return self.initial.lasting

    @property
    def fixed(self) -> dict[str, Array]:
        """All the nodal values that the steps do not change."""
        lasting = self.inputs | self.own
        return {n: row for n, row in lasting.items() if isinstance(row, np.ndarray)}

    @cached_property
    def field_names(self) -> list[str]:
        """All that a run can write."""
        names = [*self.system.fields, *self.system.velocities]
        if self.case.membranes:
            names += [ARRIVAL, DURATION]
            if self.nodes.dimension:
                names.append(SPEED)
        return [*names, *(gate.name for gate in self.system.gates), *self.system.fluxes]

    @cached_property
    def start_fields(self) -> dict[str, Array]:
        return evaluated(self.system.fields, self.values, self.nodes.count)

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Of the cells, and of the regions and boundaries that the case uses."""
        if not isinstance(self.nodes, Grid):
            return {}
        regions: list[str] = []
        boundaries: list[str] = []
        for part in self.system.symbols.geometry:
            if isinstance(part, RegionShare):
                regions += part.regions
            elif isinstance(part, FaceDensity):
                boundaries += part.faces
        return fingerprints(self.nodes, regions, boundaries)


def set_up(
    case: Case,
    nodes: Nodes,
    resumed: Checkpoint | None = None,
    must_be_stable: bool = True,
) -> Setup:
    """With a checkpoint, the state at t = 0 is that of the run which wrote it."""
    placed = place(model_of(case, meshed=isinstance(nodes, Grid)), nodes)
    system, nodes = placed.system, placed.nodes
    times = placed.forcing.sample_times()
    notices = [
        *system.notices,
        *placed.forcing.warnings,
        *placed.probes.notices,
        *placed.regions.notices,
    ]
    notices += placed.placement.measurements.notices

    initial = as_given(placed)
    given = values_of(placed, initial)
    checks.check_ranges(system.symbols, given, nodes, times)

    starts_at_rest = case.initial.rest and case.initial.state is None
    if resumed is not None:
        initial = as_resumed(initial, resumed)
    else:
        if case.initial.state is not None:
            initial, found = as_continued(placed, initial, case.initial.state)
            notices += found
        elif starts_at_rest:
            rest = resting.find_rest(placed, given)
            if must_be_stable:
                notices += resting.check_stability(placed, rest)
            initial = replace(initial, fields=initial.fields | rest.fields)
        initial = with_charges_balanced(placed, initial)

    setup = starting_from(placed, initial)
    checks.check_requirements(system, system.requirements, setup.values, nodes)
    checks.check_inflows(system, setup.values, nodes, times)
    if starts_at_rest:
        notices += resting.surprises(placed, setup.values, given)
    notices += mesh_warnings(case, system, placed.medium, nodes, setup.values)
    return replace(setup, notices=tuple(notices))


def starting_from(placed: Placed, initial: Initial) -> Setup:
    """A set-up from a state that is known, with no search for rest and no checks."""
    values = values_of(placed, initial)
    return Setup(**vars(placed), initial=initial, values=values, notices=())
