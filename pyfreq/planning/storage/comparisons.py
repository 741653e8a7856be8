"""Two simpler plans to hold ours against: an even spread, and one for the centre of inertia alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.planning.storage.batches import in_batches, worth_sending
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.nodal_cuts import tangent_cutter
from pyfreq.planning.storage.operating_modes import Mode, group_hours, mode_of
from pyfreq.planning.storage.sites import Sites
from pyfreq.planning.storage.siting import Cutting
from pyfreq.runs.figures import finite_or_none
from pyfreq.system import Schedule

_PRECISION = 1e-3


def even_spread_mw(pool: Cutting, schedule: Schedule) -> float | None:
    """The least MW, equal at each bus of the pool, that secures every hour; None if no amount does.

    The comparison favours it: all of it is primary reserve at all times, with none held as secondary. The
    figure is the low end of a bisection, so some hour was simulated as insecure with it.
    """
    sites, cutter = pool.sites, tangent_cutter(pool.sites.brief)(pool.sites, pool.planes)
    brief, ones = sites.brief, np.ones(len(sites.buses))
    low_mw_hz = high_mw_hz = 0.0
    modes = group_hours(brief, pool.planes, schedule)
    for mode in sorted(modes, key=lambda mode: -mode.coi_droop_mw_hz.sum()):
        if not cutter.usages(mode, high_mw_hz * ones):
            continue
        for hour in _each_hour(sites, pool.planes, schedule, mode.hours):
            if not cutter.usages(hour, high_mw_hz * ones):
                continue
            low_mw_hz, high_mw_hz = high_mw_hz, brief.max_bus_mw / brief.drop_hz
            if cutter.usages(hour, high_mw_hz * ones):
                return None
            while high_mw_hz - low_mw_hz > _PRECISION * max(high_mw_hz, 1):
                middle_mw_hz = (low_mw_hz + high_mw_hz) / 2
                if cutter.usages(hour, middle_mw_hz * ones):
                    low_mw_hz = middle_mw_hz
                else:
                    high_mw_hz = middle_mw_hz
            if not cutter.usages(mode, high_mw_hz * ones):
                break
    return float(low_mw_hz * len(ones) * brief.drop_hz)


def coi_alone(pool: Cutting, committed: Schedule, insecure_hours: Ints) -> dict[str, Any]:
    """What goes wrong if each hour holds the droop that the planes ask for, spread evenly over the pool.

    `insecure_hours` are those that fail without storage: the others need none.
    """
    sites, brief = pool.sites, pool.sites.brief
    hours = list(_each_hour(sites, pool.planes, committed, insecure_hours))
    peak_mw_hz = np.max([np.zeros(len(pool.planes)), *(hour.coi_droop_mw_hz for hour in hours)], axis=0)
    fewest = worth_sending(len(brief.system.buses), 200)

    def ratios(modes: Sequence[Mode], droop_mw_hz: Floats | None) -> Floats:
        return np.array(
            in_batches(pool.executor, partial(_ratios, sites, pool.planes, droop_mw_hz), modes, fewest)
        )

    own, modes = ratios(hours, None), group_hours(brief, pool.planes, committed)
    at_risk = {
        hour for mode, worst in zip(modes, ratios(modes, peak_mw_hz)) if worst > 1 for hour in mode.hours
    }
    at_peak = ratios([hour for hour in hours if hour.hour in at_risk], peak_mw_hz)
    return {
        "primary_mw": float(peak_mw_hz.sum() * brief.drop_hz),
        "insecure_hours": int((own > 1).sum()),
        "worst_excess": finite_or_none(own.max(initial=1) - 1),
        "insecure_hours_at_full_droop": int((at_peak > 1).sum()),
    }


def _each_hour(
    sites: Sites, planes: Sequence[DroopPlanes], schedule: Schedule, hours: Ints
) -> Iterator[Mode]:
    """Each of these hours as a mode of its own, with the planned batteries idle."""
    for hour in hours:
        mode, count = mode_of(sites.brief, planes, schedule, hour), len(sites.brief.system.units)
        yield replace(mode, on=mode.on[:count], power_mw=mode.power_mw[:count])


def _ratios(
    sites: Sites, planes: Sequence[DroopPlanes], droop_mw_hz: Floats | None, modes: Sequence[Mode]
) -> list[float]:
    """Each mode's worst deviation over its limit, or 1 if secure, with this droop by island or its own."""
    cutter = tangent_cutter(sites.brief)(sites, planes)

    def ratio(mode: Mode) -> float:
        spread_mw_hz = cutter.spread_evenly(mode.coi_droop_mw_hz if droop_mw_hz is None else droop_mw_hz)
        return next((usage for _, usage in cutter.usages(mode, spread_mw_hz)), 1.0)

    return [ratio(mode) for mode in modes]
