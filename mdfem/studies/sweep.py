"""Runs a case for every combination of some keys' values, and tabulates the figures."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from mdfem.cases.files import load_case
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.results.tables import write_table
from mdfem.studies.batch import Batch
from mdfem.studies.contents import RUNS
from mdfem.studies.figures import Figures, figures_of, headline
from mdfem.studies.members import Member, Outcome
from mdfem.studies.ranges import MAX_RUNS, Axis

TABLE, PLOT = "sweep.csv", "sweep.png"


@dataclass(frozen=True)
class Sweep:
    """`choices` holds the index of each run's value on each axis. `shown` are the headline figures."""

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
        from mdfem.studies.sweep_plot import (
            draw_sweep,
        )  # matplotlib takes a while to import

        figures = figures_of(outcomes)
        rows = [
            [
                *(axis.cell(index) for axis, index in zip(axes, choice, strict=True)),
                "failed" if outcome.error else "done",
                *(values[row] for values in figures.values()),
                f"{RUNS}/{member.name}",
                outcome.error or "; ".join(outcome.summary["warnings"]),
            ]
            for row, (choice, member, outcome) in enumerate(
                zip(choices, members, outcomes, strict=True)
            )
        ]
        columns = [
            *(axis.heading for axis in axes),
            "status",
            *figures,
            "folder",
            "message",
        ]
        write_table(batch.folder / TABLE, columns, rows)
        shown = {name: figures[name] for name in headline(figures, case, show)}
        if shown:
            draw_sweep(
                axes,
                shown,
                [bool(outcome.error) for outcome in outcomes],
                batch.folder / PLOT,
            )
        return Sweep(choices, outcomes, shown)

    return batch.run(members, report, (TABLE, PLOT))


def _members(
    case: Case, axes: Sequence[Axis], choices: list[tuple[int, ...]]
) -> list[Member]:
    """Every case is checked before any runs. Folders are named by value, so that a sweep can grow."""
    members: dict[str, Member] = {}
    for choice in choices:
        chosen = list(zip(axes, choice, strict=True))
        label = ", ".join(f"{axis.key}={axis.texts[index]}" for axis, index in chosen)
        changes = {"output.figure": False} | {
            axis.key: axis.value(index) for axis, index in chosen
        }
        try:
            varied = load_case(case, changes)
        except InputError as error:
            raise InputError(f"with {label}:\n{error}") from None
        name = "_".join(axis.texts[index] for axis, index in chosen).replace(" ", "")
        name = (
            re.sub(r"[^\w.+-]+", "_", name, flags=re.ASCII).strip("._")[:100] or "run"
        )
        while name.lower() in members:
            name += f"_{len(members)}"
        members[name.lower()] = Member(name, label, varied)
    return list(members.values())
