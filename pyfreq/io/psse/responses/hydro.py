"""The governors of hydro turbines."""

from dataclasses import replace
from typing import Any

from pyfreq.arrays import Complexes
from pyfreq.io.psse.reduction import Transfer
from pyfreq.io.psse.responses.curves import Curve
from pyfreq.io.psse.responses.mapping import (
    NO_GOVERNOR,
    Fields,
    Machine,
    Mapped,
    governor_fields,
    lags,
    turbine_base,
    with_droop,
)
from pyfreq.io.psse.responses.parameters import Parameters
from pyfreq.io.psse.responses.pi_control import PI_TIMES, pi_droop, pi_governor


def hygov(p: Parameters, machine: Machine) -> Mapped:
    """HYGOV, whose structure the hydro family has. Power is At (gate - qNL) in the steady state."""
    filter_s, servo_s, water_s, idle_flow = p.at_least_zero("Tf Tg Tw qNL")
    gain, base = p.positive("At"), turbine_base(p, machine)
    limits_pu = gain * (p["GMIN"] - idle_flow), gain * (p["GMAX"] - idle_flow)
    droop_pu, remarks = pi_droop(p, "R")
    rates_pu_s = gain * p["VELM"], gain * p["VELM"]
    fields = governor_fields(
        "hydro", p, machine, droop_pu, gain=gain, limits_pu=limits_pu, rates_pu_s=rates_pu_s
    )
    fields |= dict(zip(PI_TIMES, (p.positive("r"), p.positive("Tr"), filter_s, servo_s)))
    # The family takes the flow to be the output in per unit, where HYGOV's is that over At.
    fields["water_s"] = water_s / (gain * base)
    gate = idle_flow + max(machine.loading or 0, 0) / (gain * base)
    return Mapped(fields, p["Dturb"] * gate * base, remarks=remarks)


def ieeeg3(p: Parameters, machine: Machine) -> Mapped:
    """IEEEG3: a gate servo with permanent and transient droop, and a turbine with four coefficients."""
    gate_s, pilot_s, transient, reset_s, water_s, a11 = p.at_least_zero("TG TP delta TR TW a11")
    (droop_pu, remarks), gain = pi_droop(p, "sigma"), p.positive("a23")
    limits_pu, rates_pu_s = (gain * p["PMIN"], gain * p["PMAX"]), (gain * p["Uo"], gain * p["Uc"])
    fields = governor_fields(
        "hydro", p, machine, droop_pu, gain=gain, limits_pu=limits_pu, rates_pu_s=rates_pu_s
    )
    zero_s = (a11 - p["a13"] * p["a21"] / gain) * water_s

    def target(s: Complexes) -> Any:
        gate = 1 / (droop_pu + transient * reset_s * s * lags(s, reset_s) + gate_s * s * (1 + pilot_s * s))
        return fields["governor_gain"] * gate * (1 + zero_s * s) * lags(s, a11 * water_s)

    guess = transient + gate_s / (reset_s or 1), reset_s, pilot_s, gate_s
    return pi_governor(fields, guess, water_s, machine, target, remarks=remarks)


def pidgov(p: Parameters, machine: Machine) -> Mapped:
    """PIDGOV: a PID controller, two lags of Ta, a gate servo, a curve of power, and the water's inertia."""
    factor, water_s = p.at_least_zero("Atw Tw")
    return _pid(p, machine, factor * water_s)


def wpidhy(p: Parameters, machine: Machine) -> Mapped:
    """WPIDHY, which is PIDGOV with droop on electrical power and with limits on the turbine's power."""
    mapped = _pid(p.extended({"Rperm": abs(p["REG"])}), machine, p.at_least_zero("Tw")[0])
    return replace(mapped, warnings=_power_limit_warnings(p))


def wpidhy_on_gate_speed(p: Parameters, machine: Machine) -> Mapped:
    """Sienna's WPIDHY, whose PID controller sets the gate's speed and not its position."""
    p = p.extended({"Rperm": abs(p["REG"])})
    kp, ki, kd, ta, tb, water_s = p.at_least_zero("Kp Ki Kd Ta Tb Tw")
    mapped = _fitted_pid(p, machine, lambda s: (kp + ki / s + kd * s) * lags(s, ta, ta, tb) / s, water_s)
    bent = ["the gate-to-power curve sets the limits, but its slope is taken as 1"] * bool(_curve(p))
    return replace(mapped, warnings=bent + _power_limit_warnings(p))


