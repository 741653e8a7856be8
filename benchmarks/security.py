"""What security costs: in time against `none`, in memory against days, and in money against other cuts."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import pyfreq
from benchmarks.days import GAP, days_task, limit_label, limit_settings, settings_task
from benchmarks.harness import Bench, Row, Task, in_common, stopwatch
from benchmarks.markdown import NOT_MEASURED, spent, table, target, total

_MOST_TIMES_NONE = {"58": 1.3, "59": 1.3}
# The case, its settings, and the most that `cap` should take as a multiple of the time of `none`.
_OPERATORS_LIMITS: list[tuple[str, Row, float]] = [
    ("rts-gmlc", {"physics": "realistic", "nadir": 59.3}, 2),
    ("rts-paper", {"physics": "paper", "nadir": 59}, 1.3),
    ("rts-gmlc", {"physics": "paper", "nadir": 59, "rocof": 1}, 3),
]
_MOST_BUILD_PERCENT, _MOST_DAY_S, _MOST_MB, _MOST_HURRIED_PERCENT = 10, 10, 2000, 2


def limits_part(bench: Bench, options: Namespace) -> str:
    """`cap` against `none` at the limits that operators use, under both physics."""
    rows = []
    for case, settings, most in _OPERATORS_LIMITS:
        weeks = [
            [
                settings_task(options, case, {"start": week, "method": method, **settings})
                for method in ("none", "cap")
            ]
            for week in options.weeks
        ]
        bench.measure(task for week in weeks for task in week)
        row: Row = {
            "case": case,
            "settings": ", ".join(f"{name} {value}" for name, value in settings.items()),
        }
        if found := in_common(bench, weeks):
            none, cap = found
            times = total(cap, "cpu_s") / total(none, "cpu_s")
            row |= {
                **spent(cap),
                "none, CPU s a day": total(none, "cpu_s") / len(none),
                "times none": times,
                "premium, %": 100 * (total(cap, "cost") / total(none, "cost") - 1),
                **_outcome(cap),
                "target": target(
                    f"at most {most:g} times, and secure", times <= most and not total(cap, "insecure_hours")
                ),
            }
        rows.append(row)
    note = f"A day is its solve, the feasibility check and the audit. {_limit_note(options)}"
    return table("Security at operators' limits", rows, note)


def hurried_part(bench: Bench, options: Namespace) -> str:
    """The hardest of those limits, with each window stopped at a multiple of the mean time of `none`."""
    case, settings, multiple = _OPERATORS_LIMITS[-1]

    def measured(method: str, time_limit: float) -> list[Task]:
        given = {"method": method, **settings, "time_limit": time_limit}
        tasks = [settings_task(options, case, {"start": week, **given}) for week in options.weeks]
        bench.measure(tasks)
        return tasks

    rows = []
    if none := [day for task in measured("none", options.time_limit) for day in bench.rows(task)]:
        limit_s = round(multiple * total(none, "cpu_s") / len(none), 1)
        if found := in_common(bench, zip(measured("cap", options.time_limit), measured("cap", limit_s))):
            unhurried, hurried = found
            percent = 100 * (total(hurried, "cost") / total(unhurried, "cost") - 1)
            met = percent <= _MOST_HURRIED_PERCENT and not total(hurried, "insecure_hours")
            rows.append(
                {"limit, s": limit_s, **spent(hurried), "dearer, %": percent, **_outcome(hurried)}
                | {"target": target(f"{_MOST_HURRIED_PERCENT} % dearer, and secure", met)}
            )
    return table(
        "A search that is cut short", rows, f"Against the same search with {options.time_limit:g} s."
    )


def time_part(bench: Bench, options: Namespace) -> str:
    """`cap` against `none`, and the share of the time that goes into the model."""
    contenders = [("none", "58"), *(("cap", limit) for limit in options.limits or _MOST_TIMES_NONE)]
    weeks = [[days_task(options, week, *contender) for contender in contenders] for week in options.weeks]
    bench.measure(task for week in weeks for task in week)
    found, rows = in_common(bench, weeks), []
    for (method, limit), days in zip(contenders, found):
        times = {name: total(days, name) / total(found[0], name) for name in ("solve_wall_s", "wall_s")}
        build_percent, targets = 100 * total(days, "build_s") / total(days, "solve_wall_s"), []
        if method == "cap" and (most := _MOST_TIMES_NONE.get(limit)):
            targets.append(target(f"solve at most {most:g} times none", times["solve_wall_s"] <= most))
        if (method, limit) == ("cap", "58"):
            targets.append(target(f"{_MOST_DAY_S} s a day", spent(days)["wall s a day"] <= _MOST_DAY_S))
        targets.append(target(f"model under {_MOST_BUILD_PERCENT} %", build_percent < _MOST_BUILD_PERCENT))
        rows.append(
            {
                "method": method if method == "none" else f"{method}, {limit_label(limit)}",
                **spent(days),
                "solve s a day": total(days, "solve_wall_s") / len(days),
                "times none": times["wall_s"],
                "solve, times none": times["solve_wall_s"],
                "model, % of solve": build_percent,
                **_outcome(days),
                "target": "; ".join(targets),
            }
        )
    note = f"A day is its solve, the feasibility check and the audit. {_limit_note(options)}"
    return table("The time that security takes", rows, note)


def cuts_part(bench: Bench, options: Namespace) -> str:
    """`cap` against the paper's cuts, all testing every contingency."""
    limits, methods = options.limits or ("58", "59", "59.5", "1Hz/s"), ["none", "cap", *options.cuts]
    tasks = {
        limit: [[days_task(options, week, method, limit) for method in methods] for week in options.weeks]
        for limit in limits
    }
    bench.measure(task for week in zip(*tasks.values()) for by_method in week for task in by_method)
    rows = []
    for limit, weeks in tasks.items():
        if not (found := in_common(bench, weeks)):
            rows.append({"limit": limit_label(limit), "method": NOT_MEASURED})
        for method, days in zip(methods, found):
            row = {"limit": limit_label(limit), "method": method, **spent(days), **_outcome(days)}
            for label, name in (("premium, %", "cost"), ("on whole windows, %", "objective")):
                row[label] = 100 * (total(days, name) / total(found[0], name) - 1)
            if method == "none":
                row["insecure hours"] = _hours_beyond(days, **limit_settings(limit))
            elif method != "cap":
                row["target"] = _against(found[1], days)
            rows.append(row)
    note = (
        "The premium is on the kept hours. The gap and the target apply to whole windows, "
        f"look-ahead included. {_limit_note(options)}"
    )
    return table("Our cut against the paper's", rows, note)


