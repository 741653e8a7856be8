"""Cuts that never remove a secure schedule, and so give the true optimum. For small cases."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.methods.checking import ContingencyChecking, reason
from pyfreq.security import Violation
from pyfreq.security.cuts import Cut, Term
from pyfreq.settings import Settings
from pyfreq.system import System

# Keeps the solver's tolerances on the safe side of the limit.
_CAP_SHARE = 1 - 1e-5


class Exact(ContingencyChecking):
    """A unit's cap holds for this online set, and lifts as soon as any status differs."""

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        if self.limits.trips == "largest":
            self.notes.append(
                "With only the largest trip tested, 'exact' is not guaranteed optimal: a unit keeps its cap "
                "even where another could have become the largest."
            )

    def cuts(
        self, column: int, hour: int, on: Floats, power_mw: Floats, breaches: list[Violation]
    ) -> Iterator[Cut]:
        units = self.system.units
        committed = np.flatnonzero(self.system.unit_flags("committed")).tolist()
        for breach in breaches:
            name, cap_mw = units[breach.unit].name, max(breach.cap_mw * _CAP_SHARE - 2e-4, 0)
            lift_mw = self.system.max_output_mw(range(hour, hour + 1))[breach.unit, 0] - cap_mw
            terms = [Term("on", units[u].name, column, lift_mw if on[u] else -lift_mw) for u in committed]
            upper = cap_mw + lift_mw * on[committed].sum()
            yield Cut([Term("power", name, column), *terms], upper, reason(self.system, breach), name)
