"""Runs the benchmarks that are named, or all. The machine should be otherwise idle."""

import sys
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import anatomy, cluster, following, small, tissues
from benchmarks.measure import Found, first_step, in_turn, measure, report, steps
from benchmarks.waves import RUNNING, box, unstructured

SIDES = {
    2: (2.5, 8.0),
    3: (0.46, 1.04),
}  # mm, of unstructured meshes with a tenfold of nodes between them


def textbook(folder: Path) -> None:
    """Textbook formulation over tuned solver, per step, from the same state of a
    running wave"""
    for dimension, cells, count, target in (
        (1, 500, 200, 4),
        (2, 128, 3, 120),
        (3, 20, 2, 1500),
    ):
        changes, state = box(dimension, cells), str(folder / "state")
        measure("running", changes | {"time.end": f"{RUNNING} s"}, out=state)
        changes |= {
            "initial.state": state,
            "compartments.neuron.mechanisms.stimulus.enabled": False,
        }
        slow, fast = in_turn(
            partial(steps, changes | {"solver.method": "textbook"}, count, start=0.01),
            partial(steps, changes, max(count, 100), start=0.01),
            rounds=3 if dimension == 1 else 1,
        )
        detail = f"{slow['us']:.4g} and {fast['us']:.3g} us per node and step"
        report(
            f"{dimension}D, {cells} cells a side",
            slow["us"] / fast["us"],
            f">= {target}",
            detail,
        )


def models(folder: Path) -> None:
    """A step of a larger model over a step of mori2015, on 64^2 cells"""
    names = ("mori2015", "tuttle2019", "ellingsrud2021-flow")
    base, *others = in_turn(
        *(partial(steps, box(2, 64), 200, case=name) for name in names)
    )
    for name, found in zip(names[1:], others, strict=True):
        report(
            name,
            found["us"] / base["us"],
            "<= 4",
            f"{found['us']:.3g} and {base['us']:.3g} us per node and step",
        )


def iterations(folder: Path) -> None:
    """Krylov iterations of a Newton iteration on 128^2 cells over those on 16^2, on the
    same square"""
    for name in ("mori2015", "tuttle2019", "ellingsrud2021-flow"):
        runs = [
            steps(box(2, cells, 0.64), 20, case=name) for cells in (16, 32, 64, 128)
        ]
        counts = [found["krylov"] / found["newton"] for found in runs]
        report(
            name,
            counts[-1] / counts[0],
            "",
            "at 40, 20, 10 and 5 um: " + ", ".join(f"{n:.1f}" for n in counts),
        )


def growth(folder: Path) -> None:
    """Time and memory per node at ten times the nodes, less the memory of a run on a
    tiny mesh"""
    pairs = {"2D box": (box(2, 128), box(2, 407)), "3D box": (box(3, 21), box(3, 46))}
    pairs |= {
        f"{d}D unstructured": tuple(unstructured(d, s, folder) for s in SIDES[d])
        for d in SIDES
    }  # type: ignore[misc]
    for name, meshes in pairs.items():
        _compare(
            name, *in_turn(*(partial(steps, changes) for changes in meshes), rounds=2)
        )


def million(folder: Path) -> None:
    """A 3D box of a million nodes"""
    small, large = _cube(46), _cube(100)
    _compare("3D box", small, large)
    detail = (
        f"{large['nodes']:,} nodes; `mdfem check` expects {large['estimate'] / 1e9:.2g}"
    )
    report("peak memory in GB", large["bytes"] / 1e9, "<= 8", detail)


def ranks(folder: Path) -> None:
    """A step on one rank over a step on two, and over two halves that exchange
    nothing"""
    for dimension, cells, half in ((2, 316, 223), (3, 46, 36)):
        options: Found = {
            "half": box(dimension, half),
            "start": RUNNING,
            "steps": 32,
            "rounds": 24,
        }
        found = measure("scaling", box(dimension, cells), ranks=2, **options)
        nodes = found["one"]["nodes"]
        one, two = (
            1e6 * np.array(found[name]["times"]) / nodes for name in ("one", "two")
        )
        halves = (
            1e6 * np.array(found["halves"]["times"]) / (2 * found["halves"]["nodes"])
        )
        for label, pick in (("fastest", np.min), ("median", np.median)):
            a, b, c = (pick(times, axis=0).mean() for times in (one, two, halves))
            detail = (
                f"{a:.3g} and {b:.3g} us per node and step; two halves gain {a / c:.2f}"
            )
            report(f"{dimension}D, {nodes:,} nodes, {label}", a / b, ">= 1.7", detail)


