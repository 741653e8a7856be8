"""The figures of a comparison or a sweep, drawn from its table."""

from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pyfreq.arrays import Floats, Ints
from pyfreq.report import style
from pyfreq.report.style import BLUE, FAINT, INK, VERMILION, plain
from pyfreq.runs.batch.batch import label_text
from pyfreq.settings import Limits

MOST_CURVES = 6

_NEUTRAL = "#666666"
_COLOURS = {"secure": BLUE, "not judged": _NEUTRAL, "failed": _NEUTRAL, "unfinished": _NEUTRAL}
_CURVE_COLOURS = (BLUE, style.ORANGE, style.GREEN, style.PINK, style.SKY, INK)
_SETTING_TITLES = {"nadir": "Nadir limit, Hz", "zenith": "Zenith limit, Hz", "rocof": "RoCoF limit, Hz/s"}
# The height of a line of text, as a share of the axes' height.
_LINE_HEIGHT = 0.065


def seconds(table: pd.DataFrame) -> pd.Series:
    """Each run's time, with that of any fitting."""
    return table["solve_seconds"] + table["prepare_seconds"].fillna(0)


def comparison_figure(table: pd.DataFrame, limits: Limits, case: str) -> Figure:
    """`comparison.png`, from the table of `compare`, indexed by method. A failed method keeps its row."""
    figure = Figure(figsize=(13, 1.7 + 0.4 * len(table)), layout="constrained")
    panels, colours = figure.subplots(1, 5, sharey=True), _colours(table)
    _bars(panels[0], 100 * table["premium"], colours, "Cost premium over none, %", "{:.2f}".format)
    _bars(panels[1], table["insecure_hours"], colours, "Insecure hours", "{:,.0f}".format)
    _nadirs(panels[2], table, "Lowest nadir, Hz", limits)
    _dots(panels[3], table["worst_rocof_hz_s"], colours, "Highest RoCoF, Hz/s", limits.rocof_hz_s)
    _bars(panels[4], seconds(table), colours, "Time, with fitting, s", "{:,.1f}".format)
    _name_rows(panels, [f"{method} ({verdict})" for method, verdict in table["verdict"].items()])
    limit = Line2D([], [], color=_NEUTRAL, linestyle="--", label="Limit")
    keys = [
        Line2D([], [], color=colour, marker="s", linestyle="", label=label)
        for colour, label in ((BLUE, "Secure and feasible"), (VERMILION, "Fails a check"))
    ]
    figure.legend(handles=[*keys, limit], loc="outside lower center", ncols=3, frameon=False)
    title = f"{case}: {table['hours'].max():,} hours under one audit, with {limits.physics} physics"
    figure.suptitle(title, parse_math=False)
    return figure


def plot_cost_against_security(table: pd.DataFrame, *, ax: Axes) -> Axes:
    """Each method's cost against its insecure hours, from a table indexed by method."""
    table = table[table["insecure_hours"].notna()].sort_values("cost", kind="stable")
    by_premium = table["premium"].notna().all()
    hours = table["insecure_hours"].to_numpy(dtype=float)
    cost = (100 * table["premium"] if by_premium else table["cost"]).to_numpy(dtype=float)
    ax.scatter(hours, cost, color=list(_colours(table)), zorder=3)
    width, height = max(hours.max(), 1), np.ptp(cost) or 1
    # Each name moves up until it is clear of those below it, and keeps a line to its point.
    placed: list[tuple[float, float]] = []
    for method, x, y in zip(table.index, hours, cost):
        at = max(
            [
                y,
                *(
                    other + _LINE_HEIGHT * 1.25 * height
                    for near, other in placed
                    if abs(near - x) < width / 2
                ),
            ]
        )
        placed.append((x, at))
        line = (
            {"arrowstyle": "-", "color": style.GREY, "linewidth": 0.6, "relpos": (0, 0.5)} if at > y else None
        )
        ax.annotate(
            plain(method, 20), (x, y), (x + 0.05 * width, at), va="center", fontsize=9, arrowprops=line
        )
    ax.set(xlim=(-0.06 * width, 1.5 * width), xlabel="Insecure hours")
    ax.set_ylim(cost.min() - 0.08 * height, max(at for _, at in placed) + 0.08 * height)
    ax.set_xticks(
        [tick for tick in MaxNLocator(5, integer=True).tick_values(0, width) if tick <= 1.2 * width]
    )
    style.value_axis(ax, "Cost over the method none, %" if by_premium else "Cost, $")
    return ax


def plot_nadirs(table: pd.DataFrame, limits: Limits, *, ax: Axes) -> Axes:
    """Each method's lowest nadir against the limit, from a table indexed by method."""
    _nadirs(ax, table, "Lowest nadir, Hz (dashed: the limit)", limits)
    _name_rows([ax], list(table.index))
    return ax


