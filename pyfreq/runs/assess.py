"""Assessment: the feasibility check and the frequency audit of a schedule that pyfreq did not make."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.commitment.search.solved import Solved
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.schedules.power_flow import operating_point
from pyfreq.io.schedules.reader import ROUNDING_MW, GivenSchedule, read_schedule
from pyfreq.io.schedules.sources import Sources, as_list
from pyfreq.parallel import Executor
from pyfreq.runs.folder import SUMMARY, RunFolder
from pyfreq.runs.link_flows import least_overloading_flows
from pyfreq.runs.results import Run
from pyfreq.runs.runner import case_checksums, finish_run
from pyfreq.runs.tables import Tables, schedule_tables, window_tables
from pyfreq.runs.verdict import audit_tables
from pyfreq.security.feasibility.cost import operating_costs
from pyfreq.settings import AUDIT_SETTINGS, Limits, Settings
from pyfreq.system import Schedule, State, System

METHOD = "assess"

_COUNTED_IN_HOURS = ("minimum up time", "minimum down time")
_SUMMED_OVER_UNITS = ("balance", "flow limit")
_STEPS_PER_TASK = 168


def assessment_settings(given: Mapping[str, Any]) -> Settings:
    """The settings of an assessment. Those that do not affect the audit are refused."""
    for name in given:
        if name not in AUDIT_SETTINGS:
            raise InputError(
                f"{name!r} is not a setting of an assessment.{did_you_mean(name, AUDIT_SETTINGS)} "
                f"It takes {', '.join(AUDIT_SETTINGS)}."
            )
    return Settings(**given)


def assess_into(
    path: Path,
    system: System,
    dispatch: Sources | None,
    commitment: Sources | None,
    settings: Settings,
    *,
    executor: Executor,
    overwrite: bool = False,
) -> Run:
    """Check and audit a schedule, or with no dispatch the case's own operating point, into a run folder.

    The folder is touched only once both have worked, so bad input leaves earlier results in place.
    """
    system, folder, power_flow = settings.applied_to(system), RunFolder(path), dispatch is None
    limits = settings.limits(system)
    files = {"dispatch": _input_paths(dispatch, folder), "commitment": _input_paths(commitment, folder)}
    if power_flow and commitment is not None:
        raise InputError("a commitment was given without a dispatch")
    given = operating_point(system) if power_flow else read_schedule(system, dispatch, commitment)
    steps = _Steps(system, given)
    tables = steps.checked_tables(limits, executor)
    if power_flow:
        not_checked = ["cost and operating limits, since this is one operating point and not a schedule"]
        tables |= {"costs": 0 * tables["costs"], "violations": tables["violations"].iloc[:0]}
    else:
        not_checked = _not_checked(system, steps.hourly, tables["violations"])
    notes = [*given.notes, *steps.notes(), *(f"Not checked: {what}." for what in not_checked)]

    start = system.times[given.first_hour].to_pydatetime()
    settings = settings.replace(method=METHOD, start=start, physics=system.physics)
    request = {
        **case_checksums(system),
        "assessed": files,
        "settings": settings.model_dump(mode="json"),
    }
    facts = {
        "not_checked": not_checked,
        "method_notes": notes,
        "prepare_seconds": 0.0,
        "power_flow": power_flow,
        "step_minutes": round(60 * steps.system.step_h),
    }
    with folder.claimed(request, overwrite=overwrite):
        for name, table in tables.items():
            folder.write_table(name, table)
        return finish_run(folder, system, steps.hourly.hours, settings, request | facts)


def _input_paths(sources: Sources | None, folder: RunFolder) -> list[str]:
    """The sources that are paths. A damaged run folder is refused, and so is input that would be replaced."""
    paths = [Path(source).expanduser() for source in as_list(sources) if isinstance(source, str | Path)]
    for path in paths:
        if path.resolve().is_relative_to(folder.path.resolve()):
            raise InputError(f"{path} is in {folder.path}, where the results go; choose another folder")
        if (
            (path / SUMMARY).is_file()
            and (path / "dispatch.csv").is_file()
            and (path / "windows.csv").is_file()
        ):
            Run(path)
    return list(map(str, paths))


class _Steps:
    """A given schedule at its own steps, for the audit, and as hourly means, for the feasibility check.

    The case's load and availability are hourly, so only hourly means can be compared with them.

    Attributes:
        system: The case at the schedule's steps.
        schedule: The schedule on that system.
        hourly: The schedule on the case itself. A unit is on in an hour if it is on in any step.
    """

    def __init__(self, case: System, given: GivenSchedule) -> None:
        self._case, self._given, self.system = case, given, case.at_steps(given.times)
        self._hour_of_step = case.times.get_indexer(given.times.floor("h")) - given.first_hour
        share_on = self._mean(given.on.astype(float))
        self._switches = (share_on > 0) & (share_on < 1)
        hourly = _schedule(case, given.first_hour, share_on > 0, self._mean(given.power_mw))
        link_mw = least_overloading_flows(case, hourly.injection_mw(case), self._mean(given.link_mw))
        self.hourly = replace(hourly, link_mw=link_mw)
        self.schedule = replace(
            _schedule(case, 0, given.on, given.power_mw),
            energy_mwh=np.where(case.unit_flags("stores_energy")[:, None], given.energy_mwh, 0),
            link_mw=np.where(np.isnan(given.link_mw), link_mw[:, self._hour_of_step], given.link_mw),
        )

    def checked_tables(self, limits: Limits, executor: Executor) -> Tables:
        """The run folder's tables: `costs` and `violations` by hour, and the others by step."""
        case, state = self._case.replace(reserves=(), requirement_mw={}), State.initial(self._case)
        if self.hourly.first_hour > 0:
            unknown = np.full(len(case.units), np.nan)
            state = replace(state, on=unknown, power_mw=unknown)
        unsolved = Solved(schedule=self.hourly, objective=np.nan, bound=np.nan, seconds=0)
        tables = window_tables(case, unsolved, state, limits, audited=self._audit(limits, executor))
        tables |= schedule_tables(self.system.replace(reserves=(), requirement_mw={}), self.schedule)
        flows = tables["flows"].iloc[self._hour_of_step].set_axis(self.system.times)
        flows.iloc[:, len(case.branches) :] = self.schedule.link_mw.T
        costs = tables["costs"]
        if self.system.step_h < 1:
            by_step = operating_costs(self.system, self.schedule, state)["energy"].sum(axis=0)
            costs["energy"] = np.bincount(self._hour_of_step, by_step) * self.system.step_h
            costs["total"] = costs.drop(columns="total").sum(axis=1)
        violations = self._beyond_doubt(tables["violations"])
        return tables | {"flows": flows, "violations": violations, "windows": tables["windows"].iloc[:0]}

    def notes(self) -> list[str]:
        """What was averaged or assumed."""
        notes = []
        if self.system.step_h < 1:
            notes.append(
                f"Each step of {60 * self.system.step_h:g} minutes is audited. Operating limits are checked "
                "on hourly averages, and not for a unit in or just after an hour in which it starts or stops."
            )
        if np.isnan(self._given.link_mw).any():
            notes.append(
                "DC link flows that the schedule does not give are taken as the smallest that overload "
                "branches least. The loss of a link is audited at that flow."
            )
        return notes

    def _mean(self, by_step: Floats) -> Floats:
        first_steps = np.unique(self._hour_of_step, return_index=True)[1]
        return np.add.reduceat(by_step, first_steps, axis=1) / np.bincount(self._hour_of_step)

    def _audit(self, limits: Limits, executor: Executor) -> Tables:
        """Steps are audited independently of each other, so workers can share them."""
        steps = self.schedule.hours
        parts = [self.schedule.during(steps[n : n + _STEPS_PER_TASK]) for n in steps[::_STEPS_PER_TASK]]
        found = executor.map(partial(audit_tables, self.system, limits=limits), parts)
        return {name: pd.concat([tables[name] for tables in found]) for name in found[0]}

    def _beyond_doubt(self, violations: pd.DataFrame) -> pd.DataFrame:
        """The violations that rounding, averaging or an unexplained imbalance cannot account for."""
        # A ramp spans two rounded figures. Over many units, errors of rounding grow as the square root.
        tolerance = np.select(
            [violations["check"].isin(_COUNTED_IN_HOURS), violations["check"].isin(_SUMMED_OVER_UNITS)],
            [0, ROUNDING_MW * max(np.sqrt(len(self._case.units)), 2)],
            2 * ROUNDING_MW,
        )
        found = violations[violations["amount"] > tolerance]
        switching = {
            (
                self._case.times[self.hourly.first_hour + hour] + pd.Timedelta(hours=later),
                self._case.units[unit].name,
            )
            for unit, hour in np.argwhere(self._switches)
            for later in (0, 1)
        }
        found = found[np.array([pair not in switching for pair in found["where"].items()], dtype=bool)]
        # Flows depend on where an imbalance is made up, which the schedule does not say.
        return found[~(found.index.isin(_unbalanced_times(found)) & (found["check"] == "flow limit"))]


