"""A user's checker, on top of any method."""

from collections.abc import Sequence
from pathlib import Path

from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.window import Window
from pyfreq.methods.base import Method
from pyfreq.security.seam import Checker, Cut, Incumbent
from pyfreq.settings import Settings
from pyfreq.system import System


class WithChecker(Method):
    """A candidate must pass both the method and the checker."""

    def __init__(self, method: Method, own: Checker) -> None:
        self.method, self.own = method, own

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        self.method.prepare(system, settings, folder)
        self.system, self.settings, self.limits = system, settings, settings.limits(system)
        self.notes = self.method.notes

    def add_rows(self, model: WindowModel) -> None:
        self.method.add_rows(model)

    def checker(self, window: Window) -> Checker:
        checkers = [checker for checker in (self.method.checker(window), self.own) if checker is not None]

        def both(incumbent: Incumbent) -> Sequence[Cut]:
            return [cut for checker in checkers for cut in checker(incumbent) or ()]

        return both

    def relaxation_checker(self, window: Window) -> Checker | None:
        return self.method.relaxation_checker(window)
