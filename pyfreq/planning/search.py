"""The search over sizes. It knows an option only by what running it costs, and so asks for few runs.

1. Try each candidate alone.
2. Resize what is built, in steps that halve.
3. Try each other candidate beside that and in its place. If one gains, go back to 2.

It is a local search, and proves nothing about the options that it has not tried.
"""

from collections.abc import Callable, Iterable, Sequence
from math import inf, isfinite
from typing import NamedTuple

from pyfreq.planning.candidates import Candidate, Sizes

_FIRST_SHARE = 1 / 4
"""Of a candidate's largest size: what is tried first."""
# A gain is worth following if it exceeds both these shares, of the option's gap and of its investment.
_OF_GAP, _OF_INVESTMENT = 0.25, 0.004
_ADDED_SHARE = 1 / 4
"""Of the investment so far: how much of another candidate is tried beside it."""


class Operation(NamedTuple):
    """How the system runs with an option built. Of two, the one that sorts first is better.

    Attributes:
        failing_h: Hours that are insecure or violate an operating limit.
        cost: In $, without the investment.
        gap: The optimality gaps of its windows in $; not finite if one has no bound.
    """

    unserved_mwh: float
    failing_h: float
    cost: float
    gap: float

    @property
    def faults(self) -> tuple[float, float]:
        return round(self.unserved_mwh, 3), round(self.failing_h, 3)

    @property
    def passes(self) -> bool:
        return not any(self.faults)


NO_SCHEDULE = Operation(inf, inf, inf, 0.0)
Evaluate = Callable[[Sequence[Sizes]], Sequence[Operation]]


