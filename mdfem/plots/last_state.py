"""The figure that every run ends with."""

from pathlib import Path

from matplotlib.figure import Figure

from mdfem.results.result import Result


def draw_last_state(result: Result, path: Path) -> None:
    """Each scalar field along x, in the last frame."""
    names = [name for name in result.fields if result.values(name).ndim == 1]
    figure = Figure(figsize=(12, 2 * -(-len(names) // 3)), layout="constrained")
    for index, name in enumerate(names):
        axes = figure.add_subplot(-(-len(names) // 3), 3, index + 1, xlabel="x (mm)", ylabel=name)
        axes.plot(result.points[:, 0], result.values(name), ",")
    figure.savefig(path)
