"""The time of each row of a user's table, however it is spelled."""

import re
import warnings
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
from dateutil import parser

from pyfreq.arrays import Ints
from pyfreq.io.tabular.table import Table

TIME_COLUMNS = ("time", "datetime", "date_time", "timestamp", "time_stamp", "date", "year", "snapshot")

DEFAULT_START = datetime(2020, 1, 1)

_HOUR = timedelta(hours=1)
_CLOCK_COLUMNS = ("time", "hour", "period")
_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)[,T]?(.*)", re.ASCII | re.DOTALL)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?$)")
_EXCEL_DAYS = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
_EXCEL_EPOCH = datetime(1899, 12, 30)


def time_columns(table: Table) -> list[int]:
    """The columns that together give the time: one, a date and an hour, or year, month, day and hour."""
    first = table.find(*TIME_COLUMNS, "")
    if first is None and len(table) and table.header and re.search(r"\d:\d\d", table.text(0, 0)):
        return [0]
    if first is None:
        raise table.error(f"there is no column 'time'. The header reads: {', '.join(table.header[:6])[:200]}")
    name, clock = table.folded_header[first], table.find(*_CLOCK_COLUMNS)
    if name == "year":
        columns = [first, table.column("month"), table.column("day")]
        return [*columns, table.column("period") if clock is None else clock]
    if name == "date" and clock is not None:
        return [first, clock]
    if (day := table.find("date")) is not None and len(table) and _CLOCK.fullmatch(table.text(0, first)):
        return [day, first]
    return [first]


def read_times(table: Table) -> tuple[pd.DatetimeIndex, list[str]]:
    """Each row's time, and notes on how it was read. Times may repeat and come in any order."""
    columns = time_columns(table)
    if not len(table):
        raise table.error("there are no rows under the header")
    if len(columns) == 4:
        times = calendar_days(table, columns[:3]) + _time_of_day(table, columns[3])
        return times, []
    times, notes = _parse_column(table, columns[0])
    if len(columns) == 2:
        times = times.normalize() + _time_of_day(table, columns[1])
    off_the_hour = np.flatnonzero(times != times.floor("h"))
    if len(off_the_hour):
        row = int(off_the_hour[0])
        raise table.error(f"{times[row]} is not on the hour; only hourly tables can be read", row)
    return times, notes


def calendar_days(table: Table, columns: list[int]) -> pd.DatetimeIndex:
    """The days in columns of year, month and day."""
    parts = table.numbers(columns)
    valid = ((parts == parts.round()) & (parts >= [[1700], [1], [1]]) & (parts <= [[2200], [12], [31]])).all(
        axis=0
    )
    year, month, day = np.where(valid, parts, 1).astype(int)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid &= days.astype("datetime64[M]") == months
    if not valid.all():
        raise table.error("its year, month and day are not a date", int(np.argmin(valid)))
    return pd.DatetimeIndex(days.astype("datetime64[s]"))


def check_consecutive(table: Table, times: pd.DatetimeIndex, rows: Ints | None = None) -> None:
    """Refuse times that are not one hour apart, with the likely cause. `rows` says where each stands."""
    jumps = np.flatnonzero(np.diff(times.to_numpy()) != np.timedelta64(1, "h"))
    if not len(jumps):
        return
    row = int(jumps[0]) + 1
    before, after = times[row - 1], times[row]
    advice = "If the clocks changed, give all times in standard time or in UTC."
    if after == before:
        cause = f"the hour {after} is repeated. {advice}"
    elif after - before == 2 * _HOUR:
        cause = f"the hour {before + _HOUR} is missing. {advice}"
    elif after - before == 25 * _HOUR and f"{before + _HOUR:%m%d%H}" == "022900":
        cause = f"29 February is missing, but {after.year} is a leap year. Add the day, or use another year."
    else:
        cause = f"{after} follows {before}, but the rows must be consecutive hours"
    raise table.error(cause, row if rows is None else int(rows[row]))


def read_hours(table: Table) -> tuple[Table, pd.DatetimeIndex, list[str]]:
    """A table with one row for each of some consecutive hours: in order, with its times and notes."""
    times, notes = read_times(table)
    if not times.is_monotonic_increasing:
        order = np.argsort(times.to_numpy(), kind="stable")
        table, times = table.select(order.tolist()), times[order]
    check_consecutive(table, times)
    return table, times, [*table.notes, *notes]


