"""No figure of a random case is more than 5% off without a warning: against its traces,
and a finer run."""

import numpy as np
import pytest
from pytest import approx
from survey.random_cases import drawn

import mdfem

FIGURES = ("wave_speed_mm_per_min", "wave_duration_s", "wave_width_mm", "dc_shift_mV")
REASONS = {
    "wave_speed_mm_per_min": "no wave speed",
    "wave_duration_s": "no duration",
    "dc_shift_mV": "no DC shift",
}


def finer(case):
    """Half the cells' size, and a quarter of the step's error or less."""
    changes = {
        "time.scheme": "adaptive",
        "time.tolerance": min(case.time.tolerance / 4, 2.5e-3),
    }
    if case.mesh is not None:
        changes["mesh.cells"] = [2 * case.mesh.cells[0], *case.mesh.cells[1:]]
    with mdfem.Simulation(mdfem.load_case(case, changes)) as simulation:
        simulation.advance()
        return simulation.summary()


def figures(summary):
    arrivals = {
        f"arrival at {probe}": time for probe, time in summary["arrival_s"].items()
    }
    return {
        name: value
        for name, value in ({n: summary[n] for n in FIGURES} | arrivals).items()
        if value
    }


def excused(name, warnings):
    """The reason for one missing figure excuses no other, and nor does a doubt that
    names one figure."""
    for warning in warnings:
        if warning.startswith(tuple(REASONS.values())) or "driven all along" in warning:
            continue
        if (
            "DC shift" in warning
            and name != "dc_shift_mV"
            and not name.startswith("arrival")
        ):
            continue
        if "for the arrival" in warning and not name.startswith("arrival"):
            continue
        return True
    return False


def stays_above(trace, voltage):
    """When a probe's trace rises through -30 mV, and for how long each time; inf if it
    has not come down."""
    times, height = trace["t_s"], trace[voltage] + 30
    (before,) = np.nonzero(np.diff(height > 0))
    crossings = (
        times[before]
        - height[before] * np.diff(times)[before] / np.diff(height)[before]
    )
    rises, falls = crossings[::2], np.append(crossings[1::2], np.inf)
    return rises, falls[: len(rises)] - rises


def check_against_traces(result, drawing, trusted):
    summary, voltage = (
        result.summary,
        f"vm_{'axon' if 'huxley' in drawing.base else 'neuron'}_mV",
    )
    stays = {name: stays_above(trace, voltage) for name, trace in result.probes.items()}
    for name, (rises, _) in stays.items():
        assert summary["arrival_s"][name] == (
            approx(rises[0], rel=1e-6) if len(rises) else None
        )
    speed, duration, width, shift = map(trusted.get, FIGURES)
    if speed and summary["arrival_s"]["far"]:
        between = summary["arrival_s"]["far"] - summary["arrival_s"]["near"]
        assert speed == approx(60 * drawing.apart / between, rel=0.05)
    # A load of potassium lengthens the depolarisation near its source, so the probes
    # may differ.
    seen = [
        lengths[np.isfinite(lengths)]
        for name, (_, lengths) in stays.items()
        if name != "start"
    ]
    longest = [lengths.max() for lengths in seen if len(lengths)]
    if duration and (speed or not drawing.apart) and longest:
        assert 0.95 * min(longest) < duration < 1.05 * max(longest)
    if speed and duration:
        assert width == approx(speed / 60 * duration)
    if shift:
        ahead = np.isnan(result.series("arrival_s"))
        potentials = result.series("phi_ecs_mV")
        with_front = ahead.any(axis=1) & ~ahead.all(axis=1)
        shifts = [
            phi.min() - phi[rest].mean()
            for phi, rest in zip(potentials[with_front], ahead[with_front], strict=True)
        ]
        if drawing.drive != "test pulses":
            assert shift == approx(min(shifts), rel=0.05)


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(100))
def test_a_figure_is_within_5_percent_or_there_is_a_warning(seed, tmp_path):
    drawing = drawn(seed)
    case = mdfem.load_case(drawing.base, drawing.changes)
    frames = {
        "interval": f"{case.time.end / 200} s",
        "fields": ["phi_ecs_mV", "arrival_s"],
        "figure": False,
    }
    try:
        result = mdfem.run(
            mdfem.load_case(case, {"output": frames}), tmp_path, progress=False
        )
    except mdfem.InputError as error:
        assert "not stable" in str(error)
        print(f"\n{seed} {drawing.drive}: refused")
        return
    summary = result.summary
    if case.mesh is not None and np.isfinite(result.values("arrival_s")).any():
        for name, reason in REASONS.items():
            assert (summary[name] is None) == any(
                w.startswith(reason) for w in summary["warnings"]
            )
    found = {
        name: value
        for name, value in figures(summary).items()
        if not excused(name, summary["warnings"])
    }
    check_against_traces(result, drawing, found)
    if not found:
        print(
            f"\n{seed} {drawing.drive}: no figure without a warning: "
            f"{[w[:60] for w in summary['warnings']]}"
        )
        return

    better = figures(finer(case))
    errors = {
        name: round(value / better[name] - 1, 4)
        for name, value in found.items()
        if name in better
    }
    print(f"\n{seed} {drawing.drive}: compared: {errors}")
    assert errors == approx(dict.fromkeys(errors, 0), abs=0.05)
    if "wave_speed_mm_per_min" in found:
        assert "wave_speed_mm_per_min" in better
