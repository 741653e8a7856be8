"""One plan: run with nothing built, search on representative days, and run every hour with the winner."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyfreq.arrays import Ints
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.search.solved import OnProgress
from pyfreq.dynamics.linear.nodal.assembly import check_model_size
from pyfreq.errors import InputError
from pyfreq.methods import Method
from pyfreq.milp.solver import lazy_solver
from pyfreq.parallel import Executor
from pyfreq.parallel.workers import Workers
from pyfreq.planning import days as sampling
from pyfreq.planning.candidates import Candidate, Sizes, option_name
from pyfreq.planning.folder import NOTHING, RUNS, PlanFolder
from pyfreq.planning.search import Operation, Search
from pyfreq.planning.trials import Options, operations, total
from pyfreq.runs.results import Run
from pyfreq.runs.runner import Progress, applied
from pyfreq.runs.security_cost import dollars
from pyfreq.settings import Settings
from pyfreq.system import State, System

SAMPLE_DAYS = 8
YEAR_H = 8760
_ROUNDS, _ADDED_DAYS = 3, 2
_ALLOWED_MISS = 0.1
"""Of the winner's saving in operation: by how much the representative days may misjudge it."""


@dataclass(frozen=True)
class Watchers:
    """Who is told how a plan is going. The arguments of `pyfreq.plan` describe them."""

    progress: Progress | None = None
    on_search: OnProgress | None = None
    on_stage: Callable[[str], None] | None = None

    def say(self, words: str) -> None:
        if self.on_stage is not None:
            self.on_stage(words)


@dataclass(frozen=True, eq=False)
class FullRun:
    """An option's run of every hour."""

    run: Run
    by_day: list[Operation]

    @property
    def operation(self) -> Operation:
        return total(self.by_day)


@dataclass(frozen=True, eq=False)
class Found:
    """What a plan found.

    Attributes:
        search: The last one, with every option that it tried.
        runs: The options that were run for every hour. The `best` is one of them.
        standing: For each of the `days`, the one that stood for it.
        sampled: Whether options were tried on representative days, and not on the whole period.
    """

    options: Options
    search: Search
    runs: Mapping[Sizes, FullRun]
    best: Sizes
    days: Sequence[range]
    standing: Ints
    sampled: bool


def checked_options(
    system: System, settings: Settings, method: Method | None = None, constraints: Sequence[Constraint] = ()
) -> Options:
    """The options, as yet with no candidates. Raises `InputError` for whatever a run would refuse."""
    if settings.engine != "native":
        raise InputError("a plan needs the native engine")
    system, settings = applied(system, settings)
    system, settings = with_what_if_written(system), settings.replace(grid_forming=None)
    options = Options(system, (), settings, method, constraints)
    settings.steps(system)
    settings.limits(system)
    check_model_size(system)
    options.securing(constraints).check(system, settings)
    if settings.solver != "highs":
        lazy_solver(settings.solver)
    return options


def with_what_if_written(system: System) -> System:
    """The case with the grid-forming what-if written into its own units, so that it spares new ones."""
    if system.grid_forming is None:
        return system
    units = [
        unit.replace(response=model.response) for unit, model in zip(system.units, system.modelled_units)
    ]
    return system.replace(units=units, grid_forming=None)


