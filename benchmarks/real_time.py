"""Weeks of RTS-GMLC in two stages, secured at 59.3 Hz: what they cost, and the second stage's time."""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any
from unittest.mock import patch

import pyfreq
from benchmarks.harness import Bench, Row, Task
from benchmarks.markdown import table, target
from pyfreq.runs import tables
from pyfreq.runs.forecasts import own_actual
from pyfreq.runs.real_time import RealTime
from pyfreq.runs.runner import run_into

_CASE, _NADIR_HZ, _MOST_TIMES_AUDIT = "rts-gmlc", 59.3, 6


def part(bench: Bench, options: Namespace) -> str:
    tasks = {}
    for start in options.weeks:
        name = f"real-time {start} {options.days}d"
        arguments = {"start": start, "days": options.days, "folder": str((bench.folder / name).resolve())}
        tasks[start] = Task(name, "benchmarks.real_time:week", arguments)
    bench.measure(tasks.values())
    rows = []
    for start, task in tasks.items():
        for found in bench.rows(task):
            times = found["stage_s"] / found["audit_s"]
            rows.append(
                {
                    "from": start,
                    "planned, k$": found["planned_cost"] / 1e3,
                    "real, k$": found["cost"] / 1e3,
                    "insecure planned hours": found["insecure_planned_hours"],
                    "insecure steps": f"{found['insecure_steps']} of {found['steps']}",
                    "shed, MWh": found["unserved_mwh"],
                    "CPU ms a step": 1e3 * found["stage_s"] / found["timed_steps"],
                    "times the audit": times,
                    "target": target(f"at most {_MOST_TIMES_AUDIT} times", times <= _MOST_TIMES_AUDIT),
                }
            )
    note = "A step's time covers its solve, prices, feasibility check, audit and tables."
    return table(f"{_CASE} in real time, at {_NADIR_HZ} Hz", rows, note)


def week(saved: list[Row], start: str, days: int, folder: str) -> Iterator[Row]:
    """One row. The run resumes in its folder, and the times are then of the steps that were left."""
    system, settings = pyfreq.load_case(_CASE), pyfreq.Settings(start=start, days=days, nadir=_NADIR_HZ)
    stage = RealTime(own_actual(_CASE, system, settings), "cap", (), None)
    seconds, calls = Counter[str](), Counter[str]()

    def timed(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        began, result = process_time(), function(*arguments)
        seconds[name] += process_time() - began  # type: ignore[assignment]
        calls[name] += 1
        return result

    def follow(*arguments: Any) -> Any:
        # The audit is timed within the stage, so that both times see the same load on the machine.
        with patch.object(tables, "audit_tables", partial(timed, "audit_s", tables.audit_tables)):
            return timed("stage_s", RealTime.follow, stage, *arguments)

    stage.solve_step = partial(timed, "solve_s", stage.solve_step)
    with patch.object(stage, "follow", follow):
        plan = run_into(Path(folder), system, settings, resume=True, real_time=stage)
    assert plan.real_time is not None
    real = {key: plan.real_time.summary[key] for key in ("cost", "steps", "insecure_steps", "unserved_mwh")}
    planned = {"planned_cost": plan.summary["cost"], "insecure_planned_hours": plan.summary["insecure_hours"]}
    yield real | planned | dict(seconds) | {"timed_steps": calls["solve_s"]}
