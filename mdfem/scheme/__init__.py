"""The unknowns, their scaling, and the laws as the equations of one time step."""
