"""What `compare` and `sweep` share in the terminal."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from pyfreq.cli import display

if TYPE_CHECKING:
    import pandas as pd

_NOTHING_FINISHED, _SOME_FAILED = 2, 4


def followed(label: str, out: Path, study: Callable[..., "pd.DataFrame"]) -> "pd.DataFrame":
    """Run a comparison or sweep with its progress shown, and return its table."""
    try:
        with display.progress_bar(label) as progress:
            return study(
                progress=progress,
                on_search=progress.searching,
                announce=partial(print, file=sys.stderr, flush=True),
            )
    except KeyboardInterrupt:
        print(f"Interrupted. What is finished is kept in {out}: add --resume to go on.", file=sys.stderr)
        raise typer.Exit(display.INTERRUPTED) from None


def conclude(table: "pd.DataFrame", out: Path, where: str) -> None:
    """Show the table, its findings and its failures, and exit by whether every run finished."""
    from pyfreq.runs.batch.batch import label_text
    from pyfreq.runs.batch.findings import finding_sentence
    from pyfreq.runs.folder import SUMMARY, Folder

    shown = table.iloc[:, : list(table.columns).index("verdict") + 1].map(label_text)
    if "physics" not in shown:
        shown["physics"] = table["physics"]
    for heading, values, form in (
        ("cost $", table["cost"], "{:,.0f}"),
        ("premium", table["premium"], "{:+.2%}"),
        ("insecure h", table["insecure_hours"], "{:,.0f}"),
        ("nadir Hz", table["worst_nadir_hz"], "{:.3f}"),
        ("RoCoF Hz/s", table["worst_rocof_hz_s"], "{:.3f}"),
        ("time s", table["solve_seconds"] + table["prepare_seconds"].fillna(0), "{:,.1f}"),
    ):
        if values.notna().any():
            shown[heading] = values.astype(float).map(form.format, na_action="ignore")
    # An assessment has no solve time.
    if not table["solve_seconds"].any():
        shown = shown.drop(columns="time s", errors="ignore")
    noisy = table["within_gap_of"] != ""
    if noisy.any():
        shown["within gap of"] = table["within_gap_of"]
    display.show_table(shown)
    if noisy.any():
        print(
            "\nA difference in cost that is within the optimality gap is noise. A smaller --gap settles it."
        )
    failed = table[table["error"] != ""]
    display.show_list(
        "Findings", filter(None, map(finding_sentence, table.drop(failed.index).to_dict("records")))
    )
    summaries = [
        Folder(out / name).read_json(SUMMARY) for name in table["folder"][table["verdict"] == "secure"]
    ]
    if any(summary.get("unknown_charge") for summary in summaries):
        print(
            "\nThe state of charge is not known: a run is secure ONLY IF storage has the energy to respond."
        )
    display.show_list(
        "FAILED", (f"{folder}: {error}" for folder, error in zip(failed["folder"], failed["error"]))
    )
    print(f"\n{where}")
    if len(failed):
        raise typer.Exit(_NOTHING_FINISHED if len(failed) == len(table) else _SOME_FAILED)
