"""The paper's figures 4 to 11, under its numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyfreq.replicate.nodal.runs import ROCOF_HZ_S, Runs
from pyfreq.replicate.nodal.tables import hourly
from pyfreq.report import plot_network, plot_traces, style
from pyfreq.runs.results import Run
from pyfreq.system.timeline import Timeline

_COLOURS = {"none": style.INK, "thermal": style.ORANGE, "critical": style.SKY, "cap": style.BLUE}
_FLEETS = {"sg_gw": ("Machines", style.ORANGE), "gfm_gw": ("Inverters", style.BLUE)}


def draw_figures(runs: Runs, sweep: pd.DataFrame, rocof_hz_s: pd.DataFrame, out: Path) -> None:
    """Save each figure as a PNG file. Figures 7 and 8 show the week with the lowest nadir."""
    year = runs.year["none"]
    with _figure(out / "figure-4-network.png", 1, 5.5) as (ax,):
        plot_network(year, ax=ax)
    with _figure(out / "figure-5-year.png", 2) as axes:
        _draw_year(year, *axes)
    with _figure(out / "figure-6-traces.png", 2, 3.6) as axes:
        _draw_trip(axes[0], year, _lowest_time(year, largest=True), largest=True)
        # The worst of the hours that the paper's test passes, if there are any.
        passed = year.frequency.sort_values(["largest_secure", "nadir_hz"], ascending=[False, True])
        _draw_trip(axes[1], year, passed.index[0], largest=False)
    week = int(np.argmin([run.frequency["largest_nadir_hz"].min() for run in runs.weeks["none"]]))
    for number, method in ((7, "thermal"), (8, "critical")):
        with _figure(out / f"figure-{number}-{method}.png", 3) as axes:
            _draw_change(runs.weeks[method][week], runs.weeks["none"][week], *axes)
    with _figure(out / "figure-8-cap.png", 3) as axes:
        _draw_change(runs.year["cap"], year, *axes)
    with _figure(out / "figure-9-limits.png", 1, 3.6) as (ax,):
        _draw_sweep(ax, sweep)
    with _figure(out / "figure-10-rocof.png", 2) as axes:
        for ax, column, label in zip(axes, ("cost", "sg_online"), ("Cost, $/h", "Machines online")):
            lines = {method: (hourly(run)[column], _COLOURS[method]) for method, run in runs.rocof.items()}
            _draw_lines(ax, lines, label)
    with _figure(out / "figure-11-windows.png", 1, 3.6) as (ax,):
        style.draw_limit(ax, ROCOF_HZ_S, "Hz/s", ROCOF_HZ_S)
        colours = (style.GREY, style.SKY, style.BLUE, style.INK)
        lines = {f"{s:g} s window": (rocof_hz_s[s], colour) for s, colour in zip(rocof_hz_s, colours)}
        _draw_lines(ax, lines, "RoCoF after the largest trip, Hz/s")
        ax.set_yscale("log")


@contextmanager
def _figure(path: Path, panels: int, height_in: float = 3.0) -> Iterator[Any]:
    figure = Figure(figsize=(10, height_in * panels), layout="constrained")
    yield figure.subplots(panels, squeeze=False)[:, 0]
    figure.savefig(path, dpi=130)


def _draw_lines(ax: Axes, lines: dict[str, tuple[pd.Series, str]], label: str) -> None:
    for name, (values, colour) in lines.items():
        periods = style.Periods(Timeline(pd.DatetimeIndex(values.index)))
        ax.plot(periods.middles, periods.mean(values.to_numpy(dtype=float)), color=colour, label=name)
    periods.label(ax, "each day's mean")
    style.value_axis(ax, label)
    style.legend_above(ax, 5)


def _draw_fleets(ax: Axes, hours: pd.DataFrame, label: str) -> None:
    _draw_lines(ax, {name: (hours[column], colour) for column, (name, colour) in _FLEETS.items()}, label)


def _draw_year(run: Run, cost_ax: Axes, output_ax: Axes) -> None:
    hours, audited = hourly(run), run.frequency
    marks = {
        "Insecure for the largest trip": (~audited["largest_secure"], style.VERMILION, 0.97),
        "Insecure only for another trip": (audited["largest_secure"] & ~audited["secure"], style.GREY, 0.91),
    }
    for name, (failing, colour, height) in marks.items():
        times, across = audited.index[failing] + pd.Timedelta(minutes=30), cost_ax.get_xaxis_transform()
        label = f"{name}: {len(times)} h"
        cost_ax.plot(times, np.full(len(times), height), "|", color=colour, transform=across, label=label)
    _draw_lines(cost_ax, {"Cost with no limit": (hours["cost"], style.INK)}, "Cost, $/h")
    cost_ax.set_ylim(0, 1.15 * cost_ax.get_ylim()[1])
    _draw_fleets(output_ax, hours, "Output, GW")


def _lowest_time(run: Run, largest: bool) -> pd.Timestamp:
    return run.frequency["largest_nadir_hz" if largest else "nadir_hz"].idxmin()


def _draw_trip(ax: Axes, run: Run, time: pd.Timestamp, largest: bool) -> None:
    plot_traces(run, ax=ax, time=time, trip=run.frequency.at[time, "largest_trip"] if largest else None)
    ax.set_title("Largest trip" if largest else "Worst trip", loc="right", fontsize=9)


def _draw_change(run: Run, base: Run, cost_ax: Axes, output_ax: Axes, trace_ax: Axes) -> None:
    """What a method changes from the base case: cost, output, and frequency in the base's worst hour."""
    change, method, largest = hourly(run) - hourly(base), run.settings.method, run.limits.trips == "largest"
    _draw_lines(cost_ax, {f"{method} less none": (change["cost"], _COLOURS[method])}, "Cost, $/h")
    _draw_fleets(output_ax, change, "Change in output, GW")
    _draw_trip(trace_ax, run, _lowest_time(base, largest), largest)


def _draw_sweep(ax: Axes, sweep: pd.DataFrame) -> None:
    premium = sweep["premium_percent"].unstack(sort=False)
    insecure = sweep["largest_trip_hours"].unstack(sort=False)
    width, places = 0.8 / premium.shape[1], np.arange(len(premium))
    for order, method in enumerate(premium):
        at = places - 0.4 + (order + 0.5) * width
        bars = ax.bar(at, premium[method], width, color=_COLOURS[method], label=method)
        failing = [f"\n{hours} h insecure" if hours else "" for hours in insecure[method]]
        ax.bar_label(bars, [f"{p:.1f}{text}" for p, text in zip(premium[method], failing)], fontsize=8)
    ax.set_xticks(places, [f"{hz:g} Hz" for hz in premium.index])
    ax.margins(y=0.2)
    ax.set_axisbelow(True)
    style.value_axis(ax, "Cost over none, %")
    style.legend_above(ax, 3)
