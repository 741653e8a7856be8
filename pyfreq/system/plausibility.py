"""Warnings about data that is valid but far from any real system, and so probably a mistake."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from pyfreq.arrays import Floats
from pyfreq.devices import PARAMETERS
from pyfreq.system.components import Unit
from pyfreq.system.system import System

_NAMES_SHOWN = 8
_WEATHER_KINDS = ("wind", "solar", "rooftop_solar")
# What a value above its range most often turns out to be.
_LIKELY_MISTAKES = {
    "droop_pu": "Is it in percent? Write 4% or 0.04.",
    "inertia_s": "Is it stored energy in MW s? Divide it by rating_mva.",
    "reactance_pu": "Is it in percent, or on another base than rating_mva?",
    "dead_band_hz": "Is it in mHz?",
}
# No branch needs this angle to carry 100 MW, or its limit or the whole load if those are less.
_LARGEST_ANGLE_RAD, _TYPICAL_FLOW_MW = 5.0, 100.0
_RATING_TO_OUTPUT = (0.5, 5.0)
_MOST_LOAD_DAMPING_PU = 10.0
_NOMINAL_FREQUENCY_HZ = (16.0, 400.0)
_LEAST_EFFICIENCY = 0.2
_MOST_COST_PER_MWH = 100_000.0
_MOST_LOAD_TO_CAPACITY = 3.0
_LEAST_LOAD_TO_CAPACITY = 0.002


def warnings(system: System) -> list[str]:
    """The reader's warnings, and one sentence for each kind of implausible value, with its likely cause.

    The ranges of dynamic parameters are those of the device definitions. Only stated values are judged.
    """
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    for check in (_dynamics, _units, _profiles, _branches, _whole_system):
        for fault, advice, where in check(system):
            found[fault, advice].append(where)
    doubts = [f"{fault}: {_some(places)}. {advice}".strip() for (fault, advice), places in found.items()]
    return [*system.warnings, *doubts]


def looks_per_unit(available_mw: Floats, max_mw: float) -> bool:
    """Whether a plant of some size is never given more than 1 MW, as if its profile were a share."""
    return max_mw >= 5 and 0 < float(available_mw.max()) <= 1.001


_Findings = Iterator[tuple[str, str, str]]


def _dynamics(system: System) -> _Findings:
    for unit in system.units if system.has_dynamics else ():
        for name in sorted(unit.stated.intersection(PARAMETERS)):
            value, (low, high) = getattr(unit, name), PARAMETERS[name].plausible
            if value is not None and not low <= value <= high:
                advice = _LIKELY_MISTAKES.get(name, "") if value > high else ""
                yield f"{name} is outside its usual {low:g} to {high:g}", advice, _with_value(unit, value)
        low, high = _RATING_TO_OUTPUT
        if unit.rating_mva and unit.max_mw and unit.rating_mva < low * unit.max_mw:
            advice = "Inertia and response are in proportion to it."
            yield "rating_mva is under half of max_mw", advice, _with_value(unit, unit.rating_mva)
        elif unit.committed and unit.max_mw and unit.rating_mva > high * unit.max_mw:
            advice = "Inertia and response are in proportion to it."
            yield f"rating_mva is over {high:g} times max_mw", advice, _with_value(unit, unit.rating_mva)


def _units(system: System) -> _Findings:
    for unit in system.units:
        if (efficiency := min(unit.charge_efficiency, unit.discharge_efficiency)) < _LEAST_EFFICIENCY:
            yield "A storage efficiency is very low", "Is it the loss?", _with_value(unit, efficiency)
        if abs(unit.cost_per_mwh) > _MOST_COST_PER_MWH:
            yield "cost_per_mwh is very high", "", _with_value(unit, unit.cost_per_mwh)


def _profiles(system: System) -> _Findings:
    for unit in system.units:
        available_mw = system.available_mw.get(unit.name)
        if available_mw is None:
            if unit.kind in _WEATHER_KINDS and unit.max_mw and system.step_count > 1:
                advice = "Each can give its max_mw in every hour, day and night. Give it available_mw."
                yield "Wind or solar has no profile", advice, unit.name
        elif system.step_count >= 6 and looks_per_unit(available_mw, unit.max_mw):
            advice = "Are these per-unit values? They were read as MW."
            yield "available_mw is never above 1", advice, f"{unit.name} (max_mw {unit.max_mw:g})"


def _branches(system: System) -> _Findings:
    peak_mw = float(abs(system.load_mw).sum(axis=0).max())
    for branch in system.branches:
        flow_mw = min(_TYPICAL_FLOW_MW, peak_mw, branch.limit_mw or peak_mw)
        if abs(branch.reactance_pu) * flow_mw / system.base_mva > _LARGEST_ANGLE_RAD:
            advice = f"Is it in ohms or percent? It is per unit on {system.base_mva:g} MVA."
            yield "A branch's reactance_pu is very high", advice, f"{branch.name} ({branch.reactance_pu:g})"
        if branch.limit_mw == 0 and not branch.reverse_limit_mw:
            yield (
                "A branch's limit_mw is 0, so it may carry nothing",
                "For no limit, write none.",
                branch.name,
            )


def _whole_system(system: System) -> _Findings:
    if system.load_damping_pu > _MOST_LOAD_DAMPING_PU:
        advice = "Is it in MW/Hz? Real loads have 0 to 3."
        yield "load_damping_pu is very high", advice, f"{system.load_damping_pu:g}"
    if not _NOMINAL_FREQUENCY_HZ[0] <= system.frequency_hz <= _NOMINAL_FREQUENCY_HZ[1]:
        yield "frequency_hz is not that of any grid", "", f"{system.frequency_hz:g}"
    peak_mw, capacity_mw = float(system.load_mw.sum(axis=0).max()), float(system.unit_values("max_mw").sum())
    sizes = f"{peak_mw:,.4g} MW against {capacity_mw:,.4g} MW"
    if peak_mw > _MOST_LOAD_TO_CAPACITY * capacity_mw:
        yield "The peak load is far above all units' capacity", "Is it in kW?", sizes
    elif 0 < peak_mw < _LEAST_LOAD_TO_CAPACITY * min(capacity_mw, system.unit_values("rating_mva").sum()):
        yield "The peak load is far below all units' capacity", "Is it in GW or per unit?", sizes


def _with_value(unit: Unit, value: float) -> str:
    return f"{unit.name} ({value:g})"


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
