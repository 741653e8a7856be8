"""`pyfreq plan-storage`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from pyfreq.cli import display, options
from pyfreq.cli.plan import conclude, followed

_SETTINGS = (
    *("start", "days", "step_minutes", *(name for name in options.LIMIT_SETTINGS if name != "headroom")),
    *("solver", "time_limit", "window_hours", "keep_hours", "jobs"),
)


def _number(placeholder: str, help_text: str) -> Any:
    return Option(metavar=placeholder, help=help_text)


@options.with_settings(*_SETTINGS)
def plan_storage(
    case: options.Case,
    out: options.Out,
    settings: dict[str, Any],
    cuts: Annotated[
        str | None, Option(metavar="sensitivity|paper|both", help="Nodal constraints. Default: sensitivity.")
    ] = None,
    candidates: Annotated[int | None, _number("N", "Buses that may get storage. Default: 10.")] = None,
    investment: Annotated[float | None, _number("USD", "A year, for each MW. Default: 100000.")] = None,
    reserve_cost: Annotated[float | None, _number("USD", "For holding a MW for an hour. Default: 5.")] = None,
    duration: Annotated[float | None, _number("H", "MWh for each MW. Default: 2.")] = None,
    efficiency: Annotated[float | None, _number("FRACTION", "Each way. Default: 0.95.")] = None,
    lag: Annotated[float | None, _number("S", "Of the storage's droop. Default: 0.1.")] = None,
    max_bus_mw: Annotated[float | None, _number("MW", "At one bus. Default: twice the largest loss.")] = None,
    secondary: Annotated[
        float | None, _number("FRACTION", "Secondary reserve, of wind and solar output. Default: 0.02.")
    ] = None,
    coi_nadir: Annotated[
        float | None, _number("HZ", "Limit for the centre of inertia. Default: the nadir limit.")
    ] = None,
    coi_rocof: Annotated[
        float | None, _number("HZ_PER_S", "Its initial RoCoF on loss of an infeed. Default: 1.")
    ] = None,
    gap: Annotated[
        float | None, _number("FRACTION", "Of each window. Default: a run's; 0.03 under paper.")
    ] = None,
    fuel: Annotated[bool, Option("--fuel/--no-fuel", help="Whether peak shaving earns in sizing.")] = True,
    compare: Annotated[
        bool, Option("--compare", help="Also test an even spread, and the centre of inertia alone.")
    ] = False,
    commitment: Annotated[
        Path | None, Option(metavar="DIR", help="Reuse the commitment of an earlier plan.")
    ] = None,
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Site and size storage so that every bus stays inside its limits.

    Under realistic physics this is `plan`, with a candidate battery at each of some buses. Under paper it is
    the procedure of Wang and others, which alone takes --cuts, --reserve-cost, --secondary, --coi-nadir,
    --coi-rocof, --no-fuel, --compare and --commitment.
    """
    import pyfreq
    from pyfreq.planning.storage.findings import against_scheduling_alone

    given = {
        "cuts": cuts,
        "candidates": candidates,
        "investment": investment,
        "reserve_cost": reserve_cost,
        "duration": duration,
        "efficiency": efficiency,
        "lag": lag,
        "max_bus_mw": max_bus_mw,
        "secondary": secondary,
        "coi_nadir": coi_nadir,
        "coi_rocof": coi_rocof,
        "gap": gap,
        "fuel": fuel,
        "compare": compare,
    }
    system = pyfreq.load_case(case, dynamics=dynamics, load_profile=load_profile)
    display.show_warnings(system)
    how = {"commitment": commitment, "scheduler": scheduler, "resume": resume, "overwrite": overwrite}
    given = {name: value for name, value in given.items() if value is not None}
    plan = followed(partial(pyfreq.plan_storage, system, out, **how, **settings, **given), out)
    if "built" in plan.summary:
        conclude(pyfreq.Plan(out), out)
        return
    display.show_rows(_rows(plan.summary))
    if len(built := plan.sites[plan.sites["storage_mw"] > 0]):
        print()
        display.show_table(built[["storage_mw", "storage_mwh", "droop_mw_hz"]].reset_index())
    alone = against_scheduling_alone(plan.summary)
    display.show_list(alone.title, alone.sentences)
    display.show_list("PROBLEMS", plan.summary["problems"])
    print(f"\nResults are in {out}; the case with the storage installed is {out / 'case'}")
    if plan.summary["problems"]:
        raise typer.Exit(display.LIMIT_BROKEN)


def _rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    from pyfreq.planning.storage.findings import alternatives
    from pyfreq.runs.verdict import verdict_text

    rows = [
        ("Verdict", verdict_text(summary)),
        ("Storage", f"{summary['storage_mw']:,.1f} MW, {summary['storage_mwh']:,.1f} MWh"),
        ("Insecure hours", f"{summary['insecure_hours_before']} before, {summary['insecure_hours']} after"),
        (
            "Worst nadir",
            f"{summary['worst_nadir_hz_before']:.3f} Hz before, {summary['worst_nadir_hz']:.3f} Hz after "
            f"(limit {summary['limits']['nadir_hz']:g})",
        ),
        (
            f"Cost of {summary['hours']} hours",
            f"${summary['investment_cost']:,.0f} investment, ${summary['reserve_cost']:,.0f} reserve, "
            f"${summary['operating_cost']:,.0f} operation",
        ),
        ("Cuts", f"{summary['cuts']}, over {summary['modes']} modes"),
    ]
    return rows + alternatives(summary)
