"""The reference tables, and how a run is compared with them."""

from pathlib import Path

import numpy as np

import mdfem

DATA = Path(__file__).parent / "data"
THRESHOLD = -30.0  # mV


def table(name, folder=DATA):
    """Columns by name."""
    rows = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)
    return {column: rows[column] for column in rows.dtype.names}


def finished(case, changes=None):
    simulation = mdfem.Simulation(mdfem.load_case(case, changes))
    simulation.advance()
    return simulation


def speed(case, changes=None):
    """In mm/min."""
    return finished(case, changes).summary()["wave_speed_mm_per_min"]


def crossings(axis, voltage):
    """Where a voltage passes through the threshold."""
    (i,) = np.nonzero(np.diff(voltage > THRESHOLD))
    return axis[i] + np.diff(axis)[i] * (THRESHOLD - voltage[i]) / np.diff(voltage)[i]


def misfits(reference, axis, ours, places, chosen=slice(None)):
    """For each field, the largest difference over the field's range.

    `ours(name)` has values at `places`.
    """
    order, found = np.argsort(places), {}
    for name, expected in reference.items():
        values = np.interp(axis, places[order], ours(name)[order])
        found[name] = np.abs(values - expected)[chosen].max() / np.ptp(expected)
    return found


def report(quantity, reference, ours):
    """Print a figure of docs/validation.md, or the span of several; `pytest -s` shows
    it."""
    least, largest = (f"{value:.5g}" for value in (np.min(ours), np.max(ours)))
    print(
        f"\n{quantity}: reference {reference}, ours {least}"
        + (f" to {largest}" if largest != least else "")
    )
