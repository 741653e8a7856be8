"""Random systems, and a Runge-Kutta integration of their contingencies that shares no code with the audit.

It works in absolute angles and powers: it solves the power flow, takes the equipment out, and integrates what
is left. So it never forms an imbalance, a headroom or a settled frequency, as the audit does.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from pyfreq.system import Branch, Bus, Link, Outage, System, Unit

BUSES, STEP_S = 5, 0.01


@dataclass
class Hour:
    system: System
    power_mw: np.ndarray
    link_mw: np.ndarray

    def events(self):
        """By name, the (kind, element, share) of all that each contingency removes."""
        running = [unit for unit, mw in zip(self.system.units, self.power_mw) if mw]
        events = {unit.name: [("unit", unit.name, 1)] for unit in running}
        events |= {link.name: [("link", link.name, 1)] for link in self.system.links}
        for outage in self.system.contingencies:
            events.setdefault(outage.contingency, []).append((outage.kind, outage.element, outage.share))
        return events


def random_hour(seed):
    """A balanced hour of five buses and eight units, with a link and contingencies of every kind."""
    rng = np.random.default_rng(seed)
    pairs = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)]
    if seed % 3 == 0:
        pairs.remove((2, 3))  # Two islands, which only the link joins.
    branches = [
        Branch(name=f"{a}-{b}", from_bus=str(a), to_bus=str(b), reactance_pu=rng.uniform(0.02, 0.15))
        for a, b in pairs
    ]
    plant = [("thermal", "Coal"), ("thermal", "Gas CT"), ("hydro", ""), ("nuclear", ""), ("thermal", "Coal")]
    units = []
    for number, bus in enumerate([0, 1, 3, 4, *rng.integers(BUSES, size=2)]):
        kind, technology = plant[rng.integers(2 if number in (0, 2) else len(plant))]
        fields = {"max_mw": rng.uniform(200, 500), "inertia_s": rng.uniform(2.5, 7)}
        if kind != "hydro":
            fields["min_mw"] = fields["max_mw"] * rng.choice([0, 0.02])
        units.append(Unit(name=f"g{number}", bus=str(bus), kind=kind, technology=technology, **fields))
    response = [{}, {"droop_pu": 0.04}, {"response": "grid_forming", "current_limit_pu": None}]
    battery = {"max_mw": 40, "charge_mw": 40, "energy_mwh": 80, **response[rng.integers(3)]}
    units.append(Unit(name="battery", bus=str(rng.integers(BUSES)), kind="storage", **battery))
    units.append(
        Unit(name="wind", bus=str(rng.integers(BUSES)), kind="wind", max_mw=30, **response[seed % 2])
    )
    power_mw = np.array([*rng.uniform(12, 35, 6), rng.uniform(-15, 35), rng.uniform(20, 30)])
    spare_mw = np.where(rng.random(6) < 0.5, rng.uniform(0, 15, 6), 150)
    link_mw = rng.uniform(-10, 10, 1)

    generation_mw = np.bincount([int(unit.bus) for unit in units], power_mw, BUSES)
    generation_mw[[1, 4]] += [-link_mw[0], link_mw[0]]
    load_mw = rng.uniform(0.5, 1, BUSES)
    for island in [slice(3), slice(3, 5)] if seed % 3 == 0 else [slice(5)]:
        load_mw[island] *= generation_mw[island].sum() / load_mw[island].sum()
    outages = [
        Outage(contingency="plant", kind="unit", element="battery"),
        Outage(contingency="plant", kind="unit", element="wind"),
        Outage(contingency="smelter", kind="load", element=str(rng.integers(BUSES)), share=0.7),
        Outage(contingency="ring", kind="branch", element="0-1"),
        Outage(contingency="split", kind="branch", element="3-4" if seed % 3 == 0 else "2-3"),
        Outage(contingency="busbar", kind="branch", element="1-2"),
        Outage(contingency="busbar", kind="unit", element="g1"),
    ]
    system = System(
        name="random",
        buses=[Bus(name=str(bus)) for bus in range(BUSES)],
        branches=branches,
        links=[Link(name="dc", from_bus="1", to_bus="4", min_mw=-50, max_mw=50)],
        units=units,
        contingencies=outages,
        times=pd.date_range("2020-01-01", periods=1, freq="h"),
        load_mw=load_mw[:, None],
        available_mw={f"g{number}": [power_mw[number] + spare_mw[number]] for number in range(6)},
        frequency_hz=50.0 if seed % 2 else 60.0,
        load_damping_pu=float(seed % 4 == 1),
        physics="realistic",
    )
    return Hour(system, power_mw, link_mw)


def integrate(cases, end_s):
    """Deviations in Hz, case by bus by step, for (hour, removed) pairs of one size. NaN marks a dead bus."""
    parts = [_equations(*case) for case in cases]
    p = {key: np.array([part[key] for part in parts]) for key in parts[0]}

    def times(matrix, vector):
        return (p[matrix] @ vector[:, :, None])[:, :, 0]

    def rates(state):
        angle, speed, valve, turbine, error, integral = state
        bus_speed = times("divider", speed)
        drop = -np.where(p["mass"] > 0, speed, times("bus_of_unit", bus_speed))
        drop = drop - drop.clip(-p["band"], p["band"])
        demand = drop / p["droop_pu"]
        low, high, is_ = p["low"], p["high"], lambda name: p[name] > 0
        order = error / p["temporary_droop_pu"] + integral
        gate_rate = ((order.clip(low, high) - valve) / p["valve_s"]).clip(-p["opening"], p["opening"])
        valve_rate = np.where(is_("hydro"), gate_rate, (demand - valve) / p["valve_s"])
        valve = valve.clip(low, high)
        lag_s = np.select(
            [is_("steam"), is_("gas"), is_("hydro")],
            [p["governor_s"], p["turbine_s"], p["water_s"] * p["loading"] / 2],
            p["filter_s"],
        )
        limited = demand.clip(low, high)
        target = np.select([is_("fast_droop"), is_("grid_forming")], [limited, demand - limited], valve)
        extra = p["steam"] * (p["reheat_fraction"] * valve + (1 - p["reheat_fraction"]) * turbine)
        extra += (p["gas"] + p["fast_droop"]) * turbine + p["hydro"] * (3 * turbine - 2 * valve)
        extra += p["grid_forming"] * (demand - turbine)
        output_mw = p["power_mw"] + p["rating"] * extra
        injection_mw = p["fixed_mw"] - p["load_damping"] * bus_speed
        injection_mw += (np.where(p["mass"] > 0, 0, output_mw)[:, None] @ p["bus_of_unit"])[:, 0]
        electrical_mw = times("stiffness", angle) - (injection_mw[:, None] @ p["divider"])[:, 0]
        damping_mw = p["damping"] * speed + p["swing"] * (speed - times("mean", speed))
        acceleration = (output_mw - damping_mw - electrical_mw) * p["per_mass"]
        error_rate = (drop - p["droop_pu"] * order.clip(low, high) - error) / p["speed_filter_s"]
        integral_rate = error / (p["temporary_droop_pu"] * p["reset_s"])
        angle_rate = 2 * np.pi * p["nominal_hz"] * speed
        turbine_rate = (target - turbine) / lag_s
        return np.array([angle_rate, acceleration, valve_rate, turbine_rate, error_rate, integral_rate])

    state, traces = np.zeros((6, *p["angle"].shape)), []
    state[0] = p["angle"]
    for _ in range(round(end_s / STEP_S) + 1):
        traces.append(times("divider", state[1]) * p["nominal_hz"])
        first = rates(state)
        second = rates(state + STEP_S / 2 * first)
        third = rates(state + STEP_S / 2 * second)
        state = state + STEP_S / 6 * (first + 2 * second + 2 * third + rates(state + STEP_S * third))
        # The limits are non-windup: a valve, and a hydro governor's order, stay at the limit.
        proportional = state[4] / p["temporary_droop_pu"]
        state[2] = state[2].clip(p["low"], p["high"])
        state[5] = (state[5] + proportional).clip(p["low"], p["high"]) - proportional
    return np.where(p["dead"][:, :, None], np.nan, np.stack(traces, axis=2))


def _equations(hour, removed):
    system, units = hour.system, hour.system.modelled_units
    share = {(kind, element): share for kind, element, share in removed}
    bus_of_unit = np.eye(BUSES)[[int(unit.bus) for unit in units]]

    def value(name):
        return np.array([getattr(unit, name) or 0 for unit in units], dtype=float)

    def laplacian(branches):
        ends = np.array([np.eye(BUSES)[int(b.from_bus)] - np.eye(BUSES)[int(b.to_bus)] for b in branches])
        return ends.T @ np.diag([system.base_mva / b.reactance_pu for b in branches]) @ ends

    def fixed_mw(share):
        injection = -system.load_mw[:, 0] * [1 - share.get(("load", bus.name), 0) for bus in system.buses]
        for link, mw in zip(system.links, hour.link_mw):
            mw = mw * (1 - share.get(("link", link.name), 0))
            injection[[int(link.from_bus), int(link.to_bus)]] += [-mw, mw]
        return injection

    family = np.array([unit.family.name for unit in units])
    machine, forming = np.array([unit.response == "synchronous" for unit in units]), family == "grid_forming"
    stays = np.array([("unit", unit.name) not in share for unit in units])
    rating = value("rating_mva") * stays
    mass = rating * (machine * 2 * value("inertia_s") + forming * value("filter_s") / value("droop_pu"))
    coupling = np.divide(rating, value("reactance_pu"), out=np.zeros(len(units)), where=mass > 0)

    bus_angle = np.linalg.pinv(laplacian(system.branches)) @ (fixed_mw({}) + hour.power_mw @ bus_of_unit)
    angle = bus_of_unit @ bus_angle + hour.power_mw * value("reactance_pu") / value("rating_mva")
    after = laplacian([branch for branch in system.branches if ("branch", branch.name) not in share])
    island = connected_components(after != 0)[1]
    dead = ~np.isin(island, (bus_of_unit @ island)[mass > 0])
    divider = np.linalg.solve(after + np.diag(coupling @ bus_of_unit + dead), bus_of_unit.T * coupling)
    swing = machine * rating * value("swing_damping_pu")
    mean = np.equal.outer(bus_of_unit @ island, bus_of_unit @ island) * swing
    available_mw = np.array([system.available_mw.get(unit.name, [unit.max_mw])[0] for unit in units])
    lags = ("valve_s", "governor_s", "turbine_s", "water_s", "filter_s", "speed_filter_s", "reset_s")
    return {
        **{name: np.where(value(name) > 0, value(name), 1) for name in lags},
        **{name: value(name) for name in ("droop_pu", "temporary_droop_pu", "reheat_fraction")},
        **{name: 1.0 * (family == name) for name in ("steam", "gas", "hydro", "fast_droop", "grid_forming")},
        "angle": angle,
        "band": value("dead_band_hz") / system.frequency_hz,
        "bus_of_unit": bus_of_unit,
        "damping": machine * rating * value("damping_pu"),
        "dead": dead,
        "divider": divider,
        "fixed_mw": fixed_mw(share),
        "high": (available_mw - hour.power_mw) / value("rating_mva"),
        "load_damping": system.load_damping_pu * -(fixed_mw(share) - fixed_mw(share | _no_load(system))),
        "loading": np.maximum(hour.power_mw / value("rating_mva"), 0.08),
        "low": (value("min_mw") - value("charge_mw") - hour.power_mw) / value("rating_mva"),
        "mass": mass,
        "mean": mean / mean.sum(axis=1, keepdims=True).clip(1e-9),
        "nominal_hz": [system.frequency_hz],
        "opening": np.where(value("opening_pu_s") > 0, value("opening_pu_s"), np.inf),
        "per_mass": np.divide(1, mass, out=np.zeros(len(units)), where=mass > 0),
        "power_mw": hour.power_mw * stays,
        "rating": rating,
        "stiffness": np.diag(coupling) - (coupling[:, None] * bus_of_unit) @ divider,
        "swing": swing,
    }


def _no_load(system):
    return {("load", bus.name): 1 for bus in system.buses}
