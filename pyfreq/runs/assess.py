"""Assessment: the feasibility check and the frequency audit of a schedule that pyfreq did not make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.commitment.constraints.base import Constraint, description
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.search.solved import Solved
from pyfreq.dynamics.fleet import Devices
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.schedules.power_flow import operating_point
from pyfreq.io.schedules.reader import ROUNDING_MW, GivenSchedule, read_schedule
from pyfreq.io.schedules.sources import ScheduleSources, Sources
from pyfreq.io.tabular.text_files import listed
from pyfreq.parallel import Executor
from pyfreq.runs.folder import SUMMARY, RunFolder
from pyfreq.runs.link_flows import least_overloading_flows
from pyfreq.runs.optimality import search_tables
from pyfreq.runs.results import Run
from pyfreq.runs.runner import case_checksums, finish_run
from pyfreq.runs.tables import Tables, add_violations, cost_table, flow_table, schedule_tables
from pyfreq.runs.verdict import audit_tables
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.security.feasibility.cost import operating_costs
from pyfreq.security.feasibility.rules import rule_excesses, rule_table
from pyfreq.security.scope import why_not_linear
from pyfreq.settings import AUDIT_SETTINGS, Limits, Settings
from pyfreq.system import Schedule, State, System

METHOD = "assess"

_COUNTED_IN_HOURS = ("minimum up time", "minimum down time")
_SUMMED_OVER_UNITS = (
    "balance",
    "flow limit",
    "reserve shortfall",
    "reserve to cover its loss",
    "rule on output_mw",
    "rule on flow_mw",
)
# Tools differ on where a state of charge starts and ends, and on its losses. The reader notes a mismatch.
_OF_STATE_OF_CHARGE = ("storage level", "storage balance", "midnight target")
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
    storage: Sources | None = None,
    reserves: Sources | None = None,
    executor: Executor,
    overwrite: bool = False,
    constraints: Sequence[Constraint] = (),
) -> Run:
    """Check and audit a schedule, or with no dispatch the case's own operating point, into a run folder."""
    system, sources = settings.applied_to(system), ScheduleSources(dispatch, commitment, storage, reserves)
    settings.limits(system)
    refuse_input_in(path, sources.paths())
    assessment = Assessment.read(system, sources)
    return assessment.into(path, system, settings, constraints, executor=executor, overwrite=overwrite)


def refuse_input_in(out: Path, files: Mapping[str, Sequence[str | Path]]) -> None:
    """Raise `InputError` if writing results to this folder could replace one of a schedule's files."""
    for paths in files.values():
        for path in paths:
            if Path(path).resolve().is_relative_to(out.expanduser().resolve()):
                raise InputError(f"{path} is in {out}, where the results go; choose another folder")


@dataclass(frozen=True, eq=False)
class Assessment:
    """A schedule that has been read, and that can be assessed on any machine under any settings.

    Attributes:
        files: By part of the schedule, the paths that it came from.
        power_flow: Whether it is the case's own operating point.
    """

    given: GivenSchedule
    files: Mapping[str, list[str]]
    power_flow: bool

    @staticmethod
    def read(system: System, sources: ScheduleSources) -> "Assessment":
        """Raises `InputError` if a source cannot be read, does not fit, or is a damaged run folder."""
        sources.require_dispatch()
        for path in {path for paths in sources.paths().values() for path in paths}:
            if all((path / name).is_file() for name in (SUMMARY, "dispatch.csv", "windows.csv")):
                Run(path)
        files = {part: list(map(str, paths)) for part, paths in sources.paths().items()}
        if sources.dispatch is None:
            return Assessment(operating_point(system), files, power_flow=True)
        return Assessment(read_schedule(system, sources.dispatch, *sources[1:]), files, power_flow=False)

    def request(
        self, system: System, settings: Settings, constraints: Sequence[Constraint]
    ) -> dict[str, Any]:
        """The content of `request.json`, which a resumed sweep must match."""
        return {
            **case_checksums(system),
            "schedule_checksum": self.given.checksum,
            "constraints": list(map(description, constraints)),
            "settings": self._recorded(system, settings).model_dump(mode="json"),
        }

    def into(
        self,
        path: Path,
        system: System,
        settings: Settings,
        constraints: Sequence[Constraint],
        *,
        executor: Executor,
        resume: bool = False,
        overwrite: bool = False,
    ) -> Run:
        """Check and audit the schedule on a system that has these settings applied.

        The folder is touched only once both have worked, so bad input leaves earlier results in place.
        """
        folder, given, limits = RunFolder(path), self.given, settings.limits(system)
        assessed = _Assessed(system, given)
        tables = assessed.checked_tables(limits, executor)
        if self.power_flow:
            not_checked = ["cost and operating limits, since this is one operating point and not a schedule"]
            tables |= {"costs": 0 * tables["costs"], "violations": tables["violations"].iloc[:0]}
        else:
            not_checked = _not_checked(system, given, tables["violations"])
        assessed.check_constraints(constraints, settings, tables)
        notes = [*given.notes, *assessed.notes(), *(f"Not checked: {what}." for what in not_checked)]
        request = self.request(system, settings, constraints)
        facts = {
            "assessed": self.files,
            "not_checked": not_checked,
            "unknown_charge": assessed.unknown_charge()
            if limits.saturates or why_not_linear(system, limits)
            else [],
            "method_notes": notes,
            "prepare_seconds": 0.0,
            "power_flow": self.power_flow,
        }
        with folder.claimed(request, resume=resume, overwrite=overwrite):
            for name, table in tables.items():
                folder.write_table(name, table)
            recorded = self._recorded(system, settings)
            return finish_run(folder, assessed.system, assessed.schedule.steps, recorded, request | facts)

    def _recorded(self, system: System, settings: Settings) -> Settings:
        start = system.times[self.given.first_hour].to_pydatetime()
        return settings.replace(method=METHOD, start=start, physics=system.physics)


