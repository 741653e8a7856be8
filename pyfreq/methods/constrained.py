"""A method together with the user's constraints, which then go wherever the method goes."""

from collections.abc import Iterable, Sequence
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyfreq.arrays import Bools
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.constraints.checkers import together
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError
from pyfreq.methods.base import Method
from pyfreq.security.cuts import Checker
from pyfreq.settings import Settings
from pyfreq.system import System

if TYPE_CHECKING:
    from pyfreq.commitment.formulation.labelled import LabelledModel
    from pyfreq.commitment.search.solved import Unattainable


def given_constraints(given: Any) -> tuple[Constraint, ...]:
    """The argument `constraints`, checked. One constraint may stand for a list of one."""
    found = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for one in () if given is None else found:
        if not isinstance(one, Constraint):
            is_class = isinstance(one, type) and issubclass(one, Constraint)
            hint = f" Pass an instance, as {one.__name__}()." if is_class else ""
            raise InputError(f"each constraint must be a pyfreq.Constraint, but one is {one!r}.{hint}")
    return () if given is None else found


def constrained(method: Method, constraints: Sequence[Constraint]) -> Method:
    """The method with these constraints beside it."""
    return Constrained(method, constraints) if constraints else method


class Constrained(Method):
    """A candidate must pass the method and every constraint, in the look-ahead and the fallback too."""

    def __init__(self, method: Method, constraints: Sequence[Constraint]) -> None:
        self.method, self.constraints = method, tuple(constraints)

    def check(self, system: System, settings: Settings) -> None:
        self.method.check(system, settings)
        for constraint in self.constraints:
            constraint.check(system, settings.replace(method_options={}))

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        self.method.prepare(system, settings, folder)
        for constraint in self.constraints:
            constraint.prepare(system, settings.replace(method_options={}), folder)
        self.system, self.settings, self.limits = system, settings, settings.limits(system)
        self.notes, self.exact_cuts = self.method.notes, self.method.exact_cuts

    def add_given_rows(self, model: "LabelledModel") -> None:
        for constraint in self.constraints:
            if model.system is not self.system:
                # A coarse look-ahead has steps of its own, which the window's positions refer to.
                constraint = copy(constraint)
                constraint.system = model.system
            constraint.add_rows(model)

    def add_rows(self, model: "LabelledModel") -> None:
        self.method.add_rows(model)

    def checker(self, window: Window) -> Checker | None:
        return together(each.checker(window) for each in (self.method, *self.constraints))

    def relaxation_checker(self, window: Window) -> Checker | None:
        return self.method.relaxation_checker(window)

    def unattainable(self, window: Window) -> Sequence["Unattainable"]:
        return self.method.unattainable(window)

    def unpromising(self, window: Window) -> Sequence["Unattainable"]:
        return self.method.unpromising(window)

    def keep_off(self, window: Window) -> Bools | None:
        return self.method.keep_off(window)

    def lookahead_method(self) -> Method | None:
        return self._beside(self.method.lookahead_method())

    def standby_method(self) -> Method | None:
        return self._beside(self.method.standby_method())

    def fallback_method(self) -> Method | None:
        return self._beside(self.method.fallback_method())

    def _beside(self, other: Method | None) -> Method | None:
        if other is None:
            return None
        both = copy(self)
        both.method, both.exact_cuts = other, other.exact_cuts
        return both
