"""What is compiled once for a model. It holds no mesh and no values of parameters."""

from dataclasses import dataclass

from mdfem.codegen.graph import Variation
from mdfem.codegen.kernels import Kernel
from mdfem.codegen.recent import Recent
from mdfem.scheme.system import System
from mdfem.solver.added import AddedKernels
from mdfem.solver.diagnosis import Diagnosis
from mdfem.solver.discrete import Discrete, Scheme
from mdfem.solver.finish import Finish
from mdfem.solver.gauges import GaugeGraphs
from mdfem.solver.linear.base import LinearKernels
from mdfem.solver.linear.direct import DirectKernels
from mdfem.solver.linear.iterative import IterativeKernels
from mdfem.solver.newton import NewtonKernels
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.settling import Settling
from mdfem.solver.signature import Signature, signature_of
from mdfem.solver.stability.linearisation import Linearisation
from mdfem.solver.state import StateBuffers
from mdfem.solver.stiffness.mobility import Mobility

MOST_KEPT = 6  # models; a run may use three, with those that check its wave


@dataclass(frozen=True)
class Variant:
    """The choices that, beside the system, decide what is compiled."""

    scheme: Scheme
    iterative: bool
    with_added: bool = False  # whether it takes a further residual


class CompiledModel:
    """The kernels of one step, part by part.

    No part keeps the system, which may hold a user's functions and so their mesh.
    """

    def __init__(self, system: System, signature: Signature, variant: Variant) -> None:
        discrete = Discrete(system, signature, variant.scheme)
        self.variant = variant
        self.buffers: StateBuffers = discrete.buffers
        self.given = discrete.given()
        self.gauges = GaugeGraphs(discrete)
        self.mobility = Mobility(discrete)
        self.prepare = self._preparation(discrete)

        block = NodalBlock(discrete, self.mobility.diagonal)
        self.linear = self._linear_kernels(discrete, block)
        self.newton: NewtonKernels
        added = None
        if variant.with_added:
            self.newton = AddedKernels(discrete, block, self.linear)
            added = self.newton.added
        else:
            self.newton = NewtonKernels(discrete, block, self.linear)
        self.settling = Settling(discrete, self.mobility)
        self.finish = Finish(discrete, self.gauges, self.mobility.is_symmetric, added)
        self.diagnosis = Diagnosis(discrete)
        self.linearisation = Linearisation(system)

        program = discrete.program
        self.fields = program.buffer("fields", list(system.fields))
        fields = list(map(discrete.at(discrete.levels[0]), system.fields.values()))
        self.find_fields = program.add(Kernel("fields", {self.fields: fields}))
        self.executable = program.compile(
            {
                Variation.PER_STEP: self.prepare,
                Variation.PER_ITERATE: self.newton.linearise,
            }
        )

    def _preparation(self, discrete: Discrete) -> Kernel:
        """It finds all that a step holds fixed, and counts history that is unusable."""
        system = discrete.system
        graph = discrete.graph
        stores = {
            discrete.buffers.x: discrete.guess,
            self.mobility.nodal: self.mobility.rows,
            self.gauges.imbalance: [discrete.now(system.imbalance)],
        }
        unusable = graph.total(
            graph.where(0, discrete.now(value), 0, 1) for value in system.positive
        )
        return discrete.program.add(Kernel("prepare", stores, maxima=[unusable]))

    def _linear_kernels(self, discrete: Discrete, block: NodalBlock) -> LinearKernels:
        if block.size == 0:
            return LinearKernels(discrete, block)
        if self.variant.iterative:
            return IterativeKernels(discrete, block, self.gauges)
        return DirectKernels(discrete, block)


recent_models = Recent[CompiledModel](MOST_KEPT)


def compiled_model(system: System, variant: Variant) -> CompiledModel:
    """One that this process has made lately, or else a new one."""
    signature = signature_of(system)
    return recent_models.get(
        (signature, variant), lambda: CompiledModel(system, signature, variant)
    )
