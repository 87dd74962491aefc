"""The errors that a user can meet, each with the exit status that the command line
gives it."""

from collections.abc import Iterable
from difflib import get_close_matches


class MdfemError(Exception):
    """Base of mdfem's own errors. Under MPI, every rank raises the same one."""

    exit_status = 1


class InputError(MdfemError, ValueError):
    """The case, the mesh or an argument is wrong.

    The message names the key and the cause.
    """

    exit_status = 2


class SolverError(MdfemError):
    """No step could be taken. The message says when, where and in which field."""

    exit_status = 3


class StorageError(MdfemError):
    """A file could not be read or written, as on a full disk.

    What was written before still opens.
    """


class Stopped(KeyboardInterrupt):
    """A signal asked a run to stop, and it has saved its state."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number, self.exit_status = signal_number, 128 + signal_number


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest that is."""
    names = list(known)
    by_lower = {n.lower(): n for n in names}
    nearest = get_close_matches(name.lower(), by_lower, n=1)
    if nearest:
        return f"unknown {kind} '{name}'; did you mean '{by_lower[nearest[0]]}'?"
    return f"unknown {kind} '{name}'; " + (
        f"known: {', '.join(names)}" if names else "there are none"
    )
