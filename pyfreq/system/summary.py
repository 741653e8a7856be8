"""A system in a few figures, with all that was assumed or left out."""

from collections import Counter
from typing import Any

from pyfreq.system import plausibility
from pyfreq.system.physics import assumptions
from pyfreq.system.system import System


def describe(system: System) -> dict[str, Any]:
    """The facts that `pyfreq info` shows, as plain data, under the physics that a run would use."""
    system = system.under(system.physics or "realistic")
    rating_mva: dict[str, float] = {}
    for unit in system.units:
        rating_mva[unit.kind] = rating_mva.get(unit.kind, 0.0) + unit.rating_mva
    return {
        "name": system.name,
        "description": system.description,
        "buses": len(system.buses),
        "branches": len(system.branches),
        "links": len(system.links),
        "islands": system.network.island_count,
        "hours": system.timeline.clock_hours(range(system.step_count)),
        "steps": system.step_count,
        "step_minutes": round(60 * system.step_h, 6),
        "first_time": system.times[0].isoformat(),
        "last_time": system.times[-1].isoformat(),
        "physics": system.physics,
        "grid_forming": system.grid_forming,
        "frequency_hz": system.frequency_hz,
        "frequency_stated": system.frequency_stated,
        "nadir_limit_hz": system.nadir_limit_hz,
        "zenith_limit_hz": system.zenith_limit_hz,
        "rocof_limit_hz_s": system.rocof_limit_hz_s,
        "peak_load_mw": float(system.load_mw.sum(axis=0).max()),
        "load_mwh": float((system.load_mw * system.timeline.lengths_h).sum()),
        "units": dict(Counter(unit.kind for unit in system.units)),
        "rating_mva": {kind: round(total, 6) for kind, total in rating_mva.items()},
        "reserves": [reserve.name for reserve in system.reserves],
        "products": [reserve.name for reserve in system.reserves if reserve.is_product],
        "relays": list(dict.fromkeys(relay.name for relay in system.relays)),
        "rules": [rule.name for rule in system.rules],
        "contingencies": list(dict.fromkeys(outage.contingency for outage in system.contingencies)),
        "ignored": list(system.ignored),
        "notes": all_notes(system),
        "warnings": plausibility.warnings(system),
        "checksum": system.checksum,
    }


def all_notes(system: System) -> list[str]:
    """Every assumption: the reader's, those of the system's physics, and what is made of unusual data."""
    notes = list(system.notes)
    if system.has_dynamics:
        if not system.frequency_stated:
            notes.append(
                f"The nominal frequency is not stated, so {system.frequency_hz:g} Hz is assumed. "
                "--frequency sets it."
            )
        assumed = assumptions(system.units, system.physics, system.grid_forming)
        notes += [f"{sentence}." for sentence in assumed]
    for branch in system.branches:
        if branch.reactance_pu == 0:
            notes.append(
                f"Branch {branch.name!r} has zero reactance: buses {branch.from_bus!r} and {branch.to_bus!r} "
                "share one angle and frequency. Its flow limit still holds."
            )
    if system.network.island_count > 1:
        notes.append(
            f"The AC network is in {system.network.island_count} islands. "
            "Each is balanced by itself and has its own frequency."
        )
    for unit in system.units:
        if unit.committed and unit.initial_on and unit.initial_mw is not None:
            within_mw = min(max(unit.initial_mw, unit.min_mw), unit.max_mw)
            if abs(within_mw - unit.initial_mw) > 1e-6:
                notes.append(
                    f"Unit {unit.name!r} has an initial output of {unit.initial_mw:g} MW, outside its "
                    f"limits; it ramps from {within_mw:g} MW."
                )
    return notes
