"""The stiffness matrix K of transport, from the mobilities at the nodes."""
