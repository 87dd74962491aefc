"""Runs a case for every combination of some keys' values, and tabulates it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from mdfem.cases.files import load_case
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.results.tables import write_table
from mdfem.studies.batch import Batch
from mdfem.studies.contents import RUNS
from mdfem.studies.figures import Figures, figures_of, headline, regional_figures
from mdfem.studies.members import Member, Outcome
from mdfem.studies.ranges import MAX_RUNS, Axis

TABLE, PLOT = "sweep.csv", "sweep.png"


@dataclass(frozen=True)
class Sweep:
    """The runs of a sweep.

    Attributes:
        choices: For each run, the index of its value on each axis.
        shown: The headline figures.
    """

    choices: list[tuple[int, ...]]
    outcomes: list[Outcome]
    shown: Figures


def sweep(
    case: Case, axes: Sequence[Axis], batch: Batch, show: Sequence[str] | None
) -> Sweep:
    keys = [axis.key for axis in axes]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(
            f"--vary: {twice[0]} comes twice; give all its values in one list"
        )
    if (count := prod(len(axis.texts) for axis in axes)) > MAX_RUNS:
        raise InputError(
            f"--vary: it makes {count} runs, beyond the limit of {MAX_RUNS}"
        )
    choices = list(product(*(range(len(axis.texts)) for axis in axes)))
    members = _members(case, axes, choices)

    def report(outcomes: list[Outcome]) -> Sweep:
        # Matplotlib takes a while to import.
        from mdfem.studies.sweep_plot import draw_sweep

        figures = figures_of(outcomes)
        figures |= regional_figures(outcomes, case.output.regions)
        columns = [axis.heading for axis in axes]
        columns += ["status", *figures, "folder", "message"]
        rows = []
        for run, outcome in enumerate(outcomes):
            row: list[str | float | None] = list(map(Axis.cell, axes, choices[run]))
            row.append("failed" if outcome.error else "done")
            row += [values[run] for values in figures.values()]
            row.append(f"{RUNS}/{members[run].name}")
            row.append(outcome.error or "; ".join(outcome.summary["warnings"]))
            rows.append(row)
        write_table(batch.folder / TABLE, columns, rows)

        shown = {name: figures[name] for name in headline(figures, case, show)}
        if shown:
            failed = [bool(outcome.error) for outcome in outcomes]
            draw_sweep(axes, shown, failed, batch.folder / PLOT)
        return Sweep(choices, outcomes, shown)

    return batch.run(members, report, (TABLE, PLOT))


def _members(
    case: Case, axes: Sequence[Axis], choices: list[tuple[int, ...]]
) -> list[Member]:
    """Every case is checked before any runs."""
    members: dict[str, Member] = {}
    for choice in choices:
        changes: dict[str, Any] = {"output.figure": False}
        texts = {}
        for axis, index in zip(axes, choice, strict=True):
            changes[axis.key] = axis.value(index)
            texts[axis.key] = axis.texts[index]
        label = ", ".join(f"{key}={text}" for key, text in texts.items())
        try:
            varied = load_case(case, changes)
        except InputError as error:
            raise InputError(f"with {label}:\n{error}") from None
        name = _folder_name(texts.values())
        while name.lower() in members:
            name += f"_{len(members)}"
        members[name.lower()] = Member(name, label, varied)
    return list(members.values())


def _folder_name(texts: Iterable[str]) -> str:
    """By value and not by number, so that a sweep can grow."""
    name = "_".join(texts).replace(" ", "")
    name = re.sub(r"[^\w.+-]+", "_", name, flags=re.ASCII)
    return name.strip("._")[:100] or "run"
