"""The day-ahead plan beside the real-time dispatch that followed it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pyfreq.arrays import Floats
from pyfreq.report import style
from pyfreq.report.rendering import panel
from pyfreq.runs.folder import REAL_TIME, RunFolder
from pyfreq.runs.forecasts import weather_mw
from pyfreq.runs.results import Run
from pyfreq.runs.security_cost import curtailed_mw


def both_stages(plan: Run) -> dict[str, Any] | None:
    """The table and figures of the two stages; None unless the real-time folder is there."""
    real = plan.real_time if RunFolder(plan.folder / REAL_TIME).finished else None
    if real is None:
        return None
    table = pd.DataFrame({"planned": _totals(plan), "real": _totals(real)}).dropna(how="all")
    series: dict[str, Callable[[Run], Floats]] = {
        "Load less wind and solar, MW": lambda run: run.system.load_mw.sum(axis=0) - weather_mw(run.system),
        "Cost without starts, $ an hour": _running_cost_per_h,
    }
    return {
        "same_method": plan.settings.method == real.settings.method,
        "table": table.assign(difference=table["real"] - table["planned"]),
        "images": {label: panel(partial(_plot, plan, real, label, of)) for label, of in series.items()},
    }


def _totals(run: Run) -> dict[str, float]:
    system, schedule, costs = run.system, run.schedule, run.table("costs").sum()
    on, lengths_h = schedule.on[system.unit_flags("committed")], schedule.lengths_h
    return {
        "Load, MWh": system.load_mw.sum(axis=0) @ lengths_h,
        "Wind and solar available, MWh": weather_mw(system) @ lengths_h,
        "Curtailed, MWh": curtailed_mw(system, 0, schedule.power_mw) @ lengths_h,
        "Load shed, MWh": run.summary["unserved_mwh"],
        "Unit-hours online": on.sum(axis=0) @ lengths_h,
        "Insecure hours": np.nan if run.summary["secure"] is None else run.summary["insecure_hours"],
        "Fuel and energy, $": costs["energy"],
        "Starts and stops, $": costs["start_stop"],
        "Reserves and services, $": costs["reserve"] + costs["services"],
        "Total cost, $": costs["total"],
    }


def _running_cost_per_h(run: Run) -> Floats:
    """A start that falls in five minutes would dwarf the rest."""
    costs = run.table("costs")
    return np.asarray((costs["total"] - costs["start_stop"]) / run.schedule.lengths_h)


def _plot(plan: Run, real: Run, label: str, of: Callable[[Run], Floats], *, ax: Axes) -> Axes:
    for run, name, colour in ((real, "Real time", style.BLUE), (plan, "Day ahead", style.INK)):
        periods = style.Periods(run.system.timeline)
        ax.stairs(periods.mean(of(run)), periods.edges, baseline=None, color=colour, label=name)
    return periods.finish(ax, style.plain(label), "mean")
