"""A contingency as the centre of inertia sees it: its bounds, what helps it for nothing, and its tangents."""

from collections.abc import Sequence

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.dynamics.one_bus import AT_ONCE, Bound, OneBus, Points, Timed
from pyfreq.methods.checking import Failure
from pyfreq.security.cuts import Term
from pyfreq.security.planes.secure_loss import Tangent, offered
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
        allowed, window_s = self._security.allowed(contingency), self._security.limits.rocof_window_s
        deviation_hz = allowed.drop_hz if sign > 0 else allowed.rise_hz
        settled_hz = allowed.settled_drop_hz if sign > 0 else allowed.settled_rise_hz
        limit_hz = {"deviation": deviation_hz, "RoCoF": allowed.rocof_hz_s * window_s}
        stages = [
            (bound, relay.share * max(load_mw[bus], 0))
            for relay in self.system.relays
            if relay.kind == "load" and buses[bus := self.system.bus_index[relay.element]]
            for bound in thresholds(self.system, relay, sign, window_s)
        ]
        shed_mw = dict.fromkeys(limit_hz, 0.0)
        for bound, mw in sorted(stages):
            shed_mw[bound.name] += mw
            if shed_mw[bound.name] > allowed.may_shed_mw + 1e-6:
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
        return self._security.allowed(contingency).may_shed_mw

    def left(self, failure: Failure) -> tuple[Floats, Floats]:
        """By provider: the status of those that are left in the failing island, and their room."""
        step, inside = failure.step, failure.island(self._security)
        room_mw = np.append(step.footroom_mw if failure.rises else step.headroom_mw, step.award_mw)
        return inside[provider_bus(self.system)] * (
            1 - lost_shares(self.system, failure.loss.contingency)
        ), room_mw

    def tangents(self, failure: Failure, bounds: Sequence[Bound], also_mw: Timed = ()) -> list[Tangent]:
        """At the schedule itself, for each bound at which the one-bus model has a solution, lowest first."""
        system, step, model = self.system, failure.step, self.models[failure.sign]
        (left, room_mw), count = self.left(failure), len(system.units)
        on, load_mw = step.on * left[:count], step.load_mw[failure.island(self._security)].clip(0).sum()
        if not on @ model.inertia_mw_s_hz + load_mw * model.load_inertia_s_hz:
            return []
        by_reserve_mw = offered(system) @ (room_mw * left)[count:]
        award_mw = by_reserve_mw[[system.reserves.index(product) for product in model.products]]
        points = Points(on[None], (room_mw * left)[:count][None], np.array([load_mw]), award_mw[None])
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

    def stages(self, failure: Failure) -> list[tuple[float, list[Term], float]]:
        """Each time at which the failing island loses something: its terms, and its MW as scheduled.

        Both are positive for what takes frequency the way that it fails.
        """
        step, inside, found = failure.step, failure.island(self._security), []
        for time_s, stage in failure.loss.contingency.timed:
            felt = stage.with_deficits(lambda one, _: one if inside[self.system.bus_index[one.bus]] else None)
            terms = [
                Term(one.quantity, one.element, step.column, failure.sign * one.coefficient)
                for one in felt.deficits
                if one.quantity != "load"
            ]
            found.append((time_s, terms, failure.sign * sum(step.loss(felt).deficit_mw.values())))
        return found

    def _shares(self, failure: Failure) -> Timed:
        """When each share of the loss happens."""
        if not failure.loss.contingency.stages or not failure.loss.mw:
            return AT_ONCE
        return [(time_s, mw / failure.loss.mw) for time_s, _, mw in self.stages(failure)]


def provider_bus(system: System) -> Ints:
    """The position of each provider's bus: the units', and then the offers'."""
    return np.append(system.unit_bus, system.offer_table.bus)


def lost_shares(system: System, contingency: Contingency) -> Floats:
    """By provider, the share that a contingency takes away."""
    # The last of each stands for the offers that have no unit, or no link.
    units, links, table = np.zeros(len(system.units) + 1), np.zeros(len(system.links) + 1), system.offer_table
    whole = [
        *(("unit", name, 1.0) for name in contingency.units),
        *(("link", name, 1.0) for name in contingency.links),
    ]
    for kind, name, share in (*whole, *contingency.parts):
        if kind == "unit":
            units[system.unit_index[name]] += share
        elif kind == "link":
            links[system.flow_index[name] - len(system.branches)] += share
    return np.append(units[:-1], units[table.unit] + links[table.link])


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
