"""The map and the before-and-after traces of a storage plan."""

from collections.abc import Mapping
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path

from pyfreq.arrays import Floats
from pyfreq.planning.folder import MAP, TRACES
from pyfreq.report.layout import lines
from pyfreq.system import System

_STORAGE, _BEFORE, _GRID, _INK = "#0072B2", "#D55E00", "#b8b8b8", "#333333"
_LABELLED_BUSES, _LABELLED_SITES = 40, 12
_LANDMARKS = 30
# A site's label, wide and high, as a share of the map.
_LABEL_SIZE = np.array([0.14, 0.03])


def plan_figures(
    system: System, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> dict[str, bytes]:
    """PNG files by name."""
    figures = {MAP: _map(system, tables["sites"]), TRACES: _traces(tables, summary)}
    files = {name: BytesIO() for name in figures}
    for name, figure in figures.items():
        figure.savefig(files[name], format="png", dpi=130)
    return {name: file.getvalue() for name, file in files.items()}


def _map(system: System, sites: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes, (place, geographic) = figure.subplots(), _positions(system)
    index, few = system.bus_index, len(system.buses) <= _LABELLED_BUSES
    axes.add_collection(lines(system, place, 1 if few else 0.5)).set_color(_GRID)
    axes.scatter(place[:, 0], place[:, 1], s=12 if few else 2, color=_INK, label="Bus", zorder=3)
    built_mw = sites["storage_mw"][sites["storage_mw"] > 0].sort_values(ascending=False)
    if unused := [index[bus] for bus in sites.index.difference(built_mw.index)]:
        axes.scatter(
            place[unused, 0],
            place[unused, 1],
            s=70,
            facecolors="none",
            edgecolors=_STORAGE,
            label="Candidate, not used",
        )
    if infeeds := [index[unit.bus] for unit in system.units if unit.kind == "infeed"]:
        axes.scatter(
            place[infeeds, 0],
            place[infeeds, 1],
            s=70,
            marker="^",
            color=_BEFORE,
            label="HVDC infeed",
            zorder=4,
        )
    area = 40 + 1400 * built_mw / built_mw.max()
    if len(built_mw):
        at = place[[index[bus] for bus in built_mw.index]]
        axes.scatter(at[:, 0], at[:, 1], s=area, color=_STORAGE, alpha=0.45, label="Storage", zorder=2)
    taken: list[Floats] = []
    span = np.ptp(place, axis=0).max() or 1
    for bus, rating_mw in built_mw.head(_LABELLED_SITES).items():
        # A label moves up one line for each that is already beside it.
        crowd = sum((np.abs(place[index[bus]] - other) < _LABEL_SIZE * span).all() for other in taken)
        taken.append(place[index[bus]])
        text, offset = f"{bus}: {rating_mw:,.1f} MW", (0, np.sqrt(area[bus]) / 2 + 4 + 13 * crowd)
        _label(axes, text, place[index[bus]], offset, color=_STORAGE, weight="bold", ha="center")
    together: dict[int, list[str]] = {}
    for bus in system.buses if few else ():
        if bus.name not in built_mw.index:
            # Buses of one substation share a label.
            near = np.abs(place - place[index[bus.name]]).max(axis=1) < 0.02 * span
            together.setdefault(int(near.argmax()), []).append(bus.name)
    for position, names in together.items():
        _label(axes, ", ".join(names), place[position], (5, -10), color=_INK, size=8)
    layout = "" if geographic else "; buses are laid out by their connections"
    axes.set_title(f"{system.name}: {built_mw.sum():,.1f} MW of storage{layout}", parse_math=False)
    for handle in figure.legend(loc="outside lower center", ncols=4, frameon=False).legend_handles:
        handle.set_sizes([40])  # type: ignore[union-attr]
    axes.margins(0.1)
    axes.set_axis_off()
    return figure


def _label(axes: Axes, text: str, at: Floats, offset: tuple[float, float], **style: Any) -> None:
    axes.annotate(
        text, (at[0], at[1]), offset, textcoords="offset points", parse_math=False, zorder=5, **style
    )


def _positions(system: System) -> tuple[Floats, bool]:
    """Bus by (x, y), and whether these are the case's own. If not, they keep distances in hops."""
    given = np.array([(bus.longitude, bus.latitude) for bus in system.buses], dtype=float)
    if np.isfinite(given).all():
        return given, True
    count, links = len(given), abs(system.network.incidence)
    landmarks = np.unique(np.linspace(0, count - 1, _LANDMARKS).astype(int))
    hops = shortest_path((links.T @ links).tocsr(), unweighted=True, indices=landmarks).T
    squares = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 2) ** 2
    squares -= squares.mean(axis=0)
    shapes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    return np.hstack([shapes * np.sqrt(sizes), np.zeros((count, 1))])[:, :2], False


def _traces(tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    event, year = figure.subplots(1, 2, sharey=True)
    traces, hours = tables["traces"], tables["hours"]
    for label, words, colour in (("before", "Without storage", _BEFORE), ("after", "With storage", _STORAGE)):
        if len(traces):
            lowest, highest = traces[f"lowest_hz_{label}"], traces[f"highest_hz_{label}"]
            event.fill_between(traces.index, lowest, highest, color=colour, alpha=0.2, linewidth=0)
            event.plot(traces[f"worst_bus_hz_{label}"], color=colour, label=f"{words}: worst bus")
            event.plot(traces[f"coi_hz_{label}"], "--", color=colour, linewidth=1, label="centre of inertia")
        nadir_hz = np.sort(hours["nadir_hz_before" if label == "before" else "nadir_hz"])
        insecure = summary["insecure_hours_before" if label == "before" else "insecure_hours"]
        year.stairs(
            nadir_hz, baseline=None, color=colour, linewidth=1.5, label=f"{words}: {insecure} insecure"
        )
    for axes, corner in ((event, "lower right"), (year, "upper left")):
        axes.axhline(summary["limits"]["nadir_hz"], color=_INK, linestyle=":", label="Limit")
        axes.legend(frameon=False, loc=corner)
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(useOffset=False)
    traced = summary["traced"]
    title = f"Loss of {traced['trip']} at {traced['time']}" if len(traces) else "Nothing trips"
    event.set_title(title, parse_math=False)
    event.set(xlabel="Seconds after the loss; the band spans all buses", ylabel="Frequency, Hz")
    year.set(title="Lowest nadir of each hour, over all trips and buses", xlabel="Hours, worst first")
    return figure
