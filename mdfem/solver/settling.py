"""Solves a step again with a better mobility, where that of the past will not do.

In a steep profile, an error in the mobility moves the solution by as much as itself, or
more. Steps that are long against diffusion across the profile then ripple or never
settle. Any mobility gives a step that conserves and dissipates, so it only has to come
close enough to the solution for the error to die out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdfem.codegen.kernels import Kernel
from mdfem.geometry.nodes import Array, Nodes
from mdfem.solver.discrete import Discrete
from mdfem.solver.state import State
from mdfem.solver.stiffness.matrix import Stiffness
from mdfem.solver.stiffness.mobility import Mobility, carried_in, tensors_in

STEEP = 2.0  # of step D |grad ln c|^2; a ripple grows from about 5
REDUCTION = 0.03  # of the mismatch between the mobility's ln c and the solution's
ALWAYS_ENOUGH = 1e-7  # a mismatch below this
NEVER_ENOUGH = 1e-2  # one above this
# On its way to a mismatch above this, Newton's method may run out of iterations. It
# then goes on from where it is.
FAR = 3.0
MOST_SOLVES = 40
DEPTH = 6  # tries that are mixed
MIXING = 0.45  # the share of its mismatch that the mobility takes up


class _Ion(NamedTuple):
    """An ion that diffuses with the logarithmic mean."""

    row: int
    tensor: int  # its place in `tensors_in`
    carried: int  # its place in `carried_in`


class _Try(NamedTuple):
    used: Array  # ln c in the mobility, as (ion, node)
    mismatch: Array  # ln c of the solution, less that


class Settling:
    def __init__(self, discrete: Discrete, mobility: Mobility) -> None:
        system = discrete.system
        tensors = tensors_in(system)
        places = {carried: index for index, carried in enumerate(carried_in(system))}
        at_solution = discrete.with_past(discrete.x)
        self.ions: list[_Ion] = []
        logarithms, sizes, stiffnesses = [], [], []
        for coupling in system.couplings:
            if not (system.logarithmic and coupling.is_diffusion):
                continue
            row, (carried,) = coupling.row, coupling.carried
            self.ions.append(_Ion(row, tensors.index(coupling.tensor), places[carried]))
            logarithms.append(at_solution(carried))
            # A node that a face holds counts as endless, and so as never steep.
            size = discrete.now(system.equations[row].conserved) / discrete.step
            sizes.append(size)
            stiffnesses.append(mobility.diagonal[row][row] / size)
        if not self.ions:
            return

        program = discrete.program
        self.logarithms = program.buffer("solved logarithms", len(logarithms))
        self.sizes = program.buffer("amounts over the step", len(sizes))
        stores = {self.logarithms: logarithms, self.sizes: sizes}
        stiffest = discrete.graph.largest(stiffnesses)
        self.examine = program.add(Kernel("settle", stores, maxima=[stiffest]))

    def solve(
        self, state: State, stiffness: Stiffness, solve: Callable[[bool], str | None]
    ) -> str | None:
        """Solve a prepared step as often as need be. Returns why it failed, if it did.

        `solve` is told whether it goes on from a solution, and returns the same.
        """
        failure = solve(False)
        if not self.ions:
            return failure
        nodes = state.nodes
        tries: list[_Try] = []
        sizes: list[float] = []  # of the mismatch
        for _ in range(MOST_SOLVES):
            stiffest = nodes.gathered(state.workspace.run(self.examine)).max()
            if not STEEP < stiffest < np.inf:
                return failure
            used = np.array([stiffness.logarithm(ion.carried) for ion in self.ions])
            mismatch = state.workspace.own(self.logarithms) - used
            steepness = self._steepness(state, stiffness)
            # The past understates it at a front that runs into empty tissue.
            steepness *= np.maximum(mismatch**2, 1.0)
            weights = np.minimum(steepness / STEEP, 1.0)
            size = nodes.largest(np.abs(weights * mismatch))
            sizes.append(size)

            if not np.isfinite(size):
                return failure
            if failure is None:
                if _has_settled(sizes) or nodes.largest(steepness) < STEEP:
                    return None
            elif size <= FAR and not tries:
                return failure

            earlier = tries[1 - DEPTH :] if size < 2 else []
            tries = [*earlier, _Try(used, mismatch)]
            better = _mixed(tries, weights, nodes)
            for ion, logarithm in zip(self.ions, better, strict=True):
                stiffness.set_logarithm(ion.carried, logarithm)
            stiffness.weigh_edges()
            failure = solve(True)
        return failure or "the mobility of a steep profile does not settle"

    def _steepness(self, state: State, stiffness: Stiffness) -> Array:
        """step D |grad ln c|^2 by ion and node. An edge counts for a factor <= e."""
        nodes = state.nodes
        logarithms = state.workspace[self.logarithms]
        sizes = state.workspace[self.sizes]
        nodes.fill_ghosts(logarithms)
        nodes.fill_ghosts(sizes)
        sums = nodes.zeros(len(self.ions))
        for index, ion in enumerate(self.ions):
            network = stiffness.networks[ion.tensor]
            i, j = network.ends.T
            logarithm, size = logarithms[index], sizes[index]
            weights = network.weights[:, network.entries[ion.row, ion.row]]
            rises = np.minimum((logarithm[i] - logarithm[j]) ** 2, 1.0)
            shares = weights * rises / np.maximum(size[i], size[j]) / 2
            sums[index] = network.at_ends(shares, shares, nodes.stride)
        nodes.add_ghosts(sums)
        return np.abs(sums[:, : nodes.count]) / nodes.volumes


def _has_settled(sizes: list[float]) -> bool:
    """From the size of the mismatch after each solve so far."""
    size = sizes[-1]
    if size <= np.clip(REDUCTION * sizes[0], ALWAYS_ENOUGH, NEVER_ENOUGH):
        return True
    # Among obtuse cells, the mobility at an all but empty node may stay restless. That
    # does no harm.
    if len(sizes) <= DEPTH or size >= 0.5:
        return False
    return min(sizes[:-DEPTH]) < 2 * min(sizes[-DEPTH:])


def _mixed(tries: list[_Try], weights: Array, nodes: Nodes) -> Array:
    """Anderson's method: go on from the mixture of tries with the least mismatch."""
    used = np.array([each.used for each in tries])
    mismatches = np.array([each.mismatch for each in tries])
    weighted = (weights * mismatches).reshape(len(tries), -1)
    products = nodes.gathered(weighted @ weighted.T).sum(axis=0)
    products += 1e-6 * np.diag(products.diagonal())
    shares = np.linalg.solve(products, np.ones(len(tries)))
    improved = used + MIXING * mismatches.clip(-FAR, FAR)
    return np.tensordot(shares / shares.sum(), improved, 1)
