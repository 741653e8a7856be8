"""The interface between any solver and any security test: an incumbent goes in, and cuts come out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.security.headroom import usable_footroom_mw, usable_headroom_mw
from pyfreq.system import Schedule, System
from pyfreq.system.schedule import net_injection_mw

Quantity = Literal["on", "power", "flow", "headroom", "footroom"]


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A candidate schedule for one window's kept steps. Arrays are unit by step, in `system.units` order.

    Attributes:
        first_hour: Index into `system.times` of the first column.
        on: 1 or 0 for every unit, committed or not.
        power_mw: Output; net discharge for storage.
        link_mw: Flow of each DC link, link by step. None: not known.
        energy_mwh: State of charge at the end of each step. None or NaN: not known, so it limits nothing.
        unserved_mw: Load shed less surplus output, bus by step. None: there is neither.
        energy_before_mwh: By unit, the state of charge as the first step starts. None or NaN: not known.
    """

    system: System
    first_hour: int
    on: Floats
    power_mw: Floats
    link_mw: Floats | None = None
    energy_mwh: Floats | None = None
    unserved_mw: Floats | None = None
    energy_before_mwh: Floats | None = None

    @staticmethod
    def of(system: System, schedule: Schedule) -> "Incumbent":
        """A finished schedule of the system, as a checker sees it."""
        return Incumbent(
            system,
            schedule.first_hour,
            schedule.on.astype(float),
            schedule.power_mw,
            schedule.link_mw,
            schedule.energy_mwh,
            schedule.unserved_mw - schedule.surplus_mw,
            schedule.energy_before_mwh,
        )

    @property
    def steps(self) -> range:
        """The system's steps that the columns stand for."""
        return range(self.first_hour, self.first_hour + self.on.shape[1])

    @property
    def hours(self) -> range:
        """The same as `steps`, whatever their length."""
        return self.steps

    @cached_property
    def flow_mw(self) -> Floats:
        """DC power flow of the branches, and then the flow of the links, in `system.flow_index` order.

        Raises:
            InputError: If the system has links and their flows are not known.
        """
        system = self.system
        if self.link_mw is None and system.links:
            raise InputError(f"{system.name!r} has DC links: give their flows as link_mw, link by hour")
        link_mw = np.zeros((0, len(self.steps))) if self.link_mw is None else self.link_mw
        injection_mw = net_injection_mw(system, self.steps, self.power_mw, link_mw)
        if self.unserved_mw is not None:
            injection_mw += self.unserved_mw
        return np.vstack([system.network.flows_mw(injection_mw), link_mw])

    @cached_property
    def headroom_mw(self) -> Floats:
        """How far each unit's output can rise, within its available power and its stored energy."""
        return usable_headroom_mw(
            self.system, self.steps, self.on, self.power_mw, self.energy_mwh, self.energy_before_mwh
        )

    @cached_property
    def footroom_mw(self) -> Floats:
        """How far each unit's output can fall, within its lowest output and the space in its storage."""
        return usable_footroom_mw(self.system, self.steps, self.on, self.power_mw, self.energy_mwh)

    def value(self, quantity: Quantity, name: str, column: int) -> float:
        """One quantity of the named unit, link or branch, in one column."""
        index = self.system.flow_index if quantity == "flow" else self.system.unit_index
        return float(getattr(self, "on" if quantity == "on" else f"{quantity}_mw")[index[name], column])


class Term(NamedTuple):
    """`coefficient` times one scheduled quantity, in one column of the incumbent.

    Attributes:
        quantity: A unit's status (`"on"`); its `"power"`, `"headroom"` or `"footroom"` in MW; or the `"flow"`
            of a link or branch in MW. A cut should only ever ask for more headroom or footroom, not less.
        unit: The name of the unit, link or branch.
        hour: The column of the incumbent.
    """

    quantity: Quantity
    unit: str
    hour: int
    coefficient: float = 1.0


@dataclass(frozen=True)
class Cut:
    """The inequality `sum(terms) <= upper`, best scaled to MW.

    Attributes:
        reason: Why it was made, for the run's table of cuts.
        unit: The unit or contingency that it constrains down, if there is one.
    """

    terms: Sequence[Term]
    upper: float
    reason: str = ""
    unit: str = ""

    def excess(self, incumbent: Incumbent) -> float:
        """By how much the incumbent violates the cut; negative if it does not."""
        total = sum(t.coefficient * incumbent.value(t.quantity, t.unit, t.hour) for t in self.terms)
        return float(total - self.upper)


class Checker(Protocol):
    """A callable that accepts an incumbent by returning no cut, or rejects it with cuts that it violates."""

    def __call__(self, incumbent: Incumbent, /) -> Sequence[Cut]: ...
