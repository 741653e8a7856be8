"""What reading a network assumed and left out, gathered so that each finding is one line."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum, auto
from typing import Protocol

from pyfreq.io.tabular.text_files import listed


class Finding(Enum):
    """What was found, which decides where it is shown."""

    ASSUMED = auto()
    """A note."""
    GUESSED = auto()
    """A note and a warning: the verdict rests on something that the network does not say."""
    UNUSED = auto()
    """Listed as ignored: PyPSA's dispatch does not depend on it either."""
    DIFFERS = auto()
    """Listed as ignored, and a warning: PyPSA's dispatch may depend on it."""


class Sized(Protocol):
    """A component, with its size in MW or MWh, if it has one."""

    name: str
    size: float
    size_unit: str


class Findings:
    """The components that each finding applies to."""

    def __init__(self) -> None:
        self._parts: dict[tuple[Finding, str], dict[Sized, None]] = defaultdict(dict)

    def add(self, finding: Finding, text: str, *parts: Sized) -> None:
        """Record a finding about some components, or with none about the whole network."""
        self._parts[finding, text].update(dict.fromkeys(parts))

    @property
    def notes(self) -> list[str]:
        """For `System.notes`."""
        return [f"{line}." for line in self._lines(Finding.GUESSED, Finding.ASSUMED)]

    @property
    def ignored(self) -> list[str]:
        """For `System.ignored`."""
        return list(self._lines(Finding.DIFFERS, Finding.UNUSED))

    @property
    def warnings(self) -> list[str]:
        """For `System.warnings`."""
        return [
            *(f"{line}." for line in self._lines(Finding.GUESSED)),
            *(f"Not modelled as in PyPSA. {line}." for line in self._lines(Finding.DIFFERS)),
        ]

    def _lines(self, *findings: Finding) -> Iterator[str]:
        for wanted in findings:
            for (finding, text), parts in self._parts.items():
                if finding is wanted:
                    yield f"{text}: {_with_sizes(list(parts))}" if parts else text


def _with_sizes(parts: list[Sized]) -> str:
    totals: dict[str, float] = defaultdict(float)
    for part in parts:
        totals[part.size_unit] += part.size
    sizes = [
        "no limit" if total == float("inf") else f"{total:,.{0 if total >= 10 else 1}f} {unit}"
        for unit, total in totals.items()
        if unit
    ]
    return listed([part.name for part in parts]) + (f" ({' and '.join(sizes)})" if sizes else "")
