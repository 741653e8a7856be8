"""Time as a sequence of steps, each with its own length."""

from functools import cached_property

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.errors import InputError

HOUR = pd.Timedelta(hours=1)
SHORTEST_STEP_MINUTES, LONGEST_STEP_MINUTES = 5, 24 * 60
"""The steps that can be scheduled. A schedule that is only audited may have shorter ones."""
ROUNDING_H = 1e-9
"""Durations that differ by less than this are equal, as twelve steps of five minutes and an hour must be."""


class Timeline:
    """Consecutive steps. A *step* is a position in `starts`, and `steps` are a range of such positions.

    Args:
        starts: When each step starts, with no time zone.
        end: When the last one ends. Without it the steps must be equal, so that a missing row is not taken
            for a longer step. A single step then lasts an hour.

    Attributes:
        edges: The starts, and then the end.
        edges_h: The same, in hours from the first.
        lengths_h: How long each step lasts.

    Raises:
        InputError: If the times are not such steps.
    """

    def __init__(self, starts: pd.DatetimeIndex, end: pd.Timestamp | None = None) -> None:
        if starts.tz is not None or starts.hasnans or (end is not None and end.tz is not None):
            raise InputError("times must all be given, and carry no time zone")
        if end is None:
            step = usual_step(starts)
            if len(jumps := np.flatnonzero(np.diff(starts.to_numpy()) != step)):
                raise InputError(
                    f"times must be consecutive {steps_text(step / HOUR)}, but {starts[jumps[0] + 1]} "
                    f"follows {starts[jumps[0]]}. If the steps are meant to differ, give their `end`."
                )
            end = starts[-1] + step
        self.starts, self.edges = starts, starts.append(pd.DatetimeIndex([end])).as_unit("s")
        self._edges_s: Ints = self.edges.to_numpy().astype(np.intp)
        self.edges_h: Floats = (self._edges_s - self._edges_s[0]) / 3600
        self.lengths_h: Floats = np.diff(self._edges_s) / 3600
        if len(odd := np.flatnonzero((self.lengths_h <= 0) | (self.lengths_h > LONGEST_STEP_MINUTES / 60))):
            start, stop = self.edges[odd[0]], self.edges[odd[0] + 1]
            raise InputError(f"a step lasts more than 0 and at most 24 hours, but one is {start} to {stop}")

    @property
    def end(self) -> pd.Timestamp:
        """When the last step ends."""
        return self.edges[-1]

    @cached_property
    def is_even(self) -> bool:
        """Whether all steps have one length."""
        return bool((self.lengths_h == self.lengths_h[0]).all())

    @property
    def implies_end(self) -> bool:
        """Whether the starts alone give these steps."""
        return self.is_even and (len(self.starts) > 1 or bool(self.lengths_h[0] == 1))

    def describe(self) -> str:
        """The length of the steps in words, such as `hours` or `steps of 30 minutes`."""
        if self.is_even:
            return steps_text(self.lengths_h[0])
        return f"steps of {60 * self.lengths_h.min():g} to {60 * self.lengths_h.max():g} minutes"

    def duration_h(self, steps: range) -> float:
        """How long some steps last together."""
        return float(self._edges_s[steps.stop] - self._edges_s[steps.start]) / 3600 if steps else 0.0

    def within(self, first: int, duration_h: float) -> range:
        """The steps from `first` on that start less than `duration_h` after it does."""
        stop = np.searchsorted(self.edges_h, self.edges_h[first] + duration_h - ROUNDING_H)
        return range(first, int(np.clip(stop, first, len(self.starts))))

    def containing(self, times: pd.DatetimeIndex) -> Ints:
        """The step in which each time lies, or -1 if it is outside them all."""
        found = (
            np.searchsorted(self._edges_s, times.as_unit("s").to_numpy().astype(np.intp), side="right") - 1
        )
        return np.where(found < len(self.starts), found, -1)

    def ramping_h(self, steps: range) -> Floats:
        """The time that a unit has to ramp into each step: from the middle of the last to its own middle."""
        positions = np.arange(steps.start, steps.stop)
        return np.asarray((self.lengths_h[(positions - 1).clip(0)] + self.lengths_h[positions]) / 2)

    def ends_day(self, steps: range) -> Bools:
        """Whether each step ends at midnight, or passes it."""
        return np.asarray(np.diff(self._edges_s[steps.start : steps.stop + 1] // 86_400) > 0)

    def clock_hours(self, steps: Ints | range) -> int:
        """How many hours of the clock some steps touch."""
        chosen, touched = np.asarray(steps, dtype=np.intp), set[int]()
        for start_s, end_s in zip(self._edges_s[chosen].tolist(), self._edges_s[chosen + 1].tolist()):
            touched.update(range(start_s // 3600, -(-end_s // 3600)))
        return len(touched)

    def during(self, steps: range) -> "Timeline":
        """Some of the steps."""
        return Timeline(self.starts[steps.start : steps.stop], self.edges[steps.stop])

    def require_cover(self, planned: "Timeline", subject: str) -> None:
        """Raise `InputError`, in a sentence that starts with `subject`, unless these steps span a run's."""
        if self.starts[0] > planned.starts[0] or self.end < planned.end:
            raise InputError(
                f"{subject} from {self.starts[0]} to {self.end}, but the run is from {planned.starts[0]} to "
                f"{planned.end}. Choose it with --start and --days."
            )

    def split_at(self, other: "Timeline") -> "Timeline":
        """These steps, split wherever one of the other's starts or ends within them."""
        inside = other.edges[(other.edges > self.starts[0]) & (other.edges < self.end)]
        return Timeline(self.starts.union(inside), self.end)

    def joined_like(self, other: "Timeline") -> "Timeline":
        """These steps, joined wherever none of the other's starts between them."""
        kept = self.starts.isin(other.starts)
        kept[0] = True
        return Timeline(self.starts[kept], self.end)

    def merged(self, minutes: int, steps: range | None = None) -> "Timeline":
        """The timeline with some steps, by default all, joined into steps of this length.

        The new steps count from the first day's midnight. A step that does not start on one of their edges
        joins the step before it.
        """
        steps = range(len(self.starts)) if steps is None else steps
        since_midnight_s = self._edges_s[:-1] - self._edges_s[0] // 86_400 * 86_400
        kept = np.diff(since_midnight_s // (60 * minutes), prepend=-1) > 0
        kept[: steps.start + 1] = kept[steps.stop :] = True
        return Timeline(self.starts[kept], self.end)

    def means(self, values: Floats, other: "Timeline") -> Floats:
        """Values by step (the last axis) as their means over other steps, which must lie within these.

        A value is repeated exactly in a step that lies within its own.
        """
        first, last = (
            self.containing(other.starts),
            self.containing(other.edges[1:] - pd.Timedelta(seconds=1)),
        )
        if (first == last).all():
            return np.asarray(values[..., first])
        cuts = self.edges[first[0] + 1 : last[-1] + 1].union(other.edges)
        pieces_s, firsts = np.diff(cuts.to_numpy()) / np.timedelta64(1, "s"), cuts.get_indexer(other.starts)
        pieces = values[..., self.containing(cuts[:-1])]
        means = np.add.reduceat(pieces * pieces_s, firsts, axis=-1) / np.add.reduceat(pieces_s, firsts)
        # Rounding must not take a mean past its extremes, such as a unit's rating.
        lowest, highest = (each.reduceat(pieces, firsts, axis=-1) for each in (np.minimum, np.maximum))
        return np.asarray(np.clip(means, lowest, highest))


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The median gap between the times, or the shorter of two; an hour if they have no gap."""
    gaps = np.diff(np.sort(times.to_numpy()))
    gaps = gaps[gaps > np.timedelta64(0, "s")]
    return pd.Timedelta(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else HOUR


def steps_text(length_h: float) -> str:
    """Steps of one length, in words."""
    if length_h == 1:
        return "hours"
    return f"steps of {length_h:g} hours" if length_h % 1 == 0 else f"steps of {60 * length_h:g} minutes"
