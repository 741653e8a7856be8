"""The rolling horizon: overlapping windows, each solved from the state that the last one left."""

from collections.abc import Iterator

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.lookahead import solve_looking_ahead
from pyfreq.commitment.search.solved import OnProgress, Securing, Solved
from pyfreq.settings import Settings
from pyfreq.system import Schedule, State, System


def window_at(system: System, steps: range, settings: Settings, state: State) -> Window:
    """The first window of some steps. It looks ahead past them, as far as the case has data."""
    if system.single_window:
        return Window(system, steps, len(steps), state)
    horizon = system.timeline.within(steps.start, settings.window_hours)
    kept = min(len(system.timeline.within(steps.start, settings.keep_hours)), len(steps))
    binary = settings.lookahead == "binary"
    return Window(
        system,
        horizon,
        kept,
        state,
        binary_lookahead=binary,
        following=steps[kept:],
        values_future_energy=True,
    )


def solve_windows(
    system: System,
    steps: range,
    settings: Settings,
    method: Securing,
    state: State | None = None,
    on_progress: OnProgress | None = None,
) -> Iterator[Solved]:
    """Each window in turn, from the state that the last one left. The method must be prepared."""
    state = state or State.initial(system)
    while steps:
        window = window_at(system, steps, settings, state)
        solved = solve_looking_ahead(window, method, settings, on_progress=on_progress)
        yield solved
        steps, state = steps[window.kept_steps :], state.after(solved.schedule)


def solve_steps(
    system: System, steps: range, settings: Settings, method: Securing, state: State | None = None
) -> Schedule:
    """The schedule of all the steps, without the windows' figures."""
    return Schedule.join(
        [solved.schedule for solved in solve_windows(system, steps, settings, method, state)]
    )
