"""Mesh files: one reader to a format, and the cleaning of what they hold."""
