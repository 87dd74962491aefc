"""The mobilities at the nodes, as graphs, and how they make the edges' weights."""

import ctypes
from collections.abc import Sequence

from mdfem.codegen.calculus import Row
from mdfem.codegen.compiler import load_all
from mdfem.codegen.graph import Scalar, Variation
from mdfem.codegen.kernels import Kernel
from mdfem.codegen.translate import Translator
from mdfem.formulas.formula import Expr
from mdfem.scheme.system import Anisotropy, Coupling, System
from mdfem.solver.discrete import Discrete
from mdfem.solver.stiffness.edge_loops import Entries, edge_loops, transposes
from mdfem.solver.stiffness.mean_loops import Term, weighing_loops


def tensors_in(system: System) -> list[Anisotropy | None]:
    """The distinct tensors of the couplings. Each gets edges of its own."""
    return list(dict.fromkeys(coupling.tensor for coupling in system.couplings))


def carried_in(system: System) -> list[Expr]:
    """The distinct ln c of which edges take the logarithmic mean."""
    if not system.logarithmic:
        return []
    carried = [each for coupling in system.couplings for each in coupling.carried]
    return list(dict.fromkeys(carried))


class Law:
    """The couplings that share a tensor.

    Attributes:
        rows: What the nodes provide: coefficients, then each c followed by its ln c.
        columns: The terms of each distinct weight of an edge.
        entries: Which of those weights couples each pair of potentials.
    """

    def __init__(
        self, discrete: Discrete, couplings: Sequence[Coupling], past: Translator
    ) -> None:
        by_pair: dict[tuple[int, int], list[Coupling]] = {}
        for coupling in couplings:
            by_pair.setdefault((coupling.row, coupling.column), []).append(coupling)
        self._coefficients: dict[Scalar, int] = {}
        self._logarithms: dict[Scalar, int] = {}
        columns: dict[tuple[Term, ...], int] = {}
        entries = {}
        for pair, summed in by_pair.items():
            entries[pair] = _place(columns, self._terms(discrete, summed, past))
        self.entries: Entries = entries
        self.columns = list(columns)
        self.rows = list(self._coefficients)
        for logarithm in self._logarithms:
            self.rows += [discrete.graph.apply("exp", logarithm), logarithm]
        self.is_symmetric = all(
            entries.get((b, a)) == column for (a, b), column in entries.items()
        )

    def row_of(self, logarithm: Scalar) -> int | None:
        if logarithm not in self._logarithms:
            return None
        return len(self._coefficients) + 2 * self._logarithms[logarithm] + 1

    def _terms(
        self, discrete: Discrete, couplings: Sequence[Coupling], past: Translator
    ) -> tuple[Term, ...]:
        if not discrete.system.logarithmic:
            mobility = discrete.graph.total(past(each.mobility) for each in couplings)
            return (Term(_place(self._coefficients, mobility)),)
        terms = []
        for coupling in couplings:
            carried = sorted(
                _place(self._logarithms, _foretold(discrete, logarithm))
                for logarithm in coupling.carried
            )
            coefficient = _place(self._coefficients, past(coupling.coefficient))
            terms.append(Term(coefficient, tuple(carried), coupling.is_diffusion))
        return tuple(terms)


class Mobility:
    """The `laws` of all tensors, with their `rows` and weights end to end.

    A node has those rows once for each material around it. The kernel that prepares a
    step stores them into `nodal` for one `material`, and `for_material` for the others.
    """

    def __init__(self, discrete: Discrete) -> None:
        system, program = discrete.system, discrete.program
        self.size = system.transported
        indicators = list(system.symbols.cellwise.values())
        names = [symbol.name for symbol in indicators]
        self.material = program.buffer("material", names, Variation.PER_STEP)
        material = dict(zip(indicators, self.material.rows, strict=True))
        past = discrete.at(discrete.x, material)
        self.laws = []
        for tensor in tensors_in(system):
            couplings = [each for each in system.couplings if each.tensor is tensor]
            self.laws.append(Law(discrete, couplings, past))
        self.is_symmetric = all(law.is_symmetric for law in self.laws)

        self.rows = [row for law in self.laws for row in law.rows]
        self.nodal = program.buffer("mobility", len(self.rows))
        if indicators:
            self.for_material = program.add(Kernel("mobility", {self.nodal: self.rows}))
        # For each of `carried_in`, the rows that hold it.
        self.logarithm_rows = [
            self._rows_of(_foretold(discrete, each)) for each in carried_in(system)
        ]

        # The sums of each weight over a node's edges. They change once a step, but
        # only after the kernel that prepares the step.
        weights = sum(len(law.columns) for law in self.laws)
        self.sums = program.buffer("stiffness", weights, Variation.PER_ITERATE)
        self.diagonal = self._diagonal(discrete)
        self._loops: dict[tuple[int, tuple[bool, ...]], list[ctypes.CDLL]] = {}

    def loops(self, corners: int, damped: tuple[bool, ...]) -> list[ctypes.CDLL]:
        """The library of `transposes`, and that of each law, for one kind of cell."""
        if (corners, damped) not in self._loops:
            sources = [transposes(self.size)]
            for law, is_damped in zip(self.laws, damped, strict=True):
                sources.append(
                    weighing_loops(law.columns, corners)
                    + edge_loops(law.entries, self.size, is_damped)
                )
            self._loops[corners, damped] = load_all(sources, loops=True)
        return self._loops[corners, damped]

    def _rows_of(self, logarithm: Scalar) -> list[int]:
        rows = []
        first = 0
        for law in self.laws:
            row = law.row_of(logarithm)
            if row is not None:
                rows.append(first + row)
            first += len(law.rows)
        return rows

    def _diagonal(self, discrete: Discrete) -> list[Row]:
        """K's block at a node, over the node's volume."""
        diagonal: list[Row] = [{} for _ in range(self.size)]
        first = 0
        for law in self.laws:
            for (a, b), column in law.entries.items():
                entry = self.sums.rows[first + column] / discrete.volume
                diagonal[a][b] = diagonal[a].get(b, 0.0) + entry
            first += len(law.columns)
        return diagonal


def _foretold(discrete: Discrete, logarithm: Expr) -> Scalar:
    """A logarithm of a concentration at the end of the step, as the past foretells it.

    In a steep profile the predictor's parabola would feed a ripple that grows at all
    but short steps. This goes on at the harmonic mean of the last two slopes, which is
    0 in a ripple and of second order.
    """
    latest = discrete.with_past(discrete.levels[0])(logarithm)
    if discrete.scheme != "bdf2":
        return latest
    graph, memory = discrete.graph, discrete.memory
    before = discrete.with_past(discrete.levels[1])(logarithm)
    step_ratio = memory + graph.apply("sqrt", memory * (memory + 1))
    recent = step_ratio * (latest - before)
    earlier = 2 * recent - (discrete.now(logarithm) - latest)
    harmonic_mean = 2 * recent * earlier / (recent + earlier)
    change = graph.where(0, recent * earlier, harmonic_mean, 0)
    # After a jump in a bath it could be of any size.
    return latest + graph.where(abs(change), 1, change, change / abs(change))


def _place[T](known: dict[T, int], item: T) -> int:
    """An item's place among distinct ones. A new item comes last."""
    return known.setdefault(item, len(known))
