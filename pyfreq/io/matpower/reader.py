"""A system from a MATPOWER case, with what the format lacks filled in and reported."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.matpower.case_file import CaseFile
from pyfreq.io.matpower.units import MIN_TIMES_NOTE, read_unit
from pyfreq.io.native.overrides import apply_load_profile, spread_over
from pyfreq.io.operating_point import balanced, untripped_infeeds
from pyfreq.io.ratings import emergency_limit_mw
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.io.tabular.times import DEFAULT_START
from pyfreq.system import Branch, Bus, Link, System, Unit
from pyfreq.system.swings import is_solved

NADIR_LIMIT_HZ = 59.0

_REFERENCE, _ISOLATED = 3, 4
_DAY_PERCENT = (
    *(70, 67, 65, 64, 65, 68, 75, 83, 88, 91, 92, 93),
    *(93, 92, 91, 92, 95, 98, 100, 99, 95, 89, 81, 74),
)
_DAY_PEAKS = (1.0, 0.97, 0.92)
_IGNORED = (
    "AC data: line charging, shunt susceptance, reactive power and voltages",
    "Angle limits of branches, and RATE_B where RATE_C gives the emergency rating",
)
_NOTES = (
    f"The format has no frequency limits or dynamic data. A nadir limit of {NADIR_LIMIT_HZ:g} Hz is assumed.",
    "A unit is thermal and synchronous unless its fuel says nuclear, hydro, wind or solar.",
)
_SCHEDULING_NOTES = (MIN_TIMES_NOTE, "There are no reserves, and the initial status is free.")


@np.errstate(all="ignore")  # `System` refuses what is not finite, and names it.
def read_matpower(
    path: Path, *, load_profile: Path | None = None, power_flow: bool = False, machine_bases: bool = False
) -> System:
    """The system in a `.m` file.

    Args:
        path: The file.
        load_profile: A table of hourly factors or system MW. Without one, the file's loads are the peak of
            three synthetic days.
        power_flow: Read the file's own operating point instead: one hour, with PG as `initial_mw`.
        machine_bases: Take MBASE as each unit's rating. Otherwise PMAX is, since most files leave MBASE at
            the system base.

    Raises:
        InputError: If the file is not a valid case, or changes its case by code other than plain scalings.
    """
    reader = _Reader(CaseFile(path), power_flow, machine_bases)
    system = reader.system()
    if power_flow:
        system = balanced(system, reader.reference_buses)
    if load_profile is not None:
        system = apply_load_profile(system, load_profile, reader.shunt_mw(system))
    elif not power_flow:
        factors = np.outer(_DAY_PEAKS, np.array(_DAY_PERCENT) / 100).ravel()
        times = pd.date_range(DEFAULT_START, periods=len(factors), freq="h")
        note = f"The load profile is synthetic: {len(_DAY_PEAKS)} days that peak at the file's loads."
        system = spread_over(system, times, factors, [note], reader.shunt_mw(system))
    return system


def generator_rows(path: Path) -> dict[str, list[str]]:
    """The names of the generators at each bus, in the file's order, whether or not they are in service."""
    file, rows = CaseFile(path), defaultdict(list)
    gens = file.records("gen")
    for name, gen in zip(_generator_names(file, len(gens)), gens):
        rows[_label(gen["GEN_BUS"])].append(name)
    return dict(rows)


def _generator_names(file: CaseFile, count: int) -> list[str]:
    return file.labels("gen_name", count) or [f"gen_{row + 1}" for row in range(count)]


