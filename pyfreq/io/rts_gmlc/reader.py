"""A system from a folder in the RTS-GMLC layout: upstream's own, Prescient's or Sienna's."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.rts_gmlc.series import LOAD_CATEGORIES, Series, ShorterSteps
from pyfreq.io.rts_gmlc.source import Row, Source
from pyfreq.io.rts_gmlc.units import read_unit, with_initial_status
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.system import Branch, Bus, Link, Reserve, System, Unit
from pyfreq.system.timeline import Timeline

NADIR_LIMIT_HZ = 58.0

_DESCRIPTION = "Reliability Test System of the Grid Modernization Lab Consortium (DOE/NREL/Alliance)."
# As in upstream's reserves.csv, for folders that lack it or its columns: direction and response time in s.
# A product is named by one of these, and `_R` with an area's name if it is not for the whole system.
_PRODUCTS = {
    "Spin_Up": ("up", 600.0),
    "Flex_Up": ("up", 1200.0),
    "Flex_Down": ("down", 1200.0),
    "Reg_Up": ("up", 300.0),
    "Reg_Down": ("down", 300.0),
}
_PRODUCT_NAME = re.compile(rf"({'|'.join(_PRODUCTS)})(?:_R(.+))?")
_PROVIDERS = ["Gas CT", "Gas CC", "Oil CT", "Oil ST", "Coal", "Solar PV", "Wind", "CSP"]
# What the packaged tables hold in the columns that are not read. A user's folder lists its columns instead.
_UNREAD_UPSTREAM = (
    "AC data: resistance, line charging, shunts, reactive power, voltages and the solved power flow",
    "Long-term emergency ratings of branches (LTE Rating)",
    "Outage rates, repair times and maintenance of units, branches and DC links",
    "Emission rates and fuel sulphur content",
    "Losses and converter data of DC links",
    "Damping Ratio, Unit X p.u. and Transformer X p.u. of units",
    "Start Energy and Inflow Limit of storages",
)
_IGNORED = (
    "Hydro reservoirs and tail storages: hydro follows its series",
    "Ramp rates, minimum times, heat rates and start and stop costs of all but thermal and nuclear units",
    "Minimum output of CSP and storage",
)
_NOTES = (
    f"The tables give no frequency limit. A nadir limit of {NADIR_LIMIT_HZ:g} Hz is assumed.",
    "Rooftop solar neither responds nor trips.",
    "Start Time Hot, Warm and Cold are read as the hours off after which each start heat applies.",
    "A battery's round-trip loss is split equally between charging and discharging.",
    "Each area's load is shared among its buses in proportion to their MW Load.",
    "DC links can carry their MW Load in either direction.",
)


@np.errstate(all="ignore")  # `System` refuses what is not finite, and names it.
def read_rts_gmlc(
    folder: Path | None = None,
    pointers: Path | None = None,
    *,
    real_time: bool = False,
    during: Timeline | None = None,
) -> System:
    """The system in a folder with gen.csv, bus.csv and branch.csv.

    Args:
        folder: By default, that of the installed RTS-GMLC data package.
        pointers: The file that names the series. By default, the folder's own timeseries_pointers.
        real_time: Read the real-time series, and day-ahead ones only where there is none.
        during: The time that is needed. Other days are left out where that saves reading them.

    Raises:
        InputError: With the file, row and cause of each fault.
    """
    timeline = None
    while True:
        try:
            return _read(folder, pointers, timeline, real_time, during)
        except ShorterSteps as shorter:
            timeline = shorter.timeline


def _read(
    folder: Path | None,
    pointers: Path | None,
    timeline: Timeline | None,
    real_time: bool,
    during: Timeline | None,
) -> System:
    packaged = Path(str(files("dispatches_data.packages.rts_gmlc"))) / "SourceData"
    source, faults = Source(folder or packaged), Faults()
    series = Series(source, pointers, timeline, real_time=real_time, during=during)
    if not (bus_rows := source.rows("bus")):
        raise InputError(f"{source.folder}: bus.csv has no rows")
    parts: dict[str, Any] = {"buses": [], "branches": [], "links": []}
    for name, read, rows in (
        ("buses", _bus, bus_rows),
        ("branches", _branch, source.rows("branch")),
        ("links", _link, source.rows("dc_branch", required=False)),
    ):
        for row in rows:
            with faults.caught():
                parts[name].append(read(row))
    with faults.caught():
        parts["load_mw"] = _load_mw(source, series, bus_rows)
    with faults.caught():
        parts |= _units(source, series)
    faults.raise_all()
    units = parts["units"] = with_initial_status(source, parts["units"])
    parts |= _reserves(source, series, units, {bus.name: bus.area for bus in parts["buses"]})
    # What has no series is constant, over however many steps the series turned out to have.
    parts["load_mw"] = np.broadcast_to(parts["load_mw"], (len(bus_rows), len(series.times)))
    for name in ("minimum_mw", "requirement_mw"):
        parts[name] = {key: np.broadcast_to(mw, len(series.times)) for key, mw in parts[name].items()}
    if silent := [unit.name for unit in units if unit.response == "none" and unit.kind != "rooftop_solar"]:
        source.notes.append(f"The tables give no inertia for {listed(silent)}: they do not respond.")
    if folder is None:
        parts |= {"name": "rts-gmlc", "description": _DESCRIPTION, "frequency_hz": 60.0}
    else:
        named = folder.resolve().parent if folder.resolve().name == "SourceData" else folder.resolve()
        parts |= {"name": named.name, "description": "A system in the RTS-GMLC layout."}
    with located(source.folder):
        return System(
            times=series.times,
            end=None if series.timeline.implies_end else series.timeline.end,
            utc_offset_h=series.clock.utc_offset_h,
            nadir_limit_hz=NADIR_LIMIT_HZ,
            ignored=[*_IGNORED, *series.ignored(), *(source.unread() if folder else _UNREAD_UPSTREAM)],
            notes=list(dict.fromkeys([*_NOTES, *source.notes, *series.clock.notes])),
            **parts,
        )


def _bus(row: Row) -> Bus:
    place = {"longitude": row.number("lng"), "latitude": row.number("lat")} if row.has("lat") else {}
    fields: dict[str, Any] = {"name": row.text("Bus ID"), "area": _label(row, "Area"), **place}
    with located(row.place):
        return Bus(**fields)


def _label(row: Row, column: str) -> str:
    """An area's or zone's name. Numbered ones often read `11.0`."""
    return re.sub(r"(?<=\d)\.0\Z", "", row.text(column)) if row.has(column) else ""


def _ends(row: Row) -> dict[str, Any]:
    return {"name": row.text("UID"), "from_bus": row.text("From Bus"), "to_bus": row.text("To Bus")}


def _branch(row: Row) -> Branch:
    row.table.column("Cont Rating")  # An empty cell means no limit, but a missing column is a slip.
    limit_mw = row.number("Cont Rating") if row.has("Cont Rating") else None
    fields = _ends(row) | {"reactance_pu": row.number("X") * (row.number("Tr Ratio", 0) or 1)}
    if row.has("STE Rating") and row.number("STE Rating") > 0:
        fields["emergency_limit_mw"] = row.number("STE Rating")
    with located(row.place):
        return Branch(limit_mw=limit_mw, **fields)


def _link(row: Row) -> Link:
    ends, limit_mw = _ends(row), abs(row.number("MW Load"))
    with located(row.place):
        return Link(**ends, min_mw=-limit_mw, max_mw=limit_mw)


def _load_mw(source: Source, series: Series, buses: list[Row]) -> Floats:
    """Bus by step. A series belongs to an area, a zone or, in Sienna's folders, the load at one bus."""
    weights = np.array([row.number("MW Load") for row in buses])
    groups = [("ElectricLoad", "Bus Name"), ("Area", "Area")]
    if zones := series.objects("LoadZone"):  # Sienna's descriptors often make each area a zone.
        groups.append(
            ("LoadZone", "Zone" if {_label(row, "Zone") for row in buses} >= set(zones) else "Area")
        )
    shaped: dict[int, Floats] = {}
    for category, column in groups:
        labels = np.array([_label(row, column) if series.objects(category) else "" for row in buses])
        for name in dict.fromkeys(labels.tolist()):
            inside = (labels == name) & (weights != 0)
            total_mw = weights[inside].sum()
            group_mw = series.take(category, name, "MW Load", total_mw)
            if group_mw is None:
                continue
            peak_mw = abs(group_mw).max()
            if peak_mw and not total_mw:
                raise InputError(f"{source.folder}: area {name!r} has a load series, but no bus with MW Load")
            for bus in np.flatnonzero(inside).tolist():
                # A product of peak and shape lets the case tables keep one shape for the whole area.
                load_mw = peak_mw * weights[bus] / total_mw * (group_mw / peak_mw) if peak_mw else group_mw
                shaped.setdefault(bus, load_mw)
    if constant := [row.text("Bus ID") for n, row in enumerate(buses) if weights[n] and n not in shaped]:
        if strays := [name for category in LOAD_CATEGORIES for name in series.objects(category)]:
            raise InputError(
                f"{source.folder}: the load at buses {listed(constant)} has no series, and the series of "
                f"{listed(strays)} belong to no bus"
            )
        source.notes.append(f"With no series, the load stays at MW Load at buses {listed(constant)}.")
    load_mw = np.array([shaped.get(n, np.full(len(series.times), mw)) for n, mw in enumerate(weights)])
    shunt_mw = np.array([row.number("MW Shunt G", 0) for row in buses])
    if shunt_mw.any():
        source.notes.append("MW Shunt G is a constant load.")
        load_mw += shunt_mw[:, None]
    return load_mw


