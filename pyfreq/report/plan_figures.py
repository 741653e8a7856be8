"""The figures of a storage plan: its sites, and frequency before and after."""

from collections.abc import Mapping
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyfreq.arrays import Floats
from pyfreq.planning.storage.folder import MAP, TRACES
from pyfreq.report import style
from pyfreq.report.layout import bus_positions, lines
from pyfreq.report.style import BLUE, INK, VERMILION, plain
from pyfreq.report.wording import with_plain_times
from pyfreq.system import System

_STAGES = (("before", "Without storage", VERMILION), ("after", "With storage", BLUE))
_LABELLED_BUSES, _LABELLED_SITES = 40, 12
# A site's label, wide and high, as a share of the map.
_LABEL_SIZE = np.array([0.14, 0.03])


def plan_figures(
    system: System, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> dict[str, bytes]:
    """PNG files by name."""
    figures = {MAP: Figure((9, 7), layout="constrained"), TRACES: Figure((12, 4.6), layout="constrained")}
    plot_sites(system, tables["sites"], ax=figures[MAP].subplots())
    event, duration = figures[TRACES].subplots(1, 2)
    plot_event(tables["traces"], summary, ax=event)
    plot_nadir_duration(tables["hours"], summary, ax=duration)
    files = {name: BytesIO() for name in figures}
    for name, figure in figures.items():
        figure.savefig(files[name], format="png", dpi=130)
    return {name: file.getvalue() for name, file in files.items()}


def plot_sites(system: System, sites: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The network, with a disc for the storage at each site and a ring for each candidate that gets none."""
    axes, (place, geographic) = (
        style.axes_or_new(ax, 3 if len(system.buses) < 4 else 5),
        bus_positions(system),
    )
    index, few = system.bus_index, len(system.buses) <= _LABELLED_BUSES
    axes.add_collection(lines(system, place, 1 if few else 0.5))
    axes.scatter(place[:, 0], place[:, 1], s=12 if few else 2, color=INK, label="Bus", zorder=3)
    built_mw = sites["storage_mw"][sites["storage_mw"] > 0].sort_values(ascending=False)
    if unused := [index[bus] for bus in sites.index.difference(built_mw.index)]:
        axes.scatter(
            place[unused, 0],
            place[unused, 1],
            s=70,
            facecolors="none",
            edgecolors=BLUE,
            label="Candidate, not used",
        )
    if infeeds := [index[unit.bus] for unit in system.units if unit.kind == "infeed"]:
        axes.scatter(
            place[infeeds, 0],
            place[infeeds, 1],
            s=70,
            marker="^",
            color=VERMILION,
            label="HVDC infeed",
            zorder=4,
        )
    area = 40 + 1400 * built_mw / built_mw.max()
    if len(built_mw):
        at = place[[index[bus] for bus in built_mw.index]]
        axes.scatter(at[:, 0], at[:, 1], s=area, color=BLUE, alpha=0.45, label="Storage", zorder=2)
    taken: list[Floats] = []
    span = np.ptp(place, axis=0).max() or 1
    for bus, rating_mw in built_mw.head(_LABELLED_SITES).items():
        # A label moves up one line for each that is already beside it.
        crowd = sum((np.abs(place[index[bus]] - other) < _LABEL_SIZE * span).all() for other in taken)
        taken.append(place[index[bus]])
        text, offset = f"{bus}: {rating_mw:,.1f} MW", (0, np.sqrt(area[bus]) / 2 + 4 + 13 * crowd)
        _label(axes, text, place[index[bus]], offset, color=BLUE, weight="bold", ha="center")
    together: dict[int, list[str]] = {}
    for bus in system.buses if few else ():
        if bus.name not in built_mw.index:
            # Buses of one substation share a label.
            near = np.abs(place - place[index[bus.name]]).max(axis=1) < 0.02 * span
            together.setdefault(int(near.argmax()), []).append(bus.name)
    for position, names in together.items():
        _label(axes, ", ".join(names), place[position], (5, -10), color=INK, size=8)
    axes.set_xlabel(
        "At the case's coordinates" if geographic else "Laid out by connections: the case has no map"
    )
    style.legend_above(axes)
    for handle in axes.get_legend().legend_handles:  # type: ignore[union-attr]
        handle.set_sizes([40])  # type: ignore[union-attr]
    axes.margins(0.18)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    return axes


def _label(axes: Axes, text: str, at: Floats, offset: tuple[float, float], **font: Any) -> None:
    axes.annotate(
        text,
        (at[0], at[1]),
        offset,
        textcoords="offset points",
        parse_math=False,
        zorder=5,
        bbox=style.OVER_LINES,
        **font,
    )


def plot_event(traces: pd.DataFrame, summary: Mapping[str, Any], *, ax: Axes | None = None) -> Axes:
    """Frequency after the contingency that is worst without storage, from the plan's `traces` table."""
    ax, traced = style.axes_or_new(ax), summary["traced"]
    for stage, label, colour in _STAGES if len(traces) else ():
        lowest, highest = traces[f"lowest_hz_{stage}"], traces[f"highest_hz_{stage}"]
        ax.fill_between(traces.index, lowest, highest, color=colour, alpha=0.2, linewidth=0)
        ax.plot(traces[f"worst_bus_hz_{stage}"], color=colour, label=label)
    label = f"Time, s, on {with_plain_times(traced['time'])}\nafter losing {plain(traced['trip'], 24)}"
    ax.set_xlabel(label if len(traces) else "No contingency loses any power")
    return _with_limit(ax, summary, "Frequency of the worst bus, Hz")


def plot_nadir_duration(hours: pd.DataFrame, summary: Mapping[str, Any], *, ax: Axes | None = None) -> Axes:
    """Each hour's lowest nadir in rising order, without and with storage, from the plan's `hours` table."""
    ax = style.axes_or_new(ax)
    for stage, label, colour in _STAGES:
        nadir_hz = np.sort(hours["nadir_hz_before" if stage == "before" else "nadir_hz"])
        ax.stairs(
            np.where(nadir_hz > 0, nadir_hz, np.nan), baseline=None, color=colour, linewidth=1.5, label=label
        )
    collapses = (hours[["nadir_hz_before", "nadir_hz"]] <= 0).any(axis=None)
    ax.set_xlim(0, len(hours))
    ax.set_xlabel("Hours, worst first\n" + "(a gap is a collapse)" * bool(collapses))
    return _with_limit(ax, summary, "Lowest nadir of the hour, Hz")


def _with_limit(ax: Axes, summary: Mapping[str, Any], label: str) -> Axes:
    limit_hz = summary["limits"]["nadir_hz"]
    ax.axhline(limit_hz, color=INK, linestyle="--", linewidth=1, label=f"Limit, {limit_hz:g} Hz")
    style.value_axis(ax, label)
    style.legend_above(ax)
    return ax
