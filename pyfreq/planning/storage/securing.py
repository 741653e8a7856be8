"""From a commitment to a plan in which every hour has been simulated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.parallel import Executor
from pyfreq.planning.storage.batches import in_batches, worth_sending
from pyfreq.planning.storage.day import Day, DayOperation
from pyfreq.planning.storage.nodal_cuts import DroopCut, tangent_cutter
from pyfreq.planning.storage.operating_modes import Mode, mode_of
from pyfreq.planning.storage.sites import Sites
from pyfreq.planning.storage.siting import Cutting, choose_sites
from pyfreq.planning.storage.sizing import size
from pyfreq.planning.storage.stages import Stages
from pyfreq.runs.tables import Tables
from pyfreq.runs.verdict import audit_tables
from pyfreq.settings import Limits
from pyfreq.system import Schedule, State, System

_REPAIRS, _STRETCH_H = 15, 24


@dataclass(frozen=True, eq=False)
class Outcome:
    """One kind of cut's plan. The schedule covers the units of `sites.system`.

    Attributes:
        mean_droop_mw_hz: By bus, as in `Siting`.
        droop_mw_hz, secondary_mw: Site by hour.
        audit: The audit's tables, for every hour.
        gap_mw: How far the first sizing may be from its optimum, as the MW that this much money builds.
        repaired_hours: How many failed their first audit.
    """

    sites: Sites
    mean_droop_mw_hz: Floats
    rating_mw: Floats
    schedule: Schedule
    droop_mw_hz: Floats
    secondary_mw: Floats
    audit: Tables
    gap_mw: float
    repaired_hours: int


def secure(pool: Cutting, modes: Sequence[Mode], committed: Schedule, stages: Stages) -> Outcome:
    """Site, size and audit. While any hour is insecure, add cuts for it and size its day again."""
    with stages.timed("modes", f"Finding the nodal constraints of {len(modes)} modes"):
        siting = choose_sites(pool, modes)
    cutting, sites = siting.cutting, siting.cutting.sites
    if not sites.brief.linear:
        # The paper's loop cannot see other contingencies, so it only starts the plan.
        cutting = replace(cutting, kind=tangent_cutter(sites.brief))
    brief, hours = sites.brief, np.array(committed.hours)
    cuts_of_hour = {hour: own for mode, own in zip(modes, siting.cuts) for hour in mode.hours.tolist()}
    days = _days(brief.system, committed, modes, cuts_of_hour)
    day_of_hour = np.repeat(np.arange(len(days)), [len(day.cuts) for day in days])
    with stages.timed("sizing", f"Sizing storage at {len(sites.buses)} candidate buses"):
        first = size(cutting, days, siting.rating_mw, np.zeros(len(sites.buses)), refine=True)
    rating_mw, operations = first.rating_mw, first.operations
    schedule, droop_mw_hz = _joined(operations)

    def audited(chosen: Ints) -> Tables:
        return audit_hours(*sites.as_audited(droop_mw_hz, schedule), brief.limits, chosen, cutting.executor)

    with stages.timed("audit_after", f"Simulating all {len(hours)} hours with the storage"):
        audit = audited(hours)
    repaired_hours = int((~audit["frequency"]["secure"]).sum())
    for attempt in range(_REPAIRS):
        if not len(failed := np.flatnonzero(~audit["frequency"]["secure"])):
            break
        with stages.timed("repair", f"Repairing {len(failed)} insecure hours"):
            jobs = [(mode_of(brief, cutting.planes, schedule, hours[c]), droop_mw_hz[:, c]) for c in failed]
            for column, more in zip(failed, cutting.sharpen(jobs, attempt)):
                cuts_of_hour[hours[column]] = [*cuts_of_hour[hours[column]], *more]
            days, again = _days(brief.system, committed, modes, cuts_of_hour), np.unique(day_of_hour[failed])
            # Ratings only grow, so the other days stay feasible.
            resized = size(cutting, [days[day] for day in again], rating_mw, rating_mw, refine=False)
            rating_mw, before = resized.rating_mw, np.vstack([droop_mw_hz, schedule.power_mw])
            for day, operation in zip(again, resized.operations):
                operations[day] = operation
            schedule, droop_mw_hz = _joined(operations)
            moved = hours[(np.vstack([droop_mw_hz, schedule.power_mw]) != before).any(axis=0)]
            if not len(moved):
                break
            audit = _updated(audit, audited(moved))
    return Outcome(
        sites=sites,
        mean_droop_mw_hz=siting.mean_droop_mw_hz,
        rating_mw=rating_mw,
        schedule=schedule,
        droop_mw_hz=droop_mw_hz,
        secondary_mw=np.hstack([operation.secondary_mw for operation in operations]),
        audit=audit,
        gap_mw=max(first.cost - first.bound, 0) / brief.cost_per_mw,
        repaired_hours=repaired_hours,
    )


def _days(
    system: System, committed: Schedule, modes: Sequence[Mode], cuts_of_hour: dict[int, list[DroopCut]]
) -> list[Day]:
    """The commitment split at each midnight, with each hour's cuts."""
    hours, state, days = committed.hours, State.initial(system), []
    lowest = {hour: mode.hour for mode in modes for hour in mode.hours.tolist()}
    midnights = hours.start + np.flatnonzero(system.times[hours.start : hours.stop].hour == 0)
    edges = sorted({hours.start, *midnights.tolist(), hours.stop})
    for span in map(range, edges, edges[1:]):
        cuts, cut_hours = [cuts_of_hour[hour] for hour in span], np.array([lowest[hour] for hour in span])
        days.append(Day(committed.during(span), state, cuts, cut_hours))
        state = state.after(days[-1].committed)
    return days


def _joined(operations: Sequence[DayOperation]) -> tuple[Schedule, Floats]:
    """The schedule of all the days, and their droop, site by hour."""
    schedule = Schedule.join([operation.schedule for operation in operations])
    return schedule, np.hstack([operation.droop_mw_hz for operation in operations])


def audit_hours(
    system: System, schedule: Schedule, limits: Limits, hours: Ints, executor: Executor
) -> Tables:
    """The audit's tables for some hours of a schedule, in rising order but not necessarily consecutive."""
    longest = worth_sending(len(system.buses), _STRETCH_H)
    starts = np.flatnonzero((np.diff(hours) != 1) | (hours[1:] % longest == 0)) + 1
    stretches = [schedule.during(range(part[0], part[-1] + 1)) for part in np.split(hours, starts)]
    found = in_batches(
        executor, partial(_audit, system, limits), stretches, worth_sending(len(system.buses), 8)
    )
    return {name: pd.concat([tables[name] for tables in found]) for name in found[0]}


def _audit(system: System, limits: Limits, stretches: Sequence[Schedule]) -> list[Tables]:
    return [audit_tables(system, stretch, limits) for stretch in stretches]


def _updated(audit: Tables, newer: Tables) -> Tables:
    times = newer["frequency"].index
    return {
        name: pd.concat([table[~table.index.isin(times)], newer[name]]).sort_index(kind="stable")
        for name, table in audit.items()
    }
