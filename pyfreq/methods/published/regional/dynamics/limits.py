"""Test a loss in the regional model: its worst drop and RoCoF, and the largest secure loss."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.methods.published.regional.dynamics.model import Points, RegionalModel, Traces

_VALUES_AT_ONCE = 1_500_000


@dataclass(frozen=True, eq=False)
class RegionalJudge:
    """Simulates losses in the region `fault`, and watches every region. An absent limit is infinite.

    A ramp does not stop when frequency recovers, so surplus response causes swings that no governor would.
    RoCoF therefore counts only while frequency falls, and until the response has caught up with the loss.
    """

    model: RegionalModel
    fault: int
    drop_hz: float
    rocof_hz_s: float
    window_s: float
    step_s: float = 0.02

    def worst(self, points: Points, loss_mw: Floats) -> tuple[Floats, Floats]:
        """Each point's largest drop in Hz and RoCoF in Hz/s."""
        drop_hz, rocof_hz_s = np.zeros((2, len(points)))
        for part, traces in self._simulated(points):
            deviation = traces.deviation_hz(loss_mw[part])
            drop_hz[part] = -deviation.min(axis=(0, 1))
            fall = -self._slope(deviation, traces).min(axis=1)
            falling = self._delivered_mw(points[part], traces)[: len(fall)] <= loss_mw[part]
            rocof_hz_s[part] = (fall * falling).max(axis=0)
        return drop_hz, rocof_hz_s

    def largest_losses_mw(self, points: Points) -> tuple[Floats, Floats]:
        """Each point's largest loss within the nadir limit, and within the RoCoF limit.

        Every instant bounds the loss linearly, so the boundary needs no search.
        """
        by_nadir, by_rocof = np.full((2, len(points)), np.inf)
        for part, traces in self._simulated(points):
            if np.isfinite(self.drop_hz):
                by_nadir[part] = _reaching(self.drop_hz, traces.drop_hz_mw, traces.lift_hz).min(axis=0)
            if np.isfinite(self.rocof_hz_s):
                slopes = self._slope(traces.drop_hz_mw, traces), self._slope(traces.lift_hz, traces)
                reaching_mw = _reaching(self.rocof_hz_s, *slopes)
                delivered_mw = self._delivered_mw(points[part], traces)[: len(reaching_mw)]
                by_rocof[part] = np.maximum(reaching_mw, delivered_mw).min(axis=0)
        return by_nadir, by_rocof

    def largest_loss_by_bound_mw(self, points: Points) -> Floats:
        """The largest loss whose own oscillations meet the paper's RoCoF condition, (33), in every region."""
        bare = replace(points, response_mw=np.zeros(points.response_mw.shape))
        per_mw = self.model.rocof_bound_hz_s(bare, self.fault, 1.0, window_s=self.window_s)
        return np.asarray(self.rocof_hz_s / per_mw.max(axis=1))

    def _simulated(self, points: Points) -> Iterator[tuple[slice, Traces]]:
        """The points in batches that fit in memory, with a time step that divides the RoCoF window."""
        step_s = self.step_s
        if self.window_s > step_s:
            step_s = self.window_s / ceil(self.window_s / step_s - 1e-9)
        at_once = ceil(_VALUES_AT_ONCE * step_s / (self.model.complete_s * 2 * self.model.regions))
        for first in range(0, len(points), at_once):
            part = slice(first, first + at_once)
            yield part, self.model.simulate(points[part], self.fault, step_s=step_s)

    def _slope(self, series: Floats, traces: Traces) -> Floats:
        steps = int(np.clip(round(self.window_s / traces.time_s[1]), 1, len(series) - 1))
        return np.asarray((series[steps:] - series[:-steps]) / traces.time_s[steps])

    def _delivered_mw(self, points: Points, traces: Traces) -> Floats:
        return self.model.shares(traces.time_s) @ points.response_mw.sum(axis=2).T


def _reaching(limit: float, per_mw: Floats, lift: Floats) -> Floats:
    """The loss that takes some region to the limit, time by point."""
    return np.asarray(((limit + lift) / np.maximum(per_mw, 1e-30)).min(axis=1))