def _units(source: Source, series: Series) -> dict[str, Any]:
    storages = source.rows("storage", required=False)
    heads = {r.text("GEN UID"): r for r in storages if not r.has("position") or r.text("position") == "head"}
    parts: dict[str, Any] = {"units": [], "available_mw": {}, "minimum_mw": {}, "inflow_mw": {}}
    faults = Faults()
    for row in source.rows("gen"):
        with faults.caught():
            unit, profiles = _unit(row, heads.get(row.text("GEN UID")), series, source.notes)
            parts["units"].append(unit)
            for table, profile_mw in profiles.items():
                parts[table][unit.name] = profile_mw
    faults.raise_all()
    return parts


def _unit(row: Row, head: Row | None, series: Series, notes: list[str]) -> tuple[Unit, dict[str, Floats]]:
    """A unit, and its profiles by the name of their table."""
    name = row.text("GEN UID")
    is_share = series.is_share("Generator", name, "PMax MW")
    most_mw = series.take("Generator", name, "PMax MW", row.number("PMax MW") if is_share else 0)
    # Prescient leaves PMax empty where a series gives it.
    max_mw = row.number("PMax MW", None if most_mw is None else float(most_mw.max()))
    if is_share and row.text("Unit Type").upper() == "CSP":
        head = None  # Sienna gives CSP a series of output, and no inflow that could fill its heat tank.
    unit, profiles = read_unit(row, max_mw, head, notes), {}
    if most_mw is not None:
        if most_mw.max() > max_mw and (is_share or unit.committed):
            if most_mw.max() > max_mw * (1 + 1e-6):
                notes.append(f"The series of {name!r} was cut to its PMax of {max_mw:g} MW.")
            most_mw = np.minimum(most_mw, max_mw)
        elif most_mw.max() > max_mw:
            notes.append(f"PMax of {name!r} was raised to its series' {most_mw.max():g} MW.")
            unit = unit.replace(max_mw=most_mw.max())
        profiles["available_mw"] = most_mw
    if unit.stores_energy and head is not None:
        inflow_mw = series.take("Generator", head.text("Storage"), "Natural_Inflow", max_mw, column=name)
        profiles |= {} if inflow_mw is None else {"inflow_mw": inflow_mw}
    elif not unit.committed:
        least_mw = series.take("Generator", name, "PMin MW", max_mw)
        must_take = is_share and unit.kind == "rooftop_solar"
        if must_take or (least_mw is not None and most_mw is not None and np.array_equal(least_mw, most_mw)):
            unit = unit.replace(curtailable=False)
        elif least_mw is not None:
            profiles["minimum_mw"] = least_mw
        elif unit.kind != "csp" and (min_mw := row.number("PMin MW", 0)) > 0:
            profiles["minimum_mw"] = np.minimum(min_mw, max_mw if most_mw is None else most_mw)
    return unit, profiles


