"""What the figures share: colours that the colour-blind can tell apart, axes, and users' text."""

from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.runs.results import Run
from pyfreq.system.timeline import Timeline

# From the palette of Okabe and Ito.
BLUE, SKY, VERMILION, ORANGE = "#0072B2", "#56B4E9", "#D55E00", "#E69F00"
GREEN, PINK = "#009E73", "#CC79A7"
INK, GREY, FAINT = "#222222", "#aab0b6", "#e6e8ea"
# The backing of a label that may cross a line.
OVER_LINES = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}

_MOST_HOURLY = 24 * 31


def axes_or_new(ax: Axes | None, height_in: float = 3.3, width_in: float = 10) -> Axes:
    """The given axes, or those of a new figure that pyplot does not know of."""
    if ax is None:
        ax = Figure(figsize=(width_in, height_in), layout="tight").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def plain(text: object, longest: int = 36) -> str:
    """A user's text as matplotlib must be given it: on one short line, and never read as mathematics."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > longest:
        line = f"{line[: longest // 2]}…{line[-(longest // 2 - 1) :]}"
    return line.replace("$", r"\$")


def is_wide(ax: Axes) -> bool:
    """Whether the axes span a page, as in the report, or share it."""
    return bool(ax.bbox.width > 7 * ax.figure.dpi)


def legend_above(ax: Axes, columns: int = 4, **options: Any) -> None:
    """A legend over the axes, in at most two columns if they are narrow."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns if is_wide(ax) else min(columns, 2),
        frameon=False,
        fontsize=9,
        borderaxespad=0.2,
        columnspacing=1.4,
        **options,
    )


def value_axis(ax: Axes, label: str) -> None:
    """Label the vertical axis, with plain numbers and a faint grid."""
    ax.set_ylabel(label)
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.grid(axis="y", color=FAINT)


def step_hours(run: Run) -> pd.Series:
    """The length of each step in hours, by time; as integers if they are whole."""
    lengths_h = run.system.timeline.lengths_h
    return pd.Series(lengths_h if (lengths_h % 1).any() else lengths_h.astype(int), run.system.times)


def audited_hours(run: Run) -> pd.DataFrame:
    """The run's `frequency` table, for a figure that cannot be drawn without it."""
    if run.frequency.empty:
        raise InputError(f"case {run.summary['case']!r} has no dynamic data, so frequency was not audited")
    return run.frequency


def draw_limit(ax: Axes, limit: float | None, unit: str, with_margin: float) -> None:
    """The limit and, if there is a margin, the stricter line that the audit applies."""
    if limit is None:
        return
    ax.axhline(limit, color=VERMILION, linestyle="--", linewidth=1.2, label=f"Limit, {limit:g} {unit}")
    if not np.isclose(with_margin, limit, rtol=1e-9):
        ax.axhline(with_margin, color=VERMILION, linestyle=":", linewidth=1.2, label="Limit with the margin")


class Periods:
    """The periods of a time axis: the run's own steps, or days once those would be too narrow to see.

    Attributes:
        starts: The position of each period's first step.
        edges: Of the periods, as matplotlib's dates; one more than there are periods.
    """

    def __init__(self, timeline: Timeline) -> None:
        times, self._lengths_h = timeline.starts, timeline.lengths_h
        self.daily = timeline.edges_h[-1] > _MOST_HOURLY
        self.starts = np.unique(times.normalize() if self.daily else times, return_index=True)[1]
        self._counts = np.diff(self.starts, append=len(times))
        self.edges: Floats = dates.date2num(timeline.edges[np.append(self.starts, len(times))])

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def mean(self, by_step: Floats) -> Floats:
        return np.asarray(
            np.add.reduceat(by_step * self._lengths_h, self.starts)
            / np.add.reduceat(self._lengths_h, self.starts)
        )

    def lowest_steps(self, by_step: Floats) -> list[int]:
        """The position of the step with the lowest value in each period."""
        return [at + int(by_step[at : at + count].argmin()) for at, count in zip(self.starts, self._counts)]

    def finish(self, ax: Axes, label: str, daily_value: str) -> Axes:
        """Give a chart of values over time both of its axes and its legend."""
        value_axis(ax, label)
        self.label(ax, daily_value)
        legend_above(ax, 5)
        return ax

    def label(self, ax: Axes, daily_value: str) -> None:
        """Draw the time axis. `daily_value` says how a day's steps were reduced to one value."""
        most = 13 if is_wide(ax) else 7
        locator: dates.DateLocator = dates.AutoDateLocator(UTC, minticks=3, maxticks=most)
        if len(self.starts) < most and (self._lengths_h == 1).all():
            locator = dates.HourLocator(tz=UTC)
        days, clock = "%d %b", "%H:%M"
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(
                locator,
                UTC,
                formats=["%Y", "%b", days, clock, clock, clock],
                zero_formats=["", "%Y", days, days, clock, clock],
                show_offset=False,
            )
        )
        ax.set_xlim(self.edges[0], self.edges[-1])
        if not (self._lengths_h == 1).all():
            daily_value = daily_value.replace("hour", "step")
        ax.set_xlabel(f"Time, by day ({daily_value})" if self.daily else "Time")
