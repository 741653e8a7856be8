"""The governors of gas turbines and engines."""

from typing import Any

import numpy as np

from pyfreq.arrays import Complexes
from pyfreq.io.psse.responses.mapping import (
    NO_GOVERNOR,
    WIDEST_DROP_PU,
    Machine,
    Mapped,
    governor_fields,
    lags,
    turbine_base,
    with_droop,
)
from pyfreq.io.psse.responses.parameters import Parameters
from pyfreq.io.psse.responses.pi_control import pi_droop, pi_governor

# Frequency can recover this fast, so a lower Aset would close the valve while it does.
_SLOW_RECOVERY_PU_S = 0.01
_TORQUE = "the engine's power falls in proportion to its speed, which is not modelled"


def tg_simple(p: Parameters, machine: Machine) -> Mapped:
    """Sienna's TGSimple: d_t / (1 + Tm s)."""
    if not p["d_t"]:
        return Mapped(NO_GOVERNOR)
    fields = governor_fields("gas", p, machine, 1 / p.positive("d_t"))
    return Mapped(fields | {"valve_s": p.at_least_zero("Tm")[0], "turbine_s": 0.0})


def gast(p: Parameters, machine: Machine) -> Mapped:
    """GAST: (1 / R) / ((1 + T1 s) (1 + T2 s)). The load limit AT applies at once, with no brief overload."""
    t1, t2 = p.at_least_zero("T1 T2")
    fields = governor_fields(
        "gas", p, machine, p.positive("R"), limits_pu=(p["VMIN"], min(p["VMAX"], p["AT"]))
    )
    return Mapped(fields | {"valve_s": t1, "turbine_s": t2}, p["Dturb"] * turbine_base(p, machine))


def ggov1(p: Parameters, machine: Machine) -> Mapped:
    """GGOV1: a PID controller, an actuator and a turbine, with droop on the signal that Rselect chooses.

    The load limiter's set point Ldref applies at once, and the limiter never lets the valve past 1.
    """
    kp, ki, kd, derivative_s = p.at_least_zero("Kpgov Kigov Kdgov Tdgov")
    actuator_s, lag_s, lead_s, delay_s, meter_s = p.at_least_zero("Tact Tb Tc Teng Tpelec")
    if not (kp or ki):
        return Mapped(NO_GOVERNOR)
    (droop_pu, remarks), turbine, base = pi_droop(p, "R"), p.positive("Kturb"), turbine_base(p, machine)
    on_power = p["Rselect"] == 1
    highest_pu = turbine * (min(p["Vmax"], 1) - p["Wfnl"])
    fields = governor_fields(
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
        control = kp + ki / s + kd * s * lags(s, derivative_s)
        valve, power = lags(s, actuator_s), turbine * (1 + lead_s * s) * lags(s, lag_s) * np.exp(-delay_s * s)
        if on_power:
            feedback = droop_pu * lags(s, meter_s)
            return base * with_droop(control * valve * power, feedback, s, machine.inertia_s / base)
        if p["Rselect"] == -1:
            return base * with_droop(control * valve, droop_pu, s) * power
        return base * with_droop(control, droop_pu, s) * valve * power

    guess = 1 / ((kp or 1) * (turbine if on_power else 1)), kp / ki if ki else 1, lag_s + delay_s, actuator_s
    damping_pu = max(p["Dm"], 0) * base
    if not _needs_every_part(p):
        simple = pi_governor(fields, guess, 0, machine, target, damping_pu=damping_pu, remarks=remarks)
        if simple.fits_closely:
            return simple
    # The family's valve is in units of power, and its governor_gain scales its controller.
    scale = turbine if on_power else 1
    fields |= {
        "governor": "pid",
        "droop_pu": droop_pu,
        "droop_signal": p["Rselect"] if p["Rselect"] in (1, -1) else -2,
        "droop_filter_s": meter_s if on_power else 0.0,
        "proportional_gain_pu": scale * kp,
        "integral_gain_pu_s": scale * ki,
        "derivative_gain_s": scale * kd,
        "derivative_s": derivative_s,
        "anti_windup": 1.0,
        "valve_s": actuator_s,
        "engine_delay_s": delay_s,
        "turbine_s": lag_s,
        "turbine_lead_s": lead_s,
        "error_max_pu": abs(p["maxerr"]) if "maxerr" in p else None,
        "error_min_pu": -abs(p["minerr"]) if "minerr" in p else None,
    }
    if p.get("Flag"):
        fields["no_load_fuel_pu"] = max(turbine * p["Wfnl"] * base, 0.0)
    if p.get("Kimw") and p["R"]:  # Its reach is 1.1 R, so with no droop it does nothing.
        fields |= {"load_control_gain_pu_s": p.at_least_zero("Kimw")[0] / base, "power_filter_s": meter_s}
    if _limits_acceleration(p):
        gain, limit_pu_s, filter_s = p.at_least_zero("Ka Aset Ta")
        fields["acceleration_gain_pu"] = gain * turbine * base
        fields |= {"acceleration_limit_pu_s": limit_pu_s, "acceleration_filter_s": filter_s}
    return Mapped(fields, damping_pu, remarks=remarks)


def _needs_every_part(p: Parameters) -> bool:
    """Whether a GGOV1 is more than a PI governor with a limited valve."""
    narrow = min(abs(p.get("maxerr", 1)), abs(p.get("minerr", 1))) < WIDEST_DROP_PU
    return bool(p.get("Flag") or p.get("Kimw")) or narrow or _limits_acceleration(p)


def _limits_acceleration(p: Parameters) -> bool:
    """Whether a GGOV1's order can rise faster than its limiter allows, which is Ka (Aset - acceleration)."""
    if p.get("Ka") <= 0 or "Aset" not in p:
        return False
    outruns = p["Kpgov"] > p["Ka"] or p["Kdgov"] > 0 or p["Kigov"] * WIDEST_DROP_PU > p["Ka"] * p["Aset"]
    return p["Aset"] < _SLOW_RECOVERY_PU_S or (outruns and p["Aset"] < 1)


def degov1(p: Parameters, machine: Machine) -> Mapped:
    """DEGOV1, and the isochronous DEGOV: a control box, an integrating actuator and the engine's delay."""
    t1, t2, t3, t4, t5, t6, delay_s = p.at_least_zero("T1 T2 T3 T4 T5 T6 TD")
    (droop_pu, remarks), gain, base = pi_droop(p, "R"), p.positive("K"), turbine_base(p, machine)
    limits_pu = (p["TMIN"], p["TMAX"]) if "TMAX" in p else None
    fields = governor_fields("hydro", p, machine, droop_pu, limits_pu=limits_pu)

    def target(s: Complexes) -> Any:
        box = (1 + t3 * s) / (1 + t1 * s + t1 * t2 * s**2)
        throttle, engine = box * gain * (1 + t4 * s) * lags(s, t5, t6) / s, np.exp(-delay_s * s)
        if p.get("feedback"):
            feedback = droop_pu * lags(s, p["TE"])
            return base * with_droop(throttle * engine, feedback, s, machine.inertia_s / base)
        return base * with_droop(throttle, droop_pu, s) * engine

    reset_s = max(t3 + t4, 0.1)
    guess = 1 / (gain * reset_s), reset_s, t1, t5 + t6 + delay_s
    return pi_governor(fields, guess, 0, machine, target, remarks=remarks, warnings=[_TORQUE])
