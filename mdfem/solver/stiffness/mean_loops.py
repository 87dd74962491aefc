"""C that gives each edge its weights, from the values at the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from mdfem.forms.medium import LEAST_SECANT

_MEANS = Path(__file__).with_name("means.h").read_text()
_PARAMETERS = (
    "const int *ends, double *weights, "
    "long stride, const double *mobility, double *restrict sums"
)


@dataclass(frozen=True)
class Term:
    """A coefficient times some concentrations, each by its number."""

    coefficient: int
    carried: tuple[int, ...] = ()
    is_diffusion: bool = False

    def on_edge(self) -> str:
        concentrations = [f"c{ion}" for ion in self.carried]
        return " * ".join([f"s[{self.coefficient}]", *concentrations])

    def in_cell(self) -> str:
        if self.is_diffusion:
            return f"s[{self.coefficient}] * fick{self.carried[0]}[p]"
        return f"S[p] * {self.on_edge()}"


type Columns = Sequence[Sequence[Term]]  # each of an edge's weights is a sum of terms


def weighing_loops(columns: Columns, corners: int) -> str:
    """`weigh` makes the weights and their nodal sums. `weigh_cells` adds obtuse cells.

    The nodal rows are the coefficients, then each concentration and its logarithm.
    """
    terms = [term for column in columns for term in column]
    coefficients = 1 + max(term.coefficient for term in terms)
    ions = {}  # the two rows of each
    for ion in sorted({ion for term in terms for ion in term.carried}):
        row = f"mobility + {coefficients + 2 * ion} * stride"
        ions[ion] = f"{row}, {row} + stride"

    lines = _weigh_edges(columns, coefficients, ions)
    if ions:
        in_cells = _weigh_cells(columns, coefficients, ions)
        lines = [*_definitions(corners), _MEANS, *lines, *in_cells]
    return "\n".join(lines)


def _definitions(corners: int) -> list[str]:
    pairs = list(combinations(range(corners), 2))
    first = ", ".join(str(a) for a, _ in pairs)
    second = ", ".join(str(b) for _, b in pairs)
    return [
        f"#define CORNERS {corners}",
        f"#define PAIRS {len(pairs)}",
        f"#define LEAST {LEAST_SECANT}",
        f"static const int first[] = {{{first}}}, second[] = {{{second}}};",
    ]


def _weigh_edges(
    columns: Columns, coefficients: int, ions: dict[int, str]
) -> list[str]:
    lines = [
        f"void weigh(long edges, {_PARAMETERS},",
        "    const long *starts, const int *places, const double *means) {",
        "for (long e = 0; e < edges; e++) {",
        "const long i = ends[2 * e], j = ends[2 * e + 1];",
        f"double s[{coefficients}] = {{0}};",
        "if (i != j) for (long k = starts[e]; k < starts[e + 1]; k++)",
        f"    for (int c = 0; c < {coefficients}; c++)",
        "        s[c] += means[k] * mobility[c * stride + places[k]];",
    ]
    for ion, rows in ions.items():
        lines.append(f"const double c{ion} = mean_of({rows}, i, j);")
    weights = [" + ".join(term.on_edge() for term in column) for column in columns]
    return [*lines, *_stores("=", weights), "} }"]


def _weigh_cells(
    columns: Columns, coefficients: int, ions: dict[int, str]
) -> list[str]:
    lines = [
        f"void weigh_cells(long cells, {_PARAMETERS}, const int *nodes,",
        "    const int *places, const int *edges, const double *stiffness) {",
        "for (long t = 0; t < cells; t++) {",
        "const double *S = stiffness + PAIRS * t;",
        "const int *corners = nodes + CORNERS * t;",
        f"double s[{coefficients}] = {{0}};",
        f"for (int a = 0; a < CORNERS; a++) for (int c = 0; c < {coefficients}; c++)",
        "    s[c] += mobility[c * stride + places[CORNERS * t + a]] / CORNERS;",
    ]
    for ion, rows in ions.items():
        lines.append(f"double fick{ion}[PAIRS];")
        lines.append(f"const double c{ion} = secant_of({rows}, corners, S, fick{ion});")
    lines += [
        "for (int p = 0; p < PAIRS; p++) {",
        "const long e = edges[PAIRS * t + p], i = ends[2 * e], j = ends[2 * e + 1];",
        "if (i == j) continue;",
    ]
    weights = [" + ".join(term.in_cell() for term in column) for column in columns]
    return [*lines, *_stores("+=", weights), "} } }"]


def _stores(operator: str, weights: Sequence[str]) -> list[str]:
    """Into the weights of the edge e, and into the sums at its ends i and j."""
    lines = [f"double *restrict w = weights + {len(weights)} * e;"]
    for c, weight in enumerate(weights):
        lines.append(f"const double v{c} = {weight};")
        lines.append(f"w[{c}] {operator} v{c};")
        lines.append(f"sums[{c} * stride + i] += v{c}, sums[{c} * stride + j] += v{c};")
    return lines
