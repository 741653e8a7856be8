"""The interface of every constraint on a schedule."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from pyfreq.commitment.formulation.window import Window
from pyfreq.security.cuts import Checker, Incumbent
from pyfreq.settings import Limits, Settings
from pyfreq.system import System

if TYPE_CHECKING:
    from pyfreq.commitment.formulation.labelled import LabelledModel


class Constraint:
    """A rule that a schedule must keep, beside the method and every other constraint.

    A subclass overrides what it needs, usually only `add_rows`. The finished schedule is checked against its
    rows, its checker and its `excess`, and whatever it breaks is listed in `violations.csv`. A constraint may
    be sent to other processes, so it must hold only what can be pickled.

    Attributes:
        system: The case, with the run's settings applied.
        settings: The run's settings.
        limits: The run's frequency limits.
    """

    system: System
    settings: Settings
    limits: Limits

    def check(self, system: System, settings: Settings) -> None:
        """Refuses what can be refused at once, before any folder is touched.

        Raises:
            InputError: If it cannot handle the case or the settings.
        """

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        """Called before the first window, and again on resuming. Sets the attributes of the same names.

        Args:
            system: The case, with the settings already applied to it.
            settings: The run's settings.
            folder: Where to save whatever is slow to fit, so that a resumed run finds it. None: nowhere.

        Raises:
            InputError: If the case lacks data that it needs.
        """
        self.system, self.settings, self.limits = system, settings, settings.limits(system)

    def add_rows(self, model: "LabelledModel") -> None:
        """Adds variables and constraints to a window's model before it is solved."""

    def checker(self, window: Window) -> Checker | None:
        """Returns the test of each integer candidate for the window's kept steps, or None for no test."""
        return None

    def excess(self, schedule: Incumbent) -> ArrayLike | None:
        """Returns, by step, how far a finished schedule is beyond the rule, or None for no such test."""
        return None


def description(constraint: Constraint) -> str:
    """Its class, with those of its arguments that are plain values. A resumed run must have the same."""
    kind, held = type(constraint), vars(constraint)
    plain = {name: held.get(name) for name in inspect.signature(kind).parameters}
    given = [f"{name}={value!r}" for name, value in plain.items() if isinstance(value, int | float | str)]
    return f"{kind.__qualname__}({', '.join(given)})"
