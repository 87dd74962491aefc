"""Where the tissue has been driven: by a stimulus, a source, a boundary or a parameter that varies in time.

A drive is seen in what it would do to the tissue as that was at the start, so the wave has no part in it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import ufl

from mdfem.codegen.emit import Kernel
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_nodes
from mdfem.codegen.graph import Level, Node, ordered
from mdfem.codegen.program import Program
from mdfem.equations import charge, transport
from mdfem.equations.exchange import Exchange
from mdfem.equations.membrane import Process, membrane_processes
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import TIME, Symbol, symbols_in
from mdfem.geometry.nodes import Array
from mdfem.scheme.state import Layout, Slot
from mdfem.simulation.setup import Setup
from mdfem.simulation.wave.smooth import ramp

# mM/s below which a gain is round-off. At a face that is multiplied by the thin layer's large transfer.
NO_GAIN, NO_GAIN_AT_A_FACE = 1e-12, 1e-4
FAINT, FELT = (
    1e-3,
    1e-2,
)  # shares of a drive's largest dose, between which it begins to count
_ZERO_TIME = Symbol("t at the start")
_BELOW_ANY_ELECTRODE = -1e3  # V, since a kernel's maxima start from 0


@dataclass(frozen=True)
class Drive:
    key: str
    rate: Expr  # how hard it acts, in a unit of its own
    timed: bool


class Drives:
    """Each drive's dose at each node: its rate, summed over the steps so far. And when it last acted."""

    def __init__(self, setup: Setup) -> None:
        layout = Layout(setup.case, meshed=True, closed=False)
        state = layout.state(_unknown)
        outside = Exchange(layout, state, state.site).processes
        across = membrane_processes(layout, state.site, state.site)
        self.drives = [*_drives(layout, [*across, *outside])]
        electrodes = _electrodes(layout, outside)

        count, unknowns = setup.nodes.count, layout.from_fields()
        values = {
            **setup.values,
            **setup.placement.values(layout.symbols),
            _ZERO_TIME.name: 0.0,
        }
        values |= zip(
            (_unknown(s).name for s in layout.slots),
            evaluate(unknowns, values, count),
            strict=True,
        )

        program = self._program = Program(setup.nodes)
        time, zero_time, step = program.declare("clock", 3, Level.UNIFORM)
        clock = {TIME.name: time, _ZERO_TIME.name: zero_time}
        found = _in_program(
            program,
            [*electrodes, *(drive.rate for drive in self.drives)],
            values,
            clock,
        )
        electrodes, rates = found[: len(electrodes)], found[len(electrodes) :]
        before = program.declare("doses", len(rates), Level.VECTOR)
        doses = [dose + step * rate for dose, rate in zip(before, rates, strict=True)]
        latest = [
            program.graph.where(FELT * dose, rate * time, time, earlier)
            for dose, rate, earlier in zip(
                doses,
                rates,
                program.declare("latest", len(rates), Level.VECTOR),
                strict=True,
            )
        ]
        stores = program.output("doses", doses) | program.output("latest", latest)
        program.define("dose", Kernel(stores, maxima=[*electrodes, *doses]))
        program.compile({})
        self.doses, self.latest = (
            program["doses"][:, :count],
            program["latest"][:, :count],
        )

    def enter(self, time: float, step: float) -> Array:
        """Add a step's doses. Returns this rank's extremes, whose largest over the ranks the rest take."""
        clock = self._program["clock"]
        clock[0], clock[2] = time, step
        return self._program.run("dose")

    @staticmethod
    def passes_current(extremes: list[float]) -> bool:
        """Whether a current is imposed on the tissue, by a source or between electrodes."""
        injected, highest, less_lowest = extremes[:3]
        return injected > 0 or highest + less_lowest + 2 * _BELOW_ANY_ELECTRODE > 1e-9

    def felt(
        self,
        extremes: list[float],
        nodes: Array,
        when: Array | float,
        lead: Array | float,
    ) -> Array:
        """Two rows from 0 to 1: how far some nodes have been driven at all, and how far singled out.

        A drive singles out no node if it acts on all the tissue, as a drug in the bath does, or if it ended
        long before `when`, in units of the `lead`. All ranks call this together.
        """
        largest = np.reshape(extremes[3:], (-1, 1)) + 1e-290
        grid = self._program.nodes
        share = ramp(self.doses[:, nodes] / largest, FAINT, FELT)
        acted_on = grid.gathered(
            np.count_nonzero(self.doses > FELT * largest, axis=1)
        ).sum(axis=0)
        everywhere = ramp(
            acted_on[:, None] / grid.total, 0.9, 0.95
        )  # a field has places where it is 0
        with np.errstate(all="ignore"):
            long_ago = ramp((when - self.latest[:, nodes]) / lead, 5, 10)
        return np.max(
            [share, share * (1 - everywhere) * (1 - long_ago)], axis=1, initial=0.0
        )

    def rows(self) -> dict[str, Array]:
        """What a checkpoint keeps, as views."""
        rows: dict[str, Array] = {}
        for drive, dose, latest in zip(
            self.drives, self.doses, self.latest, strict=True
        ):
            rows |= {f"dose {drive.key}": dose, f"latest {drive.key}": latest}
        return rows