class _Assessed:
    """A given schedule at its own steps, for the audit and the costs, and as means, for the operating limits.

    Output can only be compared with load and availability over steps that are as long as both of theirs.

    Attributes:
        system: The case at the schedule's steps.
        schedule: The schedule on that system.
    """

    def __init__(self, case: System, given: GivenSchedule) -> None:
        self._given, own, compared = given, given.timeline, given.compared
        self.system, self._state = case.over(own), State.initial(case)
        self._compared = _without_other_reserves(case, given).replace(rules=(), bounds={}).over(compared)
        if own.starts[0] > case.times[0]:
            unknown = np.full(len(case.units), np.nan)
            self._state = replace(self._state, on=unknown, power_mw=unknown, link_mw=None)
        schedule = _schedule(case, given)
        means = schedule.averaged(own, compared)
        link_mw = least_overloading_flows(
            case, means.injection_mw(self._compared), own.means(given.link_mw, compared)
        )
        self._means = replace(means, link_mw=link_mw)
        self.schedule = replace(
            schedule,
            link_mw=np.where(np.isnan(given.link_mw), compared.means(link_mw, own), given.link_mw),
        )

    def checked_tables(self, limits: Limits, executor: Executor) -> Tables:
        """The run folder's tables."""
        system, schedule = self.system, self.schedule
        operation = check_feasibility(self._compared, self._means, self._state)
        flows_mw = self._compared.timeline.means(operation.flows_mw, system.timeline)
        unsolved = search_tables(system, Solved(schedule=schedule, objective=np.nan, bound=np.nan, seconds=0))
        # A rule must hold in every step, and a mean could hide one in which it does not.
        broken = pd.DataFrame(
            [
                (system.times[step], check, names[0], amounts[0, step])
                for check, names, amounts in rule_excesses(system, schedule, flows_mw)
                for step in np.flatnonzero(amounts[0] > 0)
            ],
            columns=["time", *operation.violations.columns],
        ).set_index("time")
        violations = self._beyond_doubt(operation.violations)
        if len(broken := broken[broken["amount"] > self._rounding(broken)]):
            violations = pd.concat([violations, broken] if len(violations) else [broken]).sort_index(
                kind="stable"
            )
        return {
            **({"rules": rule_table(system, schedule, flows_mw)} if system.rules else {}),
            **schedule_tables(system, schedule),
            **self._audit(limits, executor),
            **{name: table.iloc[:0] for name, table in unsolved.items()},
            "flows": flow_table(system, schedule, flows_mw),
            "costs": cost_table(system, schedule, operating_costs(system, schedule, self._state)),
            "violations": violations,
        }

    def check_constraints(
        self, constraints: Sequence[Constraint], settings: Settings, tables: Tables
    ) -> None:
        """Add to the violations what the schedule breaks of these, in the windows that a run would have."""
        steps, state = self.schedule.steps, self._state
        for constraint in constraints:
            constraint.prepare(self.system, settings, None)
        while steps and constraints:
            window = window_at(self.system, steps, settings, state)
            kept = self.schedule.during(window.kept)
            add_violations(tables, constraints, window, kept)
            steps, state = steps[window.kept_steps :], state.after(kept)

    def unknown_charge(self) -> list[str]:
        """The storage whose response the audit counts on, although its state of charge is not known."""
        system, schedule = self.system, self.schedule
        if not system.has_dynamics:
            return []
        unknown = (np.isnan(schedule.energy_mwh) & schedule.on).any(axis=1)
        awarded_mw = system.offer_table.by_unit(schedule.award_mw, system.offer_table.is_product)
        responds = (Devices.of(system).gain_mw_hz > 0) | awarded_mw.any(axis=1)
        return [unit.name for unit, counted in zip(system.units, unknown & responds) if counted]

    def notes(self) -> list[str]:
        """What was averaged or assumed."""
        notes = []
        if self._compared.step_count < self.system.step_count:
            longer = self._compared.timeline.describe()
            notes.append(
                f"The audit is in {self.system.timeline.describe()}. Operating limits are checked on "
                f"averages over {longer}, and not for a unit in or just after one where it starts or stops."
            )
        if idle := [
            r.name for r in self.system.reserves if r.is_product and r.name not in self._given.reserve_mw
        ]:
            notes.append(
                f"No awards were given for {listed(idle)}, so the audit has none. --reserves gives them."
            )
        if np.isnan(self._given.link_mw).any():
            notes.append(
                "DC link flows that the schedule does not give are taken as the smallest that overload "
                "branches least. The loss of a link is audited at that flow."
            )
        return notes

    def _audit(self, limits: Limits, executor: Executor) -> Tables:
        """Steps are audited independently of each other, so workers can share them."""
        steps = self.schedule.steps
        parts = [self.schedule.during(steps[n : n + _STEPS_PER_TASK]) for n in steps[::_STEPS_PER_TASK]]
        found = executor.map(partial(audit_tables, self.system, limits=limits), parts)
        return {name: pd.concat([tables[name] for tables in found]) for name in found[0]}

    def _rounding(self, violations: pd.DataFrame) -> Floats:
        """How much of each violation the rounding of a file can explain."""
        # A ramp spans two rounded figures. Over many units, errors of rounding grow as the square root.
        return np.select(
            [violations["check"].isin(_COUNTED_IN_HOURS), violations["check"].isin(_SUMMED_OVER_UNITS)],
            [0, ROUNDING_MW * max(np.sqrt(len(self.system.units)), 2)],
            2 * ROUNDING_MW,
        )

    def _beyond_doubt(self, violations: pd.DataFrame) -> pd.DataFrame:
        """The violations that rounding, averaging or what the schedule leaves unsaid cannot account for."""
        guessed = [
            link.name for link, mw in zip(self.system.links, self._given.link_mw) if np.isnan(mw).any()
        ]
        unsaid = violations["check"].isin(_OF_STATE_OF_CHARGE)
        unsaid |= (violations["check"] == "link ramp") & violations["where"].isin(guessed)
        found = violations[~unsaid & (violations["amount"] > self._rounding(violations))]
        times, share_on = (
            self._compared.times,
            self.system.timeline.means(1.0 * self.schedule.on, self._compared.timeline),
        )
        switching = {
            (time, self.system.units[unit].name)
            for unit, step in np.argwhere((share_on > 0) & (share_on < 1))
            for time in times[step : step + 2]
        }
        found = found[np.array([pair not in switching for pair in found["where"].items()], dtype=bool)]
        # Flows depend on where an imbalance is made up, which the schedule does not say.
        return found[~(found.index.isin(_unbalanced_times(found)) & (found["check"] == "flow limit"))]


