"""How realistic physics treats the first swings of a case that holds a solved AC power flow.

Swing damping acts against the machines' mean speed, so it wears down every swing at the same rate. Real
damper windings act on the slip between a rotor and its own terminal, so they hardly touch a swing between
areas. In a large system that swing brings the deepest dip, a second or two after the loss and far from it.

So for the first seconds each machine is damped against its own bus instead. After that the usual damping
stands for the stabilisers, without which the governors of many real systems would make a slow swing grow.

The figures were fitted to ANDES on the losses that `benchmarks/psse.py` marks as tuning, and checked on the
others. All those cases hold a solved flow, so the figures are not applied to cases that do not.
"""

from collections.abc import Iterable
from typing import NamedTuple

from pyfreq.system.system import System


class Swings(NamedTuple):
    """What the saturating simulation adds to the classical model. The defaults add nothing.

    Attributes:
        first_s: For this many whole seconds after a loss, machines are damped against their own buses.
        damper_ratio: That damping, as a multiple of each machine's `swing_damping_pu`.
        allowance: The share by which each bus's deviation from the centre of inertia is widened in all that
            is reported. It covers what is still left out, chiefly voltage.
    """

    first_s: float = 0.0
    damper_ratio: float = 0.0
    allowance: float = 0.0

    def sentence(self) -> str:
        """What is said beside the verdict."""
        return (
            "The case holds a solved power flow, so each bus's swing about the centre of inertia is widened "
            f"by {100 * self.allowance:g} %, and only damper windings damp it for the first "
            f"{self.first_s:g} s. Both come from comparisons with a nonlinear simulator."
        )


CLASSICAL = Swings()
OF_SOLVED_FLOW = Swings(first_s=2.0, damper_ratio=4.0, allowance=0.2)


def swings_of(system: System) -> Swings:
    """How the swings of a system are treated, under its physics."""
    return OF_SOLVED_FLOW if system.solved_flow and system.physics == "realistic" else CLASSICAL


def is_solved(angles_deg: Iterable[float]) -> bool:
    """Whether a file's bus angles come from a power flow. A flat start has the same angle everywhere."""
    return len(set(angles_deg)) > 1
