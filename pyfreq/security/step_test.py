"""The N-1 test of one scheduled step, shared by the audit, the cuts and the planner."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite
from typing import Any, Literal

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.dynamics.disturbance import Disturbance, Extremes, Floors, OperatingPoint, RelayTrip
from pyfreq.dynamics.simulator import Simulator
from pyfreq.security.contingencies import (
    NEGLIGIBLE_MW,
    Loss,
    ScheduledStep,
    credible_contingencies,
)
from pyfreq.security.largest_secure_loss import LargestSecureLoss
from pyfreq.security.network_losses import NetworkLosses
from pyfreq.security.scope import Allowed, Scope, judges, why_not_linear
from pyfreq.settings import Limits
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency, OwnLimits

Limit = Literal["nadir", "zenith", "rocof", "settling", "shedding", "collapse"]

# A schedule that sits exactly on a limit must not fail by a solver's rounding.
_ROUNDING = 1e-6
# Frequency that is still moving, or that sheds load, has no natural usage. It counts as just past the limit.
_JUST_PAST, _JUST_WITHIN = 1.01, 0.99
_BEYOND_ANY_LOSS_MW = 1e7


@dataclass(frozen=True, eq=False)
class LimitViolation:
    """How near one contingency comes to one limit, or how far past it.

    Attributes:
        limit: `"settling"` means that frequency settles outside its limits, is still moving when the
            simulation ends, or oscillates for good. `"shedding"` means that relays shed more load than is
            allowed. `"collapse"` means that an island has nothing to hold it up.
        bus: The position of the bus where it is worst.
        value: The frequency in Hz, the RoCoF in Hz/s, or the load shed in MW.
        usage: The deviation as a share of what is allowed. Above 1 is insecure.
        rises: Whether the trouble is over-frequency.
        trips: The relays that the contingency trips, in order of time.
        oscillates: Whether it leaves an oscillation that grows, or never dies away.
    """

    loss: Loss
    limit: Limit
    bus: int
    value: float
    usage: float
    rises: bool
    trips: tuple[RelayTrip, ...] = ()
    oscillates: bool = False

    @property
    def insecure(self) -> bool:
        """Whether the limit is violated, and not only approached."""
        return self.usage > 1 + _ROUNDING


class SecurityTest:
    """Simulates a step's contingencies, and holds what they do against the limits.

    Keep one for many steps, since its simulator caches what they have in common.

    Attributes:
        system: The system, under the physics of the limits.
        limits: As given, but with `headroom` set if the linear model lacks something that the case has.
        contingencies: All that can be tested in some step.
        judges: Whether there is any limit.
        tests_surpluses: Whether default losses that leave a surplus are tested, and response saturates
            downwards.
    """

    def __init__(self, system: System, limits: Limits) -> None:
        self.system = system.under(limits.physics)
        self.limits = limits.replace(headroom=True) if why_not_linear(self.system, limits) else limits
        self.scope, self.judges = Scope.of(limits), judges(system, limits)
        self.tests_surpluses = self.scope.surpluses
        self.contingencies = credible_contingencies(self.system, limits)
        self.simulator = Simulator(self.system, saturating=self.limits.saturates)
        self._network_losses = NetworkLosses(self.simulator)
        self._allowed = {OwnLimits(): Allowed.of(system, limits)}
        self._last: tuple[ScheduledStep, OperatingPoint] | None = None
        self._islands: dict[tuple[str, ...], Ints] = {}

    def allowed(self, contingency: Contingency | None = None) -> Allowed:
        """How far a contingency may take frequency; by default, one with no limits of its own."""
        own = OwnLimits() if contingency is None else contingency.limits
        if own not in self._allowed:
            self._allowed[own] = Allowed.of(self.system, self.limits, own)
        return self._allowed[own]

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
        if not self.judges:
            return []
        losses = self.losses(step) if losses is None else losses
        simulated = [loss for loss in losses if not self._has_closed_form(loss)]
        extremes = self.simulate(step, simulated, share=1 - within)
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
        if not self.judges:
            return np.full(len(losses), np.inf)
        brackets = [_Bracket(loss.mw, tolerance if self.limits.saturates else 0) for loss in losses]
        if known := [index for index, loss in enumerate(losses) if self._has_closed_form(loss)]:
            units = [self.system.unit_index[losses[index].contingency.units[0]] for index in known]
            for index, secure_mw in zip(known, self.linear.caps_mw(step.step, step.on, units)):
                brackets[index].secure_mw, brackets[index].closed = secure_mw, True
        # A figure far under its limit only steers the next trial, so it need not be exact.
        share = 0.25 if self.limits.saturates else 0
        while unsettled := [index for index, bracket in enumerate(brackets) if not bracket.closed]:
            trials = [losses[index].scaled_to(brackets[index].trial_mw) for index in unsettled]
            for index, trial, result in zip(unsettled, trials, self.simulate(step, trials, share=share)):
                brackets[index].update(self.judge(trial, result))
        return np.array([bracket.secure_mw for bracket in brackets])

    def island_of_bus(self, contingency: Contingency) -> Ints:
        """A label for each bus's island after the contingency."""
        if contingency.branches not in self._islands:
            opened = [self.system.flow_index[name] for name in contingency.branches]
            self._islands[contingency.branches] = self.system.network.islands_without(opened)
        return self._islands[contingency.branches]

    def simulate(
        self, step: ScheduledStep, losses: Sequence[Loss], *, share: float | None = None, **options: Any
    ) -> list[Extremes]:
        """What each loss does to every bus.

        Args:
            step: What is scheduled.
            losses: The contingencies.
            share: If given, figures under this share of a loss's limits are of no interest.
            **options: Those of `Simulator.extremes`. Losses are ranked only among those with the same limits.
        """
        alike, found = defaultdict(list), dict[int, Extremes]()
        for position, loss in enumerate(losses):
            alike[self.allowed(loss.contingency)[:3]].append(position)
        for limits, positions in alike.items():
            if share is not None:
                options["floors"] = Floors(
                    *(most if np.isinf(most) else most * max(share, 0) for most in limits)
                )
            disturbances = [self.disturbance(step, losses[position]) for position in positions]
            point, window_s = self._point_of(step), self.limits.rocof_window_s
            found.update(zip(positions, self.simulator.extremes(point, disturbances, window_s, **options)))
        return [found[position] for position in range(len(losses))]

    def operating_point(self, step: ScheduledStep) -> OperatingPoint:
        """The step as the simulator takes it."""
        footroom_mw = step.footroom_mw if self.scope.surpluses else np.full(len(step.on), _BEYOND_ANY_LOSS_MW)
        room_mw = (step.headroom_mw, footroom_mw)
        return OperatingPoint(step.on, step.load_mw, step.power_mw, *room_mw, *step.eased_mw, step.award_mw)

    def disturbance(self, step: ScheduledStep, loss: Loss) -> Disturbance:
        """The loss as the simulator takes it. A timed sequence that was scaled has every stage scaled.

        Plant that the loss of a branch or link cuts off from all load simply trips. So its island is left
        out, and only the rest of the system is judged.
        """
        times_s, lost = zip(*loss.contingency.timed)
        first_mw, later_mw = dict(loss.deficit_mw), []
        for stage in lost[1:]:
            scale = loss.mw / scheduled_mw if (scheduled_mw := step.loss(loss.contingency).mw) else 1
            later_mw.append({bus: scale * mw for bus, mw in step.loss(stage).deficit_mw.items()})
            first_mw |= {bus: first_mw.get(bus, 0) - mw for bus, mw in later_mw[-1].items()}
        stages = list(map(self._stage, lost, (first_mw, *later_mw)))
        if self.scope.network_losses:
            stages = self._network_losses.added_to(step, stages)
        if loss.contingency.branches or loss.contingency.links:
            for count, stage in enumerate(stages):
                serving = self._serving(step, Contingency.together("", lost[: count + 1]))
                stages[count] = replace(
                    stage, deficit_mw={b: mw for b, mw in stage.deficit_mw.items() if serving[b]}
                )
        first = self._with_draws(step, loss, stages[0]) if self._link_offers else stages[0]
        return replace(first, later=tuple(zip(times_s[1:], stages[1:]))) if later_mw else first

    def relay_mw(self, extremes: Extremes) -> tuple[float, float]:
        """The output that relays trip in a simulated loss, and the load that they shed at judged buses."""
        schemes, tripped_mw, shed_mw = self.simulator.schemes, 0.0, 0.0
        for trip in extremes.trips:
            if not schemes.relay_sheds[trip.relay]:
                tripped_mw += trip.mw
            elif schemes.judged[schemes.relay_bus[trip.relay]]:
                shed_mw += trip.mw
        return tripped_mw, shed_mw

    def judge(self, loss: Loss, extremes: Extremes) -> LimitViolation:
        """The limit that a simulated loss uses most."""
        return max(self.judge_each(loss, extremes), key=lambda one: one.usage)

    def judge_each(self, loss: Loss, extremes: Extremes) -> list[LimitViolation]:
        """How much of each limit a simulated loss uses."""
        nominal_hz, allowed = self.system.frequency_hz, self.allowed(loss.contingency)
        trips, found = tuple(extremes.trips), list[tuple[Limit, int, float, float, bool]]()
        if extremes.collapsed:
            dead = np.isinf(extremes.drop_hz)
            bus = next((bus for bus in loss.deficit_mw if dead[bus]), int(dead.argmax()))
            return [LimitViolation(loss, "collapse", bus, 0, np.inf, loss.deficit_mw.get(bus, 0) < 0, trips)]
        low, high = int(extremes.drop_hz.argmax()), int(extremes.rise_hz.argmax())
        steep = int(extremes.rocof_hz_s.argmax())
        drop_hz, rise_hz = float(extremes.drop_hz[low]), float(extremes.rise_hz[high])
        rocof_hz_s, steep_rises = float(extremes.rocof_hz_s[steep]), self._gains_power(loss, steep)
        found += [
            ("nadir", low, max(nominal_hz - drop_hz, 0), drop_hz / allowed.drop_hz, False),
            ("zenith", high, nominal_hz + rise_hz, rise_hz / allowed.rise_hz, True),
            ("rocof", steep, rocof_hz_s, rocof_hz_s / allowed.rocof_hz_s, steep_rises),
        ]
        if self.scope.settling or np.isfinite(allowed.settled_drop_hz) or extremes.oscillates:
            found.append(("settling", *self._settling(allowed, extremes)))
        if len(self._shedding_relays):
            found.append(("shedding", *self._shedding(allowed, extremes), False))
        return [LimitViolation(loss, *one, trips, extremes.oscillates) for one in found]

    def _point_of(self, step: ScheduledStep) -> OperatingPoint:
        """The same point while the step is the same, so that the simulator can reuse its work."""
        if self._last is None or self._last[0] is not step:
            self._last = step, self.operating_point(step)
        return self._last[1]

    def _stage(self, lost: Contingency, deficit_mw: dict[int, float]) -> Disturbance:
        """What is lost at one instant, by position."""
        system, shares = self.system, defaultdict[str, dict[str, float]](dict)
        for kind, element, share in (*lost.parts, *(("link", name, 1.0) for name in lost.links)):
            shares[kind][element] = shares[kind].get(element, 0) + share
        return Disturbance(
            deficit_mw,
            units=tuple(system.unit_index[name] for name in lost.units),
            branches=tuple(system.flow_index[name] for name in lost.branches),
            unit_shares={system.unit_index[name]: share for name, share in shares["unit"].items()},
            load_shares={system.bus_index[name]: share for name, share in shares["load"].items()},
            offer_shares={
                at: shares["link"][link] for at, link in self._link_offers if link in shares["link"]
            },
        )

    def _serving(self, step: ScheduledStep, lost: Contingency) -> Bools:
        """By bus, whether its island still has load, or a link in use."""
        system, island = self.system, self.island_of_bus(lost)
        serving = set(island[step.load_mw > NEGLIGIBLE_MW].tolist())
        for link in system.links:
            in_use = abs(step.incumbent.value("flow", link.name, step.column)) > NEGLIGIBLE_MW
            if in_use and link.name not in lost.links:
                serving |= {island[system.bus_index[bus]] for bus in (link.from_bus, link.to_bus)}
        return np.isin(island, list(serving))

    @cached_property
    def _link_offers(self) -> list[tuple[int, str]]:
        """The position of each offer of a product by a link, and the link's name."""
        offers, is_product = self.system.offers, self.system.offer_table.is_product
        return [(at, offer.link) for at, offer in enumerate(offers) if offer.link and is_product[at]]

    def _with_draws(self, step: ScheduledStep, loss: Loss, first: Disturbance) -> Disturbance:
        """Adds what the links' products draw from their other ends.

        Islands are simulated apart, so that is taken on the safe side: as the whole award, at once, and with
        no help from the links' products there.
        """
        table, far_bus = self.system.offer_table, self.simulator.schemes.offer_far_bus
        island, deficit_mw, drawn_from = self.island_of_bus(loss.contingency), dict(first.deficit_mw), set()
        for at, _ in self._link_offers:
            near, far = island[table.bus[at]], island[far_bus[at]]
            missing_mw = sum(mw for bus, mw in loss.deficit_mw.items() if island[bus] == near)
            award_mw = step.award_mw[at] * (1 - first.offer_shares.get(at, 0))
            if near != far and award_mw > 0 and table.sign[at] * missing_mw > 0:
                drawn_mw = table.sign[at] * award_mw * abs(table.flow_per_mw[at])
                deficit_mw[int(far_bus[at])] = deficit_mw.get(far_bus[at], 0) + drawn_mw
                drawn_from.add(far)
        idle = {at: 1.0 for at, _ in self._link_offers if island[table.bus[at]] in drawn_from}
        return replace(first, deficit_mw=deficit_mw, offer_shares={**first.offer_shares, **idle})

    def _has_closed_form(self, loss: Loss) -> bool:
        """Whether `linear` covers it: the output of one unit, with no saturation and no zenith limit."""
        linear = not self.limits.saturates and np.isinf(self.allowed().rise_hz)
        return linear and loss.contingency.is_one_unit and loss.sign * loss.mw > 0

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
            nadir_hz = max(self.system.frequency_hz - usage * self.allowed().drop_hz, 0)
            value = usage * self.allowed().rocof_hz_s if over.limit == "rocof" else nadir_hz
            found.append(LimitViolation(loss, over.limit, over.bus, value, usage, False))
        return found

    def _settling(self, allowed: Allowed, extremes: Extremes) -> tuple[int, float, float, bool]:
        """Frequency must come to rest within its limits, and pass no other limit on the way there."""
        settled_hz, found = extremes.settled_drop_hz, []
        for bus, allowed_hz in (
            (int(settled_hz.argmax()), allowed.settled_drop_hz),
            (int(settled_hz.argmin()), -allowed.settled_rise_hz),
        ):
            drop_hz = float(settled_hz[bus])
            # Frequency that never settles breaks even a limit that is not stated.
            endless = np.inf if self.scope.settling and drop_hz == allowed_hz else 0.0
            found.append((drop_hz / allowed_hz if isfinite(allowed_hz) else endless, abs(drop_hz), bus))
        usage, _, bus = max(found)
        usage, drop_hz = max(usage, _JUST_PAST * extremes.oscillates), float(settled_hz[bus])
        if self.scope.settling:
            later = extremes.later_hz[0] / allowed.drop_hz, extremes.later_hz[1] / allowed.rise_hz
            usage = max(usage, _JUST_PAST * extremes.still_moving, *later)
        return bus, max(self.system.frequency_hz - drop_hz, 0), usage, drop_hz < 0

    @cached_property
    def _shedding_relays(self) -> Ints:
        """Those that can shed load at a bus that is judged."""
        schemes, has_load = self.simulator.schemes, (self.system.load_mw > 0).any(axis=1)
        return np.flatnonzero(schemes.relay_sheds & (schemes.judged & has_load)[schemes.relay_bus])

    def _shedding(self, allowed: Allowed, extremes: Extremes) -> tuple[int, float, float]:
        """Where none may be shed and none is, the usage is how near frequency comes to a threshold."""
        schemes, relays, shed_mw = self.simulator.schemes, self._shedding_relays, self.relay_mw(extremes)[1]
        buses = schemes.relay_bus[relays]
        nearness = extremes.drop_hz[buses] / schemes.relay_thresholds[0, relays]
        if shed_mw > allowed.may_shed_mw + NEGLIGIBLE_MW:
            first = next(trip.relay for trip in extremes.trips if trip.relay in relays)
            return int(schemes.relay_bus[first]), shed_mw, _JUST_PAST
        usage = 0.0 if allowed.may_shed_mw else min(float(nearness.max()), _JUST_WITHIN)
        return int(buses[nearness.argmax()]), shed_mw, usage

    def _gains_power(self, loss: Loss, bus: int) -> bool:
        """Whether the loss leaves a surplus in the island of the bus."""
        island = self.island_of_bus(loss.contingency)
        return sum(mw for other, mw in loss.deficit_mw.items() if island[other] == island[bus]) < 0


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
