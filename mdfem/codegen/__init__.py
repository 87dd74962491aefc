"""Turns nodal UFL into vectorised C: a graph of scalar operations, its calculus, and a compiler."""
