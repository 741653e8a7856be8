"""A user's own checker, applied on top of any method."""

from collections.abc import Iterable, Sequence
from copy import copy
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from pyfreq.arrays import Bools
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError
from pyfreq.methods.base import Method
from pyfreq.security.cuts import Checker, Cut, Incumbent, Term
from pyfreq.settings import Settings
from pyfreq.system import System

if TYPE_CHECKING:
    from pyfreq.commitment.formulation.labelled import LabelledModel
    from pyfreq.commitment.search.solved import Unattainable


class WithChecker(Method):
    """A candidate must pass both the method and the checker."""

    def __init__(self, method: Method, own: Checker) -> None:
        if not callable(own):
            raise InputError(f"a checker must be a function of the incumbent, but it is {own!r}")
        self.method, self.own = method, own

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        self.method.prepare(system, settings, folder)
        self.system, self.settings, self.limits = system, settings, settings.limits(system)
        self.notes, self.exact_cuts = self.method.notes, self.method.exact_cuts

    def add_rows(self, model: "LabelledModel") -> None:
        self.method.add_rows(model)

    def checker(self, window: Window) -> Checker:
        checkers = [checker for checker in (self.method.checker(window), self._ask) if checker is not None]

        def both(incumbent: Incumbent) -> Sequence[Cut]:
            return [cut for checker in checkers for cut in checker(incumbent) or ()]

        return both

    def relaxation_checker(self, window: Window) -> Checker | None:
        return self.method.relaxation_checker(window)

    def unattainable(self, window: Window) -> Sequence["Unattainable"]:
        return self.method.unattainable(window)

    def keep_off(self, window: Window) -> Bools | None:
        return self.method.keep_off(window)

    def lookahead_method(self) -> Method | None:
        return self.method.lookahead_method()

    def fallback_method(self) -> Method | None:
        if (fallback := self.method.fallback_method()) is None:
            return None
        both = copy(self)
        both.method, both.exact_cuts = fallback, fallback.exact_cuts
        return both

    def _ask(self, incumbent: Incumbent) -> list[Cut]:
        """Returns the user's cuts, after checking their form: a `False` must not pass for an empty list."""
        answer = self.own(incumbent)
        cuts = list(answer) if isinstance(answer, Iterable) else []
        if not isinstance(answer, Iterable | None) or not all(isinstance(cut, Cut) for cut in cuts):
            raise InputError(f"a checker must return a list of cuts, empty to accept, but gave {answer!r}")
        columns = len(incumbent.hours)
        for term in (term for cut in cuts for term in cut.terms):
            if not isinstance(term, Term):
                raise InputError(f"each term of a cut must be a pyfreq.Term, but one is {term!r}")
            if not isinstance(term.hour, Integral) or not 0 <= int(term.hour) < columns:
                raise InputError(f"a term's hour is a column of the incumbent, 0 to {columns - 1}: {term}")
        return cuts
