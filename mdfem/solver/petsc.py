"""Small adapters to PETSc."""

import weakref
from collections.abc import Callable, Mapping
from itertools import count

from mdfem.geometry.nodes import Array
from mdfem.parallel import Comm
from mdfem.runtime import PETSc

_solvers = count()


class Options:
    """Settings of one nonlinear solver, and the PETSc objects that it has made.

    PETSc's own options go under a prefix that no other solver shares.
    """

    def __init__(
        self,
        tolerance: float,
        max_iterations: int,
        petsc: Mapping[str, str | float | bool],
    ) -> None:
        self.tolerance, self.max_iterations = float(tolerance), max_iterations
        self.prefix = f"mdfem{next(_solvers)}_"
        self._given = {
            name.lstrip("-"): value
            for name, value in petsc.items()
            if value is not False
        }
        self._names: set[str] = set()
        self._objects: list[PETSc.Object] = []
        weakref.finalize(self, _forget, self._names)
        for name, value in self._given.items():
            self._set(name, None if value is True else value)

    def default(self, name: str, value: str | float) -> None:
        if name not in self._given:
            self._set(name, value)

    def keep[T](self, made: T) -> T:
        """Note a PETSc object, for `close`."""
        self._objects.append(made)
        return made

    def close(self) -> None:
        """Destroy the objects kept. They hold callbacks into their owners, so nothing else frees them."""
        while self._objects:
            self._objects.pop().destroy()
        _forget(self._names)

    def unused(self) -> list[str]:
        """The user's options that PETSc has not looked at so far."""
        return [
            name for name in self._given if not PETSc.Options().used(self.prefix + name)
        ]

    def _set(self, name: str, value: str | float | None) -> None:
        PETSc.Options()[self.prefix + name] = value
        self._names.add(self.prefix + name)


def _forget(names: set[str]) -> None:
    """PETSc would otherwise warn at exit of the defaults that it had no use for."""
    while names:
        PETSc.Options().delValue(names.pop())


class Shell:
    """The context of a Python matrix or preconditioner that is one function."""

    def __init__(
        self, function: Callable[[PETSc.Vec, PETSc.Vec], None] | None = None
    ) -> None:
        self._function = function

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._function is not None, "this matrix can only be solved with"
        self._function(x, y)

    apply = mult


def as_vector(array: Array, comm: Comm) -> PETSc.Vec:
    """A vector that shares an array's memory. Ghosts and padding are entries too, and have to stay 0."""
    return PETSc.Vec().createWithArray(array.reshape(-1), comm=comm)


def assembled(rows: Array, columns: Array, size: int, comm: Comm) -> PETSc.Mat:
    """A sparse matrix with `size` rows on this rank, to be filled by `setValuesCOO`."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(size, None)] * 2)
    matrix.setType("aij")
    matrix.setPreallocationCOO(
        rows.astype(PETSc.IntType), columns.astype(PETSc.IntType)
    )
    return matrix


def reason_of(snes: PETSc.SNES) -> str | None:
    """Why a solve failed, or None."""
    reason, reasons = snes.getConvergedReason(), PETSc.SNES.ConvergedReason
    if reason > 0:
        return None
    if reason == reasons.DIVERGED_MAX_IT:
        return f"Newton's method did not converge in {snes.getIterationNumber()} iteration(s)"
    return "Newton's method met a value that is not a finite number"