def _pid(p: Parameters, machine: Machine, water_s: float) -> Mapped:
    kp, ki, kd, ta, tb, meter_s = p.at_least_zero("Kp Ki Kd Ta Tb Treg")
    if not (kp or ki):
        return Mapped(NO_GOVERNOR)
    curve, base = _curve(p), turbine_base(p, machine)
    if curve is None:
        simple = _fitted_pid(p, machine, lambda s: (kp + ki / s + kd * s) * lags(s, ta, ta, tb), water_s)
        if simple.fits_closely:
            return simple
    slope = curve.steepest if curve else 1.0
    gain = slope if p.get("feedback") else 1.0
    fields = _gate_fields("pid", p, machine, gain, slope) | (curve.fields(base) if curve else {})
    # The family's controller holds one of the lags of Ta, in its derivative alone.
    proportional = kp - ta * ki
    fields |= {
        "droop_signal": -1 if p.get("feedback") else 1,
        "droop_filter_s": meter_s,
        "proportional_gain_pu": slope / gain * proportional,
        "integral_gain_pu_s": slope / gain * ki,
        "derivative_gain_s": slope / gain * (kd - ta * proportional),
        "derivative_s": ta,
        "control_lag_s": ta,
        "anti_windup": 0.0,
        "valve_s": tb,
        "turbine_s": water_s / 2,
        "turbine_lead_s": -water_s,
    }
    return Mapped(fields, p["Dturb"] * base, remarks=pi_droop(p, "Rperm")[1])


def _curve(p: Parameters) -> Curve | None:
    gates, powers = [p.get(name) for name in ("G0", "G1", "G2")], [p.get(name) for name in ("P1", "P2", "P3")]
    return Curve.through([*gates, 1.0], [0.0, *powers]) if any(powers) else None


def _gate_range_pu(p: Parameters) -> list[float]:
    """The steady power at the gate's two limits."""
    curve = _curve(p)
    return [curve.power_at(p[name]) if curve else p[name] for name in ("Gmin", "Gmax")]


def _power_limit_warnings(p: Parameters) -> list[str]:
    """A gate that moves on past the limit of power costs more in the water's inertia than one that stops."""
    lowest, highest = _gate_range_pu(p)
    binds = p["PMAX"] < highest or p["PMIN"] > lowest
    return ["the limits on the turbine's power are read as limits on its gate"] * binds


def _gate_fields(
    family: str, p: Parameters, machine: Machine, gain: float = 1.0, slope: float = 1.0
) -> Fields:
    lowest, highest = _gate_range_pu(p)
    limits_pu = max(lowest, p.get("PMIN", lowest)), min(highest, p.get("PMAX", highest))
    droop_pu, rates_pu_s = pi_droop(p, "Rperm")[0], (slope * p["Velmax"], slope * p["Velmin"])
    return governor_fields(
        family, p, machine, droop_pu, gain=gain, limits_pu=limits_pu, rates_pu_s=rates_pu_s
    )


def _fitted_pid(p: Parameters, machine: Machine, gate: Transfer, water_s: float) -> Mapped:
    """A PID hydro governor whose open loop from speed error to gate is `gate`."""
    (droop_pu, remarks), base = pi_droop(p, "Rperm"), turbine_base(p, machine)
    meter_s, kp, ki = p.at_least_zero("Treg Kp Ki")
    fields = _gate_fields("hydro", p, machine)

    def target(s: Complexes) -> Any:
        water, feedback = (1 - water_s * s) * lags(s, water_s / 2), droop_pu * lags(s, meter_s)
        if p.get("feedback"):
            return base * with_droop(gate(s), feedback, s) * water
        return base * with_droop(gate(s) * water, feedback, s, machine.inertia_s / base)

    guess = 1 / (kp or 1), kp / ki if ki else 50, 0.05, 0.2
    return pi_governor(fields, guess, water_s, machine, target, damping_pu=p["Dturb"] * base, remarks=remarks)
