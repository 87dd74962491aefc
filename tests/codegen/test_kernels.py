"""UFL, through graphs and C or the interpreter, against NumPy."""

import platform

import numpy as np
import pytest
import ufl
from scipy.special import erf

from mdfem.codegen import compiler
from mdfem.codegen import program as programs
from mdfem.codegen.calculus import DENSE, Elimination, jacobian
from mdfem.codegen.evaluate import evaluate_scalars
from mdfem.codegen.graph import Graph
from mdfem.codegen.kernels import Kernel
from mdfem.codegen.program import Program
from mdfem.codegen.translate import Translator
from mdfem.codegen.workspace import Workspace
from mdfem.formulas.symbols import Symbol
from mdfem.geometry.nodes import Nodes
from mdfem.runtime import MPI

COUNT = 45  # more than a batch of the interpreter, and no multiple of the vector width
A, B = Symbol("a"), Symbol("b")
LAWS = [
    (A * B / (A + B) - A**3 + B**-1.5, lambda a, b: a * b / (a + b) - a**3 + b**-1.5),
    (ufl.exp(A) * ufl.ln(B) + A**B, lambda a, b: np.exp(a) * np.log(b) + a**b),
    (
        ufl.sin(A) * ufl.cos(B) + ufl.tan(A / 2),
        lambda a, b: np.sin(a) * np.cos(b) + np.tan(a / 2),
    ),
    (
        ufl.tanh(A) + ufl.sinh(B) * ufl.cosh(A),
        lambda a, b: np.tanh(a) + np.sinh(b) * np.cosh(a),
    ),
    (
        ufl.atan(A) + ufl.erf(B) * ufl.sqrt(A),
        lambda a, b: np.arctan(a) + erf(b) * np.sqrt(a),
    ),
    (
        abs(A - B) + ufl.max_value(A, B) ** 2,
        lambda a, b: abs(a - b) + np.maximum(a, b) ** 2,
    ),
    (
        ufl.conditional(ufl.And(A > 1, B <= 1), A * B, -B),
        lambda a, b: np.where((a > 1) & (b <= 1), a * b, -b),
    ),
]


WAYS = {
    "own": ([], "compiled"),
    "no AVX-512": (["-mno-avx512f"], "compiled"),
    "no AVX": (["-mno-avx"], "compiled"),
    "interpreted": ([], "interpreted"),
    "interpreted, no AVX": (["-mno-avx"], "interpreted"),
}
NARROW = pytest.param("interpreted, no AVX", marks=pytest.mark.validation)


@pytest.fixture(
    autouse=True, params=["own", "no AVX-512", "no AVX", "interpreted", NARROW]
)
def processor(request, monkeypatch):
    """The width of a vector follows the processor."""
    flags, way = WAYS[request.param]
    if flags and platform.machine() != "x86_64":
        pytest.skip("these are flags for x86-64")
    monkeypatch.setattr(compiler, "_COMMON", [*compiler._COMMON, *flags])
    if way == "interpreted":
        monkeypatch.setattr(programs, "BUDGET", 0)


class Bench:
    """A program with one buffer of inputs."""

    def __init__(self, values):
        self.values = values
        self.program = Program()
        self.graph = self.program.graph
        self.given = self.program.buffer("in", len(values))

    def run(self, kernel):
        self.program.add(kernel)
        self.arrays = Workspace(self.program.compile(), Nodes(MPI.COMM_SELF, COUNT))
        self.arrays.own(self.given)[:] = self.values
        return self.arrays.run(kernel)


def bench_with(values):
    bench = Bench(values)
    return bench, bench.given.rows


def computed(bench, outputs, **reductions):
    out = bench.program.buffer("out", len(outputs))
    reduced = bench.run(Kernel("all", {out: outputs}, **reductions))
    assert not bench.arrays[out][:, COUNT:].any(), "the padding was written to"
    return bench.arrays.own(out), reduced


def test_compiled_laws_and_their_derivatives_match_numpy():
    a, b = values = np.random.default_rng(0).uniform(0.2, 2, (2, COUNT))
    bench, inputs = bench_with(values)
    laws = list(
        map(
            Translator(bench.graph, dict(zip((A, B), inputs, strict=True)).get),
            (u for u, _ in LAWS),
        )
    )
    slopes = [row[column] for row in jacobian(laws, inputs) for column in (0, 1)]
    found, (total, largest) = computed(
        bench, laws + slopes, sums=inputs[:1], maxima=inputs[1:]
    )

    h = 1e-6
    differences = [
        (f(a + u, b + v) - f(a - u, b - v)) / (2 * h)
        for _, f in LAWS
        for u, v in ((h, 0), (0, h))
    ]
    np.testing.assert_allclose(
        found[: len(LAWS)], [f(a, b) for _, f in LAWS], rtol=1e-12, atol=1e-14
    )
    np.testing.assert_allclose(found[len(LAWS) :], differences, rtol=1e-6, atol=1e-8)
    assert (total, largest) == pytest.approx((a.sum(), b.max()))