def _time_of_day(table: Table, column: int) -> pd.TimedeltaIndex:
    cells = table.texts(column)
    if ":" in cells[0]:
        clocks = {cell: _parse(f"2000-01-01 {cell}") for cell in set(cells)}
        hours = np.array(
            [
                (c.replace(tzinfo=None) - datetime(2000, 1, 1)) / _HOUR if c else -1
                for c in map(clocks.get, cells)
            ]
        )
    else:
        hours = table.numbers([column])[0]
        if table.folded_header[column] == "period" or hours.max() == 24:
            hours = hours - 1
        elif hours.min() > 0:
            raise table.error("with neither 0 nor 24, the hours could count from 0 or from 1", 0, column)
    valid = np.isin(hours, np.arange(25 if ":" in cells[0] else 24))
    if not valid.all():
        row = int(np.argmin(valid))
        raise table.error(f"{cells[row]!r} is not a whole hour of the day (0 to 23, or 1 to 24)", row, column)
    return pd.TimedeltaIndex((hours * 3600).astype("timedelta64[s]"))


def _parse_column(table: Table, column: int) -> tuple[pd.DatetimeIndex, list[str]]:
    cells = table.texts(column)
    spellings = list(dict.fromkeys(cells))
    orders = (True, False) if any(map(_YEAR_LAST.match, spellings)) else (True,)
    attempts = [[_parse(cell, day_first) for cell in spellings] for day_first in orders]
    readings = [[time for time in attempt if time] for attempt in attempts if all(attempt)]
    if not readings:
        cell = spellings[max(attempt.index(None) for attempt in attempts)]
        cause = f"{cell[:60]!r} is not a date and time like the others; write it as 2020-01-27 13:00"
        raise table.error(cause, cells.index(cell), column)
    if len(readings) == 2 and readings[0] != readings[1]:
        # Hours run on across midnight in only one of the two orders.
        gaps = [_day_gaps(reading) for reading in readings]
        if gaps[0] == gaps[1]:
            cell, one, other = next(found for found in zip(spellings, *readings) if found[1] != found[2])
            cause = f"{cell!r} could be {one:%d %B} or {other:%d %B}: day or month first?"
            advice = f"Write it as {one:%Y-%m-%d} or {other:%Y-%m-%d}."
            raise table.error(f"{cause} {advice}", cells.index(cell), column)
        readings = [readings[int(np.argmin(gaps))]]
    times, notes = _without_zone(table, readings[0])
    position = {cell: index for index, cell in enumerate(spellings)}
    return pd.DatetimeIndex(times).as_unit("s")[[position[cell] for cell in cells]], notes


def _day_gaps(times: list[datetime]) -> int:
    return sum(after - before > 1 for before, after in pairwise(sorted({time.toordinal() for time in times})))


def _without_zone(table: Table, times: list[datetime]) -> tuple[list[datetime], list[str]]:
    offsets = {time.utcoffset() for time in times}
    if offsets == {None}:
        return times, []
    if None in offsets:
        raise table.error("some times have a UTC offset and others have none")
    zone = min(times, key=lambda time: time.utcoffset() or timedelta()).tzinfo
    shifted = [time.astimezone(zone) for time in times]
    note = f"The times in {table.source} were taken as clock times at UTC{shifted[0]:%z}."
    return [time.replace(tzinfo=None) for time in shifted], [note]


def _parse(cell: str, day_first: bool = True) -> datetime | None:
    if _EXCEL_DAYS.fullmatch(cell):
        return _EXCEL_EPOCH + timedelta(minutes=round(float(cell.replace(",", ".")) * 1440))
    if match := _YEAR_LAST.match(cell):
        # No convention puts the month first between dots.
        day, month = (match[1], match[3]) if day_first or match[2] == "." else (match[3], match[1])
        year = int(match[4]) + (0 if len(match[4]) == 4 else 2000 if int(match[4]) < 69 else 1900)
        cell = f"{year:04}-{int(month):02}-{int(day):02} {match[5].strip()}".strip()
    cell, ends_day = _END_OF_DAY.subn("00", cell)
    try:
        try:
            time = datetime.fromisoformat(cell)
        except ValueError:
            time = _parse_words(cell)
        time.utcoffset()  # Raises for an offset of a day or more.
        return time + timedelta(days=ends_day) if 1700 <= time.year <= 2200 else None
    except (ValueError, ArithmeticError, parser.UnknownTimezoneWarning):
        return None


def _parse_words(cell: str) -> datetime:
    if not re.search(r"^\d{4}|[^\W\d]{3}", cell):
        raise ValueError("neither a leading year nor a month's name fixes the order")
    if (numeric := re.match(r"\d{4}\D(\d+)", cell)) and int(numeric[1]) > 12:
        raise ValueError("the month follows the year")
    with warnings.catch_warnings(action="error"):
        # Two defaults expose a date that is incomplete.
        one, other = (parser.parse(cell, default=datetime(year, n, n)) for year, n in ((2000, 1), (2004, 3)))
    if one.date() != other.date():
        raise ValueError("the date is incomplete")
    return one
