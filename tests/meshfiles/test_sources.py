"""The geometries in meshes/ have the names and the sizes that their sources
describe."""

import builtins
import importlib.util
from math import factorial, pi
from pathlib import Path

import numpy as np
import pytest

from mdfem.meshfiles.reading import read_mesh

_spec = importlib.util.spec_from_file_location(
    "build", Path(__file__).parents[2] / "meshes" / "build.py"
)
sources = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sources)


def folds(crown, fundus, wall, thickness, depth, banks, width=1):
    """Grey, white and pia of a row of banks, each two quarter circles joined by a
    straight wall."""
    pitch = crown + fundus
    pia = pi / 2 * pitch + wall
    # The white surface is as long as the pia: it loses at the crown what it gains at
    # the fundus.
    grey = pia * thickness
    tissue = (
        crown * (depth - crown)
        + fundus * (depth - crown - wall)
        + pi / 4 * (crown**2 - fundus**2)
    )
    scale = banks * width
    return {"grey": scale * grey, "white": scale * (tissue - grey)}, {
        "pia": scale * pia
    }


CORE = 2 / 3 * pi * 0.4**3
EXPECTED = {
    "slice": (
        {
            "layer_1": 0.3,
            "layer_2_3": 0.9,
            "layer_4": 0.45,
            "layer_5": 0.9,
            "layer_6": 1.05,
        },
        {"pia": 3, "bottom": 3, "sides": 2.4},
    ),
    "folded": folds(0.55, 0.1, 0.4, 0.35, 1.7, 4),
    "gyrus": folds(0.65, 0.15, 0.3, 0.4, 1.7, 3),
    # By Pappus: the length of the profile times the path of its centroid.
    "sheet": ({"cortex": 3 * pi * 0.4 * (2.5 - 0.4) * 0.8}, {}),
    "lesion": ({"healthy": 2.4 * 1.6 * 0.6 - CORE, "core": CORE}, {"pia": 2.4 * 1.6}),
}
AT_ORIGIN = {
    "slice": "layer_1",
    "folded": "grey",
    "gyrus": "grey",
    "sheet": "cortex",
    "lesion": "healthy",
}


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as error:
        pytest.skip(f"gmsh cannot be imported: {error}")
    return gmsh


def size(mesh, simplices):
    edges = mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / factorial(
        edges.shape[1]
    )


@pytest.mark.parametrize("name", sources.NAMES)
def test_a_geometry_is_one_piece_with_its_named_parts_and_the_origin_in_tissue(
    gmsh, tmp_path, name
):
    mesh = read_mesh(sources.build(name, 0.11, tmp_path))
    regions, boundaries = EXPECTED[name]
    assert {
        n: size(mesh, mesh.cells[c]) for n, c in mesh.regions.items()
    } == pytest.approx(regions, rel=0.03)
    assert {n: size(mesh, f) for n, f in mesh.boundaries.items()} == pytest.approx(
        boundaries, rel=0.01
    )
    assert mesh.gdim == (2 if name in ("slice", "folded") else 3)
    assert mesh.notices == ()
    assert (
        np.linalg.norm(
            mesh.points[mesh.cells[mesh.regions[AT_ORIGIN[name]]]], axis=2
        ).min()
        < 1e-12
    )


def test_the_command_meshes_at_the_size_asked_for(gmsh, tmp_path, capsys):
    assert (
        sources.main(["slice", "--size", "0.05", "--out", str(tmp_path / "new")]) == 0
    )
    mesh = read_mesh(Path(capsys.readouterr().out.strip()))
    lengths = np.linalg.norm(
        mesh.points[mesh.cells[:, 0]] - mesh.points[mesh.cells[:, 1]], axis=1
    )
    assert np.median(lengths) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["brain"], "known: folded"),
        (["--size", "0"], "above 0"),
        (["slice", "--size", "4e-5"], "limit"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(
    gmsh, tmp_path, capsys, arguments, cause
):
    assert sources.main([*arguments, "--out", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "advice"), [(ImportError, "pip install gmsh"), (OSError, "libglu1-mesa")]
)
def test_a_missing_gmsh_gets_advice(monkeypatch, tmp_path, error, advice):
    real_import = builtins.__import__

    def without_gmsh(name, *arguments, **options):
        if name == "gmsh":
            raise error
        return real_import(name, *arguments, **options)

    monkeypatch.setattr(builtins, "__import__", without_gmsh)
    with pytest.raises(sources.BuildError, match=advice):
        sources.build("slice", 0.1, tmp_path)
