"""The audit's worst nadir and RoCoF over time."""

import numpy as np
from matplotlib.axes import Axes

from pyfreq.arrays import Bools
from pyfreq.report import style
from pyfreq.report.style import BLUE, INK, Periods
from pyfreq.runs.results import Run
from pyfreq.security.contingencies import allowed


def plot_nadir(run: Run, *, ax: Axes | None = None) -> Axes:
    """Plot each hour's lowest nadir in Hz, against the centre of inertia's after the same contingency.

    Args:
        run: A finished run.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: The case has no dynamic data, so frequency was not audited.
    """
    hours = style.audited_hours(run)
    ax, periods = style.axes_or_new(ax), Periods(run.system.timeline)
    hours = hours.iloc[periods.lowest_steps(hours["nadir_hz"].to_numpy())]
    collapsed = hours["nadir_hz"].to_numpy() <= 0
    bus_hz, average_hz = (np.where(collapsed, np.nan, hours[name]) for name in ("nadir_hz", "coi_nadir_hz"))
    upper_hz, lower_hz = (np.append(hz, hz[-1]) for hz in (average_hz, bus_hz))
    ax.fill_between(periods.edges, lower_hz, upper_hz, step="post", color=BLUE, alpha=0.12, linewidth=0)
    ax.stairs(bus_hz, periods.edges, baseline=None, color=BLUE, linewidth=1.8, label="Worst bus")
    ax.stairs(average_hz, periods.edges, baseline=None, color=INK, linewidth=0.9, label="System average")
    nominal_hz = run.system.frequency_hz
    style.draw_limit(ax, run.limits.nadir_hz, "Hz", nominal_hz - allowed(run.system, run.limits)[0])
    shown_hz = np.array([*bus_hz, *average_hz, run.limits.nadir_hz], dtype=float)
    if np.isnan(shown_hz).all():
        shown_hz = np.array([nominal_hz - 1, nominal_hz])
    low_hz, high_hz = np.nanmin(shown_hz), np.nanmax(shown_hz)
    # A least span keeps a secure run's differences of a millihertz as small as they are.
    span_hz = max(high_hz - low_hz, 0.25 * (nominal_hz - low_hz)) or 1
    ax.set_ylim(low_hz - 0.12 * span_hz, low_hz + 1.08 * span_hz)
    _finish(ax, periods, "Nadir, Hz", collapsed, edge=0)
    return ax


def plot_rocof(run: Run, *, ax: Axes | None = None) -> Axes:
    """Plot each hour's highest RoCoF in Hz/s, over all contingencies and buses.

    Args:
        run: A finished run.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: The case has no dynamic data, so frequency was not audited.
    """
    hours = style.audited_hours(run)
    ax, periods, limits = style.axes_or_new(ax, 2.8), Periods(run.system.timeline), run.limits
    rocof_hz_s = np.maximum.reduceat(hours["rocof_hz_s"].to_numpy(dtype=float), periods.starts)
    collapsed = ~np.isfinite(rocof_hz_s)
    rocof_hz_s[collapsed] = np.nan
    ax.stairs(rocof_hz_s, periods.edges, baseline=None, color=BLUE, linewidth=1.8, label="Worst bus")
    style.draw_limit(ax, limits.rocof_hz_s, "Hz/s", allowed(run.system, limits)[1])
    ax.set_ylim(0, 1.1 * np.nanmax([*rocof_hz_s, limits.rocof_hz_s or 0]) or 1)
    _finish(ax, periods, f"RoCoF over {limits.rocof_window_s:g} s, Hz/s", collapsed, edge=1)
    return ax


def _finish(ax: Axes, periods: Periods, label: str, collapsed: Bools, edge: int) -> None:
    """A collapse is marked on the edge, since its 0 Hz would flatten every other hour."""
    if collapsed.any():
        ax.plot(
            periods.middles[collapsed],
            np.full(collapsed.sum(), 0.03 + 0.94 * edge),
            "x",
            color=INK,
            transform=ax.get_xaxis_transform(),
            label="An island collapses",
        )
    periods.finish(ax, label, "worst hour")
