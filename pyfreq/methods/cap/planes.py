"""The largest loss that an island's centre of inertia survives, as the lowest of a few planes.

That loss doubles when every status and headroom doubles, and it is nearly concave in them. So it lies just
under its tangent planes, and they all pass through the origin. One set of planes serves every step, island
and contingency, since these differ only in which units are left.

A unit's first MW of headroom is worth more than its last, which its droop asks for only near the nadir. So
its response is a sum of terms min(headroom, level), for a few levels.
"""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.methods.cap.one_bus import Fleet, OneBus, Tangents
from pyfreq.system import System

_POINTS = 160
_TOLERANCE = 0.015
"""Planes are added until their lowest is this near to the lowest of all tangents, at every sampled point."""
_SAME_SERVICE = 0.005
"""Quantities whose coefficients are proportional to within this share are summed into one service."""


@dataclass(frozen=True, eq=False)
class Planes:
    """For every plane, a secure loss is at most

        per_load_hz * load damping + sum over the units left of (per_quantity . quantities)

    A unit's *quantities* are its status, and then min(headroom, status * level) for each of its levels.
    For a surplus, read footroom.

    Attributes:
        level_mw: Unit by level, rising. There are no levels if response does not saturate.
        service: Unit by quantity: the service that it adds to. Like units share their services, such as
            "inertia" or "gas turbines' headroom up to the first level", which keeps the constraints short.
        weight: Unit by quantity: how much it adds to that service.
        per_service: Plane by service.
        per_load_hz: By plane: MW of loss for each MW/Hz of load damping.
        per_response: By plane: MW of loss for each MW of response that is in proportion to the deviation,
            has no lag, and is fully delivered at the limit.
        limits: By plane, the limit that it stands for: `"deviation"`, `"RoCoF"` or `"settling"`.
    """

    level_mw: Floats
    service: Ints
    weight: Floats
    per_service: Floats
    per_load_hz: Floats
    per_response: Floats
    limits: list[str]

    @staticmethod
    def fit(
        system: System,
        fleet: Fleet,
        *,
        deviation_hz: float,
        horizon_s: float,
        rocof_hz_s: float,
        window_s: float,
        levels: int,
        settles: bool,
    ) -> "Planes":
        """Takes tangents at operating points that are drawn at random, with a fixed seed.

        Args:
            deviation_hz: The largest deviation allowed within `horizon_s`; infinite with no limit.
            rocof_hz_s: The largest RoCoF allowed over `window_s`; infinite with no limit.
            levels: At how many amounts of headroom response is exact. 0 if it does not saturate.
            settles: Whether the settled frequency must keep to `deviation_hz` too.
        """
        given = {"deviation": (deviation_hz, horizon_s), "RoCoF": (rocof_hz_s * window_s, window_s)}
        names = [name for name, (limit_hz, _) in given.items() if np.isfinite(limit_hz)]
        limits = [given[name] for name in names]
        most_mw = fleet.demand_mw(max(limit_hz for limit_hz, _ in limits))
        on, headroom_mw, load_mw_hz = _operating_points(system, fleet, most_mw)
        if not levels:
            headroom_mw = np.full(on.shape, np.inf)
        found = [
            OneBus(fleet, span_s).tangents(on, headroom_mw, load_mw_hz, limit_hz)
            for limit_hz, span_s in limits
        ]
        level_mw = _levels_mw(found[0], most_mw, levels)
        points = np.column_stack([_quantities(level_mw, on, headroom_mw).reshape(len(on), -1), load_mw_hz])
        planes = [_few(_tangent_planes(each, level_mw), points, each.loss_mw) for each in found]
        if settles and np.isfinite(deviation_hz):
            planes.append(_settled_plane(fleet, deviation_hz, level_mw)[None])
            names.append("settling")
        coefficients = np.vstack(planes)
        service, weight, per_service = _services(coefficients[:, :-1])
        shape = (len(level_mw), 1 + levels)
        per_load_hz = coefficients[:, -1]
        return Planes(
            level_mw,
            service.reshape(shape),
            weight.reshape(shape),
            per_service,
            per_load_hz,
            per_response=per_load_hz / limits[0][0],
            limits=[name for name, each in zip(names, planes) for _ in each],
        )

    @property
    def per_quantity(self) -> Floats:
        """Plane by unit by quantity."""
        return np.asarray(self.per_service[:, self.service] * self.weight)

    def support_mw(self, on: Floats, headroom_mw: Floats) -> Floats:
        """What each unit adds to each plane; unit by plane by step. The arguments are unit by step."""
        quantities = _quantities(self.level_mw, on.T, headroom_mw.T)
        return np.asarray(self.per_quantity.transpose(1, 0, 2) @ quantities.transpose(1, 2, 0))

    def slopes(self, plane: int, on: Floats, headroom_mw: Floats) -> tuple[Floats, Floats]:
        """One plane's derivatives at an operating point, by each unit's status and by its headroom.

        They bound the plane from above everywhere. A unit that is off is credited with ample headroom.
        """
        per_status_mw, per_mw = self.per_quantity[plane, :, 0], self.per_quantity[plane, :, 1:]
        lacking_mw = self.level_mw * on[:, None] - headroom_mw[:, None]
        # At a level, where an LP's solution often lies, the mean of the two sides is taken.
        limited = np.where(np.abs(lacking_mw) < 1e-4, 0.5, lacking_mw > 0) * (on > 0)[:, None]
        return per_status_mw + (per_mw * self.level_mw * (1 - limited)).sum(axis=1), (per_mw * limited).sum(
            axis=1
        )


