"""Gives nodal values to what the laws ask for: position, regions, faces and data."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import (
    Values,
    by_name,
    evaluate,
    evaluate_scalars,
    inputs_of,
)
from mdfem.codegen.graph import Scalar
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import POSITION, TIME, symbols_in
from mdfem.geometry.distance import surface_distance
from mdfem.geometry.grid import Grid
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array, Nodes
from mdfem.schema.parameters import Parameter
from mdfem.schema.symbols import (
    DataMap,
    FaceDensity,
    FieldValues,
    Nodal,
    RegionShare,
    SurfaceDistance,
    Symbols,
)
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Anisotropy
from mdfem.simulation.inputs.fields import PlacedField
from mdfem.simulation.inputs.measurements import Measurements
from mdfem.simulation.inputs.walls import Walls

DEFAULT = "default"


class Placement:
    """One case on one set of nodes. All ranks call together.

    On a mesh that follows a front, `former` is the placement on the mesh before.
    """

    def __init__(
        self, case: Case, nodes: Nodes, former: "Placement | None" = None
    ) -> None:
        self._case, self.nodes = case, nodes
        self._grid = nodes if isinstance(nodes, Grid) else None
        self.fields: dict[str, PlacedField] = {}  # those asked for so far, by key
        self._former_fields = {} if former is None else dict(former.fields)
        self._distances: dict[SurfaceDistance, Array] = {}
        # By the id of some symbols, which are kept so that the id stays theirs.
        self._materials: dict[int, tuple[Symbols, Materials]] = {}

    @property
    def grid(self) -> Grid:
        assert self._grid is not None, "a single point has no cells"
        return self._grid

    @cached_property
    def measurements(self) -> Measurements:
        return Measurements(self._case, self.nodes)

    @cached_property
    def regions(self) -> dict[str, Array]:
        """Whether each of this rank's cells is in each region. A point is one cell."""
        found = {}
        if self._grid:
            for name, members in self._grid.domain.regions.items():
                found[name] = np.zeros(self._cell_count, dtype=bool)
                found[name][members[members < self._cell_count]] = True
        conditions = {}
        for name, condition in self._case.regions.items():
            if name not in found:
                conditions[name] = condition
            elif name not in self._kept:  # the mesh holds what was kept by its name
                raise InputError(
                    f"regions.{name}: the mesh already has a region of this name"
                )
        return found | self._regions_by_condition(conditions)

    def values(self, symbols: Symbols) -> dict[str, Any]:
        """What some symbols stand for at set-up, by their names.

        Each is a number, a nodal array or, for a time series, a `TimeCourse`.
        """
        _ = self.measurements, self.regions  # what nothing uses is checked all the same
        values = self._numbers_and_position(symbols, self.nodes.points)
        for table, symbol in symbols.series.items():
            values[symbol.name] = self.measurements.courses[table]
        for what, symbol in [*symbols.geometry.items(), *symbols.supplied.items()]:
            try:
                values[symbol.name] = self._at_nodes(what)
            except InputError as error:
                symbols.problems[what.key] = str(error)
        symbols.raise_problems()
        for indicator, symbol in symbols.cellwise.items():
            values[symbol.name] = evaluate([indicator], values, self.nodes.count)[0]
        for symbol, conductance in symbols.pieces.items():
            walls = self.walls(symbols, conductance)
            values[symbol.name] = walls.pieces(values, self._case.time.end)
        return values

    def supplied(self, symbols: Symbols) -> dict[str, Array]:
        """The Fields as the last step had them, by the names of their symbols."""
        fields = symbols.supplied.items()
        return {symbol.name: self.fields[what.key].now for what, symbol in fields}

    def materials(self, symbols: Symbols) -> Materials:
        """The cells, sorted by the regions and conditions that transport depends on."""
        if id(symbols) not in self._materials:
            names = [symbol.name for symbol in symbols.cellwise.values()]
            values = self._in_cells(symbols, slice(None)) if names else {}
            holds = evaluate(list(symbols.cellwise), values, self._cell_count) > 0
            materials = Materials(self.grid, dict(zip(names, holds, strict=True)))
            self._materials[id(symbols)] = symbols, materials
        return self._materials[id(symbols)][1]

    def cell_means(
        self, symbols: Symbols, quantities: Sequence[Scalar], values: Values
    ) -> Array:
        """Each quantity's mean over each cell's corners, in the cell's own material."""
        grid, materials = self.grid, self.materials(symbols)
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
            here = {**values, **at_corner, **in_cells}
            total += evaluate_scalars(quantities, here, len(corner))
        return total / (grid.dimension + 1)

    def walls(self, symbols: Symbols, conductance: Expr) -> Walls:
        """Where a conductance vanishes."""
        quantity = by_name()(conductance)

        def in_cells(values: Values) -> Array:
            return self.cell_means(symbols, [quantity], values)[0]

        return Walls(self.grid, in_cells, TIME in symbols_in(conductance))

    def open_nodes(self, symbols: Symbols) -> Array:
        """Whether each node or ghost is on a face that something crosses."""
        areas = np.zeros(self.grid.count)
        for what in symbols.geometry:
            if isinstance(what, FaceDensity):
                areas += self.grid.face_areas(what.faces)
        return self.grid.with_ghosts(areas) > 0

    def tensors(self, symbols: Symbols, tensor: Anisotropy, cells: slice) -> Array:
        """A tensor at the centres of a run of cells, as (cell, axis, axis)."""
        axes, count = self.grid.axes, len(self.grid.cells[cells])
        if tensor.given < axes:
            raise InputError(
                f"{tensor.key}: the matrix has {tensor.given} rows, "
                f"but the mesh has {axes} axes"
            )
        entries = [entry for row in tensor.matrix for entry in row]
        values = self._in_cells(symbols, cells)
        matrices = evaluate(entries, values, count).T.reshape(count, 3, 3)

        def require(holds: Array, what: str) -> None:
            if not holds.all():
                point = tuple(values[axis.name][np.argmin(holds)] for axis in POSITION)
                place = self.nodes.describe(point)
                raise InputError(f"{tensor.key}: the tensor is not {what} {place}")

        is_finite = np.isfinite(matrices).all(axis=(1, 2))
        require(is_finite, "finite (is the fibre of length 0?)")
        mirrored = np.isclose(matrices, matrices.transpose(0, 2, 1), atol=0)
        require(mirrored.all(axis=(1, 2)), "symmetric")
        require(np.linalg.eigvalsh(matrices)[:, 0] > 0, "positive definite")
        if tensor.inverse:
            matrices = np.linalg.inv(matrices)
        return matrices[:, :axes, :axes]

    @property
    def _cell_count(self) -> int:
        return len(self._grid.cells) if self._grid else self.nodes.count

    @property
    def _kept(self) -> Sequence[str]:
        return (self._case.mesh and self._case.mesh.keep) or ()

    def _is_cut_away(self, region: str) -> bool:
        """Whether `mesh.keep` has left nothing of a region."""
        if region in self.regions:
            return False
        return region in self._case.regions or region in self.grid.domain.cut_away

    def _regions_by_condition(self, given: Mapping[str, Parameter]) -> dict[str, Array]:
        if not given:
            return {}
        layout = Layout(self._case, meshed=False, closed=True)
        symbols = layout.symbols
        conditions = {
            name: layout.blank_site(condition) for name, condition in given.items()
        }
        symbols.raise_problems()

        found = {}
        for name, condition in conditions.items():
            needed = symbols_in(condition)
            values = self._numbers_and_position(symbols, self._centres(slice(None)))
            try:
                for what, symbol in symbols.geometry.items():
                    if symbol in needed:
                        values[symbol.name] = self._map_in_cells(what)
            except InputError as error:
                raise InputError(f"regions.{name}: {error}") from None
            holds = evaluate([condition], values, self._cell_count)[0] > 0
            if not self._grid or self.nodes.sum(holds):
                found[name] = holds
            elif not self._kept:
                raise InputError(
                    f"regions.{name}: no cell of the mesh has its centre in this region"
                )
        return found

    def _at_nodes(self, what: Nodal) -> Array:
        match what:
            case RegionShare():
                return self._share(what)
            case FaceDensity():
                return self.grid.face_areas(what.faces) / self.grid.volumes
            case SurfaceDistance():
                return self._distance(what)
            case DataMap():
                return self.measurements.at_nodes(what)
            case FieldValues():
                return self._field(what).at_start

    def _in_cells(self, symbols: Symbols, cells: slice) -> dict[str, Any]:
        """What belongs to the place alone, at the centres of a run of cells."""
        values = self._numbers_and_position(symbols, self._centres(cells))
        for what, symbol in symbols.geometry.items():
            if isinstance(what, RegionShare):
                values[symbol.name] = 1.0 * self._cover(what)[cells]
            elif isinstance(what, DataMap | FieldValues):
                values[symbol.name] = self._map_in_cells(what)[cells]
        return values

    def _map_in_cells(self, what: Nodal) -> Array:
        if isinstance(what, DataMap):
            return self.measurements.in_cells(what)
        if isinstance(what, FieldValues):
            return self._field(what).in_cells
        raise InputError("expected a condition on x, y, z and the data")

    def _centres(self, cells: slice) -> Array:
        return self._grid.centres(cells) if self._grid else self.nodes.points

    @staticmethod
    def _numbers_and_position(symbols: Symbols, points: Array) -> dict[str, Any]:
        pairs = [*symbols.numbers.items(), *zip(POSITION, points, strict=True)]
        return {symbol.name: value for symbol, value in pairs}

    def _field(self, what: FieldValues) -> PlacedField:
        if what.key not in self.fields:
            cells = None if what.within is None else self._cover(what.within)
            former = self._former_fields.pop(what.key, None)
            self.fields[what.key] = PlacedField(what, self.nodes, cells, former)
        return self.fields[what.key]

    def _distance(self, what: SurfaceDistance) -> Array:
        if not self._grid:
            return np.full(self.nodes.count, np.linalg.norm(what.centre))
        if what not in self._distances:
            found = surface_distance(self._grid, what.centre, what.reach)
            self._distances[what] = np.minimum(found, 2 * what.reach)
        return self._distances[what]

    def _cover(self, share: RegionShare) -> Array:
        """The cells that take this region's value.

        A point run of a case with a mesh file takes the default.
        """
        named = [name for name in share.regions if name != DEFAULT]
        owner = np.full(self._cell_count, -1)
        for index, name in enumerate(named):
            if name in self.regions:
                owner[self.regions[name]] = index
            elif self._grid and not self._is_cut_away(name):
                raise InputError(unknown_name("region", name, self.regions))
        if share.region == DEFAULT:
            return owner == -1
        return owner == named.index(share.region)

    def _share(self, share: RegionShare) -> Array:
        cover = self._cover(share)
        left_over = self._cover(RegionShare(share.regions, DEFAULT, share.key))
        if DEFAULT not in share.regions and self.nodes.sum(left_over):
            raise InputError(
                "its regions do not cover the whole tissue; "
                "add a value under the key 'default'"
            )
        if not self._grid:
            return 1.0 * cover
        grid = self._grid
        return grid.lumped(grid.cell_volumes * cover) / grid.volumes
