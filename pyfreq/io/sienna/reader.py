"""Read a system saved by PowerSystems.jl, in formats 1 to 5."""

import logging
import os
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from pyfreq.errors import InputError
from pyfreq.io.operating_point import balanced
from pyfreq.io.sienna.document import BUS_TYPES, Document, Simulated
from pyfreq.io.sienna.dynamics import with_default_dynamics
from pyfreq.io.sienna.extension import (
    KEPT_ATTRIBUTES,
    KEPT_TABLES,
    bound_series_name,
    exact_series_name,
    extension_of,
    restore_fields,
)
from pyfreq.io.sienna.grid import LOAD_TYPES, read_buses, read_connections, read_load_mw
from pyfreq.io.sienna.node import Node
from pyfreq.io.sienna.profiles import UNIT_SERIES, fuel_series_name, unit_profiles, wanted_series
from pyfreq.io.sienna.reserves import RESERVE_TYPES, read_reserves
from pyfreq.io.sienna.series import UNDATED_HOUR, Series
from pyfreq.io.sienna.units import UNIT_TYPES, unit_fields
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.text_files import listed, located, read_json
from pyfreq.system import System, Unit
from pyfreq.system.swings import is_solved
from pyfreq.system.system import check_size

_STRUCTURE_TYPES = ("Arc", "Area", "LoadZone")


def read_sienna(
    path: str | PathLike[str],
    *,
    series_path: str | PathLike[str] | None = None,
    require_series: bool = False,
    power_flow: bool = False,
) -> System:
    """The system in a JSON file and the HDF5 file that it names. Neither is changed.

    Args:
        path: The JSON file.
        series_path: The HDF5 file, if it is not where the JSON file says.
        require_series: Refuse a system whose HDF5 file is missing. Otherwise it is read as a single hour,
            with a logged warning and a note that name the file. A damaged file is always refused.
        power_flow: Read the file's own operating point and no series: one hour at each load's present power,
            with each unit's output as `initial_mw`.

    Raises:
        InputError: If a file cannot be read, naming the component and the field at fault.
    """
    path = Path(path).expanduser()
    raw = read_json(path)
    with located(path):
        document = Document(raw)
        storage = _named_storage(document, path) if series_path is None else Path(series_path)
        storage = None if power_flow else storage
        if storage is not None and not os.path.isfile(storage):  # noqa: PTH113 (a bad name must not raise)
            if require_series or series_path is not None:
                raise InputError(f"its time series file {storage} is missing")
            warning = f"The time series file {storage} is MISSING, so the case has one hour and no profiles"
            logging.getLogger("pyfreq").warning("%s.", warning)
            document.findings.note(warning)
            document.findings.ignored.append(f"All time series: {storage.name} is missing")
            storage = None
        with np.errstate(all="ignore"):  # `System` refuses what is not finite, and names it.
            return _read(document, storage, path.stem, power_flow)


def read_as_simulated(path: Path, model: Simulated) -> System:
    """The system as PowerSimulations.jl takes it, where that differs from what PowerSystems.jl documents.

    Forecasts at the model's step come before other series, shunts draw nothing, sources export, links may
    have losses, and a reservoir's inflow is in per unit for each step.
    """
    with located(path), np.errstate(all="ignore"):
        document = Document(read_json(path), model)
        return _read(document, _named_storage(document, path), path.stem, power_flow=False)


def read_real_time(path: Path) -> System:
    """The system with each series at its shortest resolution. Some series must have more than one."""
    with located(path), np.errstate(all="ignore"):
        document = Document(read_json(path), real_time=True)
        return _read(document, _named_storage(document, path), path.stem, power_flow=False)


def _named_storage(document: Document, path: Path) -> Path | None:
    if not document.data.has("time_series_storage_file"):
        return None
    # Julia writes a bare name. Dropping any folder keeps a file from elsewhere from pointing outside its own.
    return path.parent / PureWindowsPath(document.data.text("time_series_storage_file")).name


