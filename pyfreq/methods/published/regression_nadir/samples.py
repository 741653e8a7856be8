"""What the fit learns from: each step's features, and the simulated nadir after its largest loss."""

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.dynamics.disturbance import Disturbance, Floors, OperatingPoint
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.simulator import Simulator
from pyfreq.methods.published.min_inertia import machine_inertia_mw_s
from pyfreq.security.contingencies import tested_trips
from pyfreq.security.headroom import usable_footroom_mw, usable_headroom_mw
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
    on, power_mw, can_trip = schedule.on.astype(float), schedule.power_mw, system.unit_flags("can_trip")
    usable_mw = usable_headroom_mw(system, schedule.steps, on, power_mw, schedule.energy_mwh)
    footroom_mw = usable_footroom_mw(system, schedule.steps, on, power_mw, schedule.energy_mwh)
    simulator, found = Simulator(system, saturating=True), []
    for column, step in enumerate(schedule.steps):
        output_mw = power_mw[:, column]
        if not len(units := tested_trips(can_trip, output_mw, "largest")):
            continue
        point = OperatingPoint(
            on[:, column], system.load_mw[:, step], output_mw, usable_mw[:, column], footroom_mw[:, column]
        )
        losses = [
            Disturbance({int(system.unit_bus[unit]): output_mw[unit] * output_share}, units=(unit,))
            for unit in units.tolist()
        ]
        extremes = simulator.extremes(point, losses, system.rocof_window_s, floors=_NADIR_ONLY)
        found.append((column, output_mw[units[0]] * output_share, max(e.drop_hz.max() for e in extremes)))
    columns, lost_mw, drop_hz = np.array(found).reshape(-1, 3).T
    columns = columns.astype(np.intp)
    features = np.vstack([machine_inertia_mw_s(system) @ on, headroom_weights(system) @ usable_mw])
    times = system.times[schedule.first_hour + columns]
    table = pd.DataFrame(np.vstack([features[:, columns], lost_mw]).T, times, FEATURES)
    return table.assign(nadir_hz=(system.frequency_hz - drop_hz).clip(0))
