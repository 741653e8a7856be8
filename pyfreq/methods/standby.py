"""The test of the schedule with everything on, which the search falls back on."""

from pyfreq.commitment.formulation.window import Window
from pyfreq.methods.base import Method
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Checker, Cut, Incumbent, Term
from pyfreq.security.step_test import SecurityTest


class Standby(Method):
    """Passes or fails a schedule and no more, since a cut that says how to mend it costs many simulations."""

    def __init__(self, security: SecurityTest) -> None:
        self._security = security

    def checker(self, window: Window) -> Checker:
        return self._first_failure

    def _first_failure(self, incumbent: Incumbent) -> list[Cut]:
        for step in ScheduledStep.all_of(incumbent):
            raise_if_late()
            if any(violation.insecure for violation in self._security.violations(step)):
                return [Cut([Term("on", incumbent.system.units[0].name, step.column, 0)], -1)]
        return []
