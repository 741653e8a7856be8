"""What commands show in the terminal. Users' text is never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

LIMIT_BROKEN = 3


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
    named = any(name is not None for name in table.index.names)
    print(table.to_string(index=named, na_rep="-", float_format=_figure))


def show_summary(summary: Mapping[str, Any]) -> None:
    """A run's short table, then whatever is wrong with it."""
    from pyfreq.runs.optimality import search_lines
    from pyfreq.runs.security_cost import security_cost_lines
    from pyfreq.runs.verdict import verdict_lines

    verdict, *worst = verdict_lines(summary)
    cost = ("Cost", f"${summary['cost']:,.0f} for {summary['hours']} hours")
    shed = ("Load shed", f"{summary['unserved_mwh']:,.1f} MWh")
    show_rows([verdict, cost, *security_cost_lines(summary), *worst, shed, *search_lines(summary)])
    show_list("PROBLEMS", summary["problems"])
    show_list("Notes", [*summary["warnings"], *summary.get("method_notes", ())])
    if summary["notes"] or summary["ignored"]:
        print(
            f"\nReading the case made {len(summary['notes'])} assumptions and left out "
            f"{len(summary['ignored'])} things: `pyfreq info` lists them."
        )


@contextmanager
def progress_bar(label: str, unit: str = "hours") -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line for each step anywhere else. Both go to standard error."""
    if not sys.stderr.isatty():
        began = perf_counter()
        yield lambda done, total: print(
            f"{label}: {done} of {total} {unit}, {perf_counter() - began:.0f} s", file=sys.stderr, flush=True
        )
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = Progress.get_default_columns()
    with Progress(*columns, MofNCompleteColumn(), unit, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.5g}"
