"""A textbook commitment model, from the fields' descriptions alone: angles, big-M rows and hard limits."""

from collections import defaultdict
from itertools import pairwise

import highspy
import numpy as np

BIG = 1000.0


def plain_optimum(system):
    """The least cost of all hours, or infinity."""
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 0)
    model.setOptionValue("mip_feasibility_tolerance", 1e-8)
    hours, costs = range(system.hours), []
    power, held, charge = {}, defaultdict(dict), {}
    for unit in system.units:
        offered = [reserve for reserve in system.reserves if unit.name in reserve.units]
        for reserve in offered:
            limit = BIG if unit.reserve_max_mw is None else unit.reserve_max_mw
            ramp = unit.ramp_up_mw_h if reserve.direction == "up" else unit.ramp_down_mw_h
            if reserve.response_s and ramp is not None:
                limit = min(limit, ramp * reserve.response_s / 3600)
            held[reserve.name][unit.name] = [model.addVariable(0, limit) for _ in hours]
            costs += [unit.reserve_cost_per_mw_h * mw for mw in held[reserve.name][unit.name]]

        def holding(direction, flag, unit=unit, offered=offered):
            chosen = [r for r in offered if r.direction == direction and getattr(r, flag)]
            return [sum(held[r.name][unit.name][t] for r in chosen) for t in hours]

        most = system.available_mw.get(unit.name, np.full(system.hours, unit.max_mw)).tolist()
        power[unit.name] = output = [model.addVariable(-BIG, BIG) for _ in hours]
        if unit.committed:
            on = _commit(
                model, unit, output, holding("up", "within_ramp"), holding("down", "within_ramp"), costs
            )
            for t in hours:
                if not most[t]:
                    model.addConstr(on[t] == 0)
            least, most = [unit.min_mw * x for x in on], [mw * x for mw, x in zip(most, on)]
        elif unit.stores_energy:
            charge[unit.name] = _store(model, system, unit, output, holding("up", "stacks"), costs)
            least = [-unit.charge_mw] * system.hours
        else:
            least = system.minimum_mw.get(unit.name, np.zeros(system.hours)).tolist()
            least = least if unit.curtailable else most
            costs += [unit.cost_per_mwh * mw for mw in output]
        for direction, sign, edge in (("up", 1, most), ("down", -1, least)):
            alone = [held[r.name][unit.name] for r in offered if r.direction == direction and not r.stacks]
            for amounts in (holding(direction, "stacks"), *alone):
                for t in hours:
                    model.addConstr(sign * (output[t] - edge[t]) + amounts[t] <= 0)
    for t in hours:
        for unit in system.units:
            if unit.charges_from:
                model.addConstr(charge[unit.name][t] <= power[unit.charges_from][t])
        for reserve in system.reserves:
            total = sum(amounts[t] for amounts in held[reserve.name].values())
            model.addConstr(total >= float(system.requirement_mw[reserve.name][t]))
            for name in reserve.units if reserve.covers_any_unit else ():
                model.addConstr(total - held[reserve.name][name][t] >= power[name][t])
        balance_buses(model, system, t, {name: output[t] for name, output in power.items()})
    return minimum(model, sum(costs))


def minimum(model, cost):
    model.minimize(cost)
    if model.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return model.getObjectiveValue()
    assert model.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return np.inf


def balance_buses(model, system, hour, power):
    angle = {bus.name: model.addVariable(-100, 100) for bus in system.buses}
    net = {bus.name: 0 * angle[bus.name] for bus in system.buses}
    for unit in system.units:
        net[unit.bus] = net[unit.bus] + power[unit.name]
    flows = [(link, model.addVariable(link.min_mw, link.max_mw)) for link in system.links]
    for branch in system.branches:
        flow = model.addVariable(-(branch.limit_mw or BIG), branch.limit_mw or BIG)
        across = angle[branch.from_bus] - angle[branch.to_bus]
        model.addConstr(flow * branch.reactance_pu == across * system.base_mva)
        flows.append((branch, flow))
    for path, flow in flows:
        net[path.from_bus], net[path.to_bus] = net[path.from_bus] - flow, net[path.to_bus] + flow
    for bus, load in zip(system.buses, system.load_mw[:, hour].tolist()):
        model.addConstr(net[bus.name] == load)


