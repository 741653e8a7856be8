"""Standard dynamic models as the fields of a unit. The PSS/E and Sienna readers share these mappings.

Each function takes a model's parameters under their PSS/E names. Where a family of `pyfreq.devices`
has the model's structure, the values are copied. Otherwise the function writes down the model's own transfer
function, and the family's time constants are fitted to it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyfreq.arrays import Complexes
from pyfreq.errors import InputError
from pyfreq.io.psse.reduction import Transfer, nearest_member

Fields = dict[str, Any]

# The families have no isochronous control. With this droop, a PI governor settles within 0.06 Hz of it.
_ISOCHRONOUS_DROOP_PU = 0.001
_STEAM_TIMES = ("valve_s", "turbine_s", "governor_s", "reheat_fraction")
_PI_TIMES = ("temporary_droop_pu", "reset_s", "speed_filter_s", "valve_s")
_UNLIMITED = dict.fromkeys(("valve_max_mw", "valve_min_mw"))
_NO_GOVERNOR = {"governor": "none", "governor_gain": 0.0}


class Parameters:
    """A model's values by name. It records which are read, so that the others can be listed as not used.

    Args:
        values: By the name that the file's format gives them.
        names: The format's name for each PSS/E name, where the two differ.
    """

    def __init__(self, values: Mapping[str, float], names: Mapping[str, str] | None = None) -> None:
        self._values, self._names, self._read = values, names or {}, set[str]()

    def __getitem__(self, name: str) -> float:
        name = self._names.get(name, name)
        if name not in self._values:
            raise InputError(f"{name} is missing")
        self._read.add(name)
        return self._values[name]

    def __contains__(self, name: str) -> bool:
        return self._names.get(name, name) in self._values

    def get(self, name: str, default: float = 0.0) -> float:
        """A value that only some variants of the model have."""
        return self[name] if name in self else default  # noqa: SIM401 (this is that method)

    def extended(self, values: Mapping[str, float]) -> "Parameters":
        """These with some values from another model. What is read there counts as read here."""
        both = Parameters({**self._values, **values}, self._names)
        both._read = self._read
        return both

    def at_least_zero(self, names: str) -> list[float]:
        """Time constants or gains, whose names are parted by blanks."""
        for name in names.split():
            if self[name] < 0:
                raise InputError(f"{self._names.get(name, name)} is {self[name]:g}: it must not be negative")
        return [self[name] for name in names.split()]

    def positive(self, name: str) -> float:
        """A value that the model divides by."""
        if self[name] < 1e-9:
            raise InputError(f"{self._names.get(name, name)} is {self[name]:g}: it must be above 0")
        return self[name]

    @property
    def unused(self) -> list[str]:
        """The names of the values other than 0 that nothing has read."""
        return [name for name, value in self._values.items() if value and name not in self._read]


@dataclass(frozen=True)
class Machine:
    """What a controller's mapping needs to know about its unit.

    Attributes:
        loading: Output in the power flow, in per unit; None if the case has no power flow.
    """

    rating_mva: float
    frequency_hz: float
    inertia_s: float = 0.0
    loading: float | None = None


@dataclass(frozen=True)
class Mapped:
    """A controller in the terms of a family.

    Attributes:
        damping_pu: The turbine's own damping, which adds to the machine's.
        fit_error: RMS error of the step response, as a share of the model's; None if nothing was fitted.
        remarks: How it differs from the model in other ways.
    """

    fields: Fields
    damping_pu: float = 0.0
    fit_error: float | None = None
    remarks: Sequence[str] = field(default_factory=tuple)


Mapper = Callable[[Parameters, Machine], Mapped]


def _lag(s: Complexes, *times_s: float) -> Any:
    """Lags in series, each 1 / (1 + T s)."""
    return 1 / np.prod([1 + time_s * s for time_s in times_s], axis=0)


def _turbine_base(p: Parameters, machine: Machine) -> float:
    """The turbine's rating over the machine's. A TRATE of 0, or none, means that they are the same."""
    return p.get("TRATE") / machine.rating_mva if p.get("TRATE") > 0 else 1.0


def _governor(
    family: str,
    p: Parameters,
    machine: Machine,
    droop_pu: float,
    *,
    gain: float = 1.0,
    limits_pu: tuple[float, float] | None = None,
    rates_pu_s: tuple[float, float] = (0, 0),
) -> Fields:
    """The fields that all governors have. Limits and (opening, closing) rates are of power."""
    base = _turbine_base(p, machine)
    fields: Fields = {"governor": family, "droop_pu": droop_pu, "governor_gain": gain * base, **_UNLIMITED}
    fields["dead_band_hz"] = max(abs(p.get("DBL")), abs(p.get("DBH"))) * machine.frequency_hz
    fields["opening_pu_s"], fields["closing_pu_s"] = (abs(rate) * base or None for rate in rates_pu_s)
    if limits_pu is not None:
        lowest_mw, highest_mw = (limit * base * machine.rating_mva for limit in limits_pu)
        fields["valve_max_mw"] = max(highest_mw, 0.0)
        fields["valve_min_mw"] = min(lowest_mw, fields["valve_max_mw"])
    return fields


def _fitted(
    fields: Fields, free: Sequence[str], target: Transfer, loading: float = 1.0, **others: Any
) -> Mapped:
    family = fields.get("governor") or fields["response"]
    values, error = nearest_member(family, fields, free, target, loading)
    return Mapped(fields | values, fit_error=error, **others)


def _steam(fields: Fields, guess: Sequence[float], shape: Transfer, damping_pu: float = 0.0) -> Mapped:
    """A steam governor whose response, scaled to settle at 1, is `shape`. `guess` follows `_STEAM_TIMES`."""
    gain = fields["governor_gain"] / fields["droop_pu"]
    fields = fields | dict(zip(_STEAM_TIMES, guess))
    if not fields["governor_s"]:  # With no reheater, its time has no effect but must be above 0.
        fields |= {"governor_s": 1.0, "reheat_fraction": 1.0}
    return _fitted(fields, _STEAM_TIMES, lambda s: gain * shape(s), damping_pu=damping_pu)


def tgov1(p: Parameters, machine: Machine) -> Mapped:
    """TGOV1: (1 / R) (1 + T2 s) / ((1 + T1 s) (1 + T3 s))."""
    t1, t2, t3 = p.at_least_zero("T1 T2 T3")
    fields = _governor("steam", p, machine, p.positive("R"), limits_pu=(p["VMIN"], p["VMAX"]))
    guess = t1, 0, t3, t2 / (t3 or 1)
    damping_pu = p["Dt"] * _turbine_base(p, machine)
    return _steam(fields, guess, lambda s: (1 + t2 * s) * _lag(s, t1, t3), damping_pu)


def ieeeg1(p: Parameters, machine: Machine, shafts: Sequence[int] = (0, 1)) -> Mapped:
    """IEEEG1 and WSIEG1: K (1 + T2 s) / ((1 + T1 s) (1 + T3 s)), then four turbine stages in series.

    K1, K3, K5 and K7 are the stages' shares on shaft 0, and the even ones those on shaft 1.
    """
    t1, t2, t3, *stages_s = p.at_least_zero("T1 T2 T3 T4 T5 T6 T7")
    shares = np.reshape(p.at_least_zero("K1 K2 K3 K4 K5 K6 K7 K8"), (4, 2))[:, list(shafts)].sum(axis=1)
    total = float(shares.sum())
    if not (p["K"] and total):
        return Mapped(_NO_GOVERNOR)
    limits_pu, rates_pu_s = (total * p["PMIN"], total * p["PMAX"]), (total * p["Uo"], total * p["Uc"])
    fields = _governor(
        "steam", p, machine, 1 / p.positive("K"), gain=total, limits_pu=limits_pu, rates_pu_s=rates_pu_s
    )
    fields["dead_band_hz"] += abs(p.get("db1"))
    # IBLOCK turns a limit of 0 into the initial output. A PMAX of 0 already leaves no headroom.
    if p.get("IBLOCK") in (1, 3) and not p["PMIN"] and machine.loading is not None:
        fields["valve_min_mw"] = min(machine.loading * machine.rating_mva, fields["valve_max_mw"])

    def shape(s: Complexes) -> Any:
        turbine = sum(share * _lag(s, *stages_s[: stage + 1]) for stage, share in enumerate(shares))
        return (1 + t2 * s) * _lag(s, t1, t3) * turbine / total

    reheat_s = sum(stages_s[1:])
    return _steam(fields, (t3, max(stages_s[0] + t1 - t2, 0), reheat_s, shares[0] / total), shape)


def ieesgo(p: Parameters, machine: Machine) -> Mapped:
    """IEESGO: K1 (1 + T2 s) / ((1 + T1 s) (1 + T3 s) (1 + T4 s)), then a reheater and a crossover."""
    t1, t2, t3, t4, t5, t6 = p.at_least_zero("T1 T2 T3 T4 T5 T6")
    if not p["K1"]:
        return Mapped(_NO_GOVERNOR)
    k2, k3 = p["K2"], p["K3"]

    def shape(s: Complexes) -> Any:
        turbine = 1 - k2 + k2 * _lag(s, t5) * (1 - k3 + k3 * _lag(s, t6))
        return (1 + t2 * s) * _lag(s, t1, t3, t4) * turbine

    fields = _governor("steam", p, machine, 1 / p.positive("K1"), limits_pu=(p["PMIN"], p["PMAX"]))
    if k2 > 1:  # This is how the model is made to stand for a hydro turbine, with T5 = Tw / 2.
        fields |= {"governor": "hydro", "water_s": 2 * t5 / _rated_flow(machine)}
        gain = fields["governor_gain"] / fields["droop_pu"]
        fields |= dict(zip(_PI_TIMES, (fields["droop_pu"] * t3 / (t2 or 1), t2, t1, t4)))
        return _fitted(fields, (*_PI_TIMES, "water_s"), lambda s: gain * shape(s), _rated_flow(machine))
    return _steam(fields, (max(t1 + t3 - t2, 0), t4, t5 + k3 * t6, 1 - k2), shape)


def tg_type_1(p: Parameters, machine: Machine) -> Mapped:
    """Sienna's TGTypeI: (1 / R) (1 + T3 s) (1 + T4 s) / ((1 + Ts s) (1 + Tc s) (1 + T5 s))."""
    ts, tc, t3, t4, t5 = p.at_least_zero("Ts Tc T3 T4 T5")
    fields = _governor("steam", p, machine, p.positive("R"), limits_pu=(p["VMIN"], p["VMAX"]))
    guess = ts, max(tc - t3, 0), t5, t4 / (t5 or 1)
    return _steam(fields, guess, lambda s: (1 + t3 * s) * (1 + t4 * s) * _lag(s, ts, tc, t5))


