"""`pyfreq plan`."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer import Argument, Option

from pyfreq.cli import display, options

if TYPE_CHECKING:
    from pyfreq.planning.folder import Plan

Result = TypeVar("Result")


@options.with_settings(*(name for name in options.ALL_SETTINGS if name != "engine"))
def plan(
    case: options.Case,
    candidates: Annotated[
        Path, Argument(metavar="CANDIDATES", help="A table of what could be built, with its yearly costs.")
    ],
    out: options.Out,
    settings: dict[str, Any],
    sample_days: Annotated[
        int | None, Option(metavar="N", help="Representative days on which options are tried. Default: 8.")
    ] = None,
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Find what to build: the cheapest total of investment and secure operation."""
    import pyfreq

    system = pyfreq.load_case(case, dynamics=dynamics, load_profile=load_profile)
    display.show_warnings(system)
    how = {"scheduler": scheduler, "resume": resume, "overwrite": overwrite}
    if sample_days is not None:
        settings["sample_days"] = sample_days
    conclude(followed(partial(pyfreq.plan, system, candidates, out, **how, **settings), out), out)


def followed(work: Callable[..., Result], out: Path) -> Result:
    """Make a plan with its progress shown."""
    try:
        with display.progress_bar("Scheduling") as progress:
            return work(
                progress=progress,
                on_search=progress.searching,
                say=lambda stage: print(stage, file=sys.stderr, flush=True),
            )
    except KeyboardInterrupt:
        print(f"Interrupted. What is finished is kept in {out}: add --resume to go on.", file=sys.stderr)
        raise typer.Exit(display.INTERRUPTED) from None


def conclude(found: "Plan", out: Path) -> None:
    """Show what to build and the other options, and exit by whether the plan passes every check."""
    from pyfreq.planning import findings
    from pyfreq.runs.security_cost import dollars
    from pyfreq.runs.verdict import verdict_text

    summary, ranked = found.summary, findings.shortlist(found.options)
    parts = (
        f"{dollars(summary['investment_cost'])} investment, {dollars(summary['operating_cost'])} operation"
    )
    display.show_rows(
        [
            ("Plan", findings.headline(summary)),
            ("Verdict", verdict_text(summary)),
            (f"Cost of {summary['hours']:,} hours", f"{dollars(summary['cost'])}: {parts}"),
        ]
    )
    print("", *findings.against_nothing(summary), "", sep="\n")
    shown = ranked[["option", "verdict"]].copy()
    for heading, values in (
        ("total $", ranked["cost"]),
        ("saving $", ranked["saving"]),
        ("+/- $", ranked["saving_high"] - ranked["saving"]),
    ):
        shown[heading] = values.map("{:,.0f}".format, na_action="ignore")
    if ranked["estimated"].any():
        shown["estimate"] = ranked["estimated"].map({True: "yes", False: "no"})
    display.show_table(shown.assign(**{"within the gap of": ranked["within_gap_of"]}))
    print(f"\n{findings.basis(summary)} A difference that is within the gap is noise.")
    display.show_list("PROBLEMS", summary["problems"])
    display.show_list("Warnings", summary["warnings"])
    print(f"\nResults are in {out}; the case with the plan built is {out / 'case'}")
    if summary["problems"]:
        raise typer.Exit(display.LIMIT_BROKEN)
