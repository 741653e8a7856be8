"""A schedule made by any tool, put through a run's two checks and into a run folder."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyfreq.commitment.search.solved import Solved
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.schedules.reader import ROUNDING_MW, GivenSchedule, read_schedule
from pyfreq.io.schedules.tables import Source
from pyfreq.parallel import Executor
from pyfreq.runs.folder import RunFolder
from pyfreq.runs.link_flows import least_overloading_flows
from pyfreq.runs.long_audit import audit_in_parts
from pyfreq.runs.results import Run
from pyfreq.runs.runner import finish_run
from pyfreq.runs.tables import Tables, window_tables
from pyfreq.settings import Limits, Settings
from pyfreq.system import Schedule, State, System

METHOD = "assess"
Sources: TypeAlias = Source | Sequence[Source]

_LIMIT_SETTINGS = ("nadir", "rocof", "rocof_window", "trips", "margin", "headroom")
_COUNTED_IN_HOURS = ("minimum up time", "minimum down time")
_SUMMED_OVER_UNITS = ("balance", "flow limit")


def assessment_settings(given: Mapping[str, Any]) -> Settings:
    """Only the limits can be set: any other setting would have no effect."""
    for name in given:
        if name not in _LIMIT_SETTINGS:
            raise InputError(
                f"{name!r} is not a setting of an assessment.{did_you_mean(name, _LIMIT_SETTINGS)} "
                f"It takes {', '.join(_LIMIT_SETTINGS)}."
            )
    return Settings(**given)


def assess_into(
    path: Path,
    system: System,
    dispatch: Sources,
    commitment: Sources | None,
    settings: Settings,
    *,
    executor: Executor,
    overwrite: bool = False,
) -> Run:
    """Check and audit the schedule in some tables. The folder is touched only once that has worked."""
    limits, folder = settings.limits(system), RunFolder(path)
    files = {"dispatch": _files(dispatch), "commitment": _files(commitment)}
    for file in (*files["dispatch"], *files["commitment"]):
        if file.resolve().is_relative_to(folder.path.resolve()):
            raise InputError(f"{file} is in {folder.path}, where the results go; choose another folder")
    given = read_schedule(system, dispatch, commitment)
    schedule = _completed(system, given)
    tables = _checked_tables(system, schedule, limits, executor)
    not_checked = _not_checked(system, schedule, tables["violations"])
    notes = [*given.notes, *(f"Not checked: {what}." for what in not_checked)]
    if system.links:
        notes.append(
            "The schedule has no DC link flows; they are taken as those that overload branches least."
        )

    settings = settings.replace(method=METHOD, start=system.times[given.first_hour].to_pydatetime())
    request = {
        "case_checksum": system.checksum,
        "assessed": {name: [str(file) for file in found] for name, found in files.items()},
        "settings": settings.model_dump(mode="json"),
    }
    folder.claim(request, overwrite=overwrite)
    for name, table in tables.items():
        folder.write_table(name, table)
    facts = request | {"not_checked": not_checked, "method_notes": notes, "prepare_seconds": 0.0}
    return finish_run(folder, system, schedule.hours, settings, facts)


def _files(sources: Sources | None) -> list[Path]:
    several = [sources] if isinstance(sources, Source) else sources or ()
    return [Path(source).expanduser() for source in several if not isinstance(source, pd.DataFrame)]


def _completed(system: System, given: GivenSchedule) -> Schedule:
    """What the tables do not hold is empty, or NaN where a number would be a claim."""
    hour_count = given.on.shape[1]
    nothing_mw = np.zeros((len(system.buses), hour_count))
    schedule = Schedule(
        first_hour=given.first_hour,
        on=given.on,
        power_mw=given.power_mw,
        energy_mwh=np.where(system.unit_flags("stores_energy")[:, None], np.nan, np.zeros(given.on.shape)),
        reserve_mw={},
        link_mw=np.zeros((len(system.links), hour_count)),
        unserved_mw=nothing_mw,
        surplus_mw=nothing_mw,
    )
    return replace(schedule, link_mw=least_overloading_flows(system, schedule.injection_mw(system)))


def _checked_tables(system: System, schedule: Schedule, limits: Limits, executor: Executor) -> Tables:
    state = State.initial(system)
    if schedule.first_hour > 0:
        unknown = np.full(len(system.units), np.nan)
        state = replace(state, on=unknown, power_mw=unknown)
    unsolved = Solved(schedule=schedule, objective=np.nan, bound=np.nan, seconds=0)
    audited = audit_in_parts(system, schedule, limits, executor)
    tables = window_tables(
        system.replace(reserves=(), requirement_mw={}), unsolved, state, limits, audited=audited
    )
    found = tables["violations"]
    # A ramp spans two rounded figures. Over many units, errors of rounding grow as the square root.
    tolerance = np.select(
        [found["check"].isin(_COUNTED_IN_HOURS), found["check"].isin(_SUMMED_OVER_UNITS)],
        [0, ROUNDING_MW * max(np.sqrt(len(system.units)), 2)],
        2 * ROUNDING_MW,
    )
    found = found[found["amount"] > tolerance]
    # Flows depend on where an imbalance is made up, which the schedule does not say.
    found = found[~(found.index.isin(_unbalanced_times(found)) & (found["check"] == "flow limit"))]
    return tables | {"violations": found, "windows": tables["windows"].iloc[:0]}


def _unbalanced_times(violations: pd.DataFrame) -> pd.Index:
    return violations.index[violations["check"] == "balance"].unique()


def _not_checked(system: System, schedule: Schedule, violations: pd.DataFrame) -> list[str]:
    """The operating checks of a run that this case has, but that the schedule gives no means for."""
    unbalanced = len(_unbalanced_times(violations))
    stated = any(unit.initial_on is not None for unit in system.units) and schedule.first_hour == 0
    applies = {
        "reserves and their cost, since the schedule does not say who holds them": system.reserves,
        "storage levels, which the schedule does not give": system.unit_flags("stores_energy").any(),
        "ramps, minimum times and start costs that depend on the hours before the first": not stated,
        f"flow limits in the {unbalanced} hours that do not balance": unbalanced and system.branches,
    }
    return [what for what, skipped in applies.items() if skipped]
