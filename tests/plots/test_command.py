"""mdfem plot: which files it writes, what it needs, and what it refuses."""

import sys

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from plots.folders import box, written
from support import finish, mdfem_command, start

from mdfem import InputError
from mdfem.cli.plot import plot

NO_OPENGL = {
    "VTK_DEFAULT_OPENGL_WINDOW": "vtkXOpenGLRenderWindow",
    "DISPLAY": "",
    "__EGL_VENDOR_LIBRARY_FILENAMES": "none",
}


def files(folder):
    return {path.name for path in folder.iterdir()}


def test_a_failed_run_is_drawn_without_dolfinx_mpi_or_vtk(tmp_path):
    written(tmp_path, box(2), only=["K_gap_mM"], status="failed")
    barred = [
        "dolfinx",
        "dolfinx_solver",
        "mpi4py",
        "petsc4py",
        "pyvista",
        "vtkmodules",
        "matplotlib.pyplot",
    ]
    script = f"import sys; sys.modules.update(dict.fromkeys({barred}))\n"
    script += "from mdfem.cli import main; main()"
    done = finish(
        start([sys.executable, "-c", script, "plot", tmp_path], env={"DISPLAY": ""})
    )
    assert done.returncode == 0, done.stderr
    expected = {
        "profile.png",
        "space-time.png",
        "probes.png",
        "budget.png",
        "animation_K_gap_mM.gif",
    }
    assert files(tmp_path / "figures") == expected
    assert set(done.stdout.splitlines()) == {
        str(tmp_path / "figures" / name) for name in expected
    }


def test_options_choose_the_figure_its_time_its_format_and_its_place(tmp_path):
    written(tmp_path / "run", box(2, 1))
    choices = {
        "field": ["K_*"],
        "time": "900 ms",
        "line": "0mm,0mm:2mm,1000um",
        "suffix": "SVG",
    }
    plot(tmp_path / "run", only=["profile"], out=tmp_path / "out", **choices)
    assert files(tmp_path / "out") == {"profile_t1s.svg"}
    text = (tmp_path / "out/profile_t1s.svg").read_text()
    assert "run, t = 1 s, (0, 0) to (2, 1) mm" in text
    assert "K, gap (mM)" in text
    assert "Na" not in text.replace("Name", "")


def test_pyvista_shows_a_solid_in_the_colours_of_its_field(tmp_path, capsys):
    written(tmp_path, box(2, 1, 1))
    plot(tmp_path, field=["K_gap_mM"], only=["view"])
    if "OpenGL" in (warning := capsys.readouterr().err):
        pytest.skip("this machine has no OpenGL")
    assert not warning
    with Image.open(tmp_path / "figures/view_K_gap_mM.png") as picture:
        pixels = np.asarray(picture.convert("RGB"), float)
    middle = np.array(colormaps["viridis"](0.5)[:3])
    for half in np.array_split(
        pixels[: len(pixels) * 3 // 4], 2, axis=1
    ):  # whole, and cut; no colour bar
        alike = half @ middle > 0.995 * np.linalg.norm(half, axis=2) * np.linalg.norm(
            middle
        )
        assert alike.mean() > 0.01


@pytest.mark.validation
def test_a_view_is_still_written_where_there_is_no_opengl(tmp_path):
    written(tmp_path, box(2, 1, 1))
    done = mdfem_command("plot", tmp_path, "--only", "view", env=NO_OPENGL)
    assert done.returncode == 0, done.stderr
    assert files(tmp_path / "figures") == {"view_vm_fast_cell_mV.png"}
    if not done.stderr:
        pytest.skip("VTK found a renderer all the same")
    assert "drawn without PyVista" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"field": ["K_gap_mm"]},
            "--field: unknown field 'K_gap_mm'; did you mean 'K_gap_mM'",
        ),
        ({"time": "3 s"}, "--time: 3 s is after the last frame, at 2 s"),
        ({"time": "1 mm"}, "--time: .*expected"),
        ({"only": ["spacetime"]}, "did you mean 'space-time'"),
        ({"only": ["probes"], "field": ["arrival_s"]}, "--only probes: no probe"),
        ({"suffix": "bmp"}, "--format: unknown format"),
        ({"line": "0,0:1,1"}, "--line: .*no unit"),
        ({"line": "0mm,0mm"}, "--line: .*two different points"),
        ({"line": "0mm:1mm"}, "--line: each end needs 2"),
        ({"line": "0mm,5mm:1mm,5mm"}, "--line: .*misses the mesh"),
    ],
)
def test_a_bad_option_is_named(tmp_path, options, message):
    written(tmp_path, box(2, 1))
    with pytest.raises(InputError, match=message):
        plot(tmp_path, **options)


def test_a_folder_without_results_ends_with_status_2(tmp_path):
    done = mdfem_command("plot", tmp_path)
    assert done.returncode == 2
    assert "holds no results" in done.stderr
    assert not files(tmp_path)
