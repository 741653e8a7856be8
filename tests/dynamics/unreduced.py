"""Test systems, and a Runge-Kutta integration of the unreduced network that shares no code with the model."""

import numpy as np
import pandas as pd
from numba import njit
from scipy.sparse.csgraph import connected_components

from pyfreq.dynamics.disturbance import Disturbance, OperatingPoint
from pyfreq.system import Branch, Bus, System, Unit

WECC9 = {(1, 4): 0.0576, (2, 7): 0.0625, (3, 9): 0.0586, (4, 5): 0.085, (4, 6): 0.092}
WECC9 |= {(5, 7): 0.161, (6, 9): 0.170, (7, 8): 0.072, (8, 9): 0.1008}


def device(name, bus, response, rating, **fields):
    return Unit(name=name, bus=str(bus), kind="hydro", response=response, max_mw=rating, **fields)


def build(lines, units, *, load_mw=None, **fields):
    """A system on buses "1", "2", ... from {(from, to): reactance}."""
    count = max([bus for ends in lines for bus in ends] + [int(unit.bus) for unit in units])
    load_mw = np.zeros((count, 1)) if load_mw is None else np.reshape(load_mw, (count, -1))
    return System(
        name="test",
        buses=[Bus(name=str(bus + 1)) for bus in range(count)],
        branches=[
            Branch(name=f"{a}-{b}", from_bus=str(a), to_bus=str(b), reactance_pu=x)
            for (a, b), x in lines.items()
        ],
        units=units,
        times=pd.date_range("2020-01-01", periods=load_mw.shape[1], freq="h"),
        load_mw=load_mw,
        **fields,
    )


def wecc9(*more):
    units = [device("sg1", 1, "synchronous", 250), device("sg3", 3, "synchronous", 130)]
    units += [device("gfm_a", 2, "grid_forming", 100), device("gfm_b", 2, "grid_forming", 100)]
    return build(WECC9, [*units, *more])


