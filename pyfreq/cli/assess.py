"""`pyfreq assess`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pyfreq.cli import display, options

Dispatch = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE",
        help="MW by unit and time: a table, a run folder, or results of PowerSimulations.jl or PyPSA. "
        "May be repeated. Default: the case's own operating point, or a solved PyPSA network's dispatch.",
    ),
]
Commitment = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="1 or 0 by unit and time. Default: inferred from output."),
]
Storage = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE",
        help="State of charge, in MWh by unit at the end of each step. Without it, storage is taken to have "
        "the energy to respond.",
    ),
]
Reserves = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE",
        help="MW of each reserve or product by provider and time, as in a run's reserves.csv. Without it, "
        "no product responds.",
    ),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder for the results. Default: only print them.")
]

_MOST_SHOWN = 10


def given_parts(**parts: list[Path] | None) -> dict[str, Any]:
    """The parts of a schedule that were given."""
    return {part: paths for part, paths in parts.items() if paths}


@options.with_settings(*options.LIMIT_SETTINGS, "jobs")
def assess(
    case: options.Case,
    settings: dict[str, Any],
    dispatch: Dispatch = None,
    commitment: Commitment = None,
    storage: Storage = None,
    reserves: Reserves = None,
    out: Out = None,
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Audit another tool's schedule, or screen the operating point of a power flow case."""
    from pyfreq import api
    from pyfreq.io import load_case
    from pyfreq.io.pypsa.network import is_pypsa

    system = load_case(case, dynamics=dynamics, load_profile=load_profile, power_flow=not dispatch)
    result = api.assess(
        system,
        dispatch or (case if is_pypsa(case) else None),
        out,
        scheduler=scheduler,
        overwrite=overwrite,
        **given_parts(commitment=commitment, storage=storage, reserves=reserves),
        **settings,
    )
    display.show_summary(result.summary)
    if result.summary["power_flow"] and system.has_dynamics:
        print("\nWorst contingencies")
        columns = ["contingency", "lost_mw", "nadir_hz", "coi_nadir_hz", "zenith_hz", "rocof_hz_s"]
        columns += ["secure"] * (result.summary["secure"] is not None)
        display.show_table(result.table("contingencies")[columns].head(_MOST_SHOWN).reset_index(drop=True))
    print("\nAdd --out DIR to keep the tables and a report." if out is None else f"\nResults are in {out}")
    if result.summary["problems"]:
        raise typer.Exit(display.LIMIT_BROKEN)
