"""The runs of the study, and how they are made."""

from pathlib import Path
from typing import Any, NamedTuple

from pyfreq.parallel import Executor
from pyfreq.replicate.study import PlannedRun, run_all
from pyfreq.runs.results import Run
from pyfreq.system import System

CUTS = ("thermal", "critical", "cap")
ROCOF_HZ_S = 1.0


class Form(NamedTuple):
    """How much of the study is run.

    Attributes:
        year: The settings that select the hours of the paper's year.
        weeks: The first days of the periods on which the paper's own cuts are run, in place of a year.
        short: The settings that select the paper's five days.
        limits_hz: The nadir limits of the paper's figure 9.
        seconds: The time limit of each window, in the runs whose heuristic cuts may not converge.
        sampled_hours: About how many hours are audited again with other dynamic parameters.
    """

    year: dict[str, Any]
    weeks: tuple[str, ...]
    week_days: int
    short: dict[str, Any]
    limits_hz: tuple[float, ...]
    seconds: float
    sampled_hours: int


FULL = Form(
    year={},
    weeks=("2020-01-13", "2020-04-13", "2020-07-13", "2020-10-12"),
    week_days=7,
    short={"start": "2020-10-12", "days": 5},
    limits_hz=(58, 59, 59.5),
    seconds=30,
    sampled_hours=300,
)
# Its year holds the paper's hour 636, and its week a day on which the largest trip breaks the limit.
QUICK = Form(
    year={"start": "2020-01-27", "days": 2},
    weeks=("2020-10-12",),
    week_days=1,
    short={"start": "2020-10-12", "days": 1},
    limits_hz=(58, 59),
    seconds=20,
    sampled_hours=24,
)


class Runs(NamedTuple):
    """The study's runs by method. The sweep is by limit and method, and its base case is `rocof["none"]`."""

    year: dict[str, Run]
    weeks: dict[str, list[Run]]
    rocof: dict[str, Run]
    sweep: dict[tuple[float, str], Run]


def make_runs(system: System, form: Form, out: Path, executor: Executor) -> Runs:
    """Make every run of the study, each in a folder of its own."""
    planned: dict[Path, PlannedRun] = {}

    def plan(name: str, case: System, method: str, **settings: Any) -> Path:
        folder = out / f"{name}-{method}"
        planned[folder] = PlannedRun(case, folder, {"method": method, **settings})
        return folder

    def as_paper(name: str, case: System, method: str, **settings: Any) -> Path:
        # A full audit also reports the loss of the largest unit, and does not change a `none` schedule.
        trips = "all" if method == "none" else "largest"
        return plan(name, case, method, trips=trips, time_limit=form.seconds, **settings)

    year = {method: plan("year", system, method, **form.year) for method in ("none", "cap")}
    weeks = {
        method: [
            as_paper(f"week-{day}", system, method, start=day, days=form.week_days) for day in form.weeks
        ]
        for method in ("none", "thermal", "critical")
    }
    rocof_only = system.replace(nadir_limit_hz=None)
    rocof = {m: as_paper("rocof", rocof_only, m, rocof=ROCOF_HZ_S, **form.short) for m in ("none", *CUTS)}
    sweep = {
        (hz, method): as_paper(f"limit-{hz:g}", system, method, nadir=hz, **form.short)
        for hz in form.limits_hz
        for method in CUTS
    }
    made = run_all(planned, executor)
    return Runs(
        {method: made[folder] for method, folder in year.items()},
        {method: [made[folder] for folder in folders] for method, folders in weeks.items()},
        {method: made[folder] for method, folder in rocof.items()},
        {key: made[folder] for key, folder in sweep.items()},
    )
