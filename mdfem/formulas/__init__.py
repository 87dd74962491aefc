"""Units, the parser of formulas, and the symbols that laws are written in."""
