"""`plan-storage` where response saturates: `plan`, with a candidate battery at each of some buses."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.parallel import Executor
from pyfreq.planning.candidates import Candidate
from pyfreq.planning.ranking import finish_plan, plan_summary
from pyfreq.planning.storage.folder import StorageFolder
from pyfreq.planning.storage.options import Brief, PlanOptions
from pyfreq.planning.storage.sites import likeliest_buses, site_names
from pyfreq.planning.storage.stages import Stages
from pyfreq.planning.storage.tables import Draw, hours_before_and_after, traces_before_and_after
from pyfreq.planning.study import SAMPLE_DAYS, Found, Study, Watchers, checked_options
from pyfreq.runs.results import Run
from pyfreq.runs.tables import Tables

_OF_THE_PAPER = ("cuts", "reserve_cost", "secondary", "coi_nadir", "coi_rocof", "fuel", "compare")
_FROM_THE_RUN = (
    "dispatch",
    "commitment",
    "storage",
    "reserves",
    "shed",
    "frequency",
    "contingencies",
    "violations",
)


def plan_by_search(
    folder: StorageFolder,
    request: Mapping[str, Any],
    brief: Brief,
    executor: Executor,
    watchers: Watchers,
    *,
    draw: Draw,
    lent_commitment: bool,
) -> None:
    """Write a plan into a folder that is claimed, with the tables and figures of a storage plan beside it."""
    stages = Stages()
    study = Study(folder, checked_options(brief.system, brief.settings), SAMPLE_DAYS, executor, watchers)
    with stages.timed("commitment"):
        found = study.find(partial(_batteries, brief))
    tables, facts = _as_a_storage_plan(brief, found)
    facts |= {"wall_seconds": stages.wall_s, "cpu_seconds": stages.cpu_s}
    for name, content in draw(brief.system, tables, plan_summary(found) | facts).items():
        folder.write_bytes(name, content)
    finish_plan(folder, found, {**facts, **request, "warnings": _unused(brief, lent_commitment)}, tables)


def _batteries(brief: Brief, nothing: Run) -> list[Candidate]:
    """Each gives its whole rating at the nadir limit, as the paper's do."""
    system, options = brief.system, brief.options
    buses = likeliest_buses(brief, nothing.frequency, nothing.schedule)[: options.candidates]
    droop_pu = round(brief.drop_hz / system.frequency_hz, 9)
    return [
        Candidate(
            name=name,
            kind="grid_following",
            bus=system.buses[bus].name,
            max_mw=brief.max_bus_mw,
            cost_per_mw_year=options.investment,
            duration_h=options.duration,
            efficiency=options.efficiency,
            dynamics={"droop_pu": droop_pu, "filter_s": options.lag, "dead_band_hz": 0},
        )
        for name, bus in zip(site_names(system, buses), buses)
    ]


def _unused(brief: Brief, lent_commitment: bool) -> list[str]:
    """A warning of the options that were given and have no effect."""
    given = {name: getattr(brief.options, name) for name in _OF_THE_PAPER}
    names = [
        name
        for name, value in given.items()
        if value != PlanOptions.model_fields[name].default and (value or name == "fuel")
    ] + ["commitment"] * lent_commitment
    sentence = f"Not used: {', '.join(names)}. Only the paper's procedure, under --physics paper, takes them."
    return [sentence] if names else []


def _as_a_storage_plan(brief: Brief, found: Found) -> tuple[Tables, dict[str, Any]]:
    """The tables and the summary's keys that a `StoragePlan` has. *Before* is the run with nothing built."""
    before, after = (found.runs[sizes].run for sizes in (found.search.nothing, found.best))
    candidates, times = found.options.candidates, after.frequency.index
    size_mw = pd.Series(found.best, [candidate.name for candidate in candidates])
    built_mw = size_mw[size_mw > 0]
    sites = pd.DataFrame(
        {
            "storage_mw": size_mw,
            "storage_mwh": size_mw * brief.options.duration,
            "droop_mw_hz": size_mw / brief.drop_hz,
            "investment_cost": (size_mw * brief.cost_per_mw).round(2),
            "mean_mode_droop_mw_hz": size_mw / brief.drop_hz,
        }
    ).set_axis(pd.Index([candidate.bus for candidate in candidates], name="bus"))
    # Each representative day takes the place of a mode.
    mode = np.repeat(np.unique(found.standing, return_inverse=True)[1] + 1, list(map(len, found.days)))
    lengths_h = brief.system.timeline.lengths_h[brief.hours.start : brief.hours.stop]
    output_mw = after.dispatch[built_mw.index]
    backed_mw = built_mw - output_mw.clip(lower=0)
    hours = {
        "mode": mode,
        **hours_before_and_after(before.frequency, after.frequency),
        "primary_mw": backed_mw.sum(axis=1),
        "secondary_mw": 0.0,
        "discharge_mw": output_mw.sum(axis=1),
    }
    worst = before.frequency.iloc[column := int(before.frequency["nadir_hz"].argmin())]
    stages = {"before": (before.system, before.schedule), "after": (after.system, after.schedule)}
    tables = {name: after.table(name) for name in _FROM_THE_RUN} | {
        "sites": sites.iloc[np.argsort([brief.system.bus_index[bus] for bus in sites.index])],
        "hours": pd.DataFrame(hours, times),
        "droop": backed_mw / brief.drop_hz,
        "secondary": 0.0 * backed_mw,
        "modes": pd.DataFrame({"mode": mode, "hours": lengths_h}).groupby("mode").sum(),
        "traces": traces_before_and_after(stages, brief.limits, column, worst["worst_trip"]),
    }
    nothing = found.runs[found.search.nothing]
    alone: dict[str, Any] = {"secure": nothing.operation.passes}
    if alone["secure"]:
        plan_cost = found.search.rank(found.best, found.runs[found.best].operation)[2]
        alone |= {key: before.summary[key] for key in ("hours", "cost", "max_gap")} | {"plan_cost": plan_cost}
    else:
        failed = before.frequency.index[~before.frequency["secure"]].union(before.table("violations").index)
        alone["fails_at"] = failed.min().isoformat()
    gaps = after.table("windows")["gap"].fillna(1).clip(upper=1)
    return tables, {
        "storage_mw": float(size_mw.sum()),
        "storage_mwh": float(sites["storage_mwh"].sum()),
        "primary_mw": float(tables["hours"]["primary_mw"].max()),
        "insecure_hours_before": before.summary["insecure_hours"],
        "worst_nadir_hz_before": before.summary["worst_nadir_hz"],
        "traced": {"time": worst.name.isoformat(), "trip": worst["worst_trip"]},
        "scheduling_alone": alone,
        "modes": len(tables["modes"]),
        "commitment_max_gap": float(gaps.max()),
        "commitment_mean_gap": float(gaps.mean()),
        "sizing_gap_mw": (after.summary["gap_cost"] or 0) / brief.cost_per_mw,
        # What only the paper's procedure has.
        "cuts": brief.settings.method,
        **dict.fromkeys(("reserve_cost", "planes", "repaired_hours"), 0),
        **dict.fromkeys(("even_spread_mw", "coi_alone")),
        "plane_error_range": [0, 0],
        "also_tried": [],
    }
