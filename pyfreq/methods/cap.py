"""Our cut: a unit's exact safe output, and what committing any other unit adds to it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.window import Window
from pyfreq.methods.checking import TripChecking
from pyfreq.methods.headroom import Headroom
from pyfreq.methods.headroom_check import SaturationChecker
from pyfreq.security import Breach
from pyfreq.security.seam import Checker, Cut, Incumbent, Term
from pyfreq.settings import Settings
from pyfreq.system import System

# Leaves room for the solver's tolerances, and for the small changes of cap from one online set to the next.
_CAP_SHARE = 1 - 1e-3
# Units this near their cap usually cross it once their neighbours are held back.
_NEARLY = 0.1
# The relaxation only guides the search, so it is not worth a round to cut it by less than this.
_RELAXED_EXCESS = 1.02
_NEGLIGIBLE_SHARE = 1e-3
# Each costs one more model of the hour.
_MOST_CHORDS = 16


class Cap(TripChecking):
    """p <= cap + sum of sensitivity * change of status. Exact for this online set, an estimate for others."""

    holds_headroom = True

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        self.headroom = Headroom(system, self.limits) if self.limits.headroom else None

    def add_rows(self, model: WindowModel) -> None:
        if self.headroom is not None:
            self.headroom.add_rows(model)

    def checker(self, window: Window) -> Checker:
        if self.headroom is None:
            return self.test
        saturation = SaturationChecker(self.headroom, window, self.safe, self._rows)
        return lambda incumbent: self.test(incumbent) or saturation(incumbent)

    def relaxation_checker(self, window: Window) -> Checker:
        return self._check_relaxation

    def cuts(
        self, column: int, hour: int, on: Floats, power_mw: Floats, breaches: list[Breach]
    ) -> Iterator[Cut]:
        if self.limits.trips == "all":
            breaches = self.safe.broken(hour, on, power_mw, within=_NEARLY)
        return self._rows(column, hour, on, breaches)

    def _rows(self, column: int, hour: int, on: Floats, breaches: list[Breach]) -> Iterator[Cut]:
        committed = self.system.unit_flags("committed")
        slopes_mw = self.safe.sensitivities(hour, on, [breach.unit for breach in breaches])
        for breach, slope_mw in zip(breaches, slopes_mw):
            slope_mw = np.where(
                committed & (np.abs(slope_mw) > _NEGLIGIBLE_SHARE * breach.cap_mw), slope_mw, 0
            )
            slope_mw[breach.unit] = 0
            if breach.cap_mw == 0:
                slope_mw = self._any_other_responder_mw(breach.unit, on)
            elif breach.cap_mw * (1 - _NEARLY) < self.system.units[breach.unit].min_mw:
                slope_mw = self._chords_mw(hour, on, breach, slope_mw)
            yield self._row(column, on, breach, slope_mw)

    def _chords_mw(self, hour: int, on: Floats, breach: Breach, slope_mw: Floats) -> Floats:
        """The steepest slopes, cut to what committing the whole of each unit really adds.

        A tangent can promise a hundred times that. Where the cap is near the unit's minimum output, lowering
        the output cannot make up for it, and the search keeps choosing commitments that are insecure.
        """
        slope_mw, promised_mw = slope_mw.copy(), slope_mw * (1 - on)
        for helper in np.argsort(-promised_mw, kind="stable")[: min(_MOST_CHORDS, (promised_mw > 0).sum())]:
            with_helper = np.where(np.arange(len(on)) == helper, 1.0, on)
            gain_mw = self.safe.caps_mw(hour, with_helper, [breach.unit])[0] - breach.cap_mw
            slope_mw[helper] = np.clip(gain_mw / (1 - on[helper]), 0, slope_mw[helper])
        return slope_mw

    def _row(self, column: int, on: Floats, breach: Breach, slope_mw: Floats) -> Cut:
        units = self.system.units
        name, level_mw = units[breach.unit].name, breach.cap_mw * _CAP_SHARE - float(slope_mw @ on)
        terms = [Term("power", name, column)]
        terms += [Term("on", units[u].name, column, -slope_mw[u]) for u in np.flatnonzero(slope_mw).tolist()]
        if not units[breach.unit].committed:
            return Cut(terms, level_mw, self.reason(breach), name)
        # Tied to the unit's own status, the row is tighter on the relaxation and idle while the unit is off.
        off_mw = -float(slope_mw.clip(max=0).sum())
        terms.append(Term("on", name, column, off_mw - level_mw))
        return Cut(terms, off_mw, self.reason(breach), name)

    def _any_other_responder_mw(self, unit: int, on: Floats) -> Floats:
        """An island that would collapse has no sensitivities: any responder starting there lifts the cap."""
        system = self.system
        island = system.network.island_of_bus[system.unit_bus]
        helps = np.array([other.committed and other.response != "none" for other in system.units])
        helps &= (island == island[unit]) & (on == 0)
        helps[unit] = False
        return helps * system.units[unit].max_mw

    def _check_relaxation(self, incumbent: Incumbent) -> list[Cut]:
        cuts: list[Cut] = []
        for column, hour in enumerate(incumbent.hours):
            status = incumbent.on[:, column]
            # Coarse statuses let the cache of online sets answer the next round.
            on = np.round(status * 4) / 4
            power_mw = np.divide(incumbent.power_mw[:, column], status, out=np.zeros(len(on)), where=on > 0)
            if breaches := self.safe.broken(hour, on, power_mw / _RELAXED_EXCESS):
                cuts += self.cuts(column, hour, on, power_mw, breaches)
        return cuts
