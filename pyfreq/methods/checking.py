"""What the methods that test trips with the nodal model share."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError
from pyfreq.methods.base import Method
from pyfreq.security import LargestSecureLoss, Violation
from pyfreq.security.cuts import Checker, Cut, Incumbent
from pyfreq.settings import Settings
from pyfreq.system import System


class ContingencyChecking(Method):
    """Tests each kept hour of an incumbent. A subclass says what to cut when an hour fails."""

    def check(self, system: System, settings: Settings) -> None:
        super().check(system, settings)
        if not system.has_dynamics:
            raise InputError(
                f"case {system.name!r} has no network or dynamic data, so method {settings.method!r} has "
                "nothing to test. Use the method 'none'."
            )
        limits = settings.limits(system)
        if limits.nadir_hz is None and limits.rocof_hz_s is None:
            raise InputError(f"case {system.name!r} sets no limit: give a nadir limit, a RoCoF limit or both")

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        vars(self).pop("safe", None)

    @cached_property
    def safe(self) -> LargestSecureLoss:
        return LargestSecureLoss(self.system, self.limits)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "safe"}

    def checker(self, window: Window) -> Checker:
        # Round-off decides ties, and a resumed run must break them as an unbroken one does.
        self.safe.forget()
        return self.test

    def test(self, incumbent: Incumbent) -> list[Cut]:
        """The cuts for every hour that fails."""
        cuts: list[Cut] = []
        for column, hour in enumerate(incumbent.hours):
            on, power_mw = incumbent.on[:, column], incumbent.power_mw[:, column]
            if breaches := self.safe.broken(hour, on, power_mw):
                cuts += self.cuts(column, hour, on, power_mw, breaches)
        return cuts

    def cuts(
        self, column: int, hour: int, on: Floats, power_mw: Floats, breaches: list[Violation]
    ) -> Iterable[Cut]:
        """The cuts for one hour, which is the incumbent's `column` and the system's `hour`."""
        raise NotImplementedError


def reason(system: System, breach: Violation) -> str:
    """Why a cut was made, for the table of cuts."""
    limit = "RoCoF" if breach.limit == "rocof" else "nadir"
    return f"{limit} at bus {system.buses[breach.bus].name}"