def memory_part(bench: Bench, options: Namespace) -> str:
    """Whole runs of `cap`, with their folders and reports, of several lengths."""
    start, tasks = options.weeks[0], {}
    for days in sorted(options.lengths):
        arguments = {"case": options.case, "start": start, "days": days, "time_limit": options.time_limit}
        name = f"{options.case}-{start}-run-{days}d-{options.time_limit:g}s"
        tasks[days] = Task(name, f"{__name__}:whole_run", arguments)
    bench.measure(tasks.values())
    found = {days: row for days, task in tasks.items() for row in bench.rows(task)}
    rows = [
        {
            "days": days,
            "wall s": row["wall_s"],
            "CPU s": row["cpu_s"],
            "peak MB": row["peak_mb"],
            "times the shortest": row["peak_mb"] / found[min(found)]["peak_mb"],
            "timed out": row["timed_out"],
            "insecure hours": row["insecure_hours"],
            "target": target(f"under {_MOST_MB:,} MB", row["peak_mb"] < _MOST_MB),
        }
        for days, row in found.items()
    ]
    return table("Memory against days", rows, _limit_note(options))


def whole_run(saved: list[Row], case: str, **settings: Any) -> Iterator[Row]:
    watch = stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        run = pyfreq.run(case, folder, method="cap", **settings)
        timed_out = int(run.table("windows")["timed_out"].sum())
    yield watch() | {"timed_out": timed_out, "insecure_hours": run.summary["insecure_hours"]}


def _outcome(days: list[Row]) -> Row:
    return {
        "timed out": total(days, "timed_out"),
        "worst gap, %": 100 * max(day["gap"] for day in days),
        "insecure hours": total(days, "insecure_hours"),
        "without a proof": total(days, "unproven_hours"),
        "shed MWh": total(days, "unserved_mwh"),
        "feasibility violations": total(days, "violations"),
    }


def _hours_beyond(days: list[Row], nadir: float = 0.0, rocof: float = float("inf")) -> int:
    hours = [hour for day in days for hour in zip(day["nadir_hz"], day["rocof_hz_s"])]
    return sum(nadir_hz < nadir or rocof_hz_s > rocof for nadir_hz, rocof_hz_s in hours)


def _against(cap: list[Row], other: list[Row]) -> str:
    """Costs compare only between schedules that are secure and can be operated."""
    for name, days in (("cap", cap), ("this cut", other)):
        if total(days, "insecure_hours") or total(days, "violations"):
            return f"not comparable: {name} fails a check"
    met = (1 - GAP) * total(cap, "objective") <= total(other, "objective")
    return target("cap no dearer beyond the gap", met)


def _limit_note(options: Namespace) -> str:
    return f"A window that timed out reached {options.time_limit:g} s, and kept its most secure schedule."
