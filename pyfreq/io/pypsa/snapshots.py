"""PyPSA's snapshots, which may have any label and any weight, as consecutive times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.errors import InputError
from pyfreq.io.tabular.times import DEFAULT_START
from pyfreq.system.system import check_size

_HOUR = pd.Timedelta(hours=1)
_LONGEST_SNAPSHOT_H = 24


@dataclass(frozen=True, eq=False)
class Timeline:
    """Evenly spaced steps of an hour or less. A snapshot that lasts several hours is repeated.

    Attributes:
        steps: The start of each step.
        snapshot_of_step: The position of the snapshot that each step belongs to.
        snapshot_h: The mean duration of a snapshot.
        notes: How the snapshots were interpreted, where that is not obvious.
    """

    steps: pd.DatetimeIndex
    snapshot_of_step: Ints
    snapshot_h: float
    notes: tuple[str, ...]

    @staticmethod
    def of(snapshots: pd.Index, duration_h: Floats, cost_weights: Floats) -> "Timeline":
        """The timeline of some snapshots.

        Args:
            snapshots: The network's snapshots.
            duration_h: The weights that PyPSA takes as each snapshot's duration.
            cost_weights: The weights of the snapshots in PyPSA's objective.

        Raises:
            InputError: For investment periods, or snapshots of which no duration can be made.
        """
        if isinstance(snapshots, pd.MultiIndex):
            raise InputError("the network has investment periods; keep the snapshots of one of them")
        dated = isinstance(snapshots, pd.DatetimeIndex)
        start = snapshots[0] if dated else pd.Timestamp(DEFAULT_START)
        spacing = set(np.diff(snapshots)) if dated else set()
        step = pd.Timedelta(spacing.pop()) if len(spacing) == 1 else None
        whole_hours = bool(np.isin(duration_h, np.arange(1, _LONGEST_SNAPSHOT_H + 1)).all())
        if (
            step is not None
            and step > pd.Timedelta(0)
            and not _HOUR % step
            and (step < _HOUR or not whole_hours)
        ):
            repeats = np.ones(len(snapshots), dtype=np.intp)
        elif whole_hours:
            step, repeats = _HOUR, duration_h.astype(np.intp)
        else:
            raise InputError(
                f"the snapshot weightings, from {duration_h.min():g} to {duration_h.max():g}, are not whole "
                f"hours up to {_LONGEST_SNAPSHOT_H}, and the snapshots are not consecutive hours. "
                "Select a period of consecutive snapshots."
            )
        check_size("steps", int(repeats.sum() * (step / _HOUR)))
        steps = pd.date_range(start.tz_localize(None), periods=repeats.sum(), freq=step)
        lasts_h, notes = repeats * (step / _HOUR), []
        if not dated:
            notes.append(f"The snapshots are not times, so they are counted from {start:%Y-%m-%d %H:%M}.")
        elif not steps[np.cumsum(repeats) - repeats].equals(snapshots.tz_localize(None)):
            notes.append("The snapshots are laid end to end from the first, each as long as its weighting.")
        if repeats.max() > 1:
            notes.append(
                f"Each snapshot is repeated for the hours of its weighting, up to {repeats.max()}. Ramp "
                f"limits and minimum times are converted at {lasts_h.mean():g} hours for each snapshot."
            )
        if step < _HOUR:
            notes.append(f"The snapshots of {step.seconds // 60} minutes are averaged over each hour.")
        if not np.allclose(factor := cost_weights / lasts_h, 1):
            notes.append(
                "Costs are those of the hours themselves. PyPSA's objective weights them by a further "
                + (
                    f"{factor[0]:g}."
                    if np.allclose(factor, factor[0])
                    else f"{factor.min():g} to {factor.max():g}."
                )
            )
        return Timeline(steps, np.repeat(np.arange(len(repeats)), repeats), lasts_h.mean(), tuple(notes))

    @property
    def hours(self) -> pd.DatetimeIndex:
        """The start of each hour that the steps touch."""
        return self.steps.floor("h").unique()

    def by_step(self, by_snapshot: pd.DataFrame) -> pd.DataFrame:
        """A table of snapshots, with a row for each step."""
        return by_snapshot.iloc[self.snapshot_of_step].set_axis(self.steps)

    def by_hour(self, by_snapshot: pd.DataFrame) -> pd.DataFrame:
        """A table of snapshots, as the mean of each hour."""
        return self.by_step(by_snapshot).groupby(self.steps.floor("h")).mean()