def sweep_axes(table: pd.DataFrame, labels: Sequence[str]) -> tuple[str, dict[str, pd.DataFrame]]:
    """The label to plot along, and a curve's rows for each combination of the others.

    A numeric label is preferred, and then the one with the most values.
    """
    along = max(labels, key=lambda label: (_is_numeric(table[label]), table[label].map(label_text).nunique()))
    others = [label for label in labels if label != along and table[label].map(label_text).nunique() > 1]
    names = [
        ", ".join(f"{label} {label_text(row[label])}" for label in others) for _, row in table.iterrows()
    ]
    return along, {str(name): rows for name, rows in table.groupby(np.array(names), sort=False)}


def plot_sweep(table: pd.DataFrame, labels: Sequence[str], column: str, title: str, *, ax: Axes) -> Axes:
    """One column of a sweep's table against what was varied. A run that is not secure has a hollow marker."""
    along, curves = sweep_axes(table, labels)
    numeric, categories = _is_numeric(table[along]), list(table[along].map(label_text).unique())
    for (name, rows), colour in zip(list(curves.items())[:MOST_CURVES], cycle(_CURVE_COLOURS)):
        x = (rows[along] if numeric else rows[along].map(label_text).map(categories.index)).to_numpy(
            dtype=float
        )
        y = rows[column].to_numpy(dtype=float, na_value=np.nan)
        if column == "worst_nadir_hz":
            y = np.where(y > 0, y, np.nan)  # A collapse would flatten the rest.
        order = np.argsort(x, kind="stable")
        ax.plot(
            x[order], y[order], color=colour, linewidth=1.5 * numeric or 0.5, label=plain(name, 44) or None
        )
        faces = np.where(rows["verdict"] == "secure", colour, "white")
        ax.scatter(x, y, facecolors=list(faces), edgecolors=colour, zorder=3)
    if not numeric:
        ax.set_xticks(range(len(categories)), [plain(name, 16) for name in categories])
        ax.tick_params(axis="x", labelrotation=30 * (len(categories) > 4))
    elif len(categories) <= 6:
        ax.set_xticks(table[along].dropna().unique().astype(float))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.set_xlabel(_SETTING_TITLES.get(along, plain(along)))
    style.value_axis(ax, title)
    if column in ("cost", "insecure_hours"):
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    if len(curves) > 1:
        style.legend_above(ax, 2 if max(map(len, curves)) < 22 else 1)
    return ax


def _is_numeric(values: pd.Series) -> bool:
    """Whether all are numbers. An option that some method lacks leaves gaps, and so counts as categories."""
    return bool(values.dtype.kind in "fiu" and values.notna().all())


def _colours(table: pd.DataFrame) -> np.ndarray:
    return np.array([_COLOURS.get(verdict, VERMILION) for verdict in table["verdict"]])


def _name_rows(panels: Sequence[Axes], names: Sequence[str]) -> None:
    panels[0].set_yticks(range(len(names)), [plain(name) for name in names])
    panels[0].set_ylim(len(names) - 0.4, -0.7)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(axis="y", length=0)
        panel.locator_params(axis="x", nbins=4)


def _known(values: pd.Series) -> tuple[Ints, Floats]:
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
    margin = 0.3 * (high - low) or 1
    panel.set_xlim(low - margin * (low < 0), high + margin)
    panel.set_title(title, fontsize=10)


def _nadirs(panel: Axes, table: pd.DataFrame, title: str, limits: Limits) -> None:
    """A collapse is named on the edge, since its 0 Hz would flatten every other nadir."""
    collapsed = table["worst_nadir_hz"].to_numpy(dtype=float, na_value=np.nan) <= 0
    _dots(panel, table["worst_nadir_hz"].mask(collapsed), _colours(table), title, limits.nadir_hz)
    edge = panel.get_yaxis_transform()
    for row in np.flatnonzero(collapsed).tolist():
        panel.text(0.02, row, "collapse", transform=edge, color=VERMILION, va="center", fontsize=9)


def _dots(panel: Axes, values: pd.Series, colours: np.ndarray, title: str, limit: float | None) -> None:
    rows, numbers = _known(values)
    panel.scatter(numbers, rows, color=list(colours[rows]), zorder=3)
    for row, number in zip(rows, numbers):
        panel.annotate(
            f"{number:.3f}",
            (number, row),
            (6, -3),
            textcoords="offset points",
            fontsize=9,
            bbox=style.OVER_LINES,
        )
    if limit is not None:
        panel.axvline(limit, color=_NEUTRAL, linestyle="--", linewidth=1)
        numbers = np.append(numbers, limit)
    if len(numbers):
        width = np.ptp(numbers) or 0.1
        panel.set_xlim(numbers.min() - 0.05 * width, numbers.max() + 0.4 * width)
    panel.grid(axis="y", color=FAINT)
    panel.ticklabel_format(axis="x", useOffset=False)
    panel.set_title(title, fontsize=10)
