"""Writes a simulation's result folder as it goes."""

import json
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mdfem._version import __version__
from mdfem.bisection.spreading import Gatherer
from mdfem.cases.comparison import comparable
from mdfem.cases.files import to_toml
from mdfem.cases.output import SAME_FRAME
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.parallel import on_root, together
from mdfem.results import contents, frames
from mdfem.results import folder as names
from mdfem.results.following import FollowingWriter
from mdfem.results.result import Traces
from mdfem.results.rows import Slabs, write_text
from mdfem.results.tables import TableWriter
from mdfem.results.writing import open_frames
from mdfem.simulation import checkpoints
from mdfem.simulation.digits import as_lines_soon
from mdfem.simulation.engine import Engine
from mdfem.simulation.kept import keep_inputs
from mdfem.simulation.schedule import chosen_fields, schedule_of
from mdfem.simulation.stretch import Stretch
from mdfem.simulation.summary import summarise
from mdfem.simulation.wave.maps import MAPS
from mdfem.solver import SAME_TIME

TABLES = (names.BUDGET, names.PROBES, names.REGIONS)  # in a checkpoint's order
SMALLEST_FILE = 4096  # bytes that a file takes on a disk


def case_text(case: Case) -> str:
    """What case.toml holds."""
    return names.RESOLVED + to_toml(case)


@dataclass(frozen=True)
class Written:
    """How much of a folder belongs to a checkpoint.

    With this a resumed run neither loses nor doubles a row or a frame.
    """

    interval: float | None = None
    fields: list[str] | None = None
    frames: list[float] = field(default_factory=list)  # their times
    tables: dict[str, int] = field(default_factory=dict)  # bytes, by file

    @classmethod
    def of(cls, header: dict[str, Any]) -> Self:
        tables = dict(zip(TABLES, header["tables"], strict=False))
        return cls(header["interval"], header.get("fields"), header["frames"], tables)

    def entries(self) -> dict[str, Any]:
        """For a checkpoint's header."""
        return vars(self) | {"tables": [self.tables.get(name, 0) for name in TABLES]}


