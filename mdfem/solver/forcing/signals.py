"""The signals in the laws: the parts that depend on time, and at most on the place."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from itertools import product

from mdfem.codegen.evaluate import by_name
from mdfem.codegen.graph import Graph, Scalar, ordered
from mdfem.codegen.translate import Translator
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import TIME, Symbol
from mdfem.scheme.system import System

MOST_TERMS = 16  # into which a product or a sum is multiplied out

# Operations that make no pulse of a gradual change.
_GENTLE = ("add", "sub", "neg", "mul", "inv", "log", "sqrt")

# Signals, and whether what each does depends on the state.
type Terms = dict[Scalar, bool]


class Signals:
    """Reads each law as a sum of signals, each times a factor that has no time in it.

    `places` are the names of the nodal values that a signal may depend on, and `series`
    those of the time series that count as time.

    Attributes:
        found: The signals.
        entangled: The pulses and switches whose timing the state has a say in.
    """

    def __init__(
        self, system: System, places: Collection[str], series: Collection[str]
    ) -> None:
        self._system, self._graph, self._places = system, Graph(), places
        self._of_time = {TIME.name, *series}
        self._translate = Translator(self._graph, self._bind)
        state = [
            *system.unknowns,
            *system.gates,
            *(equation.past for equation in system.equations),
        ]
        self._state = {symbol.name for symbol in state}
        self._timed: set[Scalar] = set()
        self._nodal: set[Scalar] = set()
        self._unknown: set[Scalar] = set()  # it needs more than the time and the place
        self._evolving: set[Scalar] = set()  # it needs the state
        # As a polynomial of t. It is 0 once t has been through a function.
        self._degree: dict[Scalar, int] = {}
        self._terms: dict[Scalar, Terms] = {}
        self.entangled: list[Scalar] = []

        balances = self._in_time([equation.residual for equation in system.equations])
        rates: list[Expr] = [
            rate for kinetics in system.kinetics for rate in kinetics.rates.values()
        ]
        rates += [coupling.mobility for coupling in system.couplings]
        coefficients = self._in_time(rates)
        for part in self._classify(balances + coefficients):
            if part in self._timed and part in self._unknown:
                self._terms[part] = self._mixed(part)
        self.found: Terms = {}
        terms = _merged([*map(self._of, balances), self._coupled(coefficients)])
        for term, coupled in terms.items():
            self._classify([term])
            if term in self._timed:
                self.found = _merged(
                    [self.found, dict.fromkeys(self._parts(term), coupled)]
                )

    def keys_of(self, signal: Scalar, formulas: dict[str, Expr]) -> list[str]:
        """Which of some formulas share most of a signal's dependence on time."""
        own = {part for part in ordered([signal]) if part in self._timed}
        shared = {
            key: len(own.intersection(ordered([self._translate(f)])))
            for key, f in formulas.items()
        }
        most = max(shared.values(), default=0)
        return [key for key, count in shared.items() if count == most > 1]

    def travels(self, signal: Scalar) -> bool:
        """Whether its pulses may come at different times in different places."""
        squares: set[Scalar] = set()  # and all that is made of one
        for part in ordered([signal]):
            args = part.args[:2]  # of a choice, only the condition
            if self._timed.isdisjoint(args) or self._nodal.isdisjoint(args):
                continue
            # As in 1 / (1 + u^2).
            is_bell = part.op == "inv" and args[0] in squares and args[0].op == "add"
            if is_bell or part.op not in _GENTLE:
                return True
            is_square = part.op == "mul" and args[0] is args[1]
            if is_square or not squares.isdisjoint(args):
                squares.add(part)
        return False

    def _in_time(self, laws: Sequence[Expr]) -> list[Scalar]:
        """Those that depend on the time, as graphs. Most do not."""
        roots = list(map(by_name(), laws))
        timed: set[Scalar] = set()
        for part in ordered(roots):
            is_time = part.op == "input" and part.payload in self._of_time
            if is_time or not timed.isdisjoint(part.args):
                timed.add(part)
        pairs = zip(laws, roots, strict=True)
        return [self._translate(law) for law, root in pairs if root in timed]

    def _bind(self, symbol: Symbol) -> Scalar:
        """Numbers are put in, so that equal formulas are one signal."""
        if symbol in self._system.symbols.numbers:
            return self._graph.number(self._system.symbols.numbers[symbol])
        return self._graph.input(symbol.name)

    def _classify(self, roots: Sequence[Scalar]) -> list[Scalar]:
        new = [
            part for part in ordered(roots, self._degree) if part not in self._degree
        ]
        for part in new:
            if part.op == "input" and part.payload in self._of_time:
                self._timed.add(part)
            elif part.op == "input":
                is_nodal = part.payload in self._places
                (self._nodal if is_nodal else self._unknown).add(part)
                if part.payload in self._state:
                    self._evolving.add(part)
            for kind in (self._timed, self._nodal, self._unknown, self._evolving):
                if not kind.isdisjoint(part.args):
                    kind.add(part)
            self._degree[part] = self._degree_of(part)
        return new

    def _degree_of(self, part: Scalar) -> int:
        degrees = [self._degree[arg] for arg in part.args]
        match part.op:
            case "input":
                return int(part.payload == TIME.name)
            case "add" | "sub" | "neg":
                return max(degrees)
            case "mul":
                return sum(degrees)
            case "abs":
                return 2 * degrees[0]  # it turns round, as a square does
            case "atan" if part.args[0].op == "tan":  # this is how mod is written
                return self._degree[part.args[0].args[0]]
        return 0

    def _of(self, part: Scalar) -> Terms:
        if part is self._graph.zero:
            return {}
        if part not in self._timed:
            return {self._graph.one: part in self._evolving}
        return self._terms.get(part, {part: False})

    def _coupled(self, parts: Iterable[Scalar]) -> Terms:
        return dict.fromkeys(_merged(map(self._of, parts)), True)

    def _mixed(self, part: Scalar) -> Terms:
        """The terms of a part that depends both on time and on more than the place."""
        graph, args = self._graph, part.args
        if part.op in ("add", "sub", "neg"):
            return _merged(map(self._of, args))
        if part.op == "mul":
            left, right = map(self._of, args)
            if len(left) * len(right) > MOST_TERMS:
                return self._coupled(args)
            return _merged(
                {a * b: left[a] or right[b]} for a, b in product(left, right)
            )
        if part.op == "where" and self._unknown.isdisjoint(args[:2]):
            a, b, if_less, otherwise = args
            terms = {
                graph.where(a, b, term, 0): coupled
                for term, coupled in self._of(if_less).items()
            }
            others = {
                graph.where(a, b, 0, term): coupled
                for term, coupled in self._of(otherwise).items()
            }
            return _merged([terms, others])
        if part.op == "exp":
            addends = _addends(args[0])
            self._classify(addends)
            if not any(
                addend in self._timed and addend in self._unknown for addend in addends
            ):
                known = graph.total(
                    addend for addend in addends if addend not in self._unknown
                )
                return {graph.apply("exp", known): part in self._evolving}
        if self._is_entangled(part):
            self.entangled.append(part)
        return self._coupled(args)

    def _is_entangled(self, part: Scalar) -> bool:
        """A ramp that shifts a smooth law is harmless; a window or a bell is not."""
        if part.op == "where":
            a, b, if_less, otherwise = part.args
            is_extreme = {a, b} == {if_less, otherwise}
            is_exprel = a.op == "abs" and b.op == "number" and otherwise in self._timed
            if is_extreme or is_exprel:
                return False
            return max(self._degree[a], self._degree[b]) > 0
        degree = self._degree[part.args[0]]
        if part.op in ("sin", "cos", "tan"):
            return degree > 0
        return part.op in ("exp", "inv") and degree > 1

    def _parts(self, signal: Scalar) -> list[Scalar]:
        """A signal and its terms, so that no small pulse is lost beside a large one."""
        parts: list[Scalar] = []
        waiting = [signal]
        while waiting and len(parts) < MOST_TERMS:
            whole = waiting.pop(0)
            self._classify([whole])
            factors = _factors(whole)
            timed = [factor for factor in factors if factor in self._timed]
            if self._nodal.isdisjoint(timed):
                factors = timed  # the place only scales it, so one node stands for all
            factors = [factor for factor in factors if factor.op != "number"]
            sums = [factor for factor in factors if factor.op in ("add", "sub")]
            is_one_sum = len(factors) == len(sums) == 1
            if is_one_sum and not self._timed.issuperset(sums[0].args):
                # What has no time in it is a baseline.
                waiting += self._timed.intersection(sums[0].args)
                continue
            parts.append(self._product(factors))
            for total in sums:
                others = [factor for factor in factors if factor is not total]
                pace = self._clocks([total, *others])
                for addend in _addends(total):
                    self._classify([addend])
                    is_shape = addend in self._timed and self._degree[addend] == 0
                    if is_shape and self._clocks([addend]) != pace:
                        waiting.append(self._product([*others, addend]))
        self._classify(parts)
        return parts

    def _clocks(self, roots: list[Scalar]) -> set[Scalar]:
        """The polynomials of t through which time enters.

        Terms that share them all keep the same pace.
        """
        clocks: set[Scalar] = set()
        for part in ordered(roots):
            if self._degree[part] == 0:
                clocks.update(arg for arg in part.args if self._degree[arg] > 0)
        return clocks | {root for root in roots if self._degree[root] > 0}

    def _product(self, factors: Iterable[Scalar]) -> Scalar:
        return reduce(
            Scalar.__mul__,
            sorted(factors, key=lambda factor: factor.index),
            self._graph.one,
        )


def _merged(several: Iterable[Terms]) -> Terms:
    merged: Terms = {}
    for terms in several:
        for term, coupled in terms.items():
            merged[term] = coupled or merged.get(term, False)
    return merged


def _factors(part: Scalar) -> list[Scalar]:
    """Without signs. A square stays whole: its bounds are tighter than a product's."""
    if part.op == "neg" or (part.op == "mul" and part.args[0] is not part.args[1]):
        return [factor for arg in part.args for factor in _factors(arg)]
    return [part]


def _addends(part: Scalar) -> list[Scalar]:
    if part.op == "add":
        return _addends(part.args[0]) + _addends(part.args[1])
    if part.op == "sub":
        return _addends(part.args[0]) + [-addend for addend in _addends(part.args[1])]
    if part.op == "neg":
        return [-addend for addend in _addends(part.args[0])]
    if part.op == "mul":
        for factor, other in (part.args, part.args[::-1]):
            if factor.op == "number":
                return [factor * addend for addend in _addends(other)]
    return [part]
