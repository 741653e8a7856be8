"""Five cases with no limiters, built both in the nonlinear simulator ANDES and for the linear model.

ANDES is GPL. Its 39-bus data is read from the installed package and is never copied here.
"""

from dataclasses import dataclass
from time import process_time
from typing import Any, Literal

import andes
import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.dynamics.linear.nodal.curves import HORIZON_S
from pyfreq.io import load_case
from pyfreq.system import Branch, Bus, System, Unit

Tables = dict[str, list[dict[str, Any]]]
Variant = Literal["paper", "reheat", "reactance"]

NOMINAL_HZ, BASE_MVA = 60.0, 100.0
_EVENT_S, _FINE_S = 0.05, 0.6
_DROOP_PU, _FILTER_S, _INVERTER_PU = 0.05, 0.0318, 0.2  # Our defaults, and the default xf of REGF1.
_DEVICES = ("GENROU", "GENCLS", "REGF1")


def ieee39(*, inverters: bool = False) -> Tables:
    """ANDES's ieee39_full. `inverters` of equal rating replace the machines at the five even buses."""
    sheets = pd.read_excel(andes.get_case("ieee39/ieee39_full.xlsx"), sheet_name=None, index_col="uid")
    tables = {
        model: [{k: v for k, v in row.items() if pd.notna(v)} for row in sheet.to_dict("records")]
        for model, sheet in sheets.items()
        if model not in ("Toggler", "ACEc")  # A disabled event, and a measurement that drives nothing.
    }
    if inverters:
        gone = [machine for machine in tables["GENROU"] if machine["bus"] % 2 == 0]
        names = {machine["idx"] for machine in gone}
        names |= {exciter["idx"] for exciter in tables["IEEEX1"] if exciter["syn"] in names}
        for model, key in (("GENROU", "idx"), ("TGOV1N", "syn"), ("IEEEX1", "syn"), ("IEEEST", "avr")):
            tables[model] = [row for row in tables[model] if row[key] not in names]
        for machine in gone:
            place = {key: machine[key] for key in ("bus", "gen", "Sn")} | {"idx": f"gfm_{machine['bus']}"}
            tables.setdefault("REGF1", []).append(place | _regf1(machine["Sn"] / BASE_MVA))
    return tables


def wecc9(*, machines: bool = True) -> Tables:
    """Our 9-bus network, lossless, with classical machines at buses 1 and 3 and two inverters at bus 2.

    With no `machines`, all are inverters and `gfm_b` is small, so that a trip's nadir is a fast dip.
    """
    system = load_case("wecc9")
    tables: Tables = {
        "Bus": [{"idx": int(bus.name)} for bus in system.buses],
        "Line": [
            {"bus1": int(line.from_bus), "bus2": int(line.to_bus), "x": line.reactance_pu}
            for line in system.branches
        ],
        "PQ": [{"bus": bus, "p0": mw / BASE_MVA} for bus, mw in ((5, 125), (6, 90), (8, 100))],
    }
    plants = [("g1", 1, 250, 0), ("g3", 3, 130, 60)]
    plants += (
        [("gfm_a", 2, 100, 50), ("gfm_b", 2, 100, 50)]
        if machines
        else [("gfm_a", 2, 180, 90), ("gfm_b", 2, 20, 10)]
    )
    for name, bus, rating_mva, mw in plants:
        static = {"idx": f"{name}_flow", "bus": bus, "Sn": rating_mva, "p0": mw / BASE_MVA}
        tables.setdefault("PV" if mw else "Slack", []).append(static)
        place = {"idx": name, "bus": bus, "gen": static["idx"], "Sn": rating_mva}
        if bus == 2 or not machines:
            # A fixed voltage with filtered droop obeys the classical machine's equations, with no governor.
            swing = {"M": _FILTER_S / _DROOP_PU, "D": 1 / _DROOP_PU, "xd1": _INVERTER_PU}
            tables.setdefault("GENCLS", []).append(place | swing)
        else:
            tables.setdefault("GENCLS", []).append(place | {"M": 8, "D": 1, "xd1": 0.25})
            governor = {"syn": name, "R": 0.05, "T1": 5, "T2": 1, "T3": 1, "VMAX": 9, "VMIN": 0}
            tables.setdefault("TGOV1N", []).append(governor)
    return tables


def _regf1(size: float) -> dict[str, float]:
    # ANDES takes these gains on the system's base, so its defaults are moved to the inverter's own.
    gains = {"KPv": 3 * size, "KIv": 10 * size, "KPi": 0.5 / size, "KIi": 20 / size, "Qdrp": 0.045 / size}
    # The power limiter is off: it alters the droop even inside its limits.
    droop = {"wdrp": _DROOP_PU / size, "Tr": _FILTER_S, "xf": _INVERTER_PU, "KPplim": 0, "KIplim": 0}
    return gains | droop


