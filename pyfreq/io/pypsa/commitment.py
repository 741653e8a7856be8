"""Ramps, minimum times and the initial state. PyPSA counts them in snapshots, and pyfreq in hours."""

from typing import Any

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.io.pypsa.network import OpenNetwork
from pyfreq.io.pypsa.parts import Part, Port, varies

_TOLERANCE_MW = 1e-6


def has_ramps(part: Part) -> bool:
    """Whether it has a ramp limit that could bind."""
    return any((part.peek(f"ramp_limit_{direction}") < 1).any() for direction in ("up", "down"))


def ramp_mw_h(
    source: OpenNetwork, part: Part, limit_mw: Floats, span_mw: float, *, first: bool
) -> float | None:
    """The rate for a limit on the change into each snapshot, or None if there is no limit.

    Where snapshots differ in length no one rate matches. The network says that the tightest limit can be met
    in the shortest time, so that is the rate, and a schedule that PyPSA made under one limit keeps to it.

    Args:
        source: The network.
        part: The plant or link.
        limit_mw: By snapshot; NaN for none.
        span_mw: The range of its output, beyond which no limit binds.
        first: Whether the limit applies to the first snapshot too.
    """
    snapshots = source.snapshots
    applies = slice(0 if first or len(snapshots) == 1 else 1, None)
    limit_mw, ramping_h = limit_mw[applies], snapshots.ramping_h[applies]
    if np.isnan(limit_mw).all():
        return None
    rate = float(np.nanmin(limit_mw) / ramping_h.min())
    wanted_mw = np.fmin(limit_mw, span_mw)
    if not np.allclose(np.fmin(rate * ramping_h, span_mw), wanted_mw):
        part.differs(
            "Ramp limits that are no one rate per hour, so the tightest is taken over the shortest time "
            "between snapshots"
        )
    return rate


def commitment_fields(
    source: OpenNetwork, port: Port, min_mw: float, max_mw: float, runs: Bools
) -> dict[str, Any]:
    """Those fields of a committed unit that link one step to the next.

    Args:
        source: The network.
        port: The plant's electric port.
        min_mw: Its least output while online.
        max_mw: Its highest.
        runs: The snapshots in which it has power available.
    """
    part, gain = port.part, float(port.gain().mean())
    committable, rated_mw = bool(part["committable"]), abs(gain) * source.finite(part.capacity)
    was_on = not committable or (part["down_time_before"] <= 0 and part["up_time_before"] > 0)
    fields: dict[str, Any] = {}
    if was_on and not np.isnan(part["p_init"]):
        before_mw = gain * part["p_init"]
        fields |= {"initial_on": True, "initial_mw": max(before_mw, 0)}
        if not min_mw - _TOLERANCE_MW <= before_mw <= max_mw + _TOLERANCE_MW:
            part.differs("A p_init outside a unit's range, which is moved to the nearer end")
    # A link whose `p` is negative while it generates ramps up as `p` falls.
    limit_mw = {
        ours: part.series(f"ramp_limit_{theirs}") * rated_mw
        for ours, theirs in zip(("up", "down"), ("up", "down") if gain > 0 else ("down", "up"))
    }
    for direction, by_snapshot in limit_mw.items():
        rate = ramp_mw_h(
            source, part, by_snapshot, max_mw - min_mw * runs.all(), first="initial_mw" in fields
        )
        fields[f"ramp_{direction}_mw_h"] = rate
    up_mw, down_mw = (float(np.fmin.reduce(limit_mw[direction])) for direction in ("up", "down"))
    if not committable:
        if min_mw > 0 and not runs.all():
            # Around an outage, PyPSA ramps from and to zero.
            fields |= {"start_ramp_mw": np.fmin(up_mw, max_mw), "stop_ramp_mw": np.fmin(down_mw, max_mw)}
    else:
        fields |= _starts_and_stops(part, rated_mw, min_mw, max_mw, up_mw, down_mw)
        fields |= _minimum_times(source, part, was_on=was_on)
        could_idle = (part.peek("p_max_pu") == 0) & (part.peek("p_min_pu") == 0) | (part.peek("p_set") == 0)
        if (~runs & could_idle).any():
            part.differs("Staying online with no power available, so a unit stops instead")
    is_limited = (
        has_ramps(part)
        or min(fields.get("start_ramp_mw", max_mw), fields.get("stop_ramp_mw", max_mw)) < max_mw
    )
    if is_limited and (varies(port.gain()) or port.curve() is not None or (gain < 0 and committable)):
        part.differs(
            "Ramp limits on fuel at an efficiency that varies, so they are converted at one efficiency"
        )
    return fields


def _starts_and_stops(
    part: Part, rated_mw: float, min_mw: float, max_mw: float, up_mw: float, down_mw: float
) -> dict[str, Any]:
    start_mw, stop_mw = (part[f"ramp_limit_{event}"] * rated_mw for event in ("start_up", "shut_down"))
    start_mw, stop_mw = (max_mw if np.isnan(given_mw) else given_mw for given_mw in (start_mw, stop_mw))
    if np.fmax(start_mw - up_mw, stop_mw - down_mw) > min_mw + _TOLERANCE_MW:
        part.differs(
            "The high output that PyPSA forces in a unit's first or last snapshot, where its start or stop "
            "ramp exceeds its ordinary ramp by more than p_min_pu"
        )
    start_cost, stop_cost = (part.constant(f"{event}_cost") for event in ("start_up", "shut_down"))
    if min(start_cost, stop_cost) < 0:
        part.differs("A negative cost of starting or stopping")
    return {
        "start_ramp_mw": start_mw,
        "stop_ramp_mw": stop_mw,
        "start_costs": ((0, start_cost),) if start_cost > 0 else (),
        "stop_cost": max(stop_cost, 0),
    }


def _minimum_times(source: OpenNetwork, part: Part, *, was_on: bool) -> dict[str, Any]:
    snapshots, fields = source.snapshots, dict[str, Any](initial_on=was_on)
    part.accept("up_time_before", "down_time_before", "p_init")
    for state in ("up", "down"):
        fields[f"min_{state}_h"], is_exact = snapshots.hours_of(part[f"min_{state}_time"])
        if not is_exact:
            part.differs("Minimum times over snapshots of unequal length, so the shortest such time is used")
    state = "up" if was_on else "down"
    if (count := part[f"{state}_time_before"]) > 0:
        owed = part[f"min_{state}_time"] - count
        lasted_h = (
            fields[f"min_{state}_h"] - snapshots.elapsed_h(owed) - min(owed, 0) * snapshots.lengths_h[0]
        )
        fields["initial_hours"] = max(round(float(lasted_h), 11), 0)
    return fields | ({} if was_on else {"initial_mw": 0})
