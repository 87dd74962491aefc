"""What is known, before the first step, of the errors that a mesh will cause."""

import numpy as np

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import by_name
from mdfem.formulas.symbols import symbols_in
from mdfem.geometry.grid import CHUNK, Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.pieces import pinholes
from mdfem.geometry.stencil import Parts, Stencil
from mdfem.scheme.system import System
from mdfem.simulation.checks import Values
from mdfem.simulation.medium import PlacedMedium

# With the logarithmic mean, a front on cells of this share of wave.resolution is 4% slow.
LOGARITHMIC_RESOLUTION = 0.8
# A front ran 3% fast or more only where negative weights passed both limits. gmsh's tetrahedra give 0.5.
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
    if grid.dimension > 1:
        found += _obtuse_cells(case, system, medium, grid)
        found += _leaking_walls(system, medium, grid, start)
    return found


def _coarse_cells(case: Case, system: System, grid: Grid) -> list[str]:
    needed, why = case.wave.resolution, "wave.resolution"
    if system.logarithmic:
        needed *= LOGARITHMIC_RESOLUTION
        why = f"{LOGARITHMIC_RESOLUTION} of wave.resolution, with a bath on a face or a tracer"
    if grid.resolution <= 1.001 * needed:
        return []
    halvings = int(np.ceil(np.log2(grid.resolution / needed))) + (
        case.mesh.refine if case.mesh else 0
    )
    return [
        f"the cells are {1e6 * grid.resolution:.4g} um wide, but the front needs {1e6 * needed:.4g} um "
        f"or less ({why}); it may be slow or stall. mesh.refine = {halvings} mends that"
    ]


def _obtuse_cells(
    case: Case, system: System, medium: PlacedMedium, grid: Grid
) -> list[str]:
    """What no flip mends. This is where the flips are made, in time for the solver."""
    found = []
    for tensor in dict.fromkeys(coupling.tensor for coupling in system.couplings):
        share, reach = backward_conduction(
            grid, medium.stencil(tensor), case.wave.resolution
        )
        if system.kinetics and share > BACKWARD_SHARE and reach > BACKWARD_REACH:
            seen = "" if tensor is None else f" as {tensor.key} distorts them"
            kind = (
                "tetrahedra"
                if grid.dimension == 3
                else "triangles along open faces or between regions"
            )
            found.append(
                f"the {kind} are too obtuse{seen}: their negative weights come to {share:.2g} times the net "
                f"conduction, and a front may run about {min(2.5 * reach, 60):.0f}% too fast. "
                "Make cells of better shape, or smaller ones"
            )
    return found


def backward_conduction(
    grid: Grid, stencil: Stencil, resolution: float
) -> tuple[float, float]:
    """What negative weights conduct, over the net conduction, in the worst direction.

    The second figure counts each edge by the square of its length over `resolution`, as a front feels it.
    """
    moments = np.zeros((3, 3, 3))
    for parts in (stencil.edges, stencil.cells):
        for start in range(0, len(parts), CHUNK):
            moments += _moments(grid, parts[start : start + CHUNK], resolution)
    net, *backward = grid.gathered(moments).sum(axis=0)
    inverse = np.linalg.pinv(net, 1e-9)  # a flat mesh conducts nothing across itself
    share, reach = (
        float(np.linalg.eigvals(inverse @ moment).real.max()) for moment in backward
    )
    mean_diffusivity = np.trace(net) / (
        grid.dimension * grid.sum(grid.volumes)
    )  # a front widens by its root
    return share, reach / mean_diffusivity


def _moments(grid: Grid, parts: Parts, resolution: float) -> Array:
    """Sums of weight * edge edge^T: with all weights, with the negative ones, and with those by length."""
    first, second = (
        grid.all_points[parts.corners[:, end].ravel()] for end in parts.pairs
    )
    edges, weights = second - first, parts.weights.ravel()
    negative = np.maximum(-weights, 0.0)
    by_length = negative * np.sum(edges**2, axis=1) / resolution**2
    return np.array(
        [(edges.T * factor) @ edges for factor in (weights, negative, by_length)]
    )


def _leaking_walls(
    system: System, medium: PlacedMedium, grid: Grid, start: Values
) -> list[str]:
    """A wall across the rows of cells may be so thin in places that both its sides share a node."""
    translate, by_region = by_name(), {*system.symbols.cellwise.values()}
    own = [
        c.coefficient
        for c in system.couplings
        if c.row == c.column and len(c.carried) < 2
    ]
    coefficients = [translate(c) for c in own if symbols_in(c) & by_region]
    seen: list[Array] = []
    for conductance in medium.cell_means(coefficients, start) if coefficients else ():
        is_open = conductance > TIGHT * grid.largest(conductance)
        if not grid.sum(~is_open) or any(
            not grid.sum(is_open != other) for other in seen
        ):
            continue
        seen.append(is_open)
        leaks = pinholes(grid, is_open)
        if count := int(grid.sum(leaks)):
            _, place = grid.where_largest(1.0 * leaks[None])
            return [
                f"a wall is too thin for the mesh: it leaks through {count} node(s) that both its sides "
                f"share, such as the one {place}. Make it thicker, or the cells smaller"
            ]
    return []
