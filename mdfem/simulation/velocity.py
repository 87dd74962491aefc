"""Fluid velocities at the nodes, from the same mobility that moves the water."""

import numpy as np
from scipy.special import exprel

from mdfem.codegen.evaluate import Values, by_name, evaluate_nodes
from mdfem.formulas.symbols import TIME
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.geometry.stencil import Parts
from mdfem.scheme.system import Coupling, Velocity
from mdfem.simulation.setup import Setup
from mdfem.solver.mean_loops import LEAST_SECANT


class VelocityField:
    def __init__(self, setup: Setup, velocity: Velocity) -> None:
        grid = setup.nodes
        assert isinstance(grid, Grid)
        self._setup, self._grid = setup, grid
        couplings = [
            coupling
            for coupling in setup.system.couplings
            if coupling.row == velocity.row
        ]
        self._columns = [coupling.column for coupling in couplings]
        self._factors = list(
            map(
                by_name(),
                (-velocity.factor * coupling.mobility for coupling in couplings),
            )
        )
        self._tensor = self._by_cell = None
        if setup.system.logarithmic or setup.system.symbols.cellwise:
            self._by_cell = _CellVelocity(setup, velocity, couplings)
        elif (tensor := couplings[0].tensor) is not None:
            entries = (
                setup.medium.tensors(tensor, slice(None)).reshape(-1, grid.axes**2).T
            )
            means = [
                grid.lumped(entry * grid.cell_volumes) / grid.volumes
                for entry in entries
            ]
            self._tensor = np.reshape(means, (grid.axes, grid.axes, grid.count))

    def __call__(self, time: float, unknowns: Array) -> Array:
        """The velocity as (node, 3)."""
        values = {**self._setup.values, TIME.name: time}
        for equation, row in zip(self._setup.system.equations, unknowns, strict=True):
            values[equation.unknown.name] = values[equation.past.name] = row
        if self._by_cell is not None:
            return self._by_cell(values, unknowns)
        factors = evaluate_nodes(self._factors, values, self._grid.count)
        velocity = np.sum(
            [
                f * self._grid.gradient(unknowns[c])
                for f, c in zip(factors, self._columns, strict=True)
            ],
            axis=0,
        )
        if self._tensor is not None:
            velocity[: self._grid.axes] = np.einsum(
                "ijn,jn->in", self._tensor, velocity[: self._grid.axes]
            )
        return velocity.T


class _CellVelocity:
    """Where the mobility may jump from node to node: the flux in each cell, then its mean at each node."""

    def __init__(
        self, setup: Setup, velocity: Velocity, couplings: list[Coupling]
    ) -> None:
        grid, translate = setup.placement.grid, by_name()
        self._grid, self._medium, self._factor = (
            grid,
            setup.medium,
            translate(velocity.factor),
        )
        self._cells = cells = setup.medium.cells(couplings[0].tensor)
        first, second = (cells.corners[:, end] for end in cells.pairs)
        self._moments = cells.weights[..., None] * (
            grid.all_points[second] - grid.all_points[first]
        )
        self._columns = [coupling.column for coupling in couplings]
        if setup.system.logarithmic:
            self._coefficients = [
                translate(coupling.coefficient) for coupling in couplings
            ]
            self._carried = [
                list(map(translate, coupling.carried)) for coupling in couplings
            ]
        else:
            self._coefficients = [
                translate(coupling.mobility) for coupling in couplings
            ]
            self._carried = [[] for _ in couplings]

    def __call__(self, values: Values, unknowns: Array) -> Array:
        grid, cells = self._grid, self._cells
        first, second = (cells.corners[:, end] for end in cells.pairs)
        coefficients = self._medium.cell_means(self._coefficients, values)
        forces = np.zeros(cells.weights.shape)
        for column, coefficient, carried in zip(
            self._columns, coefficients, self._carried, strict=True
        ):
            potential = grid.with_ghosts(unknowns[column])
            force = coefficient[:, None] * (potential[first] - potential[second])
            for logarithm in evaluate_nodes(carried, values, grid.count):
                force *= _carried(cells, grid.with_ghosts(logarithm), grid.dimension)
            forces += force
        fluxes = np.einsum(
            "cp,cpx->xc", forces, self._moments
        )  # each times its cell's volume
        (factor,) = evaluate_nodes([self._factor], values, grid.count)
        return np.column_stack(
            [factor * grid.lumped(flux) / grid.volumes for flux in fluxes]
        )


def _carried(cells: Parts, logarithm: Array, dimension: int) -> Array:
    """The concentration on each edge of each cell, as the solver takes it; it flips obtuse triangles."""
    first, second = (logarithm[cells.corners[:, end]] for end in cells.pairs)
    means = np.exp(first) * exprel(second - first)
    if dimension == 3:
        obtuse = cells.is_obtuse()
        energies, edges = (cells.weights * (second - first) ** 2)[obtuse], means[obtuse]
        total, mean = energies.sum(axis=1), edges.mean(axis=1)
        secant = np.divide(
            (energies * edges).sum(axis=1), total, out=mean.copy(), where=total > 0
        )
        means[obtuse] = secant.clip(LEAST_SECANT * mean, edges.max(axis=1))[:, None]
    return means
