"""The real-time stage of a run: a run folder of its own, whose windows are single steps."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.constraints.checkers import OwnChecker
from pyfreq.commitment.horizon.real_time import QUICK_H, FollowsPlan, Plan, quick_units, step_window
from pyfreq.commitment.search.solve import solve_window
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.methods import Method, named_method
from pyfreq.methods.constrained import constrained
from pyfreq.runs.folder import METHOD, REAL_TIME, Folder, RunFolder
from pyfreq.runs.results import Run
from pyfreq.runs.runner import checked_tables, finish_run, run_request, saved_state
from pyfreq.runs.security_cost import dollars
from pyfreq.runs.tables import read_schedule_tables
from pyfreq.runs.verdict import verdict_lines
from pyfreq.security.cuts import Checker
from pyfreq.settings import Settings
from pyfreq.system import State, System
from pyfreq.system.system import SERIES_FIELDS
from pyfreq.system.timeline import Timeline

_REPEATED = ("secure", "insecure_hours", "insecure_steps", "cost", "unserved_mwh", "problems")


class RealTime:
    """Dispatches, secures and audits each step of what really happened, after the window that planned it.

    Args:
        happened: A system with the case's buses and units. Only its series are used.
        method: How each step is secured.
    """

    def __init__(
        self,
        happened: System,
        method: str | Method,
        constraints: Sequence[Constraint],
        checker: Checker | None,
    ) -> None:
        self._happened, self._follows = happened, FollowsPlan()
        # Each is prepared for one system, so this stage needs copies.
        self._own = (*deepcopy(tuple(constraints)), *(() if checker is None else (OwnChecker(checker),)))
        self._name = method if isinstance(method, str) else type(method).__qualname__
        own_method = named_method(method) if isinstance(method, str) else deepcopy(method)
        self._method = constrained(own_method, (*self._own, self._follows))
        self._reached: tuple[State, range] | None = None

    def check(self, system: System, steps: range, settings: Settings) -> dict[str, Any]:
        """Refuse what it cannot follow, and return what a resumed run must match."""
        self._forecast = system
        self._actual = _with_series(system, system.timeline.during(steps), self._happened)
        options = settings.method_options if self._name == settings.method else {}
        whole = dict.fromkeys(("start", "days", "step_minutes", "lookahead_minutes"))
        self._settings = settings.replace(
            method=self._name, method_options=options, window_hours=1, keep_hours=1, **whole
        )
        self._settings.steps(self._actual)
        self._method.check(self._actual, self._settings)
        return {"method": self._name, "case_checksum": self._actual.checksum}

    def follow(self, folder: RunFolder) -> State:
        """Dispatch the steps that the folder's saved windows have planned; return the state after them."""
        actual, settings, own = self._actual, self._settings, RunFolder(folder.path / REAL_TIME)
        if self._reached is None:
            own.claim(run_request(actual, settings), resume=True)
            (own.path / METHOD).mkdir(exist_ok=True)
            self._method.prepare(actual, settings, own.path / METHOD)
            self._reached = saved_state(own, actual, range(actual.step_count), settings.limits(actual))
        state, left = self._reached
        # A window is solved only once all before it are dispatched, so only the last can have steps left.
        for path in folder.windows()[-1:]:
            self._follows.plan = plan = self._plan(path, own)
            while left and actual.times[left.start] < plan.timeline.end:
                window = step_window(actual, left.start, state)
                solved = solve_window(window, self._method, settings)
                own.add_window(left.start, checked_tables(actual, settings, self._own, solved, window.state))
                state, left = state.after(solved.schedule), left[1:]
        self._reached = state, left
        return state

    def finish(self, folder: RunFolder) -> dict[str, Any]:
        """Finish the stage's folder, and return its entry in the day-ahead summary."""
        own, actual = RunFolder(folder.path / REAL_TIME), self._actual
        if not own.finished:
            self.follow(folder)
            own.join_windows()
            facts = run_request(actual, self._settings) | {"method_notes": self._method.notes}
            finish_run(own, actual, range(actual.step_count), self._settings, facts)
        summary = Run(own.path).summary
        planned_cost = float(folder.read_table("costs")["total"].sum())
        return {key: summary[key] for key in _REPEATED} | {"over_plan": summary["cost"] - planned_cost}

    def _plan(self, path: Path, own: RunFolder) -> Plan:
        window = Folder(path)
        schedule = read_schedule_tables(self._forecast, window.read_table)
        timeline = self._forecast.timeline.during(schedule.steps)
        prices = window.read_table("prices").to_numpy().T if (path / "prices.csv").exists() else None
        before_mwh = State.initial(self._actual).energy_mwh
        if first := int(self._actual.times.searchsorted(timeline.starts[0])):
            before = read_schedule_tables(self._actual, Folder(own.windows()[first - 1]).read_table)
            before_mwh = before.energy_mwh[:, -1]
        return Plan(schedule, timeline, before_mwh, prices)


def _with_series(system: System, planned: Timeline, happened: System) -> System:
    """The system over the planned time, at the steps of what happened and with its series."""
    for what, ours, theirs in (
        ("buses", system.bus_index, happened.bus_index),
        ("units", system.unit_index, happened.unit_index),
    ):
        if differ := sorted(set(ours) ^ set(theirs)):
            raise InputError(
                f"the case and its actual series must have the same {what}; only one has {listed(differ)}"
            )
    real = happened.timeline
    if real.starts[0] > planned.starts[0] or real.end < planned.end:
        raise InputError(
            f"the actual series run from {real.starts[0]} to {real.end}, but the run is from "
            f"{planned.starts[0]} to {planned.end}. Choose it with --start and --days."
        )
    steps = planned.split_at(real)
    forecast, happened = system.over(steps), happened.over(steps)
    series = {name: {**getattr(forecast, name), **getattr(happened, name)} for name in SERIES_FIELDS}
    max_mw, notes = dict(zip(system.unit_index, system.unit_values("max_mw"))), []
    if above := [name for name, mw in series["available_mw"].items() if mw.max() > max_mw[name]]:
        notes.append(f"The actual series of {listed(above)} pass their max_mw, and were cut to it.")
        for table in ("available_mw", "minimum_mw"):
            series[table] = {name: mw.clip(max=max_mw[name]) for name, mw in series[table].items()}
    quick = [unit.name for unit, is_quick in zip(system.units, quick_units(system)) if is_quick]
    notes.append(
        f"With minimum times of at most {QUICK_H:g} hours, {listed(quick) or 'no unit'} may start unplanned."
    )
    return forecast.replace(
        load_mw=np.array([happened.load_mw[happened.bus_index[bus]] for bus in system.bus_index]),
        notes=list(dict.fromkeys([*system.notes, *happened.notes, *notes])),
        ignored=[line for line in system.ignored if "--real-time" not in line],
        single_window=False,
        **series,
    )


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
