"""The study's tables, each figure beside the published one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.replicate.nodal.runs import ROCOF_HZ_S, Runs
from pyfreq.runs.results import Run
from pyfreq.system.costs import cost_slopes

_COLUMNS = ("sg_gw", "gfm_gw", "musd_a_day", "s_a_day", "largest_trip_hours")
# The paper's solve times are for 8,784 hours and for five days.
_PAPER_YEAR = {
    "none": (2.12, 2.37, 0.92, 3.16 * 3600 / 366, 43),
    "thermal": (2.17, 2.31, 0.95, 17.28 * 3600 / 366, 0),
    "critical": (2.12, 2.37, 0.92, 11.97 * 3600 / 366, 0),
}
_PAPER_ROCOF = {
    "none": (1.92, 2.70, 0.81, 6.54 * 60 / 5, 18),
    "thermal": (2.18, 2.44, 0.97, 74.68 * 60 / 5, 0),
    "critical": (1.90, 2.72, 0.80, 23.50 * 60 / 5, 0),
}
_PAPER_SWEEP = {58: "as none", 59: "as none", 59.5: "dearer"}


def hourly(run: Run) -> pd.DataFrame:
    """Cost, the output of machines and of inverters, and the machines online. Charging counts as load."""
    machines = np.array([unit.response == "synchronous" for unit in run.system.modelled_units])
    output_gw = run.dispatch.clip(lower=0) / 1e3
    return pd.DataFrame(
        {
            "cost": run.table("costs")["total"],
            "sg_gw": output_gw.loc[:, machines].sum(axis=1),
            "gfm_gw": output_gw.loc[:, ~machines].sum(axis=1),
            "sg_online": run.commitment.loc[:, machines].sum(axis=1),
        }
    )


def year_table(runs: Runs) -> pd.DataFrame:
    """Table II, with each method's premium over `none` in the same hours."""
    rows = {("year", method): _row([run], [runs.year["none"]]) for method, run in runs.year.items()}
    rows |= {("weeks", method): _row(weeks, runs.weeks["none"]) for method, weeks in runs.weeks.items()}
    return _table({key: _beside(row, _PAPER_YEAR, key[1]) for key, row in rows.items()}, "span", "method")


def variable_cost_table(runs: Sequence[Run]) -> pd.DataFrame:
    """The daily cost without no-load, start and stop costs, at each output of machines that the paper gives.

    A unit's no-load cost is where the first segment of its cost curve meets zero output. The daily cost is
    read from a least-squares line through the runs' days, against the mean output of the machines.
    """
    curves = {unit.name: unit.cost_curve for unit in runs[0].system.units if len(unit.cost_curve) > 1}
    no_load = pd.Series(
        {name: c[0][1] - c[0][0] * cost_slopes(c)[0] for name, c in curves.items()}, dtype=float
    )
    hours = pd.concat(
        run.table("costs").assign(no_load=run.commitment[no_load.index] @ no_load, sg_gw=hourly(run)["sg_gw"])
        for run in runs
    )
    days = hours.groupby(hours.index.date)
    days_musd, slope, intercept = days.sum() / 1e6, np.nan, np.nan
    if len(days) > 1:
        slope, intercept = np.polyfit(days["sg_gw"].mean(), days_musd["energy"] - days_musd["no_load"], 1)
    rows = {
        name: {
            "paper_sg_gw": paper["none"][0],
            "variable_musd_a_day": round(intercept + slope * paper["none"][0], 3),
            "paper_musd_a_day": paper["none"][2],
            "no_load_musd_a_day": round(days_musd["no_load"].mean(), 3),
            "start_stop_musd_a_day": round(days_musd["start_stop"].mean(), 3),
        }
        for name, paper in (("II", _PAPER_YEAR), ("III", _PAPER_ROCOF))
    }
    return _table(rows, "paper_table")


