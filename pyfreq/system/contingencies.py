"""What a contingency is, and the kinds of equipment that one can remove.

The audit, the cuts and the reports see only `Contingency`. A new kind of event is one function here and one
line in `KINDS`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from pyfreq.errors import InputError
from pyfreq.record import Record
from pyfreq.system.components import Branch, Bus, Link, Name, Unit


class Deficit(NamedTuple):
    """Power that goes missing at a bus: `coefficient` times a scheduled MW. A negative value is a surplus.

    Attributes:
        quantity: `"power"` of a unit, `"flow"` of a link or branch, or `"load"` of a bus.
        element: The name of that unit, link, branch or bus. A load with no name is 1 MW.
    """

    bus: str
    quantity: Literal["power", "flow", "load"]
    element: str
    coefficient: float


class OwnLimits(NamedTuple):
    """The limits of one contingency, in place of the run's. See `Outage`."""

    nadir_limit_hz: float | None = None
    zenith_limit_hz: float | None = None
    settled_limit_hz: float | None = None
    rocof_limit_hz_s: float | None = None
    may_shed_mw: float | None = None


class Part(NamedTuple):
    """A share of a unit, of a link or of a bus's load."""

    kind: str
    element: str
    share: float


@dataclass(frozen=True)
class Contingency:
    """A sudden event: the equipment that it removes, and the imbalance that it leaves at each bus.

    For a timed sequence these are the totals, and `stages` says when each comes.

    Attributes:
        name: The loss of one unit or link bears that element's name.
        deficits: The imbalance, as a linear expression in the hour's schedule.
        units: The units that leave the system, together with their inertia and response.
        branches: The AC branches that open.
        links: The DC links that stop carrying power.
        stated: Whether the case lists it. If so it is tested in every hour, however little it loses.
        parts: Lost load, and the units and links that are lost only in part. The rest of a unit keeps its
            share of the inertia and response.
        stages: Each time in s, from 0, and what is lost then. Empty if all is lost at once.
    """

    name: str
    deficits: tuple[Deficit, ...]
    units: tuple[str, ...] = ()
    branches: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    stated: bool = False
    parts: tuple[Part, ...] = ()
    stages: tuple[tuple[float, "Contingency"], ...] = ()
    limits: OwnLimits = OwnLimits()

    @property
    def is_one_unit(self) -> bool:
        """Whether it is the loss of one unit and of nothing else."""
        return len(self.deficits) == len(self.units) == 1 and not self.parts

    @property
    def timed(self) -> tuple[tuple[float, "Contingency"], ...]:
        """Its stages, or itself at time 0."""
        return self.stages or ((0.0, self),)

    def with_deficits(self, changed: Callable[[Deficit, "Contingency"], Deficit | None]) -> "Contingency":
        """With each deficit changed or dropped. `changed` is also given all that is lost by that time."""
        stages = []
        for count, (time_s, stage) in enumerate(self.timed, 1):
            so_far = Contingency.together(self.name, (earlier for _, earlier in self.timed[:count]))
            deficits = (changed(deficit, so_far) for deficit in stage.deficits)
            stages.append((time_s, replace(stage, deficits=tuple(filter(None, deficits)))))
        total = tuple(deficit for _, stage in stages for deficit in stage.deficits)
        return replace(self, deficits=total, stages=tuple(stages) if self.stages else ())

    @staticmethod
    def in_sequence(name: str, losses: Sequence[tuple[float, "Contingency"]]) -> "Contingency":
        """The case's own contingency in which each loss comes at its time in s."""
        whole, times_s = Contingency.together(name, (loss for _, loss in losses)), {at for at, _ in losses}
        if times_s <= {0}:
            return whole
        stages = [
            (time_s, Contingency.together(name, (loss for at, loss in losses if at == time_s)))
            for time_s in sorted({0.0, *times_s})
        ]
        return replace(whole, stages=tuple(stages))

    @staticmethod
    def together(name: str, parts: Iterable["Contingency"]) -> "Contingency":
        """The case's own contingency in which all the parts happen at the same instant."""
        parts = list(parts)
        return Contingency(
            name,
            deficits=tuple(deficit for part in parts for deficit in part.deficits),
            units=tuple(unit for part in parts for unit in part.units),
            branches=tuple(branch for part in parts for branch in part.branches),
            links=tuple(link for part in parts for link in part.links),
            stated=True,
            parts=tuple(share for part in parts for share in part.parts),
        )


def _unit_loss(unit: Unit, share: float) -> Contingency:
    """The unit's output goes missing, or a share of it. If it was charging or exporting, that is negative."""
    deficits = (Deficit(unit.bus, "power", unit.name, share),)
    if share < 1:
        return Contingency(unit.name, deficits, parts=(Part("unit", unit.name, share),))
    return Contingency(unit.name, deficits, units=(unit.name,))


def _link_loss(link: Link, share: float) -> Contingency:
    """The link's flow stops, or a share of it does, as when one pole of a bipole is lost.

    Both deficits are of the flow that is sent. Which end receives less depends on the step's direction of
    flow.
    """
    if share < 1:
        return Contingency(link.name, _both_ends(link, share), parts=(Part("link", link.name, share),))
    return Contingency(link.name, _both_ends(link, share), links=(link.name,))


def _branch_loss(branch: Branch, share: float) -> Contingency:
    """The branch opens, and its flow must find another path through what remains of the network."""
    return Contingency(branch.name, _both_ends(branch, share), branches=(branch.name,))


def _load_loss(bus: Bus, share: float) -> Contingency:
    """A share of the bus's load is disconnected, which leaves a surplus."""
    deficits = (Deficit(bus.name, "load", bus.name, -share),)
    return Contingency(bus.name, deficits, parts=(Part("load", bus.name, share),))


