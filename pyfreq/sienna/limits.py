"""Limits of ours that PowerSimulations.jl has no field for, put back as rows."""

import numpy as np

from pyfreq.io.sienna import unseen_by_julia
from pyfreq.sienna.mirror import Mirror
from pyfreq.sienna.stretch import merge_parallel
from pyfreq.system import System

_RESTORED_FIELDS = ("start_ramp_mw", "stop_ramp_mw", "reserve_max_mw", "charges_from")


def keep_must_run_on(model: Mirror) -> None:
    """The Julia half clears the flag, with any template. A unit that has no status variable gets no row."""
    must_run = model.system.unit_flags("must_run")[:, None]
    model.problem.add_rows("must run", -model.on, upper=-1, where=must_run)


def restore_limits(model: Mirror) -> None:
    """Add the rows without which a schedule would fail the operating check."""
    system, hours, add_rows = model.system, model.window.hours, model.problem.add_rows
    # PSI's slack could otherwise inject power where there is no load to shed.
    add_rows("shedding", model.unserved, upper=system.load_mw[:, hours.start : hours.stop].clip(min=0))
    most_mw, least_mw = system.max_output_mw(hours), system.must_take_mw(hours)
    derated = np.isin(list(system.unit_index), list(_derated(system)))[:, None]
    upward = [model.held[r.name] for r in system.reserves if r.direction == "up"]
    downward = [model.held[r.name] for r in system.reserves if r.direction == "down"]
    add_rows("availability", sum(upward, model.power) - model.on * most_mw, upper=0, where=derated)
    least_mw = np.minimum(least_mw, most_mw)
    add_rows("hourly minimum", sum(downward, -model.power), upper=-least_mw, where=least_mw > 0)
    for plant in sorted({unit.charges_from for unit in system.units if unit.charges_from}):
        tied = [unit.charges_from == plant or unit.name == plant for unit in system.units]
        add_rows("charge from its plant", -model.power[np.array(tied)].sum(), upper=0)
    _limit_reserves(model)
    _limit_first_and_last_hours(model)


def unmodelled(system: System) -> list[str]:
    """What neither PowerSimulations.jl nor `restore_limits` sees, a sentence each."""
    derated = _derated(system)
    return unseen_by_julia(
        system.replace(
            units=[unit.replace(**dict.fromkeys(_RESTORED_FIELDS)) for unit in system.units],
            # PSI counts every reserve against the ramps.
            reserves=[reserve.replace(response_s=None, within_ramp=False) for reserve in system.reserves],
            available_mw={name: mw for name, mw in system.available_mw.items() if name not in derated},
            minimum_mw={},
            branches=merge_parallel(system.branches),
        )
    )


def _derated(system: System) -> set[str]:
    return {u.name for u in system.units if u.committed or u.stores_energy} & system.available_mw.keys()


def _limit_reserves(model: Mirror) -> None:
    system = model.system
    for reserve in system.reserves:
        limit_mw = system.unit_values("reserve_max_mw", missing=np.inf)
        if reserve.response_s is not None:
            ramp_mw_h = system.unit_values(f"ramp_{reserve.direction}_mw_h", missing=np.inf)
            limit_mw = np.minimum(limit_mw, ramp_mw_h * reserve.response_s / 3600)
        model.problem.add_rows("reserve limit", model.held[reserve.name], upper=limit_mw[:, None])


def _limit_first_and_last_hours(model: Mirror) -> None:
    system, state = model.system, model.window.state
    rising = [r.name for r in system.reserves if r.within_ramp and r.direction == "up"]
    reach = sum((model.held[name] for name in rising), model.power)
    reached_mw = sum((state.reserve_mw[name] for name in rising if name in state.reserve_mw), state.power_mw)
    stop_mw = system.unit_values("stop_ramp_mw")
    if rising:  # PSI's own limit on the last hour leaves reserve out.
        default_mw = system.unit_values("min_mw") + system.unit_values("ramp_down_mw_h")
        stop_mw = np.where(np.isnan(stop_mw), default_mw, stop_mw)
    was_on = model.on.shifted(1, np.where(np.isnan(state.power_mw), 1, state.on))
    for label, level, running, limit_mw in (
        ("first hour", reach, was_on, system.unit_values("start_ramp_mw")),
        ("last hour", reach.shifted(1, np.nan_to_num(reached_mw)), model.on, stop_mw),
    ):
        lifted_mw = np.nan_to_num(system.unit_values("max_mw") - limit_mw)[:, None]
        model.problem.add_rows(
            label, level - running * lifted_mw, upper=limit_mw[:, None], where=lifted_mw > 0
        )
