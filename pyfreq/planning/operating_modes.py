"""Hours that share their responding units and their fixed infeeds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.planning.planes import Planes
from pyfreq.system import Schedule, System


@dataclass(frozen=True, eq=False)
class Mode:
    """Some hours, represented by the worst of each: the lowest load and every unit's highest output.

    Attributes:
        hours: Indices into the system's times, the lowest load first.
        coi_droop_mw_hz: For each island's planes, the storage droop that they ask for.
    """

    hours: Ints
    on: Floats
    power_mw: Floats
    coi_droop_mw_hz: Floats

    @property
    def hour(self) -> int:
        return int(self.hours[0])


def mode_of(system: System, planes: Sequence[Planes], hours: Ints, on: Floats, power_mw: Floats) -> Mode:
    """The mode with this status and output. Its first hour gives the load."""
    lost_mw, load_mw = (
        power_mw[: len(system.units)] * system.unit_flags("can_trip"),
        system.load_mw[:, hours[0]],
    )
    needed = [max(island.droop_needed_mw_hz(on, lost_mw, load_mw).max(), 0) for island in planes]
    return Mode(hours, on, power_mw, np.array(needed))


def group_hours(system: System, planes: Sequence[Planes], schedule: Schedule) -> list[Mode]:
    """The modes of a schedule. Rows beyond the system's units are ignored."""
    count, hours = len(system.units), np.array(schedule.hours)
    on, power_mw = schedule.on[:count], schedule.power_mw[:count]
    responds = np.array([unit.response != "none" for unit in system.units])
    infeeds = np.array([unit.kind == "infeed" and unit.can_trip for unit in system.units])
    label = np.unique(np.vstack([on[responds], power_mw[infeeds].round(-1)]), axis=1, return_inverse=True)[1]
    label, load_mw = label.ravel(), system.load_mw[:, hours].clip(0).sum(axis=0)
    order = np.lexsort((load_mw, label))
    return [
        mode_of(system, planes, hours[own], on[:, own].max(axis=1) * 1.0, power_mw[:, own].max(axis=1))
        for own in np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
    ]