def _reserves(source: Source, series: Series, units: list[Unit], area_of: dict[str, str]) -> dict[str, Any]:
    rows = {row.text("Reserve Product"): row for row in source.rows("reserves", required=False)}
    pointed = [match for match in map(_PRODUCT_NAME.fullmatch, series.objects("Reserve")) if match]
    pointed.sort(key=lambda match: (list(_PRODUCTS).index(match[1]), match[0]))
    reserves, requirement_mw = [], {}
    for name in dict.fromkeys([*rows, *(match[0] for match in pointed)]):
        row, match = rows.get(name), _PRODUCT_NAME.fullmatch(name)
        if row is not None and (row.has("Direction") or match is None):
            direction, areas = row.text("Direction").lower(), row.items("Eligible Regions")
            response_s = row.number("Timeframe (sec)") if row.has("Timeframe (sec)") else None
        else:
            assert match is not None
            (direction, response_s), areas = _PRODUCTS[match[1]], [match[2]] if match[2] else []
            source.notes.append("Reserves that reserves.csv does not describe are as in upstream RTS-GMLC.")
        inside = [unit for unit in units if not areas or area_of.get(unit.bus) in areas]
        if row is not None and (named := row.items("Contributing Devices")):
            providers = named
        elif row is not None and (categories := row.items("Eligible Device SubCategories")):
            providers = [unit.name for unit in inside if unit.technology in categories]
        else:
            providers = [
                unit.name for unit in inside if unit.kind == "thermal" or unit.technology in _PROVIDERS
            ]
        level_mw = 0.0 if row is None else row.number("Requirement (MW)", 0)
        profile_mw = series.take("Reserve", name, "Requirement", level_mw)
        if profile_mw is None and row is not None:
            profile_mw = np.array(row.number("Requirement (MW)"))
        fields: dict[str, Any] = {"direction": direction, "units": providers, "response_s": response_s}
        with located(row.place if row else source.folder):
            reserves.append(Reserve(name=name, **fields))
        requirement_mw[name] = profile_mw
    return {"reserves": reserves, "requirement_mw": requirement_mw}
