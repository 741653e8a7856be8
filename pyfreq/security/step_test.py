"""The N-1 test of one scheduled step, shared by the audit, the cuts and the planner."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.disturbance import Disturbance, Extremes, Floors, OperatingPoint
from pyfreq.dynamics.simulator import Simulator
from pyfreq.security.contingencies import (
    NEGLIGIBLE_MW,
    Loss,
    ScheduledStep,
    allowed,
    allowed_rise_hz,
    credible_contingencies,
)
from pyfreq.security.largest_secure_loss import LargestSecureLoss
from pyfreq.security.network_losses import NetworkLosses
from pyfreq.settings import Limits
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency

Limit = Literal["nadir", "zenith", "rocof", "settling", "collapse"]

# A schedule that sits exactly on a limit must not fail by a solver's rounding.
_ROUNDING = 1e-6
# Frequency that is still moving has no natural usage, so it counts as just past the limit.
_STILL_MOVING_USAGE = 1.01
_BEYOND_ANY_LOSS_MW = 1e7


@dataclass(frozen=True, eq=False)
class LimitViolation:
    """How near one contingency comes to one limit, or how far past it.

    Attributes:
        limit: `"settling"` means that frequency settles outside the nadir and zenith limits, or is still
            moving when the simulation ends. `"collapse"` means that an island has nothing to hold it up.
        bus: The position of the bus where it is worst.
        value: The frequency in Hz, or the RoCoF in Hz/s.
        usage: The deviation as a share of what is allowed. Above 1 is insecure.
        rises: Whether the trouble is over-frequency.
    """

    loss: Loss
    limit: Limit
    bus: int
    value: float
    usage: float
    rises: bool

    @property
    def insecure(self) -> bool:
        """Whether the limit is violated, and not only approached."""
        return self.usage > 1 + _ROUNDING


class SecurityTest:
    """Simulates a step's contingencies, and holds what they do against the limits.

    Keep one for many steps, since its simulator caches what they have in common.

    Attributes:
        system: The system, under the physics of the limits.
        contingencies: All that can be tested in some step.
    """

    def __init__(self, system: System, limits: Limits) -> None:
        self.system, self.limits = system.under(limits.physics), limits
        self.tests_surpluses = limits.physics == "realistic"
        self.contingencies = credible_contingencies(self.system, limits)
        self.simulator = Simulator(self.system, saturating=limits.saturates)
        self._network_losses = NetworkLosses(self.system, self.simulator.devices.inertia_mw_s_hz)
        self._drop_hz, self._rocof_hz_s = allowed(system, limits)
        self._rise_hz = allowed_rise_hz(system, limits)
        self._islands: dict[tuple[str, ...], Ints] = {}

    @cached_property
    def linear(self) -> LargestSecureLoss:
        """The linear model's largest secure loss of each unit, which it caches by online set."""
        return LargestSecureLoss(self.system, self.limits)

    def losses(self, step: ScheduledStep) -> list[Loss]:
        """The contingencies that are tested in the step, with what each loses."""
        return step.losses(self.contingencies, self.limits)

    def violations(
        self, step: ScheduledStep, losses: Sequence[Loss] | None = None, *, within: float = 0.0
    ) -> list[LimitViolation]:
        """The most used limit of each contingency that violates one, worst first; none in a secure step.

        Args:
            step: What is scheduled.
            losses: The contingencies to test. Default: all of the step's.
            within: Also report those that come within this share of a limit.
        """
        if not self.limits.judges:
            return []
        losses = self.losses(step) if losses is None else losses
        simulated = [loss for loss in losses if not self._has_closed_form(loss)]
        extremes = self.simulate(step, simulated, floors=self._floors(1 - within))
        found = [self.judge(loss, result) for loss, result in zip(simulated, extremes)]
        found += self._linear_violations(step, list(filter(self._has_closed_form, losses)), within)
        return sorted((one for one in found if one.usage > 1 - within + _ROUNDING), key=lambda v: -v.usage)

    def largest_secure_loss_mw(
        self, step: ScheduledStep, losses: Sequence[Loss], tolerance: float = 2e-3
    ) -> Floats:
        """The size up to which each loss can be scaled and stay secure, with the rest of the step as it is.

        It is 0 where an island collapses. The linear model scales exactly. Where response saturates, the
        size is bracketed to a relative `tolerance`, and the secure end of the bracket is returned.
        """
        if not self.limits.judges:
            return np.full(len(losses), np.inf)
        brackets = [_Bracket(loss.mw, tolerance if self.limits.saturates else 0) for loss in losses]
        if known := [index for index, loss in enumerate(losses) if self._has_closed_form(loss)]:
            units = [self.system.unit_index[losses[index].contingency.units[0]] for index in known]
            for index, secure_mw in zip(known, self.linear.caps_mw(step.step, step.on, units)):
                brackets[index].secure_mw, brackets[index].closed = secure_mw, True
        # A figure far under its limit only steers the next trial, so it need not be exact.
        floors = self._floors(0.25 if self.limits.saturates else 0)
        while unsettled := [index for index, bracket in enumerate(brackets) if not bracket.closed]:
            trials = [losses[index].scaled_to(brackets[index].trial_mw) for index in unsettled]
            for index, trial, result in zip(unsettled, trials, self.simulate(step, trials, floors=floors)):
                brackets[index].update(self.judge(trial, result))
        return np.array([bracket.secure_mw for bracket in brackets])

    def island_of_bus(self, contingency: Contingency) -> Ints:
        """A label for each bus's island after the contingency."""
        if contingency.branches not in self._islands:
            opened = [self.system.flow_index[name] for name in contingency.branches]
            self._islands[contingency.branches] = self.system.network.islands_without(opened)
        return self._islands[contingency.branches]

    def simulate(self, step: ScheduledStep, losses: Sequence[Loss], **options: Any) -> list[Extremes]:
        """What each loss does to every bus. The options are those of `Simulator.extremes`."""
        if not losses:
            return []
        disturbances = [self.disturbance(step, loss) for loss in losses]
        window_s = self.limits.rocof_window_s
        return self.simulator.extremes(self.operating_point(step), disturbances, window_s, **options)

    def operating_point(self, step: ScheduledStep) -> OperatingPoint:
        """The step as the simulator takes it. Under `paper`, response saturates upwards only."""
        realistic = self.limits.physics == "realistic"
        footroom_mw = step.footroom_mw if realistic else np.full(len(step.on), _BEYOND_ANY_LOSS_MW)
        room_mw = (step.headroom_mw, footroom_mw)
        return OperatingPoint(step.on, step.load_mw, step.power_mw, *room_mw, *step.eased_mw, step.award_mw)

    def disturbance(self, step: ScheduledStep, loss: Loss) -> Disturbance:
        """The loss as the simulator takes it.

        Plant that the loss of a branch or link cuts off from all load simply trips. So its island is left
        out, and only the rest of the system is judged.
        """
        system, contingency, deficit_mw = self.system, loss.contingency, loss.deficit_mw
        if self.limits.physics == "realistic":
            deficit_mw = dict(self._network_losses.deficit_mw(step, loss))
        if contingency.branches or contingency.links:
            island = self.island_of_bus(contingency)
            serving = set(island[step.load_mw > NEGLIGIBLE_MW].tolist())
            for link in system.links:
                in_use = abs(step.incumbent.value("flow", link.name, step.column)) > NEGLIGIBLE_MW
                if in_use and link.name not in contingency.links:
                    serving |= {island[system.bus_index[bus]] for bus in (link.from_bus, link.to_bus)}
            deficit_mw = {bus: mw for bus, mw in deficit_mw.items() if island[bus] in serving}
        return Disturbance(
            deficit_mw,
            units=tuple(system.unit_index[name] for name in contingency.units),
            branches=tuple(system.flow_index[name] for name in contingency.branches),
        )

    def judge(self, loss: Loss, extremes: Extremes) -> LimitViolation:
        """The limit that a simulated loss uses most."""
        return max(self.judge_each(loss, extremes), key=lambda one: one.usage)

    def judge_each(self, loss: Loss, extremes: Extremes) -> list[LimitViolation]:
        """How much of each limit a simulated loss uses."""
        nominal_hz = self.system.frequency_hz
        if extremes.collapsed:
            dead = np.isinf(extremes.drop_hz)
            bus = next((bus for bus in loss.deficit_mw if dead[bus]), int(dead.argmax()))
            return [LimitViolation(loss, "collapse", bus, 0, np.inf, loss.deficit_mw.get(bus, 0) < 0)]
        low, high = int(extremes.drop_hz.argmax()), int(extremes.rise_hz.argmax())
        steep = int(extremes.rocof_hz_s.argmax())
        drop_hz, rise_hz = float(extremes.drop_hz[low]), float(extremes.rise_hz[high])
        rocof_hz_s, steep_rises = float(extremes.rocof_hz_s[steep]), self._gains_power(loss, steep)
        found = [
            LimitViolation(loss, "nadir", low, max(nominal_hz - drop_hz, 0), drop_hz / self._drop_hz, False),
            LimitViolation(loss, "zenith", high, nominal_hz + rise_hz, rise_hz / self._rise_hz, True),
            LimitViolation(loss, "rocof", steep, rocof_hz_s, rocof_hz_s / self._rocof_hz_s, steep_rises),
        ]
        if self.limits.physics == "realistic":
            found.append(self._settling(loss, extremes))
        return found

    def _has_closed_form(self, loss: Loss) -> bool:
        """Whether `linear` covers it: the output of one unit, with no saturation and no zenith limit."""
        contingency, linear = loss.contingency, not self.limits.saturates and np.isinf(self._rise_hz)
        return linear and contingency.is_one_unit and loss.sign * loss.mw > 0

    def _linear_violations(
        self, step: ScheduledStep, losses: list[Loss], within: float
    ) -> list[LimitViolation]:
        if not losses:
            return []
        units = np.array([self.system.unit_index[loss.contingency.units[0]] for loss in losses])
        lost_mw, found = np.array([loss.mw for loss in losses]), []
        for index, over in self.linear.exceeded(step.step, step.on, units, lost_mw, within=within).items():
            loss = losses[index]
            if not over.cap_mw:
                found.append(LimitViolation(loss, "collapse", over.bus, 0, np.inf, False))
                continue
            usage = loss.mw / over.cap_mw
            nadir_hz = max(self.system.frequency_hz - usage * self._drop_hz, 0)
            value = usage * self._rocof_hz_s if over.limit == "rocof" else nadir_hz
            found.append(LimitViolation(loss, over.limit, over.bus, value, usage, False))
        return found

    def _settling(self, loss: Loss, extremes: Extremes) -> LimitViolation:
        """Frequency must come to rest within the simulation, and between the nadir and zenith limits."""
        drop_hz = extremes.settled_drop_hz
        allowed_hz = np.where(drop_hz < 0, self._rise_hz, self._drop_hz)
        usages = np.divide(abs(drop_hz), allowed_hz, out=abs(drop_hz), where=np.isfinite(drop_hz))
        bus = int(np.argmax(usages if usages.any() else abs(drop_hz)))
        usage = max(float(usages[bus]), _STILL_MOVING_USAGE * extremes.still_moving)
        settled_hz = max(self.system.frequency_hz - float(drop_hz[bus]), 0)
        return LimitViolation(loss, "settling", bus, settled_hz, usage, bool(drop_hz[bus] < 0))

    def _gains_power(self, loss: Loss, bus: int) -> bool:
        """Whether the loss leaves a surplus in the island of the bus."""
        island = self.island_of_bus(loss.contingency)
        return sum(mw for other, mw in loss.deficit_mw.items() if island[other] == island[bus]) < 0

    def _floors(self, share: float) -> Floors:
        """A share of each limit: the simulator may skip what is sure to stay under these."""
        limits = (self._drop_hz, self._rise_hz, self._rocof_hz_s)
        return Floors(*(limit if np.isinf(limit) else limit * max(share, 0) for limit in limits))


