"""What the security test takes into account under each physics, and how far it lets frequency move."""

from typing import NamedTuple

import numpy as np

from pyfreq.dynamics.simulator import beyond_linear
from pyfreq.settings import Limits, check_sides
from pyfreq.system import System
from pyfreq.system.contingencies import OwnLimits


class Scope(NamedTuple):
    """The only place where the test differs by physics. The devices' own differences are in `system.physics`.

    Attributes:
        surpluses: Whether default losses that leave a surplus are tested, response saturates downwards, and
            the zenith limit defaults to the nadir's, mirrored.
        settling: Whether frequency must come to rest, even where no limit on that is stated.
        network_losses: Whether the change in resistive losses adds to a deficit.
        link_formed_islands: Whether grid-following plant behind a link of its own is lost at the far end.
    """

    surpluses: bool
    settling: bool
    network_losses: bool
    link_formed_islands: bool

    @staticmethod
    def of(limits: Limits) -> "Scope":
        """That of the limits' physics."""
        return _SCOPES[limits.physics]


_SCOPES = {"realistic": Scope(True, True, True, True), "paper": Scope(False, False, False, False)}


class Allowed(NamedTuple):
    """The largest deviations that are secure after the margin; infinite where there is no limit."""

    drop_hz: float
    rise_hz: float
    rocof_hz_s: float
    settled_drop_hz: float
    settled_rise_hz: float
    may_shed_mw: float

    @staticmethod
    def of(system: System, limits: Limits, own: OwnLimits | None = None) -> "Allowed":
        """For a contingency with these limits of its own, or with none.

        Raises:
            InputError: If a limit is on the wrong side of the nominal frequency.
        """
        check_sides(system, limits)
        scope, own = Scope.of(limits), own or OwnLimits()

        def deviation_hz(*limits_hz: float | None) -> float:
            """From the first that is stated."""
            stated_hz = next((hz for hz in limits_hz if hz is not None), np.inf)
            return abs(stated_hz - system.frequency_hz) / (1 + limits.margin)

        nadirs_hz = own.nadir_limit_hz, limits.nadir_hz
        rise_hz = deviation_hz(own.zenith_limit_hz, limits.zenith_hz, *nadirs_hz[::-1] * scope.surpluses)
        return Allowed(
            drop_hz=deviation_hz(*nadirs_hz),
            rise_hz=rise_hz,
            rocof_hz_s=(own.rocof_limit_hz_s or limits.rocof_hz_s or np.inf) / (1 + limits.margin),
            settled_drop_hz=deviation_hz(
                own.settled_limit_hz, limits.settled_hz, *nadirs_hz * scope.settling
            ),
            settled_rise_hz=rise_hz if scope.settling else np.inf,
            may_shed_mw=own.may_shed_mw or 0.0,
        )


def judges(system: System, limits: Limits) -> bool:
    """Whether there is any limit: the run's, a contingency's own, or that on the load which relays shed."""
    own = any(outage.limits != OwnLimits() for outage in system.contingencies)
    return limits.judges or own or any(relay.kind == "load" for relay in system.relays)


def why_not_linear(system: System, limits: Limits) -> str:
    """What keeps a test that is asked for in the linear model from being run in it; or an empty string."""
    if limits.saturates:
        return ""
    parts = beyond_linear(system.under(limits.physics)), "a settled limit" * (limits.settled_hz is not None)
    return ", ".join(filter(None, parts))