def _commit(model, unit, output, up, down, costs):
    on = [model.addIntegral(int(unit.must_run), 1) for _ in output]
    age = np.inf if unit.initial_hours is None else unit.initial_hours
    before = [on[0] if unit.initial_on is None else int(unit.initial_on), *on]
    rise, fall = (BIG / 2 if ramp is None else ramp for ramp in (unit.ramp_up_mw_h, unit.ramp_down_mw_h))
    first = unit.min_mw + rise if unit.start_ramp_mw is None else unit.start_ramp_mw
    last = unit.min_mw + fall if unit.stop_ramp_mw is None else unit.stop_ramp_mw
    for t, mw in enumerate(output):
        fuel, starting, stopping = (model.addVariable(0) for _ in range(3))
        costs += [fuel, starting, stopping, unit.cost_per_mwh * mw]
        for (p0, c0), (p1, c1) in pairwise(unit.cost_curve):
            model.addConstr(fuel >= c0 * on[t] + (c1 - c0) / (p1 - p0) * (mw - p0 * on[t]))
        if unit.initial_on is not None and age + t < (unit.min_up_h if unit.initial_on else unit.min_down_h):
            model.addConstr(on[t] == int(unit.initial_on))
        if t == 0 and unit.initial_on is None:
            continue
        change = on[t] - before[t]
        model.addConstr(stopping >= -unit.stop_cost * change)
        for later in range(t + 1, len(on)):
            if later - t < unit.min_up_h:
                model.addConstr(on[later] >= change)
            if later - t < unit.min_down_h:
                model.addConstr(on[later] <= 1 + change)
        for rank, (lag, price) in enumerate(unit.start_costs):
            lag = lag if rank else 1
            if lag <= t or unit.initial_on is None or (not unit.initial_on and (age + t >= lag or not rank)):
                recent = sum(on[s] for s in range(t) if t - s < lag + 1)
                model.addConstr(starting >= price * (on[t] - recent))
        if t == 0 and (unit.initial_mw is None):
            continue
        was_mw, was_up = (output[t - 1], up[t - 1]) if t else (unit.initial_mw, 0)
        either_off = BIG * (2 - on[t] - before[t])
        model.addConstr(mw + up[t] - was_mw <= rise + either_off)
        model.addConstr(was_mw - mw + down[t] <= fall + either_off)
        model.addConstr(mw + up[t] <= first + BIG * before[t])
        model.addConstr(was_mw + was_up - BIG * on[t] <= last)
    return on


def _store(model, system, unit, output, up, costs):
    level, charges = (unit.min_energy_mwh + unit.energy_mwh) / 2, []
    for t, mw in enumerate(output):
        charge, discharge, mode = model.addVariable(0), model.addVariable(0), model.addBinary()
        inflow = model.addVariable(0, system.inflow_mw[unit.name][t] if unit.name in system.inflow_mw else 0)
        kept, level = (
            level * (1 - unit.self_discharge_per_h),
            model.addVariable(unit.min_energy_mwh, unit.energy_mwh),
        )
        model.addConstr(mw == discharge - charge)
        model.addConstr(charge <= unit.charge_mw * mode)
        model.addConstr(discharge <= unit.max_mw * (1 - mode))
        drawn = discharge * (1 / unit.discharge_efficiency)
        model.addConstr(level == inflow + charge * unit.charge_efficiency - drawn + kept)
        if not unit.charge_mw:
            model.addConstr((level - unit.min_energy_mwh) * unit.discharge_efficiency - up[t] >= 0)
        if unit.midnight_energy_mwh is not None and system.times[t].hour == 23:
            model.addConstr(level == unit.midnight_energy_mwh)
        costs.append(unit.cost_per_mwh * discharge)
        charges.append(charge)
    return charges