def tg_type_2(p: Parameters, machine: Machine) -> Mapped:
    """Sienna's TGTypeII: (1 / R) (1 + T1 s) / (1 + T2 s)."""
    t1, t2 = p.at_least_zero("T1 T2")
    limits_pu = (p["VMIN"], p["VMAX"]) if "VMAX" in p else None
    fields = _governor("steam", p, machine, p.positive("R"), limits_pu=limits_pu)
    return _steam(fields, (0, 0, t2, t1 / (t2 or 1)), lambda s: (1 + t1 * s) * _lag(s, t2))


def tg_simple(p: Parameters, machine: Machine) -> Mapped:
    """Sienna's TGSimple: d_t / (1 + Tm s)."""
    if not p["d_t"]:
        return Mapped(_NO_GOVERNOR)
    fields = _governor("gas", p, machine, 1 / p.positive("d_t"))
    return Mapped(fields | {"valve_s": p.at_least_zero("Tm")[0], "turbine_s": 0.0})


def gast(p: Parameters, machine: Machine) -> Mapped:
    """GAST: (1 / R) / ((1 + T1 s) (1 + T2 s)). The load limit AT applies at once, with no brief overload."""
    t1, t2 = p.at_least_zero("T1 T2")
    fields = _governor("gas", p, machine, p.positive("R"), limits_pu=(p["VMIN"], min(p["VMAX"], p["AT"])))
    return Mapped(fields | {"valve_s": t1, "turbine_s": t2}, p["Dturb"] * _turbine_base(p, machine))


