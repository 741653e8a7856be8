"""The buses that may get storage, as units of the system, and the case with the storage installed."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.planning.options import HIGHEST_LEVEL, LOWEST_LEVEL, MIDNIGHT_LEVEL, Brief
from pyfreq.system import Schedule, System, Unit

_ALL_BUSES = 80
_POOL_PER_CANDIDATE = 3


@dataclass(frozen=True, eq=False)
class Sites:
    """A system with one more unit at each site, whose `online` value is its droop in MW/Hz.

    So the nodal model, its sensitivities and the audit apply unchanged. Each store is as large as it could
    ever be, and starts at `level_mwh`; sizing limits how far it may move from there.
    """

    brief: Brief
    buses: Ints
    system: System

    @staticmethod
    def at(brief: Brief, buses: Ints) -> "Sites":
        """Sites at the buses with these positions."""
        system, most_mw = brief.system, brief.max_bus_mw
        names = _free_names((f"storage_{system.buses[bus].name}" for bus in buses), system.unit_index)
        units = [
            Unit(
                name=name,
                bus=system.buses[bus].name,
                kind="storage",
                technology="Planned storage",
                max_mw=most_mw,
                charge_mw=most_mw,
                energy_mwh=2 * brief.options.duration * most_mw,
                charge_efficiency=brief.options.efficiency,
                discharge_efficiency=brief.options.efficiency,
                response="fast_droop",
                rating_mva=system.frequency_hz,
                droop_pu=1,
                filter_s=brief.options.lag,
            )
            for name, bus in zip(names, buses)
        ]
        return Sites(brief, buses, system.replace(units=[*system.units, *units]))

    @property
    def units(self) -> Ints:
        return len(self.brief.system.units) + np.arange(len(self.buses))

    @property
    def level_mwh(self) -> float:
        return self.brief.options.duration * self.brief.max_bus_mw

    def padded(self, by_unit: Floats) -> Floats:
        """Values for the case's own units, or for all, with 0 for each site that has none."""
        return np.append(by_unit, np.zeros(len(self.system.units) - len(by_unit)))

    def installed(
        self, rating_mw: Floats, droop_mw_hz: Floats, schedule: Schedule
    ) -> tuple[System, Schedule]:
        """The case with a battery at each site that has a rating, and the schedule in its terms."""
        base, built = self.brief.system, np.flatnonzero(rating_mw > 0)
        units = [
            _battery(self.system.units[self.units[site]], rating_mw[site], droop_mw_hz[site], self.brief)
            for site in built
        ]
        note = f"{rating_mw.sum():.1f} MW of storage was planned; each battery has its highest planned droop."
        system = base.replace(
            name=f"{base.name}-storage",
            units=[*base.units, *units],
            nadir_limit_hz=self.brief.limits.nadir_hz,
            rocof_limit_hz_s=self.brief.limits.rocof_hz_s,
            rocof_window_s=self.brief.limits.rocof_window_s,
            notes=[*base.notes, note],
        )
        rows = np.append(np.arange(len(base.units)), self.units[built])
        energy_mwh = schedule.energy_mwh.copy()
        midnight_mwh = MIDNIGHT_LEVEL * self.brief.options.duration * rating_mw
        energy_mwh[self.units] += midnight_mwh[:, None] - self.level_mwh
        return system, Schedule(
            first_hour=schedule.first_hour,
            on=schedule.on[rows],
            power_mw=schedule.power_mw[rows],
            energy_mwh=energy_mwh[rows].round(7),
            reserve_mw={name: held[rows] for name, held in schedule.reserve_mw.items()},
            link_mw=schedule.link_mw,
            unserved_mw=schedule.unserved_mw,
            surplus_mw=schedule.surplus_mw,
        )


def pool_of_buses(brief: Brief, before: pd.DataFrame, schedule: Schedule) -> Ints:
    """The buses among which candidates are sought, the likeliest first; on a large system, only those.

    Droop helps most near the trip and near the bus that suffers, so these lead, then the largest producers.
    """
    system = brief.system
    peak_mw = np.zeros(len(system.buses))
    np.maximum.at(peak_mw, system.unit_bus, schedule.power_mw.max(axis=1) * system.unit_flags("can_trip"))
    mentions = np.zeros(len(system.buses))
    insecure = before[~before["secure"]]
    slow = insecure["nadir_hz"] < system.frequency_hz - brief.drop_hz
    for rows, trip, bus in (
        (insecure[slow], "worst_trip", "worst_bus"),
        (insecure[~slow], "rocof_trip", "rocof_bus"),
    ):
        for unit, seen in zip(rows[trip], rows[bus]):
            mentions[[system.unit_bus[system.unit_index[unit]], system.bus_index[seen]]] += 1
    ranked = np.lexsort((-peak_mw, -mentions))
    return ranked if len(ranked) <= _ALL_BUSES else ranked[: _POOL_PER_CANDIDATE * brief.options.candidates]


def _battery(site: Unit, rating_mw: float, droop_mw_hz: float, brief: Brief) -> Unit:
    # The case's `energy_mwh` is the highest level allowed, not the capacity that is paid for.
    capacity_mwh = brief.options.duration * rating_mw
    responds = droop_mw_hz > 0
    return site.replace(
        max_mw=rating_mw,
        charge_mw=rating_mw,
        rating_mva=rating_mw,
        energy_mwh=round(HIGHEST_LEVEL * capacity_mwh, 9),
        min_energy_mwh=round(LOWEST_LEVEL * capacity_mwh, 9),
        initial_energy_mwh=round(MIDNIGHT_LEVEL * capacity_mwh, 9),
        midnight_energy_mwh=round(MIDNIGHT_LEVEL * capacity_mwh, 9),
        response="fast_droop" if responds else "none",
        droop_pu=rating_mw / brief.system.frequency_hz / droop_mw_hz if responds else 0.05,
    )


def _free_names(wanted: Iterable[str], taken: Iterable[str]) -> list[str]:
    used, names = set(taken), []
    for name in wanted:
        options = (name if number == 1 else f"{name}_{number}" for number in count(1))
        names.append(next(option for option in options if option not in used))
        used.add(names[-1])
    return names
