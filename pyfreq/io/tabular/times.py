"""The time of each row of a user's table, however it is spelled, on one clock for all tables."""

import re
import warnings
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from math import gcd

import numpy as np
import pandas as pd
from dateutil import parser

from pyfreq.arrays import Bools, Ints
from pyfreq.errors import InputError
from pyfreq.io.tabular.table import Table
from pyfreq.system.timeline import HOUR, Timeline, steps_text, usual_step

TIME_COLUMNS = (
    *("time", "datetime", "date_time", "timestamp", "time_stamp", "date", "year", "snapshot"),
    *("hour_ending", "hour_beginning", "interval_start", "interval_end", "interval_ending", "time_utc"),
)

DEFAULT_START = datetime(2020, 1, 1)

_PLAIN_HEADINGS = (*TIME_COLUMNS[:8], "")
# Headings such as `Hour Ending`, `DeliveryDate` or `datetime_beginning_utc`, with their letters alone.
_TIME_HEADING = re.compile(
    "(date|time|stamp|snapshot|hour|hr|interval|period|start|starting|begin|beginning|end|ending|ended"
    "|he|hb|local|utc|gmt|delivery|operating|settlement|trading|market){1,5}"
)
_ENDING_HEADING = re.compile(r"end|\Ahe(utc|gmt|local)?\Z")
_BEGINNING_HEADING = re.compile(r"start|begin|\Ahb")
_ZONE = re.compile(r"(?:utc|gmt)\s*(?:([+-]\d\d?):?(\d\d)?)?", re.IGNORECASE)
_LEADING_COLUMNS = 4
_PERIODS_PER_DAY = (48, 96, 144, 288)
_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)[,T]?(.*)", re.ASCII | re.DOTALL)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
_HOUR_NUMBER = re.compile(r"(?:h[eb]? ?)?(\d{1,3})(?:[.,]0+)?", re.IGNORECASE | re.ASCII)
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?(Z|[+-][\d:]+)?$)")
_EXCEL_DAYS = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
_EXCEL_EPOCH = datetime(1899, 12, 30)


class Clock:
    """Reads the times of several tables onto one clock, so that equal times are the same instant.

    Times with a UTC offset, in their cells or in their heading, are moved to the clock's. If the clock has
    none yet, it takes that of the first such table; where that table changes to summer time, the lower.
    Times with no offset are taken to be on the clock already.

    Attributes:
        utc_offset_h: Hours ahead of UTC, or None while no table has said.
        notes: What was assumed or moved, including the notes of the tables themselves.
    """

    def __init__(self, utc_offset_h: float | None = None) -> None:
        self.utc_offset_h = utc_offset_h
        self.notes: list[str] = []
        self._without_offset: list[str] = []

    def starts(self, table: Table) -> pd.DatetimeIndex:
        """When each row's interval starts. Rows may have any step, repeat, and come in any order."""
        layout = _layout(table)
        if not len(table):
            raise table.error("there are no rows under the header")
        self._note(*table.notes)
        if len(layout.day) == 3:
            times, offset_h = calendar_days(table, layout.day), None
        else:
            times, offset_h = _parse_column(table, layout.day[0])
        if layout.time_of_day is not None:
            times = times.normalize() + _time_of_day(table, layout.time_of_day)
        marker = layout.day[0] if layout.time_of_day is None else layout.time_of_day
        if _ENDING_HEADING.search(_letters(table, marker)):
            if layout.time_of_day is None or ":" in table.text(0, marker):
                times = times - usual_step(times)
            self._note(
                f"In {table.file_name}, {table.header[marker]!r} was read as the end of each interval."
            )
        if offset_h is None:
            offset_h = _stated_offset_h(table, [*layout.day, marker])
        return self._moved(times, offset_h, table.file_name).as_unit("s")

    def steps(self, table: Table, end: datetime | None = None) -> tuple[Table, Timeline]:
        """A table with one row for each of some consecutive steps, in order, and those steps.

        The steps must be equal, unless the `end` of the last is given.
        """
        times = self.starts(table)
        if not times.is_monotonic_increasing:
            order = np.argsort(times.to_numpy(), kind="stable")
            table, times = table.select(order.tolist()), times[order]
        if end is None or times.has_duplicates:
            check_consecutive(table, times)
        try:
            return table, Timeline(times, None if end is None else pd.Timestamp(end))
        except InputError as error:
            raise table.error(str(error)) from None

    def _moved(self, times: pd.DatetimeIndex, offset_h: float | None, name: str) -> pd.DatetimeIndex:
        if offset_h is None:
            self._without_offset.append(name)
        elif self.utc_offset_h is None:
            self.utc_offset_h = offset_h
            self._note(f"Times are clock times at {zone_name(offset_h)}, as in {name}.")
        elif offset_h != self.utc_offset_h:
            times = times + timedelta(hours=self.utc_offset_h - offset_h)
            zones = f"from {zone_name(offset_h)} to {zone_name(self.utc_offset_h)}"
            self._note(f"The times in {name} were moved {zones}.")
        while self.utc_offset_h is not None and self._without_offset:
            zone = zone_name(self.utc_offset_h)
            self._note(f"{self._without_offset.pop(0)} gives no UTC offset; it was taken to be at {zone}.")
        return times

    def _note(self, *notes: str) -> None:
        self.notes += [note for note in notes if note not in self.notes]


