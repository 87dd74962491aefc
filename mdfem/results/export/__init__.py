"""Writes a field on the user's own anatomy: GIFTI for a surface, NIfTI for an image."""
