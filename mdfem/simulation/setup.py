"""A case on its nodes, checked, with its state at t = 0. It compiles nothing but the search for rest."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_nodes
from mdfem.equations import fields, water
from mdfem.errors import InputError
from mdfem.formulas.symbols import TIME, Symbol
from mdfem.geometry.fingerprint import fingerprints
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.model.inputs import FaceDensity, RegionShare
from mdfem.parallel import together
from mdfem.results.checkpoint import Checkpoint
from mdfem.runtime import MPI
from mdfem.scheme.build import build
from mdfem.scheme.start import Start
from mdfem.scheme.system import System
from mdfem.simulation import checks
from mdfem.simulation.imbalance import imbalance_notices
from mdfem.simulation.medium import PlacedMedium
from mdfem.simulation.mesh_warnings import mesh_warnings
from mdfem.simulation.placement import Placement
from mdfem.simulation.wave.maps import MAPS
from mdfem.solver import gates
from mdfem.solver.forcing import Forcing
from mdfem.solver.rest import Rest, rest_state

DIFFUSION = 2e-9  # m^2/s, about that of the fastest ions


def _distances(nodes: Nodes, part: Array) -> Array:
    """Of each node from the centre of some."""
    centre = np.array([nodes.sum(axis[part]) for axis in nodes.points]) / nodes.sum(
        part
    )
    return np.linalg.norm(nodes.points - centre[:, None], axis=0)


def forcing_of(
    case: Case, system: System, nodes: Nodes, values: Mapping[str, Array | float]
) -> Forcing:
    fixed_step = case.time.step if case.time.scheme == "euler" else None
    return Forcing(system, float(case.time.end), nodes, values, fixed_step)


class Setup:
    """`values` holds every symbol's value at t = 0, by name. `own` is the part that no formula gives."""

    def __init__(
        self,
        case: Case,
        nodes: Nodes,
        resumed: Checkpoint | None = None,
        must_be_stable: bool = True,
    ) -> None:
        self.case, self.nodes = case, nodes
        self.system, start = build(
            case, meshed=isinstance(nodes, Grid), lag_active=case.time.scheme == "euler"
        )
        self.placement = Placement(case, nodes)
        self.medium = PlacedMedium(self.placement, self.system)
        system = self.system
        self._geometry = self.placement.values(system.symbols)
        self.forcing = forcing_of(case, system, nodes, self._geometry)
        self.notices: list[str] = list(self.forcing.warnings)
        times = self.forcing.sample_times()
        self.values: dict[str, Array | float] = {**self._geometry, TIME.name: 0.0}
        checks.check_ranges(system.symbols, self.values, nodes, times)
        checks.check_tensors(system, self.placement, nodes)
        checks.check_requirements(system, start.requirements, self.values, nodes)

        self.own: dict[str, Array] = {}
        earlier: dict[str, Array] = {}
        self._take(start.solutes)
        self._start_at(self._evaluate(start.fields))
        checks.check_ranges(system.symbols, self.values, nodes, times)
        given = dict(self.values)
        if resumed is not None:
            self._start_at(resumed.group(fields.START))
            self.own |= resumed.group("", [symbol.name for symbol in start.solutes])
        elif case.initial.state is not None:
            earlier = self._continue(case.initial.state, start)
        elif case.initial.rest:
            self._relax(must_be_stable)
        if resumed is None:
            self._take(start.charges)
        self.values |= self.own | {
            gate.name: earlier[gate.name]
            for gate in system.gates
            if gate.name in earlier
        }

        checks.check_requirements(system, system.requirements, self.values, nodes)
        checks.check_inflows(system, self.values, nodes, times)
        if case.initial.rest and case.initial.state is None:
            self._note_rest(given, times)
        self.notices += mesh_warnings(case, system, self.medium, nodes, self.values)

    @property
    def fixed(self) -> dict[str, Array]:
        """The nodal values that never change."""
        return {
            name: values
            for name, values in (self._geometry | self.own).items()
            if isinstance(values, np.ndarray)
        }

    @property
    def field_names(self) -> list[str]:
        """All that a run can write."""
        system, maps = (
            self.system,
            MAPS[: 3 if self.nodes.dimension else 2] if self.case.membranes else (),
        )
        return [
            *system.fields,
            *system.velocities,
            *maps,
            *(gate.name for gate in system.gates),
        ]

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

    @cached_property
    def start_fields(self) -> dict[str, Array]:
        return self._evaluate(self.system.fields)

    def rows(self, symbols: list[Symbol]) -> Array:
        return np.reshape(
            [self.values[symbol.name] for symbol in symbols],
            (len(symbols), self.nodes.count),
        )

    def _evaluate(self, expressions: dict) -> dict:
        return dict(
            zip(
                expressions,
                evaluate(list(expressions.values()), self.values, self.nodes.count),
                strict=True,
            )
        )

    def _take(self, expressions: dict) -> None:
        self.own |= {
            symbol.name: values
            for symbol, values in self._evaluate(expressions).items()
        }
        self.values |= self.own

    def _start_at(self, state: dict[str, Array]) -> None:
        """Make some fields the state at t = 0, with the gates at their steady values."""
        system, count = self.system, self.nodes.count
        outside = fields.pressure(self.case.extracellular)
        state = {outside: np.zeros(count)} | state
        self.own |= {fields.START + name: values for name, values in state.items()}
        self.values |= self.own | state
        for equation, values in zip(
            system.equations,
            evaluate(system.from_fields, self.values, count),
            strict=True,
        ):
            self.values[equation.unknown.name] = self.values[equation.past.name] = (
                values
            )
        translate = by_name()
        steady = [
            node
            for kinetics in system.kinetics
            for node in gates.steady(kinetics, translate)
        ]
        self.values |= zip(
            (gate.name for gate in system.gates),
            evaluate_nodes(steady, self.values, count),
            strict=True,
        )
        for kinetics in system.kinetics:
            if not np.isfinite(self.nodes.sum(self.rows(kinetics.states))):
                system.symbols.problems[kinetics.key] = (
                    "its gates have no steady value at the start, where a rate is not a number or all are 0; "
                    "write u / (exp(u) - 1) as 1 / exprel(u)"
                )
        system.symbols.raise_problems()

    def _relax(self, must_be_stable: bool) -> None:
        closed, _ = build(self.case, meshed=False, closed=True)
        values = self.values | self.placement.values(closed.symbols)
        with together(self.nodes.comm):
            rest = rest_state(closed, values, self.nodes.count, MPI.COMM_SELF)
        if must_be_stable and self.nodes.largest(rest.growth.real) > 0:
            if not self._is_small_patch(rest):
                raise InputError(self._instability(rest))
            self.notices.append(
                f"{self._instability(rest)}. So small a patch may be held by its neighbours"
            )
        self._start_at(rest.fields)

    def _is_small_patch(self, rest: Rest) -> bool:
        """Whether ions diffuse from all that is unstable to stable tissue before a disturbance grows."""
        nodes, unstable = self.nodes, rest.growth.real > 0
        widths = [
            nodes.largest(axis[unstable]) - nodes.least(axis[unstable])
            for axis in nodes.points
        ]
        reach = np.sqrt(DIFFUSION / nodes.largest(rest.growth.real))
        to_stable = nodes.least(_distances(nodes, unstable)[~unstable])
        return bool(np.linalg.norm(widths) < reach and to_stable < reach)

    def _instability(self, rest: Rest) -> str:
        """In words, at the node where a disturbance grows fastest."""
        nodes, rates = self.nodes, rest.growth.real
        rate = nodes.largest(rates)
        is_worst = rates > (1 - 1e-6) * rate
        is_worst &= nodes.ids == nodes.least(1.0 * nodes.ids[is_worst])
        _, place = nodes.where_largest(1.0 * is_worst[None])
        voltages = [
            f"vm_{k} = {nodes.sum(rest.fields[fields.voltage(k)][is_worst]):.2f} mV"
            for k in self.case.membranes
        ]
        growth = f"a disturbance grows at {rate:.3g} /s"
        if frequency := abs(nodes.sum(rest.growth.imag[is_worst])):
            growth += f" and swings with a period of {2 * np.pi / frequency:.3g} s"
        return (
            f"initial.rest: the rest state is not stable {place}: at {', '.join(voltages)} {growth}, and no "
            "stable state was found. The tissue would leave it by itself, at a time that round-off decides. "
            "Change the parameters, or set initial.rest = false to start from the values given"
        )

    def _note_rest(self, given: dict[str, Array | float], times: list[float]) -> None:
        """Say how the rest state is not what the case, with its values `given`, seems to expect."""
        threshold = 1e3 * self.case.wave.threshold
        for name in map(fields.voltage, self.case.membranes):
            voltages = np.asarray(self.values[name])
            if self.nodes.sum((voltages > threshold) & (given[name] < threshold)):
                highest = self.nodes.largest(voltages)
                self.notices.append(
                    f"the tissue depolarises by itself: at rest {name} reaches {highest:.1f}"
                )
        self.notices += imbalance_notices(
            self.case, self.nodes, self.placement, self.values, given, times
        )

    def _continue(self, folder: str, start: Start) -> dict[str, Array]:
        try:
            saved = Checkpoint.read(folder, self.nodes, spread_point=True)
            state = saved.group("level0 ")
            saved.group(
                "level0 ",
                [
                    name
                    for name in start.fields
                    if name != fields.pressure(self.case.extracellular)
                ],
            )
            self.own |= saved.group(
                "", [water.immobile_amount(k).name for k in self.case.compartments]
            )
        except InputError as error:
            raise InputError(f"initial.state: {error}") from None
        self._start_at({name: state[name] for name in start.fields if name in state})
        return saved.group("gates0 ")


def set_up(
    case: Case,
    nodes: Nodes,
    resumed: Checkpoint | None = None,
    must_be_stable: bool = True,
) -> Setup:
    return Setup(case, nodes, resumed, must_be_stable)
