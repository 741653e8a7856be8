"""Which contingencies are tested, what each one loses in a step, and how far frequency may move."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import permutations

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.security.cuts import Incumbent, Term
from pyfreq.security.scope import Allowed, Scope
from pyfreq.security.splits import Splits
from pyfreq.settings import Limits, Trips
from pyfreq.system import System
from pyfreq.system.contingencies import KINDS, Contingency, Deficit, listed_contingencies

NEGLIGIBLE_MW = 1e-3
"""A default contingency that loses no more than this is not an event."""
_EQUAL_MW = 1e-4


def credible_contingencies(system: System, limits: Limits) -> tuple[Contingency, ...]:
    """Every contingency that can be tested in some step: the default ones, and then the case's own.

    By default that is the loss of each unit that can trip and, under realistic physics, of each DC link.
    One of the case's own replaces the default one of its name. What happens in another system is left out.
    """
    by_name: dict[str, Contingency] = {}
    for label, kind in KINDS.items():
        for element in getattr(system, kind.table) if limits.physics in kind.tested_under else ():
            if getattr(element, "can_trip", True):
                loss = kind.loss(element, 1.0)
                if label != "unit" and loss.name in system.unit_index:
                    loss = replace(loss, name=f"{loss.name} ({label})")
                by_name[loss.name] = loss
    for loss in Splits(system.under(limits.physics)).contingencies() if limits.secure_flows else ():
        name = f"{loss.name} (branch)" if loss.name in system.unit_index else loss.name
        by_name[name] = replace(loss, name=name)
    by_name |= listed_contingencies(system.contingencies, system)
    return tuple(one for one in as_felt(system, limits, list(by_name.values())) if one.deficits)


def as_felt(system: System, limits: Limits, contingencies: list[Contingency]) -> list[Contingency]:
    """The contingencies with their deficits where they are felt, and none in a wholly external island."""
    if elsewhere := _external_islands(system):
        contingencies = [
            one.with_deficits(lambda deficit, _: None if deficit.bus in elsewhere else deficit)
            for one in contingencies
        ]
    if Scope.of(limits).link_formed_islands:
        for link, buses, near_bus, far_bus in _link_formed_islands(system.under(limits.physics)):
            passed_on = partial(_passed_on, system, link, buses, near_bus, far_bus)
            contingencies = [
                one.with_deficits(passed_on) if any(deficit.bus in buses for deficit in one.deficits) else one
                for one in contingencies
            ]
    return contingencies


def unformed_neighbours(system: System) -> Iterator[tuple[str, str]]:
    """Each link into an island that has load but nothing to form its grid, and the link's bus there.

    The loss of such a link collapses the island. More often than not, it is a neighbour that is not marked.
    """
    island = dict(zip(system.bus_index, system.network.island_of_bus.tolist()))
    loaded = {island[bus.name] for bus, load_mw in zip(system.buses, system.load_mw) if load_mw.any()}
    unformed = loaded - {island[bus] for bus in (*_forming_buses(system), *_external_islands(system))}
    for link in system.links:
        yield from ((link.name, bus) for bus in (link.from_bus, link.to_bus) if island[bus] in unformed)


def _forming_buses(system: System) -> set[str]:
    return {unit.bus for unit in system.modelled_units if unit.response in ("synchronous", "grid_forming")}


def _external_islands(system: System) -> set[str]:
    """The buses of the islands in which every bus is external."""
    island, external = system.network.island_of_bus, np.array([bus.external for bus in system.buses])
    return {system.buses[bus].name for bus in np.flatnonzero(~np.isin(island, island[~external])).tolist()}


def _link_formed_islands(system: System) -> Iterator[tuple[str, set[str], str, str]]:
    """The link, the buses, and the link's near and far bus, for each island like an offshore wind farm.

    Such an island has one link, no load and only grid-following plant, so the link's converter must be what
    forms its grid.
    """
    island = dict(zip(system.bus_index, system.network.island_of_bus.tolist()))
    independent = {island[bus.name] for bus, load_mw in zip(system.buses, system.load_mw) if load_mw.any()}
    independent |= {island[bus] for bus in _forming_buses(system)}
    ends = [
        (link.name, *pair) for link in system.links for pair in permutations((link.from_bus, link.to_bus))
    ]
    links_of = Counter(island[near] for _, near, _ in ends)
    for link, near, far in ends:
        if island[near] not in independent and links_of[island[near]] == 1:
            yield link, {bus for bus in island if island[bus] == island[near]}, near, far


def _passed_on(
    system: System,
    link: str,
    buses: set[str],
    near_bus: str,
    far_bus: str,
    deficit: Deficit,
    lost: Contingency,
) -> Deficit | None:
    """A link that forms an island's grid carries all that it produces, so the far end feels any loss.

    What is lost beyond an open branch is felt only as that branch's flow.
    """
    if deficit.bus not in buses:
        return deficit
    if link in lost.links or (deficit.quantity, deficit.element) == ("flow", link):
        return None
    if lost.branches:
        island = system.network.islands_without([system.flow_index[name] for name in lost.branches])
        if island[system.bus_index[deficit.bus]] != island[system.bus_index[near_bus]]:
            return None
    return deficit._replace(bus=far_bus)


@dataclass(frozen=True, eq=False)
class Loss:
    """A contingency in one step of a schedule.

    Attributes:
        deficit_mw: By position of the bus, the power that goes missing there. A surplus is negative. For a
            timed sequence it is the total.
    """

    contingency: Contingency
    deficit_mw: dict[int, float]

    @property
    def name(self) -> str:
        """The contingency's name."""
        return self.contingency.name

    @cached_property
    def mw(self) -> float:
        """Its size: the total deficit or the total surplus, whichever is larger. For a link, its flow."""
        return float(sum(abs(mw) for mw in self.deficit_mw.values() if mw * self.sign > 0))

    @cached_property
    def sign(self) -> int:
        """-1 if it leaves more surplus than deficit, as when a load or a pump is lost, and otherwise 1."""
        if sum(self.deficit_mw.values()) >= -1e-9:
            return 1
        # A link's own losses do not make its loss a surplus.
        only_flows = all(deficit.quantity == "flow" for deficit in self.contingency.deficits)
        return 1 if self.contingency.deficits and only_flows and max(self.deficit_mw.values()) > 1e-9 else -1

    def scaled_to(self, mw: float) -> "Loss":
        """The same contingency with its imbalance scaled to another size, unless it loses nothing."""
        scale = mw / self.mw if self.mw else 1
        return Loss(self.contingency, {bus: scale * deficit for bus, deficit in self.deficit_mw.items()})