class Recorder:
    """All ranks call each method. Nothing is written before `begin`.

    `earlier` is the header of the checkpoint that the simulation goes on from.
    """

    def __init__(
        self, engine: Engine, folder: Path, earlier: dict[str, Any] | None
    ) -> None:
        self._engine, self._folder = engine, folder
        self._comm = engine.nodes.comm
        self._follows = engine.follower is not None
        self._is_resumed = earlier is not None
        self._earlier = Written() if earlier is None else Written.of(earlier)
        self.schedule = schedule_of(engine.case, self._earlier.interval)

        self._fields = chosen_fields(engine.case, engine.setup.field_names)
        if self._earlier.fields not in (None, self._fields):
            raise InputError(
                "output.fields: a resumed run must keep its fields: "
                + ", ".join(self._earlier.fields or ())
            )
        self._widths = {
            name: 3 if name in engine.velocities else 1 for name in self._fields
        }
        self._tables: dict[str, TableWriter] = {}  # on rank 0
        self._waiting: dict[str, tuple[list[str], list[Array]]] = {}  # labels, rows
        # The rows of a point's probe. Its figure would take long to read them back.
        self._trace: list[Array] | None = None
        is_drawn = engine.case.output.figure and not engine.nodes.dimension
        if is_drawn and len(engine.probes.names) == 1 and earlier is None:
            self._trace = []
        on_root(self._comm, self._require_fit_folder)

    def probes(self) -> Traces | None:
        """What `Result.probes` would read, if it is at hand."""
        if not self._trace:
            return None
        (name,) = self._engine.probes.names
        columns = ["t_s", *self._engine.columns]
        return {name: dict(zip(columns, np.hstack(self._trace), strict=True))}

    def notices(self) -> list[str]:
        """What the case asks for, and a resumed run can no longer write."""
        written = np.array(self._earlier.frames)
        missed = [
            f"{time:g} s"
            for time in self.schedule.times
            if time < self._engine.time * (1 - SAME_FRAME)
            and not np.isclose(written, time, rtol=1e-6, atol=0).any()
        ]
        if not missed:
            return []
        return [
            f"output.times: the run is resumed at {self._engine.time:g} s, "
            f"so it has no frame at {', '.join(missed)}"
        ]

    def begin(self) -> None:
        """Replace what the folder holds, or cut it back to the checkpoint."""
        engine, folder, earlier = self._engine, self._folder, self._earlier
        if not self._is_resumed:
            on_root(self._comm, lambda: contents.renew(folder))
            on_root(self._comm, self._write_case)
            # Before any result, so that a folder with results can always be resumed.
            self._write_checkpoint([])
        on_root(self._comm, self._open_tables)
        if self._is_resumed:
            on_root(self._comm, self._write_case)
        self._open_frames()

        if not earlier.tables.get(names.BUDGET):
            self.rows()
        elif not earlier.tables.get(names.REGIONS):
            self._region_rows()
        if not earlier.frames or not engine.is_before(engine.case.time.end):
            self.frame()
        self.summary("running")

    def rows(self) -> None:
        """Note the budget, the probes and the regions after a step."""
        engine = self._engine
        if self._tables:
            self._add_rows(names.BUDGET, [], np.array([engine.ledger.row()]))
        if engine.probes.names:
            values = engine.probes.sample(engine.column_rows())
            self._add_rows(names.PROBES, engine.probes.names, values)
            if self._trace is not None:
                self._trace.append(np.append(engine.time, values)[:, None])
        self._region_rows()

    def rows_of(self, stretch: Stretch, chosen: Array) -> None:
        """The same after some steps of a stretch, which are given by their indices."""
        if not len(chosen):
            return
        self._pass_on_rows()
        engine, times = self._engine, stretch.steps.ends[chosen]
        budget = np.column_stack([times, stretch.budget[chosen]])
        self._tables[names.BUDGET].add_lines(as_lines_soon(budget))
        probes, regions = engine.probes, engine.setup.regions
        if not (probes.names or regions.recorded):
            return
        rows = engine.column_rows_after(stretch.steps, chosen)
        rows = rows.reshape(-1, engine.nodes.count)
        if probes.names:
            values = probes.sample(rows)
            self._add_many(names.PROBES, probes.names, times, values)
            if self._trace is not None:
                self._trace.append(np.vstack([times, values.reshape(len(times), -1).T]))
        if regions.recorded:
            means = regions.recorded_means(rows)
            self._add_many(names.REGIONS, regions.recorded, times, means)

    def frame(self) -> None:
        """Write the present state, unless the last frame holds it."""
        engine, written = self._engine, self._frames.times
        self.flush()  # first, so that the tables reach as far as any frame
        if not written or engine.time > written[-1] * (1 + SAME_TIME):
            values = {name: engine.values(name) for name in self._fields}
            regions = engine.setup.placement.regions
            self._frames.write(engine.time, values, engine.nodes, regions)

    def flush(self, durable: bool = False) -> None:
        with together(self._comm):
            self._pass_on_rows()
            for table in self._tables.values():
                table.flush(durable)

    def checkpoint(self) -> None:
        self.flush(durable=True)
        self._write_checkpoint(self._frames.times)

    def summary(self, status: str, **more: Any) -> None:
        self._frames.index()
        self._write_wave()
        head = {
            "format": self._frames.format,
            "mdfem": __version__,
            "status": status,
            **more,
            "fields": frames.INDEX,
        }
        figures = summarise(self._engine)
        text = json.dumps(head | figures, indent=2) + "\n"
        on_root(self._comm, lambda: write_text(self._folder / names.SUMMARY, text))

    def _write_wave(self) -> None:
        """A frame has the maps only at the nodes that a following mesh had then."""
        if not isinstance(self._frames, FollowingWriter) or not self._engine.wave:
            return
        course = self._engine.wave.course()
        grid = course.nodes
        assert isinstance(grid, Grid)
        gather = Gatherer(grid.comm, grid.ids)
        maps = {name: gather(course.map(name)) for name in MAPS}
        self._frames.write_wave(course.now, grid.domain.lineage.mesh, maps)

    def _region_rows(self) -> None:
        regions = self._engine.setup.regions
        if regions.recorded:
            means = regions.recorded_means(self._engine.column_rows())
            self._add_rows(names.REGIONS, regions.recorded, means)

    def _add_rows(self, table: str, labels: list[str], rows: Array) -> None:
        """The rows of one step. They wait, since many are formatted faster at once."""
        if self._tables:
            timed = np.column_stack([np.full(len(rows), self._engine.time), rows])
            self._waiting.setdefault(table, (labels, []))[1].append(timed)

    def _pass_on_rows(self) -> None:
        for table, (labels, rows) in self._waiting.items():
            self._tables[table].add_lines(as_lines_soon(np.vstack(rows), labels))
        self._waiting = {}

    def _add_many(
        self, table: str, labels: list[str], times: Array, values: Array
    ) -> None:
        """For each label, `values` has all the columns of one time after another."""
        by_time = values.reshape(len(labels), len(times), -1).swapaxes(0, 1)
        rows = by_time.reshape(len(times) * len(labels), -1)
        rows = np.column_stack([np.repeat(times, len(labels)), rows])
        self._tables[table].add_lines(as_lines_soon(rows, labels))

    def _write_checkpoint(self, frame_times: list[float]) -> None:
        engine = self._engine
        sizes = {name: table.size for name, table in self._tables.items()}
        written = Written(self.schedule.interval, self._fields, frame_times, sizes)
        state = checkpoints.capture(engine)
        header = {
            **state.header,
            "physics": comparable(engine.case),
            **written.entries(),
        }
        nodes = engine.nodes
        replace(state, header=header).write(self._folder, nodes, Slabs(nodes))

    def _write_case(self) -> None:
        keep_inputs(self._engine.case, self._folder)

    def _open_tables(self) -> None:
        engine, sizes = self._engine, self._earlier.tables
        columns = {
            names.BUDGET: ["t_s", *engine.ledger.columns],
            names.PROBES: ["probe", "t_s", *engine.columns],
        }
        if engine.setup.regions.recorded or sizes.get(names.REGIONS):
            columns[names.REGIONS] = ["region", "t_s", *engine.columns]
        elif self._folder / names.REGIONS in contents.own_files(self._folder):
            # All of it came after the checkpoint.
            (self._folder / names.REGIONS).unlink()
        for name, header in columns.items():
            path = self._folder / name
            self._tables[name] = TableWriter(path, header, sizes.get(name, 0))

    def _open_frames(self) -> None:
        nodes, folder, kept = self._engine.nodes, self._folder, self._earlier.frames
        leftovers = on_root(self._comm, lambda: contents.leftovers(folder, len(kept)))
        regions = self._engine.setup.placement.regions
        self._frames = open_frames(folder, nodes, regions, self._widths, kept)
        # Only now has the index let go of them.
        on_root(self._comm, lambda: contents.remove(leftovers))

    def _require_fit_folder(self) -> None:
        """It has the earlier frames, room for the rest, and nothing in their way."""
        engine, folder = self._engine, self._folder
        frame_size = 8 * engine.nodes.total * sum(self._widths.values())
        kept = len(self._earlier.frames)
        to_come = len(self.schedule.after(engine.time))
        frames.require_frames(folder, kept, None if self._follows else frame_size)
        self._require_room(to_come + 1, frame_size)
        contents.refuse_foreign(
            folder,
            max(kept, 1) + to_come,
            engine.case.output.figure,
            regions=bool(engine.setup.regions.recorded),
            follows=self._follows,
        )

    def _require_room(self, count: int, frame_size: int) -> None:
        needed = count * max(frame_size, SMALLEST_FILE)
        free = shutil.disk_usage(self._folder).free
        if not self._is_resumed:
            replaced = contents.own_files(self._folder)
            free += sum(file.stat().st_size for file in replaced)
        if needed <= free:
            return
        key, cure = "output.interval", "a longer interval"
        if len(self.schedule.times) > count / 2:
            key, cure = "output.times", "fewer times"
        raise InputError(
            f"{key}: {count} frames need {needed / 1e9:.3g} GB, beyond the "
            f"{free / 1e9:.3g} GB free on this disk; choose {cure} or fewer "
            "output.fields"
        )
