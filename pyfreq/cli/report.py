"""`pyfreq report`."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[
    Path, typer.Argument(metavar="DIR", help="The folder of a run, assessment, comparison, sweep or plan.")
]


def report(folder: Folder) -> None:
    """Write report.html for a folder of results, and for each run inside it."""
    from pyfreq.report import write_report
    from pyfreq.runs.batch.batch import MANIFEST
    from pyfreq.runs.folder import REQUEST, SUMMARY

    folder = folder.expanduser()
    inside = [] if (folder / REQUEST).exists() else sorted(folder.glob(f"*/{SUMMARY}"))
    runs = [summary.parent for summary in inside if summary.with_name(REQUEST).exists()]
    for results in [*runs, folder] if (folder / MANIFEST).exists() else runs or [folder]:
        print(write_report(results))
