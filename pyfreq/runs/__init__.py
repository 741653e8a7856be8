"""Runs and their folders, resuming, assessments, comparisons and sweeps."""
