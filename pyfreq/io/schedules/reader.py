"""Schedules made by any tool, lined up with a system and checked against it."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.errors import InputError
from pyfreq.io.schedules.awards import RUN_TABLE, Awards, read_awards
from pyfreq.io.schedules.sources import POWER, Quantity, Sources, as_list, source_tables
from pyfreq.io.schedules.tables import Series, SeriesReader
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import System
from pyfreq.system.system import ONLINE_THRESHOLD_MW
from pyfreq.system.timeline import Timeline

# Files are rounded, and tools differ a little on limits: small excesses are noted, large ones refused.
ROUNDING_MW = 0.05
_FAR_ABOVE = 1.1
_NOTED_IMBALANCE = 0.01
_WIDEST_OFFSET_H = 14


@dataclass(frozen=True, eq=False)
class GivenSchedule:
    """A schedule that another tool made. Arrays are unit by step, in `system.units` order.

    Attributes:
        first_hour: The system's step in which it starts.
        on: Status.
        power_mw: Output; net discharge for storage.
        notes: What was inferred, missing or odd.
        times: The start of each step. A step that is longer than the case's is split into those.
        energy_mwh: State of charge at the end of each step; NaN where it is not given.
        link_mw: Flow, link by step; NaN where it is not given.
        end: When the last step ends. None: the steps are equal.
        compared_times: The steps over which it can be compared with the case's series: the longer of the two.
        reserve_mw: By the name of each reserve that was given, what the units hold of it.
        award_mw: Offer by step. None: no reserves were given.
    """

    first_hour: int
    on: Bools
    power_mw: Floats
    notes: tuple[str, ...]
    times: pd.DatetimeIndex
    energy_mwh: Floats
    link_mw: Floats
    end: pd.Timestamp | None = None
    compared_times: pd.DatetimeIndex | None = None
    reserve_mw: Mapping[str, Floats] = field(default_factory=dict)
    award_mw: Floats | None = None

    @property
    def timeline(self) -> Timeline:
        """Its steps."""
        return Timeline(self.times, self.end)

    @property
    def compared(self) -> Timeline:
        """The steps of `compared_times`."""
        return Timeline(self.times if self.compared_times is None else self.compared_times, self.timeline.end)

    @property
    def checksum(self) -> str:
        """SHA-256 of its times and values, by which a changed schedule is noticed."""
        digest = hashlib.sha256(self.timeline.edges.to_numpy().tobytes())
        held_mw = [*self.reserve_mw.values(), *([] if self.award_mw is None else [self.award_mw])]
        for values in (self.on, self.power_mw, self.energy_mwh, self.link_mw, *held_mw):
            digest.update(np.nan_to_num(np.asarray(values, dtype=float) + 0.0, nan=-np.inf).tobytes())
        return digest.hexdigest()

    def __iter__(self) -> Iterator[Any]:
        """Unpacks as `first_hour, on, power_mw, notes`."""
        return iter((self.first_hour, self.on, self.power_mw, self.notes))


def read_schedule(
    system: System,
    dispatch: Sources,
    commitment: Sources | None = None,
    storage: Sources | None = None,
    reserves: Sources | None = None,
) -> GivenSchedule:
    """Read a schedule from tables of MW and, optionally, of status, state of charge and reserves.

    Args:
        system: The case, which gives the names, the limits and the clock.
        dispatch: A file, a data frame, a run folder, a folder of PowerSimulations.jl results, a solved PyPSA
            network, or a list of these. It supplies the status too, if it has one and there is no commitment.
        commitment: The status, in the same forms.
        storage: The state of charge in MWh at the end of each step, in the same forms.
        reserves: The MW of each reserve that each provider holds. Default, for a case with offers: those of
            a run folder that is given as the dispatch.

    Raises:
        InputError: If a table cannot be read or does not fit the case. The message names the cell.
    """
    reader = SeriesReader(system)
    notes = reader.notes

    def read(sources: Sources | None, default: Quantity) -> list[Series]:
        tables = [table for source in as_list(sources) for table in source_tables(source, default, notes)]
        return [series for table in tables for series in reader.read(table)]

    series = read(dispatch, "output")
    if not any(one.quantity in POWER for one in series):
        raise InputError(f"{series[0].table.source + ': ' if series else ''}no dispatch was given")
    if commitment is not None:
        series = [one for one in series if one.quantity != "status"]
        series += [one for one in read(commitment, "status") if one.quantity == "status"]
    if storage is not None:
        series = [one for one in series if one.quantity != "energy"] + _stated_levels(system, reader, storage)
    given = _Given(system, series)
    if reserves is None and system.offers:
        folders = [Path(one).expanduser() for one in as_list(dispatch) if isinstance(one, str | Path)]
        reserves = [
            f for f in folders if (f / "summary.json").is_file() and (f / RUN_TABLE).is_file()
        ] or None
    awards = Awards({}, set()) if reserves is None else read_awards(system, reserves, given.own, reader.clock)
    if awards.held:
        given = _Given(system, series, [timeline for timeline, _ in awards.held.values()])
    reserve_mw, award_mw = awards.arrays(system, given.times)
    power_mw, has_output = _output(given)
    _check_scale(given, power_mw, notes)
    on = _status(given, power_mw, has_output, notes)
    _check_limits(given, power_mw, on, notes)
    energy_mwh, link_mw = _state_of_charge(given, power_mw, notes), given.values("link_flow", np.nan)[0]
    return GivenSchedule(
        given.steps.start,
        on,
        power_mw,
        tuple(dict.fromkeys(notes)),
        given.times,
        energy_mwh,
        link_mw,
        given.timeline.end,
        given.compared.starts,
        reserve_mw,
        None if reserves is None else award_mw,
    )


def read_commitment(system: System, commitment: Sources) -> tuple[Timeline, Bools, list[str]]:
    """A commitment with no dispatch: its steps, each committed unit's status in them, and notes.

    Raises:
        InputError: If a table cannot be read or does not fit the case, or a committed unit has no status.
    """
    reader = SeriesReader(system)
    tables = [table for one in as_list(commitment) for table in source_tables(one, "status", reader.notes)]
    statuses = [table for table in tables if table.quantity == "status"]
    if not (series := [one for table in statuses for one in reader.read(table)]):
        raise InputError(f"{tables[0].table.source + ': ' if tables else ''}no commitment was given")
    given, committed = _Given(system, series), system.unit_flags("committed")
    status, has_status = given.values("status", missing=1)
    if (missing := committed & ~has_status & ~system.unit_flags("must_run")).any():
        raise given.first.table.error(
            f"there is no status for {given.names(missing)}. A committed unit needs one unless it must run."
        )
    notes = list(reader.notes)
    if (unused := ~committed & (status == 0).any(axis=1)).any():
        notes.append(
            f"These units are not committed, so their given status is not used: {given.names(unused)}."
        )
    return given.timeline, (status > 0) & committed[:, None], notes


def _stated_levels(system: System, reader: SeriesReader, storage: Sources) -> list[Series]:
    """The states of charge that the user gave as such. A name that cannot have one is refused."""
    tables = [table for source in as_list(storage) for table in source_tables(source, "energy", reader.notes)]
    levels = [table._replace(asked_for=True) for table in tables if table.quantity == "energy"]
    series = [one for table in levels for one in reader.read(table)]
    if not series and system.unit_flags("stores_energy").any():
        raise InputError(f"{tables[0].table.source + ': ' if tables else ''}no state of charge was given")
    for one in series:
        if not system.units[system.unit_index[one.name]].stores_energy and np.nansum(abs(one.values)):
            raise one.error(f"{one.name!r} stores no energy, so it has no state of charge")
    return series


class _Given:
    """Series that all cover the same period of the system, on the shortest of their steps and the case's.

    Args:
        finer: Other steps over the same period, at which theirs are split too.

    Attributes:
        own: The shortest of their own steps.
        steps: The case's steps that they touch.
        case_step: The position in `steps` of the one that each of theirs lies in.
        compared: Wherever the two differ, the longer of their steps and the case's.
    """

    def __init__(self, system: System, series: list[Series], finer: Sequence[Timeline] = ()) -> None:
        self.system, case = system, system.timeline
        self.first = first = min(series, key=lambda one: (-len(one.values), one.quantity not in POWER))
        own = reduce(
            Timeline.split_at, {id(one.timeline): one.timeline for one in series}.values(), first.timeline
        )
        self.own, self.compared = own, own.joined_like(case)
        self.timeline = reduce(Timeline.split_at, set(finer), own.split_at(case))
        self.times = self.timeline.starts
        steps = case.containing(self.times)
        if (outside := (steps < 0) | (self.timeline.edges[1:] > case.end)).any():
            time, span = self.times[int(outside.argmax())], f"{case.starts[0]} to {case.starts[-1]}"
            row = int(first.rows[first.timeline.containing(pd.DatetimeIndex([time]))[0]])
            raise first.table.error(
                f"{time} is outside the case, whose {case.describe()} run from {span}", row
            )
        self.steps = range(int(steps[0]), int(steps[-1]) + 1)
        self.case_step: Ints = steps - steps[0]
        links = {link.name: position for position, link in enumerate(system.links)}
        self.series: dict[tuple[Quantity, int], Series] = {}
        for one in series:
            times = one.timeline.starts
            if times[0] != self.times[0] or one.timeline.end != own.end:
                raise one.error(
                    f"{one.name!r} runs from {times[0]} to {times[-1]}, but {first.name!r} in "
                    f"{first.table.source} runs from {own.starts[0]} to {own.starts[-1]}"
                )
            position = (links if one.quantity == "link_flow" else system.unit_index)[one.name]
            earlier = self.series.setdefault((one.quantity, position), one)
            if earlier is not one:
                raise one.error(f"{one.name!r} is also given in {earlier.table.source}")

    def values(self, quantity: Quantity, missing: float = 0) -> tuple[Floats, Bools]:
        """A quantity by unit or link and by step, and which of them have it. A longer step is repeated."""
        count = len(self.system.links if quantity == "link_flow" else self.system.units)
        values, present = np.full((count, len(self.times)), float(missing)), np.zeros(count, dtype=bool)
        for (held, position), one in self.series.items():
            if held == quantity:
                values[position] = one.values[one.timeline.containing(self.times)]
                present[position] = True
        return values, present

    def names(self, chosen: Bools) -> str:
        """The chosen units, or those with a chosen step, for a note."""
        units = chosen.any(axis=1) if chosen.ndim == 2 else chosen
        return listed([self.system.units[unit].name for unit in np.flatnonzero(units).tolist()], 20)

    def refuse(self, bad: Bools, power_mw: Floats, cause: str, limit_mw: Floats | None = None) -> None:
        """Raise at the first bad step, naming its cell."""
        if bad.any():
            step, unit = np.argwhere(bad.T)[0]
            one = next(one for (held, at), one in self.series.items() if at == unit and held in POWER)
            time, limit = self.times[step], "" if limit_mw is None else f" {limit_mw[unit]:g} MW"
            raise one.error(f"{one.name!r} gives {power_mw[unit, step]:g} MW at {time}, {cause}{limit}", time)


def _output(given: _Given) -> tuple[Floats, Bools]:
    """Net output in MW, from whichever quantities give it, and which units have any."""
    power_mw, has_output = given.values("output")
    above_mw, has_above = given.values("above_minimum")
    status, has_status = given.values("status")
    status[~has_status & given.system.unit_flags("must_run")] = 1
    if (unknown := has_above & ~has_output & ~has_status & ~given.system.unit_flags("must_run")).any():
        one = given.series["above_minimum", int(unknown.argmax())]
        raise one.error(f"the output of {one.name!r} above its minimum means nothing without its status")
    above_mw += given.system.unit_values("min_mw")[:, None] * status
    for values_mw, present in ((above_mw, has_above), given.values("fixed_output")):
        fill = present & ~has_output
        power_mw[fill], has_output = values_mw[fill], has_output | present
    charging_mw, has_charging = given.values("charging")
    return power_mw - charging_mw, has_output | has_charging


def _state_of_charge(given: _Given, power_mw: Floats, notes: list[str]) -> Floats:
    """MWh at the end of each step, or NaN. Within a longer step of its table, it follows from the output."""
    system, lengths_h = given.system, given.timeline.lengths_h
    energy_mwh = np.full(power_mw.shape, np.nan)
    mismatch_mwh = np.zeros(power_mw.shape)
    for (held, position), one in given.series.items():
        if held != "energy" or not (unit := system.units[position]).stores_energy:
            continue
        margin_mwh = (_FAR_ABOVE - 1) * unit.energy_mwh + 10 * ROUNDING_MW
        if (odd := (one.values < -margin_mwh) | (one.values > unit.energy_mwh + margin_mwh)).any():
            time, level_mwh = one.timeline.starts[int(odd.argmax())], one.values[odd][0]
            cause = f"{one.name!r} holds {level_mwh:g} MWh at {time}"
            raise one.error(f"{cause}, but it can hold 0 to {unit.energy_mwh:g} MWh", time)
        own_mw = power_mw[position]
        stored_mw = -np.where(own_mw < 0, own_mw * unit.charge_efficiency, own_mw / unit.discharge_efficiency)
        inflow_mw = system.inflow_mw.get(unit.name, np.zeros(system.step_count))[given.steps][given.case_step]
        # Counting back as if no inflow were spilled gives the lowest level that is possible.
        gained_mwh = np.cumsum((stored_mw + inflow_mw) * lengths_h)
        own_step = one.timeline.containing(given.times)
        last = np.searchsorted(own_step, own_step, side="right") - 1
        level_mwh = one.values[own_step] - (gained_mwh[last] - gained_mwh)
        energy_mwh[position] = np.where(
            last == np.arange(len(last)), level_mwh, level_mwh.clip(0, unit.energy_mwh)
        )
        kept_mwh = level_mwh[:-1] * (1 - unit.self_discharge_per_h) ** lengths_h[1:]
        extra_mwh = level_mwh[1:] - kept_mwh - (stored_mw * lengths_h)[1:]
        beyond_mwh = np.maximum(-extra_mwh, extra_mwh - (inflow_mw * lengths_h)[1:])
        noted_mwh = _NOTED_IMBALANCE * unit.energy_mwh + 4 * ROUNDING_MW
        mismatch_mwh[position, 1:] = np.where(beyond_mwh > noted_mwh, beyond_mwh, 0)
    highest_mwh = np.nan_to_num(energy_mwh).max(axis=1)
    if ROUNDING_MW < highest_mwh.max() <= 1 < system.unit_values("energy_mwh")[highest_mwh > 0].max() / 10:
        notes.append("No state of charge is above 1. It is read as MWh, and not as a share of capacity.")
    if mismatch_mwh.any():
        notes.append(
            f"The state of charge does not follow from output, by up to {mismatch_mwh.max():.4g} MWh in a "
            f"step, and is taken as given: {given.names(mismatch_mwh > 0)}. It is read as MWh at the end of "
            "each step."
        )
    return energy_mwh


def _check_scale(given: _Given, power_mw: Floats, notes: list[str]) -> None:
    """Refuse values that cannot be MW, and note where output does not match the load."""
    system, compared = given.system, given.compared
    given.refuse(abs(power_mw) > 1e9, power_mw, "which no unit can")
    load_mw = system.timeline.means(system.load_mw.sum(axis=0), compared)
    supply_mw = given.timeline.means(power_mw.sum(axis=0), compared)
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
            f"{len(load_mw)} {compared.describe()}; most at {compared.starts[worst]}: "
            f"{supply_mw[worst]:,.1f} MW against "
            f"{load_mw[worst]:,.1f} MW.{_likely_shift(system, compared.starts, supply_mw)}"
        )


def _likely_shift(system: System, times: pd.DatetimeIndex, supply_mw: Floats) -> str:
    """A sentence that names the shift in time at which output would match the load, if there is one."""
    load_mw = pd.Series(system.load_mw.sum(axis=0), system.times)
    for shift_h in sorted(range(-_WIDEST_OFFSET_H, _WIDEST_OFFSET_H + 1), key=abs)[1:]:
        shifted_mw = load_mw.reindex(times + pd.Timedelta(hours=shift_h)).to_numpy()
        known = ~np.isnan(shifted_mw)
        matches = abs(supply_mw - shifted_mw) <= _NOTED_IMBALANCE * abs(shifted_mw) + ROUNDING_MW
        if known.sum() >= max(3, len(times) / 3) and matches[known].all():
            return (
                f" It matches the load {abs(shift_h)} h {'later' if shift_h > 0 else 'earlier'}. If the "
                "times are in another zone, give their UTC offset; if they end each hour, head them "
                "'Hour Ending'."
            )
    return ""


def _status(given: _Given, power_mw: Floats, has_output: Bools, notes: list[str]) -> Bools:
    """Each unit's status: as given for committed units, and otherwise inferred, with a note."""
    system = given.system
    status, has_status = given.values("status")
    stated, committed = status > 0, system.unit_flags("committed")
    condenser = np.array([unit.kind == "condenser" for unit in system.units])
    producing = abs(power_mw) > ONLINE_THRESHOLD_MW
    by_rule = system.online_by_rule(given.steps)[:, given.case_step]
    decided = (committed & has_status)[:, None]
    given.refuse(decided & ~stated & (abs(power_mw) > ROUNDING_MW), power_mw, "but its status is off")

    # Tools write 0 for whatever is not generating, so that says nothing about a condenser or storage.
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
    note(
        committed & condenser & ~has_status & ~idling, "Committed condensers with no status are taken as off"
    )
    if not has_status.any():
        notes.append(
            "No commitment was given, so it is inferred from output: a thermal or nuclear unit is on when it "
            "produces, and any other unit is online while it has power available, stores energy or is a "
            "condenser."
        )
        return on
    note(
        committed & ~condenser & ~has_status & ~missing,
        "Missing from the commitment, so their status is inferred from output",
    )
    note(switched_off & ~missing[:, None], "Offline where their status is 0, although power is available")
    overruled = (has_status & ~committed & ~missing)[:, None] & (on != stated)
    note(
        overruled & on, "Online despite a status of 0, as condensers, storage and producing plants always are"
    )
    note(overruled & ~on, "Offline despite a status of 1, in steps with no power available")
    return on


