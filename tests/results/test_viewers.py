"""PyVista and ParaView read a run back with the right times, names and values.

The run has a closed form. Baths on all faces of a box hold the pressure
1000 Pa/s t (1 - g.x), with g = (1, -2, -3)/mm. That is then the pressure within, and
the flow is t g in um/s, since zeta = 1e12 Pa s/m^2.
"""

import json
import shutil
import sys
from math import factorial, prod

import numpy as np
import pytest
import pyvista
from pytest import approx
from support import finish, start

SIZES, CELLS, SLOPES = (1.0, 0.5, 0.25), (6, 4, 3), np.array([1.0, -2.0, -3.0])
TIMES = [0.0, 0.4, 0.8, 1.0]  # the end is no multiple of the interval
NAMES = {"X_ecs_mM", "phi_ecs_mV", "alpha_ecs", "p_ecs_Pa", "u_ecs_um_per_s"}
VTK_SIMPLICES = {1: (3, 4), 2: (5,), 3: (10,)}  # a segment is a line or a polyline

RUNS = f"""
import mdfem

sizes = [f"{{size}} mm" for size in {SIZES}]
ecs = {{"concentrations": {{"X": "2 mM"}}, "resistivity": "1e12 Pa s/m^2"}}
pressure = "1000 Pa/s * t * (1 - (x - 2*y - 3*z) / 1 mm)"
for dimension in (1, 2, 3):
    case = mdfem.Case(
        mesh={{"size": sizes[:dimension], "cells": {CELLS}[:dimension]}},
        time={{"end": "1 s", "scheme": "euler", "step": "0.2 s"}},
        output={{"interval": "0.4 s", "figure": False}},
        initial={{"rest": False}},
        ions={{"X": {{"valence": 0, "diffusion": "1e-9 m^2/s"}}}},
        regions={{"east": "x > 0.5 mm"}},
        compartments={{"ecs": ecs}},
        boundaries={{"all": {{"type": "bath", "pressure": pressure}}}},
    )
    mdfem.run(case, str(dimension), progress=False)
"""

PARAVIEW = """
import json, sys
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

reader = getattr(simple, sys.argv[1])
found = {}
for dimension in "123":
    path = dimension + "/fields.xdmf"
    key = "FileNames" if sys.argv[1] == "XDMFReader" else "FileName"
    source = reader(**{key: [path]})
    source.UpdatePipelineInformation()
    found[dimension] = frames = []
    for time in source.TimestepValues:
        source.UpdatePipeline(time)
        grid = source.GetClientSideObject().GetOutputDataObject(0)
        while grid.IsA("vtkMultiBlockDataSet"):
            grid = grid.GetBlock(0)
        data = grid.GetPointData()
        arrays = [data.GetArray(i) for i in range(data.GetNumberOfArrays())]
        frames.append({
            "time": time,
            "points": vtk_to_numpy(grid.GetPoints().GetData()).tolist(),
            "types": [grid.GetCellType(i) for i in range(grid.GetNumberOfCells())],
            "cells": vtk_to_numpy(grid.GetCells().GetConnectivityArray()).tolist(),
            "fields": {a.GetName(): vtk_to_numpy(a).tolist() for a in arrays},
            "region": vtk_to_numpy(grid.GetCellData().GetArray("region")).tolist(),
        })
with open(sys.argv[2], "w") as file:
    json.dump(found, file)
"""


@pytest.fixture(scope="module", params=[1, 2], ids=["serial", "2-ranks"])
def runs(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewers")
    done = finish(start([sys.executable, "-c", RUNS], request.param, cwd=folder))
    assert done.returncode == 0, done.stderr
    assert json.loads((folder / "3/summary.json").read_text())["ranks"] == request.param
    return folder


def check_frame(dimension, time, points, types, cells, fields, region):
    points, cells = np.array(points), np.reshape(cells, (-1, dimension + 1))
    assert (
        len(points)
        == len(np.unique(points, axis=0))
        == prod(n + 1 for n in CELLS[:dimension])
    )
    assert points.max(axis=0) == approx([*SIZES[:dimension], 0, 0][:3])
    assert set(types) <= set(VTK_SIMPLICES[dimension])
    assert len(np.unique(np.sort(cells), axis=0)) == factorial(dimension) * prod(
        CELLS[:dimension]
    )
    edges = (points[cells[:, 1:]] - points[cells[:, :1]])[..., :dimension]
    assert np.abs(np.linalg.det(edges)) == approx(
        prod(SIZES[:dimension]) / prod(CELLS[:dimension])
    )

    assert np.array_equal(region, points[cells, 0].mean(axis=1) > 0.5)
    assert set(fields) == NAMES
    assert np.array(fields["X_ecs_mM"]) == approx(2, rel=1e-5)
    assert np.array(fields["p_ecs_Pa"]) == approx(
        1000 * time * (1 - points @ SLOPES), abs=0.1
    )
    flow = time * SLOPES * (np.arange(3) < dimension)
    assert np.array(fields["u_ecs_um_per_s"]) == approx(
        np.tile(flow, (len(points), 1)), abs=1e-3
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_pyvista_reads_every_frame(runs, dimension):
    reader = pyvista.get_reader(runs / str(dimension) / "fields.xdmf")
    assert reader.time_values == approx(TIMES)
    for time in reader.time_values:
        reader.set_active_time_value(time)
        grid = reader.read()
        check_frame(
            dimension,
            time,
            grid.points,
            grid.celltypes,
            grid.cell_connectivity,
            grid.point_data,
            grid.cell_data["region"],
        )


@pytest.mark.validation
@pytest.mark.skipif(
    not shutil.which("pvpython"), reason="ParaView's pvpython is not on the PATH"
)
@pytest.mark.parametrize("reader", ["XDMFReader", "Xdmf3ReaderS", "Xdmf3ReaderT"])
def test_paraview_reads_every_frame(runs, reader, tmp_path):
    script, found = tmp_path / "read.py", tmp_path / "found.json"
    script.write_text(PARAVIEW)
    # ParaView would take the first python3 on the PATH for its own.
    env = {"PATH": f"{shutil.which('pvpython').rpartition('/')[0]}:/usr/bin:/bin"}
    done = finish(start(["pvpython", script, reader, found], cwd=runs, env=env))
    assert done.returncode == 0, done.stderr
    by_dimension = json.loads(found.read_text())
    for dimension in (1, 2, 3):
        frames = by_dimension[str(dimension)]
        assert [frame["time"] for frame in frames] == approx(TIMES)
        for frame in frames:
            check_frame(dimension, **frame)
