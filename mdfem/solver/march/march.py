"""Runs the loop on a stepper's state."""

import weakref

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.solver.bound import BoundModel
from mdfem.solver.march.control import SharedControl
from mdfem.solver.march.library import Callbacks, Lender, Struct, library
from mdfem.solver.march.linear import share_linear
from mdfem.solver.march.model import SharedModel
from mdfem.solver.march.steps import Steps
from mdfem.solver.state import Clock
from mdfem.solver.stepper import Step, Stepper

MOST_NODES = 3000  # beyond these, Python is a small part of a step
SECONDS = 0.1  # of wall time in one call, after which Ctrl-C gets its turn
LOG_VALUES = 1 << 19  # few enough to stay in the processor's cache
MOST_STEPS = 1 << 13  # in one call


class March:
    """Takes the steps that `Stepper.step` would take, many at a time."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self._loop: _Loop | None = None
        self._is_stuck = False

    def steps(self, stops: Array) -> Steps | None:
        """Step towards each of some later times in turn, for a short while.

        Returns None if the next step is one for `Stepper.step`.
        """
        stepper = self._stepper
        if self._is_stuck or not _can_march(stepper):
            self._is_stuck = False
            return None
        if self._loop is None or self._loop.bound is not stepper.bound:
            self._loop = _Loop(stepper)
        steps, is_stuck = self._loop.run(stops)
        self._is_stuck = is_stuck and steps is not None
        return steps


def _can_march(stepper: Stepper) -> bool:
    nodes = stepper.nodes
    is_small = nodes.comm.size == 1 and 0 < nodes.count <= MOST_NODES
    return is_small and stepper.is_plain


class _Loop:
    """The compiled loop on one bound model."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self.bound: BoundModel = stepper.bound
        lender = self._lender = Lender()
        self._pointer = lender.new("March")
        shared = self._shared = self._pointer[0]
        self._callbacks = Callbacks(shared)

        series = stepper.control.forcing.series
        self._control = SharedControl(stepper.control, shared.control)
        self._model = SharedModel(shared.model, self.bound, series, stepper.options)
        linear = shared.model.newton.linear
        self._linear = share_linear(linear, self.bound, self._callbacks)
        self._log = _Log(shared, lender)
        loop = weakref.proxy(self)  # a cycle would keep the mesh alive
        shared.judge = lender.call(self._callbacks.of(lambda: loop._judge()))

    def run(self, stops: Array) -> tuple[Steps | None, bool]:
        """The steps, if it took any, and whether it ended at one that it cannot
        take."""
        stepper, shared, log = self._stepper, self._shared, self._log
        start = stepper.time
        stepper.control.forcing.cover(float(stops[-1]))
        self._control.lend()
        shared.times = stepper.times
        shared.time_count = len(stepper.times)

        pointer = library().ffi.from_buffer("double[]", stops)
        is_stuck = bool(library().march(self._pointer, pointer, len(stops), SECONDS))

        self._control.recall()
        self._read_clock()
        count = shared.log.count
        stepper.counts["steps"] += count
        stepper.counts["rejected"] += shared.rejected
        stepper.counts["newton"] += shared.newton
        stepper.counts["krylov"] += shared.krylov
        stepper.marched_to(self._times(), holds_last=not is_stuck)
        self._callbacks.raise_pending()
        if not count:
            return None, is_stuck

        finish = self.bound.model.finish
        ends = log.ends[:count]
        last = finish.report_of(log.means[count - 1].copy())
        length, memory = log.lengths.item(count - 1), log.memories.item(count - 1)
        steps = Steps(
            starts=np.concatenate([[start], ends[:-1]]),
            ends=ends,
            moments=log.moments[:count],
            lengths=log.lengths[:count],
            memories=log.memories[:count],
            reports=finish.reports_of(log.means[:count]),
            last=Step(last, length, memory),
            fields=log.fields[:count],
            unknowns=log.unknowns[:count],
            gates=log.gates[:count],
        )
        return steps, is_stuck

    def _judge(self) -> None:
        """Have Python's control accept or reject the step that is solved."""
        shared = self._shared
        self._control.recall()
        self._read_clock()
        shared.is_accepted = self._stepper.control.accepts(
            self._times(), shared.end, shared.error, shared.typical
        )
        self._control.lend()

    def _times(self) -> list[float]:
        return list(self._shared.times[0 : self._shared.time_count])

    def _read_clock(self) -> None:
        state = self.bound.state
        clock = state.workspace[state.buffers.clock].tolist()
        time, length, memory, still, *weights = clock
        state.clock = Clock(time, length, memory, weights, still)


class _Log:
    """The arrays of the struct of that name."""

    def __init__(self, march: Struct, lender: Lender) -> None:
        model, shared = march.model, march.log
        rows = model.unknown_count + model.gate_count + model.field_count
        capacity = min(1 + LOG_VALUES // (model.nodes * rows), MOST_STEPS)
        shared.capacity = capacity
        self.ends, self.moments, self.lengths, self.memories = np.empty((4, capacity))
        self.means = np.empty((capacity, model.finish.sums))
        self.unknowns = np.empty((capacity, model.unknown_count, model.nodes))
        self.gates = np.empty((capacity, model.gate_count, model.nodes))
        self.fields = np.empty((capacity, model.field_count, model.nodes))
        for name, array in vars(self).items():
            setattr(shared, name, lender.array(array))
