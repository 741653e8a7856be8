"""The cause of a violation, in a planner's terms, found by simulating the hour without each suspect."""

from typing import Literal

import numpy as np

from pyfreq.dynamics.disturbance import Extremes
from pyfreq.io.tabular.text_files import listed
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.runs.explain.what_if import WhatIf
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.step_test import LimitViolation

Cause = Literal[
    "too little inertia",
    "too little headroom",
    "too little footroom",
    "too little response",
    "slow response",
    "too much response",
    "a cascade of relays",
    "a weak connection",
]

# A suspect is the cause if removing it makes the hour secure, or takes this share off the deviation.
_DECISIVE_RELIEF = 0.2
# Fleets of conventional plant hold 4 to 6 s. Well under that, inertia is what sets a system apart.
_LOW_INERTIA_S = 3.0
_SMALLER_SHARES = (0.75, 0.5, 0.25)


def find_cause(hour: WhatIf, found: LimitViolation) -> tuple[Cause, str]:
    """The main cause of a contingency's deviation, and a sentence that gives the evidence."""
    system, loss = hour.system, found.loss
    units, devices = system.modelled_units, hour.test.simulator.devices
    island = hour.test.island_of_bus(loss.contingency)
    left = hour.step.on * (island[system.unit_bus] == island[found.bus])
    left[[system.unit_index[name] for name in loss.contingency.units]] = 0
    if found.limit == "collapse":
        return "too little inertia", "No synchronous machine or grid-forming inverter is left to hold it up."

    extremes = hour.test.simulate(hour.step, [loss])[0]
    if (set_off := _set_off(hour, found, extremes)) is not None:
        return set_off
    unlimited = _again(hour, found, SupposedStep.ample(hour.step, hour.step.on))
    rigid = [branch.replace(reactance_pu=0, phase_shift_deg=0) for branch in system.branches]
    one_bus = _again(hour.with_system(system.replace(branches=rigid)), found)
    best = min(unlimited, one_bus, key=lambda other: other.usage)
    if _relieves(best, found):
        if best is one_bus:
            return "a weak connection", (
                f"The disturbance is local: with no line reactance, the loss would give {reading(one_bus)}."
            )
        word = "footroom" if found.rises else "headroom"
        spare_mw = hour.step.footroom_mw if found.rises else hour.step.headroom_mw
        return "too little footroom" if found.rises else "too little headroom", (
            f"The units that respond have {(spare_mw * left)[devices.responds].sum():,.0f} MW of {word}. If "
            f"none of them ran out of it, the loss would give {reading(unlimited)}."
        )

    machines = np.array([unit.response == "synchronous" for unit in units])
    rating_mva = system.modelled_values("rating_mva")
    stored_mw_s = float(left @ (machines * devices.inertia_mw_s_hz)) * system.frequency_hz / 2
    inertia_s = stored_mw_s / max(
        float(left @ np.where(machines, rating_mva, hour.step.power_mw.clip(0))), 1e-9
    )
    inertia = f"The remaining machines store {stored_mw_s:,.0f} MW s, or {inertia_s:.1f} s of the fleet."
    if found.limit == "rocof":
        return "too little inertia", f"{inertia} Governors cannot act within the RoCoF window."
    settled_hz = float(extremes.settled_drop_hz[found.bus])
    if found.oscillates and inertia_s < _LOW_INERTIA_S:
        return "too little inertia", f"{inertia} With so little, frequency oscillates."
    if found.oscillates:
        return "too much response", "The response is so strong, for its delay, that frequency oscillates."
    allowed = hour.test.allowed(loss.contingency)
    deviation_hz = (extremes.rise_hz if found.rises else extremes.drop_hz)[found.bus]
    limit_hz = allowed.rise_hz if found.rises else allowed.drop_hz
    if hour.test.relay_mw(extremes)[1]:
        # It may be only the shedding that lets frequency recover.
        bare = hour.with_system(system.replace(relays=[one for one in system.relays if one.kind == "unit"]))
        settled_hz = float(bare.test.simulate(bare.step, [loss])[0].settled_drop_hz[found.bus])
    if found.limit == "settling" or abs(settled_hz) > max(min(limit_hz, deviation_hz), 0.9 * deviation_hz):
        table = system.offer_table
        awarded = (table.sign == (-1 if found.rises else 1)) & (island[table.bus] == island[found.bus])
        awarded &= np.append(left, 1)[table.unit] > 0
        bought = f" and {hour.step.award_mw @ awarded:,.0f} MW of products" if table.is_product.any() else ""
        return "too little response", (
            f"The other units respond with only {left @ devices.gain_mw_hz:,.0f} MW/Hz{bought}, so frequency "
            "does not recover."
        )
    if inertia_s < _LOW_INERTIA_S:
        return "too little inertia", f"{inertia} Frequency moves too far before governors can act."
    return "slow response", (
        f"Frequency settles at {system.frequency_hz - settled_hz:.3f} Hz, so there is enough response, but "
        f"it arrives late. {inertia}"
    )


