"""`pyfreq assess`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pyfreq.cli import display, options

Dispatch = Annotated[
    list[Path],
    typer.Option(
        metavar="FILE",
        help="MW by unit and hour, wide or long, or a folder of PowerSimulations.jl results. Repeatable.",
    ),
]
Commitment = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="1 or 0 by unit and hour. Default: inferred from output."),
]


@options.with_settings(*options.LIMIT_SETTINGS, "jobs")
def assess(
    case: options.Case,
    dispatch: Dispatch,
    out: options.Out,
    settings: dict[str, Any],
    commitment: Commitment = None,
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Audit a schedule made by any tool, and write a run folder."""
    from pyfreq import api
    from pyfreq.io import load_case

    system = load_case(case, dynamics=dynamics, load_profile=load_profile)
    result = api.assess(
        system,
        dispatch,
        out,
        commitment=commitment or None,
        scheduler=scheduler,
        overwrite=overwrite,
        **settings,
    )
    display.show_summary(result.summary)
    print(f"\nResults are in {out}")
    if result.summary["problems"]:
        raise typer.Exit(display.LIMIT_BROKEN)
