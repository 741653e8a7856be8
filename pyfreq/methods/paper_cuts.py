"""The two heuristic cuts of Trujillo, Cole and Hodge: their equations (14) and (15)."""

from collections.abc import Iterator

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.methods.checking import ContingencyChecking, reason
from pyfreq.security import Violation
from pyfreq.security.cuts import Cut, Term

_THERMAL_RISE = 1.05
_CRITICAL_FALL = 0.9
# The published cut removes nothing at zero thermal output.
_LEAST_RISE_MW = 1.0


class Thermal(ContingencyChecking):
    """Total thermal output must rise by 5 %."""

    def cuts(
        self, column: int, hour: int, on: Floats, power_mw: Floats, breaches: list[Violation]
    ) -> Iterator[Cut]:
        units = np.flatnonzero(self.system.unit_flags("committed")).tolist()
        total_mw = float(power_mw[units].sum())
        terms = [Term("power", self.system.units[unit].name, column, -1.0) for unit in units]
        tripped = self.system.units[breaches[0].unit].name
        if terms:
            floor_mw = max(_THERMAL_RISE * total_mw, total_mw + _LEAST_RISE_MW)
            yield Cut(terms, -floor_mw, f"{reason(self.system, breaches[0])} if {tripped} trips")


class Critical(ContingencyChecking):
    """The output of each unit whose trip fails must fall by 10 %."""

    def cuts(
        self, column: int, hour: int, on: Floats, power_mw: Floats, breaches: list[Violation]
    ) -> Iterator[Cut]:
        for breach in breaches:
            name = self.system.units[breach.unit].name
            most_mw = _CRITICAL_FALL * power_mw[breach.unit] if breach.cap_mw > 0 else 0.0
            yield Cut([Term("power", name, column)], most_mw, reason(self.system, breach), name)
