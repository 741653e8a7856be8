"""The parts of a case that PowerSimulations.jl (PSI) has no field for, put back into its model.

This applies only to pyfreq's own template, whose constraints are known.
"""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.status import add_warm_start_savings, status_bounds
from pyfreq.commitment.formulation.storage import add_energy_balance, add_midnight_target
from pyfreq.commitment.formulation.thermal import stop_output_mw
from pyfreq.io.sienna.assembly import is_offered
from pyfreq.io.tabular.text_files import listed
from pyfreq.sienna.parts import PsiParts
from pyfreq.system import Reserve, System
from pyfreq.system.timeline import ROUNDING_H


def charge_fixed_costs_by_the_hour(model: PsiParts) -> None:
    """PSI charges the cost of being online once a step, however long the step is."""
    columns = model.positions.unit_columns("OnVariable")
    model.matrix.cost[columns[columns >= 0]] *= model.window.lengths_h[0]


def release(model: PsiParts) -> None:
    """Before loading: set the case's bounds, and drop the constraints that contradict the case."""
    system, state, matrix, positions = model.system, model.window.state, model.matrix, model.positions
    starts_h = model.window.starts_h

    def drop(kind: str, meta: str | None, where: Bools) -> None:
        rows = positions.unit_rows(kind, meta)
        matrix.kept[rows[(rows >= 0) & where]] = False

    def bound(kind: str, meta: str | None, lower: Floats | float, upper: Floats | float) -> None:
        columns = positions.unit_columns(kind, meta)
        chosen = columns[columns >= 0]
        for bounds, tighter, values in ((matrix.lower, np.maximum, lower), (matrix.upper, np.minimum, upper)):
            bounds[chosen] = tighter(bounds[chosen], np.broadcast_to(values, columns.shape)[columns >= 0])

    least, most = status_bounds(model.window)
    bound("OnVariable", None, least, most)
    # An outage or a minimum down time overrides the day-ahead commitment.
    drop("FeedforwardLowerBoundConstraint", None, most == 0)
    for reserve in model.psi_reserves:
        bound(
            "ActivePowerReserveVariable", reserve.name, 0, _limit_mw(system, reserve) / matrix.arrays.base_mva
        )

    # PSI has no free initial state: the unit was written as on, at its minimum.
    free_status = np.isnan(state.on)[:, None] & (starts_h == 0)
    drop("CommitmentConstraint", "", free_status)
    for kind in ("StartVariable", "StopVariable"):
        bound(kind, None, 0, 1.0 * ~free_status)
    for meta in ("up", "dn"):
        drop("RampConstraint", meta, np.isnan(state.power_mw)[:, None] & (starts_h == 0))
    # The status bounds and the model's own minimum times imply all of these.
    drop("CommitmentConstraint", "aux", np.array(True))
    for meta, field in (("up", "min_up_h"), ("dn", "min_down_h")):
        drop("DurationConstraint", meta, starts_h < system.unit_values(field)[:, None] - ROUNDING_H)
    drop("EnergyBalanceConstraint", None, np.array(_leaks_or_fills(system)))


def add_limits(model: PsiParts) -> None:
    """After loading: add the constraints and costs that PSI lacks."""
    system, window, problem = model.system, model.window, model.problem
    _limit_output(model)
    _limit_first_and_last_steps(model)
    if "ThermalBasicUnitCommitment" in model.positions.formulations:
        _ramp_into_one_step(model)
    min_down_h = system.unit_values("min_down_h")[model.status.units].clip(window.lengths_h[0])
    add_warm_start_savings(problem, window, model.status, min_down_h)
    span_mw = (system.unit_values("max_mw") - system.unit_values("min_mw"))[:, None]
    for reserve in model.psi_reserves:
        # The bound already holds it. Tied to the status, it closes much of the relaxation's gap.
        limit_mw = np.minimum(_limit_mw(system, reserve), span_mw)
        limited = system.unit_flags("committed")[:, None] & (limit_mw < span_mw)
        problem.add_rows(
            "reserve limit", model.held[reserve.name] - model.on * limit_mw, upper=0, where=limited
        )
        price = np.outer(system.unit_values("reserve_cost_per_mw_h"), window.lengths_h)
        problem.add_cost(model.held[reserve.name] * price)
        if reserve.covers_any_unit:
            _cover_any_unit(model, reserve)

    stores = system.unit_flags("stores_energy")
    problem.add_cost(model.charge * (penalties.STORAGE_THROUGHPUT * window.lengths_h))
    _limit_reserve_by_energy(model)
    add_midnight_target(problem, window, model.energy[stores])
    if _leaks_or_fills(system):
        add_energy_balance(
            problem, window, model.energy[stores], model.charge[stores], model.discharge[stores]
        )


