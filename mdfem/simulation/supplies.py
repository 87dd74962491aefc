"""What a script's own terms supply to the tissue, from their rates at the nodes."""

import numpy as np

from mdfem.codegen.evaluate import by_name, evaluate_scalars
from mdfem.forms.balances import balances_of, carried
from mdfem.geometry.nodes import Array
from mdfem.scheme.state import CHARGE
from mdfem.simulation.ledger import Supply
from mdfem.simulation.placed import Values
from mdfem.simulation.setup import Setup

ROUND_OFF = 1e-9  # of the largest flow of charge, which a net current may be


class TermSupplies:
    """`taken` is what the terms take from each row of the equations, at each node."""

    def __init__(self, setup: Setup) -> None:
        system, layout = setup.system, setup.system.layout
        self._nodes, self._unknowns = setup.nodes, system.unknowns
        self._shares = setup.nodes.volumes / setup.nodes.sum(setup.nodes.volumes)
        self._rows = sorted({balance.row for balance in balances_of(system).values()})
        slots = [layout.slots[row] for row in self._rows]
        self._is_of_ion = np.array(
            [[species == ion for _, species in slots] for ion in system.budget.totals]
        )
        charges = carried(system, CHARGE)
        self._charges = np.array([charges.get(row, 0.0) for row in self._rows])

        translate, unit = by_name(), system.budget.energy_unit
        self._potentials = [  # J/mol
            translate(unit * system.equations[row].potential) for row in self._rows
        ]

    def supply(self, taken: Array, unknowns: Array, inputs: Values) -> Supply:
        """The means over the volume, at the state that ends the step."""
        values = dict(inputs)
        for symbol, row in zip(self._unknowns, unknowns, strict=True):
            values[symbol.name] = row
        gains = -taken[self._rows]
        potentials = evaluate_scalars(self._potentials, values, self._nodes.count)
        densities = [*(self._is_of_ion @ gains), (potentials * gains).sum(axis=0)]
        means = self._nodes.gathered(np.array(densities) @ self._shares).sum(axis=0)
        return Supply(means[:-1].tolist(), float(means[-1]))

    def pass_current(self, taken: Array) -> bool:
        """Whether they put a net charge anywhere, which has to flow away."""
        charges = self._charges[:, None] * taken[self._rows]
        net = self._nodes.largest(np.abs(charges.sum(axis=0)))
        return net > ROUND_OFF * self._nodes.largest(np.abs(charges))
