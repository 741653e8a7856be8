"""Solving one window of a run in segments, and joining a segment to the steps before it."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.lookahead import solve_looking_ahead
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.model import WindowModel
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
class Bridge:
    """Asks for a segment's window to be solved again from the true state, ending where it did before.

    Attributes:
        replaced: The window as the segment solved it.
        following: The segment's next window, which must stay feasible.
        allowance: What ending there may cost, as a share of the replaced window's cost.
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

    def solve(self, steps: range, state: State, bridge: Bridge | None = None) -> Piece:
        """Solve the first window of some steps from the true state.

        With a bridge, its end state is fixed to meet the segment. It is solved freely instead if that is
        infeasible, less secure or too costly.
        """
        piece = self._bridged(state, bridge) if bridge else None
        return self.inspected(piece or self._solved(window_at(self.system, steps, self.settings, state)))

    def guess(self, steps: range, state: State, warming_up: bool) -> Piece | None:
        """Solve a window from a segment's own state. That may not be the true one, so failure gives None."""
        try:
            piece = self._solved(window_at(self.system, steps, self.settings, state))
        except Unsolved:
            return None
        return piece if warming_up else self.inspected(piece)

    def inspected(self, piece: Piece) -> Piece:
        """The piece with the result of its inspection."""
        return replace(piece, found=self.inspect(piece.solved, piece.state))

    def _solved(self, window: Window) -> Piece:
        # A method may remember what it saw. With a copy, no result depends on which worker ran what before.
        method = deepcopy(self.method, {id(self.system): self.system})
        return Piece(solve_looking_ahead(window, method, self.settings), window.state)

    def _bridged(self, state: State, bridge: Bridge) -> Piece | None:
        """Fix the window's last step for ramps and stored energy, and the next window for minimum times."""
        old, following = bridge.replaced, bridge.following.solved.schedule
        before = old.solved.schedule
        pinned = Schedule.join([before.during(before.steps[-1:]), following])
        steps = range(before.first_hour, following.steps.stop)
        try:
            new = self._solved(Window(self.system, steps, len(before.steps), state, pinned=pinned))
        except Unsolved:
            return None
        operations = (check_feasibility(self.system, p.solved.schedule, p.state) for p in (new, old))
        if (
            _violates_more(*operations)
            or new.solved.excess_mw > old.solved.excess_mw + _ROUNDING_MW
            or not new.solved.insecure_steps <= old.solved.insecure_steps
            or (new.solved.timed_out and not old.solved.timed_out)
        ):
            return None
        over = new.cost - old.cost - bridge.allowance * abs(old.cost)
        # A serial run would pay for a worse starting state too.
        if over > 0 and not over <= self._least_cost(steps, state) - self._least_cost(steps, old.state):
            return None
        return new

    def _least_cost(self, steps: range, state: State) -> float:
        return Relaxation(WindowModel(Window(self.system, steps, len(steps), state)).problem).solve().bound


def carried_over(system: System, piece: Piece, state: State) -> Piece | None:
    """The piece as it stands after the true state, or None if it cannot follow without extra starts.

    It keeps what its inspection gave only if the feasibility check finds the same from both states.
    """
    true, own = (check_feasibility(system, piece.solved.schedule, before) for before in (state, piece.state))
    same_status = (piece.state.on == state.on)[system.unit_flags("committed")].all()
    # The reason for an insecure step may lie in the state that the segment assumed.
    if piece.solved.insecure and not same_status and not np.isnan(piece.state.on).all():
        return None
    if _violates_more(true, own) or (true.cost > own.cost and not same_status):
        return None
    if true.violations.equals(own.violations) and all(
        np.array_equal(cost, own.costs[kind]) for kind, cost in true.costs.items()
    ):
        return piece
    # A longer or shorter time off puts a start in another category.
    solved = replace(piece.solved, kept_cost=piece.solved.kept_cost + true.cost - own.cost)
    return Piece(solved, state)


def _violates_more(new: Feasibility, old: Feasibility) -> bool:
    """A case may have to shed load or run short of reserve; joining must add nothing to that."""
    if new.violations.empty:
        return False
    now, before = (found.violations.groupby("check")["amount"].sum() for found in (new, old))
    return bool((now > before.reindex(now.index, fill_value=0) + TOLERANCE).any())
