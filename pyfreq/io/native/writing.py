"""From a system to a case folder."""

import shutil
import uuid
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import tomli_w

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.native.layout import (
    FORMAT_VERSION,
    SETTINGS_FILE,
    TABLES,
    Case,
    Load,
    columns_of,
    is_plainly_empty,
)
from pyfreq.io.native.reading import seem_per_unit
from pyfreq.io.tabular.csv_files import TIME, text_cell, write_rows
from pyfreq.io.tabular.fields import cell_type, number_cell, write_cell
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES
from pyfreq.io.tabular.text_files import listed
from pyfreq.io.tabular.times import on_the_clock, zone_name
from pyfreq.record import Record
from pyfreq.system import Offer, System, Unit
from pyfreq.system.components import dynamic_fields
from pyfreq.system.system import SERIES_FIELDS

# Below this many buses, a column each is easier to edit than a shared shape.
_FEWEST_BUSES_FOR_A_SHAPE = 6
# These columns are written even if empty, to show where a user's own dynamic data goes.
_USUAL_DYNAMICS = ("response", "inertia_s", "droop_pu")


def write_tables(system: System, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write the system as a case folder, which appears only once it is complete.

    Dynamic values that the system does not state are left empty, so the copy behaves as the original does
    under either physics.

    Args:
        system: The case to write.
        folder: A new or empty folder.
        overwrite: Replace an earlier case, but never a folder that holds anything else.

    Raises:
        InputError: If the folder is in use or cannot be written.
    """
    target = Path(folder).resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.new")
    try:
        _check_target(target, overwrite)
        draft.mkdir(parents=True)
        _write(system, draft)
        earlier = target.rename(draft.with_suffix(".old")) if target.exists() else None
        try:
            draft.rename(target)
        finally:
            if earlier is not None and not target.exists():
                earlier.rename(target)
        if earlier is not None:
            shutil.rmtree(earlier)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _check_target(target: Path, overwrite: bool) -> None:
    if not target.exists():
        return
    if not target.is_dir() or target == Path.cwd():
        raise InputError(f"{target}: a file or the current folder cannot be replaced; name a new folder")
    names = {entry.name for entry in target.iterdir()}
    if names and not overwrite:
        raise InputError(f"{target}: the folder is not empty; name a new one, or ask to overwrite it")
    if others := names - {SETTINGS_FILE, *(table + suffix for table in TABLES for suffix in TABLE_SUFFIXES)}:
        raise InputError(f"{target}: not overwritten, since it also holds {listed(sorted(others))}")


def _write(system: System, folder: Path) -> None:
    case = Case(**{key: getattr(system, key) for key in Case.model_fields})
    keys = case.model_dump(exclude_defaults=True) | {"base_mva": case.base_mva}
    if not on_the_clock(system.times).all():
        keys["end"] = system.timeline.end.to_pydatetime()
    if not system.frequency_stated:
        del keys["frequency_hz"]
    ordered = {"format_version": FORMAT_VERSION} | {
        key: keys[key] for key in Case.model_fields if key in keys
    }
    (folder / SETTINGS_FILE).write_text(tomli_w.dumps(ordered), encoding="utf-8", newline="")
    for name in ("buses", "branches", "links", "units", "reserves", "contingencies", "relays"):
        _write_records(getattr(system, name), folder / f"{name}.csv", system.has_dynamics)
    providers = [Offer(reserve=r.name, unit=unit) for r in system.reserves for unit in r.units]
    _write_records([*providers, *system.offers], folder / "reserve_units.csv", False)
    _write_records(system.rules, folder / "constraints.csv", False)
    by_bus, shapes, loads = _split_load(system)
    _write_records(loads, folder / "loads.csv", False)
    series = {"load_mw": by_bus, "load_shapes": shapes} | {
        name: getattr(system, name) for name in SERIES_FIELDS
    }
    for name, profiles in series.items():
        if profiles or (name == "load_mw" and not shapes):
            _write_series(system, profiles, folder / f"{name}.csv")


def _write_records(records: Sequence[Record], path: Path, with_dynamics: bool) -> None:
    if not records:
        return
    model = type(records[0])
    rows = [{field: getattr(record, field) for field in columns_of(model)} for record in records]
    stated = [_stated_fields(record, with_dynamics) for record in records]
    wanted = set(_USUAL_DYNAMICS if model is Unit and with_dynamics else ()).union(*stated)
    columns = [field for field in columns_of(model) if field in wanted]
    cells = (
        [
            write_cell(row[field], cell_type(model, field))
            if field in fields or not is_plainly_empty(model, field, row)
            else ""
            for field in columns
        ]
        for row, fields in zip(rows, stated)
    )
    write_rows(chain([columns], cells), path)


def _stated_fields(record: Record, with_dynamics: bool) -> set[str]:
    """The fields that must be written: all but those that reading would fill in without a note."""
    if not isinstance(record, Unit):
        return set(record.model_dump(exclude_defaults=True))
    required = {"name": record.name, "bus": record.bus, "kind": record.kind, "max_mw": record.max_mw}
    defaults = Unit.model_construct(**Unit._defaults_by_kind(required))  # type: ignore[operator]
    changed = {
        field for field, value in record if field in Unit.model_fields and value != getattr(defaults, field)
    } - set(dynamic_fields())
    rated = with_dynamics and record.response != "none"
    return {*required, *changed, *record.stated, *(("rating_mva",) if rated else ())}


def _write_series(system: System, profiles: Mapping[str, Floats], path: Path) -> None:
    values = np.array(list(profiles.values())).reshape(len(profiles), system.step_count).T
    times = np.datetime_as_string(system.times.to_numpy(), unit="s").tolist()
    zone = ""
    if system.utc_offset_h is not None:
        zone = zone_name(system.utc_offset_h).removeprefix("UTC") or "Z"
    header = [[TIME, *map(text_cell, profiles)]]
    if path.stem == "available_mw" and seem_per_unit(profiles, {u.name: u.max_mw for u in system.units}):
        header.append(["", *["MW"] * len(profiles)])
    rows = ([time + zone, *map(number_cell, row.tolist())] for time, row in zip(times, values))
    write_rows(chain(header, rows), path)


def _split_load(system: System) -> tuple[dict[str, Floats], dict[str, Floats], list[Load]]:
    """Load as columns by bus, and as shapes shared by buses wherever that is exact to the last bit."""
    by_bus = {bus.name: load for bus, load in zip(system.buses, system.load_mw) if load.view(np.int64).any()}
    scale_mw = {name: float(load[abs(load).argmax()]) for name, load in by_bus.items() if load.any()}
    groups: dict[bytes, list[str]] = {}
    for name in scale_mw:
        groups.setdefault(((by_bus[name] / scale_mw[name]).round(7) + 0.0).tobytes(), []).append(name)
    shapes: dict[str, Floats] = {}
    loads = []
    for names in groups.values():
        if len(names) < _FEWEST_BUSES_FOR_A_SHAPE:
            continue
        shape = _exact_shape(np.array([by_bus[n] for n in names]), np.array([scale_mw[n] for n in names]))
        if shape is not None:
            label = f"shape_{len(shapes) + 1}"
            shapes[label] = shape
            loads += [Load(bus=name, shape=label, scale_mw=scale_mw[name]) for name in names]
            for name in names:
                del by_bus[name]
    return by_bus, shapes, loads


def _exact_shape(load_mw: Floats, scale_mw: Floats) -> Floats | None:
    # Division undoes a rounded product to within one step of the floating-point grid.
    quotient = load_mw[0] / scale_mw[0]
    shape = np.full(len(quotient), np.nan)
    for candidate in (np.nextafter(quotient, -1), np.nextafter(quotient, 1), quotient):
        exact = (np.outer(scale_mw, candidate).view(np.int64) == load_mw.view(np.int64)).all(axis=0)
        shape[exact] = candidate[exact]
    return None if np.isnan(shape).any() else shape