def _read(document: Document, storage: Path | None, file_stem: str, power_flow: bool) -> System:
    findings = document.findings
    buses, devices = document.take(BUS_TYPES), document.take(UNIT_TYPES)
    loads, products = document.take(LOAD_TYPES), document.take(RESERVE_TYPES)
    check_size("buses", len(buses))
    check_size("units", len(devices))
    wanted = wanted_series(document, devices)
    kept = extension_of(document.root.child("internal", optional=True))
    bounds = {name: bound_series_name(name) for name in map(str, kept.items("bounds"))}
    wanted |= {load: ["max_active_power", exact_series_name("load_mw"), *bounds.values()] for load in loads}
    wanted |= {product: ["requirement", exact_series_name("requirement_mw")] for product in products}
    series = Series(document, storage, wanted)
    if not series and not power_flow:
        findings.note(
            f"With no time series, the case is a single hour, dated {UNDATED_HOUR:%Y-%m-%d}: "
            "every load is at its maximum, and every plant is fully available"
        )
    names = document.unique_names(devices)
    units, faults = {}, Faults()
    for device, name in names.items():
        with faults.caught():
            units[device] = _unit(document, series, device, name)
    faults.raise_all()
    profiles: dict[str, Any] = {name: {} for name in UNIT_SERIES}
    for device, unit in units.items():
        for name, profile_mw in unit_profiles(document, series, device, unit).items():
            profiles[name][unit.name] = profile_mw
    branches, links = read_connections(document, power_flow=power_flow)
    reserves, requirement_mw = read_reserves(document, series, products, names)
    load_mw = read_load_mw(document, series, loads, buses, power_flow=power_flow)
    system_buses = read_buses(document, buses)
    findings.ignored += [
        f"{node.owner}: not modelled" for node in document.unused() if node.type not in _STRUCTURE_TYPES
    ]
    present = {
        "unit": set(names.values()),
        "link": {link.name for link in links},
        "reserve": {reserve.name for reserve in reserves},
    }
    tables = _kept_tables(document, kept, present)
    metadata = document.root.child("metadata", optional=True)
    system = System(
        name=metadata.text("name", "") or file_stem,
        description=metadata.text("description", ""),
        buses=system_buses,
        units=list(units.values()),
        branches=branches,
        links=links,
        reserves=reserves,
        times=series.times,
        end=series.timeline.end,
        load_mw=load_mw,
        requirement_mw=requirement_mw,
        base_mva=document.base_mva,
        ignored=[*map(str, kept.items("ignored")), *sorted(set(findings.ignored))],
        notes=list(dict.fromkeys([*map(str, kept.items("notes")), *findings.notes])),
        warnings=list(dict.fromkeys([*map(str, kept.items("warnings")), *findings.warnings])),
        bounds={
            name: values
            for name, stored in bounds.items()
            for load in loads
            if (values := series.values(load, stored)) is not None
        },
        **profiles,
        **tables,
        **_kept_attributes(document, kept),
    )
    # In a file that pyfreq wrote, the native outputs are placeholders, and real ones have been restored.
    if not power_flow or kept.raw:
        return system
    references = {bus.name for bus in buses if bus.text("bustype", "") in ("REF", "SLACK")}
    system = system.replace(solved_flow=is_solved(bus.number("angle", 0) for bus in buses))
    return balanced(_at_operating_point(system, devices), references)


def _at_operating_point(system: System, devices: list[Node]) -> System:
    """The system with each device's `active_power` as its unit's `initial_mw`."""
    load_mw, units, drawing = system.load_mw.copy(), [], []
    for device, unit in zip(devices, system.units):
        on = device.flag("status", True) if unit.committed else True
        output_mw = device.number("active_power", 0) * device.number("base_power", system.base_mva) * on
        if output_mw < -unit.charge_mw:
            load_mw[system.bus_index[unit.bus]] -= output_mw
            drawing.append(unit.name)
            output_mw = 0.0
        units.append(unit.replace(initial_on=on, initial_mw=output_mw))
    notes = [f"A negative output is a load at the unit's bus: {listed(drawing)}."] if drawing else []
    return system.replace(units=units, load_mw=load_mw, notes=[*system.notes, *notes])


def _kept_attributes(document: Document, kept: Node) -> dict[str, Any]:
    """The nominal frequency, unless it was only assumed, and the attributes that Sienna has no field for."""
    readers: dict[type, Any] = {bool: lambda name: kept.flag(name, False), float: kept.number, str: kept.text}
    attributes = {name: readers[kind](name) for name, kind in KEPT_ATTRIBUTES.items() if kept.has(name)}
    if document.root.has("frequency"):
        frequency_hz = attributes["frequency_hz"] = document.root.positive("frequency")
        attributes["frequency_stated"] = frequency_hz != kept.number("assumed_frequency_hz", 0)
    attributes["grid_forming"] = kept.raw.get("grid_forming")
    return attributes


def _kept_tables(document: Document, kept: Node, present: dict[str, set[str]]) -> dict[str, Any]:
    """The tables in `ext`, less the offers and relays of components that have since been taken out."""
    tables = {name: [kind(**row.raw) for row in kept.children(name)] for name, kind in KEPT_TABLES.items()}
    gone = [o for o in tables["offers"] if any((n := getattr(o, f)) and n not in present[f] for f in present)]
    gone += [r for r in tables["relays"] if r.kind == "unit" and r.element not in present["unit"]]
    document.findings.ignored += [
        f"{type(row).__name__} {row.name!r}: its owner is not available" for row in gone
    ]
    return {name: [row for row in rows if row not in gone] for name, rows in tables.items()}


def _unit(document: Document, series: Series, device: Node, name: str) -> Unit:
    fuel_prices = series.values(device, fuel_series_name(device))
    native = unit_fields(document, device, None if fuel_prices is None else float(fuel_prices.mean()))
    fields = restore_fields(device, native) | {"name": name}
    # A unit that pyfreq wrote keeps all that its case stated, and what it lacks is for the physics to assume.
    return (
        Unit(**fields)
        if extension_of(device).has("fields")
        else with_default_dynamics(document, device, fields)
    )
