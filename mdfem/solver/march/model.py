"""Points the loop at the kernels and arrays of a bound model. It copies no state."""

from collections.abc import Mapping
from ctypes import c_long

import numpy as np

from mdfem.codegen.kernels import Kernel
from mdfem.formulas.series import TimeCourse
from mdfem.solver.bound import BoundModel
from mdfem.solver.march.library import Lender, Struct
from mdfem.solver.petsc import Options


class SharedModel:
    """Fills all of a `Model` but its linear solver, and has to outlive its use."""

    def __init__(
        self,
        shared: Struct,
        bound: BoundModel,
        series: Mapping[str, TimeCourse],
        options: Options,
    ) -> None:
        self._lender = Lender()
        self._model = bound.model
        self._state = bound.state
        self._share_state(shared)
        self._share_series(shared, series)
        self._share_stiffness(shared.stiffness, bound)
        self._share_gauges(shared.gauges, bound)
        self._share_settling(shared, bound)
        self._share_newton(shared.newton, options)
        self._share_finish(shared.finish)

    def _kernel(self, kernel: Kernel) -> Struct:
        return self._lender.call(*self._state.workspace.call(kernel))

    def _share_state(self, shared: Struct) -> None:
        lender, model, state = self._lender, self._model, self._state
        buffers, nodes, workspace = state.buffers, state.nodes, state.workspace
        shared.nodes = nodes.count
        shared.stride = nodes.stride
        shared.unknown_count = len(buffers.x)
        shared.gate_count = len(buffers.new_gates)
        shared.field_count = len(model.fields)
        shared.buffers = lender.table(workspace.pointers)
        shared.levels = [level.slot for level in (*buffers.levels, buffers.dropped)]
        gate_levels = *buffers.gate_levels, buffers.new_gates
        shared.gate_levels = [level.slot for level in gate_levels]
        shared.clock = lender.array(workspace[buffers.clock])
        shared.x = lender.array(state.x)
        shared.fields = lender.array(workspace[model.fields])
        shared.volumes = lender.array(workspace[buffers.volume])
        shared.total_volume = state.total_volume
        shared.scratch = lender.array(nodes.zeros(1))
        shared.prepare = self._kernel(model.prepare)
        shared.find_fields = self._kernel(model.find_fields)

    def _share_series(self, shared: Struct, series: Mapping[str, TimeCourse]) -> None:
        lender, state = self._lender, self._state
        parameters = state.buffers.parameters
        used = [name for name in series if name in parameters]
        shared.series_count = len(used)
        shared.series = lender.new("Series", len(used))
        for index, name in enumerate(used):
            numbers, row = parameters[name].payload
            each = shared.series[index]
            each.times = lender.list(series[name].times)
            each.values = lender.list(series[name].values)
            each.parameter = lender.array(state.workspace[numbers]) + row

    def _share_stiffness(self, shared: Struct, bound: BoundModel) -> None:
        lender, stiffness, mobility = (
            self._lender,
            bound.stiffness,
            bound.model.mobility,
        )
        if not stiffness.networks:
            return
        shared.network_count = len(stiffness.networks)
        shared.networks = lender.new("Network", shared.network_count)
        for index, network in enumerate(stiffness.networks):
            each = shared.networks[index]
            each.edges, each.width = network.weights.shape
            each.ends = lender.array(network.ends)
            each.weights = lender.array(network.weights)
            each.sums = lender.array(network.sums)
            each.surplus = lender.array(network.surplus)

        shared.material_count = len(stiffness.other_materials)
        shared.materials = lender.new("Material", shared.material_count)
        for index, (indicators, mobilities) in enumerate(stiffness.other_materials):
            shared.materials[index].indicators = lender.array(indicators)
            shared.materials[index].mobilities = lender.array(mobilities)
        shared.indicator_slot = mobility.material.slot
        shared.mobility_slot = mobility.nodal.slot
        if stiffness.other_materials:
            shared.for_material = self._kernel(mobility.for_material)

        shared.weigh = lender.calls(stiffness.weighing_loops)
        loops = stiffness.product_loops(self._state.x, self._state.divergence)
        shared.multiply = lender.calls(loops)

    def _share_gauges(self, shared: Struct, bound: BoundModel) -> None:
        lender, state, graphs = self._lender, self._state, bound.model.gauges
        nodes, workspace = state.nodes, state.workspace
        shared.count = len(bound.gauges.floating)
        shared.gauges = lender.new("Gauge", shared.count)
        shared.imbalance = lender.array(workspace[graphs.imbalance])
        shared.mean_imbalance = lender.array(workspace[state.buffers.mean_imbalance])
        for index, floating in enumerate(bound.gauges.floating):
            references = floating.pieces.at_references(np.arange(float(nodes.count)))
            direction = floating.gauge.direction
            each = shared.gauges[index]
            each.references = lender.copy(
                np.where(floating.by_node, references, -1), c_long
            )
            each.values = lender.array(workspace[graphs.values][index])
            each.row_count = len(direction)
            each.rows = lender.copy(list(direction), c_long)
            each.changes = lender.copy(list(direction.values()))
            if index == 0:
                volumes = floating.pieces.sums(nodes.volumes)
                shared.piece_volumes = lender.copy(
                    np.broadcast_to(volumes, nodes.count)
                )

    def _share_settling(self, model: Struct, bound: BoundModel) -> None:
        lender, workspace = self._lender, self._state.workspace
        shared, settling = model.settling, bound.model.settling
        if not settling.ions:
            return
        shared.count = len(settling.ions)
        shared.ions = lender.new("Ion", shared.count)
        shared.examine = self._kernel(settling.examine)
        for index, ion in enumerate(settling.ions):
            each = shared.ions[index]
            each.network = model.stiffness.networks + ion.tensor
            each.column = bound.stiffness.networks[ion.tensor].entries[ion.row, ion.row]
            each.used = lender.array(bound.stiffness.logarithm(ion.carried))
            each.solved = lender.array(workspace[settling.logarithms][index])
            each.sizes = lender.array(workspace[settling.sizes][index])

    def _share_newton(self, shared: Struct, options: Options) -> None:
        kernels = self._model.newton
        shared.relax = self._kernel(kernels.relax)
        shared.linearise = self._kernel(kernels.linearise)
        shared.expand = self._kernel(kernels.expand)
        shared.update = self._lender.array(self._state.workspace[kernels.update])
        shared.tolerance = options.tolerance
        shared.most_iterations = options.max_iterations

    def _share_finish(self, shared: Struct) -> None:
        finish = self._model.finish
        shared.kernel = self._kernel(finish.kernel)
        if finish.bulk_anew is not None:
            shared.bulk_anew = self._kernel(finish.bulk_anew)
        shared.sums = len(finish.kernel.sums)
        shared.bulk = finish.bulk
        shared.errors = finish.errors
        shared.changes = finish.changes
        shared.logarithm = finish.logarithm
        shared.activity = finish.activity
