"""The feasibility check: whether a schedule can be run, and what it costs."""
