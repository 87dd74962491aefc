"""The first mesh of a run that follows its front, and the tissue on it."""

import math
from dataclasses import replace

import numpy as np

from mdfem.bisection import cutting
from mdfem.bisection.spreading import Coarsest
from mdfem.cases.schema import Case
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.simulation import meshing
from mdfem.simulation.data import images_of
from mdfem.simulation.follow.features import Features, Inputs
from mdfem.simulation.follow.follower import Follower
from mdfem.simulation.follow.meshes import Meshes
from mdfem.simulation.follow.needs import Needs, features_of_laws, features_of_start
from mdfem.simulation.inputs.measurements import Measurements
from mdfem.simulation.placed import Model, forcing_of, model_of
from mdfem.simulation.placement import Placement
from mdfem.simulation.setup import Setup, set_up
from mdfem.solver import Forcing

MOST_ROUNDS = 12  # of refining the start, each of which may cut a cell many times
EVEN_TIMES = 17  # at which the laws are looked at before their course is known


def start_following(case: Case, given: Grid) -> Setup:
    """The tissue at t = 0 on a mesh that resolves it.

    That mesh also has what the laws will need later, so that the checks of the set-up
    see every stimulus. The first change of mesh drops what is not needed yet.
    """
    model = model_of(case, meshed=True)
    meshes = meshes_of(case, Coarsest(given))
    needs, _ = needs_of(model, meshes)
    follower = Follower(meshes, needs, model)

    of_start = features_of_start(model, _inputs(case, given))
    start = Features(of_start, meshes.coarsest.mesh, meshes.may_cut, _share(meshes), [])
    keys = np.union1d(start.keys([0.0]), needs.at_busy_times())
    mesh = meshes.holding(keys)
    for _ in range(MOST_ROUNDS):
        setup = set_up(case, meshes.coarsest.grid_of(mesh))
        fields = np.array(list(setup.start_fields.values()))
        follower.take(mesh, setup.nodes, fields)
        if follower.is_resolved(fields):
            break
        mesh = follower.next_mesh([fields], mesh.keys)
    return setup


def grid_holding(given: Grid, keys: Array) -> Grid:
    """The mesh that has some points. Its nodes' ids are the same on any ranks."""
    coarsest = Coarsest(given)
    return coarsest.grid_of(cutting.cut(coarsest.mesh, cutting.holding(keys)))


def follower_of(setup: Setup) -> tuple[Follower | None, Setup]:
    """What changes a set-up's mesh, if it is one that follows.

    The set-up comes back with a plan of the laws' course in time that does not rest on
    its own mesh, which may be too coarse to see a stimulus that is still to come.
    """
    grid = setup.nodes
    if not isinstance(grid, Grid) or grid.domain.lineage is None:
        return None, setup
    lineage = grid.domain.lineage
    meshes = meshes_of(setup.case, lineage.coarsest)
    needs, forcing = needs_of(setup.model, meshes)
    follower = Follower(meshes, needs, setup.model)
    follower.take(lineage.mesh, grid, np.array(list(setup.start_fields.values())))
    return follower, replace(setup, forcing=forcing or setup.forcing)


def meshes_of(case: Case, coarsest: Coarsest) -> Meshes:
    assert case.mesh is not None and case.mesh.follow is not None
    follow, given = case.mesh.follow, coarsest.grid
    empty = meshing.memory_needed(case, 0, given.dimension)
    for_a_node = meshing.memory_needed(case, 1, given.dimension) - empty
    most_nodes = (meshing.memory_here(given.comm) - empty) / for_a_node
    finest = float(follow.finest) / given.domain.unit
    return Meshes(coarsest, finest, float(follow.tolerance), most_nodes)


def needs_of(model: Model, meshes: Meshes) -> tuple[Needs, Forcing | None]:
    """Also the plan of the laws' course in time, if that varies from place to place."""
    case, symbols, given = model.case, model.system.symbols, meshes.coarsest.grid
    features = features_of_laws(model, _inputs(case, given))

    times = np.linspace(0, float(case.time.end), EVEN_TIMES).tolist()
    needs = Needs(features, meshes.coarsest, meshes.may_cut, _share(meshes), times)
    if not any(feature.follows_time for feature in features):
        return needs, None
    # A brief pulse lies between those times, but its switches do not need them.
    for _ in range(2):
        grid = meshes.coarsest.grid_of(meshes.holding(needs.at_busy_times()))
        inputs = Placement(case, grid).values(symbols)
        forcing = forcing_of(case, model.system, grid, inputs)
        times = sorted({*times, *forcing.sample_times()})
        needs = Needs(features, meshes.coarsest, meshes.may_cut, _share(meshes), times)
    return needs, forcing


def _inputs(case: Case, coarsest: Grid) -> Inputs:
    courses = Measurements(case, coarsest).courses
    return Inputs(coarsest.domain.unit, courses, images_of(case, coarsest))


def _share(meshes: Meshes) -> float:
    """Of its range, by which a formula may vary in a cell: as much as a field may."""
    return math.sqrt(2 * meshes.tolerance)
