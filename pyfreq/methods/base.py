"""The interface behind which every way of securing a schedule sits."""

from pathlib import Path
from typing import Any, ClassVar

from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.commitment.formulation.window import Window
from pyfreq.record import Record
from pyfreq.security.cuts import Checker
from pyfreq.settings import Limits, Settings
from pyfreq.system import System


class Options(Record):
    """A method's own options. This base has none."""


class Method:
    """Secures nothing: this is the method `none`. A subclass overrides what it needs.

    A prepared method may be sent to other processes, so it must hold only what can be pickled.

    Attributes:
        options_type: The record that validates `method_options`.
        holds_headroom: Whether it schedules headroom when the setting `headroom` is on.
        notes: What the method assumed or fitted, for the run's summary.
    """

    options_type: ClassVar[type[Record]] = Options
    holds_headroom: ClassVar[bool] = False
    system: System
    settings: Settings
    limits: Limits
    options: Any
    notes: list[str]

    def check(self, system: System, settings: Settings) -> None:
        """Raise `InputError` for what can be refused at once, before any folder is touched."""
        self.options_type(**settings.method_options)

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        """Called once, before the first window. Raise `InputError` here if the case lacks data.

        Whatever is slow to fit can be saved in `folder`, where a resumed run will find it.
        """
        self.system, self.settings, self.limits = system, settings, settings.limits(system)
        self.options, self.notes = self.options_type(**settings.method_options), []
        if settings.headroom and not self.holds_headroom:
            self.notes.append(
                f"Method {settings.method!r} is audited with saturation, but only 'cap' schedules for it."
            )

    def add_rows(self, model: WindowModel) -> None:
        """Add variables and rows to a window's model before it is solved."""

    def checker(self, window: Window) -> Checker | None:
        """What tests each integer candidate for the kept hours."""
        return None

    def relaxation_checker(self, window: Window) -> Checker | None:
        """What tests the LP relaxation, whose statuses are fractional. Its cuts stay in the model."""
        return None
