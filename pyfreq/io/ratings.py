"""A branch's emergency rating, from the several ratings that a power flow format gives it."""

from math import inf


def emergency_limit_mw(normal_mw: float, *others_mw: float) -> float | None:
    """The first of the other ratings that is given, unless it adds nothing to the normal one.

    In these formats a rating of 0 is one that was not given.
    """
    given_mw = next((rating_mw for rating_mw in others_mw if 0 < rating_mw < inf), None)
    return None if given_mw == normal_mw else given_mw
