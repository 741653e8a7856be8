"""The interface between any solver and any security test: an incumbent goes in, and cuts come out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.security.headroom import Room
from pyfreq.system import Schedule, System
from pyfreq.system.schedule import net_injection_mw

Quantity = Literal["on", "power", "flow", "headroom", "footroom", "award", "own"]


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
        award_mw: Offer by step, in `system.offers` order. None: nothing is awarded.
        own: By name, the values by step of what a method put in its model's `own`.
    """

    system: System
    first_hour: int
    on: Floats
    power_mw: Floats
    link_mw: Floats | None = None
    energy_mwh: Floats | None = None
    unserved_mw: Floats | None = None
    energy_before_mwh: Floats | None = None
    award_mw: Floats | None = None
    own: Mapping[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.award_mw is None or not len(self.award_mw):
            object.__setattr__(self, "award_mw", np.zeros((len(self.system.offers), self.on.shape[1])))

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
            schedule.award_mw,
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
        """How far each unit's own response can raise its output, by power and energy, beside its products."""
        return self.room(1).for_own_response_mw(self.backed_award_mw)

    @cached_property
    def footroom_mw(self) -> Floats:
        """How far its own response can lower it, by power and space in storage, beside its products."""
        return self.room(-1).for_own_response_mw(self.backed_award_mw)

    @cached_property
    def backed_award_mw(self) -> Floats:
        """Offer by step: what products can deliver. An award beyond its provider's room or energy is cut."""
        table = self.system.offer_table
        award_mw: Floats = np.minimum(np.asarray(self.award_mw).clip(0), table.max_mw[:, None])
        award_mw *= table.is_product[:, None]
        for sign in np.unique(table.sign[table.is_product]).tolist():
            award_mw = award_mw * self.room(sign).backed_share(award_mw, self.link_mw)
        return award_mw

    def room(self, sign: int) -> Room:
        """The units' room to rise (1) or to fall (-1), before any awards."""
        energy_mwh = self.energy_mwh, self.energy_before_mwh
        return Room(self.system, self.steps, sign, self.on, self.power_mw, *energy_mwh)

    def value(self, quantity: Quantity, name: str, column: int) -> float:
        """One quantity of the named unit, link, branch or offer, in one column."""
        if quantity == "own":
            return float(self.own[name][column]) if name in self.own else 0.0
        system = self.system
        index = system.flow_index if quantity == "flow" else system.unit_index
        index = system.offer_table.index if quantity == "award" else index
        return float(getattr(self, "on" if quantity == "on" else f"{quantity}_mw")[index[name], column])


class Term(NamedTuple):
    """`coefficient` times one scheduled quantity, in one column of the incumbent.

    Attributes:
        quantity: A unit's status (`"on"`); its `"power"`, `"headroom"` or `"footroom"` in MW; the `"flow"` of
            a link or branch; the `"award"` of an offer; or an expression in the model's `"own"`. A cut should
            only ever ask for more headroom or footroom, not less.
        unit: The name of the unit, link, branch, offer or expression.
        hour: The column of the incumbent.
    """

    quantity: Quantity
    unit: str
    hour: int
    coefficient: float = 1.0


class Relief(NamedTuple):
    """How far one more MW or MW s of each service would ease a constraint.

    Attributes:
        share: How much of that it gives at each bus, then from each unit, and then from each offer.
    """

    per_service: Mapping[str, float]
    share: Floats | float = 1.0


@dataclass(frozen=True)
class Cut:
    """The inequality `sum(terms) <= upper`, best scaled to MW.

    Attributes:
        reason: Why it was made, for the run's table of cuts.
        unit: The unit or contingency that it constrains down, if there is one.
        relief: What more inertia or response would do for it. Without it they have no price where it binds.
    """

    terms: Sequence[Term]
    upper: float
    reason: str = ""
    unit: str = ""
    relief: Relief | None = field(default=None, compare=False, repr=False)

    def excess(self, incumbent: Incumbent) -> float:
        """By how much the incumbent violates the cut; negative if it does not."""
        total = sum(t.coefficient * incumbent.value(t.quantity, t.unit, t.hour) for t in self.terms)
        return float(total - self.upper)


class Checker(Protocol):
    """A callable that accepts an incumbent by returning no cut, or rejects it with cuts that it violates."""

    def __call__(self, incumbent: Incumbent, /) -> Sequence[Cut]: ...
