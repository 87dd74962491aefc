"""A few nodes of the tissue, taken out to be run by themselves."""

from collections.abc import Mapping

import numpy as np

from mdfem.codegen.evaluate import evaluate
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.system import System

type Values = dict[str, Array | float]

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread any run of numbers evenly over [0, 1)


def spread_over(nodes: Nodes, among: Array, most: int) -> Array:
    """The ids of up to `most` of some nodes, the same on any number of ranks."""

    def first_of(ids: Array) -> Array:
        return ids[np.argsort(ids * _GOLDEN % 1)[:most]]

    of_all_ranks = np.concatenate(nodes.comm.allgather(first_of(nodes.ids[among])))
    return np.sort(first_of(of_all_ranks))


def taken(nodes: Nodes, ids: Array, values: Mapping[str, Array | float]) -> Values:
    """Values at the nodes of some sorted ids, on every rank."""
    nodal = {name: row for name, row in values.items() if isinstance(row, np.ndarray)}
    (mine,) = np.nonzero(np.isin(nodes.ids, ids))
    table = np.zeros((len(nodal), len(ids)))
    places = np.searchsorted(ids, nodes.ids[mine])
    for found, row in zip(table, nodal.values(), strict=True):
        found[places] = row[mine]
    table = nodes.gathered(table).sum(axis=0)
    return {**values, **dict(zip(nodal, table, strict=True))}


def with_unknowns(system: System, values: Values, count: int) -> Values:
    """The values, with a system's unknowns at the state that their fields describe."""
    found = dict(values)
    unknowns = evaluate(system.from_fields, values, count)
    for equation, row in zip(system.equations, unknowns, strict=True):
        found[equation.unknown.name] = found[equation.past.name] = row
    return found
