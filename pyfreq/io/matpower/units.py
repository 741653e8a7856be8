"""Units from MATPOWER's gen and gencost rows."""

from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.system import Unit
from pyfreq.system.components import COMMITTED_KINDS, Kind
from pyfreq.system.costs import POLYNOMIAL_NOTE, fit_cost_curve, polynomial_points

MIN_TIMES_NOTE = (
    "Minimum up and down times are defaults: 1 h under 100 MW, 4 h under 300 MW, else 8 h; nuclear 24 h."
)

_KINDS: dict[str, Kind] = {
    "nuc": "nuclear",
    "nuclear": "nuclear",
    "hydro": "hydro",
    "wind": "wind",
    "solar": "solar",
}
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_unit(
    name: str, bus: str, gen: dict[str, float], cost: Floats | None, fuel: str, given: dict[str, Any]
) -> tuple[Unit, list[str]]:
    """The unit, and what was adjusted for it. `given` holds further fields, such as its rating."""
    min_mw, max_mw = max(gen["PMIN"], 0), gen["PMAX"]
    if not min_mw <= max_mw < 1e9:
        raise InputError(f"PMIN {gen['PMIN']:g} and PMAX {max_mw:g} are not a finite range")
    fields: dict[str, Any] = {"name": name, "bus": bus, "technology": fuel, "max_mw": max_mw, **given}
    if max_mw == 0:
        unrated = "" if "rating_mva" in given else " with no rating or inertia"
        return Unit(kind="condenser", **fields), [f"Units with PMAX 0 are condensers{unrated}"]
    adjusted = ["A negative PMIN was raised to 0"] if gen["PMIN"] < 0 else []
    kind = _KINDS.get(fuel.lower(), "thermal")
    points = [(0.0, 0.0)] if cost is None else _cost_points(cost, min_mw, max_mw)
    if kind not in COMMITTED_KINDS:
        curve, _ = fit_cost_curve(points, 0, max_mw)
        adjusted.append("Hydro, wind and solar can give 0 to PMAX in every hour, at their average cost")
        return Unit(kind=kind, cost_per_mwh=(curve[-1][1] - curve[0][1]) / max_mw, **fields), adjusted
    fields["cost_curve"], lowered = fit_cost_curve(points, min_mw, max_mw)
    if cost is not None and cost[0] == _POLYNOMIAL and cost[4 : 2 + int(cost[3])].any():
        adjusted.append(POLYNOMIAL_NOTE)
    if lowered > 0.01:
        adjusted.append("Cost curves that are not convex were lowered to their convex envelope")
    if cost is not None:
        fields |= {"start_costs": ((1, cost[1]),) if cost[1] else (), "stop_cost": cost[2]}
    ramp_mw_h = 2 * gen.get("RAMP_30", 0) or 6 * gen.get("RAMP_10", 0)
    if 0 < ramp_mw_h < np.inf:
        fields |= {"ramp_up_mw_h": ramp_mw_h, "ramp_down_mw_h": ramp_mw_h}
    hours = 24 if kind == "nuclear" else 1 if max_mw < 100 else 4 if max_mw < 300 else 8
    return Unit(kind=kind, min_mw=min_mw, min_up_h=hours, min_down_h=hours, **fields), adjusted


def _cost_points(cost: Floats, min_mw: float, max_mw: float) -> list[tuple[float, float]]:
    model, count = cost[0], cost[3]
    needed = count * (2 if model == _PIECEWISE else 1)
    if model not in (_PIECEWISE, _POLYNOMIAL) or not 1 <= needed <= len(cost) - 4 or count % 1:
        raise InputError("its gencost row needs MODEL 1 or 2, and as many values as its NCOST says")
    values = cost[4 : 4 + int(needed)]
    if not np.isfinite(values).all():
        raise InputError("its cost is not finite")
    if model == _POLYNOMIAL:
        return list(polynomial_points(values.tolist(), min_mw, max_mw))
    return list(zip(values[::2].tolist(), values[1::2].tolist()))
