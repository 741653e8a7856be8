"""An operator's stated rules: bounds on inertia, units online, the non-synchronous share, output and flow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pyfreq.arrays import Bools, Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.record import Record
from pyfreq.system.components import Branch, Link, Name

if TYPE_CHECKING:
    from pyfreq.system.system import System

SHARE = "nonsynchronous_share"


class Rule(Record):
    """A row of constraints.csv: bounds on one quantity, in every step."""

    name: Name = Field(description="Unique among rules.")
    quantity: Literal["inertia_mw_s", "units_online", "nonsynchronous_share", "output_mw", "flow_mw"] = Field(
        description="`inertia_mw_s`, `units_online`, `nonsynchronous_share`, `output_mw` or `flow_mw`."
    )
    elements: tuple[Name, ...] = Field(
        default=(),
        description="Units, areas or kinds of unit, as `a | b`; none means all. For `flow_mw`: branches and "
        "links, with `-` before one that counts in reverse, or areas, for their net export.",
    )
    lower: float | str | None = Field(default=None, description="A number, or a column of `bounds.csv`.")
    upper: float | str | None = Field(default=None, description="Likewise.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower is None and self.upper is None:
            raise ValueError("it needs a lower bound, an upper bound or both")
        if len(set(self.elements)) < len(self.elements):
            raise ValueError("it lists an element twice")
        if self.quantity == "flow_mw" and not self.elements:
            raise ValueError("flow_mw needs elements: the branches, links or areas of the interface")
        return self


@dataclass(frozen=True, eq=False)
class Measure:
    """What a rule counts in one system, and between what bounds.

    Its value is the weighted sum of the units' statuses or outputs, or of flows. A share is that sum over
    positive outputs and imports, divided by the same imports plus the positive outputs `among` the whole.

    Attributes:
        unit_weight: By unit.
        flow_weight: By branch and then link. For a share, the sign of each link's import.
        buses: Those at which a new unit would count.
        lower: By step; infinite where there is no bound.
    """

    rule: Rule
    unit_weight: Floats
    flow_weight: Floats
    among: Bools
    buses: Bools
    lower: Floats
    upper: Floats

    @staticmethod
    def of(system: "System", rule: Rule) -> "Measure":
        """Raises `InputError` if the rule names what the system lacks, or its bounds cannot hold."""
        bounds = _bound(system, rule, rule.lower, -np.inf), _bound(system, rule, rule.upper, np.inf)
        if (crossed := bounds[0] > bounds[1]).any():
            time = system.times[int(crossed.argmax())].isoformat()
            raise InputError(f"rule {rule.name!r}: its lower bound is above its upper bound at {time}")
        units: Floats = np.zeros(len(system.units))
        flows: Floats = np.zeros(len(system.flow_index))
        if rule.quantity == "flow_mw":
            return Measure(
                rule,
                units,
                _interface(system, rule),
                units > 0,
                np.zeros(len(system.buses), dtype=bool),
                *bounds,
            )
        named, buses = _selected(system, rule)
        inside = buses[system.unit_bus]
        if rule.quantity == "inertia_mw_s":
            units = (named | inside) * inertia_mw_s(system)
        elif rule.quantity == "units_online":
            units = 1.0 * (named | (inside & system.unit_flags("committed")))
        elif rule.quantity == "output_mw":
            units = 1.0 * (named | inside)
        else:
            synchronous = np.array([unit.response == "synchronous" for unit in system.modelled_units])
            units = 1.0 * ((named | inside) & ~synchronous)
            # An area's units are a share of that area, and named units a share of the whole system.
            if buses.any():
                flows[len(system.branches) :] = -_exports(system, buses)[len(system.branches) :]
            else:
                inside = _internal(system)[system.unit_bus]
        return Measure(rule, units, flows, named | inside, buses, *bounds)


def inertia_mw_s(system: "System") -> Floats:
    """By unit, H times the rating: of each machine, and of each grid-forming unit that states its inertia."""
    counts = [
        model.response == "synchronous" or (model.response == "grid_forming" and "inertia_s" in unit.stated)
        for unit, model in zip(system.units, system.modelled_units)
    ]
    return np.asarray(system.modelled_values("inertia_s") * system.modelled_values("rating_mva") * counts)


def _bound(system: "System", rule: Rule, given: float | str | None, absent: float) -> Floats:
    if given is None:
        return np.full(system.step_count, absent)
    if isinstance(given, str) and given not in system.bounds:
        hint = did_you_mean(given, system.bounds)
        raise InputError(f"rule {rule.name!r}: {given!r} is not a number or a column of bounds.csv.{hint}")
    values = system.bounds[given] if isinstance(given, str) else np.full(system.step_count, given)
    if rule.quantity == SHARE and not 0 <= values.min() <= values.max() <= 1:
        raise InputError(f"rule {rule.name!r}: a share is from 0 to 1; write 75 % as 0.75 or 75%")
    if rule.quantity in ("inertia_mw_s", "units_online") and values.min() < 0:
        raise InputError(f"rule {rule.name!r}: a bound on {rule.quantity} cannot be negative")
    return values


def _internal(system: "System") -> Bools:
    return np.array([not bus.external for bus in system.buses])


def _areas(system: "System") -> Mapping[str, Bools]:
    areas = np.array([bus.area for bus in system.buses])
    return {area: areas == area for area in dict.fromkeys(areas.tolist()) if area}


def _selected(system: "System", rule: Rule) -> tuple[Bools, Bools]:
    """The units that a rule names, singly or by kind, and the buses of the areas that it names."""
    named, areas = np.zeros(len(system.units), dtype=bool), _areas(system)
    buses = _internal(system) & (not rule.elements)
    kinds = np.array([unit.kind for unit in system.units])
    for element in rule.elements:
        if element in system.unit_index and element in areas:
            raise InputError(f"rule {rule.name!r}: {element!r} is both a unit and an area; rename one")
        if element in system.unit_index:
            named[system.unit_index[element]] = True
        elif element in areas:
            buses |= areas[element]
        elif element in kinds:
            named |= (kinds == element) & _internal(system)[system.unit_bus]
        else:
            hint = did_you_mean(element, [*system.unit_index, *areas, *kinds.tolist()])
            raise InputError(f"rule {rule.name!r} names {element!r}, which is no unit, area or kind.{hint}")
    return named, buses


def _interface(system: "System", rule: Rule) -> Floats:
    index, areas = system.flow_index, _areas(system)
    weight, buses = np.zeros(len(index)), np.zeros(len(system.buses), dtype=bool)
    for element in rule.elements:
        if element in index:
            weight[index[element]] += 1
        elif element[0] == "-" and element[1:].strip() in index:
            weight[index[element[1:].strip()]] -= 1
        elif element in areas:
            buses |= areas[element]
        else:
            hint = did_you_mean(element, [*index, *areas])
            raise InputError(f"rule {rule.name!r} names {element!r}, which is no branch, link or area.{hint}")
    return weight + _exports(system, buses)


def _exports(system: "System", buses: Bools) -> Floats:
    """By branch and link: 1 if it leaves these buses, -1 if it enters them, and otherwise 0."""
    inside = dict(zip(system.bus_index, buses.tolist()))
    lines: list[Branch | Link] = [*system.branches, *system.links]
    return np.array([inside[line.from_bus] - inside[line.to_bus] for line in lines], dtype=float)
