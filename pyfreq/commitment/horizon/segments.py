"""A long run in segments that are solved at once and then joined.

Each later segment starts from a free state, and its first day only warms it up. A segment's window is used
only once the feasibility check has passed it from the true state. Any other, as the first day usually is, is
solved again from that state as a *bridge* to the segment's next window. At worst the run is the serial one.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from math import log2
from typing import Any

from pyfreq.commitment.horizon.joins import Bridge, Inspection, Piece, PieceSolver, carried_over
from pyfreq.commitment.horizon.lookahead import free_state
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.commitment.search.solved import Securing, Solved
from pyfreq.parallel import Executor, Workers
from pyfreq.settings import Settings
from pyfreq.system import State, System

_DAY_H = 24
# Each segment boundary costs one day's solving, so long runs, which have segments to spare, take longer ones.
_SEGMENT_DAYS, _LONG_RUN_SEGMENT_DAYS, _LONG_RUN_DAYS = 8, 14, 112
# All bridges together may add this share to the run's cost, beyond the gap.
_BRIDGES_COST_SHARE = 0.003
_BRIDGES_IN_A_ROW = 3


def solve_in_segments(
    system: System,
    steps: range,
    settings: Settings,
    method: Securing,
    executor: Executor,
    state: State | None = None,
) -> Iterator[Solved]:
    """Each window, in order. The method must be prepared. A serial executor gives the serial run."""
    if executor.serial:
        yield from solve_windows(system, steps, settings, method, state)
        return
    windows = inspect_in_segments(system, steps, settings, method, executor, lambda *_: None, state)
    with closing(windows):
        yield from (solved for solved, _ in windows)


def inspect_in_segments(
    system: System,
    steps: range,
    settings: Settings,
    method: Securing,
    executor: Executor,
    inspect: Inspection,
    state: State | None = None,
    *,
    whole: range | None = None,
) -> Generator[tuple[Solved, Any], None, None]:
    """Each window, in order, with what `inspect` made of it in the worker.

    If the steps are the rest of a `whole` run, its segment boundaries stay where they were.
    """
    whole = whole or steps
    boundaries = [] if system.single_window else segment_boundaries(system, whole, settings.keep_hours)
    windows = system.timeline.duration_h(whole) / settings.keep_hours
    allowance = settings.gap + _BRIDGES_COST_SHARE * windows / max(len(boundaries), 1)
    boundaries = [step for step in boundaries if step in steps]
    solver = PieceSolver(system, settings, method, inspect)
    with executor.workers(solver, most=len(boundaries) + 1) as workers:
        joining = _Joining(solver, workers, steps, state or State.initial(system), boundaries, allowance)
        for piece in joining.pieces():
            yield piece.solved, piece.found


def segment_boundaries(system: System, steps: range, keep_hours: int) -> list[int]:
    """Where the later segments start. The workers play no part, so any number of them gives one result."""
    days = system.timeline.duration_h(steps) / max(keep_hours, _DAY_H)
    if days < 4:
        return []
    length = _SEGMENT_DAYS if days < _LONG_RUN_DAYS else _LONG_RUN_SEGMENT_DAYS
    count = 2 * max(round(days / length / 2), 1)
    starts = [steps.start]
    while (following := system.timeline.within(starts[-1], keep_hours).stop) < steps.stop:
        starts.append(following)
    return sorted({starts[len(starts) * index // count] for index in range(1, count)} - {steps.start})


@dataclass(eq=False)
class _Segment:
    """A segment's steps, those of them that are still to solve, and its own state before those."""

    steps: range
    left: range
    state: State
    busy: bool = False


class _Joining:
    """Follows the true state through the steps, while the workers solve the segments ahead of it."""

    def __init__(
        self,
        solver: PieceSolver,
        workers: Workers,
        steps: range,
        state: State,
        boundaries: list[int],
        allowance: float,
    ) -> None:
        self._solver, self._workers, self._allowance = solver, workers, allowance
        self._left, self._state, self._end = steps, state, steps.stop
        spans = map(range, boundaries, [*boundaries[1:], steps.stop])
        self._segments = [_Segment(span, span, free_state(state)) for span in spans]
        self._guesses: dict[int, Piece] = {}
        self._misses = 0

    def pieces(self) -> Iterator[Piece]:
        while self._left:
            piece = self._next_piece()
            schedule = piece.solved.schedule
            self._left, self._state = self._left[len(schedule.steps) :], self._state.after(schedule)
            self._segments = [segment for segment in self._segments if segment.steps.stop > self._left.start]
            yield piece

    def _next_piece(self) -> Piece:
        step, segment = self._left.start, next(iter(self._segments), None)
        if segment is None or step < segment.steps.start:
            return self._result(PieceSolver.solve, self._left, self._state)
        self._wait_for(segment, step)
        guess = self._guesses.pop(step, None)
        if guess and (piece := carried_over(self._solver.system, guess, self._state)):
            self._misses = 0
            if piece is guess and not self._warming_up(segment, step):
                return piece
            return self._result(PieceSolver.inspected, replace(piece, state=self._state))
        return self._result(
            PieceSolver.solve, self._left, self._state, guess and self._bridge(segment, guess)
        )

    def _bridge(self, segment: _Segment, replaced: Piece) -> Bridge | None:
        step = replaced.solved.schedule.steps.stop
        if self._warming_up(segment, step):
            return None
        self._misses = 1 if self._warming_up(segment, self._left.start) else self._misses + 1
        # Exponential back-off: states that keep apart, as a seasonal reservoir's do, seldom meet again.
        if self._misses > _BRIDGES_IN_A_ROW and not log2(self._misses).is_integer():
            return None
        self._wait_for(segment, step)
        following = self._guesses.get(step) if step in segment.steps else None
        return None if following is None else Bridge(replaced, following, self._allowance)

    def _result(self, work: Callable[..., Piece], *arguments: Any) -> Piece:
        self._workers.submit(None, work, *arguments)
        while (piece := self._wait(reserved=1)) is None:
            pass
        return piece

    def _wait_for(self, segment: _Segment, step: int) -> None:
        while step in segment.left:
            self._wait(reserved=0)

    def _wait(self, *, reserved: int) -> Piece | None:
        """Keep the workers busy until one task ends. Gives its piece if it is from the true state."""
        count = self._workers.count
        # Looking only so far ahead bounds the windows that wait in memory.
        unfinished = [segment for segment in self._segments[: count + 1] if segment.left]
        spare = count - reserved - sum(segment.busy for segment in unfinished)
        for segment in [segment for segment in unfinished if not segment.busy][: max(spare, 0)]:
            segment.busy, step = True, segment.left.start
            arguments = range(step, self._end), segment.state, self._warming_up(segment, step)
            self._workers.submit(segment, PieceSolver.guess, *arguments)
        segment, outcome = self._workers.next_done()
        piece: Piece | None = outcome()
        if segment is None:
            return piece
        segment.busy = False
        if piece is None:
            segment.left = range(0)
        else:
            schedule = piece.solved.schedule
            self._guesses[schedule.first_hour] = piece
            segment.left, segment.state = segment.left[len(schedule.steps) :], segment.state.after(schedule)
        return None

    def _warming_up(self, segment: _Segment, step: int) -> bool:
        return step < self._solver.system.timeline.within(segment.steps.start, _DAY_H).stop
