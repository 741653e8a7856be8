"""Every bus's frequency after one trip of a run's schedule."""

from datetime import datetime

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pyfreq.arrays import Floats
from pyfreq.dynamics import NodalModel, Trip
from pyfreq.dynamics.nodal.curves import HORIZON_S
from pyfreq.dynamics.saturating.model import Loss, SaturatingModel
from pyfreq.errors import InputError, did_you_mean
from pyfreq.report import style
from pyfreq.report.style import BLUE, GREY, INK, plain
from pyfreq.runs.results import Run
from pyfreq.security.contingencies import allowed
from pyfreq.security.headroom import usable_headroom_mw

_SAMPLES, _MOST_AS_VECTORS, _SHORTEST_S = 700, 15, 3
_EARLY_TICKS_S = (0, 0.1, 0.5, 1, 2, 3, 5, 10, 15, 20)


def plot_traces(
    run: Run, *, ax: Axes | None = None, time: str | datetime | None = None, trip: str | None = None
) -> Axes:
    """The frequency of every bus of the island after a trip, in the model that the audit used.

    Args:
        time: An hour of the run. Default: the one with the lowest nadir.
        trip: A unit that is online then. Default: that hour's worst.
    """
    hour, unit = _event(run, time, trip)
    system, ax = run.system, style.axes_or_new(ax, 3.8)
    times_s, bus_hz, average_hz = _simulate(run, hour, unit)
    islands = system.network.island_of_bus
    inside = np.flatnonzero(islands == islands[system.unit_bus[unit]])
    worst, audited = inside[bus_hz[inside].min(axis=1).argmin()], run.frequency.iloc[hour]
    if audited["worst_trip"] == system.units[unit].name:
        # Buses can tie, and the figure must name the one that the tables do.
        worst = system.bus_index[audited["worst_bus"]]
    name, lowest_hz = plain(system.buses[worst].name, 18), bus_hz[worst].min()
    if len(others := inside[inside != worst]):
        traces = LineCollection(
            [np.column_stack([times_s, hz]) for hz in bus_hz[others]],
            colors=GREY,
            linewidths=0.6,
            zorder=1,
            rasterized=len(others) > _MOST_AS_VECTORS,
            label="Other buses",
        )
        ax.add_collection(traces)
    outcome = f"{lowest_hz:.2f} Hz" if lowest_hz > 0 else "its island collapses"
    ax.plot(times_s, bus_hz[worst], color=BLUE, linewidth=1.8, label=f"Bus {name}: {outcome}")
    ax.plot(times_s, average_hz, color=INK, linewidth=1.2, label=f"Average: {average_hz.min():.2f} Hz")
    style.draw_limit(ax, run.limits.nadir_hz, "Hz", system.frequency_hz - allowed(system, run.limits)[0])
    lost = f"{plain(system.units[unit].name)} ({run.dispatch.iloc[hour, unit]:,.0f} MW)"
    # Inverters can reach their nadir in hundredths of a second, which an even axis would hide.
    early = lowest_hz > 0 and times_s[bus_hz[worst].argmin()] < times_s[-1] / 20
    if early:
        ax.set_xscale("function", functions=(lambda s: np.sqrt(np.maximum(s, 0)), np.square))
        ax.set_xticks(_EARLY_TICKS_S, [f"{tick_s:g}" for tick_s in _EARLY_TICKS_S])
    ax.set_xlim(0, times_s[-1])
    scale = " (square-root scale)" if early else ""
    ax.set_xlabel(f"Time, s{scale}\nafter losing {lost} on {system.times[hour]:%Y-%m-%d %H:%M}")
    style.value_axis(ax, "Frequency, Hz")
    style.legend_above(ax, 5 if style.is_wide(ax) else 2)
    return ax


def _event(run: Run, time: str | datetime | None, trip: str | None) -> tuple[int, int]:
    hours, units = style.audited_hours(run), run.system.unit_index
    try:
        hour = int(hours.index.get_loc(pd.Timestamp(run.summary["worst_time"] if time is None else time)))
    except (KeyError, TypeError, ValueError):
        span = f"{hours.index[0].isoformat()} to {hours.index[-1].isoformat()}"
        raise InputError(f"time {time!r} is not an hour of the run, which covers {span}") from None
    when = hours.index[hour].isoformat()
    if trip is None and not (trip := hours["worst_trip"].fillna("").iloc[hour]):
        raise InputError(f"no unit that can trip is producing at {when}")
    if trip not in units:
        raise InputError(f"{run.system.name!r} has no unit {trip!r}.{did_you_mean(str(trip), units)}")
    if not run.commitment.iloc[hour, units[trip]]:
        raise InputError(f"unit {trip!r} is off at {when}")
    return hour, units[trip]


def _simulate(run: Run, hour: int, unit: int) -> tuple[Floats, Floats, Floats]:
    """Times, frequencies (bus by time) and the centre of inertia, until well after the nadir."""
    system, model = run.system, NodalModel(run.system)
    on, power_mw = (table.iloc[hour].to_numpy(dtype=float) for table in (run.commitment, run.dispatch))
    load_mw = system.load_mw[:, hour]
    response = model.simulate(on, Trip(unit, power_mw[unit]), load_mw)
    if response.collapsed:
        times_s = np.array([0, 1e-3, _SHORTEST_S])
    elif run.limits.headroom:
        loss = Loss(unit, power_mw[unit], on, _headroom_mw(run, hour, on, power_mw), load_mw)
        times_s, hz = SaturatingModel(model.assembler).traces(loss, with_centre=True)
        shown = times_s <= _span_s(times_s[hz.min(axis=0).argmin()])
        return times_s[shown], hz[:-1, shown].clip(0), hz[-1, shown].clip(0)
    else:
        nadir_s = response.nadir_time_s[response.nadir_hz.argmin()]
        average_s = np.linspace(0, HORIZON_S, 201)
        # An average that only creeps down to where it settles is as good as there well before the end.
        drop_hz = system.frequency_hz - response.coi_hz(average_s)
        span_s = _span_s(max(nadir_s, average_s[np.argmax(drop_hz >= 0.999 * drop_hz.max())]))
        # Denser at the start, where inverters swing fastest.
        times_s = np.union1d(span_s * np.linspace(0, 1, _SAMPLES) ** 2, [nadir_s])
    return times_s, response.frequency_hz(times_s).clip(0), response.coi_hz(times_s).clip(0)


def _span_s(nadir_s: float) -> float:
    return float(np.clip(np.ceil(3 * nadir_s), _SHORTEST_S, HORIZON_S))


def _headroom_mw(run: Run, hour: int, on: Floats, power_mw: Floats) -> Floats:
    energy_mwh, stores = np.zeros(len(on)), run.system.unit_flags("stores_energy")
    energy_mwh[stores] = run.table("storage").iloc[hour]
    columns = (values[:, None] for values in (on, power_mw, energy_mwh))
    return usable_headroom_mw(run.system, range(hour, hour + 1), *columns)[:, 0]
