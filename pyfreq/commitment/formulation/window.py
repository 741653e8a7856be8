"""One window: what is to be scheduled, and from what state."""

import os
from dataclasses import dataclass, replace

from pyfreq.arrays import Floats
from pyfreq.system import Schedule, State, System


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive steps to optimise, of which the first are kept.

    Attributes:
        steps: Indices into `system.times`.
        kept_steps: How many are kept. The rest are the look-ahead.
        binary_lookahead: Whether commitments after the kept steps are binary too.
        pinned: Commitments, outputs and states of charge to hold fixed, over some of the steps.
        following: The steps that the run will schedule after the kept ones.
        values_future_energy: Whether energy that is stored at its end has a value for the rest of the case.
        foresees_outages: Whether it knows of the outages that come after it.
    """

    system: System
    steps: range
    kept_steps: int
    state: State
    binary_lookahead: bool = False
    pinned: Schedule | None = None
    following: range = range(0)
    values_future_energy: bool = False
    foresees_outages: bool = True

    @property
    def kept(self) -> range:
        return self.steps[: self.kept_steps]

    @property
    def hours(self) -> range:
        """The released name of `steps`."""
        return self.steps

    @property
    def keep_hours(self) -> int:
        """The released name of `kept_steps`."""
        return self.kept_steps

    @property
    def lengths_h(self) -> Floats:
        """How long each step lasts."""
        return self.system.timeline.lengths_h[self.steps.start : self.steps.stop]

    @property
    def starts_h(self) -> Floats:
        """When each step starts, in hours from the window's start."""
        edges_h = self.system.timeline.edges_h
        return edges_h[self.steps.start : self.steps.stop] - edges_h[self.steps.start]

    @property
    def label(self) -> str:
        return f"the window from {self.system.times[self.steps.start].isoformat()}"

    def with_coarse_lookahead(self, minutes: int | None) -> "Window":
        """The window with its look-ahead averaged to steps of this length, on a system of its own.

        The kept steps have the same positions in both systems.
        """
        if self.pinned is not None or (minutes is None and not os.environ.get("GR")):
            return self
        ahead = self.steps[self.kept_steps :]
        timeline = self.system.timeline.graded(ahead) if minutes is None else self.system.timeline.merged(minutes, ahead)
        fewer = self.system.step_count - len(timeline.starts)
        if not fewer:
            return self
        steps = range(self.steps.start, self.steps.stop - fewer)
        return replace(self, system=self.system.over(timeline), steps=steps, following=range(0))
