"""What can be said of a case without running it."""

import shutil

import numpy as np

from mdfem.cases.data import Data
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.probes import Probes
from mdfem.schema.table import to_tree
from mdfem.simulation import meshing, schedule
from mdfem.simulation.data import Series, SpatialData, load_data
from mdfem.simulation.opening import first_setup, follows, nodes_for
from mdfem.simulation.setup import Setup
from mdfem.studies.dissipation import passive_mechanisms, uphill_mechanisms
from mdfem.studies.forecast import Forecast
from mdfem.studies.numbers import MEANINGS, dimensionless_numbers

MOST_NAMED = 12  # regions; an atlas has hundreds

_CELLS = {1: "intervals", 2: "triangles", 3: "tetrahedra"}
_EACH = {1: "", 2: " for each mm of its length", 3: " for each mm^2 of its area"}
_SIZE_UNITS = {1: "mm", 2: "mm^2", 3: "mm^3"}

type Section = dict[str, str]


def check(case: Case) -> str:
    """A report on a sound case. Any other raises `InputError`, as a run would."""
    given, setup = _sound_setup(case)
    nodes, system = setup.nodes, setup.system
    forecast = Forecast.of(setup)
    frames = 1 + len(schedule.schedule_of(case).after(0.0))
    written = schedule.chosen_fields(case, setup.field_names)
    output = frames * forecast.frame_bytes(len(written))
    notices = list(setup.notices)
    if voided := system.budget.voided:
        notices.append(f"the energy inequality is not checked: {voided}")
    if output > (free := shutil.disk_usage(".").free):
        notices.append(
            f"the output needs {_bytes(output)}, "
            f"beyond the {_bytes(free)} free on this disk"
        )
    needed = meshing.memory_needed(case, forecast.most, nodes.dimension)
    if follows(case) and needed > (memory := meshing.memory_here(nodes.comm)):
        notices.append(
            f"mesh.follow: a front across the whole mesh needs about {_bytes(needed)}, "
            f"beyond the {_bytes(memory)} of memory here; the run would stop before "
            "that, with its state saved"
        )

    at_start = {name: _span(nodes, setup.start_fields[name]) for name in system.fields}
    sections = {
        "Mesh": _mesh(setup, given),
        "Following the front": _following(setup, forecast),
        "Constants": {
            key: " ".join(str(value).split())
            for key, value in to_tree(case.constants).items()
        },
        "Chemistry": _chemistry(setup),
        "Data": _data(case, given),
        "Run": _run(setup, forecast.most)
        | {"output": f"{frames} frames, about {_bytes(output)}"},
        "At t = 0": at_start,
        "Dimensionless numbers": _numbers(setup),
    }
    lines = [case.description, ""] if case.description else []
    for title, rows in sections.items():
        if rows:
            width = max(map(len, rows))
            lines.append(title)
            lines += [f"  {name:{width}}  {text}" for name, text in rows.items()]
    passive = len(passive_mechanisms(setup))
    lines += ["", f"All {passive} passive mechanism(s) dissipate free energy."]
    lines += [f"warning: {notice}" for notice in notices]
    return "\n".join([*lines, "The case is ready to run."])


def _sound_setup(case: Case) -> tuple[Nodes, Setup]:
    """With the mesh as it is given. A wrong probe does not hide other errors."""
    nodes = nodes_for(case)
    problems = []
    try:
        Probes(nodes, case.probes)
    except InputError as error:
        problems.append(str(error))
        case = case.model_copy(update={"probes": {}})
    try:
        setup = first_setup(case, nodes)
        for key, problem in uphill_mechanisms(setup).items():
            problems.append(f"{key}: {problem}")
        schedule.chosen_fields(case, setup.field_names)
    except InputError as error:
        problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    return nodes, setup


def _mesh(setup: Setup, grid: Nodes) -> Section:
    mesh = setup.case.mesh
    if not isinstance(grid, Grid) or mesh is None:
        return {"nodes": "a single point"}
    count = grid.comm.allreduce(len(grid.cells))
    rows = {"nodes": f"{grid.total:,}, of {count:,} {_CELLS[grid.dimension]}"}
    if grid.axes > grid.dimension:
        rows["nodes"] += f", in {grid.axes}D"
    rows["extent"] = grid.extent
    if grid.pieces > 1:
        rows["extent"] += f", in {grid.pieces} pieces"
    if grid.symmetry is not None:
        rows["symmetry"] = f"{grid.symmetry}: x is the radius"
        if grid.dimension == 2:
            rows["symmetry"] += ", and y the axis"
    size = grid.sum(grid.volumes) * 1e3**grid.volume_dimension
    rows["size"] = f"{float(f'{size:.4g}'):g} {_SIZE_UNITS[grid.volume_dimension]}"
    rows["resolution"] = f"{1e6 * grid.resolution:.4g} um"
    if mesh.labels:
        rows["labels"] = ", ".join(mesh.labels)
    if mesh.keep:
        rows["kept"] = ", ".join(mesh.keep)
    rows["regions"] = _regions(setup)
    rows["boundaries"] = ", ".join(grid.domain.boundaries)
    return rows


