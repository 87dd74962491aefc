"""What is known, before the first step, of the errors that a mesh will cause."""

import numpy as np

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import Values, by_name
from mdfem.formulas.symbols import symbols_in
from mdfem.geometry.grid import CHUNK, Grid
from mdfem.geometry.hats import dot
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.pieces import pinholes
from mdfem.geometry.stencil import Parts, Stencil
from mdfem.scheme.system import System
from mdfem.simulation.medium import PlacedMedium

# With the logarithmic mean, a front is 4% slow at this share of wave.resolution.
LOGARITHMIC_RESOLUTION = 0.8
# A front ran 3% fast or more only where negative weights passed both limits. gmsh's
# tetrahedra give 0.5.
BACKWARD_SHARE = 1.5
BACKWARD_REACH = 0.7
TIGHT = 1e-3  # cells that conduct less than this share of the best are meant as a wall


def mesh_warnings(
    case: Case, system: System, medium: PlacedMedium, grid: Nodes, start: Values
) -> list[str]:
    if not isinstance(grid, Grid):
        return []
    found = list(grid.domain.notices)
    if system.kinetics:
        found += _coarse_cells(case, system, grid)
    # Cuts at the longest edge mend obtuse cells, where a following mesh has to cut any.
    is_cut = _finest(case, grid) < grid.resolution / 2
    if system.kinetics and grid.dimension > 1 and not is_cut:
        found += _obtuse_cells(case, system, medium, grid)
    if grid.dimension > 1:
        found += _leaking_walls(system, medium, grid, start)
    return found


def _coarse_cells(case: Case, system: System, grid: Grid) -> list[str]:
    needed, why = case.wave.resolution, "wave.resolution"
    if system.logarithmic:
        needed *= LOGARITHMIC_RESOLUTION
        why = f"{LOGARITHMIC_RESOLUTION} of {why}, with a bath on a face or a tracer"
    finest = _finest(case, grid)
    width = grid.resolution
    if finest < np.inf:
        width = min(grid.domain.lineage.coarsest.grid.resolution, finest)
    if width <= 1.001 * needed:
        return []
    if finest < np.inf:
        cells, cure = (
            "the finest cells",
            f'mesh.follow.finest = "{1e6 * needed:.4g} um"',
        )
    else:
        halvings = int(np.ceil(np.log2(width / needed)))
        if case.mesh is not None:
            halvings += case.mesh.refine
        cells, cure = "the cells", f"mesh.refine = {halvings}"
    return [
        f"{cells} are {1e6 * width:.4g} um wide, but the front needs "
        f"{1e6 * needed:.4g} um or less ({why}); it may be slow or stall. "
        f"{cure} mends that"
    ]


def _finest(case: Case, grid: Grid) -> float:
    """The width to which a mesh that follows is cut at the front; else infinite."""
    if grid.domain.lineage is None or case.mesh is None or case.mesh.follow is None:
        return np.inf
    return float(case.mesh.follow.finest)


def _obtuse_cells(
    case: Case, system: System, medium: PlacedMedium, grid: Grid
) -> list[str]:
    """What no flip mends."""
    kind = "triangles along open faces or between regions"
    if grid.dimension == 3:
        kind = "tetrahedra"
    found = []
    for tensor in dict.fromkeys(coupling.tensor for coupling in system.couplings):
        stencil = medium.stencil(tensor)
        share, reach = backward_conduction(grid, stencil, case.wave.resolution)
        if share > BACKWARD_SHARE and reach > BACKWARD_REACH:
            seen = "" if tensor is None else f" as {tensor.key} distorts them"
            found.append(
                f"the {kind} are too obtuse{seen}: their negative weights come to "
                f"{share:.2g} times the net conduction, and a front may run about "
                f"{min(2.5 * reach, 60):.0f}% too fast. "
                "Make cells of better shape, or smaller ones"
            )
    return found


def backward_conduction(
    grid: Grid, stencil: Stencil, resolution: float
) -> tuple[float, float]:
    """What negative weights conduct, over the net conduction, in the worst direction.

    The second figure counts each edge by the square of its length over `resolution`,
    as a front feels it.
    """
    if grid.least(stencil.cells.weights) >= 0:
        return 0.0, 0.0
    moments = np.zeros((3, 3, 3))
    points = np.ascontiguousarray(grid.all_points.T)
    for parts in (stencil.edges, stencil.cells):
        for start in range(0, len(parts), CHUNK):
            moments += _moments(points, parts[start : start + CHUNK], resolution)
    net, backward, by_length = grid.gathered(moments).sum(axis=0)
    inverse = np.linalg.pinv(net, 1e-9)  # a flat mesh conducts nothing across itself
    share = np.linalg.eigvals(inverse @ backward).real.max()
    reach = np.linalg.eigvals(inverse @ by_length).real.max()
    # A front widens by the root of the diffusivity.
    mean_diffusivity = np.trace(net) / (grid.dimension * grid.sum(grid.volumes))
    return float(share), float(reach / mean_diffusivity)


def _moments(points: Array, parts: Parts, resolution: float) -> Array:
    """Sums of weight * edge edge^T: of all, of the negative, and of those by length."""
    moments = np.zeros((3, 3, 3))
    corners = [points.take(corner, axis=1) for corner in parts.corners.T]
    for (first, second), weights in zip(parts.pairs.T, parts.weights.T, strict=True):
        edges = corners[second] - corners[first]
        negative = np.maximum(-weights, 0.0)
        by_length = negative * dot(edges, edges) / resolution**2
        for moment, factor in zip(moments, (weights, negative, by_length), strict=True):
            moment += (edges * factor) @ edges.T
    return moments


def _leaking_walls(
    system: System, medium: PlacedMedium, grid: Grid, start: Values
) -> list[str]:
    """A wall across the rows of cells may be so thin that its sides share a node."""
    translate, by_region = by_name(), {*system.symbols.cellwise.values()}
    coefficients = []
    for coupling in system.couplings:
        is_own = coupling.row == coupling.column and len(coupling.carried) < 2
        if is_own and by_region and symbols_in(coupling.coefficient) & by_region:
            coefficients.append(translate(coupling.coefficient))
    if not coefficients:
        return []

    seen = [np.ones(len(grid.cells), dtype=bool)]  # no wall at all
    for conductance in medium.cell_means(coefficients, start):
        is_open = conductance > TIGHT * grid.largest(conductance)
        if any(not grid.sum(is_open != other) for other in seen):
            continue
        seen.append(is_open)
        leaks = pinholes(grid, is_open)
        if count := int(grid.sum(leaks)):
            _, place = grid.where_largest(1.0 * leaks[None])
            return [
                f"a wall is too thin for the mesh: it leaks through {count} node(s) "
                f"that both its sides share, such as the one {place}. "
                "Make it thicker, or the cells smaller"
            ]
    return []
