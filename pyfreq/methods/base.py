"""The interface of every method of securing a schedule."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pyfreq.arrays import Bools
from pyfreq.commitment.formulation.window import Window
from pyfreq.record import Record
from pyfreq.security.cuts import Checker
from pyfreq.settings import Limits, Settings
from pyfreq.system import System

if TYPE_CHECKING:
    from pyfreq.commitment.formulation.labelled import LabelledModel
    from pyfreq.commitment.search.solved import Unattainable


class Options(Record):
    """A method's own options. The base class has none."""


class Method:
    """A way of securing a schedule. The base class secures nothing: it is the method `none`.

    A subclass overrides what it needs. For each window the search calls `add_rows`, and then asks for the
    checkers. A prepared method may be sent to other processes, so it must hold only what can be pickled.

    Attributes:
        options_type: The record that validates `method_options`.
        holds_headroom: Whether it schedules the headroom that saturating response needs.
        exact_cuts: Whether its constraints and cuts never remove a secure schedule. If so, the gap and a
            proof of infeasibility hold for the whole problem, not only for the cuts that were made.
        notes: What the method assumed or fitted, for the run's summary.
    """

    options_type: ClassVar[type[Record]] = Options
    holds_headroom: ClassVar[bool] = False
    exact_cuts: bool = False
    system: System
    settings: Settings
    limits: Limits
    options: Any
    notes: list[str]

    def check(self, system: System, settings: Settings) -> None:
        """Refuses what can be refused at once, before any folder is touched.

        Raises:
            InputError: If the options are not valid, or the method cannot handle the case.
        """
        self.options_type(**settings.method_options)

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        """Called before the first window, and again on resuming. Sets the attributes of the same names.

        Args:
            system: The case, with the settings already applied to it.
            settings: The run's settings.
            folder: Where to save whatever is slow to fit, so that a resumed run finds it. None: nowhere.

        Raises:
            InputError: If the case lacks data that the method needs.
        """
        self.system, self.settings, self.limits = system, settings, settings.limits(system)
        self.options, self.notes = self.options_type(**settings.method_options), []
        unprepared = settings.headroom or (self.limits.saturates and type(self) is not Method)
        if unprepared and not self.holds_headroom:
            self.notes.append(
                f"Method {settings.method!r} is audited with saturating response, but only 'cap' and 'exact' "
                "schedule for it."
            )

    def add_rows(self, model: "LabelledModel") -> None:
        """Adds variables and constraints to a window's model before it is solved."""

    def checker(self, window: Window) -> Checker | None:
        """Returns the test of each integer candidate for the window's kept hours, or None for no test."""
        return None

    def relaxation_checker(self, window: Window) -> Checker | None:
        """Returns a test of the LP relaxation, whose statuses are fractional. Its cuts stay in the model."""
        return None

    def unattainable(self, window: Window) -> Sequence["Unattainable"]:
        """Returns the kept hours that no schedule can secure, each with its contingency and best value."""
        return ()

    def keep_off(self, window: Window) -> Bools | None:
        """Returns, unit by kept hour, the units that a first schedule should leave off if it can."""
        return None

    def lookahead_method(self) -> "Method | None":
        """Returns the method that tests whether the hours after a window can still be secured."""
        return None

    def fallback_method(self) -> "Method | None":
        """Returns a prepared method to try if no schedule satisfies this one's cuts."""
        return None