def reading(found: LimitViolation) -> str:
    """The frequency, the RoCoF or the load that is shed, with its unit."""
    if found.limit == "shedding":
        return f"{found.value:,.1f} MW of load shedding"
    return f"{found.value:.3f} {'Hz/s' if found.limit == 'rocof' else 'Hz'}"


def _set_off(hour: WhatIf, found: LimitViolation, extremes: Extremes) -> tuple[Cause, str] | None:
    """The cause, if it is what the loss sets off: relays that trip generation, or products."""
    system = hour.system
    if trips := [trip for trip in extremes.trips if system.relays[trip.relay].kind == "unit"]:
        relays = [relay for relay in system.relays if relay.kind != "unit"]
        if _relieves(without := _again(hour.with_system(system.replace(relays=relays)), found), found):
            names = listed(list(dict.fromkeys(system.relays[trip.relay].name for trip in trips)))
            return "a cascade of relays", (
                f"From {trips[0].time_s:.2f} s, {names} trip {sum(trip.mw for trip in trips):,.0f} MW of "
                f"generation. Without that, the loss would give {reading(without)}."
            )
    table = system.offer_table
    for product in dict.fromkeys(
        reserve.name for reserve, mw in zip(table.reserves, hour.step.award_mw) if mw
    ):
        own = table.of_reserve(product)
        for share in _SMALLER_SHARES:
            less = _again(hour.with_awards(hour.award_mw * np.where(own, share, 1)), found)
            if _relieves(less, found):
                return "too much response", (
                    f"The {hour.step.award_mw @ own:,.0f} MW of {product} overshoot. With {100 * share:g} % "
                    f"of that, the loss would give {reading(less)}."
                )
    return None


def _again(hour: WhatIf, found: LimitViolation, step: ScheduledStep | None = None) -> LimitViolation:
    """The same contingency and limit in a changed hour, or in another state of the same hour."""
    extremes = hour.test.simulate(step or hour.step, [found.loss])[0]
    return _same_limit(hour.test.judge_each(found.loss, extremes), found)


def _relieves(changed: LimitViolation, found: LimitViolation) -> bool:
    cures = found.insecure and not changed.insecure
    return bool(
        np.isfinite(changed.usage) and (cures or changed.usage < (1 - _DECISIVE_RELIEF) * found.usage)
    )


def _same_limit(judged: list[LimitViolation], found: LimitViolation) -> LimitViolation:
    """The use of the limit that `found` is about. Frequency that does not settle is judged by its extreme."""
    if found.limit == "settling":
        return max(
            (one for one in judged if one.limit not in ("rocof", "shedding")), key=lambda one: one.usage
        )
    return next((one for one in judged if one.limit == found.limit), judged[0])
