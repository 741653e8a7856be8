"""The largest loss that an island's centre of inertia survives, as the lowest of a few planes.

That loss doubles when every status, headroom and award doubles, and it is nearly concave in them. So it lies
just under its tangent planes, and they all pass through the origin. One set of planes serves every step,
island and contingency, since these differ only in which providers are left, and in which limits apply.

A unit's first MW of headroom is worth more than its last, which its droop asks for only near the nadir. So
its response is a sum of terms min(headroom, level), for a few levels.

The *providers* are the units and then the offers. An offer is always on, and its *room* is its award.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.one_bus import Bound, OneBus, Points, Tangents
from pyfreq.security.planes.fitting import covering
from pyfreq.system import System

_SAME_SERVICE = 0.005
"""Quantities whose coefficients are proportional to within this share are summed into one service."""
_ANY_AWARD_MW = 1e7


@dataclass(frozen=True, eq=False)
class Tangent:
    """The largest loss that keeps to one bound at one operating point, and its derivatives there.

    Attributes:
        per_status_mw: By provider. A unit that is off is credited with ample headroom.
        per_room: By provider.
        per_extra: For a MW/Hz of damping, a MW s/Hz of inertia, and a MW of each of the case's reserves.
        per_later_mw: How much of the loss one MW that is lost at a given time is worth.
    """

    bound: Bound
    loss_mw: float
    per_status_mw: Floats
    per_room: Floats
    per_extra: Floats
    per_later_mw: Callable[[float], float] = lambda time_s: 1.0

    @staticmethod
    def of(system: System, bound: Bound, found: Tangents, points: Points) -> "Tangent":
        """That at the first of some points."""
        headroom_mw = np.where(points.on > 0, points.headroom_mw, np.inf)
        per_mw, per_extra = found.per_headroom(headroom_mw)[0], _per_extra(system, found)[0]
        per_status_mw = (found.per_status_mw + found.per_response_mw(headroom_mw))[0]
        per_status_mw -= per_mw * np.nan_to_num(headroom_mw[0], posinf=0)
        return Tangent(
            bound,
            float(found.loss_mw[0]),
            np.append(per_status_mw.clip(0), np.zeros(len(system.offers))),
            np.append(per_mw.clip(0), per_extra[2:] @ offered(system)),
            per_extra,
            lambda time_s: max(float(found.per_later_mw(time_s)[0]), 0),
        )


@dataclass(frozen=True, eq=False)
class LossPlanes:
    """For every plane, a secure loss is at most

        per_load * load + sum over the providers left of (per_quantity . quantities)

    A provider's *quantities* are its status, and then min(room, status * level) for each of its levels.
    A unit's room is its headroom, or for a surplus its footroom.

    Attributes:
        level_mw: Provider by level, rising. There are no levels if response does not saturate.
        service: Provider by quantity: the service that it adds to. Like providers share their services, such
            as "inertia" or "gas turbines' headroom up to the first level", which keeps the constraints short.
        weight: Provider by quantity: how much it adds to that service.
        per_service: Plane by service.
        per_load: By plane: MW of loss for each MW of load.
        per_extra: By plane, as for a `Tangent`.
        bounds: By plane, the limit that it stands for.
    """

    level_mw: Floats
    service: Ints
    weight: Floats
    per_service: Floats
    per_load: Floats
    per_extra: Floats
    bounds: list[Bound]

    @staticmethod
    def fit(
        system: System, model: OneBus, bounds: Sequence[Bound], levels: int, count: int, tolerance: float
    ) -> "LossPlanes":
        """Takes tangents at operating points that are drawn at random, with a fixed seed.

        Args:
            bounds: Each gets its own planes. The first sets the levels.
            levels: At how many amounts of headroom response is exact. 0 if it does not saturate.
            count: How many points.
            tolerance: How near the lowest plane must be to the lowest tangent, at every point.
        """
        widest_hz = max(bound.limit_hz for bound in bounds)
        points = _operating_points(system, model, model.demand_mw(widest_hz), count)
        if not levels:
            points = points._replace(headroom_mw=np.full(points.on.shape, np.inf))
        found = [model.tangents(points, bound) for bound in bounds]
        settled_hz = {bound.limit_hz for bound in bounds if bound.name == "settling"}
        level_mw = _levels_mw(found[0], levels, sorted(settled_hz | {widest_hz}))
        quantities = _quantities(level_mw, points.on, points.headroom_mw).reshape(len(points.on), -1)
        features = np.column_stack([quantities, points.load_mw, points.award_mw])
        by_unit, per_load, per_extra, of_plane = [], [], [], []
        for bound, tangents in zip(bounds, found):
            own, loads = _per_quantity(tangents, level_mw), tangents.per_load.clip(0)
            solved = np.flatnonzero(tangents.loss_mw > 0)
            planes = np.column_stack([own.reshape(len(points.on), -1), loads, tangents.per_award.clip(0)])
            chosen, factor = covering(planes[solved], features[solved], tangents.loss_mw[solved], tolerance)
            by_unit.append(own[solved[chosen]] * factor[:, None, None])
            per_load.append(loads[solved[chosen]] * factor)
            per_extra.append(_per_extra(system, tangents)[solved[chosen]] * factor[:, None])
            of_plane += [bound] * len(chosen)
        by_offer = np.zeros((len(of_plane), len(system.offers), 1 + level_mw.shape[1]))
        by_offer[:, :, -1] = np.vstack(per_extra)[:, 2:] @ offered(system)
        per_quantity = np.concatenate([np.vstack(by_unit), by_offer], axis=1)
        shape = per_quantity.shape[1:]
        service, weight, per_service = _services(per_quantity.reshape(len(of_plane), np.prod(shape)))
        return LossPlanes(
            np.vstack([level_mw, np.full((len(system.offers), level_mw.shape[1]), _ANY_AWARD_MW)]),
            service.reshape(shape),
            weight.reshape(shape),
            per_service,
            np.concatenate(per_load),
            np.vstack(per_extra),
            of_plane,
        )

    @property
    def per_quantity(self) -> Floats:
        """Plane by provider by quantity."""
        return np.asarray(self.per_service[:, self.service] * self.weight)

    def support_mw(self, on: Floats, room_mw: Floats) -> Floats:
        """What each provider adds; provider by plane by step. The arguments are provider by step."""
        quantities = _quantities(self.level_mw, on.T, room_mw.T)
        return np.asarray(self.per_quantity.transpose(1, 0, 2) @ quantities.transpose(1, 2, 0))

    def tangent(self, plane: int, on: Floats, room_mw: Floats, loss_mw: float) -> Tangent:
        """One plane's derivatives at a point where it allows `loss_mw`. They bound it from above."""
        per_status_mw, per_mw = self.per_quantity[plane, :, 0], self.per_quantity[plane, :, 1:]
        lacking_mw = self.level_mw * on[:, None] - room_mw[:, None]
        # At a level, where an LP's solution often lies, the mean of the two sides is taken.
        limited = np.where(np.abs(lacking_mw) < 1e-4, 0.5, lacking_mw > 0) * (on > 0)[:, None]
        per_status_mw = per_status_mw + (per_mw * self.level_mw * (1 - limited)).sum(axis=1)
        per_room = (per_mw * limited).sum(axis=1)
        return Tangent(self.bounds[plane], loss_mw, per_status_mw, per_room, self.per_extra[plane])


