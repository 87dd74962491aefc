"""Small adapters to PETSc."""

import weakref
from collections.abc import Callable, Mapping
from itertools import count

from mdfem.geometry.nodes import Array
from mdfem.parallel import Comm
from mdfem.runtime import PETSc

type Product = Callable[[PETSc.Vec, PETSc.Vec], None]  # from a vector into another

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
        self.tolerance = float(tolerance)
        self.max_iterations = max_iterations
        self.prefix = f"mdfem{next(_solvers)}_"
        self._given = {}
        for name, value in petsc.items():
            if value is not False:
                self._given[name.lstrip("-")] = value
        self._names: set[str] = set()
        self._objects: list[PETSc.Object] = []
        weakref.finalize(self, _forget, self._names)
        for name, value in self._given.items():
            self._set(name, None if value is True else value)

    @property
    def are_given(self) -> bool:
        """Whether the user has set any of PETSc's own."""
        return bool(self._given)

    def default(self, name: str, value: str | float) -> None:
        if name not in self._given:
            self._set(name, value)

    def keep[T](self, made: T) -> T:
        """Note a PETSc object, for `free_objects`."""
        self._objects.append(made)
        return made

    def free_objects(self) -> None:
        """They hold callbacks into their owners, so nothing else would free them."""
        while self._objects:
            self._objects.pop().destroy()

    def close(self) -> None:
        self.free_objects()
        _forget(self._names)

    def unused(self) -> list[str]:
        """The user's options that PETSc has not looked at so far."""
        was_used = PETSc.Options().used
        return [name for name in self._given if not was_used(self.prefix + name)]

    def _set(self, name: str, value: str | float | None) -> None:
        PETSc.Options()[self.prefix + name] = value
        self._names.add(self.prefix + name)


def _forget(names: set[str]) -> None:
    """PETSc would otherwise warn at exit of the defaults that it had no use for."""
    while names:
        PETSc.Options().delValue(names.pop())


class Shell:
    """The context of a Python matrix or preconditioner that is one function."""

    def __init__(self, function: Product | None = None) -> None:
        self._function = function

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._function is not None, "this matrix can only be solved with"
        self._function(x, y)

    apply = mult


def function_matrix(like: PETSc.Vec, product: Product | None = None) -> PETSc.Mat:
    """A square matrix for vectors like one, which is known only by its product."""
    sizes = like.getSizes()
    return PETSc.Mat().createPython((sizes, sizes), Shell(product), comm=like.comm)


def as_vector(array: Array, comm: Comm) -> PETSc.Vec:
    """It shares the array's memory. Ghosts and padding are entries, and must stay 0."""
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
    reason = snes.getConvergedReason()
    if reason > 0:
        return None
    if reason == PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
        iterations = snes.getIterationNumber()
        return f"Newton's method did not converge in {iterations} iteration(s)"
    return "Newton's method met a value that is not a finite number"
