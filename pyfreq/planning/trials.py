"""An option is judged by putting it into the case, and scheduling, checking and auditing as a run does."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.commitment.search.solved import OnProgress
from pyfreq.methods import Method, named_method
from pyfreq.methods.constrained import constrained
from pyfreq.planning.candidates import Candidate, Sizes, with_built
from pyfreq.planning.search import NO_SCHEDULE, Operation
from pyfreq.runs.optimality import gap_cost
from pyfreq.runs.results import Run
from pyfreq.runs.runner import Progress, checked_tables, run_into
from pyfreq.settings import Settings
from pyfreq.system import State, System

_TABLES = ("costs", "frequency", "violations", "shed", "windows")


class EndsHalfFull(Constraint):
    """If a plan does not end at midnight, new batteries still give back the energy that they began with."""

    def __init__(self, names: Sequence[str], end: pd.Timestamp) -> None:
        self._names, self._end = names, end

    def add_rows(self, model: LabelledModel) -> None:
        system, steps = model.system, model.window.steps
        units = np.array([system.unit_index[name] for name in self._names])
        last = np.asarray(system.timeline.edges[steps.start + 1 : steps.stop + 1] == self._end)
        half_mwh = system.unit_values("midnight_energy_mwh")[units, None]
        if last.any():
            model.problem.add_rows("half full at the end", model.energy[units][:, last] - half_mwh, lower=0)


@dataclass(frozen=True, eq=False)
class Options:
    """All that is needed to run any option, in this process or another.

    Attributes:
        system: The case, with the settings applied.
        method: A user's own, if the settings do not name a built-in one.
    """

    system: System
    candidates: Sequence[Candidate]
    settings: Settings
    method: Method | None = None
    constraints: Sequence[Constraint] = ()

    def case(self, sizes: Sizes) -> System:
        return with_built(self.system, self.candidates, sizes)

    def rules(self, sizes: Sizes) -> list[Constraint]:
        """The constraints of an option's run, which are its own to prepare."""
        steps, timeline = self.settings.steps(self.system), self.system.timeline
        batteries = [c.name for c, size in zip(self.candidates, sizes) if size and c.duration_h]
        ends_early = batteries and not timeline.ends_day(steps)[-1]
        return [
            *deepcopy(self.constraints),
            *[EndsHalfFull(batteries, timeline.edges[steps.stop])] * bool(ends_early),
        ]

    def securing(self, constraints: Sequence[Constraint]) -> Method:
        return constrained(deepcopy(self.method) or named_method(self.settings.method), constraints)

    def trial(self, sizes: Sizes, steps: range, before: State | None) -> Operation:
        """Operate some steps, from the state that the case's own units are in `before` them."""
        system, constraints = self.case(sizes), self.rules(sizes)
        state, found = _with_new_units(before, State.initial(system)), []
        method, settings = self.securing(constraints), self.settings.replace(prices="none")
        method.prepare(system, settings, None)
        try:
            for solved in solve_windows(system, steps, settings, method, state):
                tables = checked_tables(system, settings, constraints, solved, state)
                found += operations(system, tables.__getitem__, [solved.schedule.steps])
                state = state.after(solved.schedule)
        except Unsolved:
            return NO_SCHEDULE
        return total(found)

    def run(
        self,
        sizes: Sizes,
        folder: Path,
        *,
        jobs: int,
        scheduler: str | None,
        progress: Progress | None,
        on_search: OnProgress | None,
    ) -> Run:
        """Start or resume the run of every step."""
        return run_into(
            folder,
            self.case(sizes),
            self.settings.replace(jobs=jobs),
            method=deepcopy(self.method),
            constraints=self.rules(sizes),
            resume=True,
            progress=progress,
            on_search=on_search,
            scheduler=scheduler,
        )


def operations(
    system: System, table: Callable[[str], pd.DataFrame], stretches: Sequence[range]
) -> list[Operation]:
    """What a run's tables say of each of some stretches of steps."""
    costs, audit, violations, shed, windows = map(table, _TABLES)
    lengths_h = pd.Series(system.timeline.lengths_h, system.times)
    failing = system.times.isin(violations.index) | system.times.isin(audit.index[audit["secure"].eq(False)])
    found = []
    for steps in stretches:
        times, part = system.times[steps.start : steps.stop], slice(steps.start, steps.stop)
        unserved_mw = shed["unserved_mw"][shed.index.isin(times)].astype(float)
        found.append(
            Operation(
                unserved_mwh=float(unserved_mw.to_numpy() @ lengths_h[unserved_mw.index].to_numpy()),
                failing_h=float(system.timeline.lengths_h[part] @ failing[part]),
                cost=float(costs["total"][times].sum()),
                gap=gap_cost(windows[windows.index.isin(times)]),
            )
        )
    return found


def total(parts: Sequence[Operation], weights: Sequence[float] | None = None) -> Operation:
    """The sum of some stretches, each counted `weights` times."""
    counts = np.ones(len(parts)) if weights is None else np.array(weights)
    return Operation(*(counts[:, None] * np.array(parts)).sum(axis=0).tolist())


def _with_new_units(before: State | None, initial: State) -> State:
    if before is None:
        return initial
    own = len(before.on)
    arrays = {
        name: np.append(getattr(before, name), getattr(initial, name)[own:])
        for name in ("on", "hours_in_state", "power_mw", "energy_mwh")
    }
    held: Mapping[str, np.ndarray] = {
        name: np.pad(mw, (0, len(initial.on) - own)) for name, mw in before.reserve_mw.items()
    }
    return replace(before, reserve_mw=held, **arrays)