def providers(on: Floats, room_mw: Floats, award_mw: Floats) -> tuple[Floats, Floats]:
    """The status and the room of every provider, from the units' and the awards."""
    return np.concatenate([on, np.ones(award_mw.shape)]), np.concatenate([room_mw, award_mw])


def offered(system: System) -> Floats:
    """Reserve by offer: 1 where the offer is for that reserve."""
    rows = [system.offer_table.of_reserve(reserve.name) for reserve in system.reserves]
    return np.array(rows, dtype=float).reshape(len(rows), len(system.offers))


def _per_extra(system: System, tangents: Tangents) -> Floats:
    by_reserve = np.zeros((len(tangents.loss_mw), len(system.reserves)))
    by_reserve[:, [system.reserves.index(product) for product in tangents.model.products]] = (
        tangents.per_award
    )
    return np.column_stack([tangents.per_damping, tangents.per_inertia, by_reserve]).clip(0)


def _quantities(level_mw: Floats, on: Floats, room_mw: Floats) -> Floats:
    """Point by provider by quantity."""
    status = on[:, :, None]
    return np.concatenate([status, np.minimum(room_mw[:, :, None], status * level_mw)], axis=2)


def _operating_points(system: System, model: OneBus, most_mw: Floats, count: int) -> Points:
    """Random operating points, each of one island with some inertia."""
    rng, island = np.random.default_rng(0), system.network.island_of_bus[system.unit_bus]
    shape, kinds = (count, len(island)), (count, model.kind.max() + 1)
    anchor = rng.choice(np.flatnonzero(model.inertia_mw_s_hz > 0), count)
    steps = rng.integers(system.step_count, size=count)
    # Units of one kind are drawn together, so that in a large fleet the mixes do not all average out.
    committed = system.unit_flags("committed") & (
        rng.random(shape) < rng.uniform(0.1, 1, kinds)[:, model.kind]
    )
    by_rule = np.array([system.online_by_rule(range(step, step + 1))[:, 0] for step in steps.tolist()])
    # A contingency can take away an uncommitted unit too.
    by_rule &= rng.random(shape) < rng.uniform(0, 2, kinds)[:, model.kind]
    on = (committed | by_rule) & (island == island[anchor, None])
    on[np.arange(count), anchor] = True
    share = rng.uniform(0, 1.5, shape) * rng.random(kinds)[:, model.kind] * rng.uniform(0.3, 2, (count, 1))
    inside = system.network.island_of_bus == island[anchor, None]
    load_mw = (system.load_mw[:, steps].T.clip(0) * inside).sum(axis=1)
    # Awards are of the size of the losses that they answer, however much is offered.
    sizes_mw = [unit.max_mw for unit in system.units if unit.can_trip] + [
        link.max_mw for link in system.links
    ]
    mix = rng.uniform(-0.3, 1, (count, len(model.products))).clip(0)
    award_mw = (
        mix * 10 ** rng.uniform(-1.2, 0.5, (count, 1)) * (max(sizes_mw, default=0) or load_mw.max() / 10)
    )
    return Points(1.0 * on, on * share * most_mw, load_mw, award_mw)


