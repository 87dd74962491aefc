"""Other states from which to seek rest, in which all that a point conserves is as it was."""

import numpy as np

from mdfem.codegen.calculus import jacobian
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_scalars
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import System
from mdfem.solver.linearisation import Linearisation, Values, grows

MOST_MODES = 8
SHIFTS = (0.05, 0.3, 1.0, 2.0, 3.5)  # of the unknown that moves most
SHARES = (0.3, 0.8)  # of the way to where an amount or a volume runs out


class OtherStarts:
    """A point conserves sums of what it stores: amounts, volumes and voltages. A mode whose eigenvalue is not
    0 changes none of these sums, so nor does a straight line along it in the stored quantities, however long.
    """

    def __init__(self, system: System, linearisation: Linearisation) -> None:
        self._system, self._linearisation = system, linearisation
        at = by_name()
        self._stored = [at(value) for value in system.stored.values()]
        zero, size = at(0.0), len(system.equations)
        rows = jacobian(self._stored, [at(unknown) for unknown in system.unknowns])
        self._slopes = [row.get(column, zero) for row in rows for column in range(size)]

    def around(self, values: Values, count: int) -> tuple[Array, Array]:
        """The point that each start belongs to, and the starts' unknowns."""
        owners, directions = self._directions(values, count)
        stored, slopes = self._stores(_at(values, owners), len(owners))
        along = np.einsum("nsu,nu->sn", slopes, directions)
        room = self._room(_at(values, owners), stored, along)
        distances = np.array(
            [*(np.full(len(owners), s) for s in SHIFTS), *(s * room for s in SHARES)]
        )
        kind, line = np.nonzero(distances < 0.95 * room)
        targets = stored[:, line] + distances[kind, line] * along[:, line]
        unknowns, exact = self._unknowns_of(targets, _at(values, owners[line]))
        return owners[line][exact], unknowns[:, exact]

    def _directions(self, values: Values, count: int) -> tuple[Array, Array]:
        """Both ways along the modes that grow, the slowest and the fastest, with their largest entry 1."""
        owners, directions = [], []
        size = len(self._system.equations)
        for point, (rates, vectors) in enumerate(
            zip(*self._linearisation.modes(values, count), strict=True)
        ):
            modes = [
                i
                for i in np.lexsort((np.abs(rates), ~grows(rates)))
                if np.isfinite(rates[i])
            ]
            for i in dict.fromkeys([*modes[: MOST_MODES - 1], *modes[-1:]]):
                vector = (
                    vectors[:size, i].imag
                    if rates[i].imag < 0
                    else vectors[:size, i].real
                )
                if (largest := np.abs(vector).max()) > 1e-6:  # else it moves only gates
                    owners += [point, point]
                    directions += [vector / largest, -vector / largest]
        return np.array(owners, dtype=int), np.reshape(directions, (len(owners), size))

    def _stores(self, values: Values, count: int) -> tuple[Array, Array]:
        """The stored quantities, and their slopes as (point, stored, unknown)."""
        size = len(self._stored)
        found = evaluate_scalars(self._stored + self._slopes, values, count)
        return found[:size], found[size:].T.reshape(
            count, size, len(self._system.equations)
        )

    def _room(self, values: Values, stored: Array, along: Array) -> Array:
        """How far each line goes before something that must be positive is not."""

        def positives(state: Array) -> Array:
            history = dict(
                zip((symbol.name for symbol in self._system.stored), state, strict=True)
            )
            return evaluate(
                self._system.positive, {**values, **history}, state.shape[1]
            )

        here = positives(stored)
        loss = np.max(1 - positives(stored + along) / here, axis=0, initial=0.0)
        return np.divide(1.0, loss, out=np.full(len(loss), np.inf), where=loss > 1e-9)

    def _unknowns_of(self, targets: Array, values: Values) -> tuple[Array, Array]:
        """By Newton's method: the unknowns at which the targets are stored, and whether it converged."""
        names, count = (
            [symbol.name for symbol in self._system.unknowns],
            targets.shape[1],
        )
        unknowns = np.array([values[name] for name in names])
        for _ in range(40):
            stored, slopes = self._stores(
                {**values, **dict(zip(names, unknowns, strict=True))}, count
            )
            scales = np.abs(slopes).max(axis=2, keepdims=True) + 1e-300
            misfit = (targets - stored).T[..., None] / scales
            update = (np.linalg.pinv(np.nan_to_num(slopes / scales)) @ misfit)[..., 0].T
            size = np.abs(update).max(axis=0)
            unknowns += update / np.maximum(size, 1.0)
            if not (size > 1e-12).any():
                break
        return unknowns, size < 1e-10


def _at(values: Values, points: Array) -> dict[str, Array | float]:
    return {
        name: row[points] if isinstance(row, np.ndarray) else row
        for name, row in values.items()
    }
