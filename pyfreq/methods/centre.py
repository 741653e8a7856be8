"""A contingency as the centre of inertia sees it: its bounds, what helps it for nothing, and its tangents."""

from collections.abc import Sequence

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.dynamics.one_bus import AT_ONCE, Bound, OneBus, Points, Timed
from pyfreq.methods.checking import Failure
from pyfreq.security.contingencies import allowed, allowed_rise_hz
from pyfreq.security.planes.secure_loss import Tangent, offered, providers
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import Relay, System
from pyfreq.system.contingencies import Contingency

_FINENESS, _FINE_KINDS = 3, 8
"""A tangent at one point can afford short steps of time, unless the units are of many kinds."""


class Centre:
    """The one-bus models of a security test. A *sign* is 1 for a deficit, and -1 for a surplus.

    Attributes:
        models: By sign. Each has the products of its own direction.
    """

    def __init__(self, security: SecurityTest) -> None:
        system, simulator, table = security.system, security.simulator, security.system.offer_table
        self._security, self.system = security, system
        products = {
            sign: tuple(
                dict.fromkeys(r for r, s in zip(table.reserves, table.sign) if r.is_product and s == sign)
            )
            for sign in (1, -1)
        }
        models = {
            own: OneBus(
                system, simulator.devices, simulator.horizon_s, saturating=simulator.saturating, products=own
            )
            for own in set(products.values())
        }
        self.models = {sign: models[own] for sign, own in products.items()}

    def bounds(self, contingency: Contingency, buses: Bools, load_mw: Floats, sign: int) -> list[Bound]:
        """What a contingency must keep to in the island of some buses, whose load is `load_mw`.

        The first stage of load shedding that it may not set off is a bound too.
        """
        limits, window_s = self._security.limits, self._security.limits.rocof_window_s
        drop_hz, rocof_hz_s = allowed(self.system, limits)
        deviation_hz = drop_hz if sign > 0 else allowed_rise_hz(self.system, limits)
        settled_hz, may_shed_mw = (deviation_hz if limits.physics == "realistic" else np.inf), 0.0
        if sign > 0 and limits.settled_hz:
            settled_hz = self.system.frequency_hz - limits.settled_hz
        limit_hz = {"deviation": deviation_hz, "RoCoF": rocof_hz_s * window_s}
        stages = [
            (bound, relay.share * max(load_mw[bus], 0))
            for relay in self.system.relays
            if relay.kind == "load" and buses[bus := self.system.bus_index[relay.element]]
            for bound in thresholds(self.system, relay, sign, window_s)
        ]
        shed_mw = dict.fromkeys(limit_hz, 0.0)
        for bound, mw in sorted(stages):
            shed_mw[bound.name] += mw
            if shed_mw[bound.name] > may_shed_mw + 1e-6:
                limit_hz[bound.name] = min(limit_hz[bound.name], bound.limit_hz)
        found = [
            Bound("deviation", round(limit_hz["deviation"], 9)),
            Bound("RoCoF", round(limit_hz["RoCoF"], 9), window_s),
            Bound(
                "settling",
                round(min(settled_hz, limit_hz["deviation"]) if settled_hz < np.inf else np.inf, 9),
            ),
        ]
        return [bound for bound in found if bound.limit_hz < np.inf]

    def may_shed_mw(self, contingency: Contingency) -> float:
        """The load that relays may shed after a contingency."""
        return 0.0

    def left(self, failure: Failure) -> tuple[Floats, Floats]:
        """By provider: the status of those that are left in the failing island, and their room."""
        system, step, table = self.system, failure.step, self.system.offer_table
        inside, lost = failure.island(self._security), failure.loss.contingency
        links = np.array([link.name not in lost.links for link in system.links] + [True])
        offers = inside[table.bus] & np.append(failure.others, True)[table.unit] & links[table.link]
        _, room_mw = providers(
            step.on, step.footroom_mw if failure.rises else step.headroom_mw, step.award_mw
        )
        return 1.0 * np.append(inside[system.unit_bus] & failure.others, offers), room_mw

    def tangents(self, failure: Failure, bounds: Sequence[Bound], also_mw: Timed = ()) -> list[Tangent]:
        """At the schedule itself, for each bound at which the one-bus model has a solution, lowest first."""
        system, step, model = self.system, failure.step, self.models[failure.sign]
        (left, room_mw), count = self.left(failure), len(system.units)
        on, load_mw = step.on * left[:count], step.load_mw[failure.island(self._security)].clip(0).sum()
        if not on @ model.inertia_mw_s_hz + load_mw * model.load_inertia_s_hz:
            return []
        by_reserve_mw = offered(system) @ (room_mw * left)[count:]
        award_mw = by_reserve_mw[[system.reserves.index(product) for product in model.products]]
        points = Points(on[None], (room_mw[:count] * (on > 0))[None], np.array([load_mw]), award_mw[None])
        fineness, shares = _FINENESS if model.kind.max() < _FINE_KINDS else 1, self._shares(failure)
        found = [
            Tangent.of(
                system,
                bound,
                model.tangents(points, bound, shares=shares, also_mw=also_mw, fineness=fineness),
                points,
            )
            for bound in bounds
        ]
        return sorted((one for one in found if np.isfinite(one.loss_mw)), key=lambda one: one.loss_mw)

    def own_tangents(self, failure: Failure, also_mw: Timed = ()) -> list[Tangent]:
        """The tangents at a contingency's own bounds, with the help that it can get from relays."""
        if helped_mw := self.relief_mw(failure):
            also_mw = [*also_mw, (0.0, -min(helped_mw, failure.secure_mw / 2))]
        inside, load_mw = failure.island(self._security), failure.step.load_mw
        return self.tangents(
            failure, self.bounds(failure.loss.contingency, inside, load_mw, failure.sign), also_mw
        )

    def relief_mw(self, failure: Failure) -> float:
        """The most that relays can take off the loss."""
        step, inside = failure.step, failure.island(self._security)
        may_shed_mw, steps = (
            np.array([self.may_shed_mw(failure.loss.contingency)]),
            range(step.step, step.step + 1),
        )
        return float(relief_mw(self.system, steps, may_shed_mw, failure.sign, inside[None]).item())

    def slopes(self, failure: Failure, tangent: Tangent, scale: float) -> dict[str, Floats]:
        """A tangent's slopes by the providers that are left, as `tangent_cut` takes them."""
        left, count = self.left(failure)[0] * scale, len(self.system.units)
        return {
            "on": (tangent.per_status_mw * left)[:count] * self.system.unit_flags("committed"),
            "footroom" if failure.rises else "headroom": (tangent.per_room * left)[:count],
            "award": (tangent.per_room * left)[count:],
        }

    def _shares(self, failure: Failure) -> Timed:
        """When each share of the loss happens in the failing island."""
        return AT_ONCE


