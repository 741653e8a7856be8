"""PyPSA's snapshots, which may have any label and any weight, as steps of time."""

from functools import cached_property

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.errors import InputError
from pyfreq.io.tabular.times import DEFAULT_START
from pyfreq.system.system import check_size
from pyfreq.system.timeline import HOUR, LONGEST_STEP_MINUTES, ROUNDING_H, Timeline

_LONGEST_H = LONGEST_STEP_MINUTES // 60
# Weightings are often rounded, as 0.083 for five minutes.
_SAME_SHARE = 0.005


class Snapshots:
    """Each snapshot is a step. One that lasts more than a day is cut into equal steps.

    Args:
        index: The network's snapshots.
        weights: Its `snapshot_weightings`.
        stores_energy: Whether it has storage, whose weighting is then PyPSA's own idea of elapsed time.

    Attributes:
        lengths_h: How long each snapshot lasts.
        timeline: The steps.
        of_step: The position of the snapshot that each step belongs to.
        notes: Where the steps' times are not the snapshots' labels.
        differences: Where PyPSA counts time otherwise than the steps do.

    Raises:
        InputError: For investment periods, or snapshots of which no duration can be made.
    """

    def __init__(self, index: pd.Index, weights: pd.DataFrame, *, stores_energy: bool) -> None:
        if isinstance(index, pd.MultiIndex):
            raise InputError("the network has investment periods; keep the snapshots of one of them")
        times = index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else None
        columns = ["stores", "objective"] if stores_energy else ["objective", "stores"]
        lengths_h = _lengths_h(times, weights[[*columns, "generators"]].to_numpy(dtype=float).T)
        pieces = np.ceil(lengths_h / _LONGEST_H - ROUNDING_H)
        check_size("steps", int(pieces.sum()))
        self.of_step: Ints = np.repeat(np.arange(len(index)), pieces.astype(np.intp))
        self._first_step = np.searchsorted(self.of_step, np.arange(len(index)))
        edges_s = np.append(0, (3600 * lengths_h / pieces)[self.of_step].round().cumsum())
        start = pd.Timestamp(DEFAULT_START) if times is None else times[0]
        edges = start + pd.to_timedelta(edges_s, unit="s")
        self.timeline = Timeline(edges[:-1], edges[-1])
        self.lengths_h: Floats = np.add.reduceat(self.timeline.lengths_h, self._first_step)

        self.notes: list[str] = []
        if times is None:
            self.notes.append(f"The snapshots are not times, so they count from {start:%Y-%m-%d %H:%M}.")
        elif not edges[self._first_step].equals(times):
            self.notes.append(
                f"The snapshots are laid end to end from the first, as {self.timeline.describe()}."
            )
        counted = {"objective": "costs"} | ({"stores": "stored energy"} if stores_energy else {})
        self.differences = [
            f"The {column} weighting, by which PyPSA counts {what} for {_span(factor)} times as long as the "
            f"{self.timeline.describe()} last"
            for column, what in counted.items()
            if not np.allclose(factor := weights[column].to_numpy() / self.lengths_h, 1, atol=_SAME_SHARE)
        ]
        if pieces.max() > 1:
            self.differences.append(
                f"Snapshots of up to {lengths_h.max():g} hours, which are cut into steps of a day or less"
            )

    def __len__(self) -> int:
        return len(self.lengths_h)

    @cached_property
    def periods(self) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """When each snapshot starts, and when it ends."""
        edges = self.timeline.edges[np.append(self._first_step, len(self.of_step))]
        return edges[:-1], edges[1:]

    @cached_property
    def ramping_h(self) -> Floats:
        """The time that a unit has to ramp into each snapshot."""
        return self.timeline.ramping_h(range(len(self.of_step)))[self._first_step]

    def hours_of(self, count: int) -> tuple[float, bool]:
        """The least time that so many snapshots in a row last, and whether it always covers that many."""
        if count <= 0:
            return 0.0, True
        first = np.arange(len(self))
        lasts_h = float((self.elapsed_h(first + count) - self.elapsed_h(first)).min().round(11))
        last = np.minimum(first + count, len(self)) - 1
        covered = self.elapsed_h(last) - self.elapsed_h(first) < lasts_h - ROUNDING_H
        return lasts_h, bool(covered.all())

    def elapsed_h(self, count: Ints | int) -> Floats:
        """How long the first snapshots last together. Those after the end are as long as the last."""
        edges_h, inside = np.append(0, self.lengths_h.cumsum()), np.clip(count, 0, len(self))
        return np.asarray(edges_h[inside] + (np.maximum(count, 0) - inside) * self.lengths_h[-1])


def _lengths_h(times: pd.DatetimeIndex | None, weightings: Floats) -> Floats:
    """How long each snapshot lasts, from its time and its weightings, of which the likeliest comes first.

    A weighting is a duration, or else a count of the hours that a sample stands for. The times tell which.
    """
    usable = [weights for weights in weightings if (np.isfinite(weights) & (weights * 3600 >= 1)).all()]
    if times is not None and len(times) > 1:
        gaps_h = np.asarray((times[1:] - times[:-1]) / HOUR)
        for weights in usable:
            # Typical days agree but for the jumps between them.
            if (same := np.isclose(weights[:-1], gaps_h, rtol=_SAME_SHARE)).mean() > 0.5:
                lengths_h = np.append(np.where(same, gaps_h, weights[:-1]), weights[-1])
                return np.where(np.isclose(lengths_h, gaps_h[-1], rtol=_SAME_SHARE), gaps_h[-1], lengths_h)
        consecutive = (gaps_h > 0) & (gaps_h <= _LONGEST_H)
        # Whole hours at times that lie an hour or more apart are durations: every third hour, say.
        are_durations = np.isin(weightings[0], np.arange(1, _LONGEST_H + 1)).all()
        if consecutive.mean() >= 0.5 and (gaps_h[consecutive].min() < 1 or not are_durations):
            gaps_h = pd.Series(gaps_h).where(consecutive).ffill().bfill().to_numpy()
            return np.append(gaps_h, gaps_h[-1])
    if not usable:
        raise InputError(
            "the snapshots have no length: they are not consecutive times, and each of their weightings is "
            "zero, negative or missing somewhere"
        )
    return np.asarray(next((weights for weights in usable if weights.max() <= _LONGEST_H), usable[0]))


def _span(values: Floats) -> str:
    return (
        f"{values[0]:.4g}" if np.allclose(values, values[0]) else f"{values.min():.4g} to {values.max():.4g}"
    )
