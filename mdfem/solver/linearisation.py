"""How small disturbances of a node grow or fade, with its gates and without transport."""

from collections.abc import Hashable, Mapping

import numpy as np

from mdfem.codegen.calculus import jacobian
from mdfem.codegen.graph import Graph, Scalar
from mdfem.codegen.translate import Translator
from mdfem.formulas.symbols import Symbol
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import MEAN_IMBALANCE, STEP, System
from mdfem.solver.tape import Tape

SHIFT, OTHER_SHIFT = 1.0, 3.7  # 1/s
SLOWEST = 1e-6  # 1/s: a smaller eigenvalue is taken for the 0 of a conserved quantity
FASTEST = 1e6  # 1/s: a larger one is taken for the infinity of a constraint
MOST_VALUES = 1 << 22  # bounds the memory of a batch of nodes

type Values = Mapping[str, Array | float]

_RATE = "one over the step"


class Linearisation:
    """A step's Jacobian is A + M / step, so a disturbance goes as exp(lambda t) where (A + lambda M) v = 0.

    M is singular, since charges and forces are constraints. So the eigenvalues come from those of
    (A + SHIFT M)^-1 M, which are 1 / (SHIFT - lambda). The variables are the unknowns, then the gates.
    """

    def __init__(self, system: System) -> None:
        graph = Graph()
        rate = graph.input(_RATE)
        known = {
            symbol: graph.number(value)
            for symbol, value in system.symbols.numbers.items()
        }
        known |= dict.fromkeys(
            [*system.stored, MEAN_IMBALANCE], graph.zero
        )  # no derivative holds these
        known |= {
            equation.past: graph.input(equation.unknown.name)
            for equation in system.equations
        }
        known[STEP] = 1 / rate
        at = Translator(
            graph, lambda symbol: known.get(symbol) or graph.input(symbol.name)
        )

        residuals = [at(equation.residual) for equation in system.equations]
        residuals += _gate_residuals(system, at, rate)
        variables = [at(symbol) for symbol in (*system.unknowns, *system.gates)]
        rows = jacobian(residuals, variables)
        shifted = [entry for row in rows for entry in row.values()]
        masses = [slopes.get(0, graph.zero) for slopes in jacobian(shifted, [rate])]

        self.size = len(variables)
        self._places = np.array(
            [self.size * i + j for i, row in enumerate(rows) for j in row], dtype=int
        )
        self._gauges = [gauge.unknown for gauge in system.gauges if gauge.unknown >= 0]
        self._tape = Tape([*shifted, *masses, graph.zero])
        self._is_rate = np.array(
            [name == _RATE for name in self._tape.inputs], dtype=bool
        )[:, None]
        self.inputs: list[Hashable] = [
            name for name in self._tape.inputs if name != _RATE
        ]

    def eigenvalues(self, values: Values, count: int) -> Array:
        """As (node, mode), in 1/s, from the `inputs` by name; NaN for what is conserved or constrained."""
        found = np.empty((count, self.size), dtype=complex)
        table, batch = (
            self._table(values, count),
            MOST_VALUES // (self._tape.size + self.size**2) + 1,
        )
        for start in range(0, count if self.size else 0, batch):
            part = slice(start, start + batch)
            found[part] = self._confirmed(table[:, part])
        return found

    def modes(self, values: Values, count: int) -> tuple[Array, Array]:
        """The eigenvalues, and the eigenvectors as (node, variable, mode)."""
        factors, vectors = np.linalg.eig(
            self._propagators(self._table(values, count), SHIFT)
        )
        return _rates(factors, SHIFT), vectors

    def _confirmed(self, table: Array) -> Array:
        """Without capacitance, round-off turns a constraint into a pair of large eigenvalues of any sign.

        Those move with the shift, so whatever is not plainly damped is found a second time with another.
        """
        found = _rates(np.linalg.eigvals(self._propagators(table, SHIFT)), SHIFT)
        doubtful = (found.real > -0.01 * np.abs(found)).any(axis=1)
        if doubtful.any():
            first = found[doubtful]
            again = _rates(
                np.linalg.eigvals(self._propagators(table[:, doubtful], OTHER_SHIFT)),
                OTHER_SHIFT,
            )
            agree = np.abs(first[:, :, None] - again[:, None, :]) < 1e-3 * np.abs(
                first[:, :, None]
            )
            found[doubtful] = np.where(agree.any(axis=2), first, np.nan)
        return found

    def _table(self, values: Values, count: int) -> Array:
        table = np.empty((len(self._tape.inputs), count))
        for row, name in enumerate(self._tape.inputs):
            table[row] = 0.0 if name == _RATE else values[str(name)]
        return table

    def _propagators(self, table: Array, shift: float) -> Array:
        count, entries = table.shape[1], len(self._places)
        found = self._tape(np.where(self._is_rate, shift, table)).T
        matrices = np.zeros((2, count, self.size**2))
        matrices[0][:, self._places] = found[:, :entries]
        matrices[1][:, self._places] = found[:, entries : 2 * entries]
        shifted, mass = matrices.reshape(2, count, self.size, self.size)

        # A gate whose rates overflow is held. So is each gauge's potential, even where a bath anchors it:
        # a weak anchor would leave the matrix all but singular.
        held = ~np.isfinite(shifted.diagonal(axis1=1, axis2=2))
        held[:, self._gauges] = True
        matrices[~np.isfinite(matrices)] = 0.0
        node, variable = np.nonzero(held)
        shifted[held] = mass[held] = 0.0
        shifted[node, variable, variable] = 1.0
        scales = np.abs(shifted).max(axis=2, keepdims=True) + 1e-300
        try:
            propagators = np.linalg.solve(shifted / scales, mass / scales)
        except np.linalg.LinAlgError:
            propagators = np.linalg.pinv(shifted / scales) @ (mass / scales)
        return np.where(np.isfinite(propagators), propagators, 0.0)


def grows(eigenvalues: Array) -> Array:
    """Whether the real part of each is above round-off, which rises with the square of the frequency."""
    return eigenvalues.real > SLOWEST + 1e-10 * np.abs(eigenvalues) ** 2


def _rates(factors: Array, shift: float) -> Array:
    with np.errstate(all="ignore"):
        rates = shift - 1 / factors.astype(complex)
    sizes = np.abs(rates)
    return np.where((sizes > SLOWEST) & (sizes < FASTEST), rates, np.nan)


def _gate_residuals(system: System, at: Translator, rate: Scalar) -> list[Scalar]:
    """Those of a backward Euler step, less the history."""
    residuals: dict[Symbol, Scalar] = {gate: rate * at(gate) for gate in system.gates}
    for kinetics in system.kinetics:
        for (source, target), hops in kinetics.rates.items():
            occupied = 1 - at(kinetics.states[0]) if source is None else at(source)
            flow = at(hops) * occupied
            if source is not None:
                residuals[source] += flow
            if target is not None:
                residuals[target] -= flow
    return list(residuals.values())