def test_elimination_solves_a_sparse_system_at_each_node():
    random, pattern = (
        np.random.default_rng(1),
        [(0, 0), (0, 3), (1, 0), (1, 1), (2, 1), (2, 2), (3, 2), (3, 3)],
    )
    values = random.uniform(-1, 1, (len(pattern) + 4, COUNT))
    values[[i for i, (a, b) in enumerate(pattern) if a == b]] += 4
    bench, inputs = bench_with(values)
    rows = [
        {b: inputs[i] for i, (a, b) in enumerate(pattern) if a == row}
        for row in range(4)
    ]
    found, _ = computed(bench, Elimination(rows, range(4)).solve(inputs[-4:]))

    dense = np.zeros((COUNT, 4, 4))
    dense[:, *np.transpose(pattern)] = values[:-4].T
    np.testing.assert_allclose(
        found.T, np.linalg.solve(dense, values[-4:].T[..., None])[..., 0], atol=1e-14
    )


@pytest.mark.parametrize("processor", ["interpreted", NARROW], indirect=True)
@pytest.mark.parametrize(
    "size", [DENSE + 2, 50]
)  # the larger has too many registers for wide batches
def test_a_large_full_matrix_is_eliminated_by_loops(size):
    random = np.random.default_rng(3)
    matrix = random.uniform(-1, 1, (COUNT, size, size)) + size * np.eye(size)
    right = random.uniform(-1, 1, (COUNT, size))
    bench, inputs = bench_with(
        np.concatenate([matrix.reshape(COUNT, -1), right], axis=1).T
    )
    rows = [dict(enumerate(inputs[size * a : size * (a + 1)])) for a in range(size)]
    inner = Elimination(rows, range(2, size))
    condensed = inner.forward(inputs[-size:])
    solution = inner.backward(
        condensed, Elimination(inner.complement, range(2)).solve(condensed[:2])
    )
    assert len(bench.graph.scalars) < 5 * size**2

    expected = np.linalg.solve(matrix, right[..., None])[..., 0].T
    np.testing.assert_allclose(computed(bench, solution)[0], expected, atol=1e-14)
    np.testing.assert_allclose(
        evaluate_scalars(solution, bench.arrays.inputs(), COUNT), expected, atol=1e-14
    )


@pytest.mark.parametrize("processor", ["own"], indirect=True)
def test_a_solution_by_loops_can_be_differentiated():
    """d/ds (A + s I)^-1 b = -(A + s I)^-2 b."""
    matrix = np.random.default_rng(4).uniform(-1, 1, (DENSE, DENSE))
    graph = Graph()
    shift = graph.input("s")
    rows = [
        {b: entry + shift * (a == b) for b, entry in enumerate(row)}
        for a, row in enumerate(matrix.tolist())
    ]
    solution = Elimination(rows, range(DENSE)).solve([graph.one] * DENSE)
    slopes = evaluate_scalars(
        [row[0] for row in jacobian(solution, [shift])], {"s": 30.0}, 1
    )
    inverse = np.linalg.inv(matrix + 30 * np.eye(DENSE))
    np.testing.assert_allclose(slopes[:, 0], -inverse @ inverse.sum(axis=1), rtol=1e-12)


def test_a_kernel_repeats_until_every_node_is_done():
    """Heron's square roots, which read and write one buffer."""
    squares = np.geomspace(1, 1e8, COUNT)
    bench, (x, square) = bench_with([np.ones(COUNT), squares])
    better = 0.5 * (x + square / x)
    change = abs(better / x - 1)
    stores = {bench.given: [better]}
    bench.run(Kernel("roots", stores, repeat_while=change - 1e-9, most_repeats=50))
    roots = bench.arrays.own(bench.given)[0]
    np.testing.assert_allclose(roots, np.sqrt(squares), rtol=1e-14)


def test_a_packed_buffer_has_one_layout_at_any_width():
    """A cache may hold kernels from several compilers."""
    values = np.random.default_rng(2).uniform(1, 2, (3, COUNT))
    bench, inputs = bench_with(values)
    packed = bench.program.buffer("packed", 3, packed=True)
    bench.run(Kernel("pack", {packed: inputs}))
    by_row = bench.arrays[packed].reshape(-1, 3, 8).transpose(1, 0, 2).reshape(3, -1)
    np.testing.assert_array_equal(by_row[:, :COUNT], values)


def test_a_value_that_is_not_a_number_makes_the_maximum_infinite():
    bench, (a,) = bench_with(np.where(np.arange(COUNT) == COUNT - 1, -1.0, 1.0)[None])
    root = bench.graph.apply("sqrt", a)
    assert computed(bench, [root], maxima=[root])[1] == np.inf
