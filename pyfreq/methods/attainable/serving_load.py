"""Whether a step's load can be served at all without some unit being too large a loss.

Each unit may give its largest secure loss in the step's best state, times a *stretch* that is the same for
all. If an island's load needs a stretch above 1, every schedule that serves it has an insecure contingency.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.security.contingencies import NEGLIGIBLE_MW, Loss, ScheduledStep
from pyfreq.security.step_test import LimitViolation, SecurityTest

Doubtful = Callable[[SupposedStep, list[Loss]], list[Loss]]
"""Picks out the losses that are worth simulating."""

_BISECTIONS = 40
_LARGEST_STRETCH = 1e3
_SURE_STRETCH = 1.01
"""Leaves room for the tolerance of a largest secure loss."""


@dataclass(frozen=True, eq=False)
class Shortfall:
    """An island whose units cannot serve its load securely.

    Attributes:
        load_mw: What they must give, after all that links can import.
        secure_mw: The most that they can give securely.
        violation: The mildest of their losses at the stretch that the load needs. No schedule does better.
        losses: Every schedule that serves the load has one of these losses, at this size or more.
    """

    load_mw: float
    secure_mw: float
    violation: LimitViolation
    losses: list[Loss]


def shortfall(test: SecurityTest, state: SupposedStep, unable: Bools, doubtful: Doubtful) -> Shortfall | None:
    """The first island that falls short in a best state, if any does.

    Args:
        unable: By unit, whether its loss at minimum output is known to fail.
    """
    system, steps = test.system, range(state.step, state.step + 1)
    most_mw = system.max_output_mw(steps)[:, 0] * state.incumbent.on[:, state.column]
    island_of_bus = system.network.island_of_bus
    for island in np.unique(island_of_bus).tolist() if test.limits.trips == "all" else ():
        inside = island_of_bus[system.unit_bus] == island
        load_mw = min(_net_load_mw(state, island_of_bus == island), float(most_mw @ inside))
        able_mw = most_mw * (inside & ~unable)
        if load_mw <= 0:
            continue
        if able_mw.sum() >= load_mw:
            # Usually an even share of the load is secure, which one test shows.
            even_mw = _even_shares_mw(load_mw, able_mw)
            even = _unit_losses(test, state, even_mw * (even_mw > system.unit_values("min_mw")))
            if not test.violations(state, doubtful(state, list(even.values()))):
                continue
        if found := _shortfall(test, state, most_mw * inside, load_mw):
            return found
    return None


def _shortfall(test: SecurityTest, state: SupposedStep, most_mw: Floats, load_mw: float) -> Shortfall | None:
    losses = _unit_losses(test, state, most_mw)
    secure_mw, min_mw = np.full(len(state.on), np.inf), test.system.unit_values("min_mw")
    secure_mw[list(losses)] = test.largest_secure_loss_mw(state, list(losses.values()))

    def total_mw(stretch: float) -> float:
        """A unit that is allowed less than its minimum gives nothing."""
        return float(np.minimum(stretch * secure_mw, most_mw) @ (stretch * secure_mw >= min_mw))

    if total_mw(_SURE_STRETCH) >= load_mw - 1e-6 or total_mw(_LARGEST_STRETCH) < load_mw - 1e-6:
        return None
    stretch = _least(lambda stretch: total_mw(stretch) >= load_mw - 1e-6, _LARGEST_STRETCH)
    stretched = [
        loss.scaled_to(stretch * secure_mw[unit])
        for unit, loss in losses.items()
        if 0 < stretch * secure_mw[unit] <= most_mw[unit] * (1 + 1e-6)
    ]
    if not (violations := test.violations(state, stretched)):
        return None
    least_mw = np.maximum(stretch * secure_mw, min_mw).clip(2 * NEGLIGIBLE_MW)
    needed = [
        loss.scaled_to(least_mw[unit])
        for unit, loss in losses.items()
        if least_mw[unit] <= most_mw[unit] * (1 + 1e-6)
    ]
    return Shortfall(load_mw, total_mw(1), violations[-1], needed)


def _even_shares_mw(load_mw: float, most_mw: Floats) -> Floats:
    """The outputs that serve the load with the lowest maximum."""
    return np.minimum(_least(lambda mw: np.minimum(mw, most_mw).sum() >= load_mw, load_mw), most_mw)


def _net_load_mw(state: SupposedStep, buses: Bools) -> float:
    """The load of some buses, less the most that DC links can bring them."""
    system, import_mw = state.incumbent.system, 0.0
    for link in system.links:
        sends, receives = (buses[system.bus_index[bus]] for bus in (link.from_bus, link.to_bus))
        if sends != receives:
            import_mw += link.max_mw if receives else -link.min_mw
    return float(state.load_mw[buses].sum() - import_mw)


def _unit_losses(test: SecurityTest, state: SupposedStep, power_mw: Floats) -> dict[int, Loss]:
    """By unit that can trip and has some, the loss of the given output."""
    outputs = np.zeros(state.incumbent.power_mw.shape)
    outputs[:, state.column] = power_mw
    losses = test.losses(ScheduledStep(replace(state.incumbent, power_mw=outputs), state.column))
    return {
        test.system.unit_index[loss.contingency.units[0]]: loss
        for loss in losses
        if loss.contingency.is_one_unit and loss.mw
    }


def _least(enough: Callable[[float], bool], highest: float) -> float:
    """The least value up to `highest` that is enough, by bisection."""
    lowest = 0.0
    for _ in range(_BISECTIONS):
        middle = (lowest + highest) / 2
        lowest, highest = (lowest, middle) if enough(middle) else (middle, highest)
    return highest