def _quantities(level_mw: Floats, on: Floats, headroom_mw: Floats) -> Floats:
    """Point by unit by quantity."""
    status = on[:, :, None]
    return np.concatenate([status, np.minimum(headroom_mw[:, :, None], status * level_mw)], axis=2)


def _operating_points(system: System, fleet: Fleet, most_mw: Floats) -> tuple[Floats, Floats, Floats]:
    """Statuses and headroom (point by unit) and load damping, each of one island with some inertia."""
    rng, island = np.random.default_rng(0), system.network.island_of_bus[system.unit_bus]
    shape, kinds = (_POINTS, len(island)), (_POINTS, fleet.kind.max() + 1)
    anchor = rng.choice(np.flatnonzero(fleet.inertia_mw_s_hz > 0), _POINTS)
    steps = rng.integers(system.step_count, size=_POINTS)
    # Units of one kind are drawn together, so that in a large fleet the mixes do not all average out.
    committed = system.unit_flags("committed") & (
        rng.random(shape) < rng.uniform(0.1, 1, kinds)[:, fleet.kind]
    )
    by_rule = np.array([system.online_by_rule(range(step, step + 1))[:, 0] for step in steps.tolist()])
    # A contingency can take away an uncommitted unit too.
    by_rule &= rng.random(shape) < rng.uniform(0, 2, kinds)[:, fleet.kind]
    on = (committed | by_rule) & (island == island[anchor, None])
    on[np.arange(_POINTS), anchor] = True
    share = rng.uniform(0, 1.5, shape) * rng.random(kinds)[:, fleet.kind] * rng.uniform(0.3, 2, (_POINTS, 1))
    inside = system.network.island_of_bus == island[anchor, None]
    load_mw = (system.load_mw[:, steps].T.clip(0) * inside).sum(axis=1)
    return 1.0 * on, on * share * most_mw, load_mw * system.load_damping_pu / system.frequency_hz


def _levels_mw(tangents: Tangents, most_mw: Floats, levels: int) -> Floats:
    """Unit by level: even shares of what is typically asked of it by the nadir, and then all the rest."""
    typical_mw = np.minimum(np.median(tangents.peak_demand_mw(), axis=0), most_mw)
    level_mw = np.outer(typical_mw, np.arange(1, levels + 1) / max(levels, 1))
    level_mw[:, levels - 1 :] = most_mw[:, None]
    return level_mw


def _tangent_planes(tangents: Tangents, level_mw: Floats) -> Floats:
    """Point by coefficient: those of every unit's quantities, and last that of load damping."""
    units, levels = level_mw.shape
    level_mw = np.column_stack([np.zeros(units), level_mw]) if levels else np.full((units, 1), np.inf)
    response_mw = np.stack([tangents.per_response_mw(end_mw) for end_mw in level_mw.T], axis=2)
    per_status_mw = tangents.per_status_mw + response_mw[:, :, 0]
    # A hydro turbine's first response can be harmful, but a schedule cannot decline it.
    per_mw = (np.diff(response_mw) / np.diff(level_mw).clip(1e-9)).clip(0)
    per_level = -np.diff(np.minimum.accumulate(per_mw, axis=2), append=0)
    per_quantity = np.concatenate([per_status_mw[:, :, None].clip(0), per_level], axis=2)
    return np.column_stack([per_quantity.reshape(len(per_quantity), -1), tangents.per_damping.clip(0)])


def _few(planes: Floats, points: Floats, loss_mw: Floats) -> Floats:
    """A few of the planes, each raised until it forbids no sampled point's secure loss (a greedy cover)."""
    solved = loss_mw > 0
    ratio = planes[solved] @ points[solved].T / loss_mw[solved]
    lowest = ratio.min(axis=1, keepdims=True, initial=np.inf)
    useful = lowest[:, 0] > 1e-6
    planes, ratio = planes[solved][useful] / lowest[useful], ratio[useful] / lowest[useful]
    covers = ratio <= ratio.min(axis=0, initial=np.inf) * (1 + _TOLERANCE)
    chosen, uncovered = [], covers.any(axis=0)
    while uncovered.any():
        chosen.append(int(covers[:, uncovered].sum(axis=1).argmax()))
        uncovered &= ~covers[chosen[-1]]
    return np.asarray(planes[chosen])


def _settled_plane(fleet: Fleet, deviation_hz: float, level_mw: Floats) -> Floats:
    """Once frequency has settled, damping and primary response must make up the whole loss."""
    per_quantity = np.zeros((len(level_mw), 1 + level_mw.shape[1]))
    per_quantity[:, 0] = fleet.damping_mw_hz * deviation_hz
    per_quantity[:, -1] += level_mw[:, -1] > 0 if level_mw.shape[1] else fleet.demand_mw(deviation_hz)
    return np.append(per_quantity, deviation_hz)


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
