"""What commands show in the terminal. Users' text is never read as markup."""

import logging
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from pyfreq.commitment.search.solved import SearchProgress
    from pyfreq.system import System

LIMIT_BROKEN, INTERRUPTED = 3, 130

# Off a terminal, a window's search is first reported after this long, and then at this interval.
_LOG_INTERVAL_S = 10


def show_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Labels and values in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        print(f"{label:<{width}}  {value}")


def show_list(title: str, sentences: Iterable[str]) -> None:
    """A titled list, or nothing if it is empty."""
    if lines := [f"  - {sentence}" for sentence in sentences]:
        print(f"\n{title}", *lines, sep="\n")


def show_table(table: "pd.DataFrame") -> None:
    """A table, with its index only if that has a name."""
    named = any(name is not None for name in table.index.names)
    print(table.to_string(index=named, na_rep="-", float_format=_figure))


def show_summary(summary: Mapping[str, Any]) -> None:
    """A run's short table, then whatever is wrong with it."""
    from pyfreq.runs.optimality import search_lines
    from pyfreq.runs.outages import outage_lines
    from pyfreq.runs.security_cost import security_cost_lines
    from pyfreq.runs.verdict import verdict_lines

    verdict, *worst = verdict_lines(summary)
    if summary["secure"] and summary.get("unknown_charge"):
        verdict = (verdict[0], f"{verdict[1]}, but ONLY IF storage has the energy to respond")
    cost = ("Cost", f"${summary['cost']:,.0f} for {summary['hours']} hour{'s' * (summary['hours'] != 1)}")
    shed = ("Load shed", f"{summary['unserved_mwh']:,.1f} MWh")
    if summary.get("power_flow"):
        show_rows([verdict, *worst, *outage_lines(summary)])
    else:
        show_rows(
            [
                verdict,
                cost,
                *security_cost_lines(summary),
                *worst,
                shed,
                *outage_lines(summary),
                *search_lines(summary),
            ]
        )
    show_list("PROBLEMS", summary["problems"])
    show_list("Warnings", summary["warnings"])
    show_list("Notes", summary.get("method_notes", ()))
    if summary["notes"] or summary["ignored"]:
        print(
            f"\nReading the case made {len(summary['notes'])} assumptions and left out "
            f"{len(summary['ignored'])} things: `pyfreq info` lists them."
        )


def show_warnings(system: "System") -> None:
    """Name what looks like a mistake in the case, on standard error, before any time is spent on it."""
    from pyfreq.system.plausibility import warnings

    if sentences := warnings(system):
        print("Warnings", *(f"  - {sentence}" for sentence in sentences), sep="\n", file=sys.stderr)


class ProgressLog:
    """Progress as lines on standard error. Call it with the hours that are done and the hours in all."""

    def __init__(self, label: str, unit: str) -> None:
        self._label, self._unit, self._began = label, unit, perf_counter()
        self._last_line_at = self._began

    def __call__(self, done: int, total: int) -> None:
        self._print(f"{self._label}: {done} of {total} {self._unit}, {perf_counter() - self._began:.0f} s")

    def searching(self, search: "SearchProgress") -> None:
        """Show how the search of a long window is going."""
        if min(search.seconds, perf_counter() - self._last_line_at) >= _LOG_INTERVAL_S:
            self._print(f"  {search_text(search)}")

    def _print(self, line: str) -> None:
        self._last_line_at = perf_counter()
        print(line, file=sys.stderr, flush=True)


class _ProgressBar(ProgressLog):
    """The same on a terminal: a bar, and under it a line that follows the search."""

    def __init__(self, label: str, unit: str) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress import MofNCompleteColumn, Progress

        self._bar = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), unit)
        self._search: tuple[SearchProgress, float] | None = None
        self._task = self._bar.add_task(label, total=None)
        self.live = Live(
            Group(self._bar, self), console=Console(stderr=True, highlight=False), transient=True
        )

    def __call__(self, done: int, total: int) -> None:
        self._bar.update(self._task, completed=done, total=total)
        self._search = None

    def searching(self, search: "SearchProgress") -> None:
        self._search = search, perf_counter()

    def __rich__(self) -> str:
        """The search's line. Its clock runs on between reports, which a long LP solve can keep waiting."""
        if (latest := self._search) is None:
            return ""
        search, reported_at = latest
        return search_text(replace(search, seconds=search.seconds + perf_counter() - reported_at))


@contextmanager
def progress_bar(label: str, unit: str = "hours") -> Iterator[ProgressLog]:
    """A bar on a terminal, and lines anywhere else. Logged waits, as for Julia, are shown too."""
    logger, handler = logging.getLogger("pyfreq"), _WaitingNotices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(min(logging.INFO, logger.getEffectiveLevel()))
    try:
        if sys.stderr.isatty():
            with (bar := _ProgressBar(label, unit)).live:
                yield bar
        else:
            yield ProgressLog(label, unit)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _WaitingNotices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "waiting", False) or record.levelno >= logging.WARNING:
            print(record.getMessage(), file=sys.stderr, flush=True)


def search_text(search: "SearchProgress") -> str:
    """A window's time so far, best cost, gap and insecure hours."""
    if search.cost is None:
        return f"This window: {search.seconds:.0f} s, no schedule yet"
    parts = [f"{search.seconds:.0f} s", f"best cost ${search.cost:,.0f}"]
    if search.gap is not None:
        parts.append(f"gap {search.gap:.2%}")
    if search.insecure_hours is not None:
        parts.append(f"insecure hours {search.insecure_hours}")
    return f"This window: {', '.join(parts)}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.5g}"
