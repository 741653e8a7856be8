"""The real-time stage of a run: a run folder of its own, whose windows are single steps."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.constraints.checkers import OwnChecker
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.real_time import FollowsPlan, Plan, step_window
from pyfreq.commitment.prices import Price
from pyfreq.commitment.search.solve import solve_window
from pyfreq.commitment.search.solved import Solved
from pyfreq.methods import Method, named_method
from pyfreq.methods.constrained import constrained
from pyfreq.runs.folder import METHOD, REAL_TIME, Folder, RunFolder
from pyfreq.runs.forecasts import as_it_happened, with_margin
from pyfreq.runs.optimality import search_tables
from pyfreq.runs.results import Run
from pyfreq.runs.runner import finish_run, run_request, saved_schedules
from pyfreq.runs.security_cost import dollars
from pyfreq.runs.tables import add_violations, read_schedule_tables, window_tables
from pyfreq.runs.verdict import verdict_lines
from pyfreq.security.cuts import Checker
from pyfreq.settings import Settings
from pyfreq.system import Schedule, State, System

_REPEATED = ("secure", "insecure_hours", "insecure_steps", "cost", "unserved_mwh", "problems")
_SAVED_TOGETHER = 24
"""Writing one step's tables takes as long as solving it, and writing this many takes little longer."""


class RealTime:
    """Dispatches, secures and audits each step of what really happened, after the window that planned it.

    A step depends only on the plan and on the state before it, so a resumed run equals an unbroken one.

    Args:
        happened: A system with the case's buses and units. Only its series are used.
        method: How each step is secured.
        margin: The share that is planned for on top of the forecast.

    Attributes:
        actual: The case with those series, over the run's time. It is set by `check`.
        solve_step: Solves the window of each step in turn. Another engine may replace it.
    """

    def __init__(
        self,
        happened: System,
        method: str | Method,
        constraints: Sequence[Constraint],
        checker: Checker | None,
        margin: float = 0.0,
    ) -> None:
        self._happened, self._margin, self._follows = happened, margin, FollowsPlan()
        self.solve_step: Callable[[Window, Method, Settings], Solved] = solve_window
        # Each is prepared for one system, so this stage needs copies.
        self._own = (*deepcopy(tuple(constraints)), *(() if checker is None else (OwnChecker(checker),)))
        self._name = method if isinstance(method, str) else type(method).__qualname__
        own_method = named_method(method) if isinstance(method, str) else deepcopy(method)
        self._method = constrained(own_method, (*self._own, self._follows))
        self._unsaved: list[tuple[Window, Solved]] = []
        self._energy_before_mwh: dict[int, Floats] = {}

    def planned(self, system: System) -> System:
        """The forecast with its margin."""
        return with_margin(system, self._margin)

    def check(self, system: System, steps: range, settings: Settings) -> dict[str, Any]:
        """Refuse what it cannot follow, and return what a resumed run must match."""
        self._forecast = system
        self.actual = as_it_happened(system, system.timeline.during(steps), self._happened)
        options = settings.method_options if self._name == settings.method else {}
        whole = dict.fromkeys(("start", "days", "step_minutes", "lookahead_minutes"))
        self._settings = settings.replace(
            method=self._name, method_options=options, window_hours=1, keep_hours=1, **whole
        )
        self._settings.steps(self.actual)
        self._method.check(self.actual, self._settings)
        return {"method": self._name, "case_checksum": self.actual.checksum}

    def follow(self, folder: RunFolder, on_step: Callable[[pd.Timestamp], None]) -> State:
        """Dispatch the steps that the folder's saved windows have planned; return the state after them."""
        actual, own = self.actual, RunFolder(folder.path / REAL_TIME)
        if not self._energy_before_mwh:
            self._take_up(own)
        # A window is solved only once all before it are dispatched, so only the last can have steps left.
        for path in [] if own.finished else folder.windows()[-1:]:
            self._follows.plan = plan = self._plan(path)
            try:
                for step in range(self._next, int(actual.times.searchsorted(plan.timeline.end))):
                    self._dispatch(step, own)
                    on_step(actual.timeline.edges[step + 1])
            finally:
                self._save(own)
        return self._state

    def finish(self, folder: RunFolder) -> dict[str, Any]:
        """Finish the stage's folder, and return its entry in the day-ahead summary."""
        own, actual = RunFolder(folder.path / REAL_TIME), self.actual
        if not own.finished:
            own.join_windows()
            if (own.path / "payments.csv").exists():
                starts = pd.DatetimeIndex(folder.read_table("windows").index)
                own.write_table("payments", _by_planned_window(actual, own.read_table("payments"), starts))
            facts = run_request(actual, self._settings) | {"method_notes": self._method.notes}
            finish_run(own, actual, range(actual.step_count), self._settings, facts)
        summary = Run(own.path).summary
        planned_cost = float(folder.read_table("costs")["total"].sum())
        return {key: summary[key] for key in _REPEATED} | {"over_plan": summary["cost"] - planned_cost}

    def _take_up(self, own: RunFolder) -> None:
        """Prepare the method, and pass the steps that are already saved."""
        actual, settings = self.actual, self._settings
        own.claim(run_request(actual, settings), resume=True)
        (own.path / METHOD).mkdir(exist_ok=True)
        self._method.prepare(actual, settings, own.path / METHOD)
        self._state, self._next = State.initial(actual), 0
        self._energy_before_mwh[0] = self._state.energy_mwh
        for schedule in saved_schedules(own, actual, 0, settings.limits(actual)):
            self._pass(schedule)

    def _pass(self, schedule: Schedule) -> None:
        self._state, self._next = self._state.after(schedule), schedule.steps.stop
        self._energy_before_mwh[self._next] = self._state.energy_mwh

    def _plan(self, path: Path) -> Plan:
        window = Folder(path)
        schedule = read_schedule_tables(self._forecast, window.read_table)
        timeline = self._forecast.timeline.during(schedule.steps)
        prices = window.read_table("prices").to_numpy().T if (path / "prices.csv").exists() else None
        first = int(self.actual.times.searchsorted(timeline.starts[0]))
        return Plan(schedule, timeline, self._energy_before_mwh[first], prices)

    def _dispatch(self, step: int, own: RunFolder) -> None:
        window = step_window(self.actual, step, self._state)
        solved = self.solve_step(window, self._method, self._settings)
        # Steps are checked together from the state before the first, so an outage starts a new batch.
        if self._unsaved and (
            window.state is not self._state or _priced(solved) != _priced(self._unsaved[0][1])
        ):
            self._save(own)
        self._unsaved.append((window, solved))
        self._pass(solved.schedule)
        if len(self._unsaved) == _SAVED_TOGETHER:
            self._save(own)

    def _save(self, own: RunFolder) -> None:
        """Check, audit and save the steps that wait for it."""
        batch, self._unsaved, actual = self._unsaved, [], self.actual
        if not batch:
            return
        first, answers = batch[0][0], [solved for _, solved in batch]
        tables = window_tables(actual, _joined(answers), first.state, self._settings.limits(actual))
        by_step = [search_tables(actual, solved) for solved in answers]
        for name, table in by_step[0].items():
            tables[name] = pd.concat([one[name] for one in by_step if len(one[name])] or [table])
        for window, solved in batch if self._own else ():
            add_violations(tables, self._own, window, solved.schedule)
        own.add_window(first.steps.start, tables)


