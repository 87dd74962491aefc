"""DOLFINx coefficients for all in some laws that a step does not solve for."""

from collections.abc import Mapping, Sequence
from typing import Any

import ufl

from mdfem.codegen.graph import Level
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol, symbols_in
from mdfem.geometry.grid import Grid
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array
from mdfem.runtime import dolfinx
from mdfem.solver.discrete import Discrete

fem = dolfinx.fem

VERTEX_RULE = {"quadrature_rule": "vertex", "quadrature_degree": 1}


class Given:
    """`nodes` is the node of each degree of freedom of the P1 `space`, and `of_cell` each cell's material."""

    def __init__(
        self,
        discrete: Discrete,
        laws: Sequence[Expr],
        space: Any,
        nodes: Array,
        materials: Materials,
        of_cell: Array,
    ) -> None:
        self._discrete, self._nodes = discrete, nodes
        symbols = {symbol for law in laws for symbol in symbols_in(law)} - {
            *discrete.system.unknowns
        }
        self._meaning: dict[Symbol, Any] = {}
        self._changing = []
        for symbol in sorted(symbols, key=str):
            if symbol.name in materials.values:
                coefficient = fem.Function(fem.functionspace(space.mesh, ("DG", 0)))
                coefficient.x.array[: len(of_cell)] = materials.values[symbol.name][
                    of_cell
                ]
            else:
                node = discrete.now(symbol)
                is_uniform = node.level == Level.UNIFORM
                coefficient = (
                    fem.Constant(space.mesh, 0.0) if is_uniform else fem.Function(space)
                )
                self._changing.append((node, coefficient))
            self._meaning[symbol] = coefficient

    def bound(self, law: Expr, unknowns: Mapping[Symbol, Expr] | None = None) -> Expr:
        return ufl.replace(ufl.as_ufl(law), {**self._meaning, **(unknowns or {})})

    def update(self) -> None:
        """Take the values of the present step."""
        discrete, grid = self._discrete, self._discrete.nodes
        assert isinstance(grid, Grid)
        inputs, rows = (
            discrete.program.inputs(),
            discrete.evaluate([node for node, _ in self._changing]),
        )
        for (node, coefficient), values in zip(self._changing, rows, strict=True):
            if node.level == Level.UNIFORM:
                coefficient.value = inputs[node.payload]
            else:
                coefficient.x.array[:] = grid.with_ghosts(values)[self._nodes]
