"""What a schedule costs, from the case's own curves."""

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.security.feasibility.units import history
from pyfreq.system import Schedule, State, System
from pyfreq.system.timeline import ROUNDING_H

OTHER_OFFERS = "offers of load and links"


def priced_output_per_h(system: System, schedule: Schedule) -> Floats:
    """$ an hour for each unit and step, at its price for a MWh. Exports earn that, but charging does not."""
    exports = system.unit_values("min_mw")[:, None] < 0
    output_mw = np.where(exports, schedule.power_mw, schedule.power_mw.clip(0))
    return np.asarray(output_mw * system.energy_price(schedule.steps))


def operating_costs(system: System, schedule: Schedule, state: State) -> dict[str, Floats]:
    """$ for each unit and step, by kind: `energy`, `start_stop` and `reserve`; and any `OTHER_OFFERS`."""
    was_on, lasted_h = history(system, schedule, state)
    starts, stops = schedule.on & (was_on == 0), ~schedule.on & (was_on == 1)
    energy = priced_output_per_h(system, schedule)
    start_stop = stops * system.unit_values("stop_cost")[:, None]
    for row, unit in enumerate(system.units):
        if unit.cost_curve:
            points_mw, costs = np.array(unit.cost_curve).T
            energy[row] += schedule.on[row] * np.interp(schedule.power_mw[row], points_mw, costs)
        if unit.start_costs:
            after_h, price = np.array(unit.start_costs).T
            category = (np.searchsorted(after_h, lasted_h[row] + ROUNDING_H, side="right") - 1).clip(min=0)
            start_stop[row] += starts[row] * price[category]
    held_mw = sum(schedule.reserve_mw.values(), np.zeros(schedule.on.shape))
    table, lengths_h = system.offer_table, system.timeline.lengths_h[schedule.steps]
    unoffered_mw = held_mw - table.by_unit(schedule.award_mw, table.unit >= 0)
    reserve = unoffered_mw * system.unit_values("reserve_cost_per_mw_h")[:, None]
    reserve += table.by_unit(schedule.award_mw, table.price_per_mw_h)
    costs_by_kind = {"energy": energy * lengths_h, "start_stop": start_stop, "reserve": reserve * lengths_h}
    if (others := table.unit < 0).any():
        costs_by_kind[OTHER_OFFERS] = (schedule.award_mw * np.outer(table.price_per_mw_h, lengths_h))[others]
    return costs_by_kind
