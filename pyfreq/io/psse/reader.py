"""A system of one hour from a PSS/E power flow file, with its operating point."""

import cmath
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from math import radians
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.operating_point import untripped_infeeds
from pyfreq.io.psse.dynamics import apply_dyr
from pyfreq.io.psse.load_buses import SolvedFlow
from pyfreq.io.psse.raw_file import Entry, Line, RawFile
from pyfreq.io.psse.wording import with_their_size
from pyfreq.io.ratings import emergency_limit_mw
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.io.tabular.times import DEFAULT_START
from pyfreq.system import Branch, Bus, Link, System, Unit
from pyfreq.system.swings import is_solved

# What PSS/E writes for a generator limit or a source reactance that was never entered.
_NO_LIMIT_MW = 9999.0
_NO_REACTANCE_PU = 1.0
_NO_LIMIT_NOTE = "PT is the placeholder 9999, so the governor's limit or else MBASE stands for it"
# A solved power flow's losses are a few per cent of its load.
_MOST_LOSSES = 0.1
_WINDING_OUT_BY_STATUS = {2: 2, 3: 3, 4: 1}
_USED_SECTIONS = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER"),
    *("TWO-TERMINAL DC", "VSC DC LINE", "SWITCHING DEVICE RATING SET"),
)
_DOWN_ONLY = 1
_BASELOAD_NOTE = (
    "The baseload flag keeps the response from raising the output (1), or from moving it (2 or more)"
)
_IGNORED = (
    "AC data: line charging, reactive power, voltage control and the losses of DC lines",
    "Ratings of branches other than the first and the emergency rating",
)
_NOTES = (
    "The case is one hour: the power flow's loads, at its voltages, and its generators' output.",
    "The format has no costs, fuels or minimum times. All costs are 0. A unit is thermal unless its WMOD "
    "or its dynamics make it an inverter, which is read as wind.",
)


def read_raw(path: str | Path, *, dynamics: str | Path | None = None) -> System:
    """The system in a PSS/E `.raw` file of version 30 to 36.

    Buses are named by their number, and units `BUS_ID`. The power flow's operating point is kept in the
    `initial_mw` and `initial_on` of units, and the `initial_mw` of links.

    Args:
        path: The file.
        dynamics: Its `.dyr` file. Without one, the physics assumes every unit's dynamics.

    Returns:
        A system of one hour, whose `ignored` and `notes` list what was left out or assumed, and whose
        `warnings` name what could change a verdict.

    Raises:
        InputError: If the file is malformed. The message names the line.
    """
    reader = _Reader(RawFile(Path(path).expanduser()))
    system = reader.system()
    if dynamics is None:
        return system
    system = apply_dyr(system, dynamics)
    unlimited = set(reader.adjusted[_NO_LIMIT_NOTE]) - set(reader.adjusted[_BASELOAD_NOTE])
    return system.replace(units=[_completed(unit, unit.name in unlimited) for unit in system.units])


def _completed(unit: Unit, unlimited: bool) -> Unit:
    """The unit with what only its dynamics tell: a limit for its output, and whether it is an inverter."""
    if unlimited and unit.valve_max_mw is not None:
        max_mw = max(min(unit.valve_max_mw, _NO_LIMIT_MW), unit.initial_mw or 0, unit.min_mw)
        unit = unit.replace(max_mw=max_mw)
    if unit.response != "synchronous" and unit.technology and unit.kind == "thermal":
        unit = unit.replace(kind="wind", min_mw=0)
    return unit


