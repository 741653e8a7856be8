"""Where frequency is weak: by bus and hour, and on the network."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D

from pyfreq.arrays import Floats
from pyfreq.report import style
from pyfreq.report.layout import bus_positions, lines
from pyfreq.report.style import GREY, INK, Periods, plain
from pyfreq.runs.results import Run
from pyfreq.security.contingencies import allowed, credible_contingencies

_MOST_ROWS, _NAMED_ROWS, _NAMED_ON_MAP, _FEW_BUSES = 200, 25, 8, 150
_CORNERS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])
_SHADES, _LEAST_SPAN_HZ = 8, 0.008
# bus_nadir.csv is rounded, and a bus that sits on the limit must not be shown as under it.
_ROUNDING_HZ = 1e-5


def weak_buses(run: Run) -> pd.DataFrame:
    """Rank the buses by how far their frequency falls.

    Args:
        run: A finished run.

    Returns:
        By bus, weakest first: its lowest `nadir_hz`, its `hours_worst` as the worst bus, and its
        `hours_under` the limit.

    Raises:
        InputError: The case has no dynamic data, so frequency was not audited.
    """
    as_worst, nadir_hz = style.audited_hours(run).groupby("worst_bus")["nadir_hz"], run.bus_nadir
    hours = style.step_hours(run)
    table = pd.DataFrame(
        {
            # Rounded twice, the worst bus's nadir could differ from the headline in its last digit.
            "nadir_hz": np.fmin(nadir_hz.min(), as_worst.min().reindex(nadir_hz.columns)),
            "hours_worst": hours.groupby(run.frequency["worst_bus"])
            .sum()
            .reindex(nadir_hz.columns, fill_value=0),
            "hours_under": hours @ (1 * (nadir_hz < _floor_hz(run))),
        }
    )
    millihertz = nadir_hz.min().round(3)
    return table.iloc[np.lexsort((-table["hours_worst"], millihertz))].rename_axis("bus")


def plot_bus_nadirs(run: Run, *, ax: Axes | None = None) -> Axes:
    """Plot a heat map of each bus's lowest frequency in each hour, with the weakest bus at the top.

    Args:
        run: A finished run.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: The case has no dynamic data, so frequency was not audited.
    """
    names = weak_buses(run).index
    ax = style.axes_or_new(ax, float(np.clip(1.2 + 0.19 * len(names), 2.8, 5)))
    periods = Periods(run.system.timeline)
    # Where cells are merged the lowest is kept, so that no bad hour or bus can vanish.
    pooled = -(-len(names) // _MOST_ROWS)
    rows = np.arange(0, len(names), pooled)
    nadir_hz = np.minimum.reduceat(run.bus_nadir[names].to_numpy(dtype=float), periods.starts)
    nadir_hz = np.minimum.reduceat(nadir_hz.T, rows)
    scale = _scale(run, nadir_hz)
    edges = np.append(rows, len(names)) - 0.5
    ax.pcolormesh(periods.edges, edges, nadir_hz, cmap=scale.cmap, norm=_steps(scale), rasterized=True)
    named = np.arange(0, len(names), -(-len(names) // _NAMED_ROWS))
    ax.set_yticks(named, [plain(name, 18) for name in names[named]], fontsize=8)
    ax.set_ylim(len(names) - 0.5, -0.5)
    some = "" if len(named) == len(names) else f" ({len(named)} of {len(names):,} named)"
    ax.set_ylabel(f"Bus, weakest first{some}")
    periods.label(ax, "each day's lowest")
    _colour_bar(ax, scale, run, "Nadir, Hz")
    return ax


def plot_network(run: Run, *, ax: Axes | None = None) -> Axes:
    """Plot the network, with each bus coloured by its lowest nadir and sized by its hours as the worst bus.

    Args:
        run: A finished run.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: The case has no dynamic data, so frequency was not audited.
    """
    system, weak = run.system, weak_buses(run)
    ax, few = style.axes_or_new(ax, 3.2 if len(weak) < 4 else 5), len(weak) <= _FEW_BUSES
    place, given = bus_positions(system)
    ax.add_collection(lines(system, place, 1 if few else 0.4)).set_rasterized(not few)
    at = place[[system.bus_index[name] for name in weak.index]]
    area = (40 if few else 7) + 300 * (weak["hours_worst"] / max(weak["hours_worst"].max(), 1)).to_numpy()
    scale = _scale(run, weak["nadir_hz"].to_numpy())
    ax.scatter(
        at[::-1, 0],
        at[::-1, 1],
        s=area[::-1],
        c=weak["nadir_hz"].to_numpy()[::-1],
        cmap=scale.cmap,
        norm=_steps(scale),
        edgecolors=INK,
        linewidths=0.6 if few else 0.15,
        rasterized=not few,
        zorder=2,
    )
    size = "Larger: more hours as the worst bus"
    keys = [Line2D([], [], marker="o", linestyle="", color=GREY, markeredgecolor=INK, label=size)]
    if name := run.summary["worst_trip"]:
        (worst,) = (c for c in credible_contingencies(system, run.limits) if c.name == name)
        at_loss = place[sorted({system.bus_index[deficit.bus] for deficit in worst.deficits})]
        label = f"Worst contingency: {plain(name, 24)}"
        keys += ax.plot(
            *at_loss.T, "X", color="white", markeredgecolor=INK, markersize=8, label=label, zorder=3
        )
    _name_buses(ax, list(weak.index), at, area)
    style.legend_above(ax, 2 if style.is_wide(ax) else 1, handles=keys)
    ax.set_xlabel("At the case's coordinates" if given else "Laid out by connections: the case has no map")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.margins(0.12 if style.is_wide(ax) else 0.16)
    ax.set_aspect("equal", adjustable="datalim")
    _colour_bar(ax, scale, run, "Lowest nadir of the run, Hz")
    return ax


def _name_buses(ax: Axes, names: list[str], at: Floats, area: Floats) -> None:
    """Label every bus of a small network, or else the weakest, each at its emptiest corner."""
    apart = np.array([0.06, 0.04]) * (np.ptp(at, axis=0).max() or 1)
    taken: list[Floats] = []
    for row in range(len(names) if len(names) <= _NAMED_ROWS else _NAMED_ON_MAP):
        if not any((np.abs(at[row] - other) < apart).all() for other in taken):
            taken.append(at[row])
            covered = (np.abs(at - (at[row] + _CORNERS * apart / 2)[:, None]) < apart * 0.7).all(axis=2)
            corner = _CORNERS[covered.sum(axis=1).argmin()]
            ax.annotate(
                plain(names[row], 18),
                tuple(at[row]),
                tuple(corner * (np.sqrt(area[row]) / 2.6 + 1)),
                textcoords="offset points",
                ha="left" if corner[0] > 0 else "right",
                va="bottom" if corner[1] > 0 else "top",
                fontsize=9,
                color=INK,
                bbox=style.OVER_LINES,
                zorder=4,
            )


def _floor_hz(run: Run) -> float:
    """The lowest secure frequency; minus infinity with no limit."""
    return run.system.frequency_hz - allowed(run.system, run.limits)[0] * (1 + 1e-6) - _ROUNDING_HZ


def _scale(run: Run, nadir_hz: Floats) -> ScalarMappable:
    """Blues down to the limit and oranges under it, darker as frequency falls. Black is a collapse."""
    floor_hz, standing = _floor_hz(run), nadir_hz[nadir_hz > 0]
    under, over = standing[standing < floor_hz], standing[standing >= floor_hz]
    bounds: list[float] = []
    colours = []
    if under.size:
        top_hz = floor_hz if over.size else min(under.max() + _LEAST_SPAN_HZ, floor_hz)
        bounds += list(np.linspace(min(under.min(), top_hz - _LEAST_SPAN_HZ), top_hz, _SHADES + 1))
        colours += list(colormaps["Oranges"](np.linspace(0.95, 0.35, _SHADES)))
    if over.size or not under.size:
        low_hz = bounds.pop() if bounds else over.min(initial=run.system.frequency_hz - _LEAST_SPAN_HZ)
        bounds += list(np.linspace(low_hz, over.max(initial=low_hz + _LEAST_SPAN_HZ), _SHADES + 1))
        colours += list(colormaps["Blues"](np.linspace(0.8, 0.08, _SHADES)))
    shades = ListedColormap(colours).with_extremes(under="black")
    scale = ScalarMappable(BoundaryNorm(bounds, len(colours)), shades)
    scale.set_array(nadir_hz)
    return scale


def _steps(scale: ScalarMappable) -> BoundaryNorm:
    assert isinstance(scale.norm, BoundaryNorm)
    return scale.norm


def _colour_bar(ax: Axes, scale: ScalarMappable, run: Run, label: str) -> None:
    collapse, bounds = bool(np.any(np.asarray(scale.get_array()) <= 0)), _steps(scale).boundaries
    bar = ax.figure.colorbar(
        scale, ax=ax, pad=0.015, fraction=0.04, aspect=22, extend="min" if collapse else "neither"
    )
    digits = 2 if np.diff(bounds).min() > 0.01 else 3
    ticks = {hz: f"{hz:.{digits}f}{' (limit)' if hz == _floor_hz(run) else ''}" for hz in bounds[::2]}
    bar.set_ticks(list(ticks), labels=list(ticks.values()), fontsize=8)
    bar.minorticks_off()
    bar.set_label(label + ("\n(black: collapse)" if collapse else ""))
