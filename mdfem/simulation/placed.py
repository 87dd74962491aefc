"""The model of a case, which is built once, and what it needs of one mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from mdfem.cases.schema import Case
from mdfem.formulas.symbols import TIME
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.probes import Probes
from mdfem.scheme.build import build
from mdfem.scheme.start import Start
from mdfem.scheme.system import System
from mdfem.simulation import checks
from mdfem.simulation.medium import PlacedMedium
from mdfem.simulation.placement import Placement
from mdfem.simulation.regions import Regions
from mdfem.solver import Forcing

type Values = dict[str, Array | float]  # by symbol: a row of nodal values, or a number


@dataclass(frozen=True)
class Model:
    """The equations of a case, and its starting values. They serve any mesh."""

    case: Case
    system: System
    start: Start

    @cached_property
    def closed(self) -> System:
        """The equations of the rest state: no stimuli, and no exchange."""
        system, _ = build(self.case, meshed=False, closed=True)
        return system


@dataclass(frozen=True)
class Placed:
    """A model on one mesh, with no state yet."""

    model: Model
    nodes: Nodes
    probes: Probes
    placement: Placement
    regions: Regions
    medium: PlacedMedium
    inputs: Values  # numbers, position, regions and faces
    forcing: Forcing

    @property
    def case(self) -> Case:
        return self.model.case

    @property
    def system(self) -> System:
        return self.model.system


def model_of(case: Case, meshed: bool) -> Model:
    """`meshed` is false for a single point."""
    system, start = build(case, meshed=meshed, lag_active=case.time.scheme == "euler")
    return Model(case, system, start)


def place(model: Model, nodes: Nodes) -> Placed:
    """Put a model on some nodes, and check all that does not depend on the state."""
    case, system = model.case, model.system
    probes = _probes_of(case, nodes)
    placement = Placement(case, nodes)
    regions = Regions(nodes, placement.regions, case.output.regions)
    inputs = placement.values(system.symbols)
    forcing = forcing_of(case, system, nodes, inputs)

    at_start = {**inputs, TIME.name: 0.0}
    checks.check_ranges(system.symbols, at_start, nodes, forcing.sample_times())
    checks.check_tensors(system, placement, nodes)
    checks.check_requirements(system, model.start.requirements, at_start, nodes)

    medium = PlacedMedium(placement, system)
    nodes = medium.nodes  # with the ghosts that flipped edges reach
    return Placed(model, nodes, probes, placement, regions, medium, inputs, forcing)


def place_again(former: Placed, grid: Grid) -> Placed:
    """The same model on another mesh of the same tissue, which needs no checks."""
    model, case, system = former.model, former.case, former.system
    probes = _probes_of(case, grid)
    placement = Placement(case, grid, former.placement)
    regions = Regions(grid, placement.regions, case.output.regions)
    inputs = placement.values(system.symbols)
    medium = PlacedMedium(placement, system)
    nodes, forcing = medium.nodes, former.forcing
    return Placed(model, nodes, probes, placement, regions, medium, inputs, forcing)


def forcing_of(
    case: Case, system: System, nodes: Nodes, values: Mapping[str, Array | float]
) -> Forcing:
    fixed_step = case.time.step if case.time.scheme == "euler" else None
    return Forcing(system, float(case.time.end), nodes, values, fixed_step)


def _probes_of(case: Case, nodes: Nodes) -> Probes:
    if not case.probes and not nodes.dimension:
        return Probes(nodes, {"point": ()})
    return Probes(nodes, case.probes)
