"""Constraints that add up on one model: reserves, line limits, and those that users write."""