class _Reader:
    """Turns rows into components, gathering by reason the names of those left out or adjusted."""

    def __init__(self, file: CaseFile, power_flow: bool, machine_bases: bool) -> None:
        self.file, self.power_flow, self.machine_bases = file, power_flow, machine_bases
        self.ignored: dict[str, list[str]] = defaultdict(list)
        self.adjusted: dict[str, list[str]] = defaultdict(list)
        self.load_mw: dict[str, float] = {}
        self.isolated: set[str] = set()
        self.reference_buses: set[str] = set()
        self._shunt_mw: dict[str, float] = {}
        self._faults = Faults()

    def system(self) -> System:
        """The system at the file's loads, for one hour."""
        buses = self._buses()
        units, branches, links = self._units(), self._branches(), self._links()
        self._faults.raise_all()
        if self.file.unread:
            self.ignored["Other fields"] = [f"mpc.{field}" for field in self.file.unread]
        ignored, notes = list(_IGNORED), list(_NOTES)
        if not self.machine_bases:
            ignored.append("MBASE of generators, which most files leave at the system base")
            notes.append("Each unit's rating is its PMAX. A dynamics table or a .dyr file overrides that.")
        if not self.power_flow:
            ignored.append("The resistance of branches")
            ignored.append("The file's own dispatch, which `pyfreq assess` audits if given no schedule")
            notes += _SCHEDULING_NOTES
        notes += [f"The file's conversion was applied: {statement}." for statement in self.file.conversions]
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
                base_mva=self.file.base_mva,
                solved_flow=self.machine_bases
                and is_solved(bus.get("VA", 0) for bus in self.file.records("bus")),
                nadir_limit_hz=NADIR_LIMIT_HZ,
                ignored=[*ignored, *(f"{what}: {listed(names)}" for what, names in self.ignored.items())],
                notes=[*notes, *(f"{what}: {listed(names)}." for what, names in self.adjusted.items())],
                warnings=untripped_infeeds(
                    {f"bus {bus.name}": -self.load_mw[bus.name] for bus in buses},
                    [(unit.initial_mw or 0) if self.power_flow else unit.max_mw for unit in units],
                ),
            )

    def shunt_mw(self, system: System) -> Floats:
        """The part of each bus's load that is shunt conductance, and so does not follow a load profile."""
        return np.array([self._shunt_mw[bus.name] for bus in system.buses])

    def _buses(self) -> list[Bus]:
        buses = []
        for row, bus in enumerate(self.file.records("bus")):
            name = _label(bus["BUS_I"])
            if name in self.load_mw:
                raise InputError(f"{self.file.place('bus', row)}: bus {name} is given twice")
            self.load_mw[name], self._shunt_mw[name] = bus["PD"] + bus["GS"], bus["GS"]
            if bus["BUS_TYPE"] == _ISOLATED:
                self.isolated.add(name)
                self.ignored["Isolated buses, with their load"].append(name)
                continue
            if bus["BUS_TYPE"] == _REFERENCE:
                self.reference_buses.add(name)
            if bus["PD"] < 0:
                self.adjusted["Negative loads follow the load profile and never trip, at buses"].append(name)
            if bus["GS"]:
                self.adjusted["Shunt conductance is a constant load of GS MW, at buses"].append(name)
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
        gens, costs = self.file.records("gen"), self.file.rows("gencost", 5)
        if len(costs) not in (0, len(gens), 2 * len(gens)):
            raise InputError(
                f"{self.file.path}: mpc.gencost has {len(costs)} rows for {len(gens)} generators"
            )
        if not costs and not self.power_flow:
            self.adjusted["All costs are 0, for want of"].append("mpc.gencost")
        names = _generator_names(self.file, len(gens))
        whole_load_mw = sum(map(abs, self.load_mw.values()))
        units = []
        for row, (name, gen, fuel) in enumerate(zip(names, gens, self.file.fuels(len(gens)))):
            bus = _label(gen["GEN_BUS"])
            with self._faults.caught(), located(self.file.place("gen", row)):
                if not self._in_service(name, gen["GEN_STATUS"], [bus], "Generators"):
                    continue
                if gen["PMIN"] < 0 and gen["PMAX"] <= 0:
                    self.load_mw[bus] -= min(max(gen["PG"], gen["PMIN"]), gen["PMAX"])
                    self.adjusted["Dispatchable loads are ordinary loads of their PG"].append(name)
                    continue
                given = self._bounded(name, gen, whole_load_mw) | self._operating_point(name, gen, bus)
                if self.machine_bases and gen["MBASE"] > 0:
                    given["rating_mva"] = gen["MBASE"]
                unit, reasons = read_unit(name, bus, gen, costs[row] if costs else None, fuel, given)
                units.append(unit)
                for reason in reasons:
                    self.adjusted[reason].append(name)
        return units

    def _bounded(self, name: str, gen: dict[str, float], whole_load_mw: float) -> dict[str, Any]:
        """Replace an infinite PMAX by one that never binds, and give that unit a rating of real size."""
        if gen["PMAX"] != np.inf:
            return {}
        gen["PMAX"] = max(whole_load_mw, gen["PG"], gen["PMIN"])
        self.adjusted["An infinite PMAX is the whole load, with PG or MBASE as the rating"].append(name)
        return {"rating_mva": max(abs(gen["PG"]), gen["MBASE"])}

    def _operating_point(self, name: str, gen: dict[str, float], bus: str) -> dict[str, Any]:
        if not self.power_flow:
            return {}
        if gen["PG"] < 0:
            self.load_mw[bus] -= gen["PG"]
            self.adjusted["A negative PG is a load at the unit's bus"].append(name)
        return {"initial_on": True, "initial_mw": max(gen["PG"], 0.0)}

    def _branches(self) -> list[Branch]:
        branches = []
        for row, branch in enumerate(self.file.records("branch")):
            name, ends = f"branch_{row + 1}", _ends(branch)
            with self._faults.caught(), located(self.file.place("branch", row)):
                if self._in_service(name, branch["BR_STATUS"], list(ends.values()), "Branches"):
                    fields: dict[str, Any] = {
                        "reactance_pu": branch["BR_X"] * (branch["TAP"] or 1),
                        "loss_coefficient_pu": branch["BR_R"] if self.power_flow else 0,
                        # In this format a rating of 0 means no limit.
                        "limit_mw": None if branch["RATE_A"] in (0, np.inf) else branch["RATE_A"],
                        "emergency_limit_mw": emergency_limit_mw(
                            branch["RATE_A"], branch["RATE_C"], branch["RATE_B"]
                        ),
                        "phase_shift_deg": branch["SHIFT"],
                    }
                    branches.append(Branch(name=name, **ends, **fields))
        return branches

    def _links(self) -> list[Link]:
        links = []
        whole_load_mw = sum(map(abs, self.load_mw.values()))
        for row, line in enumerate(self.file.records("dcline")):
            name, ends = f"dcline_{row + 1}", _ends(line)
            with self._faults.caught(), located(self.file.place("dcline", row)):
                if self._in_service(name, line["BR_STATUS"], list(ends.values()), "DC lines"):
                    limits_mw = [line["PMIN"], line["PMAX"]]
                    if np.isinf(limits_mw).any():
                        self.adjusted["An infinite limit of a DC line is the whole load"].append(name)
                    low, high = np.nan_to_num(limits_mw, posinf=whole_load_mw, neginf=-whole_load_mw).tolist()
                    initial_mw = line["PF"] if self.power_flow else None
                    links.append(Link(name=name, min_mw=low, max_mw=high, initial_mw=initial_mw, **ends))
                    if line.get("LOSS0") or line.get("LOSS1"):
                        self.ignored["Losses of DC lines"].append(name)
        return links


def _label(number: float) -> str:
    return f"{number:.15g}"


def _ends(row: dict[str, float]) -> dict[str, Any]:
    return {"from_bus": _label(row["F_BUS"]), "to_bus": _label(row["T_BUS"])}
