"""What a tissue is: ions, compartments, membranes, and its exchange with the
outside."""
