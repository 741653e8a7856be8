"""The cause of a violation, in a planner's terms, found by simulating the hour without each suspect."""

from typing import Literal

import numpy as np

from pyfreq.dynamics.simulator import Simulator
from pyfreq.runs.explain.what_if import WhatIf
from pyfreq.security.step_test import LimitViolation

Cause = Literal[
    "too little inertia",
    "too little headroom",
    "too little footroom",
    "too little response",
    "slow response",
    "a weak connection",
]

# A suspect is the cause if removing it makes the hour secure, or takes this share off the deviation.
_DECISIVE_RELIEF = 0.2
# Fleets of conventional plant hold 4 to 6 s. Well under that, inertia is what sets a system apart.
_LOW_INERTIA_S = 3.0


def find_cause(hour: WhatIf, found: LimitViolation) -> tuple[Cause, str]:
    """The main cause of a contingency's deviation, and a sentence that gives the evidence."""
    system, loss = hour.system, found.loss
    units = system.modelled_units
    island = hour.test.island_of_bus(loss.contingency)
    left = hour.step.on * (island[system.unit_bus] == island[found.bus])
    left[[system.unit_index[name] for name in loss.contingency.units]] = 0
    if found.limit == "collapse":
        return "too little inertia", "No synchronous machine or grid-forming inverter is left to hold it up."

    unlimited = _without_saturation(hour, found)
    stiff = hour.with_system(
        system.replace(branches=[b.replace(reactance_pu=0, phase_shift_deg=0) for b in system.branches])
    )
    one_bus = _same_limit(stiff.test.judge_each(loss, stiff.test.simulate(stiff.step, [loss])[0]), found)
    best = min(unlimited, one_bus, key=lambda other: other.usage)
    cures = found.insecure and not best.insecure
    if np.isfinite(best.usage) and (cures or best.usage < (1 - _DECISIVE_RELIEF) * found.usage):
        if best is one_bus:
            return "a weak connection", (
                f"The disturbance is local: with no line reactance, the loss would give {reading(one_bus)}."
            )
        word = "footroom" if found.rises else "headroom"
        spare_mw = hour.step.footroom_mw if found.rises else hour.step.headroom_mw
        responds = hour.test.simulator.devices.gain_mw_hz > 0
        return "too little footroom" if found.rises else "too little headroom", (
            f"The units that respond have {(spare_mw * left)[responds].sum():,.0f} MW of {word}. If none of "
            f"them reached a limit, the loss would give {reading(unlimited)}."
        )

    machines = np.array([unit.response == "synchronous" for unit in units])
    rating_mva = system.modelled_values("rating_mva")
    stored_mw_s = float(left @ (machines * rating_mva * system.modelled_values("inertia_s")))
    inertia_s = stored_mw_s / max(
        float(left @ np.where(machines, rating_mva, hour.step.power_mw.clip(0))), 1e-9
    )
    inertia = f"The remaining machines store {stored_mw_s:,.0f} MW s, or {inertia_s:.1f} s of the fleet."
    if found.limit == "rocof":
        return "too little inertia", f"{inertia} Governors cannot act within the RoCoF window."
    extremes = hour.test.simulate(hour.step, [loss])[0]
    settled_hz = float(extremes.settled_drop_hz[found.bus])
    deviation_hz = abs(found.value - system.frequency_hz)
    if found.limit == "settling" or abs(settled_hz) > max(deviation_hz / found.usage, 0.9 * deviation_hz):
        gain_mw_hz = float(left @ hour.test.simulator.devices.gain_mw_hz)
        return "too little response", (
            f"The other units respond with only {gain_mw_hz:,.0f} MW/Hz, so frequency does not recover."
        )
    if inertia_s < _LOW_INERTIA_S:
        return "too little inertia", f"{inertia} Frequency moves too far before governors can act."
    return "slow response", (
        f"Frequency settles at {system.frequency_hz - settled_hz:.3f} Hz, so there is enough response, but "
        f"it arrives late. {inertia}"
    )


def reading(found: LimitViolation) -> str:
    """The frequency or the RoCoF, with its unit."""
    return f"{found.value:.3f} {'Hz/s' if found.limit == 'rocof' else 'Hz'}"


def _without_saturation(hour: WhatIf, found: LimitViolation) -> LimitViolation:
    """The same contingency in the linear model, where no unit's response has a limit."""
    test = hour.test
    point, disturbance = test.operating_point(hour.step), test.disturbance(hour.step, found.loss)
    linear = Simulator(test.system, saturating=False).extremes(
        point, [disturbance], test.limits.rocof_window_s
    )
    return _same_limit(test.judge_each(found.loss, linear[0]), found)


def _same_limit(judged: list[LimitViolation], found: LimitViolation) -> LimitViolation:
    """The use of the limit that `found` is about. Frequency that does not settle is judged by its extreme."""
    if found.limit == "settling":
        return max((one for one in judged if one.limit != "rocof"), key=lambda one: one.usage)
    return next((one for one in judged if one.limit == found.limit), judged[0])