def stricter_than_the_case(system: System) -> list[str]:
    """One sentence for each way in which PSI's formulation can cost more than the case requires."""
    reserves = [reserve for reserve in system.reserves if not is_offered(system, reserve)]
    providers = {name for reserve in reserves for name in reserve.units}
    outside_ramp = {name for reserve in reserves if not reserve.within_ramp for name in reserve.units}
    step_h = system.step_h
    ramped = [
        unit
        for unit in system.units
        if unit.committed
        and min(unit.ramp_up_mw_h or np.inf, unit.ramp_down_mw_h or np.inf) * step_h
        < unit.max_mw - unit.min_mw
    ]
    found = {
        "counts every reserve against the ramp of": [u.name for u in ramped if u.name in outside_ramp],
        "limits the first and last step to the minimum plus one step's ramp for": [
            unit.name
            for unit in ramped
            if (unit.start_ramp_mw or 0) > unit.min_mw + (unit.ramp_up_mw_h or np.inf) * step_h
            or (unit.stop_ramp_mw or 0) > unit.min_mw + (unit.ramp_down_mw_h or np.inf) * step_h
        ],
        "needs stored energy behind the reserve of": [
            unit.name for unit in system.units if unit.charge_mw and unit.name in providers
        ],
        "gives headroom of its own to the reserve": [r.name for r in system.reserves if not r.stacks],
    }
    return [
        f"PowerSimulations.jl {what} {listed([repr(name) for name in names])}, which can cost more."
        for what, names in found.items()
        if names
    ]


def _leaks_or_fills(system: System) -> bool:
    """Whether any storage has self-discharge or inflow, which PSI's energy balance leaves out."""
    return bool(system.inflow_mw) or bool(system.unit_values("self_discharge_per_h").any())


def _limit_mw(system: System, reserve: Reserve) -> Floats:
    """The most of a reserve that each unit may hold: its own limit, and its ramp over the response time."""
    limit_mw = system.unit_values("reserve_max_mw", missing=np.inf)
    if reserve.response_s is not None:
        ramp_mw_h = system.unit_values(f"ramp_{reserve.direction}_mw_h", missing=np.inf)
        limit_mw = np.minimum(limit_mw, ramp_mw_h * reserve.response_s / 3600)
    return limit_mw[:, None]


def _limit_output(model: PsiParts) -> None:
    """Availability and minimum output by step, with room for reserves, and charging from one plant."""
    system, hours, add_rows = model.system, model.window.steps, model.problem.add_rows
    upward = [model.held[r.name] for r in model.psi_reserves if r.direction == "up"]
    downward = [model.held[r.name] for r in model.psi_reserves if r.direction == "down"]
    has_no_series = system.unit_flags("committed") | system.unit_flags("stores_energy")
    derated = has_no_series[:, None] & (system.max_output_mw(hours) < system.unit_values("max_mw")[:, None])
    add_rows("availability", sum(upward, -model.headroom), upper=0, where=derated)
    add_rows("varying minimum", sum(downward, -model.footroom), upper=0, where=system.must_take_mw(hours) > 0)
    add_rows("out of service", model.charge, upper=0, where=~system.in_service(hours))
    for plant in sorted({unit.charges_from for unit in system.units if unit.charges_from}):
        charge = model.charge[np.array([unit.charges_from == plant for unit in system.units])].sum()
        add_rows("charge from its plant", charge - model.power[system.unit_index[plant]], upper=0)


