"""What crosses between any solver and any security test: an incumbent in, cuts out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from pyfreq.arrays import Floats
from pyfreq.system import System

Quantity = Literal["on", "power"]


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A candidate schedule for one window's kept hours. Arrays are unit by hour, in `system.units` order.

    Attributes:
        first_hour: Index into `system.times` of the first column.
        on: 1 or 0 for every unit, committed or not.
        power_mw: Output; net discharge for storage.
    """

    system: System
    first_hour: int
    on: Floats
    power_mw: Floats

    @property
    def hours(self) -> range:
        """The system's hours that the columns stand for."""
        return range(self.first_hour, self.first_hour + self.on.shape[1])


class Term(NamedTuple):
    """`coefficient` times a unit's status (`"on"`) or MW (`"power"`) in one column of the incumbent."""

    quantity: Quantity
    unit: str
    hour: int
    coefficient: float = 1.0


@dataclass(frozen=True)
class Cut:
    """The inequality `sum(terms) <= upper`, best scaled to MW.

    Attributes:
        reason: Why it was made, for the run's table of cuts.
        unit: The unit that it holds back, if there is one.
    """

    terms: Sequence[Term]
    upper: float
    reason: str = ""
    unit: str = ""

    def excess(self, incumbent: Incumbent) -> float:
        """By how much the incumbent breaks it; negative if it does not."""
        values = {"on": incumbent.on, "power": incumbent.power_mw}
        index = incumbent.system.unit_index
        total = sum(t.coefficient * values[t.quantity][index[t.unit], t.hour] for t in self.terms)
        return float(total - self.upper)


class Checker(Protocol):
    """Any callable that accepts an incumbent by returning no cut, or rejects it with cuts that it breaks."""

    def __call__(self, incumbent: Incumbent, /) -> Sequence[Cut]: ...
