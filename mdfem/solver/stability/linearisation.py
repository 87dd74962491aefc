"""How small disturbances of a node grow or fade, with gates and without transport.

A step's Jacobian is A + M / step, so a disturbance goes as exp(lambda t) where
(A + lambda M) v = 0. M is singular, since charges and forces are constraints. So the
eigenvalues come from those of (A + SHIFT M)^-1 M, which are 1 / (SHIFT - lambda).
"""

import numpy as np

from mdfem.codegen.calculus import jacobian
from mdfem.codegen.graph import Graph, Scalar
from mdfem.codegen.tape import Tape
from mdfem.codegen.translate import Translator
from mdfem.formulas.symbols import Symbol
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import MEAN_IMBALANCE, STEP, System
from mdfem.solver.state import Values

SHIFT = 1.0  # 1/s
OTHER_SHIFT = 3.7  # 1/s
SLOWEST = 1e-6  # 1/s: a smaller eigenvalue is taken for the 0 of a conserved quantity
FASTEST = 1e6  # 1/s: a larger one is taken for the infinity of a constraint
MOST_VALUES = 1 << 21  # bounds the memory of a batch of nodes

_RATE = "one over the step"


class Linearisation:
    """Its variables are the unknowns, then the gates. `inputs` names all it reads."""

    def __init__(self, system: System) -> None:
        graph = Graph()
        rate = graph.input(_RATE)
        known = {STEP: 1 / rate}
        for symbol in (*system.stored, MEAN_IMBALANCE):  # no derivative holds these
            known[symbol] = graph.zero
        for equation in system.equations:
            known[equation.past] = graph.input(equation.unknown.name)
        at = Translator(
            graph, lambda symbol: known.get(symbol) or graph.input(symbol.name)
        )

        residuals = [at(equation.residual) for equation in system.equations]
        residuals += _gate_residuals(system, at, rate)
        variables = [at(symbol) for symbol in (*system.unknowns, *system.gates)]
        rows = jacobian(residuals, variables)
        shifted = [entry for row in rows for entry in row.values()]
        masses = [slopes.get(0, graph.zero) for slopes in jacobian(shifted, [rate])]

        size = self.size = len(variables)
        places = [size * i + j for i, row in enumerate(rows) for j in row]
        self._places = np.array(places, dtype=int)
        self._gauges = [gauge.unknown for gauge in system.gauges if gauge.unknown >= 0]
        self._tape = Tape([*shifted, *masses, graph.zero])
        names = list(map(str, self._tape.inputs))
        self._is_rate = np.array([name == _RATE for name in names], dtype=bool)
        self.inputs = [name for name in names if name != _RATE]

    def eigenvalues(
        self, values: Values, count: int, least: Array | float = 0
    ) -> Array:
        """As (node, mode), in 1/s; NaN for what is conserved or constrained.

        Those of a smaller magnitude than a node's `least` may be round-off.
        """
        found = np.empty((count, self.size), dtype=complex)
        if self.size:
            table = self._table(values, count)
            least = np.broadcast_to(least, count)[:, None]
            batch = MOST_VALUES // self.size**2 + 1
            for start in range(0, count, batch):
                part = slice(start, start + batch)
                found[part] = self._confirmed(table[:, part], least[part])
        return found

    def modes(self, values: Values, count: int) -> tuple[Array, Array]:
        """The eigenvalues, and the eigenvectors as (node, variable, mode)."""
        propagators = self._propagators(self._table(values, count), SHIFT)
        factors, vectors = np.linalg.eig(propagators)
        return _rates(factors, SHIFT), vectors

    def _confirmed(self, table: Array, least: Array) -> Array:
        """Eigenvalues, of which those not plainly damped are found with two shifts.

        Without capacitance, round-off turns a constraint into a pair of large
        eigenvalues of any sign. Those move with the shift.
        """
        found = self._eigenvalues(table, SHIFT)
        sizes = np.abs(found)
        doubtful = ((found.real > -0.01 * sizes) & (sizes > least)).any(axis=1)
        if doubtful.any():
            first = found[doubtful]
            again = self._eigenvalues(table[:, doubtful], OTHER_SHIFT)
            nearest = np.fmin.reduce(np.abs(first[:, :, None] - again[:, None]), axis=2)
            found[doubtful] = np.where(nearest < 1e-3 * np.abs(first), first, np.nan)
        return found

    def _eigenvalues(self, table: Array, shift: float) -> Array:
        return _rates(np.linalg.eigvals(self._propagators(table, shift)), shift)

    def _table(self, values: Values, count: int) -> Array:
        """A row for each of the `inputs`."""
        table = np.empty((len(self.inputs), count))
        for row, name in enumerate(self.inputs):
            table[row] = values[name]
        return table

    def _propagators(self, table: Array, shift: float) -> Array:
        """(A + shift M)^-1 M at each node."""
        _, count = table.shape
        inputs = np.full((len(self._is_rate), count), shift)
        inputs[~self._is_rate] = table
        found = self._tape(inputs)
        entries = len(self._places)
        matrices = np.zeros((2, count, self.size**2))
        matrices[0][:, self._places] = found[:, :entries]
        matrices[1][:, self._places] = found[:, entries : 2 * entries]
        shifted, mass = matrices.reshape(2, count, self.size, self.size)

        # A gate whose rates overflow is held. So is each gauge's potential, even where
        # a bath anchors it: a weak anchor would leave the matrix all but singular.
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
    """Whether each real part exceeds round-off, which goes as frequency squared."""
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
            if source is None:  # the closed state of a gate
                flow = at(hops) * (1 - at(kinetics.states[0]))
            else:
                flow = at(hops) * at(source)
                residuals[source] += flow
            if target is not None:
                residuals[target] -= flow
    return list(residuals.values())