def _priced(solved: Solved) -> set[Price]:
    """The LMPs that it has. Steps are settled together only if they are alike in this."""
    return {price for price in solved.marginal_values if price.kind == "energy"}


def _joined(answers: Sequence[Solved]) -> Solved:
    """Consecutive steps as one, for the tables that do not describe the search."""

    def along_steps(parts: Sequence[Mapping[Any, Floats]]) -> dict[Any, Floats]:
        missing = {key: np.full(values.shape, np.nan) for part in parts for key, values in part.items()}
        return {key: np.hstack([part.get(key, nan) for part in parts]) for key, nan in missing.items()}

    return replace(
        answers[0],
        schedule=Schedule.join([one.schedule for one in answers]),
        cuts=(),
        marginal_values=along_steps([one.marginal_values for one in answers]),
        services=along_steps([one.services for one in answers]),
        service_cost=np.hstack([0.0 if one.service_cost is None else one.service_cost for one in answers]),
    )


def _by_planned_window(actual: System, paid: pd.DataFrame, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """Payments by day-ahead window, so that a unit's gains in it offset its losses before it gets uplift."""
    keys = ["commitments", "provider"]
    paid = paid.set_axis(starts[starts.searchsorted(paid.index, side="right") - 1])
    paid = paid.groupby(["time", *keys], sort=False).sum().reset_index(keys)
    short = paid["cost"] - paid.drop(columns=[*keys, "cost", "uplift"]).sum(axis=1)
    # What storage pays for its charging is no claim to uplift.
    stores = paid["provider"].isin([unit.name for unit in actual.units if unit.stores_energy])
    return paid.assign(uplift=np.where(stores, paid["uplift"], short.clip(lower=0))).round(6)


def real_time_lines(day_ahead: Mapping[str, Any], summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The stage's verdict and cost, as labels and values for the terminal."""
    verdict, *worst = verdict_lines(summary)
    cost = f"{dollars(summary['cost'])} for {summary['steps']:,} steps"
    return [
        verdict,
        ("Cost", cost),
        ("Cost over the plan", dollars(day_ahead["real_time"]["over_plan"])),
        *worst,
        ("Load shed", f"{summary['unserved_mwh']:,.1f} MWh"),
    ]
