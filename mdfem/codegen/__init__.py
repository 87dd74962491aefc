"""From scalar UFL to compiled loops. It knows no physiology and no mesh.

`translate` reads UFL into a `graph`, and `calculus` differentiates and eliminates
there. A `program` gathers `kernels` of such graphs and compiles them, by `emit` and
`compiler` or by the `interpreter`. A `workspace` gives it arrays to run on.
"""
