"""Test systems, and a Runge-Kutta integration of the unreduced network that shares no code with the model."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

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