def _levels_mw(tangents: Tangents, levels: int, steady_hz: list[float]) -> Floats:
    """Unit by level: even shares of what is typically asked of it by the nadir, and its steady demands."""
    steady_mw = np.column_stack([tangents.model.demand_mw(deviation_hz) for deviation_hz in steady_hz])
    typical_mw = np.minimum(np.median(tangents.demand_mw.max(axis=2), axis=0), steady_mw[:, -1])
    shares_mw = np.outer(typical_mw, np.arange(1, levels) / max(levels, 1))
    return np.sort(np.column_stack([shares_mw, steady_mw]), axis=1) if levels else shares_mw


def _per_quantity(tangents: Tangents, level_mw: Floats) -> Floats:
    """Point by unit by quantity: the coefficients of each tangent plane."""
    units, levels = level_mw.shape
    level_mw = np.column_stack([np.zeros(units), level_mw]) if levels else np.full((units, 1), np.inf)
    response_mw = np.stack([tangents.per_response_mw(end_mw) for end_mw in level_mw.T], axis=2)
    per_status_mw, width_mw = tangents.per_status_mw + response_mw[:, :, 0], np.diff(level_mw)
    # A hydro turbine's first response can be harmful, but a schedule cannot decline it.
    per_mw = (np.diff(response_mw) / width_mw.clip(1e-9)).clip(0)
    per_mw = np.where(width_mw > 1e-9, per_mw, per_mw.max(axis=2, keepdims=True, initial=0))
    per_level = -np.diff(np.minimum.accumulate(per_mw, axis=2), append=0)
    return np.concatenate([per_status_mw[:, :, None].clip(0), per_level], axis=2)


def _services(coefficients: Floats) -> tuple[Ints, Floats, Floats]:
    """Groups the columns that are proportional: each one's group and size, and each group's direction."""
    size = coefficients.max(axis=0, initial=0)
    direction = coefficients / np.where(size > 0, size, 1)
    service, leaders = np.zeros(len(size), dtype=np.intp), []
    waiting = size > 0
    while waiting.any():
        leaders.append(int((size * waiting).argmax()))
        alike = waiting & (np.abs(direction - direction[:, leaders[-1], None]).max(axis=0) <= _SAME_SERVICE)
        service[alike] = len(leaders) - 1
        waiting &= ~alike
    return service, size, direction[:, leaders or [0]]
