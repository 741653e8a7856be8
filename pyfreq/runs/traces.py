"""Frequency over time after one contingency of a schedule, from the simulator that the audit uses."""

from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.errors import InputError, did_you_mean
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System
from pyfreq.system.contingencies import KINDS


class Traces(NamedTuple):
    """What a loss does to frequency. An island that collapses is at 0 Hz.

    Attributes:
        buses: The positions of the buses that it reaches.
        bus_hz: Every bus of the system, by time.
        coi_hz: The centre of inertia of the island that moves most.
    """

    loss: Loss
    buses: Ints
    times_s: Floats
    bus_hz: Floats
    coi_hz: Floats


def simulate_traces(system: System, schedule: Schedule, limits: Limits, step: int, name: str) -> Traces:
    """Simulate the contingency with this name, or the loss of the unit with this name, in one step.

    Raises:
        InputError: There is no such contingency, or it is the loss of a unit that is off.
    """
    test = SecurityTest(system, limits)
    by_name = {unit.name: KINDS["unit"].loss(unit, 1.0) for unit in system.units}
    by_name |= {contingency.name: contingency for contingency in test.contingencies}
    if name not in by_name:
        raise InputError(f"{system.name!r} has no contingency {name!r}.{did_you_mean(str(name), by_name)}")
    scheduled = ScheduledStep(Incumbent.of(system, schedule.during(range(step, step + 1))), 0)
    loss = scheduled.loss(by_name[name])
    if loss.contingency.units == (name,) and not scheduled.on[system.unit_index[name]]:
        raise InputError(f"unit {name!r} is off at {system.times[step].isoformat()}")
    disturbance = test.disturbance(scheduled, loss)
    times_s, bus_hz, coi_hz = test.simulator.traces(test.operating_point(scheduled), disturbance)
    islands = test.island_of_bus(loss.contingency)
    buses = np.flatnonzero(np.isin(islands, islands[list(disturbance.deficit_mw or loss.deficit_mw)]))
    return Traces(loss, buses, times_s, bus_hz.clip(0), coi_hz.clip(0))
