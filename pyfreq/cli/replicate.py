"""`pyfreq replicate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pyfreq.cli import display

_STUDIES = "nodal, locational-rocof, regression-nadir, regional, storage-planning or gb-events."


def replicate(
    study: Annotated[str, Argument(metavar="STUDY", help=_STUDIES)],
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder. Default: runs/STUDY.")] = None,
    quick: Annotated[bool, Option("--quick", help="A short form that takes minutes.")] = False,
    jobs: Annotated[int, Option(metavar="N", help="Processes to use.")] = 1,
) -> None:
    """Print our figures beside a paper's. Run it again to resume."""
    from pyfreq.replicate import replicate_study

    out = out or Path("runs") / f"{study}{'-quick' if quick else ''}"
    result = replicate_study(study, out, quick=quick, jobs=jobs)
    for name, table in result.tables.items():
        print(f"\n{name}")
        display.show_table(table)
    display.show_list("Notes", result.notes)
    print(f"\nTables and figures are in {out}")
