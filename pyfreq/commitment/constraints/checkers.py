"""Checkers that users write: as constraints, and beside those of a method."""

from collections.abc import Iterable, Sequence
from numbers import Integral

from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError
from pyfreq.security.cuts import Checker, Cut, Incumbent, Term


class OwnChecker(Constraint):
    """A constraint that is only a checker, the same in every window."""

    def __init__(self, own: Checker) -> None:
        if not callable(own):
            raise InputError(f"a checker must be a function of the incumbent, but it is {own!r}")
        self.own = own

    def checker(self, window: Window) -> Checker:
        return self.own


def together(checkers: Iterable[Checker | None]) -> Checker | None:
    """One checker that gives the cuts of all. None if there is none."""
    present = [checker for checker in checkers if checker is not None]

    def all_cuts(incumbent: Incumbent) -> Sequence[Cut]:
        return [cut for checker in present for cut in checked_cuts(checker, incumbent)]

    return all_cuts if present else None


def checked_cuts(checker: Checker, incumbent: Incumbent) -> list[Cut]:
    """A checker's cuts, after checking their form: a `False` must not pass for an empty list."""
    answer = checker(incumbent)
    cuts = list(answer) if isinstance(answer, Iterable) else []
    if not isinstance(answer, Iterable | None) or not all(isinstance(cut, Cut) for cut in cuts):
        raise InputError(f"a checker must return a list of cuts, empty to accept, but gave {answer!r}")
    columns = len(incumbent.steps)
    for term in (term for cut in cuts for term in cut.terms):
        if not isinstance(term, Term):
            raise InputError(f"each term of a cut must be a pyfreq.Term, but one is {term!r}")
        if not isinstance(term.hour, Integral) or not 0 <= int(term.hour) < columns:
            raise InputError(f"a term's hour is a column of the incumbent, 0 to {columns - 1}: {term}")
    return cuts
