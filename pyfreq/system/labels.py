"""Match the rows and columns of a pandas object to a system's names and times, never to their positions."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pyfreq.errors import InputError, did_you_mean

_BY_POSITION = "To match by position instead, pass its .to_numpy()."


def by_name_and_time(table: Any, what: str, names: Sequence[str], times: pd.DatetimeIndex) -> Any:
    """A frame's values as name by time, whichever way round it is given. Anything else is returned as it is.

    Args:
        table: The frame. An axis that is only numbered 0, 1, 2, ... is matched by position.
        what: What the names are, such as `"bus"`, for messages.
        names: The order of the rows that are returned.
        times: The order of the columns that are returned.

    Raises:
        InputError: If a label is unknown, repeated or missing.
    """
    if not isinstance(table, pd.DataFrame):
        return table
    known = set(names)

    def matches(axis: pd.Index) -> int:
        labels = [str(label) for label in axis]
        return 0 if _numbered(axis) and set(labels) != known else len(known.intersection(labels))

    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) or matches(table.columns) > matches(
        table.index
    ):
        table = table.T
    values = table.to_numpy(dtype=float)
    if matches(table.index) or not _numbered(table.index):
        labels = pd.Index([str(label) for label in table.index])
        if unknown := [label for label in labels if label not in known]:
            hint = did_you_mean(unknown[0], names) or f" {_BY_POSITION}"
            raise InputError(f"there is no {what} {unknown[0]!r}.{hint}")
        values = values[_positions(labels, pd.Index(names), what)]
    return values[:, _time_positions(table.columns, times)]


def by_time(profile: Any, times: pd.DatetimeIndex) -> Any:
    """A series' values in the order of `times`. Anything else is returned as it is.

    Raises:
        InputError: If the series is labelled with other times.
    """
    if not isinstance(profile, pd.Series):
        return profile
    return profile.to_numpy(dtype=float)[_time_positions(profile.index, times)]


def _numbered(axis: pd.Index) -> bool:
    return axis.equals(pd.RangeIndex(len(axis)))


def _time_positions(axis: pd.Index, times: pd.DatetimeIndex) -> Any:
    if pd.api.types.is_numeric_dtype(axis):
        return slice(None)
    try:
        labels = axis.to_timestamp() if isinstance(axis, pd.PeriodIndex) else pd.DatetimeIndex(axis)
    except (TypeError, ValueError):
        raise InputError(f"its labels, such as {axis[0]!r}, are not times. {_BY_POSITION}") from None
    if labels.tz is not None:
        raise InputError("its times carry a time zone: give them in the case's own clock time")
    if len(unknown := labels.difference(times)):
        raise InputError(f"{unknown[0]} is not one of the times {times[0]} to {times[-1]}. {_BY_POSITION}")
    return _positions(labels, times, "time")


def _positions(labels: pd.Index, wanted: pd.Index, what: str) -> Any:
    if labels.has_duplicates:
        raise InputError(f"{what} {str(labels[labels.duplicated()][0])!r} is given twice")
    positions = labels.get_indexer(wanted)
    if (positions < 0).any():
        raise InputError(f"{what} {str(wanted[positions < 0][0])!r} is missing")
    return positions
