"""`pyfreq run`: schedule a case securely."""

import sys
from typing import Any

import typer

from pyfreq.cli import display, options


@options.with_settings(*options.ALL_SETTINGS)
def run(
    case: options.Case,
    out: options.Out,
    settings: dict[str, Any],
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Schedule a case, audit the schedule, and write a run folder.

    Exit codes: 0 done; 2 bad input, or a window with no schedule; 3 done, but an hour is insecure, load is
    shed or an operating limit is violated.
    """
    from pyfreq import api
    from pyfreq.io import load_case

    system = load_case(case, dynamics=dynamics, load_profile=load_profile)
    display.show_warnings(system)
    try:
        with display.progress_bar("Scheduling") as progress:
            result = api.run(
                system,
                out,
                resume=resume,
                overwrite=overwrite,
                progress=progress,
                on_search=progress.searching,
                scheduler=scheduler,
                **settings,
            )
    except KeyboardInterrupt:
        print(f"Interrupted. Finished windows are kept in {out}: add --resume to go on.", file=sys.stderr)
        raise typer.Exit(display.INTERRUPTED) from None
    display.show_summary(result.summary)
    print(f"\nResults are in {out}")
    if result.summary["problems"] and result.settings.method != "none":
        raise typer.Exit(display.LIMIT_BROKEN)
