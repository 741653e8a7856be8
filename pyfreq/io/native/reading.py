"""From a case folder to a system."""

import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.native.layout import FORMAT_VERSION, RECORD_TABLES, SETTINGS_FILE, TABLES, Case, columns_of
from pyfreq.io.tabular.fields import DEFAULT, RESPONSE_FIELDS, cell_type, may_be_empty, read_cell
from pyfreq.io.tabular.table import Names, Table, fold
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES, read_table
from pyfreq.io.tabular.text_files import listed, located, read_text
from pyfreq.io.tabular.times import TIME_COLUMNS, read_hours, time_columns
from pyfreq.system import System, Unit
from pyfreq.system.system import _TOLERANCE_MW, PROFILE_FIELDS, SIZE_LIMITS, check_size

_DATA_SUFFIXES = (*TABLE_SUFFIXES, ".toml", ".tsv", ".xls", ".xlsm", ".ods")


def read_tables(folder: str | Path) -> System:
    """The system in a folder of CSV or Excel tables with a case.toml."""
    case = _Folder(Path(folder))
    buses = case.records("buses")
    bus_names = [bus.name for bus in buses]
    units = case.records("units", bus=bus_names)
    unit_names = [unit.name for unit in units]
    connections = {n: case.records(n, from_bus=bus_names, to_bus=bus_names) for n in ("branches", "links")}
    reserves = case.records("reserves")
    reserve_names = [reserve.name for reserve in reserves]
    providers = case.records("reserve_units", reserve=reserve_names, unit=unit_names)
    reserves = [r.replace(units=[p.unit for p in providers if p.reserve == r.name]) for r in reserves]
    load_mw = _load_mw(case, bus_names)
    profiles: dict[str, Any] = {
        name: case.hourly(
            name, *(("reserve", reserve_names) if name == "requirement_mw" else ("unit", unit_names))
        )
        for name in PROFILE_FIELDS
    }
    notes = [*case.settings.notes, *(note for note in case.notes if note not in case.settings.notes)]
    fields: dict[str, Any] = {**case.settings.model_dump(), "notes": notes, **connections, **profiles}
    with located(folder):
        return System(
            buses=buses, units=units, reserves=reserves, times=case.times, load_mw=load_mw, **fields
        )


def _load_mw(case: "_Folder", buses: list[str]) -> Floats:
    by_bus, shapes = case.hourly("load_mw", "bus", buses), case.hourly("load_shapes", "shape", None)
    loads = case.records("loads", bus=buses, shape=shapes)
    if case.times.empty:
        raise InputError(f"{case.path}: load_mw.csv is missing")
    if unused := sorted(set(shapes) - {load.shape for load in loads}):
        case.notes.append(f"No load uses the shapes {listed(unused)}.")
    for load in loads:
        with np.errstate(over="ignore", invalid="ignore"):  # The system refuses what is not finite.
            shaped_mw = load.scale_mw * shapes[load.shape]
            by_bus[load.bus] = by_bus[load.bus] + shaped_mw if load.bus in by_bus else shaped_mw
    no_load = np.zeros(len(case.times))
    return np.array([by_bus.get(bus, no_load) for bus in buses])


