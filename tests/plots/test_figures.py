"""Figures show the right numbers under the right units."""

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from PIL import Image
from plots.folders import box, written
from pytest import approx

from mdfem.plots import animation, style
from mdfem.plots.album import Album
from mdfem.plots.last_state import draw_last_state


def bent(points, cells):
    return points + np.outer(np.sin(3 * points[:, 0]), [0, 0, 0.3]), cells


def by_label(figure):
    return {axes.get_title() or axes.get_ylabel(): axes for axes in figure.axes}


def test_a_profile_groups_ions_by_compartment_and_gives_a_scarce_one_its_own_panel(
    tmp_path,
):
    panels = by_label(Album(written(tmp_path, box(2)), time="1 s").profile())
    x = np.linspace(0, 2, 5)
    sodium, potassium = panels["concentration, gap (mM)"].lines
    assert (sodium.get_label(), potassium.get_label()) == ("Na", "K")
    assert potassium.get_xydata() == approx(np.column_stack([x, 4 + x]))
    assert panels["free_Ca, gap (mM)"].lines[0].get_ydata() == approx(2e-4)
    assert panels["pressure, gap (kPa)"].lines[0].get_ydata() == approx(x)
    assert panels["flow along x, gap (µm/s)"].lines[0].get_ydata() == approx(-3)
    assert {axes.get_xlabel() for axes in panels.values()} == {"x (mm)"}


def test_a_brief_run_is_drawn_in_ms_and_metres_a_second(tmp_path):
    album = Album(
        written(tmp_path, box(1e-3), times=(0.0, 0.004)), ["arrival_s", "speed*"]
    )
    panels = by_label(album.profile())
    assert panels["arrival time (ms)"].lines[0].get_ydata() == approx(
        np.linspace(0, 2, 5)
    )
    assert panels["wave speed (m/s)"].lines[0].get_ydata() == approx(5e-4)
    assert "t = 4 ms" in album.title(album.time)


def test_a_space_time_plot_has_time_upwards_and_a_scale_about_zero_for_a_signed_field(
    tmp_path,
):
    axes = by_label(Album(written(tmp_path, box(2)), ["phi*"]).space_time())[
        "potential, gap (mV)"
    ]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (mm)", "time (s)")
    assert np.asarray(axes.images[0].get_array()) == approx(
        -np.outer([0, 1, 2], np.linspace(0, 2, 5))
    )
    assert axes.images[0].get_clim() == approx((-4, 4))


def test_maps_are_grey_where_the_wave_has_not_been(tmp_path):
    panels = by_label(Album(written(tmp_path, box(2, 1))).wave())
    arrival, never = (
        panels[name].images[0].get_array()
        for name in ("arrival time (s)", "duration: none yet")
    )
    grey = np.round(255 * np.array(to_rgba(style.UNREACHED)))
    columns = (np.abs(arrival - grey) <= 1).all(axis=(0, 2))
    assert np.array_equal(
        columns, np.arange(len(columns)) >= len(columns) / 4
    )  # it got to 0.5 mm
    assert (np.abs(never - grey) <= 1).all()


def test_default_maps_lead_with_the_voltage_and_the_ion_that_changes_most(tmp_path):
    headline = Album(written(tmp_path, box(2, 1))).headline
    assert headline[:2] == ["vm_fast_cell_mV", "K_gap_mM"]
    assert not {"alpha_fast_cell", "duration_s"} & set(headline)


def test_each_probe_has_a_curve_even_if_the_file_ends_within_a_step(tmp_path):
    result = written(tmp_path, box(2), probes=("near", "far"), status="running")
    with (tmp_path / "probes.csv").open("a") as file:
        file.write("near,3,7,-67\nfar,3,")
    figure = Album(result).probes()
    near, far = by_label(figure)["K, gap (mM)"].lines
    assert (near.get_ydata(), far.get_ydata()) == (approx([4, 5, 6]), approx([5, 6, 7]))
    assert "(unfinished)" in figure.get_suptitle()


def test_the_bars_of_the_budget_add_up_to_the_fall_in_free_energy(tmp_path):
    energy, _, _, totals = Album(written(tmp_path, box())).budget().axes
    names = [label.get_text() for label in totals.get_yticklabels()]
    bars = dict(zip(names, (bar.get_width() for bar in totals.patches), strict=True))
    assert bars == approx(
        {"bulk": 4, "fast cell leak": 14, "fast cell pump": -6, "supply bath": -2}
    )
    assert energy.lines[0].get_ydata()[-1] == approx(-sum(bars.values()))


@pytest.mark.parametrize("mesh", [box(2), box(2, 1)], ids=["1D", "2D"])
def test_a_long_animation_is_thinned_and_its_field_moves(tmp_path, monkeypatch, mesh):
    monkeypatch.setattr(animation, "MAX_FRAMES", 4)
    album = Album(written(tmp_path, mesh, times=np.arange(10.0), only=["K_gap_mM"]))
    album.animate("K_gap_mM", tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 4
        first = np.asarray(film.convert("L"), float)
        film.seek(3)
        moved = np.abs(np.asarray(film.convert("L"), float) - first) > 60
    assert moved[len(moved) // 4 :].sum() > 500  # below the title


@pytest.mark.parametrize(
    ("mesh", "only"),
    [
        pytest.param(box(), ["duration_s"], id="point"),
        pytest.param(box(2), ["duration_s"], id="line with nothing but NaN"),
        pytest.param(bent(*box(2)), ["K_gap_mM"], id="curve"),
        pytest.param(
            box(2, 1), ["u_gap_um_per_s", "alpha_fast_cell"], id="vector on a plane"
        ),
        pytest.param(box(10, 0.01), ["speed_mm_per_min"], id="thin strip"),
        pytest.param(bent(*box(2, 1)), ["arrival_s"], id="surface"),
        pytest.param(box(2, 1, 1), ["phi_gap_mV", "u_gap_um_per_s"], id="solid"),
    ],
)
@pytest.mark.parametrize("times", [(0.0,), (0.0, 2.0)], ids=["failed at once", "done"])
@pytest.mark.filterwarnings("error")
def test_the_last_state_is_drawn_for_any_mesh_and_choice_of_fields(
    tmp_path, mesh, only, times
):
    draw_last_state(written(tmp_path, mesh, times, only), tmp_path / "last.png")
    with Image.open(tmp_path / "last.png") as picture:
        assert (np.asarray(picture.convert("L")) < 250).mean() > 0.01
