"""Correcting the centre of inertia's planes by the nodal simulation.

A bus swings about the centre of inertia, so its largest secure loss is a little under the planes'. The ratio
of the two changes little with the schedule, so where response saturates the planes are scaled by it. In
the linear model, and for local trouble, the cuts of `cuts.py` take their place.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.methods.cap.constraints import PlaneConstraints
from pyfreq.methods.cap.cuts import SECURE_SHARE, StatusCuts
from pyfreq.methods.cap.imbalances import Imbalances
from pyfreq.methods.cap.planes import Planes
from pyfreq.methods.checking import Failure, loss_terms, tangent_cut
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.security.cuts import Cut, Incumbent
from pyfreq.security.step_test import SecurityTest

_DEEPER_SHARE = 0.005
"""In a large fleet the planes are lowered by this much more, which spares the search many rounds."""
_LOCAL_RATIO = 0.7
"""Under this share of the planes' loss, the cause may be a local one that headroom cannot cure."""
_BINDING_SHARE = 0.7
_MEASUREMENTS, _MEASURED_PER_STEP, _MEASURED_EVERY_H = 2, 6, 4
_MEASURED_DEEPER_SHARE = 0.01
"""Whole units swing a little further than the fractions of units in a relaxation."""


class Correction:
    """Turns one window's failures into cuts, and lowers the planes to match.

    Attributes:
        per_response: By column, how far one MW of response eases the step's latest cut.
    """

    def __init__(
        self,
        security: SecurityTest,
        status_cuts: StatusCuts,
        planes: dict[int, Planes],
        imbalances: Imbalances,
        constraints: PlaneConstraints | None,
    ) -> None:
        self._security, self._system, self._status_cuts = security, security.system, status_cuts
        self._planes, self._imbalances = planes, imbalances
        # In a small fleet one unit changes the ratio too much for it to hold beyond one commitment.
        self._directions = {} if constraints is None or status_cuts.small else constraints.directions
        self._committed = self._system.unit_flags("committed")
        self._measurements = 0
        self.per_response: dict[int, float] = {}

    def cuts(self, failures: list[Failure]) -> Iterator[Cut]:
        """One for each failure of a step."""
        local = []
        for failure in failures:
            plane, plane_mw = self._lowest_plane(failure)
            like_planes = _LOCAL_RATIO * plane_mw < failure.secure_mw < plane_mw / _LOCAL_RATIO
            if plane is not None and like_planes:
                per_response = self._planes[-1 if failure.rises else 1].per_response[plane]
                self.per_response[failure.step.column] = per_response * failure.secure_mw / plane_mw
            if not self._security.limits.saturates:
                local.append(failure)
                continue
            if not like_planes:
                ample_mw = float(self._status_cuts.secure_mw([failure], failure.step.on)[0])
                if ample_mw <= failure.secure_mw * (1 + _DEEPER_SHARE) or plane is None:
                    local.append(failure)
                    continue
                if ample_mw * failure.allowance < failure.loss.mw:
                    local.append(replace(failure, secure_mw=ample_mw))
                    continue
            assert plane is not None
            yield self._scaled_plane(failure, plane, plane_mw)
        yield from self._status_cuts.cuts(local)

    def measure(self, relaxed: Incumbent) -> list[Cut]:
        """Lowers the planes by the ratios at the relaxation, so that the first schedule nearly passes.

        It is a relaxation checker that returns no cut.
        """
        if self._measurements == _MEASUREMENTS:
            return []
        self._measurements += 1
        every = len(relaxed.system.timeline.within(relaxed.steps.start, _MEASURED_EVERY_H))
        for sign, direction in self._directions.items():
            room_mw = relaxed.headroom_mw if sign > 0 else relaxed.footroom_mw
            load_mw = relaxed.system.load_mw[:, relaxed.steps]
            plane_mw = self._imbalances.by_plane_mw(direction.planes, load_mw, relaxed.on, room_mw).min(
                axis=1
            )
            ratio = np.full(direction.factor.shape, np.nan)
            for step in ScheduledStep.all_of(relaxed)[(self._measurements - 1) * every // 2 :: every]:
                raise_if_late()
                ratio[:, step.column] = self._ratios(step, sign, plane_mw[:, step.column])
            if not np.isnan(ratio).all():
                direction.lower(_filled(ratio) * (1 - _MEASURED_DEEPER_SHARE))
        return []

    def _ratios(self, step: ScheduledStep, sign: int, plane_mw: Floats) -> Floats:
        """By imbalance, the nodal largest secure loss over the planes'; NaN but for the few that bind."""
        losses = {loss.name: loss for loss in self._security.losses(step)}
        tested = [losses.get(name) for name in self._imbalances.names]
        net_mw = np.array(
            [0 if loss is None else sign * self._net_mw(row, loss) for row, loss in enumerate(tested)]
        )
        used = net_mw / plane_mw.clip(1e-9)
        rows = [
            row for row in np.argsort(-used, kind="stable")[:_MEASURED_PER_STEP] if used[row] > _BINDING_SHARE
        ]
        chosen = [losses[self._imbalances.names[row]] for row in rows]
        ratios = np.full(len(used), np.nan)
        ratios[rows] = (
            self._security.largest_secure_loss_mw(step, chosen) / [loss.mw for loss in chosen] * used[rows]
        )
        return np.where(ratios > _LOCAL_RATIO, ratios, np.nan)

    def _net_mw(self, imbalance: int, loss: Loss) -> float:
        return sum(mw for bus, mw in loss.deficit_mw.items() if self._imbalances.buses[imbalance, bus])

    def _left(self, failure: Failure) -> tuple[Floats, Floats, float]:
        """Status and headroom (or footroom) of the units left in the failing island, and its load damping."""
        system, step = self._system, failure.step
        island = self._security.island_of_bus(failure.loss.contingency)
        inside = island == island[failure.bus]
        load_mw_hz = step.load_mw[inside].clip(0).sum() * system.load_damping_pu / system.frequency_hz
        room_mw = step.footroom_mw if failure.rises else step.headroom_mw
        return 1.0 * (inside[system.unit_bus] & failure.others), room_mw, load_mw_hz

    def _lowest_plane(self, failure: Failure) -> tuple[int | None, float]:
        """The plane that binds in the failing island, and the loss that it allows."""
        planes = self._planes.get(-1 if failure.rises else 1)
        if planes is None or failure.limit == "collapse":
            return None, 0.0
        left, room_mw, load_mw_hz = self._left(failure)
        allowed_mw = left @ planes.support_mw(failure.step.on[:, None], room_mw[:, None])[:, :, 0]
        allowed_mw += planes.per_load_hz * load_mw_hz
        return int(allowed_mw.argmin()), float(allowed_mw.min())

    def _scaled_plane(self, failure: Failure, plane: int, plane_mw: float) -> Cut:
        """The plane's tangent at the schedule, scaled to pass through the nodal largest secure loss."""
        sign, step = -1 if failure.rises else 1, failure.step
        planes, (left, room_mw, _) = self._planes[sign], self._left(failure)
        per_status_mw, per_mw = planes.slopes(plane, step.on, room_mw)
        ratio = failure.secure_mw / plane_mw if plane_mw else 1.0
        scale = left * max(ratio, 0.5)
        slopes = {
            "on": per_status_mw * scale * self._committed,
            "footroom" if failure.rises else "headroom": per_mw * scale,
        }
        level_mw = failure.secure_mw * SECURE_SHARE
        if self._status_cuts.small:
            # Any other commitment gets back what the planes allow, until it is simulated in its turn.
            slopes["on"] += max(plane_mw - level_mw, 0) * self._committed * (1 - 2 * step.on)
        imbalance = self._imbalances.find(failure.loss.name, failure.bus)
        if sign in self._directions and imbalance is not None and failure.loss.mw and ratio > _LOCAL_RATIO:
            share = sign * self._net_mw(imbalance, failure.loss) / failure.loss.mw
            if share > 0.5:
                self._directions[sign].lower(ratio * share * (1 - _DEEPER_SHARE), (imbalance, step.column))
        return tangent_cut(failure, loss_terms(self._security, failure), level_mw, slopes)


def _filled(ratio: Floats) -> Floats:
    """Interpolates each imbalance's ratios over the steps. One with none gets the median of all."""
    filled, steps = np.full(ratio.shape, np.nanmedian(ratio)), np.arange(ratio.shape[1])
    for row in np.flatnonzero(~np.isnan(ratio).all(axis=1)):
        known = ~np.isnan(ratio[row])
        filled[row] = np.interp(steps, steps[known], ratio[row, known])
    return filled
