"""The figure of a comparison: a row for each method, and a panel for each thing that is compared."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pyfreq.settings import Limits

_SECURE, _FINDING, _NEUTRAL = "#0072B2", "#D55E00", "#666666"
_OVER_LINES = {"facecolor": "white", "edgecolor": "none", "pad": 1}
_COLOURS = {"secure": _SECURE, "not judged": _NEUTRAL, "failed": _NEUTRAL, "unfinished": _NEUTRAL}


def comparison_figure(table: pd.DataFrame, limits: Limits, case: str) -> Figure:
    """From the table of `compare`, indexed by method. A method that failed keeps its row."""
    figure = Figure(figsize=(13, 1.7 + 0.4 * len(table)), layout="constrained")
    panels = figure.subplots(1, 5, sharey=True)
    colours = np.array([_COLOURS.get(verdict, _FINDING) for verdict in table["verdict"]])
    seconds = table["solve_seconds"] + table["prepare_seconds"].fillna(0)
    _bars(panels[0], 100 * table["premium"], colours, "Cost premium over none, %", "{:.2f}".format)
    _bars(panels[1], table["insecure_hours"], colours, "Insecure hours", "{:,.0f}".format)
    _dots(panels[2], table["worst_nadir_hz"], colours, "Worst nadir, Hz", limits.nadir_hz)
    _dots(panels[3], table["worst_rocof_hz_s"], colours, "Worst RoCoF, Hz/s", limits.rocof_hz_s)
    _bars(panels[4], seconds, colours, "Time, with fitting, s", "{:,.1f}".format)
    labels = [f"{method} ({verdict})" for method, verdict in table["verdict"].items()]
    panels[0].set_yticks(range(len(table)), labels, parse_math=False)
    panels[0].set_ylim(len(table) - 0.4, -0.7)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(axis="y", length=0)
        panel.locator_params(axis="x", nbins=4)
    keys = [
        Line2D([], [], color=_SECURE, marker="s", linestyle="", label="passes both checks"),
        Line2D([], [], color=_FINDING, marker="s", linestyle="", label="fails a check"),
        Line2D([], [], color=_NEUTRAL, linestyle="--", label="limit"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"{case}: {table['hours'].max():,} hours under one nodal audit", parse_math=False)
    return figure


def _known(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    rows = np.flatnonzero(np.isfinite(numbers))
    return rows, numbers[rows]


def _bars(
    panel: Axes, values: pd.Series, colours: np.ndarray, title: str, text: Callable[[float], str]
) -> None:
    rows, numbers = _known(values)
    bars = panel.barh(rows, numbers, height=0.6, color=list(colours[rows]))
    panel.bar_label(bars, list(map(text, numbers)), padding=3, fontsize=9)
    low, high = numbers.min(initial=0), numbers.max(initial=0)
    room = 0.3 * (high - low) or 1
    panel.set_xlim(low - room * (low < 0), high + room)
    panel.set_title(title, fontsize=10)


def _dots(panel: Axes, values: pd.Series, colours: np.ndarray, title: str, limit: float | None) -> None:
    rows, numbers = _known(values)
    panel.scatter(numbers, rows, color=list(colours[rows]), zorder=3)
    for row, number in zip(rows, numbers):
        panel.annotate(
            f"{number:.3f}", (number, row), (6, -3), textcoords="offset points", fontsize=9, bbox=_OVER_LINES
        )
    if limit is not None:
        panel.axvline(limit, color=_NEUTRAL, linestyle="--", linewidth=1)
    low, high = panel.get_xlim()
    panel.set_xlim(low, high + 0.35 * (high - low))
    panel.ticklabel_format(axis="x", useOffset=False)
    panel.set_title(title, fontsize=10)
