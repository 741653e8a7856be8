"""The errors that pyfreq raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class PyfreqError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(PyfreqError, ValueError):
    """Bad input. The message names the file, the place and the cause."""


class SolveError(PyfreqError):
    """A window for which the solver returned no schedule."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known words, or an empty string."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=3, cutoff=0.6)
    if not nearest:
        return ""
    return " Did you mean " + " or ".join(repr(by_folded[name]) for name in nearest) + "?"
