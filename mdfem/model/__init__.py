"""What a tissue is: ions, compartments, membranes, and the units and formulas of their parameters."""