@dataclass(frozen=True, eq=False)
class ScheduledStep:
    """One column of an incumbent. Arrays are by unit or by bus."""

    incumbent: Incumbent
    column: int

    @staticmethod
    def all_of(incumbent: Incumbent) -> list["ScheduledStep"]:
        """Every step of an incumbent."""
        return [ScheduledStep(incumbent, column) for column in range(len(incumbent.steps))]

    @property
    def step(self) -> int:
        """Index into the system's times."""
        return self.incumbent.first_hour + self.column

    @cached_property
    def on(self) -> Floats:
        """Status. A unit that is out of service is off, whatever the schedule says."""
        in_service = self.incumbent.system.in_service(range(self.step, self.step + 1))[:, 0]
        return np.asarray(self.incumbent.on[:, self.column].clip(0) * in_service, dtype=float)

    @property
    def power_mw(self) -> Floats:
        """Output; net discharge for storage."""
        return self.incumbent.power_mw[:, self.column]

    @property
    def load_mw(self) -> Floats:
        """The case's load."""
        return self.incumbent.system.load_mw[:, self.step]

    @property
    def headroom_mw(self) -> Floats:
        """How far output can rise."""
        return self.incumbent.headroom_mw[:, self.column]

    @property
    def footroom_mw(self) -> Floats:
        """How far output can fall."""
        return self.incumbent.footroom_mw[:, self.column]

    @property
    def award_mw(self) -> Floats:
        """By offer, what a product can deliver."""
        return self.incumbent.backed_award_mw[:, self.column]

    @property
    def eased_mw(self) -> tuple[Floats | float, Floats | float]:
        """How much lower, and how much higher, an output is supposed to be for its limits; 0 as scheduled."""
        return 0.0, 0.0

    def loss(self, contingency: Contingency) -> Loss:
        """What the contingency would lose in this step."""
        bus_index, deficit_mw = self.incumbent.system.bus_index, defaultdict[int, float](float)
        for deficit in contingency.deficits:
            deficit_mw[bus_index[deficit.bus]] += self._mw(deficit)
        return Loss(contingency, dict(deficit_mw))

    def losses(self, contingencies: Sequence[Contingency], limits: Limits) -> list[Loss]:
        """The contingencies that are tested in this step, with what each loses.

        The case's own are always tested. A default one is tested if it loses anything, except that `paper`
        leaves out those that leave a surplus. With `trips="largest"`, only the largest deficit and the
        largest surplus are.
        """
        losses = [self.loss(contingency) for contingency in contingencies]
        default = [
            loss
            for loss in losses
            if not loss.contingency.stated
            and loss.mw > NEGLIGIBLE_MW
            and (loss.sign > 0 or Scope.of(limits).surpluses)
        ]
        stated = [loss for loss in losses if loss.contingency.stated]
        return (largest(default) if limits.trips == "largest" else default) + stated

    def size_terms(self, loss: Loss) -> tuple[list[Term], float]:
        """`loss.mw` as a linear expression in the schedule, for a cut: terms, and a constant in MW.

        It is exact for any schedule in which the imbalance at each bus keeps its sign.
        """
        bus_index, terms, constant_mw = self.incumbent.system.bus_index, [], 0.0
        for deficit in loss.contingency.deficits:
            if loss.deficit_mw[bus_index[deficit.bus]] * loss.sign < 0:
                continue
            if deficit.quantity == "load":
                constant_mw += loss.sign * self._mw(deficit)
            else:
                coefficient = loss.sign * self._coefficient(deficit)
                terms.append(Term(deficit.quantity, deficit.element, self.column, coefficient))
        return terms, constant_mw

    def _mw(self, deficit: Deficit) -> float:
        if deficit.quantity != "load":
            return self._coefficient(deficit) * self.incumbent.value(
                deficit.quantity, deficit.element, self.column
            )
        load_mw = self.load_mw[self.incumbent.system.bus_index[deficit.element]] if deficit.element else 1
        return deficit.coefficient * float(load_mw)

    def _coefficient(self, deficit: Deficit) -> float:
        """The deficit's own, less a link's losses at the end that now receives."""
        system = self.incumbent.system
        link = system.flow_index[deficit.element] - len(system.branches) if deficit.quantity == "flow" else -1
        if link >= 0 and deficit.coefficient * self.incumbent.value("flow", deficit.element, self.column) > 0:
            return deficit.coefficient * (1 - system.links[link].loss_share)
        return deficit.coefficient


