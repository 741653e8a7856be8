"""What the fit learns from: each hour's features, and the simulated nadir after its largest trip."""

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.dynamics.devices.fleet import Devices
from pyfreq.dynamics.nodal.assembly import Assembler
from pyfreq.dynamics.saturating.equations import gain_mw_hz
from pyfreq.dynamics.saturating.model import Loss, SaturatingModel
from pyfreq.methods.min_inertia import machine_inertia_mw_s
from pyfreq.security.contingencies import tested_trips
from pyfreq.security.headroom import usable_headroom_mw
from pyfreq.system import Schedule, System

FEATURES = ("inertia_mw_s", "headroom_mw", "battery_headroom_mw", "largest_mw")


def headroom_weights(system: System) -> Floats:
    """1 or 0 by unit, in two rows: the machines with a governor, and the batteries that respond."""
    responds = gain_mw_hz(Devices.of(system)) > 0
    battery = np.array([unit.kind == "storage" for unit in system.units])
    return np.array(
        [responds & (machine_inertia_mw_s(system) > 0) & ~battery, responds & battery], dtype=float
    )


def simulate_largest_trips(system: System, schedule: Schedule, *, output_share: float = 1.0) -> pd.DataFrame:
    """By time: the `FEATURES`, and `nadir_hz` at the worst bus with saturating response; 0 on collapse.

    Of units that tie for the highest output, the worst counts. An hour with nothing to trip has no row.
    As in the paper, the features include the tripped unit's own inertia and headroom.

    Args:
        output_share: Scales the output that is lost, and with it `largest_mw`.
    """
    on, power_mw, can_trip = schedule.on.astype(float), schedule.power_mw, system.unit_flags("can_trip")
    usable_mw = usable_headroom_mw(system, schedule.hours, on, power_mw, schedule.energy_mwh)
    trips = [
        (column, unit)
        for column in range(on.shape[1])
        for unit in tested_trips(can_trip, power_mw[:, column], "largest")
    ]
    columns, units = np.array(trips, dtype=np.intp).reshape(-1, 2).T
    lost_mw, hours = power_mw[units, columns] * output_share, schedule.first_hour + columns
    losses = [
        Loss(unit, mw, on[:, column], usable_mw[:, column], system.load_mw[:, hour])
        for unit, mw, column, hour in zip(units, lost_mw, columns, hours)
    ]
    found = SaturatingModel(Assembler(system)).extremes(losses, system.rocof_window_s, floor_hz_s=np.inf)
    headroom_mw = headroom_weights(system) @ usable_mw
    features = np.vstack([machine_inertia_mw_s(system) @ on, headroom_mw])[:, columns]
    table = pd.DataFrame(np.vstack([features, lost_mw]).T, system.times[hours], FEATURES)
    table["nadir_hz"] = (system.frequency_hz - np.array([each.drop_hz.max() for each in found])).clip(0)
    worst_first = table.sort_values("nadir_hz", kind="stable")
    return worst_first[~worst_first.index.duplicated()].sort_index()
