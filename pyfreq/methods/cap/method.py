"""Our method: hold each unit under its exact safe output, which other commitments can raise."""

from collections.abc import Iterator
from pathlib import Path

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.commitment.formulation.window import Window
from pyfreq.methods.cap.cuts import cap_cuts, near_share
from pyfreq.methods.cap.headroom import Headroom
from pyfreq.methods.cap.headroom_check import SaturationChecker
from pyfreq.methods.cap.relaxed import RelaxedCaps
from pyfreq.methods.checking import ContingencyChecking
from pyfreq.security import Violation
from pyfreq.security.cuts import Checker, Cut
from pyfreq.settings import Settings
from pyfreq.system import System


class Cap(ContingencyChecking):
    """p <= cap + sum of sensitivity * change of status. Exact for this online set, an estimate for others."""

    holds_headroom = True

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        self.headroom = Headroom(system, self.limits) if self.limits.headroom else None

    def add_rows(self, model: WindowModel) -> None:
        if self.headroom is not None:
            self.headroom.add_rows(model)

    def checker(self, window: Window) -> Checker:
        test = super().checker(window)
        if self.headroom is None:
            return test
        saturation = SaturationChecker(self.headroom, window, self.safe)
        return lambda incumbent: test(incumbent) or saturation(incumbent)

    def relaxation_checker(self, window: Window) -> Checker:
        return RelaxedCaps(self.safe)

    def cuts(
        self, column: int, hour: int, on: Floats, power_mw: Floats, breaches: list[Violation]
    ) -> Iterator[Cut]:
        breaches = self.safe.broken(hour, on, power_mw, within=near_share(self.limits))
        return cap_cuts(self.safe, column, hour, on, breaches)