def largest(losses: Sequence[Loss]) -> list[Loss]:
    """The largest deficit and the largest surplus, with any that equal them."""
    most_mw = {sign: max((x.mw for x in losses if x.sign == sign), default=0.0) for sign in (1, -1)}
    return [loss for loss in losses if loss.mw >= most_mw[loss.sign] - _EQUAL_MW]


def tested_trips(can_trip: Bools, power_mw: Floats, trips: Trips) -> Ints:
    """The positions of the units that can trip and are producing, or of the largest and any that equal it.

    These are the published models' contingencies, as an array for the linear model's closed forms.
    """
    units = np.flatnonzero(can_trip & (power_mw > NEGLIGIBLE_MW))
    if trips == "largest" and len(units):
        return units[power_mw[units] >= power_mw[units].max() - _EQUAL_MW]
    return units


def allowed(system: System, limits: Limits) -> tuple[float, float]:
    """The largest drop in Hz and RoCoF in Hz/s that are secure after the margin; infinite with no limit."""
    found = Allowed.of(system, limits)
    return found.drop_hz, found.rocof_hz_s


def allowed_rise_hz(system: System, limits: Limits) -> float:
    """The largest rise in Hz that is secure after the margin; infinite with no limit."""
    return Allowed.of(system, limits).rise_hz
