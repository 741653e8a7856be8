"""Changes to a system. Each gives a new one, with a note.

Profiles, reserves and the case's contingencies are kept in step.

`units` is a name, several names, or a test such as `lambda unit: unit.kind == "wind"`. A name that
the system does not have raises `InputError`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import isfinite
from typing import Any

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import System, Unit
from pyfreq.system.contingencies import KINDS

Selection = str | Iterable[str] | Callable[[Unit], bool]

RENEWABLE_KINDS = ("wind", "solar", "rooftop_solar")
_UNIT_PROFILES = ("available_mw", "minimum_mw", "inflow_mw")
_SIZE_FIELDS = (
    "max_mw",
    "min_mw",
    "rating_mva",
    "reserve_max_mw",
    "ramp_up_mw_h",
    "ramp_down_mw_h",
    "start_ramp_mw",
    "stop_ramp_mw",
    "initial_mw",
    "energy_mwh",
    "min_energy_mwh",
    "initial_energy_mwh",
    "midnight_energy_mwh",
    "charge_mw",
    "valve_max_mw",
    "valve_min_mw",
)


def of_kind(*kinds: str) -> Callable[[Unit], bool]:
    """The test that selects units of these kinds."""
    _check_known("kind", kinds, Unit.model_json_schema()["properties"]["kind"]["enum"])
    return lambda unit: unit.kind in kinds


def drop_units(system: System, units: Selection) -> System:
    """A copy of the system without these units."""
    names = _select(system, units)
    return _resized(system, dict.fromkeys(names, 0.0), f"Left out {_listed(names)}.")


def move_units(system: System, units: Selection, bus: str) -> System:
    """A copy of the system with these units at another bus."""
    _check_known("bus", [bus], system.bus_index)
    return set_unit_fields(system, units, bus=bus)


def set_unit_fields(system: System, units: Selection, /, **fields: Any) -> System:
    """A copy of the system with some fields of these units set.

    Profiles stay as they are: to resize a unit, use `scale_units`.
    """
    if "name" in fields:
        raise InputError("a unit's name cannot be set: profiles and reserves refer to it")
    names = _select(system, units)
    changed = [unit.replace(**fields) if unit.name in names else unit for unit in system.units]
    values = ", ".join(f"{field} = {value!r}" for field, value in fields.items())
    return system.replace(units=changed, notes=[*system.notes, f"Set {values} for {_listed(names)}."])


def scale_units(system: System, units: Selection, factor: float) -> System:
    """A copy of the system with these units larger or smaller. A factor of 0 leaves them out.

    Limits, ramps, storage, profiles and both axes of the cost curve scale; start and stop costs stay.
    """
    if not (isfinite(factor) and factor >= 0):
        raise InputError(f"the factor is {factor!r}: it must be a number, 0 or more")
    names = _select(system, units)
    return _resized(system, dict.fromkeys(names, factor), f"Scaled {_listed(names)} by {factor:.6g}.")


def scale_renewables(system: System, factor: float) -> System:
    """A copy of the system with all wind and solar plants scaled."""
    return scale_units(system, of_kind(*RENEWABLE_KINDS), factor)


def merge_by_bus(system: System, first: Selection, second: Selection, *, unscaled: Selection = ()) -> System:
    """A copy of the system with only one of two groups of units at each bus.

    The group with the lower total rating is left out (`second`, in a tie), and the other is scaled up to
    make good that rating. Units in `unscaled` keep their size, so their part of it is lost.
    """
    groups, fixed = (_select(system, first), _select(system, second)), _select(system, unscaled)
    if shared := [name for name in groups[0] if name in groups[1]]:
        raise InputError(f"unit {shared[0]!r} is in both groups")
    at_bus: dict[str, tuple[list[Unit], list[Unit]]] = defaultdict(lambda: ([], []))
    for side, group in enumerate(groups):
        for unit in group.values():
            at_bus[unit.bus][side].append(unit)
    factors: dict[str, float] = {}
    for sides in at_bus.values():
        kept, removed = sorted(sides, key=_rating_mva, reverse=True)
        if kept and removed:
            factor = 1 + _rating_mva(removed) / _rating_mva(kept) if _rating_mva(kept) else 1.0
            factors |= {unit.name: factor for unit in kept if unit.name not in fixed}
            factors |= {unit.name: 0.0 for unit in removed}
    dropped = [name for name, factor in factors.items() if factor == 0]
    grown = [name for name, factor in factors.items() if factor > 0]
    return _resized(
        system, factors, f"Merged by bus: left out {_listed(dropped)}; scaled up {_listed(grown)}."
    )


def drop_reserves(system: System, names: Iterable[str]) -> System:
    """A copy of the system without these reserve products."""
    names = [names] if isinstance(names, str) else list(names)
    _check_known("reserve", names, [reserve.name for reserve in system.reserves])
    return system.replace(
        reserves=[reserve for reserve in system.reserves if reserve.name not in names],
        offers=[offer for offer in system.offers if offer.reserve not in names],
        requirement_mw={name: mw for name, mw in system.requirement_mw.items() if name not in names},
        notes=[*system.notes, *(f"Left out the reserve {name!r}." for name in names)],
    )


def rename_buses(system: System, new_names: Mapping[str, str]) -> System:
    """A copy of the system with new names for some buses, given by their old names."""
    _check_known("bus", new_names, system.bus_index)

    def renamed(parts: Iterable[Any], *fields: str) -> list[Any]:
        return [
            part.replace(
                **{field: new_names.get(getattr(part, field), getattr(part, field)) for field in fields}
            )
            for part in parts
        ]

    return system.replace(
        buses=renamed(system.buses, "name"),
        units=renamed(system.units, "bus"),
        branches=renamed(system.branches, "from_bus", "to_bus"),
        links=renamed(system.links, "from_bus", "to_bus"),
        contingencies=[
            renamed([outage], "element")[0] if KINDS[outage.kind].table == "buses" else outage
            for outage in system.contingencies
        ],
        offers=renamed(system.offers, "bus"),
        relays=[renamed([relay], "element")[0] if relay.kind == "load" else relay for relay in system.relays],
        notes=[*system.notes, f"Renamed {len(new_names)} of the buses."],
    )


def _select(system: System, units: Selection) -> dict[str, Unit]:
    if callable(units):
        return {unit.name: unit for unit in system.units if units(unit)}
    names = [units] if isinstance(units, str) else list(units)
    _check_known("unit", names, system.unit_index)
    return {name: system.units[system.unit_index[name]] for name in names}


def _check_known(what: str, names: Iterable[str], known: Any) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"there is no {what} {name!r}.{did_you_mean(str(name), known)}")


def _rating_mva(units: list[Unit]) -> float:
    return sum(unit.rating_mva for unit in units)


def _listed(units: Iterable[str]) -> str:
    return listed([repr(name) for name in units]) or "no unit"


def _resized(system: System, factors: Mapping[str, float], note: str) -> System:
    dropped = {name for name, factor in factors.items() if factor == 0}
    notes, units = [*system.notes, note], []
    for unit in system.units:
        if unit.name in dropped:
            continue
        if unit.charges_from in dropped:
            notes.append(f"{unit.name!r} can no longer charge, as {unit.charges_from!r} is left out.")
            unit = unit.replace(charges_from=None, charge_mw=0)
        units.append(_scaled(unit, factors[unit.name]) if unit.name in factors else unit)
    reserves = []
    for reserve in system.reserves:
        reserves.append(reserve.replace(units=[name for name in reserve.units if name not in dropped]))
        if reserve.units and not reserves[-1].units:
            notes.append(f"No unit is left to provide the reserve {reserve.name!r}.")
    profiles = {
        field: {
            name: profile_mw * factors[name] if name in factors else profile_mw
            for name, profile_mw in getattr(system, field).items()
            if name not in dropped
        }
        for field in _UNIT_PROFILES
    }
    outages = [o for o in system.contingencies if KINDS[o.kind].table != "units" or o.element not in dropped]
    rules = []
    for rule in system.rules:
        left = [name for name in rule.elements if rule.quantity == "flow_mw" or name not in dropped]
        if left or not rule.elements:
            rules.append(rule.replace(elements=left))
        else:
            notes.append(f"The rule {rule.name!r} is left out, with all of its units.")
    return system.replace(
        units=units,
        reserves=reserves,
        contingencies=outages,
        offers=[offer for offer in system.offers if offer.unit not in dropped],
        relays=[relay for relay in system.relays if relay.kind != "unit" or relay.element not in dropped],
        rules=rules,
        cost_per_mwh={name: price for name, price in system.cost_per_mwh.items() if name not in dropped},
        notes=notes,
        **profiles,
    )


def _scaled(unit: Unit, factor: float) -> Unit:
    sizes = {field: getattr(unit, field) * factor for field in _SIZE_FIELDS if getattr(unit, field)}
    return unit.replace(cost_curve=[(mw * factor, cost * factor) for mw, cost in unit.cost_curve], **sizes)
