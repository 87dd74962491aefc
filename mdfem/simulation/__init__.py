"""Puts a case on a mesh and runs it: set-up, checks, stepping, and the studies built on
them."""
