"""Trujillo, Cole and Hodge, "Nodal Frequency Stability-Constrained UC & ED for Renewable-Dominated Power
Systems": Tables II and III, and figures 4 to 11."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pyfreq.io import load_case
from pyfreq.parallel import Executor
from pyfreq.replicate.nodal import audits, tables
from pyfreq.replicate.nodal.figures import draw_figures
from pyfreq.replicate.nodal.runs import FULL, QUICK, Form, Runs, make_runs
from pyfreq.replicate.study import Replication
from pyfreq.system import System

_PAPER_HOURS = {636: "insecure", 5000: "secure"}
_NOTES = [
    "The paper does not give its dynamic parameters. Ours are the defaults, and none is fitted: the table "
    "parameters audits the year's none schedule again with others, and with machines behind "
    f"{audits.MACHINE_PU:g} and inverters behind {audits.INVERTER_PU:g} per unit. Its counts are estimates "
    "from a sample: the hours with the lowest nadirs, and the rest spread evenly over the other nadirs. "
    "Compare its first row with the exact counts in the table insecure.",
    "The year's cap run secures every contingency. The other secured runs test the largest unit only, as "
    "the paper does, and largest_trip_hours counts the hours that fail that test.",
    "Battery discharge counts as inverter output, and charging as load. Each window aims at a gap of 1 % "
    "of the kept day's cost, so a premium of about that size may have either sign. "
    "timed_out counts the windows that reached the time limit.",
    "The paper seems to count variable fuel cost only. The table variable-cost leaves out our no-load, start "
    "and stop costs, and reads a line through our days at the paper's own output of machines.",
    "s_a_day is solve time on this machine. The paper's is with Gurobi on 8 cores, so the two are not a "
    "measured ratio.",
    "The RoCoF windows other than 0.5 s are our choice. The paper's figure 9 is compared in words only.",
]


def replicate(out: Path, *, quick: bool, jobs: int) -> Replication:
    """Run the study. The quick form takes one or two days in place of each span, and leaves out 59.5 Hz."""
    return replicate_on(load_case("rts-paper"), QUICK if quick else FULL, out, Executor(jobs))


def replicate_on(system: System, form: Form, out: Path, executor: Executor) -> Replication:
    """The study on any case that has a nadir limit."""
    runs = make_runs(system, form, out, executor)
    rocof_hz_s, sweep = audits.rocof_by_window(runs.rocof["none"]), tables.sweep_table(runs)
    found = {
        "table-ii": tables.year_table(runs),
        "table-iii": tables.rocof_table(runs),
        "variable-cost": tables.variable_cost_table(runs.weeks["none"]),
        "insecure": tables.insecure_table(runs),
        "parameters": audits.cached_table(
            out / "parameters.csv",
            lambda: audits.parameter_table(runs.year["none"], form.sampled_hours, executor),
        ),
        "limits": sweep,
        "rocof-windows": tables.window_table(rocof_hz_s),
    }
    draw_figures(runs, sweep, rocof_hz_s, out)
    return Replication(found, [*_findings(system, form, runs), *_NOTES])


def _findings(system: System, form: Form, runs: Runs) -> Iterator[str]:
    """Notes on the spans that were run, on the paper's two example hours, and on any run that fell short."""
    hours, short = runs.year["none"].frequency, runs.rocof["none"].frequency
    yield (
        f"The span year is {len(hours):,} hours from {hours.index[0]:%Y-%m-%d}, and the span weeks is "
        f"{24 * form.week_days} hours from each of {', '.join(form.weeks)}; the paper's figures beside both "
        "are for its whole year. It does not say which five days it used for Table III and the limits: ours "
        f"are {len(short)} hours from {short.index[0]:%Y-%m-%d}."
    )
    for hour, verdict in _PAPER_HOURS.items():
        if (time := system.times[0] + pd.Timedelta(hours=hour)) in hours.index:
            yield (
                f"The paper finds hour {hour} {verdict}. Counting from 0, ours falls to "
                f"{hours.at[time, 'largest_nadir_hz']:.2f} Hz after the largest trip, and to "
                f"{hours.at[time, 'nadir_hz']:.2f} Hz after the worst."
            )
    weeks = [run for method in runs.weeks.values() for run in method]
    for run in (*runs.year.values(), *weeks, *runs.rocof.values(), *runs.sweep.values()):
        faults = list(run.summary["warnings"])
        if run.settings.method != "none" and run.summary["insecure_hours"]:
            faults.append(f"{run.summary['insecure_hours']} hours are still insecure.")
        if run.summary["operating_violations"]:
            faults.append(f"The feasibility check has {run.summary['operating_violations']} findings.")
        if faults:
            yield f"{run.folder.name}: {' '.join(faults)}"
