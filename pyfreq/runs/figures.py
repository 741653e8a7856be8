"""Figures as `summary.json` holds them."""

from math import isfinite


def finite_or_none(value: float) -> float | None:
    """The value, or None if it is infinite or NaN, which JSON cannot hold."""
    return float(value) if isfinite(value) else None