def is_sequence(contingency: Contingency) -> bool:
    """Whether some of it is lost later than the rest."""
    return False


def thresholds(system: System, relay: Relay, sign: int, window_s: float) -> list[Bound]:
    """What frequency must keep to after a deficit or a surplus, for a relay not to trip."""
    frequency_hz = relay.under_hz if sign > 0 else relay.over_hz
    found = [] if frequency_hz is None else [Bound("deviation", abs(frequency_hz - system.frequency_hz))]
    return found + ([Bound("RoCoF", relay.rocof_hz_s * window_s, window_s)] if relay.rocof_hz_s else [])


def relief_mw(system: System, steps: range, may_shed_mw: Floats, sign: int, buses: Bools) -> Floats:
    """Island by step: the most that relays can take off a loss, by tripping load or surplus generation.

    `buses` is island by bus, and `may_shed_mw` is by island.
    """
    if not (relays := [relay for relay in system.relays if thresholds(system, relay, sign, 1)]):
        return np.zeros((len(buses), len(steps)))
    shed_mw, tripped_mw = np.zeros((2, len(system.buses), len(steps)))
    helping_mw = system.max_output_mw(steps) if sign < 0 else -system.lowest_output_mw(steps).clip(max=0)
    for relay in relays:
        if relay.kind == "unit":
            unit = system.unit_index[relay.element]
            tripped_mw[system.unit_bus[unit]] += relay.share * helping_mw[unit]
        elif sign > 0:
            bus = system.bus_index[relay.element]
            shed_mw[bus] += relay.share * system.load_mw[bus, steps].clip(0)
    return np.asarray(buses @ tripped_mw + np.minimum(buses @ shed_mw, may_shed_mw[:, None]))
