"""From a case folder to a system."""

import tomllib
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.native.layout import (
    FORMAT_VERSION,
    RECORD_TABLES,
    SETTINGS_FILE,
    TABLES,
    Case,
    columns_of,
    is_plainly_empty,
)
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.fields import DEFAULT, cell_type, field_columns, read_cell, write_cell
from pyfreq.io.tabular.margins import total_column
from pyfreq.io.tabular.table import Names, Table, fold
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES, read_table
from pyfreq.io.tabular.text_files import listed, located, read_text
from pyfreq.io.tabular.times import TIME_COLUMNS, Clock, time_columns, zone_name
from pyfreq.memory import check_series_fit
from pyfreq.system import Offer, Outage, Relay, System, Unit
from pyfreq.system.components import COMMITTED_KINDS
from pyfreq.system.contingencies import KINDS
from pyfreq.system.plausibility import looks_per_unit
from pyfreq.system.system import PROFILE_FIELDS, SERIES_FIELDS, SIZE_LIMITS, check_size
from pyfreq.system.timeline import Timeline
from pyfreq.system.validation import TOLERANCE_MW

_DATA_SUFFIXES = (*TABLE_SUFFIXES, ".toml", ".tsv", ".xls", ".xlsm", ".ods")
# The columns that name a row of another table.
_REFERENCES = {
    "bus": "buses",
    "from_bus": "buses",
    "to_bus": "buses",
    "unit": "units",
    "link": "links",
    "reserve": "reserves",
    "shape": "load_shapes",
}
# The table whose rows a table's series are named after, where that is not the units.
_OWNERS = {"load_mw": "buses", "load_shapes": None, "requirement_mw": "reserves", "bounds": None}
_ACTUAL = "actual"
_SHARE_UNITS = ("pu", "%")


def read_tables(folder: str | Path, *, confirm_mw: bool = False, actual: bool = False) -> System:
    """The system in a folder of CSV or Excel tables with a case.toml.

    Args:
        folder: The case folder.
        confirm_mw: Refuse an availability table that looks like per-unit values and does not give its unit.
        actual: Take each series from the subfolder `actual` if it is there, over that folder's period.

    Raises:
        InputError: With the file, row and cause of every fault that can be told apart.
    """
    case = _Folder(Path(folder), confirm_mw)
    parts = {name: case.records(name) for name in ("buses", "units", "branches", "links", "reserves")}
    offers, outages = case.records("reserve_units"), case.records("contingencies")
    parts |= {"relays": case.records("relays"), "rules": case.records("constraints")}
    by_bus, shapes = case.series("load_mw"), case.series("load_shapes")
    loads = case.records("loads")
    profiles = {name: case.series(name) for name in SERIES_FIELDS}
    case.faults.raise_all()
    if not case.timelines:
        raise InputError(f"{case.path}: load_mw.csv is missing")
    series = {"load_mw": by_bus, "load_shapes": shapes, **profiles}
    timeline = case.on_common_steps(series)
    if actual:
        timeline = case.take_actual(series, timeline)
    elif (case.path / _ACTUAL).is_dir():
        case.ignored.append(f"The folder {_ACTUAL}, which only --real-time reads")
    check_series_fit(len(parts["buses"]), "buses", len(timeline.starts))
    if unused := sorted(set(shapes) - {load.shape for load in loads}):
        case.notes.append(f"No load uses the shapes {listed(unused)}.")
    for load in loads:
        with np.errstate(over="ignore", invalid="ignore"):  # The system refuses what is not finite.
            shaped_mw = load.scale_mw * shapes[load.shape]
            by_bus[load.bus] = by_bus[load.bus] + shaped_mw if load.bus in by_bus else shaped_mw
    # A unit that is only listed, with no price or limit of its own, needs no award of its own.
    unit_names = {unit.name for unit in parts["units"]}
    listed_only = [o for o in offers if o.model_fields_set == {"reserve", "unit"} and o.unit in unit_names]
    no_load = np.zeros(len(timeline.starts))
    settings = case.settings
    fields: dict[str, Any] = {
        **settings.model_dump(exclude_none=True),
        **parts,
        **profiles,
        "reserves": [
            reserve.replace(units=[p.unit for p in listed_only if p.reserve == reserve.name])
            for reserve in parts["reserves"]
        ],
        "offers": [offer for offer in offers if offer not in listed_only],
        "load_mw": np.array([by_bus.get(bus.name, no_load) for bus in parts["buses"]]),
        "end": timeline.end,
        "utc_offset_h": case.clock.utc_offset_h,
        "notes": _joined(settings.notes, [*case.notes, *case.clock.notes]),
        "ignored": _joined(settings.ignored, case.ignored),
    }
    with located(folder):
        return System(times=timeline.starts, contingencies=outages, **fields)