def hygov(p: Parameters, machine: Machine) -> Mapped:
    """HYGOV, whose structure the hydro family has. Power is At (gate - qNL) in the steady state."""
    filter_s, servo_s, water_s, idle_flow = p.at_least_zero("Tf Tg Tw qNL")
    gain, base = p.positive("At"), _turbine_base(p, machine)
    limits_pu = gain * (p["GMIN"] - idle_flow), gain * (p["GMAX"] - idle_flow)
    droop_pu, remarks = _droop(p, "R")
    rates_pu_s = gain * p["VELM"], gain * p["VELM"]
    fields = _governor("hydro", p, machine, droop_pu, gain=gain, limits_pu=limits_pu, rates_pu_s=rates_pu_s)
    fields |= dict(zip(_PI_TIMES, (p.positive("r"), p.positive("Tr"), filter_s, servo_s)))
    # The family takes the flow to be the output in per unit, where HYGOV's is that over At.
    fields["water_s"] = water_s / (gain * base)
    gate = idle_flow + max(machine.loading or 0, 0) / (gain * base)
    return Mapped(fields, p["Dturb"] * gate * base, remarks=remarks)


def _droop(p: Parameters, name: str) -> tuple[float, tuple[str, ...]]:
    """A PI governor's droop, with a remark if it is isochronous."""
    droop_pu = p.at_least_zero(name)[0] if name in p and p.get("Rselect", 1) else 0.0
    if droop_pu >= _ISOCHRONOUS_DROOP_PU:
        return droop_pu, ()
    return _ISOCHRONOUS_DROOP_PU, (f"isochronous control is read as a droop of {_ISOCHRONOUS_DROOP_PU:g}",)


