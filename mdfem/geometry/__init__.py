"""Meshes: boxes, mesh files, and their named regions and boundaries."""
