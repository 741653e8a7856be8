"""A schedule, and the state that carries from one stretch of hours into the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.system.system import System

_ARRAYS = ("on", "power_mw", "energy_mwh", "link_mw", "unserved_mw", "surplus_mw")


@dataclass(frozen=True, eq=False)
class Schedule:
    """What every unit does over consecutive hours. The last axis of each array is the hour.

    Attributes:
        first_hour: Index into the system's `times`.
        on: Unit by hour; for every unit, committed or not.
        power_mw: Unit by hour; net discharge for storage.
        energy_mwh: State of charge at the end of the hour, unit by hour; 0 for a unit with no storage.
        reserve_mw: By reserve name, unit by hour.
        link_mw: Link by hour.
        unserved_mw: Load shed, bus by hour.
        surplus_mw: Output that could be neither used nor avoided, bus by hour.
    """

    first_hour: int
    on: Bools
    power_mw: Floats
    energy_mwh: Floats
    reserve_mw: Mapping[str, Floats]
    link_mw: Floats
    unserved_mw: Floats
    surplus_mw: Floats

    @property
    def hours(self) -> range:
        """The system's hours that it covers."""
        return range(self.first_hour, self.first_hour + self.on.shape[1])

    def during(self, hours: range) -> "Schedule":
        """The part that covers some of the system's hours."""
        if hours.start < self.hours.start or hours.stop > self.hours.stop:
            raise ValueError(f"hours {hours} are outside the schedule's {self.hours}")
        part = slice(hours.start - self.first_hour, hours.stop - self.first_hour)
        return Schedule(
            first_hour=hours.start,
            reserve_mw={name: held[:, part] for name, held in self.reserve_mw.items()},
            **{name: getattr(self, name)[:, part] for name in _ARRAYS},
        )

    @staticmethod
    def join(parts: Sequence["Schedule"]) -> "Schedule":
        """Consecutive schedules as one."""
        if any(before.hours.stop != after.first_hour for before, after in zip(parts, parts[1:])):
            raise ValueError("the schedules are not consecutive")
        return Schedule(
            first_hour=parts[0].first_hour,
            reserve_mw={name: np.hstack([p.reserve_mw[name] for p in parts]) for name in parts[0].reserve_mw},
            **{name: np.hstack([getattr(part, name) for part in parts]) for name in _ARRAYS},
        )

    def injection_mw(self, system: System) -> Floats:
        """Net power into the AC network, bus by hour."""
        scheduled_mw = net_injection_mw(system, self.hours, self.power_mw, self.link_mw)
        return scheduled_mw + self.unserved_mw - self.surplus_mw


def net_injection_mw(system: System, hours: range, power_mw: Floats, link_mw: Floats) -> Floats:
    """Output and DC imports less load, bus by hour."""
    injection_mw = -system.load_mw[:, hours.start : hours.stop]
    np.add.at(injection_mw, system.unit_bus, power_mw)
    for link, flow_mw in zip(system.links, link_mw):
        injection_mw[system.bus_index[link.from_bus]] -= flow_mw
        injection_mw[system.bus_index[link.to_bus]] += flow_mw
    return injection_mw


@dataclass(frozen=True, eq=False)
class State:
    """Each unit just before an hour.

    Attributes:
        on: 1 or 0; NaN leaves the first hour's status free, with no start or stop.
        hours_in_state: How long that status has lasted; infinite if it does not matter.
        power_mw: NaN means no ramp limit into the first hour.
        energy_mwh: State of charge.
        reserve_mw: By reserve name, what it held.
    """

    on: Floats
    hours_in_state: Floats
    power_mw: Floats
    energy_mwh: Floats
    reserve_mw: Mapping[str, Floats] = field(default_factory=dict)

    @staticmethod
    def initial(system: System) -> "State":
        """The state that the case itself gives. An output outside a unit's limits is moved to the nearer."""
        on = system.unit_values("initial_on")
        within_mw = np.clip(
            system.unit_values("initial_mw"), system.unit_values("min_mw"), system.unit_values("max_mw")
        )
        half_mwh = (system.unit_values("min_energy_mwh") + system.unit_values("energy_mwh")) / 2
        given_mwh = system.unit_values("initial_energy_mwh")
        return State(
            on=on,
            hours_in_state=system.unit_values("initial_hours", missing=np.inf),
            power_mw=within_mw * on,
            energy_mwh=np.where(np.isnan(given_mwh), half_mwh, given_mwh),
        )

    def after(self, schedule: Schedule) -> "State":
        """The state once a schedule that starts from this one has run."""
        last = schedule.on[:, -1]
        differs = schedule.on[:, ::-1] != last[:, None]
        earlier_h = np.where(np.isnan(self.on), np.inf, np.where(self.on == last, self.hours_in_state, 0))
        return State(
            on=last.astype(float),
            hours_in_state=np.where(
                differs.any(axis=1), differs.argmax(axis=1), differs.shape[1] + earlier_h
            ),
            power_mw=schedule.power_mw[:, -1].copy(),
            energy_mwh=schedule.energy_mwh[:, -1].copy(),
            reserve_mw={name: held[:, -1].copy() for name, held in schedule.reserve_mw.items()},
        )
