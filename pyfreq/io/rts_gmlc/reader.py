"""A system from an RTS-GMLC folder."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.rts_gmlc.source import Row, Source
from pyfreq.io.rts_gmlc.units import read_unit
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.system import Branch, Bus, Link, Reserve, System, Unit

NADIR_LIMIT_HZ = 58.0

_DESCRIPTION = "Reliability Test System of the Grid Modernization Lab Consortium (DOE/NREL/Alliance)."
# Upstream's reserves.csv, which the data package lacks: direction, seconds, and the area if not all.
_RESERVES = {
    "Spin_Up_R1": ("up", 600.0, ["1"]),
    "Spin_Up_R2": ("up", 600.0, ["2"]),
    "Spin_Up_R3": ("up", 600.0, ["3"]),
    "Flex_Up": ("up", 1200.0, []),
    "Flex_Down": ("down", 1200.0, []),
    "Reg_Up": ("up", 300.0, []),
    "Reg_Down": ("down", 300.0, []),
}
_PROVIDERS = ["Gas CT", "Gas CC", "Oil CT", "Oil ST", "Coal", "Solar PV", "Wind", "CSP"]
_IGNORED = (
    "REAL_TIME series: only the day-ahead ones are used",
    "AC data: resistance, line charging, shunts, reactive power, voltages and the solved power flow",
    "Emergency ratings of branches (LTE Rating, STE Rating)",
    "Outage rates, repair times and maintenance of units, branches and DC links",
    "Emission rates and fuel sulphur content",
    "Losses and converter data of DC links",
    "Damping Ratio, Unit X p.u. and Transformer X p.u. of units",
    "Hydro reservoirs and tail storages: hydro follows its series",
    "Start Energy and Inflow Limit of storages",
    "Minimum output, minimum times, ramp rate, heat rates and start and stop costs of CSP",
    "Ramp rates of hydro, wind, solar and storage",
)
_NOTES = (
    "Inertia and ratings are the tables'. Damping, droop, governor and filter times are pyfreq's defaults.",
    "Wind, utility solar and storage are taken as grid-forming; rooftop solar neither responds nor trips.",
    "The tables give no initial status: it is free in the first hour, with no start or stop cost.",
    "Start Time Hot, Warm and Cold are read as the hours off after which each start heat applies.",
    "A battery's round-trip loss is split equally between charging and discharging.",
    "Each area's load is shared among its buses in proportion to their MW Load.",
    "DC links can carry their MW Load in either direction.",
)


def read_rts_gmlc(folder: Path | None = None) -> System:
    """The system in a SourceData folder; by default, that of the installed data package."""
    packaged = Path(str(files("dispatches_data.packages.rts_gmlc"))) / "SourceData"
    source = Source(folder or packaged)
    bus_rows = source.rows("bus")
    buses = [_bus(row) for row in bus_rows]
    load_mw = _load_mw(source, bus_rows)
    units, profiles = _units(source)
    reserves, requirement_mw = _reserves(source, units, {bus.name: bus.area for bus in buses})
    branches = [_branch(row) for row in source.rows("branch")]
    links = [_link(row) for row in source.rows("dc_branch", required=False)]
    if silent := [unit.name for unit in units if unit.response == "none" and unit.kind != "rooftop_solar"]:
        source.notes.append(f"The tables give no inertia for {listed(silent)}: they do not respond.")
    with located(source.folder):
        return System(
            name="rts-gmlc" if folder is None else folder.resolve().parent.name,
            description=_DESCRIPTION if folder is None else "A system in the RTS-GMLC layout.",
            buses=buses,
            units=units,
            times=source.times,
            load_mw=load_mw,
            branches=branches,
            links=links,
            reserves=reserves,
            requirement_mw=requirement_mw,
            nadir_limit_hz=NADIR_LIMIT_HZ,
            ignored=[*_IGNORED, *(f"The series {' '.join(key)}" for key in source.unread)],
            notes=[*_NOTES, *source.notes],
            **profiles,
            **({"frequency_hz": 60.0} if folder is None else {}),
        )


def _bus(row: Row) -> Bus:
    place = {"longitude": row.number("lng"), "latitude": row.number("lat")} if row.has("lat") else {}
    fields: dict[str, Any] = {"name": row.text("Bus ID"), "area": row.text("Area"), **place}
    with located(row.place):
        return Bus(**fields)


def _ends(row: Row) -> dict[str, Any]:
    return {"name": row.text("UID"), "from_bus": row.text("From Bus"), "to_bus": row.text("To Bus")}


def _branch(row: Row) -> Branch:
    tap = row.number("Tr Ratio") or 1
    fields = _ends(row) | {"reactance_pu": row.number("X") * tap, "limit_mw": row.number("Cont Rating")}
    with located(row.place):
        return Branch(**fields)


def _link(row: Row) -> Link:
    ends, limit_mw = _ends(row), abs(row.number("MW Load"))
    with located(row.place):
        return Link(**ends, min_mw=-limit_mw, max_mw=limit_mw)


def _load_mw(source: Source, buses: list[Row]) -> Floats:
    areas = np.array([row.text("Area") for row in buses])
    weights = np.array([row.number("MW Load") for row in buses])
    series = {area: source.series("Area", area, "MW Load") for area in dict.fromkeys(areas.tolist())}
    load_mw = np.zeros((len(buses), len(source.times)))
    for area, area_mw in series.items():
        inside = (areas == area) & (weights != 0)
        if area_mw is None:
            if inside.any():
                raise InputError(f"{source.folder}: timeseries_pointers has no MW Load for area {area!r}")
        elif peak_mw := abs(area_mw).max():
            if not weights[inside].sum():
                raise InputError(f"{source.folder}: area {area!r} has a load series, but no bus with MW Load")
            # As peak times shape, which the tables format stores compactly.
            load_mw[inside] = np.outer(peak_mw * weights[inside] / weights[inside].sum(), area_mw / peak_mw)
    return load_mw


def _units(source: Source) -> tuple[list[Unit], dict[str, Any]]:
    storages = source.rows("storage", required=False)
    heads = {row.text("GEN UID"): row for row in storages if row.text("position") == "head"}
    units, available_mw, minimum_mw, inflow_mw = [], {}, {}, {}
    for row in source.rows("gen"):
        head = heads.get(row.text("GEN UID"))
        unit = read_unit(row, head, source.notes)
        most_mw = source.series("Generator", unit.name, "PMax MW")
        if most_mw is not None:
            available_mw[unit.name] = most_mw
            if most_mw.max() > unit.max_mw:
                source.notes.append(f"PMax of {unit.name!r} was raised to its series' {most_mw.max():g} MW.")
                unit = unit if unit.committed else unit.replace(max_mw=most_mw.max())
        if unit.stores_energy and head is not None:
            inflow = source.series("Generator", head.text("Storage"), "Natural_Inflow", column=unit.name)
            if inflow is not None:
                inflow_mw[unit.name] = inflow
        elif (
            not unit.committed and (least_mw := source.series("Generator", unit.name, "PMin MW")) is not None
        ):
            if most_mw is not None and np.array_equal(least_mw, most_mw):
                unit = unit.replace(curtailable=False)
            else:
                minimum_mw[unit.name] = least_mw
        units.append(unit)
    return units, {"available_mw": available_mw, "minimum_mw": minimum_mw, "inflow_mw": inflow_mw}


def _reserves(
    source: Source, units: list[Unit], area_of: dict[str, str]
) -> tuple[list[Reserve], dict[str, Floats]]:
    rows = {row.text("Reserve Product"): row for row in source.rows("reserves", required=False)}
    if not rows:
        source.notes.append("There is no reserves.csv; response times and providers are upstream RTS-GMLC's.")
    reserves, requirement_mw = [], {}
    for name in rows or _RESERVES:
        series = source.series("Reserve", name, "Requirement")
        if row := rows.get(name):
            direction, response_s = row.text("Direction").lower(), row.number("Timeframe (sec)")
            areas, providers = row.items("Eligible Regions"), row.items("Eligible Device SubCategories")
            if series is None:
                series = np.full(len(source.times), row.number("Requirement (MW)"))
        else:
            (direction, response_s, areas), providers = _RESERVES[name], _PROVIDERS
        if series is not None:
            eligible = [
                u for u in units if u.technology in providers and (not areas or area_of.get(u.bus) in areas)
            ]
            fields: dict[str, Any] = {"direction": direction, "units": [unit.name for unit in eligible]}
            with located(row.place if row else source.folder):
                reserves.append(Reserve(name=name, response_s=response_s, **fields))
            requirement_mw[name] = series
    return reserves, requirement_mw
