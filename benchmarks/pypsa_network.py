"""A window as a PyPSA network, in PyPSA's own components."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.window import Window
from pyfreq.system import System, Unit
from pyfreq.system.costs import cost_slopes

_LONG_AGO_H = 10_000


def is_switched(unit: Unit) -> bool:
    """A unit that must run needs no status."""
    return unit.committed and not unit.must_run


def network_of(window: Window) -> pypsa.Network:
    """Cost curves have only their first slope here, and there are no reserves."""
    system, state, span = window.system, window.state, slice(window.hours.start, window.hours.stop)
    _refuse_what_is_not_translated(system)
    network, times = pypsa.Network(), system.times[span].rename("snapshot")
    network.set_snapshots(times)
    buses = list(system.bus_index)
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=pd.DataFrame(system.load_mw[:, span].T, times, buses))
    network.add(
        "Line",
        [line.name for line in system.branches],
        bus0=[line.from_bus for line in system.branches],
        bus1=[line.to_bus for line in system.branches],
        x=[line.reactance_pu for line in system.branches],
        s_nom=system.network.limit_mw,
    )
    most_mw = system.max_output_mw(window.hours)
    for row, unit in enumerate(system.units):
        common: dict[str, Any] = {"bus": unit.bus, "p_nom": unit.max_mw, "marginal_cost": unit.cost_per_mwh}
        if unit.stores_energy:
            network.add("StorageUnit", unit.name, **common | _battery(unit, state.energy_mwh[row]))
        elif unit.committed:
            before = state.on[row], state.hours_in_state[row], state.power_mw[row]
            network.add("Generator", unit.name, **common | _thermal(unit, *before))
        else:
            network.add(
                "Generator", unit.name, **common, p_max_pu=pd.Series(most_mw[row] / unit.max_mw, times)
            )
    return network


def _battery(unit: Unit, energy_mwh: float) -> dict[str, Any]:
    """Energy is counted above the least that the battery must hold."""
    return {
        "p_min_pu": -unit.charge_mw / unit.max_mw,
        "max_hours": (unit.energy_mwh - unit.min_energy_mwh) / unit.max_mw,
        "state_of_charge_initial": max(energy_mwh - unit.min_energy_mwh, 0),
        "efficiency_store": unit.charge_efficiency,
        "efficiency_dispatch": unit.discharge_efficiency,
        # Stands in for the binary that forbids charging while discharging, which PyPSA does not have.
        "marginal_cost": unit.cost_per_mwh + penalties.STORAGE_THROUGHPUT,
    }


def _thermal(unit: Unit, on: float, lasted_h: float, power_mw: float) -> dict[str, Any]:
    span_mw, slope = unit.max_mw - unit.min_mw, next(iter(cost_slopes(unit.cost_curve)), 0.0)
    up_mw, down_mw = (
        span_mw if mw is None else min(mw, span_mw) for mw in (unit.ramp_up_mw_h, unit.ramp_down_mw_h)
    )
    fields = {
        "p_min_pu": unit.min_mw / unit.max_mw,
        "marginal_cost": unit.cost_per_mwh + slope,
        "p_init": power_mw,
    }
    for ramp_mw, running, switching in ((up_mw, "up", "start_up"), (down_mw, "down", "shut_down")):
        if ramp_mw < span_mw:
            fields[f"ramp_limit_{running}"] = ramp_mw / unit.max_mw
            fields[f"ramp_limit_{switching}"] = (unit.min_mw + ramp_mw) / unit.max_mw
    if not is_switched(unit):
        return fields
    return fields | {
        "committable": True,
        "stand_by_cost": no_load_cost(unit),
        "start_up_cost": unit.start_costs[0][1] if unit.start_costs else 0,
        "shut_down_cost": unit.stop_cost,
        "min_up_time": int(np.ceil(unit.min_up_h)),
        "min_down_time": int(np.ceil(unit.min_down_h)),
        "up_time_before": int(min(lasted_h, _LONG_AGO_H) * on),
        "down_time_before": int(min(lasted_h, _LONG_AGO_H) * (1 - on)),
    }


def no_load_cost(unit: Unit) -> float:
    """Where the first segment of the cost curve meets zero output, $ an hour."""
    return unit.cost_curve[0][1] - unit.min_mw * next(iter(cost_slopes(unit.cost_curve)), 0.0)


def _refuse_what_is_not_translated(system: System) -> None:
    units = system.units
    found = {
        "DC links": system.links,
        "start categories": any(len(unit.start_costs) > 1 for unit in units),
        "start or stop ramps": any(unit.start_ramp_mw or unit.stop_ramp_mw for unit in units),
        "inflows or self-discharge": system.inflow_mw or any(unit.self_discharge_per_h for unit in units),
        "output that must be taken": not all(unit.curtailable for unit in units),
        "priced or capped reserve": any(unit.reserve_cost_per_mw_h or unit.reserve_max_mw for unit in units),
        "reserves other than plain upward ones": any(
            r.direction != "up" or r.within_ramp or r.covers_any_unit or not r.stacks for r in system.reserves
        ),
    }
    if lacking := [what for what, present in found.items() if present]:
        raise ValueError(f"the PyPSA model does not cover {', '.join(lacking)}")
