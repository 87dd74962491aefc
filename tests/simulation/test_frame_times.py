import numpy as np
import pytest
from support import SMALL

import mdfem
from mdfem.errors import InputError

ONLY_TIMES = SMALL | {"output.interval": None}


def run(folder, changes, **options):
    case = mdfem.load_case("mori2015", ONLY_TIMES | changes)
    return mdfem.run(case, folder, **{"progress": False} | options)


@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
def test_frames_are_at_just_the_times_given_and_steps_land_on_them(tmp_path, scheme):
    times = ["0.07 s", "13 ms", "0 s", "70 ms", "0.1 s"]
    result = run(tmp_path, {"output.times": times, "time.scheme": scheme})
    assert result.times == pytest.approx([0, 0.013, 0.07, 0.1], rel=1e-12)
    assert np.isin(result.times, result.budget["t_s"]).all()

    case = mdfem.load_case("mori2015", SMALL | {"time.scheme": scheme})
    with mdfem.Simulation(case) as simulation:
        simulation.advance("13 ms")
        expected = np.sort(simulation.values("vm_neuron_mV"))
    assert np.sort(result.values("vm_neuron_mV", "13 ms")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"output.times": []}, [0, 0.1]),
        ({"output.times": "25 ms"}, [0, 0.025, 0.1]),
        (
            {"output.times": ["45 ms", "0.09 s"], "output.interval": "30 ms"},
            [0, 0.03, 0.045, 0.06, 0.09, 0.1],
        ),
    ],
)
def test_times_join_the_first_the_last_and_the_interval(tmp_path, changes, expected):
    assert run(tmp_path, changes).times == pytest.approx(expected, rel=1e-12)


def test_a_resumed_run_writes_the_times_to_come_and_names_those_that_have_passed(
    tmp_path, capsys
):
    run(tmp_path, {"output.times": ["20 ms"], "time.end": "50 ms"})
    later = {"output.times": ["20 ms", "35 ms", "85 ms"]}
    result = run(tmp_path, later, resume=True, progress=True)
    assert result.times == pytest.approx([0, 0.02, 0.05, 0.085, 0.1])
    assert "so it has no frame at 0.035 s\n" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["50 ms", "2 s"], r"output.times: 2 s is after time.end, which is 0.1 s"),
        (["-1 ms"], r"output.times\[0\]: .*negative"),
        (["1 ms", 0.05], r"output.times\[1\]: .*expected a time"),
        (["1 mm"], r"output.times\[0\]: .*expected a time"),
    ],
)
def test_a_bad_time_is_refused_before_anything_is_written(tmp_path, times, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "out", {"output.times": times})
    assert not (tmp_path / "out").exists()
