"""An operating point for a case that has no schedule, as the audit benchmarks need."""

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.system import System


def merit_order(system: System, hour: int) -> tuple[Floats, Floats]:
    """A plausible status and output: uncommitted units serve up to 75 % of load, the cheapest the rest."""
    hours, load_mw = range(hour, hour + 1), system.load_mw[:, hour].sum()
    most_mw, on = system.max_output_mw(hours)[:, 0], system.online_by_rule(hours)[:, 0].astype(float)
    power_mw = on * most_mw * ~system.unit_flags("stores_energy")
    power_mw *= min(1, 0.75 * load_mw / max(power_mw.sum(), 1))
    price = [u.cost_curve[-1][1] / u.max_mw if u.cost_curve and u.max_mw else 0 for u in system.units]
    for unit in np.argsort(price, kind="stable"):
        if system.units[unit].committed and power_mw.sum() < load_mw - 1e-6:
            wanted_mw = min(0.9 * most_mw[unit], load_mw - power_mw.sum())
            on[unit], power_mw[unit] = 1, max(wanted_mw, system.units[unit].min_mw)
    return on, power_mw
