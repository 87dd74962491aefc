"""Buffers, and the kernels that read and write them. Neither has a size yet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mdfem.codegen.graph import Scalar, Variation

BLOCK = 8  # nodes that fill a line of the cache, and the most in one vector


@dataclass(frozen=True, eq=False)
class Buffer:
    """Rows of values, one for each node, or single numbers if it is `uniform`.

    `rows` stand for the values in a graph, and `labels` name them in generated C. A
    `packed` buffer keeps the rows of a block of nodes together, so that a kernel
    reads it as one stream. Only kernels can make sense of it.
    """

    name: str
    slot: int  # its place in the table of pointers
    labels: Sequence[str]
    uniform: bool
    packed: bool
    rows: list[Scalar] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.labels)


type Place = tuple[Buffer, int]  # a row; also the payload of its input
type Stores = Mapping[Buffer, Sequence[Scalar]]  # values for each buffer's first rows


@dataclass(frozen=True, eq=False)
class Kernel:
    """One pass over the nodes. Its result holds the `sums`, then the `maxima`."""

    name: str
    stores: Stores = field(default_factory=dict)
    sums: Sequence[Scalar] = ()
    maxima: Sequence[Scalar] = ()  # each is 0 at least
    # What varies only so often is loaded from where the keeper of that variation left
    # it, and not computed again.
    reuses: Sequence[Variation] = ()
    # A vector of nodes is done again while this is positive at one of them.
    repeat_while: Scalar | None = None
    most_repeats: int = 1
    rare: bool = False  # most steps do without it, so it is the last to be compiled

    @property
    def roots(self) -> list[Scalar]:
        roots = [value for values in self.stores.values() for value in values]
        roots += [*self.sums, *self.maxima]
        if self.repeat_while is not None:
            roots.append(self.repeat_while)
        return roots


class Sums:
    """Gathers a kernel's sums, and says where in its result each will be."""

    def __init__(self) -> None:
        self.terms: list[Scalar] = []

    def one(self, term: Scalar) -> int:
        self.terms.append(term)
        return len(self.terms) - 1

    def several(self, terms: Sequence[Scalar]) -> slice:
        start = len(self.terms)
        self.terms += terms
        return slice(start, len(self.terms))


class Plan:
    """A kernel's scalars in `order`, with the place that some are `loaded` from.

    Stores into a buffer that is also read are `late`: they wait until all is computed.
    The others are `early`, and follow their value at once.
    """

    def __init__(
        self, kernel: Kernel, order: Sequence[Scalar], kept: Mapping[Scalar, Place]
    ) -> None:
        self.kernel = kernel
        self.order = order
        self.loaded: dict[Scalar, Place] = {}
        for scalar in order:
            if scalar in kept:
                self.loaded[scalar] = kept[scalar]
            elif scalar.op == "input":
                self.loaded[scalar] = scalar.payload

        self.read = {buffer for buffer, _ in self.loaded.values()}
        self.early: dict[Scalar, list[Place]] = {}
        self.late: dict[Place, Scalar] = {}
        for buffer, values in kernel.stores.items():
            for row, value in enumerate(values):
                if buffer in self.read or value.is_uniform:
                    self.late[buffer, row] = value
                else:
                    self.early.setdefault(value, []).append((buffer, row))
