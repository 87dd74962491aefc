"""The rest state of a case, and what is wrong or surprising about it."""

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import together
from mdfem.runtime import MPI
from mdfem.scheme import fields
from mdfem.simulation.imbalance import imbalance_notices
from mdfem.simulation.placed import Placed, Values
from mdfem.solver import Rest, rest_state

DIFFUSION = 2e-9  # m^2/s, about that of the fastest ions


def find_rest(placed: Placed, given: Values) -> Rest:
    """The state to which each node settles alone, from the values given."""
    closed, nodes = placed.model.closed, placed.nodes
    values = given | placed.placement.values(closed.symbols)
    with together(nodes.comm):
        rest = rest_state(closed, values, nodes.count, MPI.COMM_SELF)
    return rest


def check_stability(placed: Placed, rest: Rest) -> list[str]:
    """Refuse a rest state that is not stable. A small patch of it gets a notice."""
    if not placed.nodes.largest(rest.growth.real) > 0:
        return []
    instability = _instability(placed, rest)
    if not _is_small_patch(placed.nodes, rest):
        raise InputError(instability)
    return [f"{instability}. So small a patch may be held by its neighbours"]


def surprises(placed: Placed, at_rest: Values, given: Values) -> list[str]:
    """How the rest state is not what the case, with its values given, expects."""
    case, nodes = placed.case, placed.nodes
    threshold = 1e3 * case.wave.threshold  # mV
    notices = []
    for name in map(fields.voltage, case.membranes):
        voltages = np.asarray(at_rest[name])
        if nodes.sum((voltages > threshold) & (given[name] < threshold)):
            notices.append(
                "the tissue depolarises by itself: "
                f"at rest {name} reaches {nodes.largest(voltages):.1f}"
            )
    times = placed.forcing.sample_times()
    notices += imbalance_notices(case, nodes, placed.placement, at_rest, given, times)
    return notices


def _is_small_patch(nodes: Nodes, rest: Rest) -> bool:
    """Whether ions diffuse from all that is unstable to stable tissue in time.

    They have the time in which a disturbance grows.
    """
    unstable = rest.growth.real > 0
    reach = np.sqrt(DIFFUSION / nodes.largest(rest.growth.real))
    widths = [
        nodes.largest(axis[unstable]) - nodes.least(axis[unstable])
        for axis in nodes.points
    ]
    to_stable = nodes.least(_distances_from_centre(nodes, unstable)[~unstable])
    return bool(np.linalg.norm(widths) < reach and to_stable < reach)


def _distances_from_centre(nodes: Nodes, part: Array) -> Array:
    sums = np.array([nodes.sum(axis[part]) for axis in nodes.points])
    centre = sums / nodes.sum(part)
    return np.linalg.norm(nodes.points - centre[:, None], axis=0)


def _instability(placed: Placed, rest: Rest) -> str:
    """In words, at the node where a disturbance grows fastest."""
    nodes = placed.nodes
    rate = nodes.largest(rest.growth.real)
    is_worst = rest.growth.real > (1 - 1e-6) * rate
    is_worst &= nodes.ids == nodes.least(1.0 * nodes.ids[is_worst])
    _, place = nodes.where_largest(1.0 * is_worst[None])

    voltages = []
    for name in map(fields.voltage, placed.case.membranes):
        voltages.append(f"{name} = {nodes.sum(rest.fields[name][is_worst]):.2f} mV")
    growth = f"a disturbance grows at {rate:.3g} /s"
    if frequency := abs(nodes.sum(rest.growth.imag[is_worst])):
        growth += f" and swings with a period of {2 * np.pi / frequency:.3g} s"
    return (
        f"initial.rest: the rest state is not stable {place}: at {', '.join(voltages)} "
        f"{growth}, and no stable state was found. The tissue would leave it by "
        "itself, at a time that round-off decides. Change the parameters, or set "
        "initial.rest = false to start from the values given"
    )
