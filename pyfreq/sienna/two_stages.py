"""Commitment and then real-time dispatch, as the two stages of a PowerSimulations.jl (PSI) simulation."""

from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.search.solved import OnProgress, Solved
from pyfreq.errors import InputError, SolveError
from pyfreq.methods import Method
from pyfreq.settings import Settings
from pyfreq.sienna import engine, runtime
from pyfreq.sienna.julia_system import JuliaSystem
from pyfreq.sienna.stretch import starting_levels
from pyfreq.system import State, System


class TwoStages:
    """Solves each window and each actual step in its stage of the simulation. They must come in order.

    A resumed run starts a simulation at the window that it has reached, and skips the solves that are saved.

    Args:
        actual: The case at the steps of what really happened.
        method: That of the windows.
        folder: The run folder.
    """

    def __init__(
        self,
        system: System,
        actual: System,
        settings: Settings,
        method: Method,
        folder: Path,
        on_progress: OnProgress | None = None,
    ) -> None:
        if isinstance(system, JuliaSystem):
            raise InputError(
                "the engine 'sienna' builds a real-time stage only for pyfreq's cases. Build the simulation "
                "of your Julia system yourself, and secure it with sienna.attach."
            )
        engine.require_one_length(
            actual.timeline, "the real-time stage", "Give actual series that divide the case's steps"
        )
        self._system, self._actual, self._settings, self._method = system, actual, settings, method
        self._folder, self._on_progress = folder, on_progress
        self._simulations = engine.windows_by_simulation(system, settings.steps(system), settings)
        self._steps: Generator[Any, None, None] | None = None
        self._end = system.times[0]

    def solve_windows(self, steps: range, state: State) -> Iterator[Solved]:
        """The first window of these steps. The next must wait for the state that the dispatch leaves."""
        window = window_at(self._system, steps, self._settings, state)
        step = self._reach("UC", window)
        yield engine.solve_planned(step, window, self._method, self._settings, self._on_progress)

    def solve_step(self, window: Window, method: Method, settings: Settings) -> Solved:
        """Dispatch one step of the actual system."""
        solved = engine.solve_planned(self._reach("ED", window), window, method, settings)
        if self._steps is not None and self._actual.timeline.edges[window.steps.stop] == self._end:
            next(self._steps, None)  # PSI logs an error if it is stopped before it has ended.
        return solved

    def close(self) -> None:
        if self._steps is not None:
            self._steps.close()

    def _reach(self, stage: str, window: Window) -> Any:
        """The simulation's step for this window, set to start from the window's state."""
        time = window.system.times[window.steps.start]
        if self._steps is None or time >= self._end:
            self._steps = self._start(time, window.state)
        for step in self._steps:
            with runtime.julia_errors(f"stepping to {window.label}", SolveError):
                name, start = runtime.call("stage_and_time", step)
                if (name, pd.Timestamp(start)) == (stage, time):
                    levels = starting_levels(window.system, window.state)
                    runtime.call("start_from_b", step, tuple(window.system.unit_index), *levels)
                    return step
                runtime.call("skip_b", step)
        raise SolveError(f"the Julia simulation ended before {window.label}")

    def _start(self, time: pd.Timestamp, state: State) -> Generator[Any, None, None]:
        """The steps of a simulation that starts with the window in which this time lies."""
        self.close()
        engine.note_stricter_limits(self._system, self._method)
        edges = self._system.timeline.edges
        left = ([w for w in windows if edges[w.kept.stop] > time] for windows in self._simulations)
        windows = next(filter(None, left))
        self._end = edges[windows[-1].kept.stop]
        return engine.simulated_steps(windows, state, self._settings, self._folder, self._actual)
