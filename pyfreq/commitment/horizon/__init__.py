"""The rolling horizon, and its division into segments that are solved in parallel."""