def start(folder: Path) -> None:
    """Seconds from a new process with an empty cache to the end of its first step"""
    for label, (changes, seconds) in tissues.STARTS.items():
        with TemporaryDirectory() as empty:
            cold, warm = (first_step(changes, empty) for _ in range(2))
        detail = (
            f"{cold['bytes'] / 1e9:.2f} GB with the compilers; {warm['seconds']:.1f} s "
            "once compiled"
        )
        report(label, cold["seconds"], f"<= {seconds}", detail)


def output(folder: Path) -> None:
    """Share of a 3D run of 6 s that its default output takes, figure included"""
    changes = box(3, 40) | {"time.end": "6 s", "output.figure": True}
    found = measure("running", changes, out=str(folder / "output"))
    detail = f"{found['output']:.1f} of {found['whole']:.0f} s"
    report(
        f"{found['nodes']:,} nodes", found["output"] / found["whole"], "<= 0.1", detail
    )


def reading(folder: Path) -> None:
    """Time to read and set up a gmsh file, scaled to exactly ten times the cells"""
    for dimension, sides in SIDES.items():
        small, large = (
            measure("reading", unstructured(dimension, side, folder)) for side in sides
        )
        ratio = (
            10
            * (large["seconds"] / large["cells"])
            / (small["seconds"] / small["cells"])
        )
        detail = " and ".join(
            f"{found['seconds']:.2f} s for {found['cells']:,} cells"
            for found in (small, large)
        )
        report(f"{dimension}D", ratio, "<= 15", detail)


def binding(folder: Path) -> None:
    """Binding a compiled model to a mesh of 10,000 nodes, in steps on that mesh"""
    for dimension, cells in ((2, 99), (3, 21)):
        found = measure("binding", box(dimension, cells), start=RUNNING)
        cost = found["binding"] / found["step"] - 1
        detail = f"{1e3 * found['step']:.1f} ms for a step"
        report(f"{dimension}D, {found['nodes']:,} nodes", cost, "<= 20", detail)


def coupling(folder: Path) -> None:
    """A step that a script takes part in, over a plain one"""
    for dimension, cells in ((2, 99), (3, 21)):
        found = measure("coupling", box(dimension, cells), start=RUNNING, steps=15)
        plain = found["times"].pop("plain")
        for name, seconds in found["times"].items():
            report(f"{dimension}D, {name}", seconds / plain, "", "")


def model(folder: Path) -> None:
    """A MODEL of the seconds that a step takes on 1e8 nodes"""
    pair = steps(box(3, 46), ranks=2)
    keys = (
        "seconds",
        "newton",
        "krylov",
        "exchanges",
        "exchanges rows",
        "halo",
        "sums",
    )
    print(
        "  measured on two ranks, per step:",
        ", ".join(f"{key} {pair[key]:.4g}" for key in keys),
    )
    for count in (256, 1024, 4096):
        work, waiting = cluster.step_seconds(count, pair, _cube(46), _cube(100))
        report(
            f"{count} ranks",
            work + waiting,
            "",
            f"{waiting / (work + waiting):.0%} of it communication",
        )


@cache
def _cube(cells: int) -> Found:
    return steps(box(3, cells), 20)


def _compare(name: str, small: Found, large: Found) -> None:
    sizes = f"{small['nodes']:,} to {large['nodes']:,} nodes"
    detail = " to ".join(
        f"{found['us']:.3g} us ({found['krylov']:.1f} iterations)"
        for found in (small, large)
    )
    report(f"{name}, time", large["us"] / small["us"], "<= 1.5", f"{sizes}: {detail}")
    before, after = (
        (found["bytes"] - _cube(3)["bytes"]) / found["nodes"]
        for found in (small, large)
    )
    report(
        f"{name}, memory",
        after / before,
        "<= 1.5",
        f"{before / 1e3:.2g} to {after / 1e3:.2g} kB",
    )


def main() -> None:
    every = [textbook, models, iterations, growth, ranks, start, output, reading]
    every += [million, model, binding, coupling, anatomy.anatomy]
    every += [small.point, small.lsoda, small.lines, small.sheets, small.restart]
    every += [following.line, following.square, following.slab, following.hemisphere]
    known = {benchmark.__name__: benchmark for benchmark in every}
    if set(sys.argv[1:]) - set(known):
        sys.exit(f"usage: python -m benchmarks [{' | '.join(known)}] ...")
    with TemporaryDirectory() as folder:
        for name in sys.argv[1:] or known:
            print(f"{name}:", *known[name].__doc__.split(), flush=True)
            known[name](Path(folder))


if __name__ == "__main__":
    main()
