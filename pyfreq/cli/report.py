"""`pyfreq report`."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[
    Path, typer.Argument(metavar="DIR", help="A run's folder, or that of a comparison or sweep.")
]


def report(folder: Folder) -> None:
    """Write report.html for a finished run, or for each one of a comparison or sweep."""
    from pyfreq.report import write_report
    from pyfreq.runs.folder import REQUEST, SUMMARY

    folder = folder.expanduser()
    inside = [] if (folder / REQUEST).exists() else sorted(folder.glob(f"*/{SUMMARY}"))
    for run in [summary.parent for summary in inside if summary.with_name(REQUEST).exists()] or [folder]:
        print(write_report(run))
