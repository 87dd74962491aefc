"""The command line.

A command imports what it needs only when it runs, so that help comes at once.
"""

import os
import sys
import traceback
from importlib import import_module
from typing import Annotated, TextIO

import typer

from mdfem import launch
from mdfem._version import __version__
from mdfem.cli import cases, check, converge, doctor, export, new, plot, run, sweep
from mdfem.errors import MdfemError
from mdfem.parallel import fail_once

app = typer.Typer(
    help="Ions, voltage, water and cell swelling in living tissue. "
    "Start with: mdfem run mori2015",
    epilog="Exit status: 0 done, 2 bad input, 3 the solver failed.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    run.run,
    sweep.sweep,
    converge.converge,
    doctor.doctor,
    check.check,
    cases.cases,
    new.new,
    plot.plot,
    export.export,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mdfem {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Show the version."),
    ] = False,
) -> None:
    launch.limit_threads()
    if launch.size() > 1:
        # A rank that failed before MPI is up could not end the others.
        import_module("mdfem.runtime")


def main() -> None:
    """Every rank has the same to say, so only the first one speaks."""
    errors = sys.stderr
    if launch.rank() > 0:
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    try:
        app(prog_name="mdfem")
    except SystemExit as leaving:
        if leaving.code:
            _fail("", int(leaving.code), errors)
    except MdfemError as error:
        message = f"error: {error}".replace("\n", "\n       ") + "\n"
        _fail(message, error.exit_status, errors)
    except MemoryError:
        message = "error: out of memory; `mdfem check` says how much the case needs\n"
        _fail(message, 1, errors)
    except Exception:
        _fail(traceback.format_exc(), 1, errors)


def _fail(message: str, status: int, errors: TextIO) -> None:
    """End all ranks with a status. `errors` is heard even from a rank that is mute."""

    def report() -> None:
        print(message, end="", file=errors, flush=True)

    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.COMM_WORLD.size > 1:
        fail_once(mpi.COMM_WORLD, report, status)
    elif launch.srun_tasks() > 1:
        report()  # srun may end the first task before it has spoken for this one
    else:
        sys.stderr.write(message)
    sys.exit(status)