def _check_limits(given: _Given, power_mw: Floats, on: Bools, notes: list[str]) -> None:
    """Refuse output far outside a unit's range, and note output that is slightly outside it."""
    system = given.system
    most_mw, lowest_mw = system.unit_values("max_mw"), system.unit_values("min_mw")
    charge_mw = system.unit_values("charge_mw") - lowest_mw.clip(max=0)
    margin_mw = ((_FAR_ABOVE - 1) * np.maximum(most_mw, charge_mw) + 10 * ROUNDING_MW)[:, None]
    given.refuse(power_mw > most_mw[:, None] + margin_mw, power_mw, "far above its max_mw of", most_mw)
    given.refuse(-power_mw > charge_mw[:, None] + margin_mw, power_mw, "but it can draw at most", charge_mw)
    least_mw = lowest_mw.clip(0)[:, None] * on - charge_mw[:, None]
    excesses = {
        "above what the case makes available": power_mw
        - system.max_output_mw(given.steps)[:, given.case_step],
        "under the case's minimum": least_mw - power_mw,
    }
    for where, excess_mw in excesses.items():
        if (odd := excess_mw > ROUNDING_MW).any():
            notes.append(
                f"Output {where}, by up to {excess_mw.max():.4g} MW, is taken as given: {given.names(odd)}."
            )
