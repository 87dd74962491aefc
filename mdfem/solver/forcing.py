"""When the laws change with time of their own accord, so that no step passes over a stimulus."""

from bisect import bisect_right

import numpy as np

from mdfem.equations.system import System
from mdfem.geometry.nodes import Array
from mdfem.model.symbols import TIME
from mdfem.solver.kernels.evaluate import by_name, evaluate_nodes
from mdfem.solver.kernels.graph import Node, ordered

SAMPLES = 1 << 17
SWING = 0.2  # of its range, that a function of time may move in one step
APPROACH = 0.3  # a step covers this share of the way to a time that needs shorter ones


class Forcing:
    """Samples every part of the laws that depends on time alone. Comparisons give switches, which are found
    exactly; the rest limits the step by how much it varies.
    """

    def __init__(self, system: System, end: float) -> None:
        self._numbers = {symbol.name: value for symbol, value in system.symbols.numbers.items()}
        laws = [e.residual for e in system.equations] + [c.mobility for c in system.couplings]
        laws += [rate for kinetics in system.kinetics for rate in kinetics.rates.values()]
        order = ordered(list(map(by_name(), laws)))
        uniform, timed = set(), set()
        for node in order:
            is_input = node.op == "input"
            if all(arg in uniform for arg in node.args) and (
                not is_input or node.payload in (TIME.name, *self._numbers)
            ):
                uniform.add(node)
                if (is_input and node.payload == TIME.name) or any(arg in timed for arg in node.args):
                    timed.add(node)
        choices = [n for n in order if n.op == "where" and {*n.args[:2]} <= uniform and {*n.args[:2]} & timed]
        self._tests = list(dict.fromkeys(n.graph.where(n.args[0], n.args[1], 1, 0) for n in choices))
        used = [arg for n in order if n not in uniform for arg in (n.args[2:] if n in choices else n.args)]
        self._signals = [node for node in dict.fromkeys(used) if node in timed and node.op != "input"]
        self._survey(end)

    def next_switch(self, time: float) -> float:
        self._cover(time)
        index = bisect_right(self._switches, time * (1 + 1e-12))
        return self._switches[index] if index < len(self._switches) else np.inf

    def switches_at(self, time: float) -> bool:
        return self.next_switch(time * (1 - 2e-12)) <= time * (1 + 1e-12)

    def longest_step(self, time: float) -> float:
        if not self._signals:
            return np.inf
        self._cover(time)
        return float(np.interp(time, self._times, self._longest))

    def sample_times(self) -> list[float]:
        """Times that between them show each phase of the forcing."""
        if not (self._signals or self._tests):
            return [0.0]
        edges = np.array([0.0, *[time for time in self._switches if time < self._end][:40], self._end])
        busy = np.interp(
            np.linspace(0, self._variation[SAMPLES // 2], 17)[1:-1], self._variation, self._times
        )
        return sorted({0.0, *((edges[1:] + edges[:-1]) / 2).tolist(), *busy.tolist()})

    def _cover(self, time: float) -> None:
        if time > self._end * (1 + 1e-12):  # a script may step on past the case's end
            self._survey(2 * time)

    def _survey(self, end: float) -> None:
        self._end, self._times = end, np.linspace(0, 2 * end, SAMPLES + 1)
        switches = {time for test in self._tests for time in self._flips(test)}
        self._switches = sorted(time for time in switches if time > 1e-12 * end)
        smooth = np.ones(SAMPLES, dtype=bool)
        smooth[np.searchsorted(self._times, self._switches).clip(1, SAMPLES) - 1] = False
        moves = np.full(SAMPLES, 1e-12)
        for signal in self._signals:
            values = np.nan_to_num(self._at(signal, self._times), posinf=0.0, neginf=0.0)
            moves = np.maximum(moves, smooth * np.abs(np.diff(values)) / (np.ptp(values) or 1.0))
        self._variation = np.concatenate([[0.0], np.cumsum(moves)])
        reach = np.interp(self._variation + SWING, self._variation, self._times, right=4 * end)
        longest = np.maximum(reach - self._times, self._times[1]) + APPROACH * self._times
        self._longest = np.minimum.accumulate(longest[::-1])[::-1] - APPROACH * self._times

    def _flips(self, test: Node) -> list[float]:
        values = self._at(test, self._times)
        (where,) = np.nonzero(np.diff(values))
        before, after = self._times[where], self._times[where + 1]
        for _ in range(64 if len(where) else 0):
            middle = (before + after) / 2
            same = self._at(test, middle) == values[where]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        return [float(f"{time:.14g}") for time in after]

    def _at(self, node: Node, times: Array) -> Array:
        return evaluate_nodes([node], {**self._numbers, TIME.name: times}, len(times))[0]
