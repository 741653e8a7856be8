"""The two heuristic cuts of Trujillo, Cole and Hodge, "Nodal Frequency Stability-Constrained UC & ED"."""

from collections.abc import Iterator

import numpy as np

from pyfreq.methods.checking import ContingencyChecking, Failure, tangent_cut
from pyfreq.security.cuts import Cut, Term

_THERMAL_RISE = 1.05
_CRITICAL_FALL = 0.9
_LEAST_RISE_MW = 1.0
"""Added to the published cut, which removes nothing when thermal output is zero."""


class Thermal(ContingencyChecking):
    """Their equation (14): in a step that fails, total thermal output >= 1.05 * its scheduled value."""

    def cuts(self, failures: list[Failure]) -> Iterator[Cut]:
        worst, units = failures[0], np.flatnonzero(self.system.unit_flags("committed")).tolist()
        total_mw = float(worst.step.power_mw[units].sum())
        terms = [Term("power", self.system.units[unit].name, worst.step.column, -1.0) for unit in units]
        if terms:
            floor_mw = max(_THERMAL_RISE * total_mw, total_mw + _LEAST_RISE_MW)
            yield Cut(terms, -floor_mw, f"{worst.reason} if {worst.loss.name} trips")


class Critical(ContingencyChecking):
    """Their equation (15): for each contingency that fails, loss <= 0.9 * its scheduled value.

    Where no loss at all is secure, the loss is held at zero at once.
    """

    def cuts(self, failures: list[Failure]) -> Iterator[Cut]:
        for failure in failures:
            most_mw = _CRITICAL_FALL * failure.loss.mw / failure.allowance if failure.secure_mw else 0.0
            yield tangent_cut(failure, failure.step.size_terms(failure.loss), most_mw, {})
