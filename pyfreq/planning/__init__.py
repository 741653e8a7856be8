"""What to build: the cheapest total of investment and operation."""
