"""Cuts of the method `cap` for a relaxed solution, taken at the nearest whole commitment."""

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.methods.cap.cuts import cap_cut, cap_slopes_mw, chords_mw, near_share
from pyfreq.security import LargestSecureLoss, Violation
from pyfreq.security.cuts import Cut, Incumbent

# The relaxation only guides the search, so changes under this share of a cap are not worth a round.
_WORTHWHILE_SHARE = 0.02
_LEAST_STATUS = 0.01


class RelaxedCaps:
    """A checker for one window's relaxations."""

    def __init__(self, safe: LargestSecureLoss) -> None:
        self._safe, self._min_mw = safe, safe.system.unit_values("min_mw")
        self._derivatives_mw: dict[tuple[int, bytes, tuple[int, ...]], Floats] = {}

    def __call__(self, incumbent: Incumbent) -> list[Cut]:
        return [
            cut
            for column, hour in enumerate(incumbent.hours)
            for cut in self._cuts(column, hour, incumbent.on[:, column], incumbent.power_mw[:, column])
        ]

    def _cuts(self, column: int, hour: int, status: Floats, power_mw: Floats) -> list[Cut]:
        on = np.round(status)
        partly = np.abs(status - on) > 1e-6
        full_mw = np.divide(power_mw, status, out=np.zeros(len(on)), where=status > _LEAST_STATUS)
        breaches = self._safe.broken(hour, on, full_mw, within=near_share(self._safe.limits))
        if not breaches:
            return []
        units, caps_mw = [b.unit for b in breaches], np.array([b.cap_mw for b in breaches])
        # A unit at its minimum cannot give way later, so it gets no allowance.
        allowed_mw = caps_mw + np.clip((full_mw - self._min_mw)[units], 0, _WORTHWHILE_SHARE * caps_mw)
        if not (partly & (on == 1)).any() and (full_mw[units] <= allowed_mw).all():
            return []
        slopes_mw = self._slopes_mw(hour, on, status - on, breaches)
        # A unit that is partly on would be credited with all the help of those that are wholly on.
        slopes_mw[np.outer(partly[units], ~partly & (on == 1)) & (slopes_mw > 0)] = 0
        if (power_mw[units] <= allowed_mw * status[units] + slopes_mw @ (status - on)).all():
            return []
        return [cap_cut(self._safe.system, column, on, b, slope) for b, slope in zip(breaches, slopes_mw)]

    def _slopes_mw(self, hour: int, on: Floats, rounded_off: Floats, breaches: list[Violation]) -> Floats:
        """Chords for the units whose fractions the relaxation leans on, and derivatives for the rest."""
        units, caps_mw = [b.unit for b in breaches], np.array([b.cap_mw for b in breaches])
        key = hour, on.tobytes(), tuple(units)
        if key not in self._derivatives_mw:
            self._derivatives_mw[key] = cap_slopes_mw(self._safe, hour, on, breaches)
        slopes_mw = self._derivatives_mw[key].copy()
        counts = np.abs(slopes_mw * rounded_off) > _WORTHWHILE_SHARE * caps_mw[:, None]
        for other in np.flatnonzero(counts.any(axis=0)):
            slopes_mw[:, other] = chords_mw(self._safe, hour, on, breaches, int(other))
        slopes_mw[np.arange(len(units)), units] = 0
        return slopes_mw