def random_case(seed):
    """A meshed system with every kind of device, a partly fractional online set, and outputs."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 11))
    lines = {(int(rng.integers(1, bus)), bus): rng.uniform(0.02, 0.3) for bus in range(2, count + 1)}
    lines |= {tuple(rng.choice(count, 2, replace=False) + 1): rng.uniform(0.02, 0.3) for _ in range(2)}
    responses = ["synchronous", "grid_forming"] * 2 + ["fast_droop", "none"]
    units = []
    for number in range(rng.integers(5, 13)):
        if number > 2 and rng.random() < 0.25:
            units.append(units[-1].model_copy(update={"name": f"u{number}"}))
            continue
        fields = {
            "inertia_s": rng.uniform(2, 7),
            "damping_pu": rng.choice([0, 1, 2]),
            "droop_pu": rng.uniform(0.03, 0.08),
            "governor_gain": rng.choice([0, 1, 1]) if number else 1,
            "governor_s": rng.choice([0.5, 5, 8]),
            "reheat_fraction": rng.choice([0, 0.3]),
            "filter_s": rng.choice([0.0318, 0.1]),
            "reactance_pu": rng.choice([0, 0.15, 0.3]) * (seed % 2),
        }
        response = responses[number if number < 2 else rng.integers(len(responses))]
        if response == "grid_forming":
            del fields["inertia_s"]
        units.append(device(f"u{number}", rng.integers(count) + 1, response, rng.uniform(20, 400), **fields))
    system = build(
        lines,
        units,
        load_mw=rng.uniform(0, 150, count),
        load_damping_pu=float(seed % 3),
        frequency_hz=50.0 if seed % 5 else 60.0,
    )
    online = rng.choice([0, 0.3, 1, 1, 1, 1], len(units))
    online[:2] = 1
    return system, online, online * system.unit_values("max_mw") * rng.uniform(0.1, 0.5, len(units))


def integrate(system, online, bus, lost_mw, *, hour=0, step_s=2e-4, end_s=20):
    """Times, bus frequencies and units' primary responses, for a connected system in per unit."""
    buses, f0 = len(system.buses), system.frequency_hz
    active = [(i, u, online[i] * u.rating_mva) for i, u in enumerate(system.units) if online[i] > 0]
    edges = [
        (system.bus_index[b.from_bus], system.bus_index[b.to_bus], system.base_mva / b.reactance_pu)
        for b in system.branches
    ]
    node, nodes = {}, buses
    for i, unit, rating in active:
        node[i] = system.bus_index[unit.bus]
        if unit.reactance_pu and unit.response in ("synchronous", "grid_forming"):
            edges.append((node[i], nodes, rating / unit.reactance_pu))
            node[i], nodes = nodes, nodes + 1
    susceptance, mass = np.zeros((nodes, nodes)), np.zeros(nodes)
    for a, b, weight in edges:
        susceptance[[a, b, a, b], [a, b, b, a]] += [weight, weight, -weight, -weight]
    assert connected_components(susceptance != 0)[0] == 1
    for i, unit, rating in active:
        seconds = {"synchronous": 2 * unit.inertia_s, "grid_forming": unit.filter_s / unit.droop_pu}
        mass[node[i]] += rating * seconds.get(unit.response, 0)
    spins = mass > 0
    count = spins.sum()
    size = 2 * count + len(active) + 1

    def complete(at_rotors, injection):
        return np.linalg.solve(
            np.where(spins[:, None], np.eye(nodes), susceptance),
            np.where(spins[:, None], np.eye(nodes)[:, spins] @ at_rotors, injection),
        )

    # Each quantity is a row of coefficients on the state: speeds, angles, one lag per unit, and a constant 1.
    state = np.eye(size)
    speed = complete(state[:count], 0)
    injection, rates = np.zeros((nodes, size)), np.zeros((size, size))
    primary = np.zeros((len(system.units), size))
    injection[bus, -1] = -lost_mw
    injection[:buses] -= system.load_damping_pu * system.load_mw[:, hour, None] * speed[:buses]
    for row, (i, unit, rating) in enumerate(active, 2 * count):
        asked = -rating * speed[node[i]] / unit.droop_pu
        if unit.response == "synchronous":
            asked = asked * unit.governor_gain
            rates[row] = (asked - state[row]) / unit.governor_s
            primary[i] = unit.reheat_fraction * asked + (1 - unit.reheat_fraction) * state[row]
            injection[node[i]] -= unit.damping_pu * rating * speed[node[i]]
        elif unit.response == "fast_droop":
            rates[row], primary[i] = (asked - state[row]) / unit.filter_s, state[row]
        elif unit.response == "grid_forming":
            primary[i] = asked
        injection[node[i]] += primary[i]
    angle = complete(state[count : 2 * count], injection)
    rates[:count] = (injection - susceptance @ angle)[spins] / mass[spins, None]
    rates[count : 2 * count] = 2 * np.pi * f0 * state[:count]

    h = rates * step_s / 16
    advance = np.linalg.matrix_power(state + h @ (state + h @ (state + h @ (state + h / 4) / 3) / 2), 16)
    steps, states = round(end_s / step_s) + 1, state[:, -1:]
    while states.shape[1] < steps:
        states, advance = (
            np.hstack([states, advance @ states[:, : steps - states.shape[1]]]),
            advance @ advance,
        )
    return np.arange(steps) * step_s, f0 * (1 + speed[:buses] @ states), primary @ states


def integrate_trip(system, online, unit, lost_mw, **options):
    after = np.where(np.arange(len(online)) == unit, 0, online)
    return integrate(system, after, system.unit_bus[unit], lost_mw, **options)


def rocof_of(times_s, traces_hz, window_s):
    shift = round(window_s / times_s[1])
    return np.abs(traces_hz[:, shift:] - traces_hz[:, :-shift]).max(axis=1) / window_s


