"""A system from a MATPOWER case, with what the format lacks filled in and reported."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.matpower.case_file import CaseFile
from pyfreq.io.matpower.units import MIN_TIMES_NOTE, read_unit
from pyfreq.io.native.overrides import apply_load_profile, spread_over
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.io.tabular.times import DEFAULT_START
from pyfreq.system import Branch, Bus, Link, System, Unit

NADIR_LIMIT_HZ = 59.0

_ISOLATED = 4
_DAY_PERCENT = (
    *(70, 67, 65, 64, 65, 68, 75, 83, 88, 91, 92, 93),
    *(93, 92, 91, 92, 95, 98, 100, 99, 95, 89, 81, 74),
)
_DAY_PEAKS = (1.0, 0.97, 0.92)
_IGNORED = (
    "AC data: resistance, line charging, shunts, reactive power, voltages and the solved power flow",
    "Emergency ratings and angle limits of branches",
    "MBASE of generators, which most files leave at the system base",
)
_NOTES = (
    f"The format has no frequency or dynamic data: 60 Hz, a nadir limit of {NADIR_LIMIT_HZ:g} Hz, "
    "ratings equal to PMAX and pyfreq's default dynamic parameters are assumed. "
    "A dynamics table overrides the last two.",
    "A unit is thermal and synchronous unless its fuel says nuclear, hydro, wind or solar.",
    MIN_TIMES_NOTE,
    "Polynomial costs are cut into three segments. There are no reserves, and the initial status is free.",
)


def read_matpower(path: Path, *, load_profile: Path | None = None) -> System:
    """The system in a `.m` file. Without a load profile, its loads are the peak of three synthetic days."""
    system = _Reader(CaseFile(path)).system()
    if load_profile is not None:
        return apply_load_profile(system, load_profile)
    factors = np.outer(_DAY_PEAKS, np.array(_DAY_PERCENT) / 100).ravel()
    note = f"The load profile is synthetic: {len(_DAY_PEAKS)} days that peak at the file's loads."
    return spread_over(system, pd.date_range(DEFAULT_START, periods=len(factors), freq="h"), factors, [note])


class _Reader:
    """Turns rows into components, gathering by reason the names of those left out or adjusted."""

    def __init__(self, file: CaseFile) -> None:
        self.file = file
        self.ignored: dict[str, list[str]] = defaultdict(list)
        self.adjusted: dict[str, list[str]] = defaultdict(list)
        self.load_mw: dict[str, float] = {}
        self.isolated: set[str] = set()

    def system(self) -> System:
        """The system at the file's loads, for one hour."""
        base_mva = self.file.base_mva()
        buses = self._buses()
        units, branches, links = self._units(), self._branches(), self._links()
        if self.file.unread:
            self.ignored["Other fields"] = [f"mpc.{field}" for field in self.file.unread]
        with located(self.file.path):
            return System(
                name=self.file.path.stem,
                description="A MATPOWER case.",
                buses=buses,
                units=units,
                branches=branches,
                links=links,
                times=pd.DatetimeIndex([DEFAULT_START]),
                load_mw=np.array([self.load_mw[bus.name] for bus in buses]).reshape(-1, 1),
                base_mva=base_mva,
                nadir_limit_hz=NADIR_LIMIT_HZ,
                ignored=[*_IGNORED, *(f"{what}: {listed(names)}" for what, names in self.ignored.items())],
                notes=[*_NOTES, *(f"{what}: {listed(names)}." for what, names in self.adjusted.items())],
            )

    def _buses(self) -> list[Bus]:
        buses = []
        for row, bus in enumerate(self.file.records("bus", "BUS_AREA")):
            name = _label(bus["BUS_I"])
            if name in self.load_mw:
                raise InputError(f"{self.file.place('bus', row)}: bus {name} is given twice")
            self.load_mw[name] = bus["PD"]
            if bus["BUS_TYPE"] == _ISOLATED:
                self.isolated.add(name)
                self.ignored["Isolated buses, with their load"].append(name)
                continue
            if bus["PD"] < 0:
                self.adjusted["Negative loads follow the load profile and never trip, at buses"].append(name)
            buses.append(Bus(name=name, area=_label(bus["BUS_AREA"])))
        return buses

    def _in_service(self, name: str, status: float, buses: list[str], what: str) -> bool:
        for bus in buses:
            if bus not in self.load_mw:
                raise InputError(f"bus {bus} is not in mpc.bus")
        if status <= 0 or self.isolated.intersection(buses):
            self.ignored[f"{what} out of service"].append(name)
        elif len(set(buses)) < len(buses):
            self.ignored[f"{what} from a bus to itself"].append(name)
        else:
            return True
        return False

    def _units(self) -> list[Unit]:
        gens, costs = self.file.records("gen", "PMIN"), self.file.matrix("gencost", 5)
        if len(costs) not in (0, len(gens), 2 * len(gens)):
            raise InputError(
                f"{self.file.path}: mpc.gencost has {len(costs)} rows for {len(gens)} generators"
            )
        if not costs:
            self.adjusted["All costs are 0, for want of"].append("mpc.gencost")
        names = self.file.labels("gen_name", len(gens)) or [f"gen_{row + 1}" for row in range(len(gens))]
        units = []
        for row, (name, gen, fuel) in enumerate(zip(names, gens, self.file.fuels(len(gens)))):
            bus = _label(gen["GEN_BUS"])
            with located(self.file.place("gen", row)):
                if not self._in_service(name, gen["GEN_STATUS"], [bus], "Generators"):
                    continue
                if gen["PMIN"] < 0 and gen["PMAX"] <= 0:
                    self.load_mw[bus] -= min(max(gen["PG"], gen["PMIN"]), gen["PMAX"])
                    self.adjusted["Dispatchable loads are ordinary loads of their PG"].append(name)
                    continue
                unit, reasons = read_unit(name, bus, gen, costs[row] if costs else None, fuel)
            units.append(unit)
            for reason in reasons:
                self.adjusted[reason].append(name)
        return units

    def _branches(self) -> list[Branch]:
        branches = []
        for row, branch in enumerate(self.file.records("branch", "BR_STATUS")):
            name, ends = f"branch_{row + 1}", _ends(branch)
            with located(self.file.place("branch", row)):
                if self._in_service(name, branch["BR_STATUS"], list(ends.values()), "Branches"):
                    limit_mw = None if branch["RATE_A"] in (0, np.inf) else branch["RATE_A"]
                    reactance_pu = branch["BR_X"] * (branch["TAP"] or 1)
                    branches.append(Branch(name=name, reactance_pu=reactance_pu, limit_mw=limit_mw, **ends))
                    if branch["SHIFT"]:
                        self.ignored["Phase shifts"].append(name)
        return branches

    def _links(self) -> list[Link]:
        links = []
        for row, line in enumerate(self.file.records("dcline", "PMAX")):
            name, ends = f"dcline_{row + 1}", _ends(line)
            with located(self.file.place("dcline", row)):
                if self._in_service(name, line["BR_STATUS"], list(ends.values()), "DC lines"):
                    links.append(Link(name=name, min_mw=line["PMIN"], max_mw=line["PMAX"], **ends))
                    if line.get("LOSS0") or line.get("LOSS1"):
                        self.ignored["Losses of DC lines"].append(name)
        return links


def _label(number: float) -> str:
    return f"{number:.15g}"


def _ends(row: dict[str, float]) -> dict[str, Any]:
    return {"from_bus": _label(row["F_BUS"]), "to_bus": _label(row["T_BUS"])}
