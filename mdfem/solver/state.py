"""What a step reads and writes: first as buffers, then as arrays on one mesh."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mdfem.codegen.evaluate import evaluate_scalars
from mdfem.codegen.graph import Scalar, Variation
from mdfem.codegen.kernels import Buffer, Place
from mdfem.codegen.program import Executable, Program
from mdfem.codegen.workspace import Workspace
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.system import System
from mdfem.solver.signature import Signature

type Values = Mapping[str, Array | float]  # of symbols, by name

LEVELS = 3  # accepted states that a step looks back on
GATE_LEVELS = 2


class Clock(NamedTuple):
    """Where a step stands in time."""

    time: float  # s: at which it takes the laws
    length: float  # s
    memory: float = 0.0  # its history is latest + memory (latest - before)
    weights: Sequence[float] = (1.0,)  # of the levels, latest first, in its first guess
    still: float = 0.0  # a gate that moves less than this is solved for in any case


class StateBuffers:
    """The buffers that all kernels of a model share."""

    def __init__(self, program: Program, system: System, signature: Signature) -> None:
        self.signature = signature
        keys = system.symbols.case_keys
        unknowns = [symbol.name for symbol in system.unknowns]
        gates = [symbol.name for symbol in system.gates]

        def parameters(name: str, names: Sequence[str], varies: Variation) -> Buffer:
            buffer = program.buffer(name, [keys.get(n, n) for n in names], varies)
            self.parameters.update(zip(names, buffer.rows, strict=True))
            return buffer

        def per_step(name: str, rows: Sequence[str]) -> Buffer:
            return program.buffer(name, rows, Variation.PER_STEP)

        self.parameters: dict[str, Scalar] = {}  # by the name of the symbol
        self.numbers = parameters("numbers", signature.numbers, Variation.UNIFORM)
        self.nodal = parameters("parameters", signature.nodal, Variation.PER_STEP)
        self.volume = per_step("volume", ["of the node"])
        times = ["time", "length", "memory", "still", *LEVELS * ["weight"]]
        self.clock = program.buffer("clock", times, Variation.UNIFORM)
        # It changes once a step, but only after the kernel that prepares the step.
        self.mean_imbalance = program.buffer("imbalance", 1, Variation.PER_ITERATE)

        self.x = program.buffer("x", unknowns, Variation.PER_ITERATE)
        self.residual = program.buffer("residual", unknowns)
        self.divergence = program.buffer("divergence", system.transported)  # K y
        self.levels = [per_step("level", unknowns) for _ in range(LEVELS)]
        # The oldest level of the step just taken, so that the step can be written out.
        self.dropped = per_step("dropped", unknowns)
        self.gate_levels = [per_step("gates", gates) for _ in range(GATE_LEVELS)]
        self.new_gates = per_step("new gates", gates)


class State:
    """The arrays of a compiled model on one mesh.

    `x` is the step's iterate. Like `residual` and `divergence`, it has whole rows, with
    ghosts and padding, and stays in place, since PETSc holds it.
    """

    def __init__(
        self,
        buffers: StateBuffers,
        executable: Executable,
        nodes: Nodes,
        parameters: Values,
    ) -> None:
        self.buffers = buffers
        self.nodes = nodes
        self.workspace = workspace = Workspace(executable, nodes)
        self.x = workspace[buffers.x]
        self.residual = workspace[buffers.residual]
        self.divergence = workspace[buffers.divergence]
        self._levels = [*buffers.levels, buffers.dropped]
        self._gate_levels = [*buffers.gate_levels, buffers.new_gates]

        # Kernels compute with the padding too, where 0 would make for slow arithmetic.
        workspace[buffers.nodal].fill(1.0)
        workspace[buffers.volume].fill(1.0)
        workspace.own(buffers.volume)[:] = nodes.volumes
        self.total_volume = nodes.sum(nodes.volumes)
        self.set_parameters({name: parameters[name] for name in buffers.parameters})
        self.set_clock(Clock(0.0, 1.0))

    @property
    def own_x(self) -> Array:
        return self.x[:, : self.nodes.count]

    def level(self, index: int) -> Array:
        """The unknowns of an accepted state at this rank's own nodes; 0 is the last."""
        return self.workspace.own(self.buffers.levels[index])

    def gates(self, index: int) -> Array:
        return self.workspace.own(self.buffers.gate_levels[index])

    def set_clock(self, clock: Clock) -> None:
        self.clock = clock
        unused = (0.0,) * (LEVELS - len(clock.weights))
        times = clock.time, clock.length, clock.memory, clock.still
        self.workspace[self.buffers.clock][:] = *times, *clock.weights, *unused

    def set_parameters(self, values: Values) -> None:
        """Those that the model does not use are passed over."""
        for name, value in values.items():
            if name in self.buffers.parameters:
                buffer, row = self.buffers.parameters[name].payload
                if buffer.uniform:
                    self.workspace[buffer][row] = value
                else:
                    self.workspace.own(buffer)[row] = value

    def numbers(self) -> dict[str, float]:
        values = self.workspace[self.buffers.numbers].tolist()
        return dict(zip(self.buffers.signature.numbers, values, strict=True))

    def nodal_parameters(self) -> dict[str, Array]:
        """Views of this rank's own values."""
        rows = self.workspace.own(self.buffers.nodal)
        return dict(zip(self.buffers.signature.nodal, rows, strict=True))

    def set_levels(self, levels: Sequence[Array], gates: Sequence[Array]) -> None:
        """Latest first. The last of each also stands for those before it."""
        for index in range(LEVELS):
            self.level(index)[:] = levels[min(index, len(levels) - 1)]
        for index in range(GATE_LEVELS):
            self.gates(index)[:] = gates[min(index, len(gates) - 1)]

    def accept(self) -> None:
        """Make the solved state the latest."""
        self.workspace.rotate(self._levels)
        self.workspace.rotate(self._gate_levels)
        np.copyto(self.workspace[self._levels[0]], self.x)

    def take_back(self) -> None:
        """Undo `accept`."""
        self.workspace.rotate(self._levels[::-1])
        self.workspace.rotate(self._gate_levels[::-1])

    def inputs(self, before_accepting: bool = False) -> dict[Place, Array]:
        """The buffers' rows: as they are, or as the step just accepted saw them."""
        stand_ins = {}
        if before_accepting:
            for levels in (self._levels, self._gate_levels):
                for buffer, moved_to in pairwise(levels):
                    stand_ins[buffer] = self.workspace[moved_to]
        return self.workspace.inputs(stand_ins)

    def evaluate(self, scalars: Sequence[Scalar]) -> Array:
        """A row for each, at the buffers' present values, without a kernel."""
        return evaluate_scalars(scalars, self.inputs(), self.nodes.count)
