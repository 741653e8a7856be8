"""Gathers the faults of an input, so that one message lists them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyfreq.errors import InputError

_MOST_LISTED = 25


class _FaultListError(InputError):
    """Several faults in one message. `causes` holds them one by one, so that lists can be merged."""

    causes: list[str]


class Faults:
    """Catches each `InputError` raised under `caught`, until `raise_all`."""

    def __init__(self) -> None:
        self._causes: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._causes)

    def add(self, error: InputError) -> None:
        """Record a fault, or a list of them."""
        self._causes |= dict.fromkeys(error.causes if isinstance(error, _FaultListError) else [str(error)])

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Record an `InputError` raised inside, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def raise_all(self) -> None:
        """Raise one `InputError` that lists the faults, if there are any."""
        causes = list(self._causes)
        if len(causes) == 1:
            raise InputError(causes[0])
        if causes:
            lines = [f"the input has {len(causes):,} faults:", *causes[:_MOST_LISTED]]
            if len(causes) > _MOST_LISTED:
                lines.append(f"and {len(causes) - _MOST_LISTED:,} more")
            error = _FaultListError("\n  ".join(lines))
            error.causes = causes
            raise error