def _following(setup: Setup, forecast: Forecast) -> Section:
    case, dimension = setup.case, setup.nodes.dimension
    if case.mesh is None or case.mesh.follow is None:
        return {}

    def size(nodes: float) -> str:
        memory = meshing.memory_needed(case, nodes, dimension)
        return f"about {_rounded(nodes)} nodes and {_bytes(memory)}"

    follow = case.mesh.follow
    return {
        "finest": (
            f"{1e6 * follow.finest:.4g} um, to a tolerance of {follow.tolerance:g}"
        ),
        "at first": f"{setup.nodes.total:,} nodes",
        "a front adds": (
            f"about {_rounded(forecast.for_a_front)} nodes{_EACH[dimension]}"
        ),
        "at its widest": size(forecast.most),
        "if uniform": size(forecast.uniform),
    }


def _chemistry(setup: Setup) -> Section:
    """The reactions and how they are booked, the states, and what is conserved."""
    case, budget = setup.case, setup.system.budget
    kinds = {each.key: each.kind for each in budget.dissipations}
    rows = {}
    for name, reaction in case.reactions.items():
        if kind := kinds.get(f"reactions.{name}"):
            where = reaction.compartment or case.extracellular
            rows[f"reactions.{name}"] = f"{reaction.equation}, in {where}; {kind}"
    for name, state in to_tree(case.states).items():
        rows[f"states.{name}"] = f"changes at {' '.join(str(state['rate']).split())}"
    if budget.reacting:
        rows["conserved"] = ", ".join(budget.conserved) or "nothing"
    return rows


def _regions(setup: Setup) -> str:
    """With their shares of the volume. Of very many, the largest."""
    regions = setup.regions
    if not regions.names:
        return "none"
    shares = regions.volumes / setup.nodes.sum(setup.nodes.volumes)
    named = np.sort(np.argsort(-shares, kind="stable")[:MOST_NAMED])
    texts = [f"{regions.names[i]} ({100 * shares[i]:.3g}%)" for i in named]
    if others := len(regions.names) - len(named):
        texts.append(f"and {others} more")
    return ", ".join(texts)


def _data(case: Case, nodes: Nodes) -> Section:
    loaded = load_data(case, nodes)
    return {name: _values(case.data[name], loaded[name], nodes) for name in loaded}


def _values(data: Data, found: Series | SpatialData, nodes: Nodes) -> str:
    """Their kind and range, in the file's unit, where a wrong one shows at once."""

    def span(values: Array) -> str:
        in_unit = (values - data.in_si(0.0)) / data.scale
        return f"{_span(nodes, in_unit)} {data.unit or ''}".strip()

    if isinstance(found, Series):
        first, last = found.times[[0, -1]]
        times = f"{len(found.times):,} times from {first:g} to {last:g} s"
        return f"{span(found.values)}, at {times}"
    values, where = found.at_nodes, "by node"
    if found.is_by_cell:
        values, where = found.in_cells, "by cell"
    if len(values) > 1:
        return f"vectors of length {span(np.linalg.norm(values, axis=0))}, {where}"
    return f"{span(values)}, {where}"


def _run(setup: Setup, most_nodes: float) -> Section:
    case, system, nodes = setup.case, setup.system, setup.nodes
    steps = f"adaptive to {case.time.tolerance:g}"
    if case.time.scheme == "euler":
        steps = f"in steps of {case.time.step:g} s"
    unknowns = len(system.equations) * nodes.total
    memory = meshing.memory_needed(case, most_nodes, nodes.dimension)
    return {
        "time": f"{case.time.end:g} s, {steps}",
        "unknowns": f"{unknowns:,}, and {len(system.gates)} gates a node",
        "memory": f"about {_bytes(memory)}",
    }


def _numbers(setup: Setup) -> Section:
    rows = {}
    for name, value in dimensionless_numbers(setup).items():
        text = "none" if value is None else f"{value:.3g}"
        rows[name] = f"{text:10}{MEANINGS[name]}"
    return rows


def _span(nodes: Nodes, values: Array) -> str:
    # Adding 0 turns -0 into 0.
    least = f"{round(nodes.least(values), 9) + 0.0:.6g}"
    largest = f"{round(nodes.largest(values), 9) + 0.0:.6g}"
    return least if least == largest else f"{least} to {largest}"


def _rounded(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"


def _bytes(count: float) -> str:
    if count >= 1e9:
        return f"{count / 1e9:.2g} GB"
    megabytes = float(f"{count / 1e6:.2g}")
    return f"{megabytes:g} MB"