def realistic_case(seed):
    """A meshed system with every family of device under realistic physics, its status and its outputs."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 9))
    lines = {(int(rng.integers(1, bus)), bus): rng.uniform(0.02, 0.2) for bus in range(2, count + 1)}
    lines |= {tuple(rng.choice(count, 2, replace=False) + 1): rng.uniform(0.02, 0.2) for _ in range(2)}
    families = [
        lambda: {
            "governor": "steam",
            "turbine_s": rng.choice([0, 0.3]),
            "opening_pu_s": rng.choice([0.02, 1]),
        },
        lambda: {"governor": "gas", "valve_s": rng.choice([0, 0.3])},
        lambda: {
            "governor": "hydro",
            "water_s": rng.choice([0, 1, 2]),
            "speed_filter_s": rng.choice([0, 0.05]),
        },
        lambda: {"governor": "lag", "reheat_fraction": rng.choice([0, 0.3]), "dead_band_hz": 0},
        lambda: {"governor": "none", "reactance_pu": rng.choice([0, 0.3])},
        lambda: {"response": "grid_forming", "filter_s": rng.choice([0.0318, 0.3])},
        lambda: {"response": "fast_droop", "plant_lag_s": rng.choice([0, 0.5])},
        lambda: {"response": "none"},
    ]
    units = []
    for number in range(rng.integers(6, 12)):
        if number > 2 and rng.random() < 0.2:
            units.append(units[-1].replace(name=f"u{number}"))
            continue
        fields = families[number if number < 2 else rng.integers(len(families))]()
        response = fields.pop("response", "synchronous")
        if response == "synchronous":
            fields |= {"inertia_s": rng.uniform(2.5, 7), "damping_pu": rng.choice([0, 1])}
        units.append(device(f"u{number}", rng.integers(count) + 1, response, rng.uniform(40, 300), **fields))
    load_mw = rng.uniform(0, 150, count)
    system = build(lines, units, load_mw=load_mw, load_damping_pu=float(seed % 2), physics="realistic")
    online = rng.choice([0, 0.5, 1, 1, 1, 1, 1], len(units))
    online[:2] = 1
    return (
        system,
        online,
        online * system.unit_values("max_mw") * rng.choice([0.1, 0.3, 0.5, 0.9, 1], len(units)),
    )


def large_case(buses, units, seed=0, **fields):
    """A ring with chords, and machines of unequal size on buses of their own."""
    rng = np.random.default_rng(seed)
    lines = {(bus, bus % buses + 1): rng.uniform(0.005, 0.03) for bus in range(1, buses + 1)}
    lines |= {
        tuple(rng.choice(buses, 2, replace=False) + 1): rng.uniform(0.01, 0.05) for _ in range(buses // 2)
    }
    technologies = ("coal", "gas", "hydro", "nuclear")
    plants = [
        Unit(name=f"u{n}", bus=str(bus + 1), kind="thermal", technology=technologies[n % 4], max_mw=mw)
        for n, (bus, mw) in enumerate(zip(rng.permutation(buses), 10 ** rng.uniform(1.2, 2.8, units)))
    ]
    return build(lines, plants, **fields)


def operating_point(system, online, output_mw):
    """With all the headroom and footroom that the units' sizes allow."""
    online, output_mw = np.array(online, float), np.array(output_mw, float)
    headroom_mw = online * system.unit_values("max_mw") - output_mw
    return OperatingPoint(online, system.load_mw[:, 0], output_mw, headroom_mw, output_mw)


def trip(system, unit, lost_mw):
    return Disturbance({int(system.unit_bus[unit]): lost_mw}, (unit,))


def integrate_disturbance(system, point, disturbance, **options):
    """Times, and each bus's drop in Hz."""
    ranges = {name: getattr(point, name) for name in ("output_mw", "headroom_mw", "footroom_mw")}
    lost = {"units": disturbance.units, "branches": disturbance.branches}
    times_s, traces_hz = integrate_saturating(
        system, point.online, disturbance.deficit_mw, **ranges, **lost, **options
    )
    return times_s, system.frequency_hz - traces_hz


_FAMILIES = ("lag", "steam", "gas", "hydro", "none", "grid_forming", "fast_droop")
_FIELDS = ["droop_pu", "governor_gain", "governor_s", "reheat_fraction", "valve_s", "turbine_s", "reset_s"]
_FIELDS += ["temporary_droop_pu", "speed_filter_s", "water_s", "filter_s", "plant_lag_s"]
_OTHERS = ["family", "node", "bus", "rating", "mass", "damping", "swing", "band", "up", "down", "opening"]
_OTHERS += ["closing", "flow", "most", "least"]


