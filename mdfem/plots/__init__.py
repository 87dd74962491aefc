"""Pictures of a result folder. They need no display, and no DOLFINx."""
