"""Meshes made from a coarse one by halving cells, and values moved between them.

All is plain arrays of the whole mesh, which every rank holds alike.
"""