def integrate_saturating(
    system,
    online,
    deficit_mw,
    *,
    output_mw,
    headroom_mw,
    footroom_mw,
    units=(),
    branches=(),
    hour=0,
    step_s=1e-3,
    end_s=60,
):
    """Times, and bus frequencies by time, with dead bands and every limit, by Runge-Kutta steps.

    `deficit_mw` maps bus positions to MW, and `units` and `branches` are the positions of what is lost. An
    island with no inertia is at 0 Hz if it has a deficit. Machines with no reactance need a `step_s` of 2e-4.
    """
    buses, f0, index = len(system.buses), system.frequency_hz, system.bus_index
    edges = [
        (index[b.from_bus], index[b.to_bus], system.base_mva / (b.reactance_pu or 1e-7))
        for k, b in enumerate(system.branches)
        if k not in branches
    ]
    rows, nodes = [], buses
    for i, unit in enumerate(system.modelled_units):
        rating = online[i] * unit.rating_mva
        if i in units or rating <= 0 or unit.response == "none":
            continue
        machine, forming = unit.response == "synchronous", unit.response == "grid_forming"
        node = index[unit.bus]
        if unit.reactance_pu and (machine or forming):
            edges.append((node, nodes, rating / unit.reactance_pu))
            node, nodes = nodes, nodes + 1
        loading, current = output_mw[i] / rating, (unit.current_limit_pu if forming else None) or np.inf
        top, bottom = (None if forming else mw for mw in (unit.valve_max_mw, unit.valve_min_mw))
        top = current if top is None else top / unit.rating_mva
        bottom = -current if bottom is None else bottom / unit.rating_mva
        row = {name: getattr(unit, name) for name in _FIELDS} | {
            "family": _FAMILIES.index(unit.governor if machine else unit.response),
            "node": node,
            "bus": index[unit.bus],
            "rating": rating,
            "mass": machine * 2 * unit.inertia_s + forming * unit.filter_s / unit.droop_pu,
            "damping": machine * unit.damping_pu,
            "swing": machine * unit.swing_damping_pu,
            "band": 0 if forming else unit.dead_band_hz / f0,
            "up": max(min(headroom_mw[i] / rating, top - loading), 0),
            "down": -max(min(footroom_mw[i] / rating, loading - bottom), 0),
            "opening": (machine and unit.opening_pu_s) or np.inf,
            "closing": (machine and (unit.closing_pu_s or unit.opening_pu_s)) or np.inf,
            "flow": max(abs(loading), 0.08),
            "most": max(current - loading, 0),
            "least": -max(current + loading, 0),
        }
        rows.append(tuple(row.values()))
    table = np.array(rows, dtype=[(name, float) for name in _FIELDS + _OTHERS])
    susceptance, mass, deficit, relief = np.zeros((nodes, nodes)), *np.zeros((3, nodes))
    for a, b, weight in edges:
        susceptance[[a, b, a, b], [a, b, b, a]] += [weight, weight, -weight, -weight]
    np.add.at(mass, table["node"].astype(int), table["mass"] * table["rating"])
    deficit[list(deficit_mw)] = list(deficit_mw.values())
    relief[:buses] = system.load_damping_pu * system.load_mw[:, hour].clip(0)
    island = connected_components(susceptance != 0)[1].astype(np.intp)
    dead = np.bincount(island, mass)[island] == 0
    # Given the rotors' values and the other nodes' injections, this gives every node's value.
    complete = np.linalg.inv(np.where(((mass > 0) | dead)[:, None], np.eye(nodes), susceptance))
    complete[dead] = 0
    every = max(round(2e-3 / step_s), 1)
    network = susceptance, complete, mass, deficit, relief, island, f0
    drops = _runge_kutta(table, network, step_s, round(end_s / step_s), every)
    traces_hz = f0 * (1 - drops[:, :buses].T)
    traces_hz[(dead & np.isin(island, island[list(deficit_mw)]))[:buses], 1:] = 0
    return np.arange(len(drops)) * every * step_s, traces_hz


