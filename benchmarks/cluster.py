"""A model, not a measurement, of a step on 1e8 nodes of a cluster."""

import math

from benchmarks.measure import Found

NODES = 1e8
LATENCY = 10e-6  # s for a message, with the Python around it: assumed
BANDWIDTH = 0.2e9  # bytes/s for each rank, as when 64 share 100 Gbit/s: assumed
NEIGHBOURS = 14  # of a rank in a good partition of 3D space: assumed
COARSENING = 20  # nodes in an aggregate of the multigrid: assumed


def step_seconds(
    ranks: int, pair: Found, small: Found, large: Found
) -> tuple[float, float]:
    """Work and communication, from two ranks on one cube and from two serial runs a
    decade apart."""
    own, levels = NODES / ranks, math.log(NODES / 200, COARSENING)
    decades = math.log10(NODES / large["nodes"])
    krylov = large["krylov"] + decades * max(large["krylov"] - small["krylov"], 0.0)
    growth = krylov / pair["krylov"]  # as if all of a step grew with the iterations
    work = growth * own * pair["seconds"] / (pair["nodes"] / 2)
    # The two ranks share one face of a cube, and a rank of the cluster shares all six
    # of its own.
    halo = 6 * pair["halo"] * (own / pair["nodes"]) ** (2 / 3)
    # A cycle exchanges one row four times on each level, and each iteration has two
    # more sums.
    exchanges = growth * pair["exchanges"] + 4 * levels * krylov
    rows = growth * pair["exchanges rows"] + 4 * levels * krylov
    sums = growth * pair["sums"] + 2 * krylov + 4 * pair["newton"]
    waiting = (
        LATENCY * (NEIGHBOURS * exchanges + math.log2(ranks) * sums)
        + 8 * halo * rows / BANDWIDTH
    )
    return work, waiting
