"""One window: what is to be scheduled, and from what state."""

from dataclasses import dataclass

from pyfreq.system import Schedule, State, System


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive hours to optimise, of which the first are kept.

    Attributes:
        hours: Indices into `system.times`.
        binary_lookahead: Whether commitments after the kept hours are binary too.
        pinned: Commitments, outputs and states of charge to hold fixed, over some of the hours.
        following: The hours that the run will schedule after the kept ones.
        values_future_energy: Whether energy that is stored at its end has a value for the rest of the case.
    """

    system: System
    hours: range
    keep_hours: int
    state: State
    binary_lookahead: bool = False
    pinned: Schedule | None = None
    following: range = range(0)
    values_future_energy: bool = False

    @property
    def kept(self) -> range:
        return self.hours[: self.keep_hours]

    @property
    def label(self) -> str:
        return f"the window from {self.system.times[self.hours.start].isoformat()}"