def _schedule(system: System, given: GivenSchedule) -> Schedule:
    """The schedule with idle links. A state of charge that is not given is NaN: a number would be a claim."""
    nothing_mw = np.zeros((len(system.buses), len(given.times)))
    return Schedule(
        first_hour=0,
        on=given.on,
        power_mw=given.power_mw,
        energy_mwh=np.where(system.unit_flags("stores_energy")[:, None], given.energy_mwh, 0),
        reserve_mw={r.name: given.reserve_mw.get(r.name, np.zeros(given.on.shape)) for r in system.reserves},
        award_mw=np.zeros((len(system.offers), len(given.times)))
        if given.award_mw is None
        else given.award_mw,
        link_mw=np.zeros(given.link_mw.shape),
        unserved_mw=nothing_mw,
        surplus_mw=nothing_mw,
        step_h=given.timeline.lengths_h,
    )


def _without_other_reserves(system: System, given: GivenSchedule) -> System:
    """The case, with nothing required of the reserves that the schedule does not speak of."""
    return system.replace(
        reserves=[
            r if r.name in given.reserve_mw else r.replace(covers_any_unit=False) for r in system.reserves
        ],
        requirement_mw={name: mw * (name in given.reserve_mw) for name, mw in system.requirement_mw.items()},
    )


def _unbalanced_times(violations: pd.DataFrame) -> pd.Index:
    return violations.index[violations["check"] == "balance"].unique()


def _not_checked(system: System, given: GivenSchedule, violations: pd.DataFrame) -> list[str]:
    """The feasibility checks that apply to this case, but that the schedule gives no means for."""
    unbalanced = len(_unbalanced_times(violations))
    stated = any(unit.initial_on is not None for unit in system.units) and given.times[0] == system.times[0]
    unsaid = [name for name in system.requirement_mw if name not in given.reserve_mw]
    some = f" ({listed(unsaid)})" if given.reserve_mw else ""
    applies = {
        f"reserves and their cost{some}, since the schedule does not say who holds them": unsaid,
        "storage levels, where the schedule gives no state of charge": (
            np.isnan(given.energy_mwh[system.unit_flags("stores_energy")]).any()
        ),
        "the range, balance and targets of a state of charge, which is taken as given": (
            not np.isnan(given.energy_mwh).all()
        ),
        "ramps, minimum times and start costs that depend on the hours before the first": not stated,
        f"flow limits in {given.compared.describe()} that do not balance ({unbalanced})": unbalanced
        and system.branches,
    }
    return [what for what, skipped in applies.items() if skipped]
