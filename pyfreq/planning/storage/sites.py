"""The buses that may get storage, as units of the system, and the case with the storage installed."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.planning.storage.options import HIGHEST_SOC, LOWEST_SOC, MIDNIGHT_SOC, Brief
from pyfreq.security.contingencies import allowed_rise_hz, credible_contingencies
from pyfreq.system import Schedule, System, Unit

_ALL_BUSES, _FEWEST_SIMULATED = 80, 12
_POOL_PER_CANDIDATE, _SIMULATED_PER_CANDIDATE = 3, 2


@dataclass(frozen=True, eq=False)
class Sites:
    """The case with a candidate battery at each of some buses, after its own units.

    A candidate has a droop of 1 MW/Hz. The frequency model scales each unit's response by its status, so a
    status of K gives K MW/Hz, and the model's sensitivity to that status is its sensitivity to droop. Each
    candidate is as large as it could ever be, and starts at `midnight_mwh`; sizing limits how it is used.
    """

    brief: Brief
    buses: Ints
    system: System

    @staticmethod
    def at(brief: Brief, buses: Ints) -> "Sites":
        """Sites at the buses with these positions."""
        system, most_mw = brief.frozen_system, brief.max_bus_mw
        names = site_names(system, buses)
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
                dead_band_hz=0,
                filter_s=brief.options.lag,
            )
            for name, bus in zip(names, buses)
        ]
        return Sites(brief, buses, system.replace(units=[*system.units, *units]))

    @property
    def units(self) -> Ints:
        """The candidates' positions among the units."""
        return len(self.brief.system.units) + np.arange(len(self.buses))

    @property
    def midnight_mwh(self) -> float:
        """The middle of a candidate's range, from which sizing measures its state of charge."""
        return self.brief.options.duration * self.brief.max_bus_mw

    def padded(self, by_unit: Floats) -> Floats:
        """Values for the case's own units, or for all, with 0 for each site that has none."""
        return np.append(by_unit, np.zeros(len(self.system.units) - len(by_unit)))

    def installed(
        self, rating_mw: Floats, droop_mw_hz: Floats, schedule: Schedule
    ) -> tuple[System, Schedule]:
        """The case with a battery at each site that has a rating, and the schedule in its terms."""
        base, built = self.brief.frozen_system, np.flatnonzero(rating_mw > 0)
        units = [
            _battery(self.system.units[self.units[site]], rating_mw[site], droop_mw_hz[site], self.brief)
            for site in built
        ]
        note = f"{rating_mw.sum():.1f} MW of storage was planned; each battery has its highest planned droop."
        system = base.replace(
            name=f"{base.name}-storage",
            units=[*base.units, *units],
            nadir_limit_hz=self.brief.limits.nadir_hz,
            zenith_limit_hz=self.brief.settings.zenith or base.zenith_limit_hz,
            rocof_limit_hz_s=self.brief.limits.rocof_hz_s,
            rocof_window_s=self.brief.limits.rocof_window_s,
            notes=[*base.notes, note],
        )
        rows = np.append(np.arange(len(base.units)), self.units[built])
        energy_mwh = schedule.energy_mwh.copy()
        built_mwh = MIDNIGHT_SOC * self.brief.options.duration * rating_mw
        energy_mwh[self.units] += built_mwh[:, None] - self.midnight_mwh
        return system, Schedule(
            first_hour=schedule.first_hour,
            on=schedule.on[rows],
            power_mw=schedule.power_mw[rows],
            energy_mwh=energy_mwh[rows].round(7),
            reserve_mw={name: held[rows] for name, held in schedule.reserve_mw.items()},
            link_mw=schedule.link_mw,
            unserved_mw=schedule.unserved_mw,
            surplus_mw=schedule.surplus_mw,
            award_mw=schedule.award_mw,
        )

    def as_audited(self, droop_mw_hz: Floats, schedule: Schedule) -> tuple[System, Schedule]:
        """The system and schedule that the audit judges, in which each site has only that hour's droop."""
        return self.system, replace(schedule, on=np.vstack([schedule.on[: self.units[0]], droop_mw_hz]))


def pool_of_buses(brief: Brief, before: pd.DataFrame, schedule: Schedule) -> Ints:
    """The buses among which candidates are sought, the likeliest first; on a large system, only those."""
    ranked = likeliest_buses(brief, before[~before["secure"]], schedule)
    if not brief.linear:  # Each bus of the pool then costs a simulation for every cut.
        return ranked[: max(_SIMULATED_PER_CANDIDATE * brief.options.candidates, _FEWEST_SIMULATED)]
    return ranked if len(ranked) <= _ALL_BUSES else ranked[: _POOL_PER_CANDIDATE * brief.options.candidates]


def likeliest_buses(brief: Brief, audit: pd.DataFrame, schedule: Schedule) -> Ints:
    """All buses, by how much droop there should help these rows of an audit.

    Droop helps most near the contingency and the worst bus, so these come first, then the largest producers.
    """
    system = brief.system
    peak_mw = np.zeros(len(system.buses))
    np.maximum.at(peak_mw, system.unit_bus, schedule.power_mw.max(axis=1) * system.unit_flags("can_trip"))
    mentions = np.zeros(len(system.buses))
    contingencies = {c.name: c for c in credible_contingencies(system, brief.limits)}
    for _, hour in audit.iterrows():
        if hour["secure"] or hour["nadir_hz"] < system.frequency_hz - brief.drop_hz:
            name, bus = hour["worst_trip"], hour["worst_bus"]
        elif hour["zenith_hz"] > system.frequency_hz + allowed_rise_hz(system, brief.limits):
            name, bus = hour["zenith_trip"], hour["zenith_bus"]
        else:
            name, bus = hour["rocof_trip"], hour["rocof_bus"]
        if name in contingencies:
            near = (bus, *(deficit.bus for deficit in contingencies[name].deficits))
            mentions[[system.bus_index[at] for at in near]] += 1
    return np.lexsort((-peak_mw, -mentions))


def _battery(site: Unit, rating_mw: float, droop_mw_hz: float, brief: Brief) -> Unit:
    # The case's `energy_mwh` is the highest state of charge allowed, not the capacity that is paid for.
    capacity_mwh = brief.options.duration * rating_mw
    responds = droop_mw_hz > 0
    return site.replace(
        max_mw=rating_mw,
        charge_mw=rating_mw,
        rating_mva=rating_mw,
        energy_mwh=round(HIGHEST_SOC * capacity_mwh, 9),
        min_energy_mwh=round(LOWEST_SOC * capacity_mwh, 9),
        initial_energy_mwh=round(MIDNIGHT_SOC * capacity_mwh, 9),
        midnight_energy_mwh=round(MIDNIGHT_SOC * capacity_mwh, 9),
        response="fast_droop" if responds else "none",
        droop_pu=rating_mw / brief.system.frequency_hz / droop_mw_hz if responds else 0.05,
    )


def site_names(system: System, buses: Ints) -> list[str]:
    """A name for the battery at each of these buses, which no unit has."""
    used, names = set(system.unit_index), []
    for name in (f"storage_{system.buses[bus].name}" for bus in buses):
        options = (name if number == 1 else f"{name}_{number}" for number in count(1))
        names.append(next(option for option in options if option not in used))
        used.add(names[-1])
    return names
