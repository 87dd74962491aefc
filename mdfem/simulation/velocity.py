"""Fluid velocities at the nodes, from the same mobility that moves the water."""

import numpy as np
from scipy.special import exprel

from mdfem.codegen.evaluate import Values, by_name, evaluate_scalars
from mdfem.forms.medium import LEAST_SECANT
from mdfem.formulas.symbols import TIME
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.geometry.stencil import Parts
from mdfem.scheme.system import Coupling, Velocity
from mdfem.simulation.setup import Setup


class VelocityField:
    """One compartment's velocity, whichever terms its flow law has."""

    def __init__(self, setup: Setup, velocity: Velocity) -> None:
        grid, system = setup.nodes, setup.system
        assert isinstance(grid, Grid)
        self._setup = setup
        self._grid = grid
        self._factor = by_name()(velocity.factor)
        couplings = [c for c in system.couplings if c.row == velocity.row]
        self._flux: _FluxAtNodes | _FluxInCells
        if system.logarithmic or system.symbols.cellwise:
            self._flux = _FluxInCells(setup, grid, couplings)
        else:
            self._flux = _FluxAtNodes(setup, grid, couplings)

    def __call__(self, time: float, unknowns: Array) -> Array:
        """The velocity as (node, 3)."""
        setup, grid = self._setup, self._grid
        supplied = setup.placement.supplied(setup.system.symbols)
        values = {**setup.values, **supplied, TIME.name: time}
        for equation, row in zip(setup.system.equations, unknowns, strict=True):
            values[equation.unknown.name] = values[equation.past.name] = row
        (factor,) = evaluate_scalars([self._factor], values, grid.count)
        velocity = (factor * self._flux(values, unknowns)).T
        velocity[grid.on_axis, 0] = 0.0
        return velocity


class _FluxAtNodes:
    """Where the mobility is smooth: its value at a node times the gradient there."""

    def __init__(self, setup: Setup, grid: Grid, couplings: list[Coupling]) -> None:
        translate = by_name()
        self._grid = grid
        self._columns = [coupling.column for coupling in couplings]
        self._mobilities = [translate(coupling.mobility) for coupling in couplings]
        self._tensor = None
        if couplings[0].tensor is not None:
            in_cells = setup.medium.tensors(couplings[0].tensor, slice(None))
            entries = in_cells.reshape(-1, grid.axes**2).T
            means = [grid.lumped(e * grid.cell_volumes) / grid.volumes for e in entries]
            self._tensor = np.reshape(means, (grid.axes, grid.axes, grid.count))

    def __call__(self, values: Values, unknowns: Array) -> Array:
        """As (3, node)."""
        grid = self._grid
        mobilities = evaluate_scalars(self._mobilities, values, grid.count)
        flux = np.zeros((3, grid.count))
        for mobility, column in zip(mobilities, self._columns, strict=True):
            flux -= mobility * grid.gradient(unknowns[column])
        if self._tensor is not None:
            flux[: grid.axes] = np.einsum("ijn,jn->in", self._tensor, flux[: grid.axes])
        return flux


class _FluxInCells:
    """Where the mobility may jump: the flux in each cell, then its mean at each
    node."""

    def __init__(self, setup: Setup, grid: Grid, couplings: list[Coupling]) -> None:
        translate = by_name()
        self._grid = grid
        self._medium = setup.medium
        self._cells = cells = setup.medium.cells(couplings[0].tensor)

        # What a unit flux along each edge adds to the cell's flux times its volume.
        first, second = _edge_ends(cells)
        edges = grid.all_points[second] - grid.all_points[first]
        as_volume = grid.cell_volumes / (grid.cell_sizes * grid.cell_weight)
        self._moments = (as_volume[:, None] * cells.weights)[..., None] * edges

        self._columns = [coupling.column for coupling in couplings]
        if setup.system.logarithmic:
            self._coefficients = [translate(c.coefficient) for c in couplings]
            self._carried = [list(map(translate, c.carried)) for c in couplings]
        else:
            self._coefficients = [translate(c.mobility) for c in couplings]
            self._carried = [[] for _ in couplings]

    def __call__(self, values: Values, unknowns: Array) -> Array:
        """As (3, node)."""
        grid, cells = self._grid, self._cells
        first, second = _edge_ends(cells)
        coefficients = self._medium.cell_means(self._coefficients, values)
        along_edges = np.zeros(cells.weights.shape)
        for column, coefficient, carried in zip(
            self._columns, coefficients, self._carried, strict=True
        ):
            potential = grid.with_ghosts(unknowns[column])
            flux = coefficient[:, None] * (potential[first] - potential[second])
            for logarithm in evaluate_scalars(carried, values, grid.count):
                flux *= _carried(cells, grid.with_ghosts(logarithm), grid.dimension)
            along_edges += flux
        in_cells = np.einsum("cp,cpx->xc", along_edges, self._moments)
        return np.array([grid.lumped(flux) / grid.volumes for flux in in_cells])


def _edge_ends(cells: Parts) -> tuple[Array, Array]:
    """The nodes at either end, each as (cell, edge)."""
    first, second = cells.pairs
    return cells.corners[:, first], cells.corners[:, second]


def _carried(cells: Parts, logarithm: Array, dimension: int) -> Array:
    """The concentration on each edge of each cell, as the solver takes it.

    That is the logarithmic mean, but for one value throughout an obtuse tetrahedron.
    Obtuse triangles have been flipped away.
    """
    first, second = (logarithm[nodes] for nodes in _edge_ends(cells))
    means = np.exp(first) * exprel(second - first)
    if dimension < 3:
        return means
    obtuse = cells.is_obtuse()
    on_edges = means[obtuse]
    energies = (cells.weights * (second - first) ** 2)[obtuse]
    total = energies.sum(axis=1)
    mean = on_edges.mean(axis=1)
    weighted = (energies * on_edges).sum(axis=1)
    secant = np.divide(weighted, total, out=mean.copy(), where=total > 0)
    means[obtuse] = secant.clip(LEAST_SECANT * mean, on_edges.max(axis=1))[:, None]
    return means
