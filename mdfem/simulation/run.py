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
from mdfem.cases.physics import differences
from mdfem.cases.schema import Case
from mdfem.codegen.progress import compilation_progress
from mdfem.errors import InputError, MdfemError, SolverError, Stopped
from mdfem.parallel import Comm, on_root
from mdfem.results import checkpoint, contents, pictures
from mdfem.results import folder as names
from mdfem.results.result import Result
from mdfem.runtime import MPI
from mdfem.simulation import checkpoints
from mdfem.simulation import progress as display
from mdfem.simulation.engine import Engine
from mdfem.simulation.recorder import Recorder, case_text
from mdfem.simulation.schedule import next_frame
from mdfem.simulation.setup import set_up
from mdfem.simulation.signals import stop_requests
from mdfem.simulation.simulation import nodes_for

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

    `resume` goes on from the folder's last checkpoint, and `overwrite` replaces its results. `progress` shows
    progress and warnings. The other arguments are those of `Simulation`.
    """
    case, folder = (
        case if isinstance(case, Case) else load_case(case),
        Path(out).expanduser(),
    )
    comm = getattr(mesh, "comm", comm or MPI.COMM_WORLD)
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, but not both")
    if (
        mesh is not None and unit is not None
    ):  # so that case.toml does not claim the case's own mesh
        case = case.model_copy(update={"mesh": Mesh(file=OWN_MESH, unit=unit)})
    shown = progress and comm.rank == 0
    say = display.say if shown else lambda text: None
    with (
        compilation_progress(progress),
        names.claimed(folder, comm, lambda text: say(f"warning: {text}")),
    ):
        earlier = on_root(
            comm, lambda: _starting_point(case, folder, resume, overwrite)
        )
        if resume:
            say(
                f"Resuming at t = {earlier['times'][0]:g} s."
                if earlier
                else f"{folder} holds no checkpoint yet; starting afresh."
            )
        nodes = nodes_for(case, mesh, unit, regions, boundaries, comm)
        saved = checkpoint.Checkpoint.read(folder, nodes) if earlier else None
        engine = Engine(set_up(case, nodes, saved))
        with _closing(engine, comm):
            if saved is not None:
                checkpoints.restore(engine, saved)
            recorder, notices = (
                Recorder(engine, folder, earlier),
                list(engine.setup.notices),
            )
            for notice in notices:
                say(f"warning: {notice}")
            _record(engine, recorder, folder, shown)
        if case.output.figure:
            on_root(comm, lambda: _draw(folder, say))
        result = on_root(comm, lambda: Result(folder))
    for warning in result.summary["warnings"]:
        if warning not in notices:
            say(f"warning: {warning}")
    return result


@contextmanager
def _closing(engine: Engine, comm: Comm) -> Iterator[None]:
    """Ranks close a simulation together. One that fails alone must not wait for the others, but end them."""
    try:
        yield
    except BaseException as error:
        if comm.size == 1 or isinstance(error, MdfemError | Stopped):
            engine.close()
        raise
    engine.close()


def _record(engine: Engine, recorder: Recorder, folder: Path, shown: bool) -> None:
    """Step to the end. However the steps end, the folder holds the last good state."""
    end = engine.case.time.end
    with (
        stop_requests() as signals,
        display.progress(engine.time, end, shown) as show,
    ):
        recorder.begin()
        try:
            stopped_by = _step_to_end(engine, recorder, signals, show)
        except SolverError as error:
            recorder.checkpoint()
            recorder.frame()  # to look at; it is not in the checkpoint, so a resumed run drops it
            recorder.summary("failed", error=str(error))
            raise SolverError(
                f"{error}. The last good state is saved in {folder}"
            ) from None
        recorder.checkpoint()
        recorder.summary("stopped" if stopped_by else "done")
    if stopped_by:
        raise Stopped(
            f"stopped at t = {engine.time:g} s; --resume goes on from there",
            stopped_by,
        )


def _starting_point(
    case: Case, folder: Path, resume: bool, overwrite: bool
) -> dict[str, Any] | None:
    """The header of the checkpoint to go on from, or None if the folder is free for a new run."""
    found = contents.own_files(folder)
    if names.is_clearing(folder):
        found = []  # the rest of what an earlier --overwrite was removing
    if resume and found and (folder / checkpoint.NAME).exists():
        header = checkpoint.read_header(folder)
        if changes := differences(header["physics"], case):
            raise InputError(
                "\n".join(
                    [
                        f"{folder} cannot be resumed, since the physics has changed:",
                        *changes,
                    ]
                )
            )
        if case.time.end < header["times"][0] * (1 - 1e-12):
            raise InputError(
                f"time.end: the run in {folder} is already past it, at {header['times'][0]:g} s"
            )
        return header
    if (
        case.initial.state is not None
        and Path(case.initial.state).resolve() == folder.resolve()
    ):
        raise InputError(
            "initial.state: the run would replace the state it starts from; choose another --out"
        )
    contents.refuse_foreign(folder, 1, case.output.figure)
    if found and resume and contents.has_progress(folder, case_text(case)):
        raise InputError(
            f"{folder} holds results but no checkpoint, so it cannot be resumed; "
            "choose another --out, or pass --overwrite to replace them"
        )
    if found and not (resume or overwrite):
        raise InputError(
            f"{folder} already holds results ({found[-1].name}); {names.WAYS_OUT}"
        )
    return None


def _step_to_end(
    engine: Engine,
    recorder: Recorder,
    signals: list[int],
    show: Callable[[float], None],
) -> int:
    """Returns the number of the signal that stopped the run, or 0."""
    case, saved, flushed = engine.case, monotonic(), monotonic()
    while engine.is_before(case.time.end):
        frame_time = next_frame(engine.time, recorder.interval, case.time.end)
        engine.step(frame_time)
        recorder.rows()
        if not engine.is_before(frame_time):
            recorder.frame()
        show(engine.time)
        now = monotonic()
        wishes = [
            max(signals, default=0),
            now - saved > case.output.checkpoint_every,
            now - flushed > FLUSH_EVERY,
        ]
        stop, save, flush = engine.nodes.gathered(np.array(wishes)).max(axis=0).tolist()
        if stop and engine.is_before(case.time.end):
            return int(stop)
        if save:
            recorder.checkpoint()
            recorder.summary("running")
            saved = flushed = monotonic()
        elif flush:
            recorder.flush()
            flushed = monotonic()
    return 0


def _draw(folder: Path, say: Callable[[str], None]) -> None:
    from mdfem.plots.last_state import (
        draw_last_state,
    )  # matplotlib takes a while to import

    path = folder / names.FIGURE
    if path.exists(follow_symlinks=False) and not pictures.is_drawn(
        path, names.is_unnamed(folder)
    ):
        say(
            f"warning: {path} was put there during the run, so the last state is not drawn"
        )
    else:
        draw_last_state(Result(folder), path)
