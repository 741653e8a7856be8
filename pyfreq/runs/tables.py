"""Converts a schedule and the findings of its checks to the run folder's tables, and back."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.commitment.constraints import verification
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solved import Solved
from pyfreq.runs.optimality import search_tables
from pyfreq.runs.price_tables import price_tables
from pyfreq.runs.settlement import settlement_tables
from pyfreq.runs.verdict import audit_tables
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.security.feasibility.cost import OTHER_OFFERS
from pyfreq.security.feasibility.rules import rule_table
from pyfreq.settings import Limits
from pyfreq.system import Schedule, State, System

Tables = dict[str, pd.DataFrame]


def window_tables(system: System, solved: Solved, state: State, limits: Limits) -> Tables:
    """Every table for one solved window. It is checked and audited here."""
    schedule = solved.schedule
    operation = check_feasibility(system, schedule, state)
    tables = {
        **schedule_tables(system, schedule),
        **audit_tables(system, schedule, limits),
        **search_tables(system, solved),
        "flows": flow_table(system, schedule, operation.flows_mw),
        "costs": cost_table(system, schedule, operation.costs, solved.service_cost),
        "violations": operation.violations,
    }
    if system.rules:
        tables["rules"] = rule_table(system, schedule, operation.flows_mw)
    tables |= price_tables(system, schedule, solved.marginal_values, operation.costs)
    if "prices" in tables:
        by_unit = {kind: cost for kind, cost in operation.costs.items() if kind != OTHER_OFFERS}
        tables |= settlement_tables(system, schedule, tables["prices"], by_unit)
    if solved.services:
        tables["services"] = pd.DataFrame(dict(solved.services), _times(system, schedule))
    return tables


def flow_table(system: System, schedule: Schedule, branch_mw: Floats) -> pd.DataFrame:
    """MW by branch, and then by link."""
    flows_mw = np.vstack([branch_mw.round(4), schedule.link_mw])
    return _by_step(system, schedule, flows_mw, list(system.flow_index))


def cost_table(
    system: System, schedule: Schedule, by_unit: Mapping[str, Floats], services: Floats | None = None
) -> pd.DataFrame:
    """$ in each step, by kind and in total."""
    costs = {kind: cost.sum(axis=0) for kind, cost in by_unit.items()}
    costs["reserve"] = costs["reserve"] + costs.pop(OTHER_OFFERS, 0)
    costs["services"] = np.zeros(len(schedule.steps)) if services is None else services
    return pd.DataFrame(costs | {"total": np.sum(list(costs.values()), axis=0)}, _times(system, schedule))


def add_violations(tables: Tables, constraints: Sequence[Constraint], window: Window, kept: Schedule) -> None:
    """List what a window's kept steps break of the user's constraints, as they may if nothing meets them."""
    if found := verification.violations(constraints, window, kept):
        times, known = window.system.times[[each.step for each in found]], tables["violations"]
        rows = pd.DataFrame([each[1:] for each in found], times, known.columns)
        tables["violations"] = pd.concat([known, rows] if len(known) else [rows]).sort_index(kind="stable")


def schedule_tables(system: System, schedule: Schedule) -> Tables:
    """The tables `dispatch`, `commitment`, `storage`, `reserves` and `shed`."""
    names, times = np.array([unit.name for unit in system.units], dtype=object), _times(system, schedule)
    stores = system.unit_flags("stores_energy")
    shed_step, bus = np.nonzero(((schedule.unserved_mw != 0) | (schedule.surplus_mw != 0)).T)
    shed = {
        "bus": [system.buses[index].name for index in bus.tolist()],
        "unserved_mw": schedule.unserved_mw[bus, shed_step],
        "surplus_mw": schedule.surplus_mw[bus, shed_step],
    }
    return {
        "dispatch": _by_step(system, schedule, schedule.power_mw, list(names)),
        "commitment": pd.DataFrame(schedule.on.T.astype(int), times, list(names)),
        "storage": _by_step(system, schedule, schedule.energy_mwh[stores], list(names[stores])),
        "reserves": _reserve_table(system, schedule),
        "shed": pd.DataFrame(shed, times[shed_step]),
    }


def _reserve_table(system: System, schedule: Schedule) -> pd.DataFrame:
    """A row for each holding. Where load or links make offers, `bus` and `link` name them, as in the case."""
    others = np.flatnonzero(system.offer_table.unit < 0).tolist()
    holders = [(reserve.name, unit.name, "", "") for reserve in system.reserves for unit in system.units]
    holders += [(o.reserve, "", o.link or "", o.bus or "") for o in (system.offers[n] for n in others)]
    held_mw = np.vstack([*(schedule.reserve_mw[r.name] for r in system.reserves), schedule.award_mw[others]])
    step, holder = np.nonzero(held_mw.T)
    rows = [holders[position] for position in holder.tolist()]
    table = pd.DataFrame(rows, _times(system, schedule)[step], ["reserve", "unit", "link", "bus"])
    return table.iloc[:, : 4 if others else 2].assign(mw=held_mw[holder, step])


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
    award_mw = np.zeros((len(system.offers), len(times)))
    holders = reserves.reindex(columns=["reserve", "unit", "link", "bus"]).astype(object).fillna("")
    for position, offer in enumerate(system.offers):
        own = reserves[
            (holders == [offer.reserve, offer.unit or "", offer.link or "", offer.bus or ""]).all(axis=1)
        ]
        award_mw[position, times.get_indexer(own.index)] = own["mw"]
    reserves = reserves[holders["unit"] != ""]
    first = int(system.times.searchsorted(times[0]))
    return Schedule(
        first_hour=first,
        step_h=system.timeline.lengths_h[first : first + len(times)],
        on=table("commitment").to_numpy().T > 0,
        power_mw=dispatch.to_numpy(dtype=float).T,
        energy_mwh=energy_mwh,
        reserve_mw={
            reserve.name: spread(reserves[reserves["reserve"] == reserve.name], units, "unit", "mw")
            for reserve in system.reserves
        },
        award_mw=award_mw,
        link_mw=table("flows").to_numpy(dtype=float).T[len(system.branches) :],
        unserved_mw=spread(shed, buses, "bus", "unserved_mw"),
        surplus_mw=spread(shed, buses, "bus", "surplus_mw"),
    )


def _times(system: System, schedule: Schedule) -> pd.DatetimeIndex:
    return system.times[schedule.steps.start : schedule.steps.stop]


def _by_step(system: System, schedule: Schedule, values: Floats, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(values.T + 0.0, _times(system, schedule), list(names))