class _Folder:
    """Reads a folder's tables one by one, gathering notes. All hourly tables share the hours of the first."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        self.times = pd.DatetimeIndex([])
        self._times_source = ""
        self._max_mw: dict[str, float] = {}
        try:
            entries = [entry for entry in sorted(path.iterdir()) if not entry.name.startswith((".", "~$"))]
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        settings = next(
            (entry for entry in entries if entry.name.lower() == SETTINGS_FILE), path / SETTINGS_FILE
        )
        # The version comes first: it explains any file that this release does not know.
        self.settings = _read_settings(settings)
        self._files = _table_files([entry for entry in entries if entry != settings])
        for name in ("buses", "units"):
            if name not in self._files:
                raise InputError(f"{path}: {name}.csv is missing")

    def records(self, name: str, **references: Collection[str]) -> list[Any]:
        """A table's components. `references` gives the names that some columns may hold."""
        if name not in self._files:
            return []
        model = RECORD_TABLES[name]
        table = read_table(self._files[name], columns_of(model))
        self.notes += table.notes
        if name in SIZE_LIMITS:
            with located(table.source):
                check_size(name, len(table))
        for field in columns_of(model):
            if model.model_fields[field].is_required() and table.find(field) is None:
                table.named_columns(columns_of(model), "column")  # A misspelt one is the likelier cause.
                raise table.error(f"there is no column {field!r}")
        columns = table.named_columns(columns_of(model), "column")
        known = {field: Names(names) for field, names in references.items()}
        records, first_rows, given = [], dict[str, int](), []
        for row in range(len(table)):
            fields = _read_row(table, row, columns, model, known)
            if "name" in fields and first_rows.setdefault(fields["name"], row) != row:
                first = table.row_numbers[first_rows[fields["name"]]]
                raise table.error(f"the name {fields['name']!r} is already used in row {first}", row)
            with located(table.place(row)):
                records.append(model(**fields, **({"units": ()} if name == "reserves" else {})))
            given.append(fields)
        if model is Unit:
            self._max_mw = {fields["name"]: fields["max_mw"] for fields in given}
            self.notes += _default_notes(records, given) if self.settings.has_dynamics else []
        return records

    def hourly(self, name: str, what: str, known: Collection[str] | None) -> dict[str, Floats]:
        """An hourly table's columns, by the names in `known`."""
        if name not in self._files:
            return {}
        table, times, notes = read_hours(read_table(self._files[name], TIME_COLUMNS))
        self.notes += notes
        if self.times.empty:
            self.times, self._times_source = times, self._files[name].name
        if len(times) != len(self.times) or times[0] != self.times[0]:
            leap = {len(times), len(self.times)} == {8760, 8784}
            raise table.error(
                f"it has {len(times)} hours from {times[0]}, but {self._times_source} has {len(self.times)} "
                f"from {self.times[0]}" + (". A leap year has 8784 hours." if leap else ""),
                0 if times[0] != self.times[0] else len(table) - 1,
            )
        skip = time_columns(table)
        if known is None:
            known = [
                name for column, name in enumerate(table.header) if not table.is_comment(column, Names([]))
            ]
        columns = table.named_columns(known, what, skip)
        values = table.numbers(list(columns.values()))
        if name in PROFILE_FIELDS and (values < 0).any():
            position, row = np.argwhere(values < 0)[0]
            raise table.error("it must be 0 or more", row, list(columns.values())[position])
        for (unit, column), profile in zip(columns.items(), values):
            if name == "available_mw" and (above := profile > self._max_mw[unit] + _TOLERANCE_MW).any():
                cause = f"{profile[above][0]:g} is above the unit's max_mw, {self._max_mw[unit]:g}"
                raise table.error(cause, int(above.argmax()), column)
        return dict(zip(columns, values))


def _read_settings(path: Path) -> Case:
    text = read_text(path)
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    version = keys.pop("format_version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: it needs the line `format_version = {FORMAT_VERSION}`")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version}, but this release reads up to {FORMAT_VERSION}. "
            "Upgrade pyfreq to read it."
        )
    for key, value in keys.items():
        if key not in Case.model_fields:
            raise InputError(f"{path}: the key {key!r} is not known.{did_you_mean(key, Case.model_fields)}")
        if isinstance(value, bool) and cell_type(Case, key) == "number":
            raise InputError(f"{path}: {key} must be a number")
    with located(path):
        return Case(**{"name": path.resolve().parent.name} | keys)


def _table_files(entries: list[Path]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for entry in entries:
        name = fold(entry.name.split(".")[0])
        if name in TABLES and fold(entry.stem) == name and entry.suffix.lower() in TABLE_SUFFIXES:
            if files.setdefault(name, entry) != entry:
                raise InputError(f"{entry}: {files[name].name} holds the same table; keep one of the two")
        elif entry.suffix.lower() in _DATA_SUFFIXES or (
            name in TABLES and name not in files and entry.is_file()
        ):
            suggestion = did_you_mean(entry.name, [f"{table}.csv" for table in TABLES])
            raise InputError(f"{entry}: not a file of a case.{suggestion} Other files can go in a subfolder.")
    return files


def _read_row(
    table: Table, row: int, columns: dict[str, int], model: Any, known: dict[str, Names]
) -> dict[str, Any]:
    fields, empty = {}, []
    for field, column in columns.items():
        text = table.text(row, column)
        if not text:
            empty.append(field)
        elif field in known:
            fields[field] = known[field].get(text)
            if fields[field] is None:
                raise table.error(
                    f"{text!r} does not exist.{did_you_mean(text, known[field].known)}", row, column
                )
        elif text.casefold() != DEFAULT or cell_type(model, field) == "text":
            fields[field] = read_cell(table, row, column, model, field)
    for field in empty:
        if not may_be_empty(model, field, fields):
            info = model.model_fields[field]
            word = "none" if info.default in (None, ()) else DEFAULT
            advice = "" if info.is_required() else f"; give a value, or write `{word}`"
            raise table.error(f"the cell is empty{advice}", row, columns[field])
    return fields


def _default_notes(units: list[Any], given: list[dict[str, Any]]) -> list[str]:
    defaulted: dict[str, list[str]] = {}
    for unit, fields in zip(units, given):
        for field in ("response", *RESPONSE_FIELDS[unit.response]):
            if field not in fields:
                value = "max_mw" if field == "rating_mva" else getattr(unit, field)
                defaulted.setdefault(f"{field} = {value}", []).append(unit.name)
    return [f"Default {setting} for {listed(names)}." for setting, names in defaulted.items()]