def rocof_table(runs: Runs) -> pd.DataFrame:
    """Table III: each method at a RoCoF limit of 1 Hz/s."""
    rows = {method: _row([run], [runs.rocof["none"]]) for method, run in runs.rocof.items()}
    return _table({method: _beside(row, _PAPER_ROCOF, method) for method, row in rows.items()}, "method")


def sweep_table(runs: Runs) -> pd.DataFrame:
    """The figures behind the paper's figure 9."""
    base, rows = runs.rocof["none"], {}
    for (hz, method), run in runs.sweep.items():
        rows[hz, method] = _row([run], [base]) | {
            "largest_trip_hours_of_none": int((base.frequency["largest_nadir_hz"] < hz).sum()),
            "paper_cost": _PAPER_SWEEP.get(hz, ""),
        }
    return _table(rows, "limit_hz", "method")


def insecure_table(runs: Runs) -> pd.DataFrame:
    """What the paper's test of the largest unit finds in the year, and what it misses."""
    rows: dict[str, dict[str, Any]] = {}
    for method, run in runs.year.items():
        hours = run.frequency
        failing = hours[~hours["secure"]]
        inverter_buses = {unit.bus for unit in run.system.modelled_units if unit.response == "grid_forming"}
        rows[method] = {
            "all": len(hours),
            "insecure for the largest trip": int((~hours["largest_secure"]).sum()),
            "insecure for any trip": len(failing),
            "insecure, yet passing the largest-unit test": int(failing["largest_secure"].sum()),
            "insecure, worst at an inverter's bus": int(failing["worst_bus"].isin(inverter_buses).sum()),
            "insecure in the mean frequency": int((failing["mean_nadir_hz"] < run.limits.nadir_hz).sum()),
        }
    # The paper tests the largest trip only, so its last two counts are among those hours.
    rows["paper_none"] = dict(zip(rows["none"], (8784, 43, None, None, 43, 0)))
    return pd.DataFrame(rows).astype("Int64").rename_axis("hours")


def window_table(rocof_hz_s: pd.DataFrame) -> pd.DataFrame:
    """The figures behind the paper's figure 11, from the RoCoF by hour and window."""
    table = pd.DataFrame(
        {
            "median_hz_s": rocof_hz_s.median().round(2),
            "highest_hz_s": rocof_hz_s.max().round(2),
            "hours_over": (rocof_hz_s > ROCOF_HZ_S).sum(),
            "paper_hours_over": pd.Series({0.5: _PAPER_ROCOF["none"][-1]}, dtype="Int64"),
        }
    )
    return table.rename_axis("window_s")


def _row(runs: Sequence[Run], base: Sequence[Run]) -> dict[str, Any]:
    """The mean figures of some runs, with their premium over the `base` runs of the same hours."""

    def total(name: str, over: Sequence[Run] = runs) -> float:
        return sum(run.summary[name] for run in over)

    mean, days = pd.concat(map(hourly, runs)).mean(), total("hours") / 24
    return {
        "days": round(days),
        "sg_gw": round(mean["sg_gw"], 2),
        "gfm_gw": round(mean["gfm_gw"], 2),
        "musd_a_day": round(total("cost") / days / 1e6, 3),
        "premium_percent": round(100 * (total("cost") / total("cost", base) - 1), 2),
        "s_a_day": round(total("solve_seconds") / days, 1),
        "largest_trip_hours": sum(int((~run.frequency["largest_secure"]).sum()) for run in runs),
        "timed_out": sum(int(run.table("windows")["timed_out"].sum()) for run in runs),
        "unserved_mwh": round(total("unserved_mwh")),
    }


def _beside(row: dict[str, Any], paper: dict[str, Any], method: str) -> dict[str, Any]:
    """Our figures, each followed by the published one."""
    published, both = dict(zip(_COLUMNS, paper.get(method, ()))), {}
    for name, value in row.items():
        both[name] = value
        if name in _COLUMNS:
            both[f"paper_{name}"] = round(published.get(name, np.nan), 2)
    return both


def _table(rows: dict[Any, dict[str, Any]], *index: str) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(list(index))
