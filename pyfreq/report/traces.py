"""Every bus's frequency after one contingency of a run's schedule."""

from datetime import datetime

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pyfreq.errors import InputError
from pyfreq.report import style
from pyfreq.report.style import BLUE, GREY, INK, plain
from pyfreq.runs.results import Run
from pyfreq.runs.traces import Simulated, Traces, simulate_traces
from pyfreq.security.scope import Allowed

_SAMPLES, _MOST_AS_VECTORS, _SHORTEST_S = 700, 15, 3
_MOST_NAMED = 6
_COLOURS = (BLUE, style.ORANGE, style.GREEN, style.PINK, style.SKY, style.VERMILION)
_EARLY_TICKS_S = (0, 0.1, 0.5, 1, 2, 3, 5, 10, 20, 40, 60)


def plot_traces(
    run: Run, *, ax: Axes | None = None, time: str | datetime | None = None, trip: str | None = None
) -> Axes:
    """Plot the frequency of every bus that a contingency reaches, under the run's physics.

    Args:
        run: A finished run.
        ax: The axes to draw on. Default: those of a new figure.
        time: An hour of the run. Default: the one with the lowest nadir.
        trip: The name of a contingency, or of a unit that is online then. Default: that hour's worst.

    Returns:
        The axes.

    Raises:
        InputError: The run has no such hour or contingency, or the case has no dynamic data.
    """
    system, limits, hour = run.system, run.limits, _hour(run, time)
    audited, when = run.frequency.iloc[hour].fillna(""), f"{system.times[hour]:%Y-%m-%d %H:%M}"
    if trip is None and not (trip := audited["worst_trip"]):
        raise InputError(f"no contingency loses any power at {when}")
    traces, ax = simulate_traces(system, run.schedule, limits, hour, trip), style.axes_or_new(ax, 3.8)
    rises, nominal_hz = traces.loss.sign < 0, system.frequency_hz
    deviation_hz = (traces.bus_hz - nominal_hz) * (1 if rises else -1)
    worst = traces.buses[deviation_hz[traces.buses].max(axis=1).argmax()]
    if audited["worst_trip"] == trip and not rises:
        # Buses can tie, and the figure must name the one that the tables do.
        worst = system.bus_index[audited["worst_bus"]]
    peak = int(deviation_hz[worst].argmax())
    shown = _shown(traces, nominal_hz, peak)
    times_s, bus_hz, average_hz = traces.times_s[shown], traces.bus_hz[:, shown], traces.coi_hz[shown]
    if len(others := traces.buses[traces.buses != worst]):
        lines = LineCollection(
            [np.column_stack([times_s, hz]) for hz in bus_hz[others]],
            colors=GREY,
            linewidths=0.6,
            zorder=1,
            rasterized=len(others) > _MOST_AS_VECTORS,
            label="Other buses",
        )
        ax.add_collection(lines)
    name, peak_hz = plain(system.buses[worst].name, 18), traces.bus_hz[worst, peak]
    outcome = f"{peak_hz:.2f} Hz" if peak_hz > 0 else "collapse"
    ax.plot(times_s, bus_hz[worst], color=BLUE, linewidth=1.8, label=f"Bus {name}: {outcome}")
    average_peak_hz = average_hz[np.abs(average_hz - nominal_hz).argmax()]
    ax.plot(times_s, average_hz, color=INK, linewidth=1.2, label=f"Average: {average_peak_hz:.2f} Hz")
    own = traces.loss.contingency.limits
    allowed_drop_hz, rise_hz = Allowed.of(system, limits, own)[:2]
    if not rises:
        style.draw_limit(ax, own.nadir_limit_hz or limits.nadir_hz, "Hz", nominal_hz - allowed_drop_hz)
    if rises or bus_hz.max() > nominal_hz + rise_hz / 2:
        style.draw_limit(ax, own.zenith_limit_hz or limits.zenith_hz, "Hz", nominal_hz + rise_hz)
    # Inverters can reach their nadir in hundredths of a second, which an even axis would hide.
    early = peak_hz > 0 and traces.times_s[peak] < times_s[-1] / 20
    if early:
        ax.set_xscale("function", functions=(lambda s: np.sqrt(np.maximum(s, 0)), np.square))
        ax.set_xticks(_EARLY_TICKS_S, [f"{tick_s:g}" for tick_s in _EARLY_TICKS_S])
    ax.set_xlim(0, times_s[-1])
    lost = f"{plain(trip, 24)} ({traces.loss.mw:,.0f} MW{' of load' * rises})"
    ax.set_xlabel(f"Time, s{' (square-root scale)' * bool(early)}, on {when}\nafter losing {lost}")
    style.value_axis(ax, "Frequency, Hz")
    style.legend_above(ax, 5)
    return ax