def unit_names(tables: Tables) -> list[str]:
    """The machines and inverters, each of which is lost in turn."""
    return [row["idx"] for model in _DEVICES for row in tables.get(model, [])]


def to_system(tables: Tables, variant: Variant) -> System:
    """The case as a `System`. Every value follows from the tables by a fixed rule; none is fitted."""
    governors = {row["syn"]: row for row in tables.get("TGOV1N", [])}
    units = []
    for model in _DEVICES:
        for row in tables.get(model, []):
            if model == "REGF1":
                fields = {
                    "kind": "solar",
                    "droop_pu": row["wdrp"] * row["Sn"] / BASE_MVA,
                    "filter_s": row["Tr"],
                }
            elif row["idx"] in governors:
                fields = {"kind": "hydro", "inertia_s": row["M"] / 2, "damping_pu": row["D"]}
                fields |= _governor(governors[row["idx"]], variant)
            else:
                fields = {"kind": "solar", "droop_pu": 1 / row["D"], "filter_s": row["M"] / row["D"]}
            if variant == "reactance":
                fields["reactance_pu"] = row["xf" if model == "REGF1" else "xd1"]
            units.append(Unit(name=row["idx"], bus=str(row["bus"]), max_mw=row["Sn"], **fields))
    return System(
        name="from ANDES",
        buses=[Bus(name=str(row["idx"])) for row in tables["Bus"]],
        branches=[
            Branch(
                name=str(number),
                from_bus=str(row["bus1"]),
                to_bus=str(row["bus2"]),
                reactance_pu=row["x"] * row.get("tap", 1) * BASE_MVA / row.get("Sn", BASE_MVA),
            )
            for number, row in enumerate(tables["Line"])
        ],
        units=units,
        times=pd.date_range("2020-01-01", periods=1, freq="h"),
        load_mw=np.zeros((len(tables["Bus"]), 1)),  # Loads matter only through damping, and ANDES has none.
    )


def _governor(row: dict[str, Any], variant: Variant) -> dict[str, Any]:
    """(1 + T2 s) / ((1 + T1 s)(1 + T3 s)) as one lag with the same gain and the same mean delay."""
    delay_s = row["T1"] + row["T3"] - row["T2"]
    lag_s = delay_s if variant == "paper" else max(row["T3"], delay_s)
    return {"droop_pu": row["R"], "governor_s": lag_s, "reheat_fraction": 1 - delay_s / lag_s}


@dataclass(frozen=True, eq=False)
class Simulated:
    """The loss of one unit in ANDES. Time runs from just after it, so the jump of the angles is left out.

    Attributes:
        finished: False if ANDES stopped early: the angles ran apart, or the network had no solution.
        angles_rad: Bus by time.
        cpu_s: Of the integration alone.
    """

    lost_mw: float
    finished: bool
    times_s: Floats
    angles_rad: Floats
    lowest_voltage_pu: float
    cpu_s: float


def simulate(
    tables: Tables, unit: str, *, constant_power: bool, early_step_s: float, step_s: float
) -> Simulated:
    """Trips one device. Reactive loads are impedances; active ones too, unless `constant_power`."""
    case = andes.System(default_config=True, no_output=True)
    for model, rows in tables.items():
        for row in rows:
            # Once tripped, an inverter's integrators would wind up until the solver fails.
            idle = {"KIv": 0, "KIi": 0} if model == "REGF1" and row["idx"] == unit else {}
            case.add(model, row | idle)
    model, device = next((m, row) for m in _DEVICES for row in tables.get(m, []) if row["idx"] == unit)
    case.add("Toggle", {"model": model, "dev": unit, "t": _EVENT_S})
    case.PQ.config.p2p, case.PQ.config.p2z = float(constant_power), float(not constant_power)
    case.setup()
    if not case.PFlow.run():
        raise RuntimeError("ANDES found no power flow")
    lost_mw = BASE_MVA * float(case.StaticGen.get("p", device["gen"]))
    config = case.TDS.config
    # ANDES's test for lost synchronism would count the tripped rotor, which runs away.
    config.no_tqdm, config.criteria, config.tol = 1, 0, 1e-6
    config.tstep = early_step_s
    case.TDS.init()
    start, finished = process_time(), True
    for config.tf, config.tstep in ((_EVENT_S + _FINE_S, early_step_s), (_EVENT_S + HORIZON_S, step_s)):
        finished = finished and bool(case.TDS.run())
    cpu_s, series = process_time() - start, case.dae.ts
    after = series.t > _EVENT_S + 1e-6
    angles_rad = series.y[after][:, case.Bus.a.a].T
    return Simulated(
        lost_mw=lost_mw,
        finished=finished and bool(np.ptp(angles_rad, axis=0).max(initial=0) < np.pi),
        times_s=series.t[after] - _EVENT_S,
        angles_rad=angles_rad,
        lowest_voltage_pu=float(series.y[:, case.Bus.v.a].min()),
        cpu_s=cpu_s,
    )