def zone_name(utc_offset_h: float) -> str:
    """An offset as people write it, such as `UTC-06:00`."""
    return str(timezone(timedelta(hours=utc_offset_h)))


def time_columns(table: Table) -> list[int]:
    """The columns that give the time: one, a date and an hour, or year, month, day and hour."""
    layout = _layout(table)
    return [*layout.day, *([] if layout.time_of_day is None else [layout.time_of_day]), *layout.repeats]


@dataclass(frozen=True)
class _Layout:
    """Which columns hold the time. `repeats` say the same again, as the interval's end or in another zone."""

    day: list[int]
    time_of_day: int | None
    repeats: list[int]


def _letters(table: Table, column: int) -> str:
    return re.sub("[^a-z]", "", table.folded_header[column])


def _layout(table: Table) -> _Layout:
    def first_cell(column: int) -> str:
        return table.text(0, column) if len(table) else ""

    def has_date(column: int) -> bool:
        # A bare number under a heading such as `End` is data, though Excel could read it as a day.
        cell = first_cell(column)
        return not _EXCEL_DAYS.fullmatch(cell) and bool(_parse(cell) or _parse(cell, day_first=False))

    leading = range(min(len(table.header), _LEADING_COLUMNS))
    worded = [column for column in leading if _TIME_HEADING.fullmatch(_letters(table, column))]
    # Where a table gives both ends of each interval, the start is read.
    dated = sorted(filter(has_date, worded), key=lambda n: bool(_ENDING_HEADING.search(_letters(table, n))))
    day = table.find(*_PLAIN_HEADINGS)
    if day is not None and table.folded_header[day] == "year":
        days = [day, table.column("month"), table.column("day")]
        hour = next((n for n in worded if n not in days), table.find("time", "hour", "period"))
        return _Layout(days, table.column("period") if hour is None else hour, [])
    if day is None or _CLOCK.fullmatch(first_cell(day)):
        day = next(iter(dated), day if (date := table.find("date")) is None else date)
    if day is None and table.header and (0 in worded or re.search(r"\d:\d\d", first_cell(0))):
        day = 0
    if day is None:
        raise table.error(f"there is no column 'time'. The header reads: {', '.join(table.header[:6])[:200]}")
    hour = None
    if "date" in _letters(table, day) and "time" not in _letters(table, day):
        hour = next((n for n in worded if n != day and n not in dated), table.find("time", "hour", "period"))
    if hour in dated:
        day, hour = dated[dated.index(hour)], None
    return _Layout([day], hour, [column for column in dated if column != day])


def _stated_offset_h(table: Table, columns: list[int]) -> float | None:
    """The UTC offset in a time column's heading, or in the row of units under it."""
    for column in columns:
        if zone := _ZONE.search(f"{table.header[column]} {table.units[column] if table.units else ''}"):
            hours, minutes = zone[1] or "0", int(zone[2] or 0)
            if abs(int(hours)) > 14 or minutes > 59:
                raise table.error(f"{zone[0]!r} is not a UTC offset", None, column)
            return int(hours) + minutes / (-60 if hours.startswith("-") else 60)
    return None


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


def on_the_clock(times: pd.DatetimeIndex) -> Bools:
    """Whether each time is on the hour or, for a shorter step, on a whole number of steps after it."""
    step_s = usual_step(times) // pd.Timedelta(seconds=1)
    return np.asarray(times == times.floor(f"{gcd(step_s, 3600)}s"))


