"""Runs a case from its start, or its last checkpoint, to its end."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from mdfem.cases.files import CaseLike, load_case
from mdfem.cases.mesh import Mesh
from mdfem.cases.schema import Case
from mdfem.codegen.progress import compilation_progress
from mdfem.errors import InputError, MdfemError, SolverError, Stopped
from mdfem.geometry.nodes import Nodes
from mdfem.parallel import Comm, on_root
from mdfem.results import folder as names
from mdfem.results import pictures
from mdfem.results.result import Result, Traces
from mdfem.runtime import MPI
from mdfem.simulation import progress as display
from mdfem.simulation.engine import Engine
from mdfem.simulation.kept import refuse_to_remove_inputs, with_kept_inputs
from mdfem.simulation.opening import engine_for, nodes_for
from mdfem.simulation.recorder import Recorder
from mdfem.simulation.resuming import starting_point
from mdfem.simulation.schedule import RowTimes, row_times_of
from mdfem.simulation.signals import stop_requests

FLUSH_EVERY = 2.0  # s of wall time, between writes of the CSV files
OWN_MESH = "<the DOLFINx mesh of a script>"


def run(
    case: CaseLike,
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    mesh: Any = None,
    unit: str | None = None,
    regions: Mapping[str, Any] | None = None,
    boundaries: Mapping[str, Any] | None = None,
    comm: Comm = None,
) -> Result:
    """Run a case, write its result folder `out`, and return that opened.

    `resume` goes on from the folder's last checkpoint, and `overwrite` replaces its
    results. `progress` shows progress and warnings. The other arguments are those of
    `Simulation`.
    """
    if not isinstance(case, Case):
        case = load_case(case)
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, but not both")
    if mesh is not None and unit is not None:
        case = _on_own_mesh(case, unit)
    folder = Path(out).expanduser()
    comm = getattr(mesh, "comm", comm or MPI.COMM_WORLD)
    voice = display.Voice(shown=progress and comm.rank == 0)

    with compilation_progress(progress), names.claimed(folder, comm, voice.warn):
        if resume:
            case = with_kept_inputs(case, folder, comm)
        earlier = on_root(comm, lambda: starting_point(case, folder, resume, overwrite))
        if not earlier:
            on_root(comm, lambda: refuse_to_remove_inputs(case, folder))
        if earlier:
            voice.say(f"Resuming at t = {earlier['times'][0]:g} s.")
        elif resume:
            voice.say(f"{folder} holds no checkpoint yet; starting afresh.")

        nodes = nodes_for(case, mesh, unit, regions, boundaries, comm)
        with _engine(case, nodes, folder if earlier else None) as engine:
            recorder = Recorder(engine, folder, earlier)
            for notice in (*engine.setup.notices, *recorder.notices()):
                voice.warn(notice)
            _record(engine, recorder, folder, voice.shown)
        probes = recorder.probes()
        del engine, recorder, nodes  # the picture may need their memory

        if case.output.figure:
            on_root(comm, lambda: _draw(folder, voice, probes))
        result = on_root(comm, lambda: Result(folder))
    for warning in result.summary["warnings"]:
        voice.warn(warning)
    return result


def _on_own_mesh(case: Case, unit: str) -> Case:
    """So that case.toml does not claim the mesh that a script's has replaced."""
    mesh = Mesh(file=OWN_MESH, unit=unit)
    if case.mesh is not None:
        kept = {"follow": case.mesh.follow, "symmetry": case.mesh.symmetry}
        mesh = mesh.model_copy(update=kept)
    return case.model_copy(update={"mesh": mesh})


@contextmanager
def _engine(case: Case, nodes: Nodes, resumed: Path | None) -> Iterator[Engine]:
    """An engine at t = 0, or at a folder's checkpoint, which is closed in the end."""
    engine = engine_for(case, nodes, resumed)
    try:
        yield engine
    except BaseException as error:
        # Ranks close together. One that fails alone must end the others, not wait.
        if nodes.comm.size == 1 or isinstance(error, MdfemError | Stopped):
            engine.close()
        raise
    engine.close()


def _record(engine: Engine, recorder: Recorder, folder: Path, shown: bool) -> None:
    """Step to the end. However the steps end, the folder holds the last good state."""
    end = engine.case.time.end
    with stop_requests() as signals, display.progress(engine.time, end, shown) as show:
        recorder.begin()
        try:
            stopped_by = _step_to_end(engine, recorder, signals, show)
        except SolverError as error:
            recorder.checkpoint()
            recorder.frame()  # after the checkpoint, so that a resumed run drops it
            recorder.summary("failed", error=str(error))
            raise SolverError(
                f"{error}. The last good state is saved in {folder}"
            ) from None
        recorder.checkpoint()
        recorder.summary("stopped" if stopped_by else "done")
    if stopped_by:
        raise Stopped(
            f"stopped at t = {engine.time:g} s; --resume goes on from there", stopped_by
        )


def _step_to_end(
    engine: Engine,
    recorder: Recorder,
    signals: list[int],
    show: Callable[[float], None],
) -> int:
    """Returns the number of the signal that stopped the run, or 0."""
    end = engine.case.time.end
    checkpoint_every = engine.case.output.checkpoint_every
    row_times = row_times_of(engine.case)
    saved_at = flushed_at = monotonic()
    while engine.is_before(end):
        frame_time = recorder.schedule.next_after(engine.time)
        _advance(engine, recorder, row_times, frame_time)
        if not engine.is_before(frame_time):
            recorder.frame()
        show(engine.time)

        # Each rank has its own clock and its own signals. What one wishes, all do.
        now = monotonic()
        wishes = [
            max(signals, default=0),
            now - saved_at > checkpoint_every,
            now - flushed_at > FLUSH_EVERY,
        ]
        stop, save, flush = engine.nodes.gathered(np.array(wishes)).max(axis=0).tolist()
        if stop and engine.is_before(end):
            return int(stop)
        if save:
            recorder.checkpoint()
            recorder.summary("running")
            saved_at = flushed_at = monotonic()
        elif flush:
            recorder.flush()
            flushed_at = monotonic()
    return 0


def _advance(
    engine: Engine, recorder: Recorder, row_times: RowTimes, frame_time: float
) -> None:
    """Take one step or a stretch of them towards a frame, and note their rows."""
    start = engine.time
    stops = row_times.stops(start, frame_time)
    stretch = engine.march(stops)
    if stretch is not None:
        are_due = row_times.are_due(stretch.steps.starts, stretch.steps.ends)
        recorder.rows_of(stretch, np.flatnonzero(are_due))
        return
    engine.step(float(stops[0]))
    if row_times.are_due(start, engine.time):
        recorder.rows()


def _draw(folder: Path, voice: display.Voice, probes: Traces | None) -> None:
    from mdfem.plots.last_state import draw_last_state  # matplotlib is slow to import

    path = folder / names.FIGURE
    is_there = path.exists(follow_symlinks=False)
    if is_there and not pictures.is_drawn(path, names.is_unnamed(folder)):
        voice.warn(
            f"{path} was put there during the run, so the last state is not drawn"
        )
    else:
        draw_last_state(Result(folder), path, probes)
