"""What would ease each constraint of a model. With the duals, that gives the price of every service."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.security.cuts import Relief, Term

SMALLER_LOSS, RESPONSE, INERTIA = "smaller_loss", "response", "inertia"
NO_RELIEF = Relief({})
ROUND_OFF = 1e-7
"""A smaller dual is taken for zero."""


def service_name(reserve: str) -> str:
    """What a reserve is called among the services."""
    return f"{reserve} (product)" if reserve in (SMALLER_LOSS, RESPONSE, INERTIA) else reserve


class Entry(NamedTuple):
    """One inequality, as pricing sees it.

    Attributes:
        step: The window's step that it belongs to.
        relief: None if it is not known what inertia or response would do for it.
        contingency: If it bounds a loss in MW, the contingency's name; empty if it serves several.
        terms: If it is a cut, its terms. They say exactly what each offer's award does for it.
    """

    step: int
    relief: Relief | None
    contingency: str | None = None
    terms: Sequence[Term] = ()


class Ledger:
    """A row is described only if it binds when prices are read, so the search pays nothing for this.

    Attributes:
        services: The names of the services that have a price.
    """

    def __init__(self) -> None:
        self.services: list[str] = []
        self._blocks: list[tuple[Ints, Callable[..., Entry]]] = []

    def declare(self, services: Iterable[str]) -> None:
        """Give these services a price, if only one of zero."""
        self.services = list(dict.fromkeys([*self.services, *services]))

    def add(self, rows: Ints, describe: Callable[..., Entry]) -> None:
        """Record what `Problem.add_rows` returned. `describe` takes a row's indices in that array."""
        self._blocks.append((rows, describe))

    def add_by_step(self, rows: Ints, relief: Relief, contingency: str | None = None) -> None:
        """Record rows whose last axis is the step, and that are all eased alike."""
        self.declare(relief.per_service)
        self.add(rows, lambda *index: Entry(index[-1], relief, contingency))

    def binding(self, row_duals: Floats) -> Iterator[tuple[int, Entry]]:
        """Each recorded row that has a dual."""
        binds = np.append(np.abs(row_duals) > ROUND_OFF, False)  # Row -1 could never bind.
        for rows, describe in self._blocks:
            for index in np.argwhere(binds[rows]).tolist():
                yield int(rows[tuple(index)]), describe(*index)
