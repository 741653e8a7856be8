"""A stand-in for the Julia package: the same functions and arrays, over a gurobipy model written here.

Like PowerSimulations.jl it works in per unit, lists units in an order of its own, gives a must-run unit no
status, holds parallel lines to one's rating, prices its slacks per unit, and swallows exceptions. It shows
nothing about the Julia code itself.
"""

import random
from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil, inf
from pathlib import Path
from shutil import copytree

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from pyfreq.io.sienna import read_sienna, write_sienna
from pyfreq.io.sienna.structs import unit_type
from pyfreq.system import State, System

STATUS = {GRB.OPTIMAL: "OPTIMAL", GRB.INFEASIBLE: "INFEASIBLE", GRB.TIME_LIMIT: "TIME_LIMIT"}


class JuliaError(Exception):
    """Named as juliacall names it."""


@dataclass
class Model:
    system: System
    horizon: int
    interval: int
    solver: str
    compact: bool = False
    first: int = 0
    steps: int = 1
    hook: object = None
    kinds: tuple = ()


class Step:
    """One window's model. `blocks` holds a variable for each hour, by label."""

    def __init__(self, owner, first, state):
        self.owner, self.first, self.grb = owner, first, gp.Model(env=gp.Env(params={"OutputFlag": 0}))
        self.grb.setParam("Threads", 1)
        self.grb.setParam("MIPGap", 1e-3)
        self.grb.setParam("IntFeasTol", 1e-8)
        self.system, self.base, self.hours = owner.system, owner.system.base_mva, range(owner.horizon)
        self.blocks, self.fixed, self.on, self.power, self.energy = {}, [], {}, {}, {}
        self.block("SecurityExcess", "", "")
        self.held = {
            (r.name, name): self.block("ActivePowerReserveVariable", "VariableReserve", name, r.name)
            for r in self.system.reserves
            for name in r.units
        }
        for reserve in self.system.reserves:
            short = self.block("ReserveRequirementSlack", "VariableReserve", "", reserve.name, obj=1e5)
            for t in self.hours:
                total = sum(self.held[reserve.name, name][t] for name in reserve.units) + short[t]
                self.grb.addConstr(total >= self.system.requirement_mw[reserve.name][first + t] / self.base)
        for index, unit in enumerate(self.system.units):
            add = self.thermal if unit.committed else self.store if unit.stores_energy else self.plant
            add(unit, index, state)
        self.network()
        self.labels = [label for label in self.blocks if label[0] in (*owner.kinds, "SecurityExcess")]
        random.Random(first).shuffle(self.labels)
        self.columns = [variable for label in self.labels for variable in self.blocks[label]]

    def block(self, kind, component, name, meta="", **options):
        self.blocks[kind, component, meta, name] = [self.grb.addVar(**options) for _ in self.hours]
        return self.blocks[kind, component, meta, name]

    def reserve(self, unit, direction, t):
        products = [r for r in self.system.reserves if r.direction == direction and unit.name in r.units]
        return gp.quicksum(self.held[r.name, unit.name][t] for r in products)

    def thermal(self, unit, index, state):
        add, base, low = self.grb.addConstr, self.base, unit.min_mw / self.base
        on = [1] * len(self.hours)
        if not unit.must_run:
            on = self.block("OnVariable", "ThermalStandard", unit.name, vtype=GRB.BINARY)
        kind = "PowerAboveMinimumVariable" if self.owner.compact else "ActivePowerVariable"
        output = self.block(kind, "ThermalStandard", unit.name)
        power = [output[t] + self.owner.compact * low * on[t] for t in self.hours]
        self.on[index], self.power[index] = on, power
        was_on, before = [state.on[index], *on], [state.power_mw[index] / base, *power]
        start = [self.grb.addVar(ub=1, obj=max((c for _, c in unit.start_costs), default=0)) for _ in on]
        stop = [self.grb.addVar(ub=1, obj=unit.stop_cost) for _ in on]
        owed_h = (unit.min_up_h if was_on[0] else unit.min_down_h) - state.hours_in_state[index]
        for t in self.hours:
            high, deep = power[t] + self.reserve(unit, "up", t), power[t] - self.reserve(unit, "down", t)
            add(high <= on[t] * unit.max_mw / base)
            add(deep >= on[t] * low)
            add(start[t] - stop[t] == on[t] - was_on[t])
            add(sum(start[max(t + 1 - max(ceil(unit.min_up_h), 1), 0) : t + 1]) <= on[t])
            add(sum(stop[max(t + 1 - max(ceil(unit.min_down_h), 1), 0) : t + 1]) <= 1 - on[t])
            if t < owed_h:
                add(start[t] + stop[t] == 0)
            if unit.ramp_up_mw_h is not None:
                add(high - before[t] <= unit.ramp_up_mw_h / base + low * start[t])
                add(before[t] - deep <= unit.ramp_down_mw_h / base + low * stop[t])
            fuel = self.grb.addVar(obj=1)
            for (p0, c0), (p1, c1) in pairwise(unit.cost_curve):
                add(fuel >= c0 * on[t] + (c1 - c0) / (p1 - p0) * (power[t] * base - p0 * on[t]))

    def store(self, unit, index, state):
        add, base, kind = self.grb.addConstr, self.base, "EnergyReservoirStorage"
        out = self.block("ActivePowerOutVariable", kind, unit.name)
        into = self.block("ActivePowerInVariable", kind, unit.name)
        level = self.block("EnergyVariable", kind, unit.name, ub=unit.energy_mwh / base)
        for t, before in zip(self.hours, [state.energy_mwh[index] / base, *level]):
            giving = self.grb.addVar(vtype=GRB.BINARY)
            add(out[t] <= giving * unit.max_mw / base)
            add(into[t] <= (1 - giving) * unit.charge_mw / base)
            add(level[t] == before + into[t] * unit.charge_efficiency - out[t] / unit.discharge_efficiency)
        self.power[index], self.energy[index] = [a - b for a, b in zip(out, into)], level

    def plant(self, unit, index, state):
        most = self.system.max_output_mw(range(self.first, self.first + len(self.hours)))[index] / self.base
        if not unit.curtailable:
            self.fixed.append((unit_type(unit), unit.name))
            self.power[index] = most
            return
        cost = unit.cost_per_mwh * self.base
        self.power[index] = self.block("ActivePowerVariable", unit_type(unit), unit.name, obj=cost)
        for variable, limit in zip(self.power[index], most):
            variable.UB = limit

    def network(self):
        system, base = self.system, self.base
        net = {bus.name: [gp.LinExpr() for _ in self.hours] for bus in system.buses}

        def inject(bus, series, sign=1):
            for total, term in zip(net[bus], series):
                total.add(gp.LinExpr() + term, sign)

        for index, unit in enumerate(system.units):
            inject(unit.bus, self.power[index])
        angle = {name: [self.grb.addVar(lb=-inf) for _ in self.hours] for name in net}
        flows = []
        for link in system.links:
            limits = {"lb": link.min_mw / base, "ub": link.max_mw / base}
            flows.append((link, self.block("FlowActivePowerVariable", "HVDC", link.name, **limits)))
        for line in system.branches:
            ends = zip(angle[line.from_bus], angle[line.to_bus])
            flows.append((line, [(a - b) / line.reactance_pu for a, b in ends]))
            arc = [b for b in system.branches if (b.from_bus, b.to_bus) == (line.from_bus, line.to_bus)]
            total_per_flow = sum(line.reactance_pu / circuit.reactance_pu for circuit in arc)
            for flow in flows[-1][1] if line.limit_mw else ():
                self.grb.addRange(flow * total_per_flow, -line.limit_mw / base, line.limit_mw / base)
        for connection, flow in flows:
            inject(connection.from_bus, flow, -1)
            inject(connection.to_bus, flow)
        for name, load_mw in zip(net, system.load_mw):
            inject(name, self.block("SystemBalanceSlackUp", "ACBus", name, obj=1e6))
            inject(name, self.block("SystemBalanceSlackDown", "ACBus", name, obj=1e6), -1)
            for t in self.hours:
                self.grb.addConstr(net[name][t] == load_mw[self.first + t] / base)

    def rows(self, starts, indices, coefficients, upper):
        assert starts.dtype == indices.dtype == np.int64 and len(starts) == len(upper) + 1
        for (first, end), limit in zip(pairwise(starts), upper):
            variables = [self.columns[index] for index in indices[first:end]]
            assert np.isfinite(limit)
            yield gp.LinExpr(coefficients[first:end].tolist(), variables) <= limit

    def state_after(self, state, hours):
        def value(term):
            return (gp.LinExpr() + term).getValue()

        on, lasted = state.on.copy(), state.hours_in_state.copy()
        power_mw, energy_mwh = state.power_mw.copy(), state.energy_mwh.copy()
        for index, statuses in self.on.items():
            for status in (round(value(term)) for term in statuses[:hours]):
                on[index], lasted[index] = status, lasted[index] + 1 if status == on[index] else 1
            power_mw[index] = value(self.power[index][hours - 1]) * self.base
        for index, levels in self.energy.items():
            energy_mwh[index] = levels[hours - 1].X * self.base
        return State(on, lasted, power_mw, energy_mwh)


