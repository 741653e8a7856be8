"""Which time series a system has: listed in the JSON up to format 3, and in SQLite from format 4."""

import json
import re
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pyfreq.errors import InputError
from pyfreq.io.sienna.jsonb import decode_jsonb
from pyfreq.io.sienna.node import Node

HOUR_MS = 3_600_000
_PERIOD_MS = {
    "Millisecond": 1,
    "Second": 1000,
    "Minute": 60_000,
    "Hour": HOUR_MS,
    "Day": 24 * HOUR_MS,
    "Week": 168 * HOUR_MS,
}
_LONGEST_PERIOD_MS = 366 * _PERIOD_MS["Day"]
_LAST_YEAR = 9000
_ISO_PERIOD = re.compile(
    r"P(?:(?P<Week>\d+)W)?(?:(?P<Day>\d+)D)?"
    r"(?:T(?:(?P<Hour>\d+)H)?(?:(?P<Minute>\d+)M)?(?:(?P<Second>\d+(?:\.\d+)?)S)?)?"
)


@dataclass(frozen=True)
class Entry:
    """One series of one owner. A period is None if it has no fixed length, as a month has none."""

    owner_uuid: str
    name: str
    type: str
    uuid: str
    start: datetime
    step_ms: int | None
    interval_ms: int | None
    multiplier: str
    features: str = ""


def entries_in_json(components: Iterable[Node]) -> list[Entry]:
    """The series that the components list themselves."""
    entries = []
    for component in components:
        for node in component.children("time_series_container"):
            kind = node.child("time_series_type", optional=True).type or node.type.removesuffix("Metadata")
            entries.append(
                Entry(
                    owner_uuid=component.uuid,
                    name=node.name,
                    type=kind,
                    uuid=node.child("time_series_uuid").text("value"),
                    start=_start(node),
                    step_ms=_period_ms(node, "resolution"),
                    interval_ms=_period_ms(node, "interval"),
                    multiplier=_multiplier(node),
                )
            )
    return entries


def entries_in_database(image: bytes) -> list[Entry]:
    """The series in the image of an SQLite file, in any of its three layouts."""
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(image)
            database.row_factory = sqlite3.Row
            return [_entry_of_row(dict(row)) for row in database.execute(_query(database))]
    except (sqlite3.Error, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"its time_series_metadata cannot be read: {error}") from None


def _query(database: sqlite3.Connection) -> str:
    tables = {row["name"] for row in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if {"time_series_associations", "time_series_metadata"} <= tables:
        return (
            "SELECT a.*, m.metadata FROM time_series_associations a "
            "LEFT JOIN time_series_metadata m ON a.metadata_uuid = m.metadata_uuid"
        )
    for table in ("time_series_associations", "time_series_metadata"):
        if table in tables:
            return f"SELECT * FROM {table}"
    raise ValueError("it has no table of series")


def _entry_of_row(row: dict[str, Any]) -> Entry:
    for column in ("metadata", "scaling_factor_multiplier", "features"):
        value = row.get(column)
        if isinstance(value, bytes | str):
            row[column] = decode_jsonb(value) if isinstance(value, bytes) else json.loads(value)
    node = Node(row, f"series {row.get('name')!r}")
    # The columns of the older layouts may hold serialized Julia objects; `metadata` never does.
    details = node.child("metadata") if node.has("metadata") else node
    return Entry(
        owner_uuid=node.text("owner_uuid"),
        name=node.name,
        type=node.text("time_series_type"),
        uuid=node.text("time_series_uuid"),
        start=_start(details),
        step_ms=_period_ms(details, "resolution"),
        interval_ms=_period_ms(details, "interval"),
        multiplier=_multiplier(details),
        features=json.dumps(row["features"], sort_keys=True) if row.get("features") else "",
    )


def _start(node: Node) -> datetime:
    text = node.text("initial_timestamp")
    try:
        start = datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise node.error("initial_timestamp", f"is {text!r}: it must be a date and time") from None
    if start.year > _LAST_YEAR:
        raise node.error("initial_timestamp", f"is {text!r}: its year must not be after {_LAST_YEAR}")
    return start


def _period_ms(node: Node, key: str) -> int | None:
    if not node.has(key):
        return None
    if node.holds_object(key):
        period = node.child(key)
        unit_ms = _PERIOD_MS.get(period.text("type"))
        if unit_ms is None:
            return None
        length_ms = period.number("value") * unit_ms
    elif match := _ISO_PERIOD.fullmatch(node.text(key)):
        length_ms = sum(float(count) * _PERIOD_MS[unit] for unit, count in match.groupdict("0").items())
    else:
        return None
    if length_ms > _LONGEST_PERIOD_MS:
        raise node.error(key, "is longer than a year")
    return round(length_ms)


def _multiplier(node: Node) -> str:
    getter = node.child("scaling_factor_multiplier", optional=True)
    return getter.child("__metadata__", optional=True).text("function", "")