def _joined(saved: Collection[str], found: list[str]) -> list[str]:
    return [*saved, *(line for line in found if line not in saved)]


class _Folder:
    """Reads a folder's tables one by one, gathering notes and faults.

    A table with faults still gives the names of its rows, so that the tables that refer to it can be checked.
    All series are on one clock and cover the same period.
    """

    def __init__(self, path: Path, confirm_mw: bool) -> None:
        self.path, self._confirm_mw = path, confirm_mw
        self.notes: list[str] = []
        self.ignored: list[str] = []
        self.faults = Faults()
        self.timelines: dict[str, Timeline] = {}
        self._max_mw: dict[str, float] = {}
        try:
            entries = _entries(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        settings = next(
            (entry for entry in entries if entry.name.lower() == SETTINGS_FILE), path / SETTINGS_FILE
        )
        # The version comes first: it explains any file that this release does not know.
        self.settings = _read_settings(settings)
        self.clock = Clock(self.settings.utc_offset_h)
        self._files = _table_files([entry for entry in entries if entry != settings])
        # A table that could not be read at all has no entry, and references to it go unchecked.
        self._names = {name: Names([]) for name in TABLES if name not in self._files}
        for name in ("buses", "units"):
            if name not in self._files:
                raise InputError(f"{path}: {name}.csv is missing")

    def records(self, name: str) -> list[Any]:
        """The components in the rows of a table that have no fault."""
        if name in self._files:
            with self.faults.caught():
                return self._records(name)
        return []

    def _records(self, name: str) -> list[Any]:
        model = RECORD_TABLES[name]
        table = read_table(self._files[name], columns_of(model))
        if name in SIZE_LIMITS:
            with located(table.source):
                check_size(name, len(table))
        if (name_column := table.find("name")) is not None:
            self._names[name] = Names(table.text(row, name_column) for row in range(len(table)))
        columns, ignored = field_columns(table, columns_of(model))
        self.notes += table.notes
        self.ignored += ignored
        required = [field for field in columns_of(model) if model.known_fields()[field].is_required()]
        if missing := [repr(field) for field in required if field not in columns]:
            raise table.error(f"there is no column {' or '.join(missing)}")
        records, first_rows = [], dict[str, int]()
        defaulted: dict[str, list[str]] = defaultdict(list)
        for row in range(len(table)):
            with self.faults.caught():
                label = table.text(row, columns["name"]) if "name" in columns else ""
                if label and model is not Relay and first_rows.setdefault(label, row) != row:
                    first = table.row_numbers[first_rows[label]]
                    raise table.error(f"the name {label!r} is already used in row {first}", row)
                fields, empty = self._read_row(table, row, columns, model)
                with located(table.place(row)):
                    record = model(**fields)
                records.append(record)
                for field in empty:
                    value = write_cell(getattr(record, field), cell_type(model, field))
                    defaulted[f"In {table.file_name}, an empty {field} is {value}"].append(label)
                if isinstance(record, Unit):
                    self._max_mw[record.name] = record.max_mw
                    if (
                        "rating_mva" not in fields
                        and record.response != "none"
                        and self.settings.has_dynamics
                    ):
                        defaulted["Default rating_mva = max_mw"].append(label)
        self.notes += [f"{setting} for {listed(names)}." for setting, names in defaulted.items()]
        return records

    def _read_row(
        self, table: Table, row: int, columns: Mapping[str, int], model: Any
    ) -> tuple[dict[str, Any], list[str]]:
        """The fields that a row gives, and those whose empty cell takes a default that deserves a note."""
        fields, empty, faults = {}, [], Faults()
        for field, column in columns.items():
            text, referred = table.text(row, column), _REFERENCES.get(field)
            if model in (Outage, Relay) and field == "element":
                kind = KINDS.get(table.text(row, columns["kind"]).casefold())
                referred = kind.table if kind else None
            if (
                model is Offer
                and field == "unit"
                and "links" in self._names
                and self._names["links"].get(text)
            ):
                referred = referred if text in self._max_mw else "links"
            try:
                if not text:
                    empty.append(field)
                elif (known := self._names.get(referred or "")) is not None:
                    fields[field] = known.get(text)
                    if fields[field] is None:
                        hint = did_you_mean(text, known.known) if len(self.faults) < 30 else ""
                        raise table.error(f"{text!r} does not exist.{hint}", row, column)
                elif text.casefold() != DEFAULT or cell_type(model, field) == "text":
                    fields[field] = read_cell(table, row, column, model, field)
            except InputError as error:
                faults.add(error)
        # A forgotten price would make a thermal unit free.
        unpriced = fields.get("kind") in COMMITTED_KINDS and (
            "cost_curve" in empty or "cost_curve" not in columns
        )
        for field in empty:
            if model.known_fields()[field].is_required() or (field == "cost_per_mwh" and unpriced):
                faults.add(table.error("the cell is empty; it needs a value", row, columns[field]))
        faults.raise_all()
        return fields, [field for field in empty if not is_plainly_empty(model, field, fields)]

    def series(self, name: str) -> dict[str, Floats]:
        """A table's series, by name."""
        if name in self._files:
            with self.faults.caught():
                return self._series(name, _OWNERS.get(name, "units"))
        return {}

    def _series(self, name: str, owners: str | None) -> dict[str, Floats]:
        table, timeline = self.clock.steps(read_table(self._files[name], TIME_COLUMNS), self.settings.end)
        skip = time_columns(table)
        known = self._names.get(owners or "")
        if known is None:
            known = Names(text for n, text in enumerate(table.header) if not table.is_comment(n, Names([])))
            self._names[name] = Names(text for n, text in enumerate(table.header) if n not in skip)
        if (total := total_column(table, known, skip)) is not None:
            skip.append(total)
            self.notes.append(f"The column {table.header[total]!r} of {table.file_name} is a sum; left out.")
        with self.faults.caught():
            self._check_period(name, table, timeline)
        what = {"buses": "bus", "units": "unit", "reserves": "reserve"}.get(
            owners or "", "shape" if name == "load_shapes" else "series"
        )
        columns = table.named_columns(known.known, what, skip)
        profiles = dict(zip(columns, table.numbers(list(columns.values()), share=owners is None)))
        for owner, column in columns.items():
            with self.faults.caught():
                profiles[owner] = self._checked(name, owner, profiles[owner], table, column)
        if (
            name == "available_mw"
            and self._confirm_mw
            and not table.units
            and seem_per_unit(profiles, self._max_mw)
        ):
            raise table.error(
                "no value is above 1: are these per-unit values? Give MW, or add a row under the header "
                "with the unit of each column, `pu` or `MW`."
            )
        return profiles

    def on_common_steps(self, tables: Mapping[str, dict[str, Floats]]) -> Timeline:
        """Bring the tables' series to the shortest of their steps, and return those."""
        common = reduce(Timeline.split_at, self.timelines.values())
        for name, own in self.timelines.items():
            if len(own.starts) < len(common.starts):
                tables[name].update({key: own.means(series, common) for key, series in tables[name].items()})
                self.notes.append(
                    f"{self._files[name].name} is in {own.describe()}, so each of its values is held over "
                    f"the case's {common.describe()}."
                )
        return common

    def take_actual(self, tables: Mapping[str, dict[str, Floats]], forecast: Timeline) -> Timeline:
        """Put what really happened in place of the tables' series, and return its steps."""
        folder = self.path / _ACTUAL
        self._files = _table_files(_entries(folder))
        if (others := sorted(set(self._files) - set(tables))) or not self._files:
            found = self._files[others[0]].name if others else "no table"
            raise InputError(
                f"{folder} has {found}; it must hold series, such as load_mw.csv, and nothing else"
            )
        self.timelines, self.settings = {}, self.settings.model_copy(update={"end": None})
        happened = {name: self.series(name) for name in self._files}
        self.faults.raise_all()
        own = self.on_common_steps(happened)
        if own.starts[0] < forecast.starts[0] or own.end > forecast.end:
            raise InputError(
                f"{folder} runs from {own.starts[0]} to {own.end}, which is not within the case's "
                f"{forecast.starts[0]} to {forecast.end}"
            )
        common = own.split_at(forecast)
        for name, series in tables.items():
            real = happened.get(name, {})
            if name in ("load_shapes", "bounds") and (unknown := sorted(set(real) - set(series))):
                raise InputError(f"{self._files[name]}: the case has no series {listed(unknown)}")
            if as_forecast := [key for key in series if key not in real]:
                self.notes.append(f"With no actual values, {name} is as forecast for {listed(as_forecast)}.")
            series.update({key: forecast.means(series[key], common) for key in as_forecast})
            series.update({key: own.means(values, common) for key, values in real.items()})
        return common

    def _check_period(self, name: str, table: Table, own: Timeline) -> None:
        source, first = next(iter(self.timelines.items()), (name, own))
        self.timelines[name] = own
        if (own.starts[0], own.end) != (first.starts[0], first.end):
            offset_h, hours = self.clock.utc_offset_h, [each.edges_h[-1] for each in (own, first)]
            raise table.error(
                f"it has {hours[0]:g} hours from {own.starts[0]}, but {self._files[source].name} has "
                f"{hours[1]:g} from {first.starts[0]}"
                + ("" if offset_h is None else f", both as times at {zone_name(offset_h)}")
                + (". A leap year has 8784 hours." if set(hours) == {8760, 8784} else ""),
                0 if own.starts[0] != first.starts[0] else len(table) - 1,
            )

    def _checked(self, name: str, owner: str, profile: Floats, table: Table, column: int) -> Floats:
        """One column in MW. A row of units may give it as a share of its unit's `max_mw`."""
        max_mw = self._max_mw.get(owner, np.inf)
        if table.units and table.units[column] in _SHARE_UNITS and name not in ("load_shapes", "bounds"):
            if name not in ("available_mw", "minimum_mw"):
                raise table.error(f"it must be in MW, not in {table.units[column]}", None, column)
            profile = profile * self._max_mw.get(owner, 0)
        if name in PROFILE_FIELDS and len(rows := np.flatnonzero(profile < 0).tolist()):
            raise table.error(f"it must be 0 or more{table.likewise(rows[1:])}", rows[0], column)
        if name == "available_mw" and len(rows := np.flatnonzero(profile > max_mw + TOLERANCE_MW).tolist()):
            cause = f"{profile[rows[0]]:g} is above the unit's max_mw, {max_mw:g}{table.likewise(rows[1:])}"
            raise table.error(cause, rows[0], column)
        return profile


def seem_per_unit(available_mw: Mapping[str, Floats], max_mw: Mapping[str, float]) -> bool:
    """Whether a whole availability table stays within 0 to 1, though its plants are far larger."""
    return all(profile.max() <= 1.001 for profile in available_mw.values()) and any(
        looks_per_unit(profile, max_mw.get(name, 0)) for name, profile in available_mw.items()
    )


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
    faults = Faults()
    for key, value in keys.items():
        if key not in Case.model_fields:
            hint = did_you_mean(key, Case.model_fields)
            faults.add(InputError(f"{path}: the key {key!r} is not known.{hint}"))
        elif isinstance(value, bool) and cell_type(Case, key) == "number":
            faults.add(InputError(f"{path}: {key} must be a number"))
    faults.raise_all()
    with located(path):
        return Case(**{"name": path.resolve().parent.name} | keys)


def _entries(folder: Path) -> list[Path]:
    """What a folder holds, without hidden files and Excel's lock files."""
    return [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith((".", "~$"))]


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
