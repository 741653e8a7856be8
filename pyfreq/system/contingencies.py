"""What a contingency is, and the kinds of equipment that one can remove.

The audit, the cuts and the reports see only `Contingency`. A new kind of event is one function here and one
line in `KINDS`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from pyfreq.record import Record
from pyfreq.system.components import Branch, Bus, Link, Name, Unit


class Deficit(NamedTuple):
    """Power that goes missing at a bus: `coefficient` times a scheduled MW. A negative value is a surplus.

    Attributes:
        quantity: `"power"` of a unit, `"flow"` of a link or branch, or `"load"` of a bus.
        element: The name of that unit, link, branch or bus.
    """

    bus: str
    quantity: Literal["power", "flow", "load"]
    element: str
    coefficient: float


@dataclass(frozen=True)
class Contingency:
    """A sudden event: the equipment that it removes, and the imbalance that it leaves at each bus.

    Attributes:
        name: The loss of one unit or link bears that element's name.
        deficits: The imbalance, as a linear expression in the hour's schedule.
        units: The units that leave the system, together with their inertia and response.
        branches: The AC branches that open.
        links: The DC links that stop carrying power.
        stated: Whether the case lists it. If so it is tested in every hour, however little it loses.
    """

    name: str
    deficits: tuple[Deficit, ...]
    units: tuple[str, ...] = ()
    branches: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    stated: bool = False

    @property
    def is_one_unit(self) -> bool:
        """Whether it is the loss of one unit and of nothing else."""
        return len(self.deficits) == len(self.units) == 1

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
        )


def _unit_loss(unit: Unit, share: float) -> Contingency:
    """The unit's output goes missing. If it was charging, the deficit is negative."""
    return Contingency(unit.name, (Deficit(unit.bus, "power", unit.name, share),), units=(unit.name,))


def _link_loss(link: Link, share: float) -> Contingency:
    """The link's flow stops, or a share of it does, as when one pole of a bipole is lost."""
    return Contingency(link.name, _both_ends(link, share), links=(link.name,) if share == 1 else ())


def _branch_loss(branch: Branch, share: float) -> Contingency:
    """The branch opens, and its flow must find another path through what remains of the network."""
    return Contingency(branch.name, _both_ends(branch, share), branches=(branch.name,))


def _load_loss(bus: Bus, share: float) -> Contingency:
    """A share of the bus's load is disconnected, which leaves a surplus."""
    return Contingency(bus.name, (Deficit(bus.name, "load", bus.name, -share),))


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
    "unit": Kind("units", _unit_loss, tested_under=("paper", "realistic")),
    "link": Kind("links", _link_loss, divisible=True, tested_under=("realistic",)),
    "branch": Kind("branches", _branch_loss),
    "load": Kind("buses", _load_loss, divisible=True),
}


class Outage(Record):
    """A row of a case's contingencies.csv: one element that a contingency removes."""

    contingency: Name = Field(description="The contingency's name. Rows that share it are lost together.")
    kind: str = Field(description=f"What is lost: {', '.join(f'`{kind}`' for kind in KINDS)}.")
    element: Name = Field(description="The name of the unit, link or branch, or of the load's bus.")
    share: float = Field(
        default=1, gt=0, le=1, description="The part that is lost, of a bus's load or of a link's flow."
    )

    @property
    def has_rules(self) -> bool:
        """Whether it needs more than the linear model."""
        return False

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