def _schedule(system: System, first_hour: int, on: np.ndarray, power_mw: Floats) -> Schedule:
    """A schedule of status and output alone. A state of charge is NaN, since a number would be a claim."""
    nothing_mw = np.zeros((len(system.buses), on.shape[1]))
    return Schedule(
        first_hour=first_hour,
        on=on,
        power_mw=power_mw,
        energy_mwh=np.where(system.unit_flags("stores_energy")[:, None], np.nan, np.zeros(on.shape)),
        reserve_mw={},
        link_mw=np.zeros((len(system.links), on.shape[1])),
        unserved_mw=nothing_mw,
        surplus_mw=nothing_mw,
    )


def _unbalanced_times(violations: pd.DataFrame) -> pd.Index:
    return violations.index[violations["check"] == "balance"].unique()


def _not_checked(system: System, schedule: Schedule, violations: pd.DataFrame) -> list[str]:
    """The feasibility checks that apply to this case, but that the schedule gives no means for."""
    unbalanced = len(_unbalanced_times(violations))
    stated = any(unit.initial_on is not None for unit in system.units) and schedule.first_hour == 0
    applies = {
        "reserves and their cost, since the schedule does not say who holds them": system.reserves,
        "storage levels against output; a state of charge limits response only where the schedule gives it": (
            system.unit_flags("stores_energy").any()
        ),
        "ramps, minimum times and start costs that depend on the hours before the first": not stated,
        f"flow limits in the {unbalanced} hours that do not balance": unbalanced and system.branches,
    }
    return [what for what, skipped in applies.items() if skipped]