class Search:
    """Serving load comes first, then passing every check, and only then money.

    Args:
        years: The time that `evaluate` covers, which bears that share of each yearly cost.
        evaluate: Runs several options, at once if it can.

    Attributes:
        tried: Every option that was evaluated.
    """

    def __init__(self, candidates: Sequence[Candidate], years: float, evaluate: Evaluate) -> None:
        self._candidates, self._years, self._evaluate = candidates, years, evaluate
        self.nothing = self.best = (0.0,) * len(candidates)
        self.tried: dict[Sizes, Operation] = {}

    def run(self, known: Iterable[Sizes] = ()) -> Sizes:
        """The best option that is found. Those `known` already are tried first."""
        self._record([self.nothing, *known])
        self._try([*known, *self._alone(_FIRST_SHARE)])
        if self.best == self.nothing or not self.tried[self.best].passes:
            # Some needs are met only by several candidates together.
            self._try([tuple(candidate.largest_mw for candidate in self._candidates)])
            self._try(self._alone(1))
        small = self._alone(_FIRST_SHARE)
        while self.best == self.nothing and (small := self._smaller(small)):
            self._try(small)
        rivals, step = list(range(len(self._candidates))), self._dearest()[1]
        while self.best != self.nothing:
            self._resize(step)
            entries = {rival: self._entries(rival) for rival in rivals if not self.best[rival]}
            if not self._try([option for own in entries.values() for option in own], self._tolerance()):
                break
            # Only the better half gets another chance, which keeps the runs in proportion to the candidates.
            ranked = sorted(entries, key=lambda rival: min(map(self._rank_if_tried, entries[rival])))
            rivals = [rival for rival in rivals if rival not in ranked[len(ranked) // 2 + 1 :]]
            step = self._dearest()[1] / 2
        return self.best

    def investment(self, sizes: Sizes) -> float:
        return self._years * sum(c.yearly_cost(size) for c, size in zip(self._candidates, sizes))

    def rank(self, sizes: Sizes, operation: Operation | None = None) -> tuple[float, float, float]:
        """What options are sorted by: faults, and then the total of investment and operation."""
        operation = operation or self.tried[sizes]
        return *operation.faults, operation.cost + self.investment(sizes)

    def _resize(self, step: float) -> None:
        """Move `step` dollars into, out of or between the built candidates, and halve it when none gains."""
        while self.best != self.nothing:
            gains = any(self._try(pair, self._tolerance() / 2) for pair in self._moves(step))
            if not gains and (step := step / 2) <= self._tolerance():
                return

    def _moves(self, step: float) -> list[list[Sizes]]:
        """Pairs of opposite moves. Money moves only to and from the dearest candidate, to keep them few."""
        best, dearest = self.best, self._dearest()[0]
        built = [position for position, size in enumerate(best) if size][::-1]
        return [[self._moved(best, one, -step), self._moved(best, one, step)] for one in built] + [
            [self._swapped(one, dearest, step), self._swapped(dearest, one, step)]
            for one in built
            if one != dearest
        ]

    def _entries(self, rival: int) -> list[Sizes]:
        """A candidate that is not built: in place of all or half of the dearest that is, and beside it."""
        dearest, spent = self._dearest()
        added = max(_ADDED_SHARE * self.investment(self.best), 4 * self._tolerance())
        swaps = [self._swapped(dearest, rival, money) for money in (spent, spent / 2)]
        return [*swaps, self._moved(self.best, rival, added)]

    def _swapped(self, giver: int, taker: int, money: float) -> Sizes:
        """It keeps back enough to count as a gain where only security, not operation, sets the size."""
        less = self._moved(self.best, giver, -money)
        freed = self.investment(self.best) - self.investment(less)
        fixed = 0 if less[taker] else self._years * self._candidates[taker].cost_per_year
        return self._moved(less, taker, max(freed - fixed - 1.5 * self._tolerance(), freed / 2))

    def _moved(self, sizes: Sizes, position: int, money: float) -> Sizes:
        """One candidate larger or smaller by what this money builds, and by at least one step."""
        candidate = self._candidates[position]
        price = self._years * candidate.cost_per_mw_year
        change_mw = max(candidate.size_within(abs(money) / price if price else inf), candidate.smallest_mw)
        size_mw = candidate.size_within(sizes[position] + (change_mw if money >= 0 else -change_mw))
        return (*sizes[:position], size_mw, *sizes[position + 1 :])

    def _alone(self, share: float) -> list[Sizes]:
        return [
            (
                *self.nothing[:at],
                max(c.size_within(share * c.largest_mw), c.smallest_mw),
                *self.nothing[at + 1 :],
            )
            for at, c in enumerate(self._candidates)
        ]

    def _smaller(self, alone: Sequence[Sizes]) -> list[Sizes]:
        """For candidates that do not pay alone, sizes that their savings could pay for."""
        smaller = []
        for sizes in filter(self.tried.__contains__, alone):
            saving = self.tried[self.nothing].cost - self.tried[sizes].cost
            money = min(saving / 2, self.investment(sizes) / 4)
            option = self._moved(self.nothing, sizes.index(max(sizes)), max(money, 0))
            if money > self._tolerance() and max(option) < max(sizes):
                smaller.append(option)
        return smaller

    def _dearest(self) -> tuple[int, float]:
        """The built candidate that takes the most investment, and that sum."""
        costs = [self._years * c.yearly_cost(size) for c, size in zip(self._candidates, self.best)]
        position = max(range(len(costs)), key=lambda at: (costs[at], self.best[at]))
        return position, costs[position]

    def _tolerance(self) -> float:
        gap = self.tried[self.best].gap
        return max(_OF_GAP * gap if isfinite(gap) else 0, _OF_INVESTMENT * self.investment(self.best))

    def _try(self, options: Sequence[Sizes], least_gain: float = 0.0) -> bool:
        """Evaluate the options that could be better than the best, and return whether one replaces it."""
        self._record([option for option in options if not self._is_ruled_out(option)])
        found = min(options, key=self._rank_if_tried, default=self.best)
        unserved_mwh, failing_h, total = self.rank(self.best)
        if gains := self._rank_if_tried(found) < (unserved_mwh, failing_h, total - least_gain):
            self.best = found
        return gains

    def _record(self, options: Sequence[Sizes]) -> None:
        new = [option for option in dict.fromkeys(options) if option not in self.tried]
        self.tried |= zip(new, self._evaluate(new))

    def _rank_if_tried(self, sizes: Sizes) -> tuple[float, float, float]:
        return self.rank(sizes) if sizes in self.tried else (inf, inf, inf)

    def _is_ruled_out(self, sizes: Sizes) -> bool:
        """Building less does not make operation cheaper, so a larger option bounds this one's total."""
        allowed = self.rank(self.best)[2] - self.investment(sizes)
        return self.tried[self.best].passes and any(
            operation.passes and operation.cost >= allowed and all(a >= b for a, b in zip(larger, sizes))
            for larger, operation in self.tried.items()
        )