@dataclass
class Package:
    """`keep` is a folder for the files that it is given; `skip_callback` mimics an unchecked incumbent."""

    keep: Path
    skip_callback: bool = False
    simulations: list = field(default_factory=list)
    solves: int = 0
    submitted: int = 0

    def load_system(self, path):
        copy = copytree(Path(path).parent, self.keep / str(len(self.simulations)))
        return read_sienna(copy / Path(path).name)

    def copy_system(self, system):
        if not isinstance(system, System):
            raise TypeError("Julia: MethodError: no method matching copy_system")
        return system.replace()

    def save_system(self, system, path):
        write_sienna(system, path)

    def default_template(self, networked):
        return "standard"

    def decision_model(self, system, template, horizon, interval, solver, options):
        assert system.hours > horizon, "PowerSystems.jl would set the interval to zero"
        system = system.replace(units=[unit.replace(must_run=False) for unit in system.units])
        return Model(system, horizon, interval, solver, compact=template == "compact")

    def build_simulation(self, model, start, steps, folder):
        model.first, model.steps = model.system.times.get_loc(start), steps
        assert model.first % model.interval == 0
        self.simulations.append(model)
        return model

    def attach_b(self, model, kinds, on_step):
        model.kinds, model.hook = kinds, on_step

    def detach_b(self, model):
        model.hook = None

    def run_simulation_b(self, model):
        state = State.initial(model.system)
        for count in range(model.steps):
            step = Step(model, model.first + count * model.interval, state)
            try:
                model.hook(step)
            except BaseException:
                return False
            state = step.state_after(state, model.interval)
        return True

    def describe(self, step):
        start, solver = step.system.times[step.first].to_pydatetime(), step.owner.solver
        name = {"gurobi": "Gurobi", "highs": "HiGHS"}[solver]
        return start, 60.0, len(step.hours), step.base, name, step.labels, step.fixed

    def add_rows_b(self, step, starts, indices, coefficients, upper):
        for row in step.rows(starts, indices, coefficients, upper):
            step.grb.addConstr(row)

    def set_costs_b(self, step, indices, costs):
        for index, cost in zip(indices, costs):
            step.columns[index].Obj = cost

    def solve_once_b(self, step, seconds, on_candidate):
        grb, failures = step.grb, []

        def submit(*arrays):
            for row in step.rows(*arrays):
                self.submitted += 1
                grb.cbLazy(row)

        def on_event(_, where):
            if where == GRB.Callback.MIPSOL and not failures:
                try:
                    on_candidate(grb.cbGetSolution(step.columns), submit)
                except BaseException as error:
                    failures.append(error)
                    grb.terminate()

        self.solves += 1
        grb.Params.TimeLimit, grb.Params.LazyConstraints = seconds, int(on_candidate is not None)
        grb.optimize(None if on_candidate is None or self.skip_callback else on_event)
        if failures:
            raise JuliaError(f"Python: {failures[0]!r}\nStacktrace:\n [1] ...")
        if not grb.SolCount:
            return STATUS.get(grb.Status, "INFEASIBLE"), [], inf, -inf
        return STATUS[grb.Status], [column.X for column in step.columns], grb.ObjVal, grb.ObjBound
