"""Carries the state of the step control between Python, which owns it, and the loop."""

import math
from dataclasses import fields

from mdfem.solver.control import AdaptiveSteps, FixedSteps, StepControl
from mdfem.solver.march.library import Lender, Struct
from mdfem.solver.steering import Steering

_STEERING = [field.name for field in fields(Steering)]


class SharedControl:
    """`lend` comes before the loop works on the `shared` struct, and `recall` after."""

    def __init__(self, control: StepControl, shared: Struct) -> None:
        self._control = control
        self._shared = shared
        self._stops: list[float] | None = None  # of the plan that was last copied

    def lend(self) -> None:
        control, shared = self._control, self._shared
        shared.step = control.step
        shared.held_at = math.nan if control.held_at is None else control.held_at
        if isinstance(control, AdaptiveSteps):
            shared.is_adaptive = True
            shared.longest = control.longest
            shared.target = control.target
            shared.crawls = control.crawls
            shared.steering = vars(control.steering)
        elif isinstance(control, FixedSteps):
            shared.full = control.full
            shared.uncut = control.uncut
        self._lend_guard()
        if control.forcing.stops is not self._stops:
            self._copy_forcing()

    def recall(self) -> None:
        control, shared = self._control, self._shared
        control.step = shared.step
        if isinstance(control, AdaptiveSteps):
            control.crawls = shared.crawls
            steering = shared.steering
            for name in _STEERING:
                setattr(control.steering, name, getattr(steering, name))
        elif isinstance(control, FixedSteps):
            control.uncut = shared.uncut
        schedule, counted = control.guard.schedule, shared.guard.schedule
        schedule.steps = counted.steps
        schedule.logarithms = counted.logarithms
        schedule.credit = counted.credit

    def _lend_guard(self) -> None:
        guard, shared = self._control.guard, self._shared.guard
        shared.counts_by_length = guard.counts_by_length
        shared.descends = guard.descends
        shared.has_given_up = guard.has_given_up
        shared.longest_step = guard.longest_step
        schedule, counted = guard.schedule, shared.schedule
        counted.steps = schedule.steps
        counted.logarithms = schedule.logarithms
        counted.credit = schedule.credit
        counted.interval = schedule.interval
        counted.due = schedule.due

    def _copy_forcing(self) -> None:
        forcing, shared = self._control.forcing, self._shared.forcing
        lender = self._lender = Lender()
        shared.stops = lender.list(forcing.stops)
        shared.switches = lender.list(forcing.switches)
        shared.limited_at = lender.list(forcing.limited_at)
        shared.limits = lender.list(forcing.limits)
        shared.within = lender.list(forcing.within)
        shared.centred_from = forcing.centred_from
        self._stops = forcing.stops
