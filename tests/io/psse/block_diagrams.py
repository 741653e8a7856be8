"""The published block diagrams, with all their limits, integrated step by step. Nothing here is pyfreq's.

Each model takes its blocks, its parameters, the speed deviation and the electrical power. It returns its
power, as a whole per-unit value and not a change. The first step is at rest, and sets the states.
"""

from collections import deque
from math import inf

import numpy as np

STEP_S = 0.004


def clip(value, lowest, highest):
    return min(max(value, lowest), highest)


class Blocks:
    """Named states, advanced by Euler's method. `start` is the power before the disturbance."""

    def __init__(self, start):
        self.start, self.states = start, {}

    def integral(self, name, rate, first=0.0, limits=(-inf, inf)):
        value = self.states.setdefault(name, first)
        self.states[name] = clip(value + STEP_S * rate, *limits)
        return value

    def lag(self, name, signal, time_s, limits=(-inf, inf), rates=(-inf, inf)):
        if not time_s:
            return clip(signal, *limits)
        return self.integral(
            name, clip((signal - self.states.get(name, signal)) / time_s, *rates), signal, limits
        )

    def lead_lag(self, name, signal, lead_s, lag_s):
        lagged = self.lag(name, signal, lag_s)
        return lagged + lead_s / lag_s * (signal - lagged) if lag_s else signal

    def washout(self, name, signal, time_s):
        return (signal - self.lag(name, signal, time_s)) / time_s

    def delay(self, name, signal, time_s):
        line = self.states.setdefault(name, deque([signal] * round(time_s / STEP_S)))
        line.append(signal)
        return line.popleft()


def beyond(signal, low, high):
    return signal - clip(signal, low, high)


def tgov1(b, p, speed, electrical):
    order = b.start - beyond(speed, p.get("DBL", 0), p.get("DBH", 0)) / p["R"]
    valve = b.lag("valve", order, p["T1"], (p["VMIN"], p["VMAX"]))
    return b.lead_lag("reheat", valve, p["T2"], p["T3"]) - p["Dt"] * speed


def gast(b, p, speed, electrical):
    limit = p["AT"] + p["KT"] * (p["AT"] - b.states.get("heat", b.start))
    valve = b.lag("valve", min(b.start - speed / p["R"], limit), p["T1"], (p["VMIN"], p["VMAX"]))
    fuel = b.lag("fuel", valve, p["T2"])
    b.lag("heat", fuel, p["T3"])
    return fuel - p["Dturb"] * speed


def ieesgo(b, p, speed, electrical):
    change = b.lead_lag("servo", b.lag("relay", p["K1"] * speed, p["T1"]), p["T2"], p["T3"])
    chest = b.lag("chest", clip(b.start - change, p["PMIN"], p["PMAX"]), p["T4"])
    reheat = b.lag("reheat", p["K2"] * chest, p["T5"])
    return (1 - p["K2"]) * chest + (1 - p["K3"]) * reheat + b.lag("crossover", p["K3"] * reheat, p["T6"])


def ieeeg1(b, p, speed, electrical):
    shares = [p[name] for name in ("K1", "K3", "K5", "K7")]
    gates = powers = (-9, 9)
    if p.get("GV5"):
        gates, powers = ([p[f"{axis}{point}"] for point in range(1, 6)] for axis in ("GV", "PGV"))
    start = np.interp(b.start / sum(shares), powers, gates)
    limits = p["PMIN"] or (start if p.get("IBLOCK") in (1, 3) else 0), p["PMAX"] or start
    error = beyond(speed, -p.get("db1", 0), p.get("db1", 0))
    order = start - p["K"] * b.lead_lag("relay", error, p["T2"], p["T1"])
    valve, slack = b.lag("valve", order, p["T3"], limits, (p["Uc"], p["Uo"])), p.get("db2", 0)
    b.states["stem"] = clip(b.states.get("stem", valve), valve - slack, valve + slack)
    flow, power = float(np.interp(b.states["stem"], gates, powers)), 0.0
    for stage, share in zip(("T4", "T5", "T6", "T7"), shares):
        flow = b.lag(stage, flow, p[stage])
        power += share * flow
    return power


def hygov(b, p, speed, electrical):
    start = b.start / p["At"] + p["qNL"]
    error = b.states.get("error", 0.0)
    change = (p["R"] * (start - b.states.get("order", start)) - speed - error) / p["Tf"]
    b.integral("error", change)
    rate = clip((change + error / p["Tr"]) / p["r"], -p["VELM"], p["VELM"])
    gate = b.lag("gate", b.integral("order", rate, start, (p["GMIN"], p["GMAX"])), p["Tg"])
    head = (b.states.get("flow", start) / gate) ** 2
    flow = b.integral("flow", (1 - head) / p["Tw"], start)
    return p["At"] * head * (flow - p["qNL"]) - p["Dturb"] * gate * speed


def ieeeg3(b, p, speed, electrical):
    start = b.start / p["a23"]
    gate = b.states.get("gate", start)
    error = p["sigma"] * (start - gate) - speed - p["delta"] * p["TR"] * b.washout("dashpot", gate, p["TR"])
    rate = b.lag("pilot", error / p["TG"], p["TP"], (p["Uc"], p["Uo"]))
    b.integral("gate", rate, start, (p["PMIN"], p["PMAX"]))
    lead_s = (p["a11"] - p["a13"] * p["a21"] / p["a23"]) * p["TW"]
    return p["a23"] * b.lead_lag("water", gate, lead_s, p["a11"] * p["TW"])


