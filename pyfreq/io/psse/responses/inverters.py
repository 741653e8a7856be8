"""The controls of inverters."""

from math import inf

import numpy as np

from pyfreq.io.psse.responses.mapping import WIDEST_DROP_PU, Machine, Mapped, fitted, lags, with_droop
from pyfreq.io.psse.responses.parameters import Parameters

_SHORTEST_FILTER_S = 0.001


def responds(control: Parameters) -> bool:
    """Whether a plant controller raises its power when frequency falls."""
    return bool(control["Fflag"] and control["Dup"] and (control["Kpg"] or control["Kig"]))


def plant(control: Parameters, electrical: Parameters, converter: Parameters, machine: Machine) -> Mapped:
    """REPCA's frequency control: a droop, and a PI loop on the plant's power through REEC's and REGCA's lags.

    The PI loop often has a slow tail that two lags cannot follow. So where it is fitted the droop is fitted
    too, and the plant is given no more than it delivers in the first tens of seconds.
    """
    if not responds(control):
        return Mapped({"response": "none"})
    kp, ki, meter_s, plant_s = control.at_least_zero("Kpg Kig Tp Tg")
    gain, order_s, converter_s = abs(control["Dup"]), abs(electrical.get("Tpord")), abs(converter.get("Tg"))
    lowest_pu, highest_pu = _power_range_pu(control, electrical)
    fields = {
        "response": "fast_droop",
        "droop_pu": 1 / gain,
        "dead_band_hz": max(abs(control["fdbd1"]), abs(control["fdbd2"])) * machine.frequency_hz,
        "valve_max_mw": highest_pu * machine.rating_mva,
        "valve_min_mw": lowest_pu * machine.rating_mva,
    }
    limits = {
        "error_max_pu": abs(control.get("femax", inf)),
        "error_min_pu": -abs(control.get("femin", inf)),
        "opening_pu_s": min(abs(electrical.get("dPmax", inf)), abs(converter.get("Rrpwr", inf))),
        "closing_pu_s": abs(electrical.get("dPmin", inf)),
    }
    if not (limits["opening_pu_s"] and limits["closing_pu_s"]):
        return Mapped({"response": "none"}, remarks=["a ramp limit of 0 allows no response"])
    share = abs(control["Ddn"]) / gain
    if share >= 1 and min(map(abs, limits.values())) >= gain * WIDEST_DROP_PU:
        guess = {
            "plant_lag_s": plant_s + (1 + kp) / ki if ki and kp < 1 else plant_s,
            "filter_s": order_s + converter_s,
        }
        simple = fitted(
            fields | guess,
            ("droop_pu", "plant_lag_s", "filter_s"),
            lambda s: (
                gain * with_droop((kp + ki / s) * lags(s, plant_s, order_s, converter_s), lags(s, meter_s), s)
            ),
            remarks=["Dup stands for Ddn too, which is greater"] * (share > 1),
        )
        if simple.fits_closely:
            return simple
    fields |= {name: limit for name, limit in limits.items() if abs(limit) < inf}
    fields |= {"proportional_gain_pu": kp, "integral_gain_pu_s": ki, "power_filter_s": meter_s}
    fields |= {
        "plant_lag_s": plant_s,
        "order_lag_s": order_s,
        "filter_s": max(converter_s, _SHORTEST_FILTER_S),
    }
    return Mapped(fields | {"over_frequency_share": share})


def highest_current_pu(electrical: Parameters) -> float:
    """The most active current at normal voltage: Imax, or less by the table of Ip against voltage."""
    points = [(electrical.get(f"Vp{point}"), electrical.get(f"Ip{point}")) for point in range(1, 5)]
    points = sorted(point for point in points if any(point))
    by_table = float(np.interp(1.0, *np.transpose(points))) if points else inf
    return min(abs(electrical.get("Imax", inf)), by_table)


def _power_range_pu(control: Parameters, electrical: Parameters) -> tuple[float, float]:
    current_pu = highest_current_pu(electrical)
    highest_pu = max(min(control["Pmax"], electrical.get("PMAX", inf), current_pu), 0.0)
    lowest_pu = max(control["Pmin"], electrical.get("PMIN", -inf), -current_pu)
    if "SOCini" in electrical:
        highest_pu *= electrical["SOCini"] > electrical["SOCmin"]
        lowest_pu = max(lowest_pu, 0.0) if electrical["SOCini"] >= electrical["SOCmax"] else lowest_pu
    return min(lowest_pu, highest_pu), highest_pu


def regfma1(p: Parameters, machine: Machine) -> Mapped:
    """REGFM_A1, the droop-controlled grid-forming inverter. It is allowed no brief overload."""
    fields = {
        "response": "grid_forming",
        "droop_pu": p.positive("mp"),
        "current_limit_pu": p.positive("Imax"),
    }
    highest_mw = max(p["Pmax"], 0.0) * machine.rating_mva
    fields |= {"valve_max_mw": highest_mw, "valve_min_mw": min(p["Pmin"] * machine.rating_mva, highest_mw)}
    return Mapped(fields | {"filter_s": max(p["TPf"], _SHORTEST_FILTER_S)})
