"""A schedule, and the state that carries from one stretch of steps into the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats
from pyfreq.system.system import System
from pyfreq.system.timeline import Timeline

_ARRAYS = ("on", "power_mw", "energy_mwh", "link_mw", "unserved_mw", "surplus_mw", "award_mw")


@dataclass(frozen=True, eq=False)
class Schedule:
    """What every unit does over consecutive steps. The last axis of each array is the step.

    Attributes:
        first_hour: Its first step, as an index into the system's `times`.
        on: Unit by step; for every unit, committed or not.
        power_mw: Unit by step; net discharge for storage.
        energy_mwh: State of charge at the end of the step, unit by step; 0 for a unit with no storage.
        reserve_mw: By reserve name, unit by step.
        link_mw: Link by step.
        unserved_mw: Load shed, bus by step.
        surplus_mw: Output that could be neither used nor avoided, bus by step.
        step_h: The length of the steps, or of each.
        energy_before_mwh: By unit, the state of charge as the first step starts. None or NaN: not known.
        award_mw: Offer by step. `reserve_mw` holds the units' awards too. Default: there are no offers.
    """

    first_hour: int
    on: Bools
    power_mw: Floats
    energy_mwh: Floats
    reserve_mw: Mapping[str, Floats]
    link_mw: Floats
    unserved_mw: Floats
    surplus_mw: Floats
    step_h: Floats | float = 1.0
    energy_before_mwh: Floats | None = None
    award_mw: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def __post_init__(self) -> None:
        if not len(self.award_mw):
            object.__setattr__(self, "award_mw", np.zeros((0, self.on.shape[1])))

    @property
    def steps(self) -> range:
        """The system's steps that it covers."""
        return range(self.first_hour, self.first_hour + self.on.shape[1])

    hours = steps

    @property
    def lengths_h(self) -> Floats:
        """How long each step lasts."""
        return np.broadcast_to(self.step_h, self.on.shape[1])

    def during(self, hours: range) -> "Schedule":
        """The part that covers some of the system's steps."""
        if hours.start < self.steps.start or hours.stop > self.steps.stop:
            raise ValueError(f"steps {hours} are outside the schedule's {self.steps}")
        part = slice(hours.start - self.first_hour, hours.stop - self.first_hour)
        return Schedule(
            first_hour=hours.start,
            reserve_mw={name: held[:, part] for name, held in self.reserve_mw.items()},
            step_h=self.lengths_h[part],
            energy_before_mwh=self.energy_mwh[:, part.start - 1] if part.start else self.energy_before_mwh,
            **{name: getattr(self, name)[:, part] for name in _ARRAYS},
        )

    def averaged(self, own: Timeline, longer: Timeline) -> "Schedule":
        """The schedule over `longer` steps, given its `own`. A unit is on if it is on at any time."""
        last = own.containing(longer.edges[1:] - pd.Timedelta(seconds=1))
        means = {name: own.means(1.0 * getattr(self, name), longer) for name in _ARRAYS}
        return replace(
            self,
            reserve_mw={name: own.means(held, longer) for name, held in self.reserve_mw.items()},
            step_h=longer.lengths_h,
            **means | {"on": means["on"] > 0, "energy_mwh": self.energy_mwh[:, last]},  # type: ignore[arg-type]
        )

    @staticmethod
    def join(parts: Sequence["Schedule"]) -> "Schedule":
        """Consecutive schedules as one."""
        if any(before.steps.stop != after.steps.start for before, after in zip(parts, parts[1:])):
            raise ValueError("the schedules are not consecutive")
        return Schedule(
            first_hour=parts[0].first_hour,
            reserve_mw={name: np.hstack([p.reserve_mw[name] for p in parts]) for name in parts[0].reserve_mw},
            step_h=np.concatenate([part.lengths_h for part in parts]),
            energy_before_mwh=parts[0].energy_before_mwh,
            **{name: np.hstack([getattr(part, name) for part in parts]) for name in _ARRAYS},
        )

    def injection_mw(self, system: System) -> Floats:
        """Net power into the AC network, bus by step."""
        scheduled_mw = net_injection_mw(system, self.steps, self.power_mw, self.link_mw)
        return scheduled_mw + self.unserved_mw - self.surplus_mw


def net_injection_mw(system: System, steps: range, power_mw: Floats, link_mw: Floats) -> Floats:
    """Output and DC imports less load, bus by step."""
    injection_mw = -system.load_mw[:, steps.start : steps.stop]
    np.add.at(injection_mw, system.unit_bus, power_mw)
    for link, flow_mw in zip(system.links, link_mw):
        injection_mw[system.bus_index[link.from_bus]] -= flow_mw + link.loss_share * (-flow_mw).clip(0)
        injection_mw[system.bus_index[link.to_bus]] += flow_mw - link.loss_share * flow_mw.clip(0)
    return injection_mw


@dataclass(frozen=True, eq=False)
class State:
    """Each unit just before a step.

    Attributes:
        on: 1 or 0; NaN leaves the first step's status free, with no start or stop.
        hours_in_state: How long that status has lasted; infinite if it does not matter.
        power_mw: NaN means no ramp limit into the first step.
        energy_mwh: State of charge.
        reserve_mw: By reserve name, what it held.
        link_mw: Each link's flow. None or NaN means no ramp limit into the first step.
    """

    on: Floats
    hours_in_state: Floats
    power_mw: Floats
    energy_mwh: Floats
    reserve_mw: Mapping[str, Floats] = field(default_factory=dict)
    link_mw: Floats | None = None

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
            link_mw=np.array([link.initial_mw for link in system.links], dtype=float),
        )

    def after(self, schedule: Schedule) -> "State":
        """The state once a schedule that starts from this one has run."""
        last = schedule.on[:, -1]
        differs = schedule.on[:, ::-1] != last[:, None]
        earlier_h = np.where(np.isnan(self.on), np.inf, np.where(self.on == last, self.hours_in_state, 0))
        latest_h = np.append(0, schedule.lengths_h[::-1].cumsum())
        lasted_h = np.where(differs.any(axis=1), latest_h[differs.argmax(axis=1)], latest_h[-1] + earlier_h)
        return State(
            on=last.astype(float),
            hours_in_state=lasted_h.round(11),
            power_mw=schedule.power_mw[:, -1].copy(),
            energy_mwh=schedule.energy_mwh[:, -1].copy(),
            reserve_mw={name: held[:, -1].copy() for name, held in schedule.reserve_mw.items()},
            link_mw=schedule.link_mw[:, -1].copy(),
        )