def _limit_reserve_by_energy(model: PsiParts) -> None:
    """Storage that cannot charge needs energy behind all its upward reserves. PSI tests each one alone."""
    system = model.system
    drains = system.unit_flags("stores_energy") & (system.unit_values("charge_mw") == 0)
    above_floor = model.energy - system.unit_values("min_energy_mwh")[:, None]
    usable = above_floor * system.unit_values("discharge_efficiency")[:, None]
    upward = [model.held[r.name] for r in model.psi_reserves if r.direction == "up" and r.stacks]
    model.problem.add_rows("energy behind reserve", sum(upward, -usable), upper=0, where=drains[:, None])


def _cover_any_unit(model: PsiParts, reserve: Reserve) -> None:
    """`output <= the other providers' reserve + shortfall`."""
    problem, hours = model.problem, (len(model.window.steps),)
    shortfall = problem.add_variables(
        "reserve shortfall", hours, cost=penalties.RESERVE_SHORTFALL * model.window.lengths_h
    )
    total, held = problem.add_variables("total reserve", hours), model.held[reserve.name]
    problem.add_rows("total reserve", total - held.sum() - shortfall, upper=0)
    provides = np.isin(list(model.system.unit_index), reserve.units)[:, None]
    problem.add_rows("reserve covers any unit", total - held - model.power, lower=0, where=provides)


def _ramp_into_one_step(model: PsiParts) -> None:
    """The ramps of the real-time stage, whose formulation has none, from the state before its only step."""
    system, window = model.system, model.window
    was_on, before_mw = window.state.on[:, None] == 1, np.nan_to_num(window.state.power_mw)[:, None]
    min_mw, max_mw, start_mw = (
        system.unit_values(name)[:, None] for name in ("min_mw", "max_mw", "start_ramp_mw")
    )
    known = (system.unit_flags("committed") & ~np.isnan(window.state.power_mw))[:, None]
    for way, sign in (("up", 1), ("down", -1)):
        ramp_mw = system.unit_values(f"ramp_{way}_mw_h", missing=np.inf)[:, None] * window.lengths_h
        held = [model.held[r.name] * sign for r in model.psi_reserves if r.within_ramp and r.direction == way]
        reached_mw = np.where(was_on, before_mw, min_mw) + sign * np.minimum(ramp_mw, max_mw)
        if way == "up":
            reached_mw = np.where(was_on | np.isnan(start_mw), reached_mw, start_mw)
        excess = (sum(held, model.power) - model.on * reached_mw) * sign
        model.problem.add_rows(f"ramp {way}", excess, upper=0, where=known & (ramp_mw < max_mw - min_mw))
    too_high = known & (before_mw > stop_output_mw(window) + 1e-5)
    model.problem.add_rows("too high to stop", model.on, lower=1, where=too_high)


def _limit_first_and_last_steps(model: PsiParts) -> None:
    """Output plus ramping reserve is at most the start ramp in a first step, and the stop ramp in a last."""
    system, state = model.system, model.window.state
    rising = [r.name for r in model.psi_reserves if r.within_ramp and r.direction == "up"]
    reach = sum((model.held[name] for name in rising), model.power)
    reached_mw = sum((state.reserve_mw[name] for name in rising if name in state.reserve_mw), state.power_mw)
    stop_mw = system.unit_values("stop_ramp_mw")
    if rising:  # PSI's own limit on the last step leaves reserve out.
        default_mw = (
            system.unit_values("min_mw") + system.unit_values("ramp_down_mw_h") * model.window.lengths_h[0]
        )
        stop_mw = np.where(np.isnan(stop_mw), default_mw, stop_mw)
    units, count = model.status.units, len(system.units)
    max_mw = system.unit_values("max_mw")[:, None]
    was_on = model.on.shifted(1, np.nan_to_num(state.on, nan=1))
    for label, level, on, switching, limit_mw in (
        ("first step", reach, model.on, model.status.start, system.unit_values("start_ramp_mw")),
        ("last step", reach.shifted(1, np.nan_to_num(reached_mw)), was_on, model.status.stop, stop_mw),
    ):
        unreachable_mw = np.nan_to_num(max_mw - limit_mw[:, None])
        applies = (unreachable_mw > 0) & np.isin(np.arange(count), units)[:, None]
        applies = applies & (~np.isnan(state.power_mw)[:, None] | (np.arange(on.shape[1]) > 0))
        excess = level - on * max_mw + switching.placed(units, count) * unreachable_mw
        model.problem.add_rows(label, excess, upper=0, where=applies)
