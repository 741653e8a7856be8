"""Read a system saved by PowerSystems.jl, in formats 1 to 5."""

import logging
import os
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from pyfreq.errors import InputError
from pyfreq.io.sienna.document import BUS_TYPES, Document
from pyfreq.io.sienna.dynamics import with_default_dynamics
from pyfreq.io.sienna.extension import KEPT_ATTRIBUTES, exact_series_name, extension_of, restore_fields
from pyfreq.io.sienna.grid import LOAD_TYPES, read_buses, read_connections, read_load_mw
from pyfreq.io.sienna.node import Node
from pyfreq.io.sienna.profiles import UNIT_PROFILES, fuel_series_name, unit_profiles, wanted_series
from pyfreq.io.sienna.reserves import RESERVE_TYPES, read_reserves
from pyfreq.io.sienna.series import UNDATED_HOUR, Series
from pyfreq.io.sienna.units import UNIT_TYPES, unit_fields
from pyfreq.io.tabular.text_files import located, read_json
from pyfreq.system import System, Unit
from pyfreq.system.system import check_size

_STRUCTURE_TYPES = ("Arc", "Area", "LoadZone")


def read_sienna(
    path: str | PathLike[str],
    *,
    series_path: str | PathLike[str] | None = None,
    require_series: bool = False,
) -> System:
    """The system in a JSON file and the HDF5 file that it names. Neither is changed.

    Args:
        path: The JSON file.
        series_path: The HDF5 file, if it is not where the JSON file says.
        require_series: Refuse a system whose HDF5 file is missing. Otherwise it is read as a single hour,
            with a logged warning and a note that name the file. A damaged file is always refused.
    """
    path = Path(path).expanduser()
    raw = read_json(path)
    with located(path):
        document = Document(raw)
        storage = _named_storage(document, path) if series_path is None else Path(series_path)
        if storage is not None and not os.path.isfile(storage):  # noqa: PTH113 (a bad name must not raise)
            if require_series or series_path is not None:
                raise InputError(f"its time series file {storage} is missing")
            warning = f"The time series file {storage} is MISSING, so the case has one hour and no profiles"
            logging.getLogger("pyfreq").warning("%s.", warning)
            document.findings.note(warning)
            document.findings.ignored.append(f"All time series: {storage.name} is missing")
            storage = None
        with np.errstate(all="ignore"):  # `System` refuses what is not finite, and names it.
            return _read(document, storage, path.stem)


def _named_storage(document: Document, path: Path) -> Path | None:
    if not document.data.has("time_series_storage_file"):
        return None
    # Julia writes a bare name. Dropping any folder keeps a file from elsewhere from pointing outside its own.
    return path.parent / PureWindowsPath(document.data.text("time_series_storage_file")).name


def _read(document: Document, storage: Path | None, file_stem: str) -> System:
    findings = document.findings
    buses, devices = document.take(BUS_TYPES), document.take(UNIT_TYPES)
    loads, products = document.take(LOAD_TYPES), document.take(RESERVE_TYPES)
    check_size("buses", len(buses))
    check_size("units", len(devices))
    wanted = wanted_series(document, devices)
    wanted |= {load: ["max_active_power", exact_series_name("load_mw")] for load in loads}
    wanted |= {product: ["requirement", exact_series_name("requirement_mw")] for product in products}
    series = Series(document, storage, wanted)
    if not series:
        findings.note(
            f"With no time series, the case is a single hour, dated {UNDATED_HOUR:%Y-%m-%d}: "
            "every load is at its maximum, and every plant is fully available"
        )
    names = document.unique_names(devices)
    units = {device: _unit(document, series, device, name) for device, name in names.items()}
    profiles: dict[str, Any] = {name: {} for name in UNIT_PROFILES}
    for device, unit in units.items():
        for name, profile_mw in unit_profiles(document, series, device, unit).items():
            profiles[name][unit.name] = profile_mw
    branches, links = read_connections(document)
    reserves, requirement_mw = read_reserves(document, series, products, names)
    load_mw = read_load_mw(document, series, loads, buses)
    system_buses = read_buses(document, buses)
    findings.ignored += [
        f"{node.owner}: not modelled" for node in document.unused() if node.type not in _STRUCTURE_TYPES
    ]
    metadata = document.root.child("metadata", optional=True)
    kept = extension_of(document.root.child("internal", optional=True))
    return System(
        name=metadata.text("name", "") or file_stem,
        description=metadata.text("description", ""),
        buses=system_buses,
        units=list(units.values()),
        branches=branches,
        links=links,
        reserves=reserves,
        times=series.times,
        load_mw=load_mw,
        requirement_mw=requirement_mw,
        frequency_hz=document.root.positive("frequency", 60),
        base_mva=document.base_mva,
        ignored=[*map(str, kept.items("ignored")), *sorted(set(findings.ignored))],
        notes=list(dict.fromkeys([*map(str, kept.items("notes")), *findings.notes])),
        **profiles,
        **_kept_attributes(kept),
    )


def _kept_attributes(kept: Node) -> dict[str, Any]:
    return {
        name: kept.flag(name, False) if kind is bool else kept.number(name)
        for name, kind in KEPT_ATTRIBUTES.items()
        if kept.has(name)
    }


def _unit(document: Document, series: Series, device: Node, name: str) -> Unit:
    fuel_prices = series.hourly(device, fuel_series_name(device))
    native = unit_fields(document, device, None if fuel_prices is None else float(fuel_prices.mean()))
    return with_default_dynamics(document, device, restore_fields(device, native) | {"name": name})
