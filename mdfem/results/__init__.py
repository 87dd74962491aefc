"""What a run measures and writes, and how it is read back. Reading needs no DOLFINx."""
