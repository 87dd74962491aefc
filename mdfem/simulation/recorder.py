"""Writes a simulation's result folder as it goes."""

import json
import shutil
from pathlib import Path
from typing import Any

from mdfem._version import __version__
from mdfem.cases.files import to_toml
from mdfem.cases.physics import physics
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.parallel import on_root, together
from mdfem.results import contents, frames
from mdfem.results import folder as names
from mdfem.results.checkpoint import Checkpoint
from mdfem.results.rows import Slabs, write_text
from mdfem.results.tables import TableWriter
from mdfem.simulation import checkpoints, schedule
from mdfem.simulation.engine import Engine
from mdfem.simulation.summary import summarise
from mdfem.solver import SAME_TIME


def case_text(case: Case) -> str:
    """What case.toml holds."""
    return names.RESOLVED + to_toml(case)


class Recorder:
    """`earlier` is the header of the checkpoint that the simulation goes on from, if there is one.

    A checkpoint says how much of each file belongs to it, so a resumed run neither loses nor doubles a row.
    """

    def __init__(
        self, engine: Engine, folder: Path, earlier: dict[str, Any] | None
    ) -> None:
        self._engine, self._folder, self._nodes = (
            engine,
            folder,
            engine.nodes,
        )
        self._comm, self._slabs, self._resumed = (
            self._nodes.comm,
            Slabs(self._nodes),
            earlier is not None,
        )
        earlier = earlier or {"interval": None, "frames": [], "tables": [0, 0]}
        self.interval = schedule.frame_interval(engine.case, earlier["interval"])
        self._times, self._sizes = earlier["frames"], earlier["tables"]
        self._fields = schedule.chosen_fields(engine.case, engine.setup.field_names)
        if earlier.get("fields", self._fields) != self._fields:
            raise InputError(
                f"output.fields: a resumed run must keep its fields: {', '.join(earlier['fields'])}"
            )
        self._widths = {
            name: 3 if engine.values(name).ndim == 2 else 1 for name in self._fields
        }
        self._tables: list[TableWriter] = []  # the budget and the probes, on rank 0
        frame_size = 8 * self._nodes.total * sum(self._widths.values())
        on_root(
            self._comm,
            lambda: frames.require_frames(folder, len(self._times), frame_size),
        )
        on_root(self._comm, lambda: self._require_room(frame_size))
        case = engine.case
        count = max(len(self._times), 1) + schedule.frames_to_come(
            engine.time, self.interval, case.time.end
        )
        on_root(
            self._comm,
            lambda: contents.refuse_foreign(folder, count, case.output.figure),
        )

    def begin(self) -> None:
        """Replace what the folder holds, or cut it back to the checkpoint."""
        engine, folder, nodes = self._engine, self._folder, self._nodes
        if not self._resumed:
            on_root(self._comm, lambda: contents.renew(folder))
            on_root(self._comm, self._write_case)
            self.checkpoint()  # before any result, so that a folder with results always resumes
        on_root(self._comm, self._open_files)
        leftovers = on_root(
            self._comm, lambda: contents.leftovers(folder, len(self._times))
        )
        cells = (
            nodes.all_ids[nodes.cells]
            if isinstance(nodes, Grid)
            else nodes.ids[:, None]
        )
        self._frames = frames.FrameWriter(
            folder, nodes, self._slabs, cells, self._widths, self._times
        )
        on_root(
            self._comm, lambda: contents.remove(leftovers)
        )  # once the index has let go of them
        self._times = self._frames.times
        if not self._sizes[0]:
            self.rows()
        if not self._times or not engine.is_before(engine.case.time.end):
            self.frame()
        self.summary("running")

    def rows(self) -> None:
        """Note the budget and the probes after a step."""
        engine = self._engine
        probes = engine.probe_table().tolist()
        if self._tables:
            self._tables[0].add([engine.time, *engine.ledger.row()])
            for name, values in zip(engine.probes.names, probes, strict=True):
                self._tables[1].add([engine.time, *values], name)

    def frame(self) -> None:
        """Write the present state, unless the last frame holds it."""
        engine = self._engine
        self.flush()  # first, so that the tables reach as far as any frame
        if not self._times or engine.time > self._times[-1] * (1 + SAME_TIME):
            self._frames.write(
                engine.time,
                {name: engine.values(name) for name in self._fields},
            )

    def flush(self, durable: bool = False) -> None:
        with together(self._comm):
            for table in self._tables:
                table.flush(durable)

    def checkpoint(self) -> None:
        self.flush(durable=True)
        state = checkpoints.capture(self._engine)
        written = {
            "physics": physics(self._engine.case),
            "interval": self.interval,
            "fields": self._fields,
            "frames": self._times,
            "tables": [table.size for table in self._tables] or self._sizes,
        }
        Checkpoint(state.header | written, state.rows).write(
            self._folder, self._nodes, self._slabs
        )

    def summary(self, status: str, **more: Any) -> None:
        self._frames.index()
        head = {
            "format": names.FORMAT,
            "mdfem": __version__,
            "status": status,
            **more,
            "fields": frames.INDEX,
        }
        text = json.dumps(head | summarise(self._engine), indent=2) + "\n"
        on_root(self._comm, lambda: write_text(self._folder / names.SUMMARY, text))

    def _open_files(self) -> None:
        engine, folder = self._engine, self._folder
        self._tables = [
            TableWriter(
                folder / names.BUDGET,
                ["t_s", *engine.ledger.columns],
                self._sizes[0],
            ),
            TableWriter(
                folder / names.PROBES,
                ["probe", "t_s", *engine.columns],
                self._sizes[1],
            ),
        ]
        if self._resumed:
            self._write_case()

    def _write_case(self) -> None:
        write_text(self._folder / names.CASE, case_text(self._engine.case))

    def _require_room(self, frame_size: int) -> None:
        engine = self._engine
        count = (engine.case.time.end - engine.time) / self.interval + 2
        needed = count * max(frame_size, 4096)
        free = shutil.disk_usage(self._folder).free
        free += (
            0
            if self._resumed
            else sum(file.stat().st_size for file in contents.own_files(self._folder))
        )
        if needed > free:
            raise InputError(
                f"output.interval: {count:.0f} frames need {needed / 1e9:.3g} GB, beyond the "
                f"{free / 1e9:.3g} GB free on this disk; choose a longer interval or fewer output.fields"
            )
