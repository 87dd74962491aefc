"""Finds words for a step that could not be solved."""

import numpy as np

from mdfem.solver.discrete import Discrete
from mdfem.solver.state import State


class Diagnosis:
    """Its graphs are seldom needed, and are not compiled. All ranks call together."""

    def __init__(self, discrete: Discrete) -> None:
        system = discrete.system
        self._fields = [equation.field for equation in system.equations]
        self._sizes = [discrete.now(equation.size) for equation in system.equations]
        self._gates = list(discrete.gates_after(discrete.at(discrete.guess)).values())
        self._gate_names = [
            f"{state.name} (check its rates or its time constant in {kinetics.key})"
            for kinetics in system.kinetics
            for state in kinetics.states
        ]

    def gate_at_fault(self, state: State) -> str | None:
        """The first gate that has no finite value at the step's first guess."""
        if not self._gates:
            return None
        is_finite = np.isfinite(state.evaluate(self._gates)).all(axis=1)
        faulty = np.flatnonzero(~state.nodes.gathered(is_finite).all(axis=0))
        if len(faulty) == 0:
            return None
        return self._gate_names[faulty[0]]

    def worst_place(self, state: State) -> str:
        """The field and the place at which the present residual is largest."""
        residual = state.workspace.own(state.buffers.residual)
        misfits = np.abs(residual) / state.evaluate(self._sizes)
        row, place = state.nodes.where_largest(misfits)
        return f"{self._fields[row]} {place}"
