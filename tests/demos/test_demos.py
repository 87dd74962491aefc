"""Each demo runs under --quick, ends in a picture, and gives the number that it
should."""

import ast
import runpy
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from demos.anoxia import RT, F
from PIL import Image
from pytest import approx
from support import ROOT, finish, start

import mdfem
from demos import anoxia

DEMOS = sorted(path.stem for path in (ROOT / "demos").glob("*.py"))


def assert_has_picture(folder, name):
    with Image.open(folder / f"results/demos/{name}.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 10


@pytest.fixture
def demo(tmp_path, monkeypatch):
    """Run a demo in an empty folder, and return its variables."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, "--quick"])
        variables = runpy.run_path(str(ROOT / f"demos/{name}.py"), run_name="__main__")
        assert_has_picture(tmp_path, name)
        return variables

    plt.switch_backend("agg")
    yield run
    plt.close("all")


@pytest.mark.parametrize("name", DEMOS)
def test_a_demo_is_listed_and_uses_only_the_public_api(name):
    assert f"`{name}.py`" in (ROOT / "demos/README.md").read_text(encoding="utf-8")
    for node in ast.walk(
        ast.parse((ROOT / f"demos/{name}.py").read_text(encoding="utf-8"))
    ):
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert (
                getattr(node.value, "id", "") != "mdfem" or node.attr in mdfem.__all__
            )
        elif isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("mdfem")
        elif isinstance(node, ast.alias):
            assert not node.name.startswith("mdfem.")


@pytest.mark.validation
def test_paper_figures_has_the_speeds_of_an_independent_program(demo):
    found = demo("paper_figures")
    assert found["by_coupling"] == approx([5.5629, 6.4479], rel=0.005)
    assert found["by_chloride"] == approx([5.0727, 5.5629], rel=0.005)


def test_wave_energy_has_the_pumps_power_in_closed_form_and_books_that_balance(demo):
    found, inside, outside = demo("wave_energy"), anoxia.INSIDE, anoxia.OUTSIDE
    cycles = (
        anoxia.AREA * 0.13 / F / (1 + 7.7 / inside[0]) ** 3 / (1 + 2 / outside[1]) ** 2
    )
    sodium, potassium, _ = RT * np.log(inside / outside) + F * anoxia.VOLTAGE
    assert 1e3 * found["rates"]["pump"][0] == approx(
        cycles * (3 * sodium - 2 * potassium), rel=1e-4
    )
    assert sum(found["spent"].values())[-1] == approx(-found["change"][-1], rel=0.01)


@pytest.mark.validation
def test_the_spiral_keeps_turning_about_one_tip(demo):
    found = demo("spiral")
    result, period = found["result"], found["period"]
    assert period == approx(35.8, rel=0.03)  # a regression value

    # Round a spiral's tip the phase of the cycle winds once; round a plane or circular
    # wave it does not.
    last_turn = result.times > result.times[-1] - period
    cycle = np.exp(2j * np.pi * result.times[last_turn] / period)
    potassium = result.series("K_ecs_mM")[last_turn]
    phases = cycle @ (potassium - potassium.mean(axis=0))
    offsets = result.points[:, :2] - found["middle"]
    (edge,) = np.nonzero(np.isclose(np.abs(offsets).max(axis=1), found["middle"]))
    loop = phases[edge[np.argsort(np.arctan2(*offsets[edge].T[::-1]))]]
    steps = np.angle(np.roll(loop, -1) / loop)
    assert np.abs(steps).max() < np.pi / 2
    assert steps.sum() == approx(2 * np.pi)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.validation
def test_the_wave_in_the_gyrus_keeps_to_the_grey_matter(tmp_path, ranks):
    try:
        import gmsh  # noqa: F401
    except (ImportError, OSError) as error:
        pytest.skip(f"the demo builds its mesh with gmsh: {error}")
    done = finish(
        start(
            [sys.executable, ROOT / "demos/gyrus.py", "--quick", "--ranks", ranks],
            cwd=tmp_path,
        )
    )
    assert done.returncode == 0, done.stderr
    assert_has_picture(tmp_path, "gyrus")
    result = mdfem.load(tmp_path / "results/demos/gyrus")
    assert result.summary["ranks"] == ranks
    # So coarse a front has left the stimulus by two or three cells, and would give half
    # its speed.
    assert result.summary["wave_speed_mm_per_min"] is None
    assert any(
        warning.startswith("no wave speed") for warning in result.summary["warnings"]
    )
    # Under the first crown, the grey matter lies 0.25 to 0.65 mm from the line x = 0, z
    # = -0.65 mm.
    x, _, z = result.points.T
    radius, arrival = np.hypot(x, z + 0.65), result.values("arrival_s")
    assert np.isfinite(
        arrival[(radius > 0.3) & (np.linalg.norm(result.points, axis=1) < 0.6)]
    ).all()
    assert np.isnan(arrival[radius < 0.15]).all()


@pytest.mark.validation
def test_the_ischaemic_core_depolarises_when_a_single_point_would(demo):
    assert demo("ischaemia")["delay"] == approx(anoxia.time_to_depolarise(), rel=0.02)


@pytest.mark.validation
def test_glial_flow_has_the_extremes_of_the_authors_code(demo):
    """Ellingsrud et al.'s code on 500 cells, which is itself within about 10% of
    convergence."""
    last = demo("glial_flow")["last"]
    assert last["K_ecs_mM"].max() == approx(81.0, rel=0.1)
    assert last["phi_ecs_mV"].min() == approx(-12.0, rel=0.1)
    assert last["p_ecs_Pa"].min() == approx(-325e3, rel=0.1)


@pytest.mark.validation
def test_the_action_potential_runs_twice_as_fast_along_the_fibres(demo):
    found = demo("action_potential")
    assert found["fast"] / found["slow"] == approx(2, rel=0.05)
    assert (
        found["fast"] < 18.73
    )  # an independent cable's speed, which a convex front cannot reach


@pytest.mark.validation
def test_the_own_channel_relaxes_as_its_closed_form_and_slows_the_wave(demo):
    found = demo("own_channel")
    record = {
        name: column[200:400] for name, column in found["record"].items()
    }  # the step to -20 mV
    before, after = 1 / (1 + np.exp(-(np.array([-70, -20]) + 35) / 10))
    gate = after + (before - after) * np.exp(-(record["t_s"] - 0.1) / 0.1)
    rest = mdfem.Simulation(found["with_channel"](0.5))
    reversal = (
        RT / F * np.log(rest.values("K_ecs_mM")[0] / rest.values("K_neuron_mM")[0])
    )
    assert record["current_A_per_m2"] == approx(5 * gate * (-0.02 - reversal), rel=1e-6)
    assert found["speeds"][0] == approx(
        5.558, rel=0.005
    )  # an independent program's, on cells of 40 um
    assert found["speeds"][0.5] == approx(5.33, rel=0.005)  # a regression value


@pytest.mark.validation
def test_the_slice_fails_from_its_core_and_recovers_only_from_the_short_outage(demo):
    short, long = demo("oxygen")["results"]
    arrival = short.summary["arrival_s"]
    assert 60 < arrival["core"] < arrival["face"]
    assert short.values("vm_neuron_mV").max() < -60
    assert long.values("vm_neuron_mV").min() > -40

    # Before the cut, a steady and nearly even use gives a parabola.
    core, area = short.probes["core"], 1 / 1.5662e-6
    names = ["Na_neuron_mM", "K_ecs_mM", "O2_ecs_mM"]
    sodium, potassium, oxygen = (np.interp(59, core["t_s"], core[n]) for n in names)
    active = (1 + 7.7 / sodium) ** -3 * (1 + 2 / potassium) ** -2 / (1 + 2e-3 / oxygen)
    use = 0.17 * area * 0.13 / F * active
    assert 0.2 - oxygen == approx(use * 0.2e-3**2 / (2 * 2e-9), rel=0.02)


@pytest.mark.validation
def test_the_fit_finds_the_values_that_made_the_trace(demo):
    found = demo("fitting")
    assert found["found"] == approx([13, 0.07], rel=0.05)
    assert found["variance"] == approx(0.02**2, rel=0.3)


@pytest.mark.validation
def test_the_drug_spares_a_patch_and_swelling_cells_concentrate_it(demo):
    found = demo("drug")
    spared, blocked = found["spared"], found["blocked"]
    assert spared.any()
    assert spared[blocked > 0.85].all()  # regression values
    assert not spared[blocked < 0.5].any()
    drug, volume = found["relative"][found["relative"][:, 1].argmin()]
    assert volume < 0.7
    assert drug * volume > 1  # none is lost, and the vessel leaks on
