"""Piecewise-linear cost curves."""

from collections.abc import Iterable
from itertools import pairwise

CostCurve = tuple[tuple[float, float], ...]

_END_TOLERANCE_MW = 1e-6
_SLOPE_TOLERANCE_PER_MWH = 1e-6


def cost_slopes(curve: CostCurve) -> list[float]:
    """$/MWh of each segment."""
    return [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(curve)]


def check_cost_curve(curve: CostCurve, min_mw: float, max_mw: float) -> None:
    """Raise `ValueError` unless the curve is empty, or convex and spans exactly the output range."""
    if not curve:
        return
    if any(p1 <= p0 for (p0, _), (p1, _) in pairwise(curve)):
        raise ValueError("cost_curve must list its points in rising MW")
    if max(abs(curve[0][0] - min_mw), abs(curve[-1][0] - max_mw)) > _END_TOLERANCE_MW:
        raise ValueError(
            f"cost_curve runs from {curve[0][0]:g} to {curve[-1][0]:g} MW, "
            f"but min_mw and max_mw are {min_mw:g} and {max_mw:g}"
        )
    for (power_mw, _), (before, after) in zip(curve[1:], pairwise(cost_slopes(curve))):
        if after < before - _SLOPE_TOLERANCE_PER_MWH:
            raise ValueError(f"cost_curve is not convex: its slope falls at {power_mw:g} MW")


def fit_cost_curve(
    points: Iterable[tuple[float, float]], min_mw: float, max_mw: float
) -> tuple[CostCurve, float]:
    """The valid curve for (MW, $/h) points, and the most that convexity lowers any of them, in $/h.

    The points are cut or extended to the output range, then replaced by their lower convex envelope.
    """
    given = sorted(dict(points).items())
    inside = [point for point in given if min_mw + _END_TOLERANCE_MW < point[0] < max_mw - _END_TOLERANCE_MW]
    spanning = [(min_mw, _cost_at(given, min_mw)), *inside]
    if max_mw > min_mw:
        spanning.append((max_mw, _cost_at(given, max_mw)))
    hull: list[tuple[float, float]] = []
    for point in spanning:
        while len(hull) > 1:
            before, after = cost_slopes((*hull[-2:], point))
            if after > before:
                break
            hull.pop()
        hull.append(point)
    return tuple(hull), max(cost - _cost_at(hull, power_mw) for power_mw, cost in spanning)


def _cost_at(points: list[tuple[float, float]], power_mw: float) -> float:
    if len(points) == 1:
        return points[0][1]
    segments = list(pairwise(points))
    (p0, c0), (p1, c1) = next((s for s in segments if power_mw <= s[1][0]), segments[-1])
    return c1 if power_mw == p1 else c0 + (c1 - c0) * (power_mw - p0) / (p1 - p0)