def _rated_flow(machine: Machine) -> float:
    """The loading at which a model with a fixed water time and the hydro family are made to agree."""
    return max(machine.loading, 0.3) if machine.loading else 1.0


def _pi_governor(
    fields: Fields, guess: Sequence[float], water_s: float, machine: Machine, target: Transfer, **others: Any
) -> Mapped:
    """The hydro family, which with no water is any PI governor. `guess` follows `_PI_TIMES`."""
    fields = fields | dict(zip(_PI_TIMES, guess)) | {"water_s": water_s / _rated_flow(machine)}
    free = (*_PI_TIMES, "water_s") if water_s else _PI_TIMES
    return _fitted(fields, free, target, _rated_flow(machine), **others)


def _with_droop(forward: Any, feedback: Any, s: Complexes, inertia_s: float = 0.0) -> Any:
    """Closes a droop loop around `forward`. Electrical power, if fed back, is the turbine's less 2 H s w."""
    return forward * (1 - 2 * inertia_s * s * feedback) / (1 + forward * feedback)


def ieeeg3(p: Parameters, machine: Machine) -> Mapped:
    """IEEEG3: a gate servo with permanent and transient droop, and a turbine with four coefficients."""
    gate_s, pilot_s, transient, reset_s, water_s, a11 = p.at_least_zero("TG TP delta TR TW a11")
    (droop_pu, remarks), gain = _droop(p, "sigma"), p.positive("a23")
    limits_pu, rates_pu_s = (gain * p["PMIN"], gain * p["PMAX"]), (gain * p["Uo"], gain * p["Uc"])
    fields = _governor("hydro", p, machine, droop_pu, gain=gain, limits_pu=limits_pu, rates_pu_s=rates_pu_s)
    zero_s = (a11 - p["a13"] * p["a21"] / gain) * water_s

    def target(s: Complexes) -> Any:
        gate = 1 / (droop_pu + transient * reset_s * s * _lag(s, reset_s) + gate_s * s * (1 + pilot_s * s))
        return fields["governor_gain"] * gate * (1 + zero_s * s) * _lag(s, a11 * water_s)

    guess = transient + gate_s / (reset_s or 1), reset_s, pilot_s, gate_s
    return _pi_governor(fields, guess, water_s, machine, target, remarks=remarks)


