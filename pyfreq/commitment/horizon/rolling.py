"""The rolling horizon: overlapping windows, each solved from the state that the last one left."""

from collections.abc import Iterator

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.lookahead import solve_looking_ahead
from pyfreq.commitment.search.solved import OnProgress, Securing, Solved
from pyfreq.settings import Settings
from pyfreq.system import Schedule, State, System


def window_at(system: System, hours: range, settings: Settings, state: State) -> Window:
    """The first window of some hours. It looks ahead past them, as far as the case has data."""
    if system.single_window:
        return Window(system, hours, len(hours), state)
    horizon = range(hours.start, min(hours.start + settings.window_hours, system.hours))
    keep_hours = min(settings.keep_hours, len(hours))
    binary = settings.lookahead == "binary"
    return Window(
        system,
        horizon,
        keep_hours,
        state,
        binary_lookahead=binary,
        following=hours[keep_hours:],
        values_future_energy=True,
    )


def solve_windows(
    system: System,
    hours: range,
    settings: Settings,
    method: Securing,
    state: State | None = None,
    on_progress: OnProgress | None = None,
) -> Iterator[Solved]:
    """Each window in turn, from the state that the last one left. The method must be prepared."""
    state = state or State.initial(system)
    while hours:
        window = window_at(system, hours, settings, state)
        solved = solve_looking_ahead(window, method, settings, on_progress=on_progress)
        yield solved
        hours, state = hours[window.keep_hours :], state.after(solved.schedule)


def solve_hours(
    system: System, hours: range, settings: Settings, method: Securing, state: State | None = None
) -> Schedule:
    """The schedule of all the hours, without the windows' figures."""
    return Schedule.join(
        [solved.schedule for solved in solve_windows(system, hours, settings, method, state)]
    )