def _unknown(slot: Slot) -> Symbol:
    return Symbol("at the start {} {}".format(*slot))


def _drives(layout: Layout, processes: list[Process]) -> Iterator[Drive]:
    tissue = layout.tissue
    stimuli = [
        f"compartments.{k}.mechanisms.{name}"
        for k in layout.cells
        for name, mechanism in tissue.compartments[k].mechanisms.items()
        if not mechanism.at_rest
    ]
    for process in processes:
        gains = list(process.gains.values())
        rates = [
            rate for kinetics in process.kinetics for rate in kinetics.rates.values()
        ]
        timed = [value for value in (*gains, *rates) if TIME in symbols_in(value)]
        if process.kind == "external" or process.key in stimuli:
            floor = NO_GAIN_AT_A_FACE if process.holds else NO_GAIN
            yield Drive(
                process.key, _beyond(floor, sum(map(_size, gains))), bool(timed)
            )
        elif timed:
            yield Drive(process.key, sum(map(_change, timed)), True)
        elif process.footprint is not None:
            yield Drive(process.key, _size(process.footprint), False)

    state = layout.state(_unknown).site
    for k in layout.mobile:
        site = state.at(k)
        mobilities = [*transport.diffusion(tissue, site, layout.start).values()]
        mobilities += [
            entry.coefficient for entry in transport.darcy(tissue, site).values()
        ]
        if timed := [value for value in mobilities if TIME in symbols_in(value)]:
            yield Drive(f"compartments.{k}", sum(map(_change, timed)), True)


def _electrodes(layout: Layout, processes: list[Process]) -> list[Expr]:
    """The current that sources inject, and the largest and less the least potential that is held."""
    tissue, place = layout.tissue, layout.place
    parts = {f"boundaries.{name}": part for name, part in tissue.boundaries.items()} | {
        "bath": tissue.bath
    }
    injected, highest, less_lowest = 0.0, 0.0, 0.0
    for process in processes:
        potential = getattr(parts.get(process.key), "potential", None)
        if potential is None:
            charges = [
                charge.charge_of(place, {ion: gain})
                for (_, ion), gain in process.gains.items()
            ]
            injected += _beyond(1e-9 * sum(map(_size, charges)), _size(sum(charges)))
            continue
        held = ufl.conditional(
            ufl.gt(next(iter(process.holds.values()), 1.0), 0), 1.0, 0.0
        )
        highest = ufl.max_value(
            highest, held * (place(potential) - _BELOW_ANY_ELECTRODE)
        )
        less_lowest = ufl.max_value(
            less_lowest, held * (-place(potential) - _BELOW_ANY_ELECTRODE)
        )
    return [injected, highest, less_lowest]


def _size(value: Expr) -> Expr:
    return ufl.max_value(value, -value)


def _beyond(floor: Expr, size: Expr) -> Expr:
    return ufl.conditional(ufl.gt(size, floor), size, 0.0)


def _change(value: Expr) -> Expr:
    """How far a value is from the one that it had at t = 0, relative to both."""
    first = ufl.replace(value, {TIME: _ZERO_TIME})
    return _beyond(1e-9, _size(value - first) / (_size(value) + _size(first) + 1e-300))


def _in_program(
    program: Program,
    expressions: list[Expr],
    values: Mapping[str, Array | float],
    clock: Mapping[str, Node],
) -> list[Node]:
    """Expressions as the program's graphs, with all that does not depend on the clock worked out once."""
    roots, count = list(map(by_name(), expressions)), program.nodes.count
    timed: dict[Node, None] = {}  # in order
    for node in ordered(roots):
        if (node.op == "input" and node.payload in clock) or any(
            arg in timed for arg in node.args
        ):
            timed[node] = None
    needed = dict.fromkeys([*roots, *(arg for node in timed for arg in node.args)])
    copies = {
        node: program.graph.number(node.payload)
        for node in needed
        if node.op == "number"
    }
    still = [node for node in needed if node not in timed and node not in copies]
    copies |= zip(still, program.declare("still", len(still), Level.STEP), strict=True)
    program["still"][:, :count] = evaluate_nodes(still, values, count)
    for node in timed:
        arguments = [copies[arg] for arg in node.args]
        copies[node] = (
            program.graph.apply(node.op, *arguments)
            if arguments
            else clock[node.payload]
        )
    return [copies[root] for root in roots]
