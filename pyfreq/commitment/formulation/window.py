"""One window: what is to be scheduled, and from what state."""

from dataclasses import dataclass, replace

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.system import Schedule, State, System
from pyfreq.system.timeline import Timeline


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

    def with_coarse_lookahead(self, minutes: int) -> "Window":
        """The window with its look-ahead averaged to steps of this length."""
        return self._over(self.system.timeline.merged(minutes, self.steps[self.kept_steps :]))

    def with_graded_lookahead(self, share: float) -> "Window":
        """The window with each step of its look-ahead about this share as long as it lies ahead.

        No step spans midnight, when targets fall due, or the start or end of a committed unit's outage.
        """
        system, timeline, ahead = self.system, self.system.timeline, self.steps[self.kept_steps :]
        available_mw = system.max_output_mw(ahead)[system.unit_flags("committed")]
        breaks = np.append(True, np.diff(available_mw).any(axis=0) | timeline.ends_day(ahead)[:-1])
        starts, last_h = np.ones(system.step_count, dtype=bool), 0.0
        edges_h = timeline.edges_h[ahead.start : ahead.stop + 1] - timeline.edges_h[ahead.start]
        for column, step in enumerate(ahead):
            starts[step] = breaks[column] or edges_h[column + 1] - last_h > share * edges_h[column] + 1e-9
            last_h = edges_h[column] if starts[step] else last_h
        return self._over(Timeline(timeline.starts[starts], timeline.end))

    def _over(self, timeline: Timeline) -> "Window":
        """The window on a system of its own, in which the kept steps have the same positions."""
        fewer = self.system.step_count - len(timeline.starts)
        if not fewer or self.pinned is not None:
            return self
        steps = range(self.steps.start, self.steps.stop - fewer)
        return replace(self, system=self.system.over(timeline), steps=steps, following=range(0))
