"""Result folders written by hand in format 1, with fields that are known everywhere."""

import json
from itertools import permutations

import numpy as np
import tomli_w

import mdfem

CASE = {
    "ions": {"Na": {}, "K": {}, "free_Ca": {}},
    "compartments": {"fast_cell": {"membrane": {"area": 1}}, "gap": {}},
}
SLOPES = np.array([1.0, 2.0, 3.0])


def box(*sizes, cells=4):
    """Simplices that fill a box, with the nodes in no order."""
    dimension = len(sizes)
    if not dimension:
        return np.zeros((1, 3)), np.zeros((1, 1), int)
    shape = (cells + 1,) * dimension
    points = np.zeros((np.prod(shape), 3))
    points[:, :dimension] = (
        np.indices(shape).reshape(dimension, -1).T * np.array(sizes) / cells
    )
    strides = (cells + 1) ** np.arange(dimension)[::-1]
    first = strides @ np.indices((cells,) * dimension).reshape(dimension, -1)
    simplices = np.vstack(
        [first[:, None] + np.cumsum([0, *path]) for path in permutations(strides)]
    )
    order = np.random.default_rng(1).permutation(len(points))
    return points[order], np.argsort(order)[simplices]


def fields_at(points, time):
    ramp, x = points @ SLOPES, points[:, 0]
    return {
        "Na_gap_mM": 140 - time * ramp,
        "K_gap_mM": 4 + time * ramp,
        "free_Ca_gap_mM": 1e-4 * (1 + time + 0 * ramp),
        "phi_gap_mV": -time * ramp,
        "vm_fast_cell_mV": -70 + 5 * time * ramp,
        "alpha_fast_cell": 0.8 + 0 * ramp,
        "p_gap_Pa": 1e3 * time * ramp,
        "u_gap_um_per_s": np.outer(np.full(len(x), time), [-3.0, 4.0, 0.0]),
        "arrival_s": np.where(2 * x < time, 2 * x, np.nan),
        "duration_s": np.nan * x,
        "speed_mm_per_min": np.where(2 * x < time, 30.0, np.nan),
    }


def written(
    folder, mesh, times=(0.0, 1.0, 2.0), only=None, status="done", probes=("here",)
):
    points, cells = mesh
    (folder / "fields").mkdir(parents=True)

    def item(name, values):
        kind = "Int" if values.dtype.kind == "i" else "Float"
        values.astype(f"<{values.dtype.kind}8").tofile(folder / "fields" / name)
        shape = " ".join(map(str, values.shape))
        layout = f'NumberType="{kind}" Precision="8" Dimensions="{shape}" Seek="0"'
        return f"<DataItem {layout}>fields/{name}</DataItem>"

    geometry = f"<Topology>{item('cells', cells)}</Topology>"
    geometry += f"<Geometry>{item('points', points)}</Geometry>"
    grids = ""
    for time in times:
        fields = {
            name: v
            for name, v in fields_at(points, time).items()
            if only is None or name in only
        }
        arrays = [
            f'<Attribute Name="{n}">{item(f"{n}{time}", v)}</Attribute>'
            for n, v in fields.items()
        ]
        grids += f'<Grid><Time Value="{time}"/>{geometry}{"".join(arrays)}</Grid>'
    (folder / "fields.xdmf").write_text(
        f"<Xdmf><Domain><Grid>{grids}</Grid></Domain></Xdmf>"
    )
    (folder / "case.toml").write_text(tomli_w.dumps(CASE))
    summary = {
        "format": 1,
        "status": status,
        "fields": "fields.xdmf",
        "time_s": times[-1],
    }
    (folder / "summary.json").write_text(json.dumps(summary))

    rows = [
        f"{name},{t},{4 + t + i},{-70 + t}\n"
        for t in times
        for i, name in enumerate(probes)
    ]
    (folder / "probes.csv").write_text(
        "probe,t_s,K_gap_mM,vm_fast_cell_mV\n" + "".join(rows)
    )
    # The rates balance: G falls by 2 + 7 - 3 - 1 = 5 J/m^3 a second.
    rates = {
        "I_bulk": 2,
        "I_mem": 4,
        "I_mem_passive": 7,
        "I_mem_active": -3,
        "supply": 1,
    }
    rates |= {"I_fast_cell_leak": 7, "I_fast_cell_pump": -3, "supply_bath": 1}
    rows = [f"{t},{100 - 5 * t},{','.join(map(str, rates.values()))}\n" for t in times]
    head = f"t_s,G_J_per_m3,{','.join(f'{name}_W_per_m3' for name in rates)}\n"
    (folder / "budget.csv").write_text(head + "".join(rows))
    return mdfem.load(folder)