class Study:
    """Makes a plan in a folder that is claimed. Resuming repeats the search from the saved trials."""

    def __init__(
        self, folder: PlanFolder, options: Options, sample_days: int, executor: Executor, watchers: Watchers
    ) -> None:
        self._folder, self._options, self._executor, self._watchers = folder, options, executor, watchers
        self._steps = options.settings.steps(options.system)
        self._days, self._sample_days = sampling.split_into_days(options.system, self._steps), sample_days
        self._is_short = len(self._days) <= sample_days or options.system.single_window
        self._hours = np.array([options.system.timeline.duration_h(day) for day in self._days])
        self._trials = folder.saved_trials()
        self._runs: dict[Sizes, FullRun] = {}

    def find(self, candidates: Callable[[Run], Sequence[Candidate]]) -> Found:
        """The cheapest option found. The `candidates` may depend on the run with nothing built."""
        self._nothing = self._full_run(())
        self._options = replace(self._options, candidates=candidates(self._nothing.run))
        self._runs = {(0.0,) * len(self._options.candidates): self._nothing}
        standing = np.arange(len(self._days)) if self._is_short else self._resampled(self._nothing, [])
        for left in reversed(range(_ROUNDS)):
            with self._executor.workers(self._options) as workers:
                evaluate = partial(self._evaluate, workers, standing)
                search = Search(self._options.candidates, self._hours.sum() / YEAR_H, evaluate)
                winner = search.run(list(self._runs))
            if not self._deserves_a_run(search, winner):
                break
            self._runs[winner] = full = self._full_run(winner)
            if self._is_short:
                search.tried[winner] = full.operation
            if self._is_short or not left or not self._is_misjudged(search, winner, standing):
                break
            standing = self._resampled(full, np.unique(standing).tolist())
        best = min(self._runs, key=lambda sizes: search.rank(sizes, self._runs[sizes].operation))
        return Found(self._options, search, self._runs, best, self._days, standing, not self._is_short)

    def _full_run(self, sizes: Sizes) -> FullRun:
        name = f"option-{len(self._runs)}" if any(sizes) else NOTHING
        self._watchers.say(
            f"Running every hour with this built: {option_name(self._options.candidates, sizes)}"
        )
        # A short run is not split among workers, so that it is the same as its trial.
        executor = Executor() if self._is_short else self._executor
        run = self._options.run(
            sizes,
            self._folder.path / RUNS / name,
            jobs=executor.jobs,
            scheduler=executor.scheduler,
            progress=self._watchers.progress,
            on_search=self._watchers.on_search,
        )
        return FullRun(run, operations(self._options.system, run.table, self._days))

    def _deserves_a_run(self, search: Search, winner: Sizes) -> bool:
        """Once one option has been run in full, another must beat it by more than its own gap."""
        noise = np.nan_to_num(search.tried[winner].gap, posinf=0) if len(self._runs) > 1 else 0.0
        *faults, cost = search.rank(winner)
        return (*faults, cost + noise) < min(map(search.rank, self._runs))

    def _is_misjudged(self, search: Search, winner: Sizes, standing: Ints) -> bool:
        """Whether the full run fails on a day that was not tried, or its saving is far from the estimate."""
        full, estimate = self._runs[winner], search.tried[winner]
        saving = self._nothing.operation.cost - full.operation.cost
        miss = abs(full.operation.cost - estimate.cost)
        return bool(_failing_days(full, standing.tolist())) or miss > _ALLOWED_MISS * abs(saving)

    def _resampled(self, full: FullRun, kept: list[int]) -> Ints:
        """The representative days: those `kept`, the ones that fail worst in a full run, and typical ones."""
        nothing = self._nothing
        costs = np.array([[day.cost for day in each.by_day] for each in (nothing, full)]) / self._hours
        failing = np.array([day.failing_h for day in full.by_day]) / self._hours
        features = sampling.standardised(
            np.column_stack(
                [
                    sampling.weather(self._options.system, self._days, nothing.run.schedule),
                    costs[0],
                    failing,
                    # The saving is what the days must get right, so it weighs as much as the weather.
                    *[costs[0] - costs[1]] * 5,
                ]
            )
        )
        count = len(kept) + _ADDED_DAYS if kept else self._sample_days
        worst = _failing_days(full, kept)[: _ADDED_DAYS if kept else 1]
        return sampling.representatives(features, [*kept, *worst], count)

    def _evaluate(self, workers: Workers, standing: Ints, tried: Sequence[Sizes]) -> list[Operation]:
        """Each option's operation over all hours; on representative days, an estimate of it."""
        nothing = self._nothing
        if self._is_short:
            stretches, weights, base = [self._steps], [1.0], [nothing.operation]
        else:
            chosen = np.unique(standing).tolist()
            stretches, base = [self._days[day] for day in chosen], [nothing.by_day[day] for day in chosen]
            weights = [float(self._hours[standing == day].sum() / self._hours[day]) for day in chosen]
        keys = {(sizes, steps): f"{sizes} {steps}" for sizes in tried if any(sizes) for steps in stretches}
        new = [task for task, key in keys.items() if key not in self._trials]
        for sizes, steps in new:
            workers.submit(keys[sizes, steps], Options.trial, sizes, steps, self._state_before(steps))
        found = {}
        for sizes in tried:
            own = [keys[sizes, steps] for steps in stretches] if any(sizes) else []
            while not all(key in self._trials for key in own):
                key, outcome = workers.next_done()
                self._trials[key] = outcome()
                self._folder.save_trials(self._trials)
            estimate = total([self._trials[key] for key in own] or base, weights)
            # The days estimate only the change from building nothing, whose own cost is known.
            change = estimate.cost - total(base, weights).cost
            found[sizes] = estimate._replace(cost=nothing.operation.cost + change)
            if any((sizes, steps) in new for steps in stretches):
                self._watchers.say(
                    f"  {option_name(self._options.candidates, sizes)}: {_in_words(estimate, change)}"
                )
        return list(found.values())

    def _state_before(self, steps: range) -> State | None:
        """A day is tried from the state that the run with nothing built had reached."""
        if not (done := steps.start - self._steps.start):
            return None
        return State.initial(self._options.system).after(self._nothing.run.schedule.during(range(done)))


def _failing_days(full: FullRun, known: Sequence[int]) -> list[int]:
    """The days that fail a check, worst first, but for those that are `known`."""
    days = [day for day, operation in enumerate(full.by_day) if not operation.passes and day not in known]
    return sorted(days, key=lambda day: full.by_day[day].faults, reverse=True)


def _in_words(operation: Operation, change: float) -> str:
    if not np.isfinite(change):
        return "no schedule was found"
    fails = "" if operation.passes else f", and {operation.failing_h:,.4g} hours fail a check"
    return f"operation costs {dollars(abs(change))} {'more' if change > 0 else 'less'}{fails}"
