"""What the fit learns from: each step's features, and the simulated nadir after its largest loss."""

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.dynamics.disturbance import Disturbance, Floors
from pyfreq.dynamics.fleet import Devices
from pyfreq.methods.published.min_inertia import machine_inertia_mw_s
from pyfreq.security.contingencies import ScheduledStep, tested_trips
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System

FEATURES = ("inertia_mw_s", "headroom_mw", "battery_headroom_mw", "largest_mw")
_NADIR_ONLY = Floors(rise_hz=np.inf, rocof_hz_s=np.inf)


def headroom_weights(system: System) -> Floats:
    """1 or 0 by unit, in two rows: the machines with a governor, and the batteries that respond."""
    responds = Devices.of(system).gain_mw_hz > 0
    battery = np.array([unit.kind == "storage" for unit in system.units])
    return np.array(
        [responds & (machine_inertia_mw_s(system) > 0) & ~battery, responds & battery], dtype=float
    )


def simulate_largest_trips(system: System, schedule: Schedule, *, output_share: float = 1.0) -> pd.DataFrame:
    """By time: the `FEATURES`, and `nadir_hz` at the worst bus with saturating response; 0 on collapse.

    Of units that tie for the highest output, the worst counts. A step with no output to lose has no row.
    As in the paper, the features include the lost unit's own inertia and headroom.

    Args:
        output_share: Scales the output that is lost, and with it `largest_mw`.
    """
    incumbent, can_trip, found = Incumbent.of(system, schedule), system.unit_flags("can_trip"), []
    test = SecurityTest(system, Limits(physics=system.physics or "paper", headroom=True))
    for step in ScheduledStep.all_of(incumbent):
        output_mw = step.power_mw
        if not len(units := tested_trips(can_trip, output_mw, "largest")):
            continue
        losses = [
            Disturbance({int(system.unit_bus[unit]): output_mw[unit] * output_share}, units=(unit,))
            for unit in units.tolist()
        ]
        extremes = test.simulator.extremes(
            test.operating_point(step), losses, system.rocof_window_s, floors=_NADIR_ONLY
        )
        found.append(
            (step.column, output_mw[units[0]] * output_share, max(e.drop_hz.max() for e in extremes))
        )
    columns, lost_mw, drop_hz = np.array(found).reshape(-1, 3).T
    columns = columns.astype(np.intp)
    features = np.vstack(
        [machine_inertia_mw_s(system) @ incumbent.on, headroom_weights(system) @ incumbent.headroom_mw]
    )
    times = system.times[schedule.first_hour + columns]
    table = pd.DataFrame(np.vstack([features[:, columns], lost_mw]).T, times, FEATURES)
    return table.assign(nadir_hz=(system.frequency_hz - drop_hz).clip(0))
