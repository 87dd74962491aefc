"""Regions as numbers on the cells, from 1. Those that overlap are in other layers."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdfem.geometry.nodes import Array


def to_layers(regions: Mapping[str, Array], cell_count: int) -> dict[str, Array]:
    """Each region's number on its cells, in the first layer that has room."""
    layers: list[Array] = []
    for number, cells in enumerate(regions.values(), 1):
        for layer in layers:
            if not layer[cells].any():
                break
        else:
            layer = np.zeros(cell_count, "<i4")
            layers.append(layer)
        layer[cells] = number
    return {f"layer {number}": layer for number, layer in enumerate(layers, 1)}


def from_layers(names: Sequence[str], layers: Sequence[Array]) -> dict[str, Array]:
    """The indices of each region's cells."""
    if not names:
        return {}
    numbers = np.concatenate(layers)
    order = np.argsort(numbers, kind="stable")
    starts = np.searchsorted(numbers[order], np.arange(1, len(names) + 1))
    _, *members = np.split(order % len(layers[0]), starts)
    return dict(zip(names, members, strict=True))
