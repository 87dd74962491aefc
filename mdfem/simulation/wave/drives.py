"""Where and when the tissue has been driven.

A drive is a stimulus, a source, a boundary, or a parameter that varies in time.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import by_name, evaluate_scalars
from mdfem.codegen.graph import Scalar, Variation, ordered
from mdfem.codegen.kernels import Buffer, Kernel
from mdfem.codegen.program import Program
from mdfem.codegen.workspace import Workspace
from mdfem.formulas.formula import Expr
from mdfem.formulas.series import values_in_time
from mdfem.formulas.symbols import TIME, symbols_in
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import Comm, together
from mdfem.scheme.state import Layout
from mdfem.simulation.setup import Setup
from mdfem.simulation.wave import drive_rates
from mdfem.simulation.wave.doses import FELT
from mdfem.simulation.wave.drive_rates import BELOW_ANY_ELECTRODE

ELECTRODES = 3  # figures that say whether a current is imposed


class _Dosing:
    """The kernel that adds a step's doses. It serves any mesh."""

    def __init__(self, case: Case, comm: Comm) -> None:
        layout = self.layout = Layout(case, meshed=True, closed=False)
        self.drives, electrodes = drive_rates.drives_of(layout)
        self._unknowns = list(map(by_name(), layout.from_fields()))
        self.series = [symbol.name for symbol in layout.symbols.series.values()]
        self.supplied = [symbol.name for symbol in layout.symbols.supplied.values()]

        program, keys = Program(), layout.symbols.case_keys
        times = ["step", "time", *(keys[name] for name in self.series)]
        self.clock = program.buffer("clock", times, Variation.UNIFORM)
        self.fields = program.buffer("fields", [keys[name] for name in self.supplied])
        step, time, *series = self.clock.rows
        names = [TIME.name, *self.series, *self.supplied]
        moving = dict(zip(names, [time, *series, *self.fields.rows], strict=True))
        expressions = [*electrodes, *(drive.rate for drive in self.drives)]
        found, self._still, self._parts = _in_program(program, expressions, moving)
        electrodes, rates = found[: len(electrodes)], found[len(electrodes) :]

        doses = self.doses = program.buffer("doses", len(rates))
        latest = self.latest = program.buffer("latest", len(rates))
        new_doses, new_latest = [], []
        for rate, dose, earlier in zip(rates, doses.rows, latest.rows, strict=True):
            new_dose = dose + step * rate
            new_doses.append(new_dose)
            new_latest.append(
                program.graph.where(FELT * new_dose, rate * time, time, earlier)
            )
        self.rates = program.buffer("rates", len(rates))
        stores = {doses: new_doses, latest: new_latest, self.rates: rates}
        maxima = [*electrodes, *new_doses, *rates]
        self.kernel = program.add(Kernel("dose", stores, maxima=maxima))
        with together(comm):
            self._executable = program.compile()

    def values_at_start(self, setup: Setup) -> dict[str, Any]:
        layout = self.layout
        values = {**setup.values, **setup.placement.values(layout.symbols)}
        rows = evaluate_scalars(self._unknowns, values, setup.nodes.count)
        for slot, row in zip(layout.slots, rows, strict=True):
            values[drive_rates.unknown_at_start(slot).name] = row
        first = values_in_time(values)
        for symbol in drive_rates.moving_symbols(layout):
            values[drive_rates.at_start(symbol).name] = first[symbol.name]
        return values

    def workspace(self, nodes: Nodes, values: Mapping[str, Any]) -> Workspace:
        made = Workspace(self._executable, nodes)
        made.own(self._still)[:] = evaluate_scalars(self._parts, values, nodes.count)
        for name, row in zip(self.supplied, made.own(self.fields), strict=True):
            row[:] = values[name]
        return made


class Drives:
    """Each drive's dose at each node, which is its rate summed over the steps so far.

    Attributes:
        doses: A row for each of the `drives`.
        latest: When each last acted at each node.
        rates: How hard each acted in the last step.
        by_script: The keys of the drives that a change of a Field has set going.
    """

    def __init__(self, setup: Setup) -> None:
        self._dosing = _Dosing(setup.case, setup.nodes.comm)
        self.drives = self._dosing.drives
        self.by_script: set[str] = set()
        self.move_to(setup)

    def move_to(self, setup: Setup) -> None:
        """Go on with another mesh, on which the doses are 0."""
        dosing, self._placement = self._dosing, setup.placement
        values = dosing.values_at_start(setup)
        workspace = self._workspace = dosing.workspace(setup.nodes, values)
        self._series = [values[name] for name in dosing.series]
        self._fields = {name: values[name] for name in dosing.supplied}
        rows = workspace.own(dosing.fields)
        self._field_rows = dict(zip(dosing.supplied, rows, strict=True))
        self._clock = workspace[dosing.clock]
        self.doses = workspace.own(dosing.doses)
        self.latest = workspace.own(dosing.latest)
        self.rates = workspace.own(dosing.rates)

    def enter(self, time: float, step: float) -> Array:
        """Add a step's doses, and return this rank's extremes.

        The first `ELECTRODES` are for `passes_current`; then come the largest doses,
        and the largest rates.
        """
        if self._fields:
            self._follow_fields()
        self._clock[:] = step, time, *(course(time) for course in self._series)
        return self._workspace.run(self._dosing.kernel)

    def _follow_fields(self) -> None:
        symbols = self._dosing.layout.symbols
        for name, values in self._placement.supplied(symbols).items():
            if values is not self._fields[name]:
                self._fields[name] = values
                self._field_rows[name][:] = values
                self.by_script |= self._keys_by_input.get(name, set())

    @cached_property
    def _keys_by_input(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for drive in self.drives:
            for symbol in symbols_in(drive.rate):
                found.setdefault(symbol.name, set()).add(drive.key)
        return found

    @staticmethod
    def passes_current(extremes: list[float]) -> bool:
        """Whether a current is imposed, by a source or between electrodes."""
        injected, highest, less_lowest = extremes[:ELECTRODES]
        return injected > 0 or highest + less_lowest + 2 * BELOW_ANY_ELECTRODE > 1e-9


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
