"""The interface of every method of securing a schedule."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pyfreq.arrays import Bools
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.window import Window
from pyfreq.record import Record
from pyfreq.security.cuts import Checker
from pyfreq.settings import Settings
from pyfreq.system import System

if TYPE_CHECKING:
    from pyfreq.commitment.formulation.labelled import LabelledModel
    from pyfreq.commitment.search.solved import Unattainable


class Options(Record):
    """A method's own options. The base class has none."""


class Method(Constraint):
    """A way of securing a schedule. The base class secures nothing: it is the method `none`.

    A run has one method, so a subclass takes the place of `cap`. To add a rule beside `cap`, write a
    `Constraint`. A subclass overrides what it needs. For each window the search calls `add_rows`, and
    then asks for the checkers.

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
    options: Any
    notes: list[str]

    @property
    def takes_graded_lookahead(self) -> bool:
        """Whether a large look-ahead may be averaged unasked. A subclass may count on the case's steps."""
        return type(self).__module__ in (__name__, "pyfreq.methods.cap.method")

    def check(self, system: System, settings: Settings) -> None:
        """Refuses options that are not valid, or a case that the method cannot handle."""
        self.options_type(**settings.method_options)

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        """Called before the first window, and again on resuming. Also sets `options` and `notes`."""
        super().prepare(system, settings, folder)
        self.options, self.notes = self.options_type(**settings.method_options), []
        unprepared = settings.headroom or (self.limits.saturates and type(self) is not Method)
        if unprepared and not self.holds_headroom:
            self.notes.append(
                f"Method {settings.method!r} is audited with saturating response, but only 'cap' and 'exact' "
                "schedule for it."
            )

    def add_given_rows(self, model: "LabelledModel") -> None:
        """Adds the rows of the constraints that were given beside the method. A subclass need not."""

    def relaxation_checker(self, window: Window) -> Checker | None:
        """Returns a test of the LP relaxation, whose statuses are fractional. Its cuts stay in the model."""
        return None

    def unattainable(self, window: Window) -> Sequence["Unattainable"]:
        """Returns the kept steps that no schedule can secure, each with its contingency and best value."""
        return ()

    def unpromising(self, window: Window) -> Sequence["Unattainable"]:
        """Returns the kept steps that seem unattainable, without a proof. The search secures them last."""
        return ()

    def keep_off(self, window: Window) -> Bools | None:
        """Returns, unit by kept step, the units that a first schedule should leave off if it can."""
        return None

    def lookahead_method(self) -> "Method | None":
        """Returns the method that tests whether the steps after a window can still be secured."""
        return None

    def standby_method(self) -> "Method | None":
        """Returns the method that tests the schedule with everything on, for the search to fall back on."""
        return None

    def fallback_method(self) -> "Method | None":
        """Returns a prepared method to try if no schedule satisfies this one's cuts."""
        return None
