"""A following mesh beside the uniform one of its finest size.

Each run is a process of its own, with default output. The machine should be idle. The
hemisphere needs nilearn, which carries fsaverage5, and pygeodesic.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import mdfem
from benchmarks.measure import report
from benchmarks.waves import Changes
from benchmarks.whole_run import WholeRun, whole_run

STIMULUS = "compartments.neuron.mechanisms.stimulus"
FINEST = 0.04  # mm
UPSTROKE = 0.25  # mm: as near to the front as this, a small delay is a large error


@dataclass(frozen=True)
class Pair:
    following: WholeRun
    uniform: WholeRun

    def report_arrival(self, target: str) -> None:
        found, expected = (
            np.array(list(run.summary["arrival_s"].values()), dtype=float)
            for run in (self.following, self.uniform)
        )
        is_reached = np.isfinite(expected)
        errors = 100 * (found / expected - 1)[is_reached]
        detail = f"{errors.min():+.2f} to {errors.max():+.2f}% at {len(errors)} probes"
        report("arrival, largest error in %", np.abs(errors).max(), target, detail)

    def report_cost(self, node_steps: str = "", speed: str = "") -> None:
        fewer, more = (run.summary["node_steps"] for run in vars(self).values())
        most = f"at most {self.following.summary['most_nodes']:,} nodes"
        detail = f"{fewer:.3g} and {more:.3g}; {most}"
        report("share of the node-steps", fewer / more, node_steps, detail)
        short, long = self.following.seconds, self.uniform.seconds
        report("times faster", long / short, speed, f"{short:.1f} and {long:.1f} s")


def on_a_box(
    folder: Path, sides: list[float], coarsest: float, places: ArrayLike, more: Changes
) -> Pair:
    """Lengths are in mm."""
    probes = {}
    for index, place in enumerate(np.asarray(places)):
        probes[f"p{index}"] = [f"{x:.6f} mm" for x in np.atleast_1d(place)]
    common = more | {"mesh.size": [f"{side} mm" for side in sides], "probes": probes}
    following = {
        "mesh.cells": [round(side / coarsest) for side in sides],
        "mesh.follow.finest": f"{FINEST} mm",
    }
    uniform = {"mesh.cells": [round(side / FINEST) for side in sides]}
    return Pair(
        whole_run(common | following, folder / "following"),
        whole_run(common | uniform, folder / "uniform"),
    )


def on_arcs(radii: ArrayLike) -> np.ndarray:
    """Points on quarter circles, every 7.5 degrees."""
    angles = np.linspace(0, np.pi / 2, 13)
    arc = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.concatenate([radius * arc for radius in np.asarray(radii)])


def line(folder: Path) -> None:
    """A line of 10.24 mm, 40 um, 80 s, adaptive"""
    time = {"time.end": "80 s", "time.scheme": "adaptive"}
    pair = on_a_box(folder, [10.24], 0.64, np.arange(1.0, 8.1), time)
    pair.report_arrival("<= 0.5")
    pair.report_cost(node_steps="<= 0.25")


def square(folder: Path) -> None:
    """A square of 10.24 mm, 40 um, 80 s, steps of 10 ms, from a corner"""
    places = on_arcs(np.arange(2.0, 7.1))
    pair = on_a_box(folder, [10.24] * 2, 0.64, places, {"time.end": "80 s"})
    pair.report_arrival("<= 1.5")
    report_fields(pair)
    pair.report_cost(speed=">= 8")


def slab(folder: Path) -> None:
    """A slab of 5.12 by 5.12 by 0.32 mm, 40 um, 40 s, steps of 10 ms, from a corner"""
    arcs = on_arcs([1.0, 2.0, 3.0])
    places = [(x, y, z) for x, y in arcs for z in (0.0, 0.32)]
    pair = on_a_box(folder, [5.12, 5.12, 0.32], 0.32, places, {"time.end": "40 s"})
    pair.report_arrival("<= 2")
    pair.report_cost(speed=">= 2")


def report_fields(pair: Pair) -> None:
    """The last frames, at the uniform mesh's nodes that are not near the front."""
    from matplotlib.tri import LinearTriInterpolator, Triangulation
    from scipy.spatial import cKDTree

    found, expected = mdfem.load(pair.following.folder), mdfem.load(pair.uniform.folder)
    points = expected.points[:, :2]
    is_reached = np.isfinite(expected.values("arrival_s"))[expected.cells]
    front = expected.cells[is_reached.any(axis=1) & ~is_reached.all(axis=1)]
    distances, _ = cKDTree(points[np.unique(front)]).query(points)
    is_away = distances > UPSTROKE

    triangles = Triangulation(*found.points[:, :2].T, found.cells)
    inside = points[is_away].clip(1e-9, points.max() - 1e-9)
    errors = {}
    for name in expected.summary["min"].keys() & set(expected.fields):
        values = expected.values(name)
        there = LinearTriInterpolator(triangles, found.values(name))(*inside.T)
        errors[name] = 100 * np.abs(there - values[is_away]).max() / np.ptp(values)
    worst = max(errors, key=errors.__getitem__)
    detail = f"in {worst}; of {len(errors)} fields, {UPSTROKE} mm from the front"
    report("fields, largest error in %", errors[worst], "<= 1", detail)


def hemisphere(folder: Path) -> None:
    """The left hemisphere of fsaverage5, 50 um, tolerance 0.02, adaptive, 90 s"""
    from benchmarks import cortex

    surface = cortex.middle_surface(folder / "middle.ply")
    adaptive = {"time.end": "90 s", "time.scheme": "adaptive"}
    changes = adaptive | {
        "mesh": {"file": str(surface.path), "unit": "mm"},
        "mesh.follow": {"finest": "50 um", "tolerance": 0.02},
        f"{STIMULUS}.centre": [f"{x} mm" for x in surface.points[surface.pole]],
        f"{STIMULUS}.radius": "0.5 mm",
        f"{STIMULUS}.distance": "surface",
    }
    square = {"mesh.size": ["10.24 mm"] * 2, "mesh.cells": [256] * 2, "time.end": "6 s"}
    before = whole_run(square, folder / "box")
    one = whole_run(changes, folder / "one")
    after = whole_run(square, folder / "box")
    two = whole_run(changes, folder / "two", ranks=2)
    on_a_line = whole_run(adaptive | {"mesh.cells": 200}, folder / "line")

    fit = cortex.fit_of_arrival(surface, mdfem.load(one.folder))
    expected = on_a_line.summary["wave_speed_mm_per_min"]
    detail = f"{fit.speed:.3f} and {expected:.3f} mm/min"
    report("speed, error in %", 100 * abs(fit.speed / expected - 1), "<= 2", detail)
    detail = f"of {fit.nodes:,} nodes, which scatter by {fit.scatter:.2f} s"
    report("worst node, s off the line", fit.worst, "<= 1.5", detail)

    node_step = np.mean(
        [
            box.summary["solve_seconds"] / box.summary["node_steps"]
            for box in (before, after)
        ]
    )
    work = {key: one.summary[key] for key in ("steps", "node_steps", "most_nodes")}
    detail = f"{one.seconds:.0f} s at {1e6 * node_step:.2f} us; {json.dumps(work)}"
    report(
        "million node-steps of a box", one.seconds / node_step / 1e6, "<= 500", detail
    )
    report("memory in GB", one.bytes / 1e9, "<= 2", f"{two.bytes / 1e9:.2f} on two")
    detail = f"{two.seconds:.0f} and {one.seconds:.0f} s"
    report("two ranks, times faster", one.seconds / two.seconds, ">= 1.5", detail)
    cortex.report_projection(surface, fit, one)
