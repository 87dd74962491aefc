"""One point of the paper's tissue without its pump, as ordinary differential equations.

It uses no mdfem.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import exprel

F, RT = 96485.33212, 8.314462618 * 310.15
AREA, CAPACITANCE, WATER = 1 / 1.5662e-6, 0.75e-2, 5.4e-10
VALENCE, LEAK = np.array([1, 1, -1]), np.array([0.2, 0.7, 2.0])

# The rest state of an independent finite-volume program: Na, K and Cl in mM.
ALPHA, VOLTAGE = 0.859553, -70.0855e-3
INSIDE, OUTSIDE = (
    np.array([9.69402, 131.413, 8.32602]),
    np.array([137.249, 3.87209, 114.628]),
)


def _gate_rates(v):
    """Opening and closing rates in 1/s at v in mV: m and h of NaP, m of KDR, m and h of
    KA."""
    m = 1 / (1 + np.exp(-(0.143 * v + 5.67)))
    pairs = [
        (m / 6, (1 - m) / 6),
        (5.12e-6 * np.exp(-(0.056 * v + 2.94)), 1.6e-4 / (1 + np.exp(-(0.2 * v + 8)))),
        (0.08 / exprel(-(0.2 * v + 6.98)), 0.25 * np.exp(-(0.025 * v + 1.25))),
        (0.2 / exprel(-(0.1 * v + 5.69)), 0.175 / exprel(0.1 * v + 2.99)),
        (0.016 * np.exp(-(0.056 * v + 4.61)), 0.5 / (1 + np.exp(-(0.2 * v + 11.98)))),
    ]
    return 1e3 * np.transpose(pairs)


def _change(_, state):
    voltage, alpha, gained, gates = state[0], state[1], state[2:5], state[5:]
    inside, outside = (
        (ALPHA * INSIDE + gained) / alpha,
        ((1 - ALPHA) * OUTSIDE - gained) / (1 - alpha),
    )
    u = VALENCE * F * voltage / RT
    open_ = [
        2e-7 * gates[0] ** 2 * gates[1],
        1e-5 * gates[2] ** 2 + 1e-6 * gates[3] ** 2 * gates[4],
        0,
    ]
    flux = LEAK * RT / F**2 * (np.log(inside / outside) + u) + open_ * (
        inside * np.exp(u) - outside
    ) / exprel(u)
    osmotic = inside.sum() + ALPHA / alpha * (VALENCE @ INSIDE)
    osmotic -= outside.sum() + (1 - ALPHA) / (1 - alpha) * (VALENCE @ OUTSIDE)
    opening, closing = _gate_rates(1e3 * voltage)
    charging = -F * (VALENCE @ flux) / CAPACITANCE
    return [
        charging,
        AREA * WATER * osmotic,
        *(-AREA * flux),
        *(opening * (1 - gates) - closing * gates),
    ]


def time_to_depolarise():
    """Seconds until the membrane potential rises through -30 mV."""
    opening, closing = _gate_rates(1e3 * VOLTAGE)
    start = [VOLTAGE, ALPHA, 0, 0, 0, *(opening / (opening + closing))]
    course = solve_ivp(
        _change,
        (0, 4),
        start,
        "LSODA",
        events=lambda _, y: y[0] + 0.03,
        rtol=1e-7,
        atol=1e-10,
    )
    return course.t_events[0][0]