def ggov1(p: Parameters, machine: Machine) -> Mapped:
    """GGOV1: a PID controller, an actuator and a turbine, with droop on the signal that Rselect chooses.

    The load limiter's set point Ldref applies at once.
    """
    kp, ki, kd, derivative_s = p.at_least_zero("Kpgov Kigov Kdgov Tdgov")
    actuator_s, lag_s, lead_s, delay_s, meter_s = p.at_least_zero("Tact Tb Tc Teng Tpelec")
    if not (kp or ki):
        return Mapped(_NO_GOVERNOR)
    (droop_pu, remarks), turbine, base = _droop(p, "R"), p.positive("Kturb"), _turbine_base(p, machine)
    on_power = p["Rselect"] == 1
    highest_pu = turbine * (p["Vmax"] - p["Wfnl"])
    fields = _governor(
        "hydro",
        p,
        machine,
        droop_pu + (0 if ki else 1 / (kp * (turbine if on_power else 1))),
        gain=1 if on_power else turbine,
        limits_pu=(turbine * (p["Vmin"] - p["Wfnl"]), min(highest_pu, p["Ldref"] or highest_pu)),
        rates_pu_s=(turbine * p["Ropen"], turbine * p["Rclose"]),
    )
    fields["dead_band_hz"] += abs(p["db"]) * machine.frequency_hz

    def target(s: Complexes) -> Any:
        control = kp + ki / s + kd * s * _lag(s, derivative_s)
        valve, power = _lag(s, actuator_s), turbine * (1 + lead_s * s) * _lag(s, lag_s) * np.exp(-delay_s * s)
        if on_power:
            feedback = droop_pu * _lag(s, meter_s)
            return base * _with_droop(control * valve * power, feedback, s, machine.inertia_s / base)
        if p["Rselect"] == -1:
            return base * _with_droop(control * valve, droop_pu, s) * power
        return base * _with_droop(control, droop_pu, s) * valve * power

    guess = 1 / ((kp or 1) * (turbine if on_power else 1)), kp / ki if ki else 1, lag_s + delay_s, actuator_s
    return _pi_governor(fields, guess, 0, machine, target, damping_pu=max(p["Dm"], 0) * base, remarks=remarks)


def _pid_hydro(
    p: Parameters, machine: Machine, gate: Transfer, water_s: float, limits_pu: tuple[float, float]
) -> Mapped:
    """A PID hydro governor whose open loop from speed error to gate is `gate`."""
    (droop_pu, remarks), base = _droop(p, "Rperm"), _turbine_base(p, machine)
    meter_s, kp, ki = p.at_least_zero("Treg Kp Ki")
    rates_pu_s = p["Velmax"], p["Velmin"]
    fields = _governor("hydro", p, machine, droop_pu, limits_pu=limits_pu, rates_pu_s=rates_pu_s)

    def target(s: Complexes) -> Any:
        water, feedback = (1 - water_s * s) * _lag(s, water_s / 2), droop_pu * _lag(s, meter_s)
        if p.get("feedback"):
            return base * _with_droop(gate(s), feedback, s) * water
        return base * _with_droop(gate(s) * water, feedback, s, machine.inertia_s / base)

    guess = 1 / (kp or 1), kp / ki if ki else 50, 0.05, 0.2
    return _pi_governor(
        fields, guess, water_s, machine, target, damping_pu=p["Dturb"] * base, remarks=remarks
    )


def pidgov(p: Parameters, machine: Machine) -> Mapped:
    """PIDGOV: a PID controller and three lags. Its gate-to-power curve is taken as straight."""
    kp, ki, kd, ta, tb, factor, water_s = p.at_least_zero("Kp Ki Kd Ta Tb Atw Tw")

    def gate(s: Complexes) -> Any:
        return (kp + ki / s + kd * s) * _lag(s, ta, ta, tb)

    return _pid_hydro(p, machine, gate, factor * water_s, (p["Gmin"], p["Gmax"]))


def wpidhy(p: Parameters, machine: Machine) -> Mapped:
    """WPIDHY, whose PID controller sets the gate's speed. Its gate-to-power curve is taken as straight."""
    kp, ki, kd, ta, tb, water_s = p.at_least_zero("Kp Ki Kd Ta Tb Tw")

    def gate(s: Complexes) -> Any:
        return (kp + ki / s + kd * s) * _lag(s, ta, ta, tb) / s

    limits_pu = max(p["Gmin"], p["PMIN"]), min(p["Gmax"], p["PMAX"])
    return _pid_hydro(p.extended({"Rperm": abs(p["REG"])}), machine, gate, water_s, limits_pu)


