"""The rest state: each point, closed and unstimulated, is stepped with ever longer steps until it settles."""

from collections.abc import Mapping

import numpy as np

from mdfem.equations.system import System
from mdfem.errors import InputError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.solver.discrete import Discrete
from mdfem.solver.kernels.emit import Kernel
from mdfem.solver.kernels.evaluate import by_name, evaluate, inputs_of
from mdfem.solver.kernels.graph import Level
from mdfem.solver.nodal import NodalBlock

LONGEST_STEP = 1e4  # s
SETTLED = 1e-13  # 1/s, as a relative rate; the paper stops at 1e-12
LARGEST_CHANGE = 0.3  # in one step, so that the tissue settles where its own dynamics would take it
MOST_STEPS = 3000


def rest_state(
    system: System, values: Mapping[str, Array | float], count: int, alone: object
) -> dict[str, Array]:
    """The fields at rest, from the values of a closed point system's symbols at `count` nodes.

    `alone` is a communicator of this rank only. Nodes with equal values are solved once.
    """
    laws = [e.residual for e in system.equations] + [*system.fields.values(), *system.from_fields]
    laws += [rate for kinetics in system.kinetics for rate in kinetics.rates.values()]
    names = sorted(
        str(name) for name in inputs_of(list(map(by_name(), laws))) if np.ndim(values.get(str(name), 0.0))
    )
    varying = [name for name in names if count and np.ptp(values[name]) > 0]
    table = np.array([np.zeros(count), *(values[name] for name in varying)])
    first, kind = (np.arange(min(count, 1)), np.zeros(count, dtype=int))
    if varying:
        _, first, kind = np.unique(table, axis=1, return_index=True, return_inverse=True)
    distinct = {name: np.asarray(values[name])[first] for name in names}

    discrete = Discrete(system, Nodes(alone, len(first)), "rest", distinct)
    discrete.values("x0")[:] = evaluate(system.from_fields, {**values, **distinct}, len(first))
    if system.equations:
        _settle(discrete)
    at_rest = discrete.at(discrete.levels[0])
    fields = discrete.evaluate([at_rest(field) for field in system.fields.values()])
    return dict(zip(system.fields, fields[:, kind.ravel()], strict=True))


def _settle(discrete: Discrete) -> None:
    program = discrete.program
    program.define("prepare", Kernel(program.output("x", discrete.levels[0])))
    program.define(
        "relax", NodalBlock(discrete, []).relaxation(discrete.with_transport([]), 1e-10, 12), [Level.STEP]
    )
    program.compile({Level.STEP: "prepare"})
    x, latest, step = discrete.values("x"), discrete.values("x0"), 1e-3
    moving = np.zeros(len(x))
    for _ in range(MOST_STEPS):
        discrete.set_clock(0.0, step)
        program.run("prepare")
        (update,) = program.run("relax")
        changes = np.abs(x - latest).max(axis=1, initial=0.0)
        # The first step may have to charge the membranes at once.
        if not (update < 1e-8 and (changes.max() < LARGEST_CHANGE or step <= 1e-3)):
            if (step := step / 4) < 1e-9:
                break
            continue
        latest[:], moving = x, changes
        if step == LONGEST_STEP and changes.max() < SETTLED * step:
            return
        step = min(step * (2 if changes.max() < LARGEST_CHANGE / 2 else 1.1), LONGEST_STEP)
    if moving.any():
        cause = f"{discrete.system.equations[int(np.argmax(moving))].field} keeps changing"
    else:
        cause = "the mechanisms give no finite flux at the values given"
    raise InputError(
        f"initial.rest: the tissue has no rest state: {cause}. "
        "Balance its fluxes, or set initial.rest = false"
    )