def check_consecutive(table: Table, times: pd.DatetimeIndex, rows: Ints | None = None) -> None:
    """Refuse times that are not equal steps of the clock, with the likely cause. `rows` places each."""
    step = usual_step(times)
    if len(times) == 2 and step == 2 * HOUR:
        step = HOUR  # Two rows cannot show that this is a step, and not a change of the clocks.
    what, steps = "hour" if step == HOUR else "step", steps_text(step / HOUR)
    if len(odd := np.flatnonzero(~on_the_clock(times))):
        row, start = int(odd[0]), "on the hour" if step >= HOUR else f"the start of one of its {steps}"
        raise table.error(f"{times[row]} is not {start}", row if rows is None else int(rows[row]))
    if not len(jumps := np.flatnonzero(np.diff(times.to_numpy()) != step)):
        return
    row = int(jumps[0]) + 1
    before, after = times[row - 1], times[row]
    advice = " If the clocks changed, give all times in standard time or in UTC."
    if after == before:
        cause = f"the {what} {after} is repeated.{advice}"
    elif after - before == step + HOUR:
        cause = f"the hour {before + step} is missing.{advice}"
    elif after - before == step + 24 * HOUR and f"{before + step:%m%d%H}" == "022900":
        cause = f"29 February is missing, but {after.year} is a leap year. Add the day, or use another year."
    else:
        cause = (
            f"{after} follows {before}, but the rows must be consecutive {steps}. A case whose steps are "
            "meant to differ gives the `end` of its last step in case.toml."
        )
    raise table.error(cause, row if rows is None else int(rows[row]))


def _time_of_day(table: Table, column: int) -> pd.TimedeltaIndex:
    """Clock times as they stand, or the start of each numbered hour or period."""
    cells, heading = table.texts(column), _letters(table, column)
    if ":" in cells[0]:
        clocks = {cell: _parse(f"2000-01-01 {cell}") for cell in set(cells)}
        if bad := [cell for cell in cells if (c := clocks[cell]) is None or c.tzinfo is not None]:
            raise table.error(
                f"{bad[0][:60]!r} is not a time of day such as 13:00", cells.index(bad[0]), column
            )
        return pd.TimedeltaIndex(pd.DatetimeIndex([clocks[cell] for cell in cells]) - datetime(2000, 1, 1))
    numbers = {cell: int(match[1]) if (match := _HOUR_NUMBER.fullmatch(cell)) else -9 for cell in set(cells)}
    counted = np.array([numbers[cell] for cell in cells])
    is_period = heading.endswith(("period", "interval"))
    per_day = int(counted.max()) if is_period and counted.max() in _PERIODS_PER_DAY else 24
    if is_period or _ENDING_HEADING.search(heading) or counted.max() >= 24:
        counted = counted - 1
    elif counted.min() > 0 and not _BEGINNING_HEADING.search(heading):
        cause = "with neither 0 nor 24, the hours could count from 0 or from 1"
        raise table.error(f"{cause}; head the column 'Hour Beginning' or 'Hour Ending'", 0, column)
    if (invalid := (counted < 0) | (counted >= per_day)).any():
        row = int(np.argmax(invalid))
        raise table.error(f"{cells[row]!r} is not a whole hour of the day (0 to 23, or 1 to 24)", row, column)
    return pd.TimedeltaIndex((counted * (86_400 // per_day)).astype("timedelta64[s]"))


def _parse_column(table: Table, column: int) -> tuple[pd.DatetimeIndex, float | None]:
    """A column's times, and the UTC offset in hours that they are at, if they give one."""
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
    times, offset_h = _at_one_offset(table, readings[0])
    position = {cell: index for index, cell in enumerate(spellings)}
    return pd.DatetimeIndex(times).as_unit("s")[[position[cell] for cell in cells]], offset_h


def _day_gaps(times: list[datetime]) -> int:
    return sum(after - before > 1 for before, after in pairwise(sorted({time.toordinal() for time in times})))


def _at_one_offset(table: Table, times: list[datetime]) -> tuple[list[datetime], float | None]:
    """The times as clock times at their lowest UTC offset, which is standard time, and that offset."""
    offsets = [offset for time in times if (offset := time.utcoffset()) is not None]
    if not offsets:
        return times, None
    if len(offsets) < len(times):
        raise table.error("some times have a UTC offset and others have none")
    zone = timezone(min(offsets))
    return [time.astimezone(zone).replace(tzinfo=None) for time in times], min(offsets) / HOUR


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
    # dateutil reads `UTC+1` by the POSIX rule, as an hour behind UTC. People mean an hour ahead.
    if re.search(r"(UTC|GMT)[+-]", cell) and (offset := one.utcoffset()):
        return one.replace(tzinfo=timezone(-offset))
    return one