def degov1(p: Parameters, machine: Machine) -> Mapped:
    """DEGOV1, and the isochronous DEGOV: a control box, an integrating actuator and the engine's delay."""
    t1, t2, t3, t4, t5, t6, delay_s = p.at_least_zero("T1 T2 T3 T4 T5 T6 TD")
    (droop_pu, remarks), gain, base = _droop(p, "R"), p.positive("K"), _turbine_base(p, machine)
    limits_pu = (p["TMIN"], p["TMAX"]) if "TMAX" in p else None
    fields = _governor("hydro", p, machine, droop_pu, limits_pu=limits_pu)

    def target(s: Complexes) -> Any:
        box = (1 + t3 * s) / (1 + t1 * s + t1 * t2 * s**2)
        throttle, engine = box * gain * (1 + t4 * s) * _lag(s, t5, t6) / s, np.exp(-delay_s * s)
        if p.get("feedback"):
            feedback = droop_pu * _lag(s, p["TE"])
            return base * _with_droop(throttle * engine, feedback, s, machine.inertia_s / base)
        return base * _with_droop(throttle, droop_pu, s) * engine

    reset_s = max(t3 + t4, 0.1)
    guess = 1 / (gain * reset_s), reset_s, t1, t5 + t6 + delay_s
    return _pi_governor(fields, guess, 0, machine, target, remarks=remarks)


def repca(p: Parameters, machine: Machine) -> Mapped:
    """REPCA's frequency control: a droop, and a PI loop on the plant's power through the inverter's lags.

    The PI loop often has a slow tail that two lags cannot follow. So the droop is fitted too, and the plant
    is given no more than it delivers in the first tens of seconds.
    """
    if not p["Fflag"]:
        return Mapped({"response": "none"})
    kp, ki, meter_s, plant_s = p.at_least_zero("Kpg Kig Tp Tg")
    gain, inverter_s = abs(p["Dup"]), [abs(p.get("Tpord")), abs(p.get("Tconverter"))]
    if not (gain and (kp or ki)):
        return Mapped({"response": "none"})
    highest_pu = max(min(p["Pmax"], p.get("Pmax_inverter", p["Pmax"])), 0.0)
    lowest_pu = min(max(p["Pmin"], p.get("Pmin_inverter", p["Pmin"])), highest_pu)
    fields = {
        "response": "fast_droop",
        "droop_pu": 1 / gain,
        "plant_lag_s": plant_s + (1 + kp) / ki if ki and kp < 1 else plant_s,
        "filter_s": sum(inverter_s),
        "dead_band_hz": max(abs(p["fdbd1"]), abs(p["fdbd2"])) * machine.frequency_hz,
        "valve_max_mw": highest_pu * machine.rating_mva,
        "valve_min_mw": lowest_pu * machine.rating_mva,
    }

    def target(s: Complexes) -> Any:
        return gain * _with_droop((kp + ki / s) * _lag(s, plant_s, *inverter_s), _lag(s, meter_s), s)

    remarks = ["Dup stands for Ddn too, which differs"] if abs(p["Ddn"]) != gain else []
    return _fitted(fields, ("droop_pu", "plant_lag_s", "filter_s"), target, remarks=remarks)


def regfma1(p: Parameters, machine: Machine) -> Mapped:
    """REGFM_A1, the droop-controlled grid-forming inverter."""
    fields = {"response": "grid_forming", "droop_pu": p.positive("mp"), "filter_s": max(p["TPf"], 0.001)}
    return Mapped(fields | {"current_limit_pu": p.positive("Imax")})


def machine_fields(inertia_s: float, damping_pu: float, governor: Mapped | None) -> Fields:
    """A synchronous machine with its governor, if it has one. Damping below 0 is raised to 0."""
    governor = governor or Mapped(_NO_GOVERNOR)
    damping_pu = max(damping_pu + governor.damping_pu, 0.0)
    return {"response": "synchronous", "inertia_s": inertia_s, "damping_pu": damping_pu, **governor.fields}


def reduction_note(model: str, error: float) -> str:
    """A sentence on the error of a fitted model, or an empty string if it is as good as exact."""
    if error < 0.005:
        return ""
    return f"{model} is reduced to a simpler model, whose step response differs by up to {error:.0%} RMS"
