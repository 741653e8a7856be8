"""Units from MATPOWER's gen and gencost rows."""

from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.system import Unit
from pyfreq.system.components import COMMITTED_KINDS, Kind
from pyfreq.system.costs import fit_cost_curve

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
_POLYNOMIAL_SEGMENTS = 3


def read_unit(
    name: str, bus: str, gen: dict[str, float], cost: Floats | None, fuel: str
) -> tuple[Unit, list[str]]:
    """The unit, and what was adjusted for it."""
    min_mw, max_mw = max(gen["PMIN"], 0), gen["PMAX"]
    if not min_mw <= max_mw < 1e9:
        raise InputError(f"PMIN {gen['PMIN']:g} and PMAX {max_mw:g} are not a finite range")
    fields: dict[str, Any] = {"name": name, "bus": bus, "technology": fuel, "max_mw": max_mw}
    if max_mw == 0:
        return Unit(kind="condenser", **fields), [
            "Units with PMAX 0 are condensers with no rating or inertia"
        ]
    adjusted = ["A negative PMIN was raised to 0"] if gen["PMIN"] < 0 else []
    kind = _KINDS.get(fuel.lower(), "thermal")
    points = [(0.0, 0.0)] if cost is None else _cost_points(cost, min_mw, max_mw)
    if kind not in COMMITTED_KINDS:
        curve, _ = fit_cost_curve(points, 0, max_mw)
        adjusted.append("Hydro, wind and solar can give 0 to PMAX in every hour, at their average cost")
        return Unit(kind=kind, cost_per_mwh=(curve[-1][1] - curve[0][1]) / max_mw, **fields), adjusted
    fields["cost_curve"], lowered = fit_cost_curve(points, min_mw, max_mw)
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
    if model == _PIECEWISE:
        power_mw, cost_per_h = values[::2], values[1::2]
    else:
        power_mw = np.linspace(min_mw, max_mw, 1 + (_POLYNOMIAL_SEGMENTS if values[:-2].any() else 1))
        with np.errstate(all="ignore"):
            cost_per_h = np.asarray(np.polyval(values, power_mw), dtype=float)
    if not (np.isfinite(power_mw).all() and np.isfinite(cost_per_h).all()):
        raise InputError("its cost is not finite")
    return list(zip(power_mw.tolist(), cost_per_h.tolist()))
