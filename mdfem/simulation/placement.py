"""Gives nodal values to what the laws ask of the geometry: position, regions, faces and tensors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import Values, by_name, evaluate, evaluate_nodes, inputs_of
from mdfem.codegen.graph import Node
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import POSITION, TIME, symbols_in
from mdfem.geometry.grid import Grid
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array, Nodes
from mdfem.model.inputs import FaceDensity, RegionShare, Symbols
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Anisotropy

DEFAULT = "default"
WALL = 2e-12  # a cell that conducts less than this share of the best one fixes no potential behind it


class Placement:
    def __init__(self, case: Case, nodes: Nodes) -> None:
        self._case, self._nodes = case, nodes
        self._grid = nodes if isinstance(nodes, Grid) else None
        self._materials: dict[
            int, tuple[Symbols, Materials]
        ] = {}  # the symbols are kept with their id

    @property
    def grid(self) -> Grid:
        assert self._grid is not None, "a single point has no cells"
        return self._grid

    @cached_property
    def regions(self) -> dict[str, Array]:
        """Whether each of this rank's cells is in each region. A lone point is one cell."""
        cells = len(self._grid.cells) if self._grid else self._nodes.count
        found = {}
        for name, members in self._grid.domain.regions.items() if self._grid else ():
            found[name] = np.zeros(cells, dtype=bool)
            found[name][members[members < cells]] = True
        layout = Layout(self._case, meshed=False, closed=True)
        conditions = {
            name: layout.place(condition)
            for name, condition in self._case.regions.items()
        }
        layout.symbols.raise_problems()
        for name, condition in conditions.items():
            if symbols_in(condition) & {*layout.symbols.geometry.values()}:
                raise InputError(f"regions.{name}: expected a condition on x, y and z")
            if name in found:
                raise InputError(
                    f"regions.{name}: the mesh already has a region of this name"
                )
            found[name] = (
                evaluate(
                    [condition], self._in_cells(layout.symbols, slice(None)), cells
                )[0]
                > 0
            )
            if self._grid and not self._nodes.sum(found[name]):
                raise InputError(
                    f"regions.{name}: no cell of the mesh has its centre in this region"
                )
        return found

    def values(self, symbols: Symbols) -> dict[str, Array | float]:
        """The values of numbers, position and geometry, by the names of their symbols."""
        _ = self.regions  # a region that nothing uses is checked all the same
        values: dict[str, Array | float] = {
            symbol.name: value for symbol, value in symbols.numbers.items()
        }
        values |= {
            axis.name: row
            for axis, row in zip(POSITION, self._nodes.points, strict=True)
        }
        for what, symbol in symbols.geometry.items():
            try:
                values[symbol.name] = (
                    self._density(what)
                    if isinstance(what, FaceDensity)
                    else self._share(what)
                )
            except InputError as error:
                symbols.problems[what.key] = str(error)
        symbols.raise_problems()
        for indicator, symbol in symbols.cellwise.items():
            values[symbol.name] = evaluate([indicator], values, self._nodes.count)[0]
        for symbol, conductance in symbols.pieces.items():
            values[symbol.name] = 1.0 * self._pieces(symbols, conductance, values)
        return values

    def materials(self, symbols: Symbols) -> Materials:
        """The cells, sorted by the regions and the conditions on position that transport depends on."""
        if id(symbols) not in self._materials:
            names = [symbol.name for symbol in symbols.cellwise.values()]
            values = self._with_regions(symbols, slice(None)) if names else {}
            holds = evaluate(list(symbols.cellwise), values, len(self.grid.cells)) > 0
            materials = Materials(self.grid, dict(zip(names, holds, strict=True)))
            self._materials[id(symbols)] = symbols, materials
        return self._materials[id(symbols)][1]

    def cell_means(
        self, symbols: Symbols, quantities: Sequence[Node], values: Values
    ) -> Array:
        """A row for each quantity: its mean over each cell's corners, with the cell's own material."""
        assert self._grid is not None
        grid, materials = self._grid, self.materials(symbols)
        in_cells = {
            name: by_material[materials.of_cell]
            for name, by_material in materials.values.items()
        }
        nodal = {}
        for name in sorted(map(str, inputs_of(quantities) - {*in_cells})):
            if np.ndim(values[name]):
                nodal[name] = grid.with_ghosts(values[name])
        total = np.zeros((len(quantities), len(grid.cells)))
        for corner in grid.cells.T:
            at_corner = {name: row[corner] for name, row in nodal.items()}
            total += evaluate_nodes(
                quantities, {**values, **at_corner, **in_cells}, len(corner)
            )
        return total / (grid.dimension + 1)

    def open_nodes(self, symbols: Symbols) -> Array:
        """Whether each node or ghost is on a face that something crosses."""
        assert self._grid is not None
        areas = np.zeros(self._grid.count)
        for what in symbols.geometry:
            if isinstance(what, FaceDensity):
                areas += self._grid.face_areas(what.faces)
        return self._grid.with_ghosts(areas) > 0

    def _pieces(self, symbols: Symbols, conductance: Expr, values: Values) -> Array:
        """Labels of the pieces that the cells with a conductance join. They have to last the whole run."""
        assert self._grid is not None
        grid, quantity = self._grid, by_name()(conductance)
        times = (
            np.linspace(0, self._case.time.end, 65)
            if TIME in symbols_in(conductance)
            else [0.0]
        )
        walls: list[Array] = []
        for time in times:
            (found,) = self.cell_means(symbols, [quantity], {**values, TIME.name: time})
            is_wall = found <= WALL * grid.largest(found)
            if not walls or grid.sum(is_wall != walls[-1]):
                walls.append(is_wall)
        labels = grid.pieces_of(~np.any(walls, axis=0))
        ever_joined = (
            grid.pieces_of(~np.all(walls, axis=0)) if len(walls) > 1 else labels
        )
        if grid.largest(labels) != grid.largest(ever_joined) or grid.sum(
            (labels < 0) != (ever_joined < 0)
        ):
            raise InputError(
                "compartments: a wall that cuts off a part of the tissue opens or closes in time, and "
                "nothing would fix the potential or the pressure behind it; let it conduct a little, such as "
                "1e-6 of the rest, in place of 0"
            )
        return labels

    def tensors(self, symbols: Symbols, tensor: Anisotropy, cells: slice) -> Array:
        """A tensor at the centres of a run of cells, as (cell, axis, axis)."""
        assert self._grid is not None
        axes, count = self._grid.axes, len(self._grid.cells[cells])
        if tensor.given < axes:
            raise InputError(
                f"{tensor.key}: the matrix has {tensor.given} rows, but the mesh has {axes} axes"
            )
        entries: list[Expr] = [entry for row in tensor.matrix for entry in row]
        values = self._with_regions(symbols, cells)
        matrices = evaluate(entries, values, count).T.reshape(count, 3, 3)

        def require(holds: Array, what: str) -> None:
            if not holds.all():
                place = self._nodes.describe(
                    tuple(values[axis.name][np.argmin(holds)] for axis in POSITION)
                )  # type: ignore[index]
                raise InputError(f"{tensor.key}: the tensor is not {what} {place}")

        require(
            np.isfinite(matrices).all(axis=(1, 2)), "finite (is the fibre of length 0?)"
        )
        require(
            np.isclose(matrices, matrices.transpose(0, 2, 1), atol=0).all(axis=(1, 2)),
            "symmetric",
        )
        require(np.linalg.eigvalsh(matrices)[:, 0] > 0, "positive definite")
        return (np.linalg.inv(matrices) if tensor.inverse else matrices)[
            :, :axes, :axes
        ]

    def _in_cells(self, symbols: Symbols, cells: slice) -> dict[str, Array | float]:
        centres = self._grid.centres(cells) if self._grid else self._nodes.points
        return {
            s.name: v
            for s, v in (*symbols.numbers.items(), *zip(POSITION, centres, strict=True))
        }

    def _with_regions(self, symbols: Symbols, cells: slice) -> dict[str, Array | float]:
        values = self._in_cells(symbols, cells)
        for what, symbol in symbols.geometry.items():
            if isinstance(what, RegionShare):
                values[symbol.name] = 1.0 * self._cover(what)[cells]
        return values

    def _cover(self, share: RegionShare) -> Array:
        """The cells that take this region's value."""
        named = [name for name in share.regions if name != DEFAULT]
        owner = np.full(len(self._grid.cells) if self._grid else self._nodes.count, -1)
        for index, name in enumerate(named):
            if name in self.regions:
                owner[self.regions[name]] = index
            elif self._grid:  # a point run of a case with a mesh file takes the default
                raise InputError(unknown_name("region", name, self.regions))
        return owner == (-1 if share.region == DEFAULT else named.index(share.region))

    def _share(self, share: RegionShare) -> Array:
        cover = self._cover(share)
        if DEFAULT not in share.regions and self._nodes.sum(
            self._cover(RegionShare(share.regions, DEFAULT, ""))
        ):
            raise InputError(
                "its regions do not cover the whole tissue; add a value under the key 'default'"
            )
        return (
            self._grid.lumped(self._grid.cell_volumes * cover) / self._grid.volumes
            if self._grid
            else 1.0 * cover
        )

    def _density(self, face: FaceDensity) -> Array:
        assert self._grid is not None
        return self._grid.face_areas(face.faces) / self._grid.volumes
