"""`Simulation.set`: a script gives the tissue another state between two steps."""
