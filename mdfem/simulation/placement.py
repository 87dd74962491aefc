"""Gives nodal values to what the laws ask of the geometry: position, regions, faces and tensors."""

from functools import cached_property

import numpy as np

from mdfem.cases.schema import Case
from mdfem.equations.state import Layout
from mdfem.equations.system import Anisotropy
from mdfem.errors import InputError, unknown_name
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.model.formula import Expr
from mdfem.model.symbols import POSITION, FaceDensity, RegionShare, Symbols, symbols_in
from mdfem.solver.kernels.evaluate import evaluate

DEFAULT = "default"


class Placement:
    def __init__(self, case: Case, nodes: Nodes) -> None:
        self._case, self._nodes = case, nodes
        self._grid = nodes if isinstance(nodes, Grid) else None

    @cached_property
    def regions(self) -> dict[str, Array]:
        """Whether each of this rank's cells is in each region. A lone point is one cell."""
        cells = len(self._grid.cells) if self._grid else self._nodes.count
        found = {}
        for name, members in self._grid.domain.regions.items() if self._grid else ():
            found[name] = np.zeros(cells, dtype=bool)
            found[name][members[members < cells]] = True
        layout = Layout(self._case, meshed=False, closed=True)
        conditions = {name: layout.place(condition) for name, condition in self._case.regions.items()}
        layout.symbols.raise_problems()
        for name, condition in conditions.items():
            if symbols_in(condition) & {*layout.symbols.geometry.values()}:
                raise InputError(f"regions.{name}: expected a condition on x, y and z")
            if name in found:
                raise InputError(f"regions.{name}: the mesh already has a region of this name")
            found[name] = evaluate([condition], self._in_cells(layout.symbols, slice(None)), cells)[0] > 0
            if self._grid and not self._nodes.sum(found[name]):
                raise InputError(f"regions.{name}: no cell of the mesh has its centre in this region")
        return found

    def values(self, symbols: Symbols) -> dict[str, Array | float]:
        """The values of numbers, position and geometry, by the names of their symbols."""
        _ = self.regions  # a region that nothing uses is checked all the same
        values: dict[str, Array | float] = {symbol.name: value for symbol, value in symbols.numbers.items()}
        values |= {axis.name: row for axis, row in zip(POSITION, self._nodes.points, strict=True)}
        for what, symbol in symbols.geometry.items():
            try:
                values[symbol.name] = (
                    self._density(what) if isinstance(what, FaceDensity) else self._share(what)
                )
            except InputError as error:
                symbols.problems[what.key] = str(error)
        symbols.raise_problems()
        return values

    def tensors(self, symbols: Symbols, tensor: Anisotropy, cells: slice) -> Array:
        """A tensor at the centres of a run of cells, as (cell, axis, axis)."""
        assert self._grid is not None
        axes, count = self._grid.axes, len(self._grid.cells[cells])
        if tensor.given < axes:
            raise InputError(
                f"{tensor.key}: the matrix has {tensor.given} rows, but the mesh has {axes} axes"
            )
        entries: list[Expr] = [entry for row in tensor.matrix for entry in row]
        values = self._in_cells(symbols, cells)
        values |= {
            s.name: 1.0 * self._cover(w)[cells]
            for w, s in symbols.geometry.items()
            if isinstance(w, RegionShare)
        }
        matrices = evaluate(entries, values, count).T.reshape(count, 3, 3)

        def require(holds: Array, what: str) -> None:
            if not holds.all():
                place = self._nodes.describe(tuple(values[axis.name][np.argmin(holds)] for axis in POSITION))  # type: ignore[index]
                raise InputError(f"{tensor.key}: the tensor is not {what} {place}")

        require(np.isfinite(matrices).all(axis=(1, 2)), "finite (is the fibre of length 0?)")
        require(np.isclose(matrices, matrices.transpose(0, 2, 1), atol=0).all(axis=(1, 2)), "symmetric")
        require(np.linalg.eigvalsh(matrices)[:, 0] > 0, "positive definite")
        return (np.linalg.inv(matrices) if tensor.inverse else matrices)[:, :axes, :axes]

    def _in_cells(self, symbols: Symbols, cells: slice) -> dict[str, Array | float]:
        centres = self._grid.centres(cells) if self._grid else self._nodes.points
        return {s.name: v for s, v in (*symbols.numbers.items(), *zip(POSITION, centres, strict=True))}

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
            raise InputError("its regions do not cover the whole tissue; add a value under the key 'default'")
        return (
            self._grid.lumped(self._grid.cell_volumes * cover) / self._grid.volumes
            if self._grid
            else 1.0 * cover
        )

    def _density(self, face: FaceDensity) -> Array:
        assert self._grid is not None
        return self._grid.face_areas(face.faces) / self._grid.volumes
