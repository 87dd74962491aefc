"""C that multiplies by K, edge by edge. A node's potentials lie together in it."""

from collections.abc import Mapping

# Which of an edge's weights gives the flux of one row, for a difference in one column.
type Entries = Mapping[tuple[int, int], int]


def edge_loops(entries: Entries, size: int, damped: bool) -> str:
    """For `size` potentials.

    `divergence` adds K y to `out`. `neighbours` leaves out each node's own block, which
    `damped` makes larger by its surplus.
    """
    rows = sorted({row for row, _ in entries})
    columns = sorted({column for _, column in entries})

    def product(name: str, vector: str) -> list[str]:
        lines = []
        for a in rows:
            terms = [f"w[{w}] * {vector}{b}" for (r, b), w in entries.items() if r == a]
            lines.append(f"const double {name}{a} = {' + '.join(terms)};")
        return lines

    def each(line: str, indices: list[int]) -> list[str]:
        return [line.replace("#", str(index)) for index in indices]

    ends = each(
        f"const double p# = y[{size} * i + #], q# = y[{size} * j + #];", columns
    )
    divergence = [
        *ends,
        # Differences come first, so that a uniform potential gives no flux at all.
        *each("const double d# = p# - q#;", columns),
        *product("f", "d"),
        *each(f"out[{size} * i + #] += f#;", rows),
        *each(f"out[{size} * j + #] -= f#;", rows),
    ]
    others = "u# = q#, v# = p#"
    if damped:
        others = "u# = q# + surplus[i] * p#, v# = p# + surplus[j] * q#"
    neighbours = [
        *ends,
        *each(f"const double {others};", columns),
        *product("f", "u"),
        *product("g", "v"),
        *each(f"out[{size} * i + #] -= f#;", rows),
        *each(f"out[{size} * j + #] -= g#;", rows),
    ]
    width = max(entries.values()) + 1
    return _loop("divergence", width, divergence) + _loop(
        "neighbours", width, neighbours
    )


def _loop(name: str, width: int, body: list[str]) -> str:
    """Over the edges from node i to node j, which have `width` weights w each."""
    lines = [
        f"\nvoid {name}(long edges, const int *ends, double *weights,",
        "const double *restrict surplus, const double *restrict y,",
        "double *restrict out) {",
        "for (long e = 0; e < edges; e++) {",
        "const long i = ends[2 * e], j = ends[2 * e + 1];",
        f"double *restrict w = weights + {width} * e;",
        f"__builtin_prefetch(w + {128 * width}, 0, 2);",
        *body,
        "} }\n",
    ]
    return "\n".join(lines)


def transposes(size: int) -> str:
    """`pack` puts nodal rows in that order. `unpack` takes them back, and clears."""
    head = "(long count, long stride, double *restrict packed, double *restrict rows)"
    loops = f"for (long i = 0; i < count; i++) for (int a = 0; a < {size}; a++)"
    row = "rows[a * stride + i]"
    entry = f"packed[{size} * i + a]"
    return (
        f"void pack{head} {{ {loops} {entry} = {row}; }}\n"
        f"void unpack{head} {{ {loops} {row} = {entry}, {entry} = 0; }}\n"
    )
