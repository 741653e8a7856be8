"""Cuts for a contingency that sets something off: a relay that trips generation, or response that overshoots.

The secure schedules then fall into branches: those that avoid the trigger, and those that survive it. Each
branch gets its own cut, and a binary *choice* lifts all but one, so that the search takes the cheaper:

    loss                 <= largest loss that avoids the trigger + M * choice
    loss + what trips    <= largest secure loss                  + M * (1 - choice)

Relays with the same settings share a choice. So do the default contingencies, since a schedule that covers
the largest of them with its cascade covers the rest. A timed sequence is a cascade that is certain.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.search import tuning
from pyfreq.dynamics.fleet import labels
from pyfreq.dynamics.one_bus import Bound
from pyfreq.methods.centre import Centre, thresholds
from pyfreq.methods.checking import (
    DIFFERENCE_STEP,
    AwardedStep,
    Failure,
    eased_mw,
    largest_possible_mw,
    loss_terms,
    one_way,
    tangent_cut,
)
from pyfreq.security.contingencies import NEGLIGIBLE_MW, Loss, ScheduledStep
from pyfreq.security.cuts import Cut, Term
from pyfreq.security.planes.secure_loss import Tangent, offered
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import Relay

_STEADY_SHARE = 0.98
_JUST_OVER = 1.01
_BISECTIONS, _ROUGH_BISECTIONS = 10, 6
_OVERSHOOT = "overshoot"

_Trip = tuple[Relay, float, float]
"""A relay, the time in s at which it trips, and the MW that it adds to the loss."""


class Branch(NamedTuple):
    """A cut, and the tangent whose slopes it has, times `scale`."""

    cut: Cut
    tangent: Tangent | None
    scale: float


def aim(failure: Failure, centre_mw: float) -> tuple[float, float]:
    """The level of a cut, and the scale of its slopes, given the centre of inertia's largest secure loss.

    While even that is far too small it sets the level, since the nodal one's ratio to it says little there.
    """
    hopeful_mw = max(centre_mw, failure.secure_mw)
    if hopeful_mw * failure.allowance < (1 - tuning.FAR_SHARE) * failure.loss.mw:
        return eased_mw(failure, hopeful_mw), 1.0
    ratio = failure.secure_mw / centre_mw if centre_mw > 0 else 1.0
    return eased_mw(failure, failure.secure_mw), float(np.clip(ratio, 0.5, 1.5))


def add_choices(model: LabelledModel) -> None:
    """Adds the binaries of the kept steps. Until a cut names one, it is idle."""
    system = model.system
    triggers = {_settings(relay) for relay in system.relays if relay.kind == "unit"}
    triggers |= {_OVERSHOOT} if system.offer_table.is_product.any() else set()
    owners = sorted({"", *(outage.contingency for outage in system.contingencies)})
    names = [f"{trigger} after {owner}" for trigger in sorted(triggers) for owner in owners]
    kept = np.arange(len(model.window.steps)) < model.window.kept_steps
    choices = model.problem.add_variables("choice", (len(names), len(kept)), upper=kept, integer=True)
    model.own |= {name: choices[row] for row, name in enumerate(names)}


class Cascades:
    """Finds what a failing contingency sets off."""

    def __init__(self, security: SecurityTest, centre: Centre) -> None:
        self._security, self._system, self._centre = security, security.system, centre
        self._steadied: tuple[ScheduledStep | None, list[Branch]] = None, []

    def branches(self, failure: Failure) -> list[Branch]:
        """The cut of each branch. A loss that comes all at once, and sets off nothing harmful, has none."""
        if failure.limit == "collapse":
            return []
        # Most losses of a step set off the same oscillation, so one cut on the awards serves them all.
        if failure.oscillates and self._steadied[0] is failure.step:
            return self._steadied[1]
        if failure.oscillates and (steadying := self._oscillation(failure)):
            self._steadied = failure.step, steadying
            return steadying
        if failure.loss.contingency.stages and (peak := self._at_peak(failure)) is not None:
            return self._relays(peak, self._trips(failure))
        if failure.loss.mw and self._is_overshoot(failure):
            return self._overshoot(failure)
        return self._relays(failure, trips) if (trips := self._trips(failure)) else []

    def at_edge(self, failure: Failure) -> tuple[Failure, Tangent | None]:
        """The failure as it is at its largest secure loss, and the tangent of the limit that binds there."""
        if self._is_overshoot(failure):
            failure = replace(failure, rises=not failure.rises)
        if not (tangents := self._centre.own_tangents(failure)):
            return failure, None
        loss = failure.loss.scaled_to(min(_JUST_OVER * failure.secure_mw or np.inf, failure.loss.mw))
        extremes = self._security.simulate(failure.step, [loss])[0]
        edge = one_way(self._security, failure.rises).judge(loss, extremes)
        if edge.limit == "rocof":
            return failure, next((one for one in tangents if one.bound.name == "RoCoF"), tangents[0])
        reached_hz = (extremes.rise_hz if failure.rises else extremes.drop_hz).max()
        idle = np.array(
            [(reserve.trigger_hz or 0) > reached_hz for reserve in self._system.reserves], dtype=bool
        )
        if edge.limit == "settling" and idle.any():
            # A product that is not triggered does nothing for where frequency settles.
            working = replace(
                failure, step=AwardedStep.of(failure.step, failure.step.award_mw * self._of(~idle))
            )
            found = self._centre.own_tangents(working)[0]
            keeps = np.append(np.ones(len(failure.step.on)), self._of(~idle))
            return failure, replace(
                found, per_room=found.per_room * keeps, per_extra=found.per_extra * [1, 1, *~idle]
            )
        return failure, tangents[0]

    def _at_peak(self, failure: Failure) -> Failure | None:
        """A sequence measured by the most that is missing at any time, since its total can be nothing."""
        step, contingency = failure.step, failure.loss.contingency
        peak_mw = np.cumsum([mw for *_, mw in self._centre.stages(failure)]).max()
        if peak_mw <= NEGLIGIBLE_MW:
            return None

        def passes(share: float) -> bool:
            smaller = contingency.with_deficits(
                lambda one, _: one._replace(coefficient=share * one.coefficient)
            )
            return not self._security.violations(step, [step.loss(smaller)])

        loss = Loss(contingency, {failure.bus: failure.sign * peak_mw})
        share = (
            failure.secure_mw / failure.loss.mw if failure.loss.mw > 0.1 * peak_mw else _largest_share(passes)
        )
        return replace(failure, loss=loss, secure_mw=share * peak_mw)

    def _trips(self, failure: Failure) -> dict[str, list[_Trip]]:
        """By the relays' settings, in order of time: the trips of units that add to the loss."""
        system, step, inside = self._system, failure.step, failure.island(self._security)
        stages = defaultdict(list)
        trips_units = any(relay.kind == "unit" for relay in system.relays)
        for trip in self._security.simulate(step, [failure.loss])[0].trips if trips_units else ():
            relay = system.relays[trip.relay]
            unit = system.unit_index[relay.element] if relay.kind == "unit" else None
            if unit is not None and inside[system.unit_bus[unit]] and step.power_mw[unit] * failure.sign > 0:
                stages[_settings(relay)].append(
                    (relay, trip.time_s, failure.sign * relay.share * step.power_mw[unit])
                )
        return stages

    def _size(
        self, failure: Failure, tangent: Tangent | None, tripped: list[_Trip]
    ) -> tuple[list[Term], float]:
        """The loss and what it trips, each MW weighed by when it is lost. As scheduled, that is the loss."""
        step, weight = failure.step, (lambda _: 1.0) if tangent is None else tangent.per_later_mw
        terms = [
            Term("power", relay.element, step.column, failure.sign * relay.share * weight(time_s))
            for relay, time_s, _ in tripped
        ]
        if not failure.loss.contingency.stages:
            terms += loss_terms(self._security, failure)[0]
        for time_s, own, _ in self._centre.stages(failure) if failure.loss.contingency.stages else ():
            terms += [term._replace(coefficient=term.coefficient * weight(time_s)) for term in own]
        return terms, failure.loss.mw - Cut(terms, 0).excess(step.incumbent)

    def _relays(self, failure: Failure, stages: dict[str, list[_Trip]]) -> list[Branch]:
        """One branch for each stage of the cascade at which it could stop."""
        system = self._system
        found, tripped = [], list[_Trip]()
        for stage in [*stages.values(), []]:
            also_mw = [(time_s, mw) for _, time_s, mw in tripped]
            window_s = self._security.limits.rocof_window_s
            triggers = thresholds(system, stage[0][0], failure.sign, window_s) if stage else []
            tangents = self._centre.own_tangents(failure, also_mw) + self._centre.tangents(
                failure, triggers, also_mw
            )
            found.append((min(tangents, key=lambda one: one.loss_mw, default=None), tripped))
            tripped = tripped + stage
        # The nodal largest secure loss belongs to the best branch. No other allows more.
        best_mw = max((tangent.loss_mw for tangent, _ in found if tangent), default=failure.secure_mw)
        (most_mw, scale), names, branches = aim(failure, best_mw), list(stages), []
        for count, (tangent, tripped) in enumerate(found):
            lesser = tangent is not None and tangent.loss_mw < best_mw
            level_mw = min(most_mw, eased_mw(failure, tangent.loss_mw)) if tangent and lesser else most_mw
            slopes = {} if tangent is None else self._centre.slopes(failure, tangent, scale)
            size = self._size(failure, tangent, tripped)
            cut = tangent_cut(failure, size, level_mw - abs(level_mw) * (1 - tuning.SECURE_SHARE), slopes)
            chosen = dict.fromkeys(names[:count], True) | dict.fromkeys(names[count : count + 1], False)
            if count < len(names):
                cut = replace(cut, reason=f"relay {stages[names[count]][0][0].name} must not trip")
            branches.append(Branch(self._only_if(cut, failure, chosen), tangent, scale * failure.allowance))
        return branches

    def _overshoot(self, failure: Failure) -> list[Branch]:
        """Either the loss is too small to set the products off, or they do not exceed it by too much."""
        system, step, loss = self._system, failure.step, failure.loss
        table, usage = system.offer_table, self._overshoot_usage(failure, step.award_mw, loss)
        harm, alike = (
            np.zeros(len(system.offers)),
            labels(self._of(np.arange(float(len(system.reserves)))), table.link),
        )
        for label in np.unique(alike[step.award_mw > 0]):
            less_mw = 5 * DIFFERENCE_STEP * step.award_mw * (alike == label)
            harm[alike == label] = (
                usage - self._overshoot_usage(failure, step.award_mw - less_mw, loss)
            ) / less_mw.sum()
        if not 0 < harm.max(initial=0) < np.inf:
            return []
        weight = np.where(harm > 0.05 * harm.max(), harm / harm.max(), 0)
        low = _largest_share(
            lambda share: (
                self._overshoot_usage(failure, step.award_mw * np.where(weight > 0, share, 1), loss) <= 1
            )
        )
        larger = self._overshoot_usage(
            failure, step.award_mw, loss.scaled_to(loss.mw * (1 + DIFFERENCE_STEP))
        )
        eased = float(np.clip((usage - larger) / (DIFFERENCE_STEP * loss.mw * harm.max()), 0, 1))
        terms, constant_mw = step.size_terms(loss)
        excess = [term._replace(coefficient=-eased * term.coefficient) for term in terms]
        excess += self._awards(failure, weight)
        # Response in the other direction absorbs the excess, as it would a loss that way.
        other = next(iter(self._centre.own_tangents(failure)), None)
        slopes = {} if other is None else self._centre.slopes(failure, other, 1.0)
        level_mw = low * float(weight @ step.award_mw) - eased * (loss.mw - constant_mw)
        survived = tangent_cut(replace(failure, allowance=1.0), (excess, 0.0), level_mw, slopes)

        first, inside = replace(failure, rises=not failure.rises), failure.island(self._security)
        triggers_hz = {system.offer_table.reserves[offer].trigger_hz for offer in np.flatnonzero(weight)}
        if None in triggers_hz or not inside[list(loss.deficit_mw)].any():
            quiet, slopes = None, {}
        else:
            quiet = next(
                iter(self._centre.tangents(first, [Bound("deviation", min(filter(None, triggers_hz)))])), None
            )
            slopes = {} if quiet is None else self._centre.slopes(first, quiet, 1.0)
        level_mw = min(failure.secure_mw, np.inf if quiet is None else quiet.loss_mw) * tuning.SECURE_SHARE
        avoided = tangent_cut(failure, (terms, constant_mw), level_mw, slopes)
        return [
            Branch(self._only_if(avoided, failure, {_OVERSHOOT: False}), quiet, 1.0),
            Branch(self._only_if(survived, failure, {_OVERSHOOT: True}), other, 1.0),
        ]

    def _oscillation(self, failure: Failure) -> list[Branch]:
        """A delayed product oscillates if its gain is too high for the inertia, which so caps its award."""
        system, step = self._system, failure.step

        def steady(award_mw: Floats) -> bool:
            return not self._security.simulate(AwardedStep.of(step, award_mw), [failure.loss])[0].oscillates

        delayed = [
            reserve.full_hz is not None and reserve.delay_s + reserve.ramp_s > 0
            for reserve in system.reserves
        ]
        suspects = [own for own in offered(system)[delayed] if own @ step.award_mw]
        weight = sum(
            [own for own in suspects if steady(step.award_mw * (1 - own))] or suspects, 0 * step.award_mw
        )
        if not suspects or not steady(step.award_mw * (1 - weight)):
            return []
        most_mw = (
            _largest_share(
                lambda share: steady(step.award_mw * (1 - weight * (1 - share))), _ROUGH_BISECTIONS
            )
            * weight
            @ step.award_mw
        )
        inertia = self._centre.models[1].inertia_mw_s_hz * self._centre.left(failure)[0][: len(step.on)]
        slopes = {
            "on": most_mw * inertia / max(float(inertia @ step.on), 1e-9) * system.unit_flags("committed")
        }
        cut = tangent_cut(
            replace(failure, allowance=1.0),
            (self._awards(failure, weight), 0.0),
            float(most_mw) * _STEADY_SHARE,
            slopes,
        )
        return [Branch(replace(cut, reason="frequency must not oscillate"), None, 1.0)]

    def _awards(self, failure: Failure, weight: Floats) -> list[Term]:
        offers, column = self._system.offers, failure.step.column
        return [
            Term("award", offers[offer].name, column, float(weight[offer]))
            for offer in np.flatnonzero(weight).tolist()
        ]

    def _is_overshoot(self, failure: Failure) -> bool:
        """Whether it is the response that takes frequency past a limit, and not the loss.

        It does so on the other side of nominal, or in the island that a link draws it from.
        """
        inside = failure.island(self._security)
        felt_mw = [mw for bus, mw in failure.loss.deficit_mw.items() if inside[bus]]
        opposed = not felt_mw or sum(felt_mw) * failure.sign < -1e-6 * failure.loss.mw
        return bool((self._system.relays or failure.step.award_mw.any()) and opposed)

    def _overshoot_usage(self, failure: Failure, award_mw: Floats, loss: Loss) -> float:
        extremes = self._security.simulate(AwardedStep.of(failure.step, award_mw), [loss])[0]
        judged = self._security.judge_each(loss, extremes)
        return max((one.usage for one in judged if one.rises == failure.rises), default=0)

    def _of(self, by_reserve: Floats) -> Floats:
        """By offer, its reserve's value."""
        return np.asarray(by_reserve @ offered(self._system))

    def _only_if(self, cut: Cut, failure: Failure, chosen: dict[str, bool]) -> Cut:
        """The cut, lifted unless each choice is as given."""
        owner = failure.loss.name if failure.loss.contingency.stated else ""
        rising = [term for term in cut.terms if term.coefficient > 0 or term.quantity in ("power", "flow")]
        lift_mw = max(largest_possible_mw(self._system, rising) - cut.upper, 0)
        added = [
            Term("own", f"{name} after {owner}", failure.step.column, lift_mw if wanted else -lift_mw)
            for name, wanted in chosen.items()
        ]
        return replace(cut, terms=[*cut.terms, *added], upper=cut.upper + lift_mw * sum(chosen.values()))


def _largest_share(passes: Callable[[float], bool], bisections: int = _BISECTIONS) -> float:
    """By bisection, between 0 and 1."""
    low, high = 0.0, 1.0
    for _ in range(bisections):
        share = (low + high) / 2
        low, high = (share, high) if passes(share) else (low, share)
    return low


def _settings(relay: Relay) -> str:
    return f"relays at {relay.under_hz} {relay.over_hz} {relay.rocof_hz_s} {relay.delay_s}"