class _Bracket:
    """The search for one largest secure loss: regula falsi on the usage, safeguarded by bisection.

    A tolerance of 0 says that usage is proportional to the loss, so that one trial gives the answer.
    """

    def __init__(self, loss_mw: float, tolerance: float) -> None:
        self.trial_mw, self.closed, self._tolerance = loss_mw, False, tolerance
        self.secure_mw, self._secure_usage = 0.0, 0.0
        self._insecure_mw, self._insecure_usage = np.inf, np.inf
        self._was_secure: bool | None = None

    def update(self, found: LimitViolation) -> None:
        """Take in what the trial did, and choose the next one or close the search."""
        usage, secure = found.usage, found.usage <= 1
        if not self._tolerance or found.limit == "collapse" or not self.trial_mw:
            self.secure_mw, self.closed = self.trial_mw / usage if usage else np.inf, True
            return
        if secure:
            self.secure_mw, self._secure_usage = self.trial_mw, usage
        else:
            self._insecure_mw, self._insecure_usage = self.trial_mw, usage
        low_mw, high_mw, aim = self.secure_mw, self._insecure_mw, 1 - self._tolerance / 2
        on_limit = self._secure_usage >= 1 - self._tolerance
        if on_limit or high_mw <= max(low_mw * (1 + self._tolerance), NEGLIGIBLE_MW):
            self.closed = True
        elif low_mw > _BEYOND_ANY_LOSS_MW:
            self.secure_mw, self.closed = np.inf, True
        elif np.isinf(high_mw):
            self.trial_mw = low_mw * aim / max(usage, 0.1)
        else:
            share = (aim - self._secure_usage) / (self._insecure_usage - self._secure_usage)
            if not low_mw:
                share = min(max(share, 0.25), 1 if self._was_secure is None else 0.7)
            elif secure == self._was_secure or not share:
                share = 0.5  # Regula falsi creeps along one side of a kink.
            self.trial_mw = low_mw + share * (high_mw - low_mw)
        self._was_secure = secure
