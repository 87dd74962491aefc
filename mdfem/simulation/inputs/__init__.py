"""What reaches the laws from outside the case: measured data, and Fields."""
