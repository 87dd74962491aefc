"""Meshes in memory: their nodes, regions, boundaries, stiffness and probes."""
