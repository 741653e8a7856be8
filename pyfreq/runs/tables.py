"""Converts a schedule and the findings of its checks to the run folder's tables, and back."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.commitment.search.solved import Solved
from pyfreq.runs.optimality import search_tables
from pyfreq.runs.settlement import settlement_tables
from pyfreq.runs.verdict import audit_tables
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.settings import Limits
from pyfreq.system import Schedule, State, System

Tables = dict[str, pd.DataFrame]


def window_tables(
    system: System, solved: Solved, state: State, limits: Limits, *, audited: Tables | None = None
) -> Tables:
    """Every table for one solved window. It is checked and, unless `audited` is given, audited here."""
    schedule = solved.schedule
    operation = check_feasibility(system, schedule, state)
    costs = {kind: cost.sum(axis=0) for kind, cost in operation.costs.items()}
    costs["services"] = np.zeros(len(schedule.hours)) if solved.service_cost is None else solved.service_cost
    costs["total"] = np.sum(list(costs.values()), axis=0)
    lines = [branch.name for branch in system.branches] + [link.name for link in system.links]
    tables = schedule_tables(system, schedule) | (audited or audit_tables(system, schedule, limits))
    tables |= {
        "flows": _hourly(system, schedule, np.vstack([operation.flows_mw.round(4), schedule.link_mw]), lines),
        "costs": pd.DataFrame(costs, _times(system, schedule)),
        "violations": operation.violations,
        **search_tables(system, solved),
    }
    if solved.prices is not None:
        tables["prices"] = _hourly(system, schedule, solved.prices.round(6), [b.name for b in system.buses])
        tables |= settlement_tables(system, schedule, tables["prices"], operation.costs)
    if solved.services:
        tables["services"] = pd.DataFrame(dict(solved.services), _times(system, schedule))
    return tables


def schedule_tables(system: System, schedule: Schedule) -> Tables:
    """The tables `dispatch`, `commitment`, `storage`, `reserves` and `shed`."""
    names, times = np.array([unit.name for unit in system.units], dtype=object), _times(system, schedule)
    stores = system.unit_flags("stores_energy")
    held_mw = np.array([schedule.reserve_mw[reserve.name] for reserve in system.reserves])
    held_mw = held_mw.reshape(-1, *schedule.on.shape)
    hour, product, unit = np.nonzero(held_mw.transpose(2, 0, 1))
    reserves = {
        "reserve": [system.reserves[index].name for index in product.tolist()],
        "unit": names[unit],
        "mw": held_mw[product, unit, hour],
    }
    shed_hour, bus = np.nonzero(((schedule.unserved_mw != 0) | (schedule.surplus_mw != 0)).T)
    shed = {
        "bus": [system.buses[index].name for index in bus.tolist()],
        "unserved_mw": schedule.unserved_mw[bus, shed_hour],
        "surplus_mw": schedule.surplus_mw[bus, shed_hour],
    }
    return {
        "dispatch": _hourly(system, schedule, schedule.power_mw, list(names)),
        "commitment": pd.DataFrame(schedule.on.T.astype(int), times, list(names)),
        "storage": _hourly(system, schedule, schedule.energy_mwh[stores], list(names[stores])),
        "reserves": pd.DataFrame(reserves, times[hour]),
        "shed": pd.DataFrame(shed, times[shed_hour]),
    }


def read_schedule_tables(system: System, table: Callable[[str], pd.DataFrame]) -> Schedule:
    """The reverse of `schedule_tables`, given a way to get each table by name."""
    dispatch, reserves, shed = table("dispatch"), table("reserves"), table("shed")
    times, shape = dispatch.index, dispatch.shape[::-1]
    energy_mwh = np.zeros(shape)
    energy_mwh[system.unit_flags("stores_energy")] = table("storage").to_numpy().T

    def spread(rows: pd.DataFrame, index: pd.Index, key: str, value: str) -> Floats:
        values = np.zeros((len(index), len(times)))
        values[index.get_indexer(rows[key]), times.get_indexer(rows.index)] = rows[value]
        return values

    units, buses = pd.Index(list(system.unit_index)), pd.Index(list(system.bus_index))
    return Schedule(
        first_hour=int(system.times.searchsorted(times[0])),
        on=table("commitment").to_numpy().T > 0,
        power_mw=dispatch.to_numpy(dtype=float).T,
        energy_mwh=energy_mwh,
        reserve_mw={
            reserve.name: spread(reserves[reserves["reserve"] == reserve.name], units, "unit", "mw")
            for reserve in system.reserves
        },
        link_mw=table("flows").to_numpy(dtype=float).T[len(system.branches) :],
        unserved_mw=spread(shed, buses, "bus", "unserved_mw"),
        surplus_mw=spread(shed, buses, "bus", "surplus_mw"),
    )


def _times(system: System, schedule: Schedule) -> pd.DatetimeIndex:
    return system.times[schedule.hours.start : schedule.hours.stop]


def _hourly(system: System, schedule: Schedule, values: Floats, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(values.T + 0.0, _times(system, schedule), list(names))
