"""Correcting the centre of inertia's planes by the nodal simulation.

A bus swings about the centre of inertia, so its largest secure loss is a little under the planes'. The ratio
of the two changes little with the schedule, so where response saturates the planes are scaled by it. The
coarser the fleet, the more one unit can change the ratio, and the less of it is carried to other commitments.
In the linear model, and for local trouble, the cuts of `cuts.py` take their place.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.search import tuning
from pyfreq.methods.cap.constraints import PlaneConstraints
from pyfreq.methods.cap.cuts import StatusCuts, coarseness
from pyfreq.methods.cap.imbalances import Side
from pyfreq.methods.cascades import Cascades, aim
from pyfreq.methods.centre import Centre
from pyfreq.methods.checking import (
    FINE_TOLERANCE,
    AwardedStep,
    Failure,
    award_slopes,
    has_triggers,
    loss_terms,
    one_way,
    tangent_cut,
)
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.security.cuts import Cut, Incumbent
from pyfreq.security.planes.secure_loss import Tangent
from pyfreq.security.step_test import SecurityTest


class Correction:
    """Turns one window's failures into cuts, and lowers the planes to match."""

    def __init__(
        self,
        security: SecurityTest,
        centre: Centre,
        sides: dict[int, Side],
        constraints: PlaneConstraints | None,
    ) -> None:
        self._security, self._system, self._centre, self._sides = security, security.system, centre, sides
        self._status_cuts, self._cascades = StatusCuts(security), Cascades(security, centre)
        self._coarseness = coarseness(self._system)
        self._directions = {} if constraints is None or self._coarseness == 1 else constraints.directions
        self._marginals = None if constraints is None else constraints.marginals
        self._committed = self._system.unit_flags("committed")
        self._measurements = 0

    def cuts(self, failures: list[Failure]) -> Iterator[Cut]:
        """At least one for each failure of a step."""
        local = []
        for failure in failures:
            if branches := self._cascades.branches(failure):
                yield from (self._valued(failure, *branch) for branch in branches)
                continue
            tangent = self._lowest_plane(failure)
            if tangent is not None and self._lowers_planes(failure, tangent):
                yield self._cut(failure, tangent, *_through_nodal(failure, tangent))
                continue
            if has_triggers(self._system) and failure.limit != "collapse":
                failure, own = self._cascades.at_edge(failure)
                tangent = own or tangent
            if tangent is None or not self._security.simulator.saturating:
                local.append((failure, tangent))
            elif self._accounts_for(failure, tangent) or (stuck := self._beyond_response(failure)) is None:
                yield self._for_one_commitment(failure, tangent)
            else:
                local.append((stuck, None))
        for (failure, tangent), cut in zip(local, self._status_cuts.cuts([failure for failure, _ in local])):
            known = tangent is not None and _is_like(failure, tangent)
            yield (
                self._valued(failure, cut, tangent, failure.secure_mw / tangent.loss_mw)
                if tangent and known
                else cut
            )

    def measure(self, relaxed: Incumbent) -> list[Cut]:
        """Lowers the planes by the ratios at the relaxation, so that the first schedule nearly passes.

        It is a relaxation checker that returns no cut.
        """
        if self._measurements == tuning.MEASUREMENTS:
            return []
        self._measurements += 1
        every = len(relaxed.system.timeline.within(relaxed.steps.start, tuning.MEASURED_EVERY_H))
        for sign, direction in self._directions.items():
            room_mw = relaxed.headroom_mw if sign > 0 else relaxed.footroom_mw
            unpaid_mw = direction.side.unpaid_mw(relaxed.system, relaxed.steps)
            plane_mw = direction.side.allowed_mw(unpaid_mw, relaxed.on, room_mw, relaxed.backed_award_mw).min(
                axis=1
            )
            ratio = np.full(direction.factor.shape, np.nan)
            for step in ScheduledStep.all_of(relaxed)[(self._measurements - 1) * every // 2 :: every]:
                raise_if_late()
                ratio[:, step.column] = self._ratios(step, direction.side, plane_mw[:, step.column])
            if not np.isnan(ratio).all():
                direction.lower(self._carried(_filled(ratio), 2 * tuning.RATIO_MARGIN))
        return []

    def _ratios(self, step: ScheduledStep, side: Side, plane_mw: Floats) -> Floats:
        """By imbalance, the nodal largest secure loss over the planes'; NaN but for the few that bind."""
        losses = {loss.name: loss for loss in self._security.losses(step) if not loss.contingency.stages}
        tested = [losses.get(name) for name in side.imbalances.names]
        net_mw = np.array(
            [0 if loss is None else _net_mw(side, row, loss) for row, loss in enumerate(tested)]
        )
        used = net_mw / plane_mw.clip(1e-9)
        rows = [
            row
            for row in np.argsort(-used, kind="stable")[: tuning.MEASURED_LOSSES]
            if used[row] > tuning.MEASURED_ABOVE
        ]
        chosen = [losses[side.imbalances.names[row]] for row in rows]
        ratios = np.full(len(used), np.nan)
        secure_mw = one_way(self._security, side.sign < 0).largest_secure_loss_mw(step, chosen)
        ratios[rows] = secure_mw / [loss.mw for loss in chosen] * used[rows]
        return np.where(ratios > tuning.LOCAL_RATIO, ratios, np.nan)

    def _carried(self, ratio: Floats | float, margin: float) -> Floats | float:
        """What a ratio that was measured at one commitment is taken to be, at most, at any other."""
        return ratio * (1 - margin) * (1 - self._coarseness) + self._coarseness

    def _lowers_planes(self, failure: Failure, plane: Tangent) -> bool:
        """Carries the failure's ratio to its step's planes, and says whether they now make it secure."""
        direction, loss = self._directions.get(failure.sign), failure.loss
        if not (direction and self._security.simulator.saturating and loss.mw and _is_like(failure, plane)):
            return False
        imbalance = direction.side.imbalances.find(loss.name, failure.bus)
        if imbalance is None or (share := _net_mw(direction.side, imbalance, loss) / loss.mw) <= 0.5:
            return False
        ratio, where = share * failure.secure_mw / plane.loss_mw, (imbalance, failure.step.column)
        direction.lower(self._carried(ratio, tuning.RATIO_MARGIN), where)
        return bool(direction.factor[where] <= ratio * failure.allowance)

    def _lowest_plane(self, failure: Failure) -> Tangent | None:
        """The plane that binds in the failing island."""
        if failure.limit == "collapse" or (side := self._sides.get(failure.sign)) is None:
            return None
        step, inside, planes = failure.step, failure.island(self._security), side.planes
        bounds = self._centre.bounds(
            failure.loss.contingency, inside, self._system.load_mw.min(axis=1), side.sign
        )
        left, room_mw = self._centre.left(failure)
        on = np.append(step.on, np.ones(len(self._system.offers)))
        allowed_mw = left @ planes.support_mw(on[:, None], room_mw[:, None])[:, :, 0]
        allowed_mw += planes.per_load * step.load_mw[inside].clip(0).sum() + self._centre.relief_mw(failure)
        plane = int(np.where([bound in bounds for bound in planes.bounds], allowed_mw, np.inf).argmin())
        return (
            planes.tangent(plane, on, room_mw, allowed_mw[plane]) if planes.bounds[plane] in bounds else None
        )

    def _accounts_for(self, failure: Failure, tangent: Tangent) -> bool:
        """Whether the tangent will make a useful cut without asking what is wrong locally."""
        short = (
            max(tangent.loss_mw, failure.secure_mw) * failure.allowance
            < (1 - tuning.FAR_SHARE) * failure.loss.mw
        )
        return _is_like(failure, tangent) or (short and has_triggers(self._system))

    def _beyond_response(self, failure: Failure) -> Failure | None:
        """The failure as a local cut should take it, unless more headroom or awards would cure it."""
        table, step = self._system.offer_table, failure.step
        ample_mw = float(self._status_cuts.secure_mw([failure], step.on)[0])
        wanted = (
            self._centre.left(failure)[0][len(step.on) :] * table.is_product * (table.sign == failure.sign)
        )
        if wanted.any():
            more_mw = np.minimum(step.award_mw + wanted * failure.loss.mw / wanted.sum(), table.max_mw)
            helped_mw = one_way(self._security, failure.rises).largest_secure_loss_mw(
                AwardedStep.of(step, more_mw), [failure.loss]
            )[0]
            if helped_mw > failure.secure_mw * (1 + tuning.HELPED_SHARE):
                return None
        if ample_mw <= failure.secure_mw * (1 + tuning.RATIO_MARGIN):
            return failure
        return (
            replace(failure, secure_mw=ample_mw) if ample_mw * failure.allowance < failure.loss.mw else None
        )

    def _for_one_commitment(self, failure: Failure, tangent: Tangent) -> Cut:
        """The tangent, scaled to the nodal largest secure loss. Other commitments get some of that back."""
        step, table, triggers = failure.step, self._system.offer_table, has_triggers(self._system)
        level_mw, scale = aim(failure, tangent.loss_mw) if triggers else _through_nodal(failure, tangent)
        near = level_mw == failure.secure_mw or not triggers
        if near and triggers and failure.secure_mw:
            # The cost is nearly flat in the mix of products, so a margin on the loss would move the mix far.
            test, loss = one_way(self._security, failure.rises), failure.loss.scaled_to(failure.secure_mw)
            fine_mw = min(test.largest_secure_loss_mw(step, [loss], FINE_TOLERANCE)[0], failure.loss.mw)
            level_mw = min(fine_mw, 1.005 * failure.secure_mw) * (1 - 2 * FINE_TOLERANCE)
        slopes = self._centre.slopes(failure, tangent, scale)
        given_back_mw = self._coarseness * max(tangent.loss_mw - level_mw, 0)
        slopes["on"] += given_back_mw * self._committed * (1 - 2 * step.on)
        # Only the nodal model tells an offer beside the weak bus from one far away.
        offers = np.flatnonzero(table.is_product & (table.sign == failure.sign))
        apart = len(set(table.bus[offers])) > 1 or (near and not _is_like(failure, tangent))
        if apart and 0 < len(offers) <= tuning.MOST_DIFFERENCES * self._coarseness:
            slopes["award"] = award_slopes(self._security, failure)
        return self._cut(failure, tangent, level_mw, scale, **slopes)

    def _cut(
        self, failure: Failure, tangent: Tangent, level_mw: float, scale: float, **slopes: Floats
    ) -> Cut:
        slopes = slopes or self._centre.slopes(failure, tangent, scale)
        cut = tangent_cut(failure, loss_terms(self._security, failure), level_mw, slopes)
        return self._valued(failure, cut, tangent, scale * failure.allowance)

    def _valued(self, failure: Failure, cut: Cut, tangent: Tangent | None, scale: float) -> Cut:
        if self._marginals is None or tangent is None:
            return cut
        return self._marginals.on_cut(
            cut, tangent, scale, failure.loss.contingency, failure.island(self._security)
        )


def _through_nodal(failure: Failure, tangent: Tangent) -> tuple[float, float]:
    """The level of a tangent that passes through the nodal largest secure loss, and its slopes' scale."""
    ratio = failure.secure_mw / tangent.loss_mw if tangent.loss_mw > 0 else 1.0
    return failure.secure_mw * tuning.SECURE_SHARE, max(ratio, 0.5)


def _is_like(failure: Failure, tangent: Tangent) -> bool:
    """Whether the centre of inertia accounts for most of the failure."""
    return tuning.LOCAL_RATIO * tangent.loss_mw < failure.secure_mw < tangent.loss_mw / tuning.LOCAL_RATIO


def _net_mw(side: Side, imbalance: int, loss: Loss) -> float:
    return side.sign * sum(mw for bus, mw in loss.deficit_mw.items() if side.imbalances.buses[imbalance, bus])


def _filled(ratio: Floats) -> Floats:
    """Interpolates each imbalance's ratios over the steps. One with none gets the median of all."""
    filled, steps = np.full(ratio.shape, np.nanmedian(ratio)), np.arange(ratio.shape[1])
    for row in np.flatnonzero(~np.isnan(ratio).all(axis=1)):
        known = ~np.isnan(ratio[row])
        filled[row] = np.interp(steps, steps[known], ratio[row, known])
    return filled
