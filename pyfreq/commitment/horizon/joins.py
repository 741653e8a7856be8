"""Single windows of a run in segments, and how a segment is joined to the hours before it."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.lookahead import solve_looking_ahead
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.commitment.search.solved import Securing, Solved
from pyfreq.milp.highs import Relaxation
from pyfreq.security.feasibility.check import TOLERANCE, Feasibility, check_feasibility
from pyfreq.settings import Settings
from pyfreq.system import Schedule, State, System

# What to make of a solved window, given the state before it. It runs in the worker.
Inspection = Callable[[Solved, State], Any]

_ROUNDING_MW = 1e-5


@dataclass(frozen=True, eq=False)
class Piece:
    """A solved window, the state that it starts from, and what its inspection gave."""

    solved: Solved
    state: State
    found: Any = None

    @property
    def cost(self) -> float:
        services = self.solved.service_cost
        return self.solved.kept_cost + (0.0 if services is None else float(services.sum()))


@dataclass(frozen=True, eq=False)
class Tie:
    """Two consecutive windows of a segment: one to solve again, and the one to arrive at.

    Attributes:
        allowance: What arriving there may cost, as a share of the replaced window's cost.
    """

    replaced: Piece
    following: Piece
    allowance: float


@dataclass(frozen=True, eq=False)
class PieceSolver:
    """All that a worker needs for any window of the run."""

    system: System
    settings: Settings
    method: Securing
    inspect: Inspection

    def solve(self, hours: range, state: State, tie: Tie | None = None) -> Piece:
        """The first window of some hours: tied, unless that is impossible, less secure or too dear."""
        piece = self._tied(state, tie) if tie else None
        return self.inspected(piece or self._solved(window_at(self.system, hours, self.settings, state)))

    def guess(self, hours: range, state: State, warming_up: bool) -> Piece | None:
        """A window from a state that may not be the true one, so having no schedule is no error."""
        try:
            piece = self._solved(window_at(self.system, hours, self.settings, state))
        except Unsolved:
            return None
        return piece if warming_up else self.inspected(piece)

    def inspected(self, piece: Piece) -> Piece:
        return replace(piece, found=self.inspect(piece.solved, piece.state))

    def _solved(self, window: Window) -> Piece:
        # A method may remember what it saw. With a copy, no result depends on which worker ran what before.
        method = deepcopy(self.method, {id(self.system): self.system})
        return Piece(solve_looking_ahead(window, method, self.settings), window.state)

    def _tied(self, state: State, tie: Tie) -> Piece | None:
        """The seam's last hour is pinned for ramps and levels, and the next window for minimum times."""
        old, following = tie.replaced, tie.following.solved.schedule
        seam = old.solved.schedule
        pinned = Schedule.join([seam.during(seam.hours[-1:]), following])
        hours = range(seam.first_hour, following.hours.stop)
        try:
            new = self._solved(Window(self.system, hours, len(seam.hours), state, pinned=pinned))
        except Unsolved:
            return None
        operations = (check_feasibility(self.system, p.solved.schedule, p.state) for p in (new, old))
        if (
            _breaks_more(*operations)
            or new.solved.excess_mw > old.solved.excess_mw + _ROUNDING_MW
            or not new.solved.insecure_hours <= old.solved.insecure_hours
            or (new.solved.timed_out and not old.solved.timed_out)
        ):
            return None
        over = new.cost - old.cost - tie.allowance * abs(old.cost)
        # A serial run would pay for a worse starting state too.
        if over > 0 and not over <= self._least_cost(hours, state) - self._least_cost(hours, old.state):
            return None
        return new

    def _least_cost(self, hours: range, state: State) -> float:
        return Relaxation(WindowModel(Window(self.system, hours, len(hours), state)).problem).solve().bound


def carried_over(system: System, piece: Piece, state: State) -> Piece | None:
    """The piece as it stands after the true state, or None if it cannot follow without extra starts.

    It keeps what its inspection gave only if the operating check finds the same from both states.
    """
    true, own = (check_feasibility(system, piece.solved.schedule, before) for before in (state, piece.state))
    same_status = (piece.state.on == state.on)[system.unit_flags("committed")].all()
    if _breaks_more(true, own) or (true.cost > own.cost and not same_status):
        return None
    if true.violations.equals(own.violations) and all(
        np.array_equal(cost, own.costs[kind]) for kind, cost in true.costs.items()
    ):
        return piece
    # A longer or shorter time off puts a start in another category.
    solved = replace(piece.solved, kept_cost=piece.solved.kept_cost + true.cost - own.cost)
    return Piece(solved, state)


def _breaks_more(new: Feasibility, old: Feasibility) -> bool:
    """A case may have to shed load or run short of reserve; a seam must add nothing to that."""
    if new.violations.empty:
        return False
    now, before = (found.violations.groupby("check")["amount"].sum() for found in (new, old))
    return bool((now > before.reindex(now.index, fill_value=0) + TOLERANCE).any())
