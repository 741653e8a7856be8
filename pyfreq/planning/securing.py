"""From a commitment to a plan in which every hour has been simulated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.planning.day import Day, Feasibility
from pyfreq.planning.hourly import audit_hours
from pyfreq.planning.nodal_cuts import DroopCut
from pyfreq.planning.operating_modes import Mode, mode_of
from pyfreq.planning.sites import Sites
from pyfreq.planning.siting import Cutting, choose_sites
from pyfreq.planning.sizing import size
from pyfreq.planning.stages import Stages
from pyfreq.system import Schedule, State, System

_REPAIRS = 15


@dataclass(frozen=True, eq=False)
class Outcome:
    """One kind of cut's plan. The schedule covers the units of `sites.system`.

    Attributes:
        mean_droop_mw_hz: By bus, as in `Siting`.
        droop_mw_hz, secondary_mw: Site by hour.
        hours: The audit of every hour.
        gap_mw: How far the first sizing may be from its optimum, as the MW that this much money builds.
        repaired_hours: How many failed their first audit.
    """

    sites: Sites
    mean_droop_mw_hz: Floats
    rating_mw: Floats
    schedule: Schedule
    droop_mw_hz: Floats
    secondary_mw: Floats
    hours: pd.DataFrame
    gap_mw: float
    repaired_hours: int


def secure(pool: Cutting, modes: Sequence[Mode], committed: Schedule, stages: Stages) -> Outcome:
    """Sites, sizes and audits; then cuts at each insecure hour and sizes its day again, while any is left."""
    with stages.timed("modes", f"Finding the nodal constraints of {len(modes)} modes"):
        siting = choose_sites(pool, modes)
    cutting, sites = siting.cutting, siting.cutting.sites
    brief, hours = sites.brief, np.array(committed.hours)
    cuts_of_hour = {hour: own for mode, own in zip(modes, siting.cuts) for hour in mode.hours.tolist()}
    days = _days(brief.system, committed, modes, cuts_of_hour)
    day_of_hour = np.repeat(np.arange(len(days)), [len(day.cuts) for day in days])
    with stages.timed("sizing", f"Sizing storage at {len(sites.buses)} candidate buses"):
        first = size(cutting, days, siting.rating_mw, np.zeros(len(sites.buses)), refine=True)
    rating_mw, operations = first.rating_mw, first.operations
    online, power_mw = _points(operations)
    with stages.timed("audit_after", f"Simulating all {len(hours)} hours with the storage"):
        table = audit_hours(sites.system, brief.limits, hours, online, power_mw, cutting.executor)
    repaired_hours = int((~table["secure"]).sum())
    for attempt in range(_REPAIRS):
        if not len(failed := np.flatnonzero(~table["secure"])):
            break
        with stages.timed("repair", f"Repairing {len(failed)} insecure hours"):
            jobs = [
                (
                    mode_of(brief.system, cutting.planes, hours[[c]], online[:, c], power_mw[:, c]),
                    online[sites.units, c],
                )
                for c in failed
            ]
            for column, more in zip(failed, cutting.sharpen(jobs, attempt)):
                cuts_of_hour[hours[column]] = [*cuts_of_hour[hours[column]], *more]
            days, again = _days(brief.system, committed, modes, cuts_of_hour), np.unique(day_of_hour[failed])
            # Ratings only grow, so the other days stand as they were audited.
            resized = size(cutting, [days[day] for day in again], rating_mw, rating_mw, refine=False)
            rating_mw, tested = resized.rating_mw, np.vstack([online, power_mw])
            for day, operation in zip(again, resized.operations):
                operations[day] = operation
            online, power_mw = _points(operations)
            if not len(moved := np.flatnonzero((np.vstack([online, power_mw]) != tested).any(axis=0))):
                break
            new = audit_hours(
                sites.system,
                brief.limits,
                hours[moved],
                online[:, moved],
                power_mw[:, moved],
                cutting.executor,
            )
            table = pd.concat([table.drop(new.index), new]).sort_index()
    return Outcome(
        sites=sites,
        mean_droop_mw_hz=siting.mean_droop_mw_hz,
        rating_mw=rating_mw,
        schedule=Schedule.join([operation.schedule for operation in operations]),
        droop_mw_hz=online[sites.units],
        secondary_mw=np.hstack([operation.secondary_mw for operation in operations]),
        hours=table,
        gap_mw=max(first.cost - first.bound, 0) / brief.cost_per_mw,
        repaired_hours=repaired_hours,
    )


def _days(
    system: System, committed: Schedule, modes: Sequence[Mode], cuts_of_hour: dict[int, list[DroopCut]]
) -> list[Day]:
    hours, state, days = committed.hours, State.initial(system), []
    lowest = {hour: mode.hour for mode in modes for hour in mode.hours.tolist()}
    midnights = hours.start + np.flatnonzero(system.times[hours.start : hours.stop].hour == 0)
    edges = sorted({hours.start, *midnights.tolist(), hours.stop})
    for span in map(range, edges, edges[1:]):
        cuts, cut_hours = [cuts_of_hour[hour] for hour in span], np.array([lowest[hour] for hour in span])
        days.append(Day(committed.during(span), state, cuts, cut_hours))
        state = state.after(days[-1].committed)
    return days


def _points(operations: Sequence[Feasibility]) -> tuple[Floats, Floats]:
    """Status and output, unit by hour. A site's status is its droop."""
    droop_mw_hz = np.hstack([operation.droop_mw_hz for operation in operations])
    on = np.hstack([operation.schedule.on[: -len(droop_mw_hz)] for operation in operations])
    return np.vstack([on, droop_mw_hz]), np.hstack([operation.schedule.power_mw for operation in operations])
