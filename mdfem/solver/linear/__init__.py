"""The linear solve for the transported potentials: direct, or iterative."""
