"""C for the loops over a mesh's edges. They keep a node's values together, since they jump between nodes."""

from collections.abc import Mapping


def edge_loops(entries: Mapping[tuple[int, int], int], size: int, damped: bool) -> str:
    """`entries` says which of an edge's weights couples each pair of the `size` potentials.

    `divergence` adds K y to `out`. `neighbours` leaves out each node's own block, which `damped` makes larger
    by its surplus.
    """
    width, used = (
        max(entries.values()) + 1,
        sorted({index for pair in entries for index in pair}),
    )

    def loop(name: str, parameters: str, body: list[str]) -> str:
        head = (
            f"void {name}(long edges, const int *ends, double *weights, {parameters})"
        )
        edge = f"const long i = ends[2 * e], j = ends[2 * e + 1]; double *restrict w = weights + {width} * e;"
        return "\n".join(
            [head + " { for (long e = 0; e < edges; e++) {", edge, *body, "} }"]
        )

    def each(line: str) -> list[str]:
        return [line.replace("#", str(a)) for a in used]

    def product(name: str, vector: str) -> list[str]:
        terms = {
            a: [f"w[{c}] * {vector}{b}" for (row, b), c in entries.items() if row == a]
            for a in used
        }
        return [f"const double {name}{a} = {' + '.join(terms[a]) or 0};" for a in used]

    ends = [f"__builtin_prefetch(w + {128 * width}, 0, 2);"]
    ends += each(f"const double p# = y[{size} * i + #], q# = y[{size} * j + #];")
    # Differences come first, so that a uniform potential gives no flux at all.
    divergence = [*ends, *each("const double d# = p# - q#;"), *product("f", "d")]
    divergence += each(f"out[{size} * i + #] += f#;") + each(
        f"out[{size} * j + #] -= f#;"
    )
    raised = (
        "u# = q# + surplus[i] * p#, v# = p# + surplus[j] * q#"
        if damped
        else "u# = q#, v# = p#"
    )
    neighbours = [
        *ends,
        *each(f"const double {raised};"),
        *product("f", "u"),
        *product("g", "v"),
    ]
    neighbours += each(f"out[{size} * i + #] -= f#;") + each(
        f"out[{size} * j + #] -= g#;"
    )

    vectors = (
        "const double *restrict surplus, const double *restrict y, double *restrict out"
    )
    return "\n".join(
        [
            loop("divergence", vectors, divergence),
            loop("neighbours", vectors, neighbours),
        ]
    )


def transposes(size: int) -> str:
    """`pack` brings nodal rows into that order. `unpack` takes sums back, and clears them."""
    head = "(long count, long stride, double *restrict rows, double *restrict packed)"
    loops = f"for (long i = 0; i < count; i++) for (int a = 0; a < {size}; a++)"
    row, entry = "rows[a * stride + i]", f"packed[{size} * i + a]"
    return (
        f"void pack{head} {{ {loops} {entry} = {row}; }}\n"
        f"void unpack{head} {{ {loops} {row} = {entry}, {entry} = 0; }}\n"
    )
