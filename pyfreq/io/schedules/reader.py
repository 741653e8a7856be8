"""Schedules made by any tool, lined up with a system and checked against it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.errors import InputError
from pyfreq.io.schedules.tables import Quantity, Series, Source, read_series
from pyfreq.io.tabular.table import Names
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import System
from pyfreq.system.system import ONLINE_THRESHOLD_MW

# Files are rounded, and tools differ a little on limits: small excesses are noted, large ones refused.
ROUNDING_MW = 0.05
_FAR_ABOVE = 1.1
_NOTED_IMBALANCE = 0.01


class GivenSchedule(NamedTuple):
    """A schedule read from tables. Arrays are unit by hour, in `system.units` order.

    Attributes:
        first_hour: Index into the system's `times`.
        power_mw: Net discharge for storage.
        notes: What was inferred, missing or odd.
    """

    first_hour: int
    on: Bools
    power_mw: Floats
    notes: tuple[str, ...]


def read_schedule(
    system: System, dispatch: Source | Sequence[Source], commitment: Source | Sequence[Source] | None = None
) -> GivenSchedule:
    """The schedule in wide or long tables of MW and, optionally, of status.

    Each argument is a file, a data frame, a run folder, a folder of PowerSimulations.jl results, or a
    list of these. A folder or long table given as `dispatch` supplies the status too, if it has one.
    """
    notes: list[str] = []
    units = Names(system.unit_index)
    series = read_series(dispatch, "output", units, notes, with_status=commitment is None)
    if all(one.quantity == "status" for one in series):
        raise InputError(f"{series[0].table.source + ': ' if series else ''}no dispatch was given")
    if commitment is not None:
        series += read_series(commitment, "status", units, notes, with_status=True)
    given = _Given(system, series)
    power_mw, has_output = _output(given)
    _check_scale(given, power_mw, notes)
    on = _status(given, power_mw, has_output, notes)
    _check_limits(given, power_mw, on, notes)
    return GivenSchedule(given.hours.start, on, power_mw, tuple(dict.fromkeys(notes)))


class _Given:
    """Series by quantity and unit, all over the same hours of the system."""

    def __init__(self, system: System, series: list[Series]) -> None:
        self.system, self.first = system, series[0]
        times, known = self.first.times, system.times
        outside = (times < known[0]) | (times > known[-1]) | (times[0] not in known)
        if outside.any():
            hour = int(outside.argmax())
            cause = f"{times[hour]} is outside the case, whose hours run from {known[0]} to {known[-1]}"
            raise self.first.table.error(cause, int(self.first.rows[hour]))
        start = int(known.searchsorted(times[0]))
        self.hours = range(start, start + len(times))
        self.series: dict[tuple[Quantity, int], Series] = {}
        for one in series:
            if len(one.times) != len(times) or one.times[0] != times[0]:
                raise one.error(
                    f"{one.unit!r} runs from {one.times[0]} to {one.times[-1]}, but {self.first.unit!r} in "
                    f"{self.first.table.source} runs from {times[0]} to {times[-1]}"
                )
            earlier = self.series.setdefault((one.quantity, system.unit_index[one.unit]), one)
            if earlier is not one:
                raise one.error(f"{one.unit!r} is also given in {earlier.table.source}")

    def values(self, quantity: Quantity) -> tuple[Floats, Bools]:
        """Unit by hour, and which units have any."""
        values = np.zeros((len(self.system.units), len(self.hours)))
        present = np.zeros(len(values), dtype=bool)
        for (held, unit), one in self.series.items():
            if held == quantity:
                values[unit], present[unit] = one.values, True
        return values, present

    def names(self, chosen: Bools) -> str:
        """The chosen units, or those with a chosen hour, for a note."""
        units = chosen.any(axis=1) if chosen.ndim == 2 else chosen
        return listed([self.system.units[unit].name for unit in np.flatnonzero(units).tolist()], 20)

    def refuse(self, bad: Bools, power_mw: Floats, cause: str, limit_mw: Floats | None = None) -> None:
        """Raise at the first bad hour, naming its cell."""
        if bad.any():
            hour, unit = np.argwhere(bad.T)[0]
            one = next(one for (held, at), one in self.series.items() if at == unit and held != "status")
            limit = "" if limit_mw is None else f" {limit_mw[unit]:g} MW"
            raise one.error(
                f"{one.unit!r} gives {power_mw[unit, hour]:g} MW at {one.times[hour]}, {cause}{limit}", hour
            )


def _output(given: _Given) -> tuple[Floats, Bools]:
    power_mw, has_output = given.values("output")
    above_mw, has_above = given.values("above_minimum")
    status, has_status = given.values("status")
    status[~has_status & given.system.unit_flags("must_run")] = 1
    if (unknown := has_above & ~has_output & ~has_status & ~given.system.unit_flags("must_run")).any():
        one = given.series["above_minimum", int(unknown.argmax())]
        raise one.error(f"the output of {one.unit!r} above its minimum means nothing without its status")
    above_mw += given.system.unit_values("min_mw")[:, None] * status
    for values_mw, present in ((above_mw, has_above), given.values("fixed_output")):
        fill = present & ~has_output
        power_mw[fill], has_output = values_mw[fill], has_output | present
    charging_mw, has_charging = given.values("charging")
    return power_mw - charging_mw, has_output | has_charging


def _check_scale(given: _Given, power_mw: Floats, notes: list[str]) -> None:
    system, hours = given.system, given.hours
    given.refuse(abs(power_mw) > 1e9, power_mw, "which no unit can")
    load_mw, supply_mw = system.load_mw[:, hours.start : hours.stop].sum(axis=0), power_mw.sum(axis=0)
    totals = f"output averages {supply_mw.mean():,.1f} MW against a load of {load_mw.mean():,.1f} MW"
    if 0 < supply_mw.sum() < 0.1 * load_mw.sum():
        if 0.75 < system.base_mva * supply_mw.sum() / load_mw.sum() < 1.25:
            raise given.first.table.error(f"{totals}: is it per unit of {system.base_mva:g} MVA? Give MW.")
        if power_mw.max() <= 1.001:
            raise given.first.table.error(f"{totals}: are these statuses or per-unit values? Give MW.")
    gap_mw = abs(supply_mw - load_mw)
    if (unbalanced := gap_mw > _NOTED_IMBALANCE * abs(load_mw) + ROUNDING_MW).any():
        worst = int(gap_mw.argmax())
        notes.append(
            f"Output and the case's load differ by over {_NOTED_IMBALANCE:.0%} in {unbalanced.sum()} of "
            f"{len(hours)} hours; most at {system.times[hours[worst]]}: {supply_mw[worst]:,.1f} MW against "
            f"{load_mw[worst]:,.1f} MW."
        )


def _status(given: _Given, power_mw: Floats, has_output: Bools, notes: list[str]) -> Bools:
    system = given.system
    status, has_status = given.values("status")
    stated, committed = status > 0, system.unit_flags("committed")
    condenser = np.array([unit.kind == "condenser" for unit in system.units])
    producing, by_rule = abs(power_mw) > ONLINE_THRESHOLD_MW, system.online_by_rule(given.hours)
    decided = (committed & has_status)[:, None]
    given.refuse(decided & ~stated & (abs(power_mw) > ROUNDING_MW), power_mw, "but its status is off")

    # Tools write 0 for whatever is not generating, so that says nothing about a condenser or a store.
    standing = condenser | system.unit_flags("stores_energy")
    switched_off = (has_status & ~standing)[:, None] & ~stated & by_rule & ~producing
    idling = system.unit_flags("must_run") & (system.unit_values("min_mw") == 0)
    on = np.where(decided, stated, producing | (by_rule & ~switched_off) | idling[:, None])
    missing = ~has_output & ~condenser
    on[missing] = False

    def note(chosen: Bools, text: str) -> None:
        if chosen.any():
            notes.append(f"{text}: {given.names(chosen)}.")

    note(missing, f"Missing from the dispatch, and taken as off ({missing.sum()} of {len(missing)} units)")
    if not has_status.any():
        notes.append(
            "No commitment was given, so it is inferred from output: a thermal or nuclear unit is on when it "
            "produces, and any other unit is online while it has power available, a store or is a condenser."
        )
        return on
    note(
        committed & ~has_status & ~missing,
        "Missing from the commitment, so their status is inferred from output",
    )
    note(switched_off & ~missing[:, None], "Offline where their status is 0, although power is available")
    overruled = (has_status & ~committed & ~missing)[:, None] & (on != stated)
    note(
        overruled & on, "Online despite a status of 0, as condensers, stores and producing plants always are"
    )
    note(overruled & ~on, "Offline despite a status of 1, in hours with no power available")
    return on


def _check_limits(given: _Given, power_mw: Floats, on: Bools, notes: list[str]) -> None:
    system = given.system
    most_mw, charge_mw = system.unit_values("max_mw"), system.unit_values("charge_mw")
    margin_mw = ((_FAR_ABOVE - 1) * np.maximum(most_mw, charge_mw) + 10 * ROUNDING_MW)[:, None]
    given.refuse(power_mw > most_mw[:, None] + margin_mw, power_mw, "far above its max_mw of", most_mw)
    given.refuse(-power_mw > charge_mw[:, None] + margin_mw, power_mw, "but it can draw at most", charge_mw)
    least_mw = system.unit_values("min_mw")[:, None] * on - charge_mw[:, None]
    excesses = {
        "above what the case makes available": power_mw - system.max_output_mw(given.hours),
        "under the case's minimum": least_mw - power_mw,
    }
    for where, excess_mw in excesses.items():
        if (odd := excess_mw > ROUNDING_MW).any():
            notes.append(
                f"Output {where}, by up to {excess_mw.max():.4g} MW, is taken as given: {given.names(odd)}."
            )
