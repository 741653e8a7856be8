"""The governors of steam turbines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyfreq.arrays import Complexes
from pyfreq.io.psse.reduction import Transfer
from pyfreq.io.psse.responses.curves import Curve
from pyfreq.io.psse.responses.mapping import (
    NO_GOVERNOR,
    Fields,
    Machine,
    Mapped,
    fitted,
    governor_fields,
    lags,
    turbine_base,
)
from pyfreq.io.psse.responses.parameters import Parameters
from pyfreq.io.psse.responses.pi_control import PI_TIMES, rated_flow

NO_SECOND_SHAFT = "K2, K4, K6 and K8 drive a second machine, and none is named, so they give no response"
_STEAM_TIMES = ("valve_s", "turbine_s", "governor_s", "reheat_fraction")


def _steam(fields: Fields, guess: Sequence[float], shape: Transfer, damping_pu: float = 0.0) -> Mapped:
    """A steam governor whose response, scaled to settle at 1, is `shape`. `guess` follows `_STEAM_TIMES`."""
    gain = fields["governor_gain"] / fields["droop_pu"]
    fields = fields | dict(zip(_STEAM_TIMES, guess))
    if not fields["governor_s"]:  # With no reheater, its time has no effect but must be above 0.
        fields |= {"governor_s": 1.0, "reheat_fraction": 1.0}
    return fitted(fields, _STEAM_TIMES, lambda s: gain * shape(s), damping_pu=damping_pu)


def tgov1(p: Parameters, machine: Machine) -> Mapped:
    """TGOV1: (1 / R) (1 + T2 s) / ((1 + T1 s) (1 + T3 s))."""
    t1, t2, t3 = p.at_least_zero("T1 T2 T3")
    fields = governor_fields("steam", p, machine, p.positive("R"), limits_pu=(p["VMIN"], p["VMAX"]))
    guess = t1, 0, t3, t2 / (t3 or 1)
    damping_pu = p["Dt"] * turbine_base(p, machine)
    return _steam(fields, guess, lambda s: (1 + t2 * s) * lags(s, t1, t3), damping_pu)


def ieeeg1(p: Parameters, machine: Machine, shaft: int = 0) -> Mapped:
    """IEEEG1 and WSIEG1: K (1 + T2 s) / ((1 + T1 s) (1 + T3 s)), then four turbine stages in series.

    K1, K3, K5 and K7 are the stages' shares on shaft 0. The even ones drive a second machine, on shaft 1.
    """
    t1, t2, t3, *stages_s = p.at_least_zero("T1 T2 T3 T4 T5 T6 T7")
    shares = np.reshape(p.at_least_zero("K1 K2 K3 K4 K5 K6 K7 K8"), (4, 2))[:, shaft]
    total = float(shares.sum())
    if not (p["K"] and total):
        return Mapped(NO_GOVERNOR)
    curve = Curve.through(*([p.get(f"{axis}{point}") for point in range(1, 6)] for axis in ("GV", "PGV")))
    lowest, highest = (curve.power_at(p[name]) if curve else p[name] for name in ("PMIN", "PMAX"))
    gain = total * (curve.steepest if curve else 1)
    limits_pu, rates_pu_s = (total * lowest, total * highest), (gain * p["Uo"], gain * p["Uc"])
    fields = governor_fields(
        "steam", p, machine, 1 / p.positive("K"), gain=gain, limits_pu=limits_pu, rates_pu_s=rates_pu_s
    )
    # The valve's backlash db2 must be taken up before any steam flows, as a dead band must be crossed.
    band_pu = max(abs(p.get("db1")), abs(p.get("err"))) + abs(p.get("db2")) / p["K"]
    fields["dead_band_hz"] += band_pu * machine.frequency_hz
    # IBLOCK turns a limit of 0 into the initial output.
    if machine.loading is not None:
        initial_mw = max(machine.loading * machine.rating_mva, 0.0)
        if p.get("IBLOCK") in (2, 3) and not p["PMAX"]:
            fields["valve_max_mw"] = initial_mw
            fields["valve_min_mw"] = min(total * lowest * machine.rating_mva, initial_mw)
        if p.get("IBLOCK") in (1, 3) and not p["PMIN"]:
            fields["valve_min_mw"] = min(initial_mw, fields["valve_max_mw"])

    def shape(s: Complexes) -> Any:
        turbine = sum(share * lags(s, *stages_s[: stage + 1]) for stage, share in enumerate(shares))
        return (1 + t2 * s) * lags(s, t1, t3) * turbine / total

    reheat_s = sum(stages_s[1:])
    mapped = _steam(fields, (t3, max(stages_s[0] + t1 - t2, 0), reheat_s, shares[0] / total), shape)
    points = curve.fields(total * turbine_base(p, machine)) if curve else {}
    return replace(mapped, fields=mapped.fields | points)


def drives_second_shaft(p: Parameters) -> bool:
    """Whether an IEEEG1 gives any of its power to a second machine."""
    return any(p[name] for name in ("K2", "K4", "K6", "K8"))


def ieesgo(p: Parameters, machine: Machine) -> Mapped:
    """IEESGO: K1 (1 + T2 s) / ((1 + T1 s) (1 + T3 s) (1 + T4 s)), then a reheater and a crossover."""
    t1, t2, t3, t4, t5, t6 = p.at_least_zero("T1 T2 T3 T4 T5 T6")
    if not p["K1"]:
        return Mapped(NO_GOVERNOR)
    k2, k3 = p["K2"], p["K3"]

    def shape(s: Complexes) -> Any:
        turbine = 1 - k2 + k2 * lags(s, t5) * (1 - k3 + k3 * lags(s, t6))
        return (1 + t2 * s) * lags(s, t1, t3, t4) * turbine

    fields = governor_fields("steam", p, machine, 1 / p.positive("K1"), limits_pu=(p["PMIN"], p["PMAX"]))
    if k2 > 1:  # This is how the model is made to stand for a hydro turbine, with T5 = Tw / 2.
        fields |= {"governor": "hydro", "water_s": 2 * t5 / rated_flow(machine)}
        gain = fields["governor_gain"] / fields["droop_pu"]
        fields |= dict(zip(PI_TIMES, (fields["droop_pu"] * t3 / (t2 or 1), t2, t1, t4)))
        return fitted(fields, (*PI_TIMES, "water_s"), lambda s: gain * shape(s), rated_flow(machine))
    return _steam(fields, (max(t1 + t3 - t2, 0), t4, t5 + k3 * t6, 1 - k2), shape)


def tg_type_1(p: Parameters, machine: Machine) -> Mapped:
    """Sienna's TGTypeI: (1 / R) (1 + T3 s) (1 + T4 s) / ((1 + Ts s) (1 + Tc s) (1 + T5 s))."""
    ts, tc, t3, t4, t5 = p.at_least_zero("Ts Tc T3 T4 T5")
    fields = governor_fields("steam", p, machine, p.positive("R"), limits_pu=(p["VMIN"], p["VMAX"]))
    guess = ts, max(tc - t3, 0), t5, t4 / (t5 or 1)
    return _steam(fields, guess, lambda s: (1 + t3 * s) * (1 + t4 * s) * lags(s, ts, tc, t5))


def tg_type_2(p: Parameters, machine: Machine) -> Mapped:
    """Sienna's TGTypeII: (1 / R) (1 + T1 s) / (1 + T2 s)."""
    t1, t2 = p.at_least_zero("T1 T2")
    limits_pu = (p["VMIN"], p["VMAX"]) if "VMAX" in p else None
    fields = governor_fields("steam", p, machine, p.positive("R"), limits_pu=limits_pu)
    return _steam(fields, (0, 0, t2, t1 / (t2 or 1)), lambda s: (1 + t1 * s) * lags(s, t2))
