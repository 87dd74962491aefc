"""Where and when the tissue has been driven.

A drive is a stimulus, a source, a boundary, or a parameter that varies in time.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mdfem.codegen.evaluate import by_name, evaluate, evaluate_scalars
from mdfem.codegen.graph import Scalar, Variation, ordered
from mdfem.codegen.kernels import Buffer, Kernel
from mdfem.codegen.program import Program
from mdfem.codegen.workspace import Workspace
from mdfem.formulas.formula import Expr
from mdfem.formulas.series import values_in_time
from mdfem.formulas.symbols import TIME, symbols_in
from mdfem.geometry.nodes import Array
from mdfem.parallel import together
from mdfem.scheme.state import Layout
from mdfem.simulation.setup import Setup
from mdfem.simulation.wave import drive_rates
from mdfem.simulation.wave.doses import FELT, how_driven
from mdfem.simulation.wave.drive_rates import BELOW_ANY_ELECTRODE


class Drives:
    """Each drive's dose at each node, which is its rate summed over the steps so far.

    Attributes:
        doses: A row for each of the `drives`.
        latest: When each last acted at each node.
        fields_felt: By the name of its symbol, the value of each Field at each node
            that was furthest from its first, up to the wave's arrival there.
    """

    def __init__(self, setup: Setup) -> None:
        layout = Layout(setup.case, meshed=True, closed=False)
        self.drives, electrodes = drive_rates.drives_of(layout)
        values = _values_at_start(setup, layout)
        self._symbols, self._placement = layout.symbols, setup.placement
        self._series = {s.name: values[s.name] for s in layout.symbols.series.values()}
        self._first_fields = {
            s.name: values[s.name] for s in layout.symbols.supplied.values()
        }
        self._fields = dict(self._first_fields)
        self.fields_felt = {name: row.copy() for name, row in self._fields.items()}
        self._is_ahead = np.ones(setup.nodes.count, dtype=bool)

        program = Program()
        keys = layout.symbols.case_keys
        times = ["step", "time", *(keys[name] for name in self._series)]
        clock = program.buffer("clock", times, Variation.UNIFORM)
        fields = program.buffer("fields", [keys[name] for name in self._fields])
        step, time, *series = clock.rows
        names = [TIME.name, *self._series, *self._fields]
        moving = dict(zip(names, [time, *series, *fields.rows], strict=True))
        expressions = [*electrodes, *(drive.rate for drive in self.drives)]
        found, still, still_parts = _in_program(program, expressions, moving)
        electrodes, rates = found[: len(electrodes)], found[len(electrodes) :]

        doses = program.buffer("doses", len(rates))
        latest = program.buffer("latest", len(rates))
        new_doses, new_latest = [], []
        for rate, dose, earlier in zip(rates, doses.rows, latest.rows, strict=True):
            new_dose = dose + step * rate
            new_doses.append(new_dose)
            new_latest.append(
                program.graph.where(FELT * new_dose, rate * time, time, earlier)
            )
        stores = {doses: new_doses, latest: new_latest}
        self._dose = program.add(
            Kernel("dose", stores, maxima=[*electrodes, *new_doses])
        )
        nodes = self._nodes = setup.nodes
        with together(nodes.comm):
            workspace = self._workspace = Workspace(program.compile(), nodes)

        workspace.own(still)[:] = evaluate_scalars(still_parts, values, nodes.count)
        self._clock = workspace[clock]
        self.doses = workspace.own(doses)
        self.latest = workspace.own(latest)
        self._field_rows = dict(zip(self._fields, workspace.own(fields), strict=True))
        for name, row in self._field_rows.items():
            row[:] = self._fields[name]

    def enter(self, time: float, step: float) -> Array:
        """Add a step's doses, and return this rank's extremes.

        The other methods take the largest of those over the ranks.
        """
        if self._fields:
            self._follow_fields()
        series = [course(time) for course in self._series.values()]
        self._clock[:] = step, time, *series
        return self._workspace.run(self._dose)

    def arrive(self, nodes: Array) -> None:
        """Note that the wave has reached some nodes."""
        self._is_ahead[nodes] = False

    def _follow_fields(self) -> None:
        for name, values in self._placement.supplied(self._symbols).items():
            if values is self._fields[name]:
                continue
            if self._fields[name] is self._first_fields[name]:
                self._mark_as_timed(name)
            self._fields[name] = values
            self._field_rows[name][:] = values
            first, felt = self._first_fields[name], self.fields_felt[name]
            is_further = np.abs(values - first) > np.abs(felt - first)
            np.copyto(felt, values, where=is_further & self._is_ahead)

    def _mark_as_timed(self, field: str) -> None:
        for index, drive in enumerate(self.drives):
            if any(symbol.name == field for symbol in symbols_in(drive.rate)):
                self.drives[index] = replace(drive, timed=True)

    @staticmethod
    def passes_current(extremes: list[float]) -> bool:
        """Whether a current is imposed, by a source or between electrodes."""
        injected, highest, less_lowest = extremes[:3]
        return injected > 0 or highest + less_lowest + 2 * BELOW_ANY_ELECTRODE > 1e-9

    def felt(
        self,
        extremes: list[float],
        nodes: Array,
        when: Array | float,
        lead: Array | float,
    ) -> Array:
        """`how_driven` for these drives. All ranks call this together."""
        grid, largest = self._nodes, extremes[3:]
        return how_driven(grid, self.doses, self.latest, largest, nodes, when, lead)

    def rows(self) -> dict[str, Array]:
        """What a checkpoint keeps, as views."""
        rows: dict[str, Array] = {}
        for drive, dose, latest in zip(
            self.drives, self.doses, self.latest, strict=True
        ):
            rows |= {f"dose {drive.key}": dose, f"latest {drive.key}": latest}
        return rows


def _values_at_start(setup: Setup, layout: Layout) -> dict[str, Any]:
    unknowns = layout.from_fields()
    values = {**setup.values, **setup.placement.values(layout.symbols)}
    rows = evaluate(unknowns, values, setup.nodes.count)
    for slot, row in zip(layout.slots, rows, strict=True):
        values[drive_rates.unknown_at_start(slot).name] = row
    first = values_in_time(values)
    for symbol in drive_rates.moving_symbols(layout):
        values[drive_rates.at_start(symbol).name] = first[symbol.name]
    return values


def _in_program(
    program: Program,
    expressions: list[Expr],
    moving: Mapping[str, Scalar],
) -> tuple[list[Scalar], Buffer, list[Scalar]]:
    """Expressions as the program's graphs, which load what is not `moving`.

    Also returns the buffer for those parts, and the parts as graphs by name.
    """
    roots = list(map(by_name(), expressions))
    timed: dict[Scalar, None] = {}  # in order
    for part in ordered(roots):
        is_moving = part.op == "input" and part.payload in moving
        if is_moving or any(argument in timed for argument in part.args):
            timed[part] = None

    copies, still = {}, []
    arguments = [argument for part in timed for argument in part.args]
    for part in dict.fromkeys([*roots, *arguments]):
        if part.op == "number":
            copies[part] = program.graph.number(part.payload)
        elif part not in timed:
            still.append(part)
    stored = program.buffer("still", len(still), Variation.PER_STEP)
    copies.update(zip(still, stored.rows, strict=True))

    for part in timed:
        if part.op == "input":
            copies[part] = moving[part.payload]
        else:
            args = [copies[arg] for arg in part.args]
            copies[part] = program.graph.apply(part.op, *args)
    return [copies[root] for root in roots], stored, still