class _Reader:
    """Turns entries into components, and gathers by reason the names of those left out or adjusted."""

    def __init__(self, file: RawFile) -> None:
        self.file, self.network = file, file.network
        self.ignored: dict[str, list[str]] = defaultdict(list)
        self.adjusted: dict[str, list[str]] = defaultdict(list)
        self.buses: dict[str, Bus] = {}
        self.magnitude_pu: dict[str, float] = {}
        self.angle_deg: dict[str, float] = {}
        self.load_buses: set[str] = set()
        self.at_load_buses: dict[str, str] = {}
        self.infeed_mw: dict[str, float] = {}
        self.warned: dict[str, list[Unit]] = defaultdict(list)
        self.load_mw: dict[str, float] = defaultdict(float)
        self.branches: list[Branch] = []
        self.links: list[Link] = []
        self.units: list[Unit] = []
        self.connection_names: Counter[str] = Counter()

    def system(self) -> System:
        file, network = self.file, self.network
        lines = file.entries("BRANCH")
        transformers = file.entries("TRANSFORMER")
        two_winding = [entry for entry in transformers if len(entry) == 4]
        three_winding = [entry for entry in transformers if len(entry) == 5]
        for add, entries, parsed in (
            (self._add_bus, file.entries("BUS"), network.buses),
            (self._add_load, file.entries("LOAD"), network.loads),
            (self._add_shunt, file.entries("FIXED SHUNT"), network.shunts),
            (self._add_generator, file.entries("GENERATOR"), network.generators),
            (self._add_branch, [*lines, *two_winding], network.branches),
            (self._add_three_winding, three_winding, network.transformers_3w),
            (self._add_dc_line, file.entries("TWO-TERMINAL DC"), network.hvdc),
        ):
            if len(entries) != len(parsed):
                raise InputError(f"{file.place(entries[0])}: not every entry of this section can be read")
            for entry, values in zip(entries, parsed):
                with located(file.place(entry)):
                    add(entry, values)
        # powerio reads neither of these.
        for section, read in (("SYSTEM SWITCHING DEVICE", self._add_switch), ("VSC DC LINE", self._add_vsc)):
            for entry in file.entries(section):
                with located(file.place(entry)):
                    read(entry)
        self._settle_load_buses()
        stated: dict[str, Any] = {"frequency_hz": file.frequency_hz} if file.frequency_hz else {}
        with located(file.path):
            return System(
                name=file.path.stem,
                description=file.title or "A PSS/E power flow.",
                buses=list(self.buses.values()),
                units=self.units,
                branches=self.branches,
                links=self.links,
                times=pd.DatetimeIndex([DEFAULT_START]),
                load_mw=np.array([self.load_mw[name] for name in self.buses]).reshape(-1, 1),
                base_mva=file.base_mva,
                solved_flow=is_solved(bus["va"] for bus in network.buses if str(bus["id"]) in self.buses),
                ignored=[*_IGNORED, *self._ignored()],
                notes=[*_NOTES, *self._notes()],
                warnings=list(self._warnings()),
                **stated,
            )

    def _ignored(self) -> Iterator[str]:
        for what, names in self.ignored.items():
            yield f"{what}: {listed(names)}"
        for section, entries in self.file.sections.items():
            if section not in _USED_SECTIONS:
                yield f"{section} data, from line {entries[0][0].number}"

    def _notes(self) -> Iterator[str]:
        for what, names in self.adjusted.items():
            yield f"{what}: {listed(names)}."
        output_mw, load_mw = sum(unit.initial_mw or 0 for unit in self.units), sum(self.load_mw.values())
        if not -0.001 * abs(load_mw) <= output_mw - load_mw <= _MOST_LOSSES * abs(load_mw):
            yield (
                f"The power flow seems not to be solved: it generates {output_mw:,.0f} MW for "
                f"{load_mw:,.0f} MW of load. Each unit's output is taken as it stands."
            )

    def _warnings(self) -> Iterator[str]:
        yield from (f"{sentence}." for sentence in with_their_size(self.warned))
        yield from untripped_infeeds(self.infeed_mw, [unit.initial_mw or 0 for unit in self.units])
        if "MULTI-TERMINAL DC" in self.file.sections:
            yield "Multi-terminal DC lines are not read, so their loss is not among the contingencies."

    def _settle_load_buses(self) -> None:
        """PSS/E runs no machine at a bus of type 1, whatever its status. Some other programs do."""
        output_mw: dict[str, float] = defaultdict(float)
        for unit in self.units:
            if unit.name in self.at_load_buses:
                output_mw[self.at_load_buses[unit.name]] += unit.initial_mw or 0
        others_mw = sum(unit.initial_mw or 0 for unit in self.units) - sum(output_mw.values())
        voltage_pu = {
            bus: cmath.rect(pu, radians(self.angle_deg[bus])) for bus, pu in self.magnitude_pu.items()
        }
        flow = SolvedFlow(voltage_pu, self.load_mw, self.branches, self.links, self.file.base_mva)
        needed = flow.needed_buses(output_mw, others_mw)
        for position, unit in enumerate(self.units):
            if (bus := self.at_load_buses.get(unit.name)) is None:
                continue
            if bus in needed:
                state = "taken as running, since the power flow needs their output"
            else:
                state = "taken as off, as in PSS/E"
                self.units[position] = unit.replace(initial_on=False, initial_mw=0.0)
            self.warned[f"Machines in service at buses of type 1 are {state}, for"].append(unit)

    def _in_service(self, what: str, name: str, status: bool, *buses: str) -> bool:
        for bus in buses:
            if bus not in self.magnitude_pu:
                raise InputError(f"bus {bus} is not in the bus data")
        if not status or any(bus not in self.buses for bus in buses):
            self.ignored[f"{what} out of service"].append(name)
        elif len(set(buses)) < len(buses):
            self.ignored[f"{what} from a bus to itself"].append(name)
        else:
            return True
        return False

    def _unique(self, name: str) -> str:
        """A line and a transformer may share their buses and their circuit ID."""
        self.connection_names[name] += 1
        count = self.connection_names[name]
        return name if count == 1 else f"{name} ({count})"

    def _add_bus(self, entry: Entry, bus: Mapping[str, Any]) -> None:
        name = str(bus["id"])
        self.magnitude_pu[name], self.angle_deg[name] = bus["vm"] or 1.0, bus["va"]
        if bus["kind"] == "PQ":
            self.load_buses.add(name)
        if bus["kind"] == "ISOLATED":
            self.ignored["Isolated buses"].append(name)
        else:
            self.buses[name] = Bus(name=name, area=str(bus["area"]))

    def _add_load(self, entry: Entry, load: Mapping[str, Any]) -> None:
        line, bus = entry[0], str(load["bus"])
        name = f"{bus}_{line.text(1, '1')}"
        if not self._in_service("Loads", name, load["in_service"], bus):
            return
        voltage_pu = self.magnitude_pu[bus]
        current_mw, admittance_mw = line.value(7, "IP"), line.value(9, "YP")
        load_mw = line.value(5, "PL") + current_mw * voltage_pu + admittance_mw * voltage_pu**2
        self.load_mw[bus] += load_mw
        if load_mw < 0:
            self.adjusted["Negative loads never trip"].append(name)
        if self.file.version >= 34 and line.value(16, "DGENF") and (embedded_mw := line.value(14, "DGENP")):
            self.load_mw[bus] -= embedded_mw
            load_mw -= embedded_mw
            self.adjusted["Distributed generation is netted from its load, and never trips"].append(name)
        self.infeed_mw[name] = -load_mw

    def _add_shunt(self, entry: Entry, shunt: Mapping[str, Any]) -> None:
        bus = str(shunt["bus"])
        if shunt["g"] and self._in_service("Shunts", bus, shunt["in_service"], bus):
            self.load_mw[bus] += shunt["g"] * self.magnitude_pu[bus] ** 2
            self.adjusted["Shunt conductance is read as load, at buses"].append(bus)

    def _add_generator(self, entry: Entry, generator: Mapping[str, Any]) -> None:
        line, bus = self._generator_line(entry[0]), str(generator["bus"])
        name = f"{bus}_{line.text(1, '1').upper()}"
        if not self._in_service("Generators at buses", name, True, bus):
            return
        on = generator["in_service"]
        output_mw = generator["pg"] if on else 0.0
        rating_mva = line.value(8, "MBASE") or self.file.base_mva
        max_mw, min_mw = line.value(16, "PT", _NO_LIMIT_MW), line.value(17, "PB", -_NO_LIMIT_MW)
        if max_mw >= _NO_LIMIT_MW and max_mw > 1.5 * rating_mva:
            max_mw = max(rating_mva, output_mw)
            self.adjusted[_NO_LIMIT_NOTE].append(name)
        elif output_mw > max_mw:
            max_mw = output_mw
            self.adjusted["PT is raised to the unit's output, which is above it"].append(name)
        if -_NO_LIMIT_MW < min_mw < 0:
            self.adjusted["A negative PB is raised to 0, so a schedule cannot make it pump"].append(name)
        max_mw = max(max_mw, 0.0)
        fields: dict[str, Any] = {"kind": "thermal", "min_mw": min(max(min_mw, 0.0), max_mw)}
        if line.value(26, "WMOD"):
            fields = {"kind": "wind"}
        elif output_mw < 0:
            fields = {"kind": "hydro"}
            self.adjusted["A unit with a negative output is a hydro unit that is pumping"].append(name)
        elif max_mw == 0:
            fields = {"kind": "condenser"}
        if 0 < (reactance_pu := line.value(10, "ZX")) < _NO_REACTANCE_PU:
            fields["reactance_pu"] = reactance_pu
        if on and bus in self.load_buses:
            self.at_load_buses[name] = bus
        baseload = entry[0].value(19, "BASLOD") if self.file.version >= 35 else 0
        if baseload and output_mw >= 0:
            fields |= {"valve_max_mw": output_mw} | (
                {} if baseload == _DOWN_ONLY else {"valve_min_mw": output_mw}
            )
            self.adjusted[_BASELOAD_NOTE].append(name)
        if step_up_pu := line.value(12, "XT") * line.value(13, "GTAP", 1.0):
            bus = self._add_step_up(name, bus, step_up_pu * self.file.base_mva / rating_mva)
        fields |= {"max_mw": max_mw, "rating_mva": rating_mva, "initial_on": on, "initial_mw": output_mw}
        self.units.append(Unit(name=name, bus=bus, **fields))
        if baseload and output_mw < 0:
            self.warned["The baseload flag of a pump is not modelled, for"].append(self.units[-1])

    def _generator_line(self, line: Line) -> Line:
        """The line without NREG and BASLOD, so that its fields are where they were before version 35."""
        fields = line.fields
        return (
            line if self.file.version < 35 else Line(line.number, [*fields[:8], *fields[9:19], *fields[20:]])
        )

    def _add_step_up(self, unit: str, bus: str, reactance_pu: float) -> str:
        terminal = f"{unit}_terminal"
        self.buses[terminal] = Bus(name=terminal, area=self.buses[bus].area)
        self.branches.append(
            Branch(name=f"{unit}_step_up", from_bus=terminal, to_bus=bus, reactance_pu=reactance_pu)
        )
        self.adjusted["A step-up transformer in a generator's own data has a new terminal bus"].append(unit)
        return terminal

    def _connect(
        self, name: str, ends: tuple[str, str], impedance_pu: complex, data: Mapping[str, Any]
    ) -> None:
        """Adds a branch whose rating, tap and phase shift are in `data`."""
        self.branches.append(
            Branch(
                name=self._unique(name),
                from_bus=ends[0],
                to_bus=ends[1],
                reactance_pu=impedance_pu.imag * (data["tap"] or 1),
                loss_coefficient_pu=impedance_pu.real,
                limit_mw=data["rate_a"] if data["rate_a"] > 0 else None,
                emergency_limit_mw=emergency_limit_mw(data["rate_a"], data["rate_b"], data["rate_c"]),
                phase_shift_deg=data["shift"],
            )
        )

    def _add_branch(self, entry: Entry, branch: Mapping[str, Any]) -> None:
        ends = str(branch["from_id"]), str(branch["to_id"])
        name = "_".join([*ends, entry[0].text(2 if len(entry) == 1 else 3, "1")])
        if self._in_service("Branches", name, branch["in_service"], *ends):
            self._connect(name, ends, complex(branch["r"], branch["x"]), branch)

    def _add_switch(self, entry: Entry) -> None:
        line = entry[0]
        ends = line.text(0), line.text(1).removeprefix("-")
        name = "_".join([*ends, line.text(2, "1")])
        if self._in_service("Switching devices", name, line.value(16, "STAT", 1) != 0, *ends):
            data = {"tap": 1.0, "shift": 0.0}
            data |= {f"rate_{letter}": line.value(4 + n, f"RATE{n + 1}") for n, letter in enumerate("abc")}
            self._connect(name, ends, 1j * line.value(3, "X", 0.0001), data)

    def _add_three_winding(self, entry: Entry, transformer: Mapping[str, Any]) -> None:
        """Adds its star equivalent: a new bus, and a branch to it from each winding in service."""
        windings, status = transformer["windings"], int(entry[0].value(11, "STAT", 1))
        name = "_".join([*(str(winding["bus"]) for winding in windings), entry[0].text(3, "1")])
        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in transformer["z"])
        # Rounding leaves a speck where the reactances cancel, which would ruin the network's matrix.
        star_pu = np.round(np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2, 12).tolist()
        star = f"{name}_star"
        for number, (winding, impedance_pu) in enumerate(zip(windings, star_pu), 1):
            bus, closed = str(winding["bus"]), status != 0 and _WINDING_OUT_BY_STATUS.get(status) != number
            if self._in_service("Transformer windings", f"{name}_winding_{number}", closed, bus):
                self.buses.setdefault(star, Bus(name=star, area=self.buses[bus].area))
                self.magnitude_pu[star] = entry[1].value(9, "VMSTAR") or 1.0
                self.angle_deg[star] = entry[1].value(10, "ANSTAR")
                self._connect(f"{name}_winding_{number}", (bus, star), impedance_pu, winding)

    def _add_dc_line(self, entry: Entry, line: Mapping[str, Any]) -> None:
        name, ends = entry[0].text(0), (str(line["from"]), str(line["to"]))
        if self._in_service("DC lines", name, line["in_service"], *ends):
            self._add_link(name, ends, line["pf"], 0.0)

    def _add_vsc(self, entry: Entry) -> None:
        head, *converters = entry
        name, ends = head.text(0), (converters[0].text(0), converters[1].text(0))
        types = [converter.value(1, "TYPE") for converter in converters]
        if not self._in_service("DC lines", name, head.value(1, "MDC", 1) != 0 and all(types), *ends):
            return
        if 2 not in types:
            raise InputError("neither converter of this DC line sets its power (TYPE 2)")
        # DCSET is what a converter feeds into its AC bus.
        flow_mw = -converters[0].value(3, "DCSET") if types[0] == 2 else converters[1].value(3, "DCSET")
        self._add_link(name, ends, flow_mw, min(converter.value(8, "SMAX") for converter in converters))

    def _add_link(self, name: str, ends: tuple[str, str], flow_mw: float, rating_mw: float) -> None:
        if rating_mw <= 0:
            self.adjusted["A DC line with no rating can carry from 0 to its scheduled power"].append(name)
        self.links.append(
            Link(
                name=self._unique(name),
                from_bus=ends[0],
                to_bus=ends[1],
                min_mw=min(flow_mw, -rating_mw, 0.0),
                max_mw=max(flow_mw, rating_mw, 0.0),
                initial_mw=flow_mw,
            )
        )