def simulation_figure(simulated: Simulated) -> Figure:
    """Every bus's frequency, with the relays' trips; and under it, the change in each provider's power."""
    figure = Figure(figsize=(10, 7), layout="tight")
    top, bottom = (style.axes_or_new(ax) for ax in figure.subplots(2, sharex=True))
    frequency_hz, power_mw = simulated.frequency_hz, simulated.power_mw
    _draw_largest(top, frequency_hz.rename(columns="Bus {}".format), 1, "Other buses")
    top.plot(simulated.centre_hz, color=INK, linewidth=1.2, label="Average")
    for count, time_s in enumerate(simulated.relay_trips.groupby("relay")["time_s"].min()):
        top.axvline(time_s, color=style.VERMILION, linestyle=":", label=None if count else "A relay trips")
    style.value_axis(top, "Frequency, Hz")
    # A unit's products are part of its own power already.
    others_mw = simulated.delivered_mw.loc[
        :, [name.partition(" from ")[2] not in power_mw for name in simulated.delivered_mw]
    ]
    _draw_largest(bottom, pd.concat([power_mw - power_mw.iloc[0], others_mw], axis=1), _MOST_NAMED, "Others")
    style.value_axis(bottom, "Change in power, MW")
    bottom.set_xlim(0, frequency_hz.index[-1])
    bottom.set_xlabel(
        f"Time, s, on {simulated.time:%Y-%m-%d %H:%M}, after losing {plain(simulated.contingency, 60)}"
    )
    for ax in (top, bottom):
        if ax.get_legend_handles_labels()[0]:
            style.legend_above(ax)
    return figure


def _draw_largest(ax: Axes, traces: pd.DataFrame, named: int, rest_label: str) -> None:
    """The columns that move most in colour, and the rest that move at all in grey."""
    values, times_s = traces.to_numpy(), traces.index.to_numpy()
    movement = np.abs(values - values[0]).max(axis=0)
    order = np.argsort(-movement, kind="stable")[: np.count_nonzero(movement > 1e-6)]
    for column, colour in zip(order[:named], _COLOURS):
        # A label that starts with an underscore would be left out of the legend.
        ax.plot(
            times_s,
            values[:, column],
            color=colour,
            linewidth=1.6,
            label=f" {plain(traces.columns[column], 28)}",
        )
    if len(rest := order[named:]):
        lines = [np.column_stack([times_s, values[:, column]]) for column in rest]
        ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.6, zorder=1, label=rest_label))


def _hour(run: Run, time: str | datetime | None) -> int:
    times = style.audited_hours(run).index
    try:
        return int(times.get_loc(pd.Timestamp(run.summary["worst_time"] if time is None else time)))
    except (KeyError, TypeError, ValueError):
        span = f"{times[0].isoformat()} to {times[-1].isoformat()}"
        raise InputError(f"time {time!r} is not an hour of the run, which covers {span}") from None


def _shown(traces: Traces, nominal_hz: float, peak: int) -> np.ndarray:
    """The samples to draw: until well after the peak, and densest at the start, where swings are fastest."""
    times_s, average_hz = traces.times_s, np.abs(traces.coi_hz - nominal_hz)
    # An average that only creeps to where it settles is as good as there well before the end.
    average_s = times_s[np.argmax(average_hz >= 0.999 * average_hz.max())]
    span_s = max(np.ceil(3 * max(times_s[peak], average_s)), _SHORTEST_S)
    wanted = np.searchsorted(times_s, span_s * np.linspace(0, 1, _SAMPLES) ** 2)
    return np.union1d(wanted.clip(max=len(times_s) - 1), [peak])