def _both_ends(connection: Branch | Link, share: float) -> tuple[Deficit, Deficit]:
    """A surplus at the sending end, and an equal deficit at the receiving end."""
    return (
        Deficit(connection.from_bus, "flow", connection.name, -share),
        Deficit(connection.to_bus, "flow", connection.name, share),
    )


class Kind(NamedTuple):
    """One kind of element that can be lost.

    Attributes:
        table: The attribute of `System` that holds such elements.
        loss: Gives the contingency in which a share of one element is lost.
        divisible: Whether the share may be less than 1.
        tested_under: The physics under which the loss of each such element is tested by default.
    """

    table: str
    loss: Callable[[Any, float], Contingency]
    divisible: bool = False
    tested_under: tuple[str, ...] = ()


KINDS = {
    "unit": Kind("units", _unit_loss, divisible=True, tested_under=("paper", "realistic")),
    "link": Kind("links", _link_loss, divisible=True, tested_under=("realistic",)),
    "branch": Kind("branches", _branch_loss),
    "load": Kind("buses", _load_loss, divisible=True),
}


_OWN = "The contingency's own limit, stated in any of its rows. None: the run's."
_FURTHEST_LIMIT = 0.2  # As a share of the nominal frequency. Any further is a slip, such as a deviation.


class Outage(Record):
    """A row of a case's contingencies.csv: one element that a contingency removes."""

    contingency: Name = Field(description="The contingency's name. Rows that share it are one event.")
    kind: str = Field(description=f"What is lost: {', '.join(f'`{kind}`' for kind in KINDS)}.")
    element: Name = Field(description="The name of the unit, link or branch, or of the load's bus.")
    share: float = Field(default=1, gt=0, le=1, description="The part of a unit, link or load that is lost.")
    time_s: float = Field(default=0, ge=0, le=3600, description="When it is lost, in a timed sequence.")
    nadir_limit_hz: float | None = Field(default=None, gt=0, description=_OWN)
    zenith_limit_hz: float | None = Field(default=None, gt=0, description=_OWN)
    settled_limit_hz: float | None = Field(default=None, gt=0, description=_OWN)
    rocof_limit_hz_s: float | None = Field(default=None, gt=0, description=_OWN)
    may_shed_mw: float | None = Field(
        default=None, ge=0, description="The load that relays may shed in this contingency. None: 0."
    )

    @property
    def limits(self) -> OwnLimits:
        """Those that this row states."""
        return OwnLimits(*(getattr(self, name) for name in OwnLimits._fields))

    @property
    def has_rules(self) -> bool:
        """Whether it has a time or a limit of its own, or takes part of a unit."""
        return bool(self.time_s) or self.limits != OwnLimits() or (self.kind == "unit" and self.share < 1)

    @field_validator("kind")
    @classmethod
    def _check_kind(cls, kind: str) -> str:
        if kind.strip().casefold() not in KINDS:
            raise ValueError(f"it must be one of {', '.join(KINDS)}")
        return kind.strip().casefold()

    @model_validator(mode="after")
    def _check_share(self) -> Self:
        if self.share != 1 and not KINDS[self.kind].divisible:
            raise ValueError(f"share is {self.share:g}, but a {self.kind} can only be lost whole")
        return self


def listed_contingencies(outages: Sequence[Outage], system: Any) -> dict[str, Contingency]:
    """The contingencies that some rows describe, by name. Their elements must be those of the `System`.

    Raises:
        InputError: If the rows of one contingency do not fit together, or its limits do not fit the system.
    """
    elements = {label: {e.name: e for e in getattr(system, kind.table)} for label, kind in KINDS.items()}
    rows, found = defaultdict(list), {}
    for outage in outages:
        rows[outage.contingency].append(outage)
    for name, own in rows.items():
        shares: dict[tuple[str, str], float] = defaultdict(float)
        for row in own:
            shares[row.kind, row.element] += row.share
            if shares[row.kind, row.element] > 1 + 1e-9:
                raise InputError(
                    f"contingency {name!r} loses more than the whole of {row.kind} {row.element!r}"
                )
            if row.kind == "branch" and row.time_s and not elements["branch"][row.element].reactance_pu:
                raise InputError(
                    f"contingency {name!r}: {row.element!r} has no reactance, so its time_s must be 0"
                )
        losses = [
            (row.time_s, KINDS[row.kind].loss(elements[row.kind][row.element], row.share)) for row in own
        ]
        limits = _own_limits(name, own, system.frequency_hz)
        found[name] = replace(Contingency.in_sequence(name, losses), limits=limits)
    return found


def _own_limits(name: str, rows: Sequence[Outage], nominal_hz: float) -> OwnLimits:
    limits = {}
    for field, values in zip(OwnLimits._fields, zip(*(row.limits for row in rows))):
        stated = sorted({value for value in values if value is not None})
        if len(stated) > 1:
            raise InputError(
                f"contingency {name!r} has two values of {field}: {stated[0]:g} and {stated[1]:g}"
            )
        limits[field], sign = stated[0] if stated else None, 1 if field == "zenith_limit_hz" else -1
        if (
            stated
            and field.endswith("_hz")
            and not 0 < sign * (stated[0] / nominal_hz - 1) <= _FURTHEST_LIMIT
        ):
            raise InputError(
                f"contingency {name!r}: {field} is {stated[0]:g}. It must be a frequency a little "
                f"{'above' if sign > 0 else 'under'} the nominal {nominal_hz:g} Hz."
            )
    return OwnLimits(**limits)
