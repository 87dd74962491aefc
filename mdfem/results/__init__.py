"""Writes the files of a result and reads them back. Reading needs no DOLFINx."""
