"""The test of a best state that has products, which overlooks the harm that their full awards do.

A block of load can overshoot, a strong response with a delay can oscillate, and a link's response is taken
from its other end. A real schedule would award less, so none of these says anything against the step.
"""

from dataclasses import replace

from pyfreq.dynamics.disturbance import Extremes
from pyfreq.security.contingencies import Loss
from pyfreq.security.step_test import LimitViolation, SecurityTest

_OVERSHOOT = 0.2
"""With a swing back of this share of the first, the RoCoF and the settling may be the products' own doing."""


class HopefulTest(SecurityTest):
    """Counts a limit as used only by what the loss itself does."""

    def judge_each(self, loss: Loss, extremes: Extremes) -> list[LimitViolation]:
        judged = super().judge_each(loss, extremes)
        if extremes.collapsed:
            return judged
        lesser_hz, greater_hz = sorted((extremes.drop_hz.max(), extremes.rise_hz.max()))
        doubted = ("rocof", "settling") if lesser_hz > _OVERSHOOT * greater_hz else ()
        return [
            found
            if not extremes.oscillates and found.limit not in doubted and follows_the_loss(self, found)
            else replace(found, usage=0.0)
            for found in judged
        ]


def follows_the_loss(test: SecurityTest, found: LimitViolation) -> bool:
    """Whether frequency is too low where the loss leaves a deficit, or too high where it leaves a surplus."""
    island = test.island_of_bus(found.loss.contingency)
    in_island = (mw for bus, mw in found.loss.deficit_mw.items() if island[bus] == island[found.bus])
    return any((mw < 0) == found.rises for mw in in_island if mw)
