"""Operating modes: groups of hours that have the same responding units online and the same fixed infeeds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.options import Brief
from pyfreq.security.cuts import Incumbent
from pyfreq.system import Schedule, System


@dataclass(frozen=True, eq=False)
class Mode:
    """Some hours, and the operating point that stands for them.

    Attributes:
        hours: Indices into the system's times. The first gives the load.
        on: By unit. The candidate sites may follow the case's own units.
        power_mw: Likewise.
        coi_droop_mw_hz: For each island's planes, the storage droop that they ask for.
        link_mw: Each DC link's flow.
        energy_mwh: Each unit's state of charge.
    """

    hours: Ints
    on: Floats
    power_mw: Floats
    coi_droop_mw_hz: Floats
    link_mw: Floats | None = None
    energy_mwh: Floats | None = None

    @property
    def hour(self) -> int:
        return int(self.hours[0])


def mode_of(
    brief: Brief, planes: Sequence[DroopPlanes], schedule: Schedule, hour: int, load_hour: int | None = None
) -> Mode:
    """One hour of a schedule as a mode, with the load of `load_hour` if that is given."""
    column, load_hour = hour - schedule.first_hour, hour if load_hour is None else load_hour
    on, power_mw = schedule.on[:, column] * 1.0, schedule.power_mw[:, column]
    mode = Mode(
        np.array([load_hour]),
        on,
        power_mw,
        np.zeros(0),
        schedule.link_mw[:, column],
        schedule.energy_mwh[:, column],
    )
    return _with_droop_needed(brief.system, planes, mode)


def group_hours(brief: Brief, planes: Sequence[DroopPlanes], schedule: Schedule) -> list[Mode]:
    """The modes of a schedule. Units beyond the case's own are ignored.

    Where only units trip, the lowest load and every unit's highest output stand for a mode. Otherwise the
    hour that needs the most droop stands for it.
    """
    system = brief.system
    count, hours = len(system.units), np.array(schedule.steps)
    on, power_mw = schedule.on[:count], schedule.power_mw[:count]
    responds = np.array([unit.response != "none" for unit in system.modelled_units])
    infeeds = np.array([unit.kind == "infeed" and unit.can_trip for unit in system.units])
    label = np.unique(np.vstack([on[responds], power_mw[infeeds].round(-1)]), axis=1, return_inverse=True)[1]
    label, load_mw = label.ravel(), system.load_mw[:, hours].clip(0).sum(axis=0)
    order, modes = np.lexsort((load_mw, label)), []
    for own in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
        if brief.linear:
            worst = Mode(hours[own], on[:, own].max(axis=1) * 1.0, power_mw[:, own].max(axis=1), np.zeros(0))
            modes.append(_with_droop_needed(system, planes, worst))
        else:
            each = [mode_of(brief, planes, schedule, hour) for hour in hours[own].tolist()]
            worst = max(each, key=lambda mode: round(mode.coi_droop_mw_hz.sum(), 6))
            modes.append(replace(worst, hours=np.append(worst.hour, np.setdiff1d(hours[own], worst.hour))))
    return modes


def as_incumbent(system: System, mode: Mode, droop_mw_hz: Floats | None = None) -> Incumbent:
    """A mode's operating point. With `droop_mw_hz`, the system's last units are sites with that droop."""
    count = len(system.units)
    own = count - (0 if droop_mw_hz is None else len(droop_mw_hz))

    def column(values: Floats, missing: float) -> Floats:
        return np.append(values, np.full(count, missing))[:count, None]

    on = column(np.append(mode.on[:own], [] if droop_mw_hz is None else droop_mw_hz), 0)
    link_mw = np.zeros(len(system.links)) if mode.link_mw is None else mode.link_mw
    energy_mwh = None if mode.energy_mwh is None else column(mode.energy_mwh[:own], np.nan)
    return Incumbent(system, mode.hour, on, column(mode.power_mw, 0), link_mw[:, None], energy_mwh)


def _with_droop_needed(system: System, planes: Sequence[DroopPlanes], mode: Mode) -> Mode:
    lost_mw = mode.power_mw[: len(system.units)] * system.unit_flags("can_trip")
    needed = [
        island.droop_needed_mw_hz(mode.on, lost_mw, system.load_mw[:, mode.hour]).max(initial=0)
        for island in planes
    ]
    return replace(mode, coi_droop_mw_hz=np.array(needed))
