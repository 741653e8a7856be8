"""Scheduled hours rebuilt in ANDES from its own device models, with their limiters on.

| unit | in ANDES |
|---|---|
| synchronous | GENROU and SEXS, with TGOV1 or HYGOV, a dead band and valve limits |
| grid-forming | REGF1, with its power limiter |
| fast droop | REGCA1, REECB1 and REPCA1, with a dead band and power limits |
| no response | constant power |

Each gets the values that `realistic` physics gives the unit, and none is fitted. Most of ANDES's time on a
small system is overhead, so many hours are simulated at once, as islands of one case.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import andes
import numpy as np

from benchmarks import andes_runs
from pyfreq.arrays import Bools, Floats
from pyfreq.system import System, Unit

HORIZON_S = 30.0
_BASE_MVA = 100.0
_VOLTAGE_PU = 1.03
_REACTIVE_SHARE = 0.2
_SHORTEST_LAG_S = 0.02
# Of a machine's reactance, this much is a step-up transformer, which gives each unit a bus of its own.
_STEP_UP_PU = 0.03
# Kundur's two-area system gives what the frequency model has no values for.
_WINDINGS = {
    "xd": 1.8,
    "xq": 1.7,
    "xq1": 0.55,
    "xl": 0.15,
    "Td10": 8,
    "Td20": 0.03,
    "Tq10": 0.4,
    "Tq20": 0.05,
}
_EXCITER = {"TATB": 0.1, "TB": 10, "K": 100, "TE": 0.1, "EMIN": 0, "EMAX": 5}
_IDLE_FLOW_PU = 0.08


@dataclass(frozen=True, eq=False)
class Event:
    """The loss of one unit in one hour. Arrays are by unit, but `load_mw` is by bus."""

    lost: str
    on: Bools
    power_mw: Floats
    highest_mw: Floats
    load_mw: Floats


def deviations_hz(system: System, events: Sequence[Event], hopeless_hz: float) -> list[tuple[float, bool]]:
    """For each event, the largest deviation of any bus's frequency either way, and whether ANDES finished.

    An island that passes `hopeless_hz` sheds as much load as it lost, since following its collapse would
    take tiny steps. One island that has no solution stops them all, so a batch that stops is halved
    and tried again.
    """
    case = andes.System(default_config=True, no_output=True)
    islands = [_Island(case, system, event) for event in events]
    # With its default Newton method, ANDES takes thousands of tiny steps while an inverter is at its limit.
    case.TDS.config.honest, case.TDS.config.linesearch = 1, 0
    case.TDS.callpert = _LoadShedding(islands, hopeless_hz)
    trace = andes_runs.simulate(case, HORIZON_S, step_s=0.05)
    if not trace.finished and len(events) > 1:
        half = len(events) // 2
        return [
            x for part in (events[:half], events[half:]) for x in deviations_hz(system, part, hopeless_hz)
        ]
    worst_hz = dict(zip(case.Bus.idx.v, np.abs(trace.bus_hz).max(axis=1, initial=0)))
    return [
        (float(max(worst_hz[island.idx["Bus", bus.name]] for bus in system.buses)), trace.finished)
        for island in islands
    ]


class _LoadShedding:
    """Called by ANDES at every step. Twice a second it rebalances the islands that are past saving."""

    def __init__(self, islands: Sequence["_Island"], hopeless_hz: float) -> None:
        self.watched, self.hopeless_hz = list(islands), hopeless_hz
        self.time_s, self.angles_rad = 0.0, np.zeros(0)

    def __call__(self, time_s: float, case: andes.System) -> None:
        if time_s < self.time_s + 0.5:
            return
        angles_rad = case.Bus.a.v.copy()
        if len(self.angles_rad):
            deviation_hz = np.abs(angles_rad - self.angles_rad) / (2 * np.pi * (time_s - self.time_s))
            for island in [x for x in self.watched if deviation_hz[x.first_bus] > self.hopeless_hz]:
                self.watched.remove(island)
                case.PQ.Ppf.v[island.loads] *= 1 - island.lost_share
        self.time_s, self.angles_rad = float(time_s), angles_rad


class _Island:
    """Adds one event's copy of the system to an ANDES case.

    Attributes:
        idx: What ANDES calls each device, by its model and our name.
        first_bus: The position in the case of its first bus.
        loads: Likewise of its loads.
        lost_share: The power lost, as a share of its load.
    """

    def __init__(self, case: andes.System, system: System, event: Event) -> None:
        if system.links or system.load_damping_pu:
            raise ValueError("DC links and load damping are not rebuilt")
        self.case, self.frequency_hz = case, system.frequency_hz
        self.idx: dict[tuple[str, str], Any] = {}
        self.first_bus, self.loads = case.Bus.n, case.PQ.n + np.arange(np.count_nonzero(event.load_mw))
        self.lost_share = event.power_mw[system.unit_index[event.lost]] / event.load_mw.sum()
        for bus, load_mw in zip(system.buses, event.load_mw):
            self.add("Bus", bus.name)
            if load_mw:
                self.add_load(bus.name, bus.name, load_mw, _REACTIVE_SHARE * load_mw)
        for branch in system.branches:
            self.add_line(branch.name, branch.from_bus, branch.to_bus, branch.reactance_pu / system.base_mva)
        online = [(unit, mw) for unit, on, mw in zip(system.modelled_units, event.on, event.power_mw) if on]
        sources = [unit for unit, _ in online if unit.response in ("synchronous", "grid_forming")]
        self.slack = max(sources, key=lambda unit: unit.rating_mva)
        for unit, power_mw in online:
            highest_mw = event.highest_mw[system.unit_index[unit.name]]
            devices = _BUILDERS[unit.response](self, unit, power_mw, highest_mw, unit.name == event.lost)
            if unit.name == event.lost:
                for model in devices:
                    case.add(
                        "Toggle", {"model": model, "dev": self.idx[model, unit.name], "t": andes_runs.EVENT_S}
                    )

    def add(self, model: str, name: str, **values: Any) -> Any:
        if model == "Bus":  # REPCA1 needs buses to be numbered.
            values["idx"] = self.case.Bus.n + 1
        self.idx[model, name] = self.case.add(model, values)
        return self.idx[model, name]

    def add_load(self, name: str, bus: str, power_mw: float, reactive_mvar: float = 0) -> None:
        self.add("PQ", name, bus=self.idx["Bus", bus], p0=power_mw / _BASE_MVA, q0=reactive_mvar / _BASE_MVA)

    def add_line(self, name: str, start: str, end: str, reactance_per_mva: float) -> None:
        ends = {"bus1": self.idx["Bus", start], "bus2": self.idx["Bus", end]}
        self.add("Line", name, x=reactance_per_mva * _BASE_MVA, **ends)

    def add_terminal(self, unit: Unit, power_mw: float, reactance_pu: float) -> dict[str, Any]:
        """Adds the unit's own bus and power flow generator, and returns a device's ties to them."""
        bus = self.add("Bus", f"{unit.name}/terminal")
        self.add_line(
            f"{unit.name}/step-up", f"{unit.name}/terminal", unit.bus, reactance_pu / unit.rating_mva
        )
        model = "Slack" if unit is self.slack else "PV"
        generator = self.add(model, unit.name, bus=bus, p0=power_mw / _BASE_MVA, v0=_VOLTAGE_PU)
        return {"bus": bus, "gen": generator, "Sn": unit.rating_mva}

    def machine(self, unit: Unit, power_mw: float, highest_mw: float, lost: bool) -> list[str]:
        transient_pu = unit.reactance_pu - _STEP_UP_PU
        machine = self.add(
            "GENROU",
            unit.name,
            **self.add_terminal(unit, power_mw, _STEP_UP_PU),
            **_WINDINGS | {"xd1": transient_pu, "xd2": 0.8 * transient_pu, "xq2": 0.8 * transient_pu},
            # A rotor that has tripped would run away, and slow the solver down.
            M=1e6 if lost else 2 * unit.inertia_s,
            D=unit.damping_pu,
            fn=self.frequency_hz,
        )
        self.add("SEXS", unit.name, syn=machine, **_EXCITER)
        if unit.governor == "none" or lost:
            return ["GENROU"]
        values, band_pu = unit.model_dump(), unit.dead_band_hz / self.frequency_hz
        lowest_pu, highest_pu = _limits_pu(unit, power_mw, highest_mw)
        common = {"syn": machine, "dbL": -band_pu, "dbU": band_pu}
        if unit.governor == "hydro":
            hygov = {"R": unit.droop_pu, "r": values["temporary_droop_pu"], "Tr": values["reset_s"], "At": 1}
            hygov |= {
                "Tf": values["speed_filter_s"],
                "Tg": values["valve_s"],
                "Tw": values["water_s"],
                "Dt": 0,
            }
            hygov |= {"GMAX": highest_pu + _IDLE_FLOW_PU, "GMIN": lowest_pu + _IDLE_FLOW_PU}
            hygov |= {"VELM": values["opening_pu_s"], "qNL": _IDLE_FLOW_PU}
            self.add(
                "HYGOVDB", unit.name, **common, **andes_runs.standard_hygov(hygov, unit.rating_mva, _BASE_MVA)
            )
            return ["GENROU"]
        if unit.governor == "steam" and values["turbine_s"]:
            raise ValueError(f"{unit.name}: TGOV1 has no lag for a steam chest")
        lead_s, lag_s = unit.reheat_fraction * unit.governor_s, unit.governor_s
        if unit.governor == "gas":
            lead_s, lag_s = 0, values["turbine_s"]
        valve_s = max(0 if unit.governor == "lag" else values["valve_s"], _SHORTEST_LAG_S)
        tgov1 = {"R": unit.droop_pu / unit.governor_gain, "T1": valve_s, "T2": lead_s, "T3": lag_s}
        self.add("TGOV1NDB", unit.name, **common, **tgov1, VMAX=highest_pu, VMIN=lowest_pu)
        return ["GENROU"]

    def grid_forming(self, unit: Unit, power_mw: float, highest_mw: float, lost: bool) -> list[str]:
        # REGF1 holds its terminal voltage, so the unit's reactance lies outside it. It takes its gains on the
        # system's base, so its defaults are moved to the inverter's own.
        size, (lowest_pu, highest_pu) = unit.rating_mva / _BASE_MVA, _limits_pu(unit, power_mw, highest_mw)
        loops = {"KPv": 3 * size, "KIv": 10 * size, "KPi": 0.5 / size, "KIi": 20 / size, "Qdrp": 0.045 / size}
        # Even inside its limits, the limiter's integrator adds KIplim Tpm to the droop.
        limiter = {"KPplim": 5, "KIplim": 30, "Tpm": 0.005, "Pmax": highest_pu, "Pmin": lowest_pu}
        droop_pu = unit.droop_pu / size / (1 + limiter["KIplim"] * limiter["Tpm"])
        # Once it has tripped, its integrators would wind up until the solver fails.
        idle = {"KIv": 0, "KIi": 0, "KIplim": 0, "KPplim": 0, "KIqlim": 0} if lost else {}
        terminal = self.add_terminal(unit, power_mw, unit.reactance_pu)
        self.add(
            "REGF1",
            unit.name,
            **terminal,
            **loops | limiter | idle,
            wdrp=droop_pu,
            Tr=unit.filter_s,
            fn=self.frequency_hz,
        )
        return ["REGF1"]

    def fast_droop(self, unit: Unit, power_mw: float, highest_mw: float, lost: bool) -> list[str]:
        if lost:
            return self.unresponsive(unit, power_mw, highest_mw, lost)
        # REECB1 cannot absorb power, so a battery is a load of its highest charging and a plant on top of it.
        self.add_load(f"{unit.name}/charging", unit.bus, unit.charge_mw)
        offset_pu, size = unit.charge_mw / unit.rating_mva, unit.rating_mva / _BASE_MVA
        lowest_pu, highest_pu = (limit + offset_pu for limit in _limits_pu(unit, power_mw, highest_mw))
        terminal = self.add_terminal(unit, power_mw + unit.charge_mw, 0.1)
        converter = self.add(
            "REGCA1", unit.name, **terminal, Tg=0.01, Lvplsw=0, Rrpwr=999, Iqrmax=999, Iqrmin=-999
        )
        flags = {"PFFLAG": 0, "VFLAG": 0, "QFLAG": 0, "PQFLAG": 1, "Kqv": 0, "Vdip": 0, "Vup": 9}
        # The frequency meter, REECB1's filter and the converter take 0.06 s of the unit's lag.
        control = self.add(
            "REECB1",
            unit.name,
            reg=converter,
            **flags,
            PMAX=highest_pu,
            PMIN=lowest_pu,
            Tpord=max(unit.filter_s - 0.06, 0.01),
        )
        meter = self.add(
            "BusFreq", unit.name, bus=self.idx["Bus", unit.bus], Tf=0.01, Tw=0.01, fn=self.frequency_hz
        )
        band_pu, gain = unit.dead_band_hz / self.frequency_hz, size / unit.droop_pu
        plant = {"VCFlag": 0, "RefFlag": 0, "Fflag": 1, "PLflag": 0, "Kp": 0, "Ki": 0, "Kpg": 1.0, "Kig": 0}
        plant |= {"fdbd1": -band_pu, "fdbd2": band_pu, "femax": 99, "femin": -99, "Ddn": gain, "Dup": gain}
        self.add(
            "REPCA1",
            unit.name,
            ree=control,
            busf=meter,
            **plant,
            Tg=max(unit.model_dump()["plant_lag_s"], 0.01),
        )
        return []

    def unresponsive(self, unit: Unit, power_mw: float, highest_mw: float, lost: bool) -> list[str]:
        self.add_load(unit.name, unit.bus, -power_mw)
        return ["PQ"]


_BUILDERS = {
    "synchronous": _Island.machine,
    "grid_forming": _Island.grid_forming,
    "fast_droop": _Island.fast_droop,
    "none": _Island.unresponsive,
}


def _limits_pu(unit: Unit, power_mw: float, highest_mw: float) -> tuple[float, float]:
    """The range of its output. ANDES must start strictly inside, so it is a hundredth of a per cent wider."""
    lowest_mw = unit.min_mw - unit.charge_mw
    return min(lowest_mw, power_mw) / unit.rating_mva - 1e-4, max(
        highest_mw, power_mw
    ) / unit.rating_mva + 1e-4
