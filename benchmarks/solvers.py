"""`none` against PyPSA, and against our own model handed whole to HiGHS, on the same windows."""

from argparse import Namespace
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from benchmarks.days import GAP, days_task, state_in
from benchmarks.harness import Bench, Row, Task, in_common, saved_rows, stopwatch
from benchmarks.markdown import NOT_MEASURED, spent, table, target, total
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.search.state import WindowSearch
from pyfreq.io import load_case
from pyfreq.milp.highs import solve_milp
from pyfreq.milp.solver import Deadline, relative_gap
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.settings import Settings
from pyfreq.system import Schedule

RIVALS = {
    "pypsa": ("PyPSA with HiGHS", "benchmarks.pypsa_window:solve"),
    "whole": ("our model, whole, by HiGHS", f"{__name__}:solve_whole"),
}
# The first release's lead over PyPSA, which must not shrink.
_LEAST_SPEEDUP, _MOST_DEARER_PERCENT = 8.2, 0.5


def part(bench: Bench, options: Namespace) -> str:
    """Every window starts from the state that `none` left, after a day of lead-in that is not counted."""
    eves = [str(date.fromisoformat(week) - timedelta(days=1)) for week in options.weeks]
    ours = {eve: days_task(options, eve, "none", extra_days=1) for eve in eves}
    theirs = {
        rival: [
            Task(
                f"{task.name}-{rival}",
                f"{__name__}:rival_days",
                task.arguments | {"solver": RIVALS[rival][1], "ours": str(bench.path(task).resolve())},
                options.days,
            )
            for task in ours.values()
        ]
        for rival in options.rivals
    }
    # HiGHS uses every core by default, so each contender has the machine to itself.
    bench.measure(ours.values(), alone=True)
    bench.measure((task for week in zip(*theirs.values()) for task in week), alone=True)
    rows = []
    for rival, tasks in theirs.items():
        if not (found := in_common(bench, [[task] for task in tasks])):
            rows.append({"contender": f"{RIVALS[rival][0]}: {NOT_MEASURED}"})
            continue
        same = [
            day for own, t in zip(ours.values(), tasks) for day in bench.rows(own)[1 : 1 + len(bench.rows(t))]
        ]
        rows += [_row("none", same), _row(RIVALS[rival][0], found[0]) | _ratios(same, found[0])]
    note = (
        f"Times are for building and solving. A window stops at {options.time_limit:g} s, so a rival's "
        "time-outs make our lead a lower bound. Window cost is our model's objective for each contender's "
        "commitment; kept cost is the feasibility check's, for the first 24 hours."
    )
    return table("Against other ways to solve a window", rows, note)


def rival_days(saved: list[Row], case: str, settings: Row, solver: str, ours: str) -> Iterator[Row]:
    system, chosen, solve = load_case(case), Settings(gap=GAP, **settings), resolve_name(solver)
    for day, before in list(enumerate(saved_rows(Path(ours))[:-1], 1))[len(saved) :]:
        window = window_at(system, chosen.hours(system)[24 * day :], chosen, state_in(before))
        schedule, row = solve(window, chosen)
        if schedule is not None:
            operation = check_feasibility(system, schedule, window.state)
            row |= {"cost": operation.cost, "violations": len(operation.violations)}
            row["objective"] = _priced_by_our_model(window, schedule)
        yield {"objective": np.inf, "violations": 0} | row


def solve_whole(window: Window, settings: Settings) -> tuple[Schedule | None, Row]:
    """Every line limit is in from the start, and only the gap and the time limit are set."""
    watch, deadline, model = stopwatch(), Deadline(settings.time_limit), WindowModel(window)
    model.line_limits.limit(np.ones((2, len(window.system.branches), len(window.hours)), dtype=bool))
    build_s = watch()["wall_s"]
    found = solve_milp(model.problem, gap=settings.gap, deadline=deadline)
    row = {f"solve_{name}": seconds for name, seconds in watch().items()} | {"build_s": build_s}
    gap = relative_gap(found.objective, found.bound)
    row |= {"gap": gap, "timed_out": bool(deadline.passed and gap > settings.gap)}
    return None if found.values is None else model.schedule(found.values), row


def _priced_by_our_model(window: Window, schedule: Schedule) -> float:
    """Formulations differ in a relaxed look-ahead, so their own objectives do not compare."""
    model = WindowModel(window)
    model.problem.add_rows("given", model.on[:, : window.keep_hours] - schedule.on * 1.0, lower=0, upper=0)
    return WindowSearch(model, gap=GAP, deadline=Deadline(np.inf)).relax().objective


def _row(name: str, days: list[Row]) -> Row:
    return {
        "contender": name,
        **spent(days, "solve_"),
        "of which building, s": total(days, "build_s") / len(days),
        "timed out": total(days, "timed_out"),
        "no schedule": sum(day["objective"] == np.inf for day in days),
        "worst gap, %": 100 * max(day["gap"] for day in days),
        "operating violations": total(days, "violations"),
    }


def _ratios(ours: list[Row], theirs: list[Row]) -> Row:
    times = {
        clock: total(theirs, f"solve_{clock}_s") / total(ours, f"solve_{clock}_s")
        for clock in ("wall", "cpu")
    }
    row: Row = {"we are faster, times": times["wall"], "in CPU": times["cpu"]}
    targets = [target(f"{_LEAST_SPEEDUP} times faster", times["wall"] >= _LEAST_SPEEDUP)]
    if pairs := [pair for pair in zip(ours, theirs) if pair[1]["objective"] < np.inf]:
        own, other = zip(*pairs)
        for label, name in (("our window cost, % over", "objective"), ("our kept cost, % over", "cost")):
            row[label] = 100 * (total(own, name) / total(other, name) - 1)
        met = row["our window cost, % over"] <= _MOST_DEARER_PERCENT
        targets.append(target(f"window cost at most {_MOST_DEARER_PERCENT} % over", met))
    return row | {"target": "; ".join(targets)}
