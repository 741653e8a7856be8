"""`pyfreq explain`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def explain(
    run: Annotated[Path, Argument(metavar="RUN", help="The folder of a run or an assessment.")],
    time: Annotated[
        str | None, Option(metavar="T", help="The hour, as 2020-01-27T06:00. Default: the worst.")
    ] = None,
) -> None:
    """Say why an hour is insecure or at its limit, and what would help."""
    from pyfreq.runs import explain as explaining

    print(explaining.explain(run, time))