def ggov1(b, p, speed, electrical):
    start = b.start / p["Kturb"] + p["Wfnl"]
    valve, last = b.states.get("valve", start), b.states.get("order", start)
    metered = b.lag("meter", electrical, p["Tpelec"])
    reset = b.integral("reset", p["Kimw"] * (b.start - metered), 0.0, (-1.1 * p["R"], 1.1 * p["R"]))
    feedback = {1: metered - b.start, -1: valve - start, -2: last - start, 0: 0}[p["Rselect"]]
    error = clip(beyond(reset - speed - p["R"] * feedback, -p["db"], p["db"]), p["minerr"], p["maxerr"])
    governed = b.states.get("integral", start) + p["Kpgov"] * error
    governed += p["Kdgov"] * b.washout("derivative", error, p["Tdgov"])
    accelerating = last + p["Ka"] * STEP_S * (p["Aset"] - b.washout("acceleration", speed, p["Ta"]))
    fuel = valve * (1 + p["Flag"] * speed)
    heat = b.lag("heat", b.lead_lag("shield", fuel, p["Tsa"], p["Tsb"]), p["Tfload"])
    margin = p["Ldref"] / p["Kturb"] + p["Wfnl"] - heat
    loaded = min(b.states.get("load", start) + p["Kpload"] * margin, 1)
    order = b.states["order"] = clip(min(governed, accelerating, loaded), p["Vmin"], p["Vmax"])
    # Both integrals follow the order that is chosen, so that neither winds up.
    b.integral("integral", p["Kigov"] * (error + (order - governed) / p["Kpgov"]), start)
    b.lag("load", order, p["Kpload"] / p["Kiload"])
    b.lag("valve", order, p["Tact"], (p["Vmin"], p["Vmax"]), (p["Rclose"], p["Ropen"]))
    burnt = b.delay("engine", p["Kturb"] * (fuel - p["Wfnl"]), p["Teng"])
    return b.lead_lag("turbine", burnt, p["Tc"], p["Tb"]) - p["Dm"] * speed


def _gate_power(b, p, speed, electrical, droop, water_s):
    gates, powers = (p["G0"], p["G1"], p["G2"], 1), (0, p["P1"], p["P2"], p["P3"])
    start = float(np.interp(b.start, powers, gates))
    feedback = b.states.get("gate", start) - start if p.get("feedback") else electrical - b.start
    error = -speed - droop * b.lag("meter", feedback, p["Treg"])
    order = b.lag("first", p["Kp"] * error + b.integral("integral", p["Ki"] * error, start), p["Ta"])
    order = b.lag("second", order + p["Kd"] * b.washout("derivative", error, p["Ta"]), p["Ta"])
    gate = b.lag("gate", order, p["Tb"], (p["Gmin"], p["Gmax"]), (p["Velmin"], p["Velmax"]))
    return b.lead_lag("water", float(np.interp(gate, gates, powers)), -water_s, water_s / 2)


def pidgov(b, p, speed, electrical):
    return _gate_power(b, p, speed, electrical, p["Rperm"], p["Atw"] * p["Tw"]) - p["Dturb"] * speed


def wpidhy(b, p, speed, electrical):
    return (
        clip(_gate_power(b, p, speed, electrical, -p["REG"], p["Tw"]), p["PMIN"], p["PMAX"])
        - p["Dturb"] * speed
    )


def degov1(b, p, speed, electrical):
    feedback = b.lag("meter", electrical, p["TE"]) if p["feedback"] else b.states.get("throttle", b.start)
    error = p["R"] * (b.start - feedback) - speed
    box, slope = b.states.get("box", 0.0), b.states.get("slope", 0.0)
    b.integral("box", slope)
    b.integral("slope", (error - box - p["T1"] * slope) / (p["T1"] * p["T2"]))
    rate = b.lag("actuator", b.lead_lag("lead", box + p["T3"] * slope, p["T4"], p["T5"]), p["T6"])
    throttle = b.integral("throttle", p["K"] * rate, b.start, (p["TMIN"], p["TMAX"]))
    return b.delay("engine", throttle, p["TD"]) * (1 + speed)


def plant(b, p, speed, electrical):
    """REPCA, REEC and REGCA in series. The parameters of the last two have the prefixes e and g."""
    drop = beyond(-speed, p["fdbd1"], p["fdbd2"])
    metered = b.lag("meter", b.states.get("converter", b.start), p["Tp"])
    error = clip(b.start + drop * (p["Dup"] if drop > 0 else p["Ddn"]) - metered, p["femin"], p["femax"])
    wanted = p["Kpg"] * error + b.states.get("integral", b.start)
    order = clip(wanted, p["Pmin"], p["Pmax"])
    b.integral("integral", p["Kig"] * error * (order == wanted), b.start)
    order = b.lag("plant", order, p["Tg"])
    order = b.lag("order", order, p["eTpord"], (p["ePMIN"], p["ePMAX"]), (p["edPmin"], p["edPmax"]))
    return b.lag("converter", min(order, p["eImax"]), p["gTg"], rates=(-inf, p["gRrpwr"]))


def deviation(model, values, *, start, inertia_s, others_s, deficit, until_s):
    """The speed deviation at each step, for a unit beside a machine of the same rating with a plain governor.

    That machine has an inertia constant of `others_s`, a damping of 1, a droop of 5 % and a lag of 4 s.
    """
    blocks, speed, other, electrical, speeds = Blocks(start), 0.0, 0.0, start, []
    for _ in range(round(until_s / STEP_S)):
        speeds.append(speed)
        power = model(blocks, values, speed, electrical)
        acceleration = (power - start + other - speed - deficit) / (2 * (inertia_s + others_s))
        electrical = power - 2 * inertia_s * acceleration
        other += STEP_S * (-20 * speed - other) / 4
        speed += STEP_S * acceleration
    return np.array(speeds)
