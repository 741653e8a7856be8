"""A plan's tables and summary: what to build, and each option against building nothing."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.io import write_tables
from pyfreq.planning.candidates import Sizes, option_name
from pyfreq.planning.folder import PlanFolder
from pyfreq.planning.search import Operation
from pyfreq.planning.study import YEAR_H, Found
from pyfreq.runs.figures import finite_or_none
from pyfreq.runs.folder import CASE
from pyfreq.runs.summary_format import CHECKSUM
from pyfreq.runs.tables import Tables
from pyfreq.system.summary import all_notes

THE_PLAN, NOTHING_BUILT = "the plan", "building nothing"
_OF_NOTHING = ("cost", "secure", "insecure_hours", "unserved_mwh", "operating_violations", "gap_cost")


def finish_plan(
    folder: PlanFolder, found: Found, facts: Mapping[str, Any], tables: Tables | None = None
) -> None:
    """Write the tables, the case and the summary, with further `facts`, warnings, notes and `tables`."""
    own = {"built": _built(found), "options": _options(found), "days": _days(found)}
    for name, table in (own | (tables or {})).items():
        folder.write_table(name, table)
    settings, system = found.options.settings, found.options.case(found.best)
    # The case keeps the limits that it was planned for.
    given = {f"{name}_limit_hz": getattr(settings, name) for name in ("nadir", "zenith", "settled")}
    given |= {"rocof_limit_hz_s": settings.rocof, "rocof_window_s": settings.rocof_window}
    system = system.replace(**{name: limit for name, limit in given.items() if limit is not None})
    write_tables(system, folder.path / CASE, overwrite=True)
    summary = plan_summary(found)
    joined = {key: [*summary[key], *facts.get(key, ())] for key in ("warnings", "notes")}
    folder.finish({**summary, **facts, **joined})


def plan_summary(found: Found) -> dict[str, Any]:
    """That of the plan's own run, with the investment and the comparison. Every figure is from a full run."""
    search, candidates = found.search, found.options.candidates
    best, nothing = found.runs[found.best], found.runs[search.nothing]
    investment = search.investment(found.best)
    saving = nothing.operation.cost - best.operation.cost - investment
    noise = best.operation.gap + nothing.operation.gap if any(found.best) else 0.0
    everything = found.options.case(tuple(candidate.largest_mw for candidate in candidates))
    run = {key: value for key, value in best.run.summary.items() if key not in ("files", CHECKSUM)}
    at_most = [
        f"{c.name} is built to its max_mw, so more of it might be cheaper still."
        for c, size in zip(candidates, found.best)
        if c.smallest_mw < size == c.largest_mw and c.kind != "response"
    ]
    return run | {
        "option": option_name(candidates, found.best),
        "built": {candidate.name: size for candidate, size in zip(candidates, found.best) if size},
        "cost": best.operation.cost + investment,
        "investment_cost": investment,
        "operating_cost": best.operation.cost,
        "saving": saving,
        "saving_low": finite_or_none(saving - noise),
        "saving_high": finite_or_none(saving + noise),
        "nothing": {key: nothing.run.summary[key] for key in _OF_NOTHING}
        | {"passes": nothing.operation.passes},
        "run": best.run.folder.name,
        "options_tried": len(search.tried),
        "days": len(found.days),
        "sampled": found.sampled,
        "days_tried": len(set(found.standing)),
        "sampling_error": _sampling_error(found),
        "notes": all_notes(everything),
        "warnings": run["warnings"] + at_most,
    }


def _sampling_error(found: Found) -> float | None:
    """The most by which the representative days misjudged an option that was then run in full."""
    misses = [
        abs(found.search.tried[sizes].cost - full.operation.cost)
        for sizes, full in found.runs.items()
        if any(sizes)
    ]
    return finite_or_none(max(misses)) if found.sampled and misses else None


def _built(found: Found) -> pd.DataFrame:
    years = sum(map(found.options.system.timeline.duration_h, found.days)) / YEAR_H
    rows = [
        {
            "candidate": candidate.name,
            "kind": candidate.kind,
            "at": candidate.bus or " | ".join(candidate.units),
            "size_mw": size,
            "max_mw": candidate.largest_mw,
            "cost_per_year": candidate.yearly_cost(size),
            "investment_cost": years * candidate.yearly_cost(size),
        }
        for candidate, size in zip(found.options.candidates, found.best)
    ]
    return pd.DataFrame(rows)


def _options(found: Found) -> pd.DataFrame:
    """The plan, then the others by rank. An option that was run in full has that run's figures."""
    search, candidates = found.search, found.options.candidates
    error = _sampling_error(found) or 0.0
    known: dict[Sizes, Operation] = {
        sizes: operation._replace(gap=operation.gap + error) for sizes, operation in search.tried.items()
    } | {sizes: full.operation for sizes, full in found.runs.items()}

    def against(sizes: Sizes, other: Sizes) -> tuple[float, float]:
        """The saving over another option, and the noise in it. Each one's gap counts both ways."""
        saving = search.rank(other, known[other])[2] - search.rank(sizes, known[sizes])[2]
        return saving, 0.0 if sizes == other else known[sizes].gap + known[other].gap

    rows = []
    for sizes in sorted(known, key=lambda sizes: (sizes != found.best, search.rank(sizes, known[sizes]))):
        operation, (saving, noise) = known[sizes], against(sizes, search.nothing)
        like = [
            name
            for other, name in {found.best: THE_PLAN, search.nothing: NOTHING_BUILT}.items()
            if sizes != other and operation.faults == known[other].faults
            if abs(against(sizes, other)[0]) <= against(sizes, other)[1]
        ]
        rows.append(
            {
                "option": option_name(candidates, sizes),
                "verdict": _verdict(operation),
                "estimated": found.sampled and sizes not in found.runs,
                "investment_cost": search.investment(sizes),
                "operating_cost": operation.cost,
                "cost": search.rank(sizes, operation)[2],
                "saving": saving,
                "saving_low": saving - noise,
                "saving_high": saving + noise,
                "within_gap_of": " and ".join(like),
                "failing_hours": operation.failing_h,
                "unserved_mwh": operation.unserved_mwh,
                **{f"{candidate.name}_mw": size for candidate, size in zip(candidates, sizes)},
            }
        )
    return pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan)


def _verdict(operation: Operation) -> str:
    if not isfinite(operation.cost):
        return "no schedule"
    return "passes" if operation.passes else "sheds load" if operation.faults[0] else "fails"


def _days(found: Found) -> pd.DataFrame:
    starts = found.options.system.times[[day.start for day in found.days]]
    columns: dict[str, Any] = {"represented_by": [time.isoformat() for time in starts[found.standing]]}
    for suffix, sizes in (("_nothing", found.search.nothing), ("", found.best)):
        columns[f"operating_cost{suffix}"] = [day.cost for day in found.runs[sizes].by_day]
        columns[f"failing_hours{suffix}"] = [day.failing_h for day in found.runs[sizes].by_day]
    return pd.DataFrame(columns, starts)
