"""One window solved by PyPSA with HiGHS.

What PyPSA lacks is added through linopy, as compactly as in our own model: wind, solar and batteries offer
reserve as one pool, and cost curves take no binaries. PyPSA relaxes all hours or none, so its statuses are
relaxed, and those of the kept hours are tied to binaries. The model goes to HiGHS in memory. Making the
network, and reading the answer, are not timed.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.harness import Row, stopwatch
from benchmarks.pypsa_network import is_switched, network_of, no_load_cost
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.window import Window
from pyfreq.settings import Settings
from pyfreq.system import Schedule, Unit
from pyfreq.system.costs import cost_slopes


def solve(window: Window, settings: Settings) -> tuple[Schedule | None, Row]:
    """The kept hours, if HiGHS found any schedule, and what it took."""
    network = network_of(window)
    watch = stopwatch()
    model = network.optimize.create_model(include_objective_constant=False)
    _relax_lookahead(model, window)
    model.objective += (
        _add_cost_curves(model, window) + _add_reserves(model, window) + _must_run_cost(model, window)
    )
    build_s = watch()["wall_s"]
    limits = {"mip_rel_gap": settings.gap, "time_limit": max(settings.time_limit - build_s, 0.0)}
    _, condition = model.solve("highs", io_api="direct", **limits)
    row = {f"solve_{name}": seconds for name, seconds in watch().items()}
    info = model.solver_model.getInfo()
    row |= {"build_s": row["solve_wall_s"] - model.solver_model.getRunTime(), "gap": info.mip_gap}
    row |= {"timed_out": condition == "time_limit", "own_objective": info.objective_function_value}
    return _schedule(model, window) if np.isfinite(info.mip_gap) else None, row


def _switched(window: Window) -> list[Unit]:
    return [unit for unit in window.system.units if is_switched(unit)]


def _by_unit(units: list[Unit], values: Any) -> xr.DataArray:
    return xr.DataArray(values, [pd.Index([unit.name for unit in units], name="name")])


def _relax_lookahead(model: Any, window: Window) -> None:
    for name in ("status", "start_up", "shut_down"):
        model[f"Generator-{name}"].relax()
    kept = model["Generator-status"].isel(snapshot=slice(window.keep_hours))
    whole = model.add_variables(binary=True, coords=[kept.indexes[dim] for dim in kept.dims], name="kept")
    model.add_constraints(kept - whole == 0, name="kept hours are binary")


def _add_cost_curves(model: Any, window: Window) -> Any:
    """Each rise in slope is paid on the output beyond its breakpoint."""
    costs = []
    for rank in range(1, max(len(unit.cost_curve) for unit in _switched(window)) - 1):
        units = [unit for unit in _switched(window) if len(unit.cost_curve) > rank + 1]
        knee_mw = _by_unit(units, [unit.cost_curve[rank][0] for unit in units])
        rise = _by_unit(units, [np.diff(cost_slopes(unit.cost_curve))[rank - 1] for unit in units])
        power, on = (model[f"Generator-{v}"].sel(name=knee_mw.indexes["name"]) for v in ("p", "status"))
        beyond = model.add_variables(0, coords=[on.indexes[dim] for dim in on.dims], name=f"beyond {rank}")
        model.add_constraints(power - on * knee_mw - beyond <= 0, name=f"cost curve {rank}")
        costs.append((beyond * rise).sum())
    return sum(costs)


def _must_run_cost(model: Any, window: Window) -> Any:
    """A constant, so that the gap is relative to the whole cost, as ours is."""
    hourly = sum(no_load_cost(unit) for unit in window.system.units if unit.must_run and unit.cost_curve)
    return hourly * len(window.hours) * model.add_variables(1, 1, name="one")


def _pool(window: Window) -> list[Unit]:
    offered = [set(reserve.units) for reserve in window.system.reserves]
    pool = [
        unit for unit in window.system.units if not is_switched(unit) and any(unit.name in o for o in offered)
    ]
    if any(unit.committed or unit.name not in names for unit in pool for names in offered):
        raise ValueError("the PyPSA model needs every provider with no status to offer every reserve")
    return pool


def _add_reserves(model: Any, window: Window) -> Any:
    """Returns the cost of any shortfall."""
    system, units, pool = window.system, _switched(window), _pool(window)
    times = model["Generator-p"].indexes["snapshot"]
    products = pd.Index([reserve.name for reserve in system.reserves], name="product")
    span_mw = _by_unit(units, [unit.max_mw - unit.min_mw for unit in units])
    ramp_mw_s = _by_unit(
        units, [(np.inf if u.ramp_up_mw_h is None else u.ramp_up_mw_h) / 3600 for u in units]
    )
    limit_mw = xr.concat(
        [ramp_mw_s * (reserve.response_s or np.inf) for reserve in system.reserves], products
    )
    offers = xr.concat(
        [_by_unit(units, [u.name in r.units for u in units]) for r in system.reserves], products
    )
    names = span_mw.indexes["name"]
    power, on = (model[f"Generator-{variable}"].sel(name=names) for variable in ("p", "status"))
    coords = [products, names, times]
    held = model.add_variables(0, coords=coords, mask=offers, name="held").to_linexpr().fillna(0)
    model.add_constraints(
        held - on * np.minimum(limit_mw, span_mw) <= 0,
        mask=offers & (limit_mw < span_mw),
        name="reserve limit",
    )
    most_mw = _by_unit(units, [unit.max_mw for unit in units])
    model.add_constraints(power + held.sum("product") - on * most_mw <= 0, name="room for reserves")

    pooled, short = (model.add_variables(0, coords=[products, times], name=n) for n in ("pooled", "short"))
    used = model["Generator-p"].sel(name=[unit.name for unit in pool if not unit.stores_energy]).sum("name")
    if stores := [unit.name for unit in pool if unit.stores_energy]:
        used += (model["StorageUnit-p_dispatch"] - model["StorageUnit-p_store"]).sel(name=stores).sum("name")
    room_mw = system.max_output_mw(window.hours)[[system.unit_index[unit.name] for unit in pool]].sum(axis=0)
    model.add_constraints(
        used + pooled.sum("product") <= xr.DataArray(room_mw, [times]), name="room in the pool"
    )
    required_mw = [system.requirement_mw[name][window.hours.start : window.hours.stop] for name in products]
    model.add_constraints(
        held.sum("name") + pooled + short >= xr.DataArray(required_mw, [products, times]), name="requirement"
    )
    return penalties.RESERVE_SHORTFALL * short.sum()


def _schedule(model: Any, window: Window) -> Schedule:
    system, kept = window.system, window.kept

    def by_unit(name: str, **chosen: str) -> Any:
        found = model[name].solution.sel(chosen).reindex(name=list(system.unit_index)).fillna(0)
        return found.transpose("name", "snapshot").to_numpy()[:, : len(kept)]

    on = (
        (by_unit("Generator-status") > 0.5)
        | system.online_by_rule(kept)
        | system.unit_flags("must_run")[:, None]
    )
    power_mw = by_unit("Generator-p") + by_unit("StorageUnit-p_dispatch") - by_unit("StorageUnit-p_store")
    in_pool = np.isin(list(system.unit_index), [unit.name for unit in _pool(window)])
    spare_mw = (system.max_output_mw(kept) - power_mw).clip(0) * in_pool[:, None]
    share = spare_mw / spare_mw.sum(axis=0).clip(1e-12)
    none_mw = np.zeros((len(system.buses), len(kept)))
    return Schedule(
        first_hour=kept.start,
        on=on,
        power_mw=power_mw,
        energy_mwh=by_unit("StorageUnit-state_of_charge") + system.unit_values("min_energy_mwh")[:, None],
        reserve_mw={
            name: by_unit("held", product=name) + share * pooled_mw[: len(kept)]
            for name, pooled_mw in zip(
                model["pooled"].indexes["product"], model["pooled"].solution.to_numpy()
            )
        },
        link_mw=np.zeros((0, len(kept))),
        unserved_mw=none_mw,
        surplus_mw=none_mw,
    )
