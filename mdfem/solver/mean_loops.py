"""C that gives each edge its weights, from the values at the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from mdfem.forms.medium import LEAST_SECANT

_LOGARITHMIC_MEAN = """
static inline double mean_of(const double *c, const double *g, long i, long j) {
    const double d = g[i] - g[j];
    return d * d < 1e-8 ? (c[i] + c[j]) * (0.5 - d * d / 24) : (c[i] - c[j]) / d;
}
"""

# With the cell's stiffness S and g = ln c, the matrix mean (S - Sg Sg' / g'Sg) + Sc Sc' / g'Sc is
# semidefinite and takes g to Sc, which is Fick's law. It is the secant update of BFGS, with Powell's damping.
_SECANT = """
static double secant_of(const double *c, const double *g, const int *n, const double *S, double *fick) {
    double Sg[CORNERS] = {0}, Sc[CORNERS] = {0}, gSg = 0, gSc = 0, mean = 0, most = 0;
    for (int p = 0; p < PAIRS; p++) {
        const int a = first[p], b = second[p];
        const double d = g[n[a]] - g[n[b]], f = S[p] * d, L = mean_of(c, g, n[a], n[b]);
        Sg[a] += f, Sg[b] -= f, Sc[a] += f * L, Sc[b] -= f * L;
        gSg += f * d, gSc += f * d * L, mean += L / PAIRS, most = L > most ? L : most;
    }
    for (int p = 0; p < PAIRS; p++) fick[p] = mean * S[p];
    if (!(gSg > 1e-200)) return mean;
    double secant = gSc / gSg;
    if (secant < LEAST * mean) {
        const double kept = (1 - LEAST) * mean / (mean - secant);
        for (int a = 0; a < CORNERS; a++) Sc[a] = kept * Sc[a] + (1 - kept) * mean * Sg[a];
        secant = LEAST * mean;
    }
    for (int p = 0; p < PAIRS; p++)
        fick[p] += (mean * Sg[first[p]] * Sg[second[p]] - Sc[first[p]] * Sc[second[p]] / secant) / gSg;
    return secant < most ? secant : most;
}
"""


@dataclass(frozen=True)
class Term:
    """A coefficient times some concentrations, each by its number. Terms add up to an edge's weight."""

    coefficient: int
    carried: tuple[int, ...] = ()
    is_diffusion: bool = False


def weighing_loops(columns: Sequence[Sequence[Term]], corners: int) -> str:
    """`weigh` makes the weights, and sums them at the nodes. `weigh_cells` adds those of obtuse cells.

    The nodal rows are the coefficients, then each concentration followed by its logarithm.
    """
    terms = [term for column in columns for term in column]
    count = 1 + max(term.coefficient for term in terms)
    carried = sorted({ion for term in terms for ion in term.carried})
    rows = {ion: f"mobility + {count + 2 * ion} * stride" for ion in carried}
    rows = {ion: f"{row}, {row} + stride" for ion, row in rows.items()}
    shared = "const int *ends, double *weights, long stride, const double *mobility, double *restrict sums"

    def stores(operator: str, products: Sequence[str]) -> list[str]:
        lines = [f"double *restrict w = weights + {len(columns)} * e;"]
        for c, product in enumerate(products):
            lines.append(f"const double v{c} = {product};")
            lines.append(
                f"w[{c}] {operator} v{c}, sums[{c} * stride + i] += v{c}, sums[{c} * stride + j] += v{c};"
            )
        return lines

    def on_edge(term: Term) -> str:
        return " * ".join(
            [f"s[{term.coefficient}]", *(f"c{ion}" for ion in term.carried)]
        )

    def in_cell(term: Term) -> str:
        if term.is_diffusion:
            return f"s[{term.coefficient}] * fick{term.carried[0]}[p]"
        return f"S[p] * {on_edge(term)}"

    weigh = [
        f"void weigh(long edges, {shared}, const long *starts, const int *places, const double *means) {{",
        "for (long e = 0; e < edges; e++) {",
        "const long i = ends[2 * e], j = ends[2 * e + 1];",
        f"double s[{count}] = {{0}};",
        f"if (i != j) for (long k = starts[e]; k < starts[e + 1]; k++) for (int c = 0; c < {count}; c++)",
        "    s[c] += means[k] * mobility[c * stride + places[k]];",
        *(f"const double c{ion} = mean_of({rows[ion]}, i, j);" for ion in carried),
        *stores("=", [" + ".join(map(on_edge, column)) for column in columns]),
        "} }",
    ]
    if not carried:
        return "\n".join(weigh)

    first, second = zip(*combinations(range(corners), 2), strict=True)
    weigh_cells = [
        f"#define CORNERS {corners}\n#define PAIRS {len(first)}\n#define LEAST {LEAST_SECANT}",
        f"static const int first[] = {{{', '.join(map(str, first))}}};",
        f"static const int second[] = {{{', '.join(map(str, second))}}};",
        _SECANT,
        f"void weigh_cells(long cells, {shared},",
        "    const int *nodes, const int *places, const int *edges, const double *stiffness) {",
        "for (long t = 0; t < cells; t++) {",
        "const double *S = stiffness + PAIRS * t;",
        f"double s[{count}] = {{0}};",
        f"for (int a = 0; a < CORNERS; a++) for (int c = 0; c < {count}; c++)",
        "    s[c] += mobility[c * stride + places[CORNERS * t + a]] / CORNERS;",
        *(f"double fick{ion}[PAIRS];" for ion in carried),
        *(
            f"const double c{ion} = secant_of({rows[ion]}, nodes + CORNERS * t, S, fick{ion});"
            for ion in carried
        ),
        "for (int p = 0; p < PAIRS; p++) {",
        "const long e = edges[PAIRS * t + p], i = ends[2 * e], j = ends[2 * e + 1];",
        "if (i == j) continue;",
        *stores("+=", [" + ".join(map(in_cell, column)) for column in columns]),
        "} } }",
    ]
    return "\n".join([_LOGARITHMIC_MEAN, *weigh, *weigh_cells])
