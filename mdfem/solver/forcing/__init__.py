"""What laws that change with time by themselves ask of the steps."""