@njit(cache=True)
def _runge_kutta(table, network, step_s, steps, every):
    nodes = len(network[0])
    x, drops = np.zeros(2 * nodes + 6 * len(table)), np.zeros((steps // every + 1, nodes))
    for step in range(steps + 1):
        k1, drop = _derivative(x, table, network, step_s)
        if step % every == 0:
            drops[step // every] = drop
        k2 = _derivative(x + step_s / 2 * k1, table, network, step_s)[0]
        k3 = _derivative(x + step_s / 2 * k2, table, network, step_s)[0]
        k4 = _derivative(x + step_s * k3, table, network, step_s)[0]
        x += step_s / 6 * (k1 + 2 * (k2 + k3) + k4)
    return drops


@njit(cache=True)
def _derivative(x, table, network, step_s):
    """The state is each node's per-unit drop in speed, then each node's lag in angle, then six per unit."""
    susceptance, complete, mass, deficit, relief, island, f0 = network
    nodes, rates = len(mass), np.zeros(len(x))
    drop = complete @ x[:nodes]
    missing, weights, weighted = deficit - relief * drop, np.zeros(nodes), np.zeros(nodes)
    for u in table:
        weights[island[int(u.node)]] += u.swing * u.rating
        weighted[island[int(u.node)]] += u.swing * u.rating * drop[int(u.node)]
    for k in range(len(table)):
        u, at = table[k], 2 * nodes + 6 * k
        node = int(u.node)
        power = _response(u, drop[node], x, rates, at, step_s) + u.damping * drop[node]
        if u.swing:
            power += u.swing * (drop[node] - weighted[island[node]] / weights[island[node]])
        missing[node] -= u.rating * power
        missing[int(u.bus)] += u.rating * x[at + 5]
        rates[at + 5] = power
    taken = susceptance @ (complete @ np.where(mass > 0, x[nodes : 2 * nodes], missing))
    for node in range(nodes):
        if mass[node] > 0:
            rates[node] = (missing[node] - taken[node]) / mass[node]
            rates[nodes + node] = 2 * np.pi * f0 * x[node]
    for k in range(len(table)):
        u, at = table[k], 2 * nodes + 6 * k + 5
        output = rates[at] + u.mass * rates[int(u.node)]
        rates[at] = (output - min(max(output, u.least), u.most) - x[at]) / 0.02
    return rates, drop


@njit(cache=True)
def _lag(signal, time_s, x, rates, at):
    if time_s == 0:
        return signal
    rates[at] = (signal - x[at]) / time_s
    return x[at]


@njit(cache=True)
def _valve(u, wanted_rate, x, rates, at, step_s):
    """A non-windup integrator with limits on its position and its rate."""
    wanted_rate = min(max(wanted_rate, -u.closing), u.opening)
    rates[at] = min(max(wanted_rate, (u.down - x[at]) / step_s), (u.up - x[at]) / step_s)
    return x[at]


@njit(cache=True)
def _response(u, drop, x, rates, at, step_s):
    """One unit's primary response in per unit. It sets the rates of the states from `at` on."""
    error = np.sign(drop) * max(abs(drop) - u.band, 0)
    if u.family == 4:
        return 0.0
    if u.family == 5:
        demand = drop / u.droop_pu
        return demand - _lag(demand - min(max(demand, u.down), u.up), u.filter_s, x, rates, at)
    if u.family == 3:
        # A filter of 0 s is taken as one of two steps, which makes the gate order a state.
        gain = u.governor_gain
        _lag(error - u.droop_pu * x[at + 1] / gain, max(u.speed_filter_s, 2 * step_s), x, rates, at)
        order = _valve(
            u, gain * (rates[at] + x[at] / u.reset_s) / u.temporary_droop_pu, x, rates, at + 1, step_s
        )
        gate = _lag(order, u.valve_s, x, rates, at + 2)
        if u.water_s == 0:
            return gate
        head = 2 * (x[at + 3] - gate) / u.flow
        rates[at + 3] = -head / u.water_s
        return x[at + 3] + u.flow * head
    demand = error / u.droop_pu * (1 if u.family == 6 else u.governor_gain)
    lag_s = u.plant_lag_s if u.family == 6 else 0.0 if u.family == 0 else u.valve_s
    if lag_s == 0 and np.isinf(u.opening) and np.isinf(u.closing):
        valve = min(max(demand, u.down), u.up)
    else:
        valve = _valve(u, (demand - x[at]) / max(lag_s, step_s), x, rates, at, step_s)
    if u.family == 6:
        return _lag(valve, u.filter_s, x, rates, at + 1)
    flow = valve if u.family == 0 else _lag(valve, u.turbine_s, x, rates, at + 1)
    if u.family == 2:
        return flow
    return u.reheat_fraction * flow + (1 - u.reheat_fraction) * _lag(flow, u.governor_s, x, rates, at + 2)
