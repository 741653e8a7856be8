"""`pyfreq run`: schedule a case securely."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from pyfreq.cli import display, options


@options.with_settings(*options.ALL_SETTINGS)
def run(
    case: options.Case,
    out: options.Out,
    settings: dict[str, Any],
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    commitment: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Dispatch another tool's commitment, as `assess` reads it."),
    ] = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="After each window, dispatch what really happened.")
    ] = False,
    actual: Annotated[
        str | None,
        typer.Option(metavar="CASE", help="A case whose series really happened. Default: CASE's own."),
    ] = None,
    real_time_method: Annotated[
        str | None, typer.Option(metavar="NAME", help="`none` leaves real time unsecured. Default: --method.")
    ] = None,
    forecast_margin: Annotated[
        float,
        typer.Option(
            metavar="SHARE",
            show_default=False,
            help="Plan for more load than is forecast, by this share of load plus wind and solar.",
        ),
    ] = 0.0,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Schedule a case, audit the schedule, and write a run folder.

    Exit codes: 0 done; 2 bad input, or a window with no schedule; 3 done, but an hour is insecure, load is
    shed or an operating limit is violated.
    """
    from pyfreq import api
    from pyfreq.io.load import load_case
    from pyfreq.runs.forecasts import own_actual
    from pyfreq.settings import Settings

    system = load_case(case, dynamics=dynamics, load_profile=load_profile)
    display.show_warnings(system)
    happened = own_actual(case, system, Settings(**settings)) if real_time and actual is None else actual
    try:
        with display.progress_bar("Scheduling") as progress:
            result = api.run(
                system,
                out,
                commitment=commitment or None,
                real_time=real_time,
                actual=happened,
                forecast_margin=forecast_margin,
                real_time_method=real_time_method,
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
    if result.real_time is None:
        display.show_summary(result.summary)
    else:
        from pyfreq.runs.real_time import real_time_lines

        print("Day ahead")
        display.show_summary(result.summary)
        print("\nReal time")
        display.show_rows(real_time_lines(result.summary, result.real_time.summary))
    print(f"\nResults are in {out}")
    stages = filter(None, (result, result.real_time))
    if any(stage.summary["problems"] and stage.settings.method != "none" for stage in stages):
        raise typer.Exit(display.LIMIT_BROKEN)
