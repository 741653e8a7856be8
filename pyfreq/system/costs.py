"""Piecewise-linear cost curves."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import isfinite, sqrt

from pyfreq.errors import InputError

CostCurve = tuple[tuple[float, float], ...]

POLYNOMIAL_TOLERANCE = 0.001
POLYNOMIAL_NOTE = (
    f"Polynomial costs are cut into segments that are within {POLYNOMIAL_TOLERANCE:.1%} of the hourly cost "
    "at any output from 1 MW up"
)

_MOST_SEGMENTS = 2000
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


def polynomial_points(coefficients: Sequence[float], min_mw: float, max_mw: float) -> CostCurve:
    """Points on a polynomial cost, so close that the lines between them keep to `POLYNOMIAL_TOLERANCE`.

    A line across a width w is off by at most w^2 / 8 times the largest second derivative under it. Each
    segment is as wide as that bound allows, so segments are short where the cost is small. The tolerance is
    a share of the sum of the terms' sizes, which is the cost unless a coefficient is negative.

    Args:
        coefficients: Of the cost in $/h against output in MW, highest power first.
        min_mw: Lowest output, 0 or more.
        max_mw: Highest output.

    Returns:
        (MW, $/h) points, for `fit_cost_curve`.

    Raises:
        InputError: If the cost is not finite, or too steep to follow.
    """
    sizes = [abs(coefficient) for coefficient in coefficients]
    curvature = [size * n * (n - 1) for n, size in zip(range(len(sizes) - 1, 1, -1), sizes)]
    if not (isfinite(_value(sizes, max_mw)) and isfinite(_value(curvature, max_mw))):
        raise InputError("its cost is not finite")
    # No segment can keep a relative error at zero cost, so the allowance stops shrinking near zero output.
    floor_mw = min(1.0, max_mw / 100)
    outputs_mw = [min_mw]
    while (from_mw := outputs_mw[-1]) < max_mw:
        allowed = 8 * POLYNOMIAL_TOLERANCE * _value(sizes, max(from_mw, floor_mw))
        width_mw = max_mw - from_mw
        if bend := _value(curvature, from_mw):
            width_mw = min(width_mw, sqrt(allowed / bend))
        while width_mw > 0 and _value(curvature, from_mw + width_mw) * width_mw**2 > allowed * (1 + 1e-9):
            width_mw /= 1.25
        outputs_mw.append(max_mw if width_mw == max_mw - from_mw else from_mw + width_mw)
        if len(outputs_mw) > _MOST_SEGMENTS:
            raise InputError("its polynomial cost is too steep to be cut into segments")
    return tuple((power_mw, _value(coefficients, power_mw)) for power_mw in outputs_mw)


def polynomial_cost_curve(coefficients: Sequence[float], min_mw: float, max_mw: float) -> CostCurve:
    """The valid curve through `polynomial_points`. A concave stretch is lowered to a straight line."""
    return fit_cost_curve(polynomial_points(coefficients, min_mw, max_mw), min_mw, max_mw)[0]


def _value(coefficients: Sequence[float], power_mw: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * power_mw + coefficient
    return total


def _cost_at(points: list[tuple[float, float]], power_mw: float) -> float:
    if len(points) == 1:
        return points[0][1]
    segments = list(pairwise(points))
    (p0, c0), (p1, c1) = next((s for s in segments if power_mw <= s[1][0]), segments[-1])
    return c1 if power_mw == p1 else c0 + (c1 - c0) * (power_mw - p0) / (p1 - p0)
