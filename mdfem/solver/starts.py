"""Other states from which to seek rest, in which all that a point conserves is kept.

A point conserves sums of what it stores: amounts, volumes and voltages. A mode whose
eigenvalue is not 0 changes none of these sums. So nor does a straight line along it in
the stored quantities, however long.
"""

import numpy as np

from mdfem.codegen.calculus import jacobian
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_scalars
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import System
from mdfem.solver.stability.linearisation import Linearisation, grows
from mdfem.solver.state import Values

MOST_MODES = 8
SHIFTS = (0.05, 0.3, 1.0, 2.0, 3.5)  # of the unknown that moves most
SHARES = (0.3, 0.8)  # of the way to where an amount or a volume runs out


class OtherStarts:
    def __init__(self, system: System, linearisation: Linearisation) -> None:
        self._system = system
        self._linearisation = linearisation
        self._size = len(system.equations)
        at = by_name()
        self._stored = [at(value) for value in system.stored.values()]
        self._slopes = []
        for row in jacobian(self._stored, list(map(at, system.unknowns))):
            self._slopes += [row.get(j, at.graph.zero) for j in range(self._size)]

    def around(self, values: Values, count: int) -> tuple[Array, Array]:
        """The point that each start belongs to, and the starts' unknowns."""
        owners, directions = self._directions(values, count)
        on_lines = at_points(values, owners)
        stored, slopes = self._stores(on_lines, len(owners))
        along = np.einsum("nsu,nu->sn", slopes, directions)
        room = self._room(on_lines, stored, along)
        shifts = np.outer(SHIFTS, np.ones(len(owners)))
        distances = np.vstack([shifts, np.outer(SHARES, room)])
        kind, line = np.nonzero(distances < 0.95 * room)
        targets = stored[:, line] + distances[kind, line] * along[:, line]
        unknowns, is_exact = self._unknowns_of(targets, at_points(on_lines, line))
        return owners[line][is_exact], unknowns[:, is_exact]

    def _directions(self, values: Values, count: int) -> tuple[Array, Array]:
        """Both ways along the modes that grow, the slowest and the fastest.

        The largest entry of each is 1.
        """
        owners, directions = [], []
        all_rates, vectors = self._linearisation.modes(values, count)
        for point, rates in enumerate(all_rates):
            modes = np.lexsort((np.abs(rates), ~grows(rates)))
            modes = modes[np.isfinite(rates[modes])]
            for mode in dict.fromkeys([*modes[: MOST_MODES - 1], *modes[-1:]]):
                vector = vectors[point, : self._size, mode]
                # The two of a complex pair give its two parts.
                vector = vector.imag if rates[mode].imag < 0 else vector.real
                largest = np.abs(vector).max()
                if largest > 1e-6:  # else it moves only gates
                    owners += [point, point]
                    directions += [vector / largest, -vector / largest]
        shape = len(owners), self._size
        return np.array(owners, dtype=int), np.reshape(directions, shape)

    def _stores(self, values: Values, count: int) -> tuple[Array, Array]:
        """The stored quantities, and their slopes as (point, stored, unknown)."""
        found = evaluate_scalars(self._stored + self._slopes, values, count)
        stored, slopes = np.split(found, [len(self._stored)])
        return stored, slopes.T.reshape(count, len(stored), self._size)

    def _room(self, values: Values, stored: Array, along: Array) -> Array:
        """How far each line goes before something that must be positive is not."""
        names = [symbol.name for symbol in self._system.stored]

        def positives(state: Array) -> Array:
            history = dict(zip(names, state, strict=True))
            _, count = state.shape
            return evaluate(self._system.positive, {**values, **history}, count)

        losses = 1 - positives(stored + along) / positives(stored)
        loss = np.max(losses, axis=0, initial=0.0)
        return np.divide(1.0, loss, out=np.full(len(loss), np.inf), where=loss > 1e-9)

    def _unknowns_of(self, targets: Array, values: Values) -> tuple[Array, Array]:
        """The unknowns that store the targets, and where Newton's method found them."""
        names = [symbol.name for symbol in self._system.unknowns]
        _, count = targets.shape
        unknowns = np.array([values[name] for name in names])
        for _ in range(40):
            iterate = dict(zip(names, unknowns, strict=True))
            stored, slopes = self._stores({**values, **iterate}, count)
            scales = np.abs(slopes).max(axis=2, keepdims=True) + 1e-300
            misfit = (targets - stored).T[..., None] / scales
            inverse = np.linalg.pinv(np.nan_to_num(slopes / scales))
            update = (inverse @ misfit)[..., 0].T
            size = np.abs(update).max(axis=0)
            unknowns += update / np.maximum(size, 1.0)
            if not (size > 1e-12).any():
                break
        return unknowns, size < 1e-10


def at_points(values: Values, points: Array) -> Values:
    """Nodal values at some of the nodes. Numbers stay as they are."""
    taken = dict(values)
    for name, row in values.items():
        if isinstance(row, np.ndarray):
            taken[name] = row[points]
    return taken
