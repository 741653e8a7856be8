"""The branch and cut that solves one window."""
