"""What each physics assumes about the dynamics that a case does not state.

A stated value is honoured under both. `paper` assumes the published linear model: grid-forming inverters and
first-order governors, directly on their buses. `realistic` assumes grid-following inverters, a governor for
each technology, dead bands and reactances, with the typical values of `pyfreq.devices`.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal

from pyfreq.devices import FAMILIES, GOVERNORS, PARAMETERS, Family, family_of, lag, machine, steam
from pyfreq.errors import InputError, did_you_mean
from pyfreq.system.components import Unit

Physics = Literal["realistic", "paper"]
GridForming = str | float | None
"""Which inverters to model as grid-forming: kinds such as "storage" or "storage,wind", or a share, 0 to 1."""

INVERTER_KINDS = ("storage", "wind", "solar")
_KIND_ALIASES = {"batteries": ("storage",), "battery": ("storage",), "all": INVERTER_KINDS, "none": ()}
_NOT_IN_PAPER = ("reactance_pu", "swing_damping_pu", "dead_band_hz", "current_limit_pu")
_NAMES_SHOWN = 3


def modelled_units(
    units: Sequence[Unit], physics: Physics | None, grid_forming: GridForming = None
) -> tuple[Unit, ...]:
    """The units with every dynamic value filled in.

    Args:
        units: As the case gives them.
        physics: None means `paper`.
        grid_forming: A what-if that makes some inverters grid-forming, and leaves the others grid-following
            unless the case says otherwise.

    Raises:
        InputError: If `grid_forming` cannot be read.
    """
    forming = None if grid_forming is None else _chosen_to_form(units, grid_forming)
    return tuple(_modelled(unit, physics == "realistic", forming) for unit in units)


def assumptions(
    units: Sequence[Unit], physics: Physics | None, grid_forming: GridForming = None
) -> list[str]:
    """One sentence for each group of units about which `modelled_units` assumes the same things.

    Stated values that a unit's model has no use for are listed too.
    """
    groups: dict[str, list[str]] = defaultdict(list)
    forming = set() if grid_forming is None else _chosen_to_form(units, grid_forming)
    for unit, model in zip(units, modelled_units(units, physics, grid_forming)):
        family, stated = model.family, unit.stated
        values = [(name, getattr(model, name)) for name in family.fields if name not in stated]
        parts = [
            f"{name} = {value:g}" for name, value in values if value is not None and _matters(name, value)
        ]
        if parts and (physics == "realistic" or model.governor != lag.FAMILY.name):
            parts[-1] += f" (after {family.source})"
        if unit.name in forming:
            parts.insert(0, f"{family.description}, as asked")
        elif ("governor" if model.response == "synchronous" else "response") not in stated:
            parts.insert(0, family.description)
        used = [name for name in _understood(model) if getattr(model, name) == getattr(unit, name)]
        if unused := [name for name in PARAMETERS if name in stated and name not in used]:
            parts.append(f"no use for the stated {', '.join(unused)}")
        if parts:
            groups[f"{unit.kind.replace('_', ' ')}|{', '.join(parts)}"].append(unit.name)
    lines = []
    for key, names in groups.items():
        kind, _, text = key.partition("|")
        shown = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
        lines.append(f"{len(names)} {kind} unit{'s' * (len(names) > 1)} ({shown}): {text}")
    return lines


def read_grid_forming(value: str | float) -> str | float:
    """The what-if in its standard form: a share from 0 to 1, or kinds joined by commas, or "none".

    It accepts "batteries", "all", "0.3" and "30%" too.

    Raises:
        InputError: If it is neither a share nor a list of inverter kinds.
    """
    text = str(value).strip().lower()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        kinds: set[str] = set()
        for word in re.split(r"[\s,+]+", text):
            if word not in (known := (*INVERTER_KINDS, *_KIND_ALIASES)):
                raise InputError(
                    f"grid_forming is {value!r}: give batteries, wind, solar, all, or a share of the "
                    f"inverters such as 30%.{did_you_mean(word, known)}"
                ) from None
            kinds.update(_KIND_ALIASES.get(word, (word,)))
        return ",".join(kind for kind in INVERTER_KINDS if kind in kinds) or "none"
    if not 0 <= share <= 1:
        raise InputError(f"grid_forming is {value!r}: a share must be from 0 to 1, or from 0% to 100%")
    return share


def _chosen_to_form(units: Sequence[Unit], grid_forming: str | float) -> set[str]:
    """The inverters that the what-if converts.

    A share is of their total rating, and is met with whole units: first those that the case states to be
    grid-forming, then storage, then the largest.
    """
    choice = read_grid_forming(grid_forming)
    inverters = [unit for unit in units if unit.kind in INVERTER_KINDS and unit.response != "synchronous"]
    already = {
        unit.name for unit in inverters if "response" in unit.stated and unit.response == "grid_forming"
    }
    if isinstance(choice, str):
        return {unit.name for unit in inverters if unit.kind in choice.split(",")} - already
    total_mva = sum(unit.rating_mva for unit in inverters)
    chosen, missing_mva = set(), choice * total_mva
    for unit in sorted(inverters, key=lambda u: (u.name not in already, u.kind != "storage", -u.rating_mva)):
        if missing_mva <= 1e-9 * total_mva:
            break
        chosen.add(unit.name)
        missing_mva -= unit.rating_mva
    return chosen - already


def _modelled(unit: Unit, realistic: bool, forming: set[str] | None) -> Unit:
    stated, response, governor = unit.stated, unit.response, unit.governor
    if forming is not None and unit.name in forming:
        response = "grid_forming"
    elif (realistic or forming is not None) and unit.kind in INVERTER_KINDS and "response" not in stated:
        response = "fast_droop" if "droop_pu" in stated else "none"
    if response == "synchronous" and "governor" not in stated:
        governor = _governor(unit.kind, unit.technology, stated, unit.governor_gain > 0, realistic).name
    changes = _typical_values(family_of(response, governor), stated, realistic)
    if changes or (response, governor) != (unit.response, unit.governor):
        return unit.model_copy(update=changes | {"response": response, "governor": governor})
    return unit


@lru_cache
def _typical_values(family: Family, stated: frozenset[str], realistic: bool) -> dict[str, Any]:
    """What is assumed for the unstated fields, where that is not their default."""
    kept = {*stated, *(() if realistic else _NOT_IN_PAPER)}
    if family.response == "grid_forming" and not realistic:
        # The published inverter's only inertia is that of its filter.
        kept.discard("inertia_s")
    return {p.name: value for p, value in family.typical.items() if p.name not in kept and value != p.default}


@lru_cache
def _governor(kind: str, technology: str, stated: frozenset[str], has_gain: bool, realistic: bool) -> Family:
    """The governor of a machine that names none: the first likely one that uses all that the case states."""
    governors, likely = [FAMILIES[name] for name in GOVERNORS], [lag.FAMILY]
    if realistic and not has_gain:
        return machine.UNGOVERNED
    # A stated T keeps its meaning as the governor's only lag.
    if realistic and "governor_s" not in stated:
        words = {kind, *re.split(r"[^a-z]+", technology.lower())}
        # The kind outranks the technology, and in "Gas ST" the turbine outranks the fuel.
        named = [family for family in governors if words.intersection(family.technologies)]
        named.sort(key=lambda family: kind not in family.technologies)
        likely = [*named[:1], steam.FAMILY]
    return max([*likely, *governors], key=lambda family: len(stated.intersection(family.fields)))


def _understood(unit: Unit) -> tuple[str, ...]:
    """The fields that the unit's model uses. A governor with no gain explains its own idle fields."""
    idle = unit.response == "synchronous" and not unit.governor_gain
    return (*unit.family.fields, *(lag.FAMILY.fields if idle else ()))


def _matters(name: str, value: float) -> bool:
    """False for a value that only says that the model lacks a part."""
    return value != 0 and (name, value) != ("governor_gain", 1)
