"""Generators, and links that make power from another carrier, as units.

PyPSA states a plant's limits and costs in its dispatch variable `p`, which for a link is the fuel that it
draws. A unit's are in MW at the electric bus.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.pypsa.commitment import commitment_fields, has_ramps
from pyfreq.io.pypsa.findings import Finding
from pyfreq.io.pypsa.fleet import Fleet
from pyfreq.io.pypsa.fuel import Fuel
from pyfreq.io.pypsa.kinds import MACHINES, Identity
from pyfreq.io.pypsa.layout import Layout
from pyfreq.io.pypsa.network import OpenNetwork
from pyfreq.io.pypsa.parts import Pick, Port, varies
from pyfreq.system.components import COMMITTED_KINDS
from pyfreq.system.costs import POLYNOMIAL_NOTE, CostCurve, fit_cost_curve, polynomial_points

# Several times the largest machine ever built.
_LARGEST_PLANT_MW = 5000
_IDLES_FREE = "Thermal units that are not committable may stay online at zero output, at no cost"
_HOW_TO_STATE = "(a carrier such as CCGT, or the column `response`, says otherwise)"


def add_plants(source: OpenNetwork, layout: Layout, fuel: Fuel, fleet: Fleet) -> None:
    """Add a unit for each plant."""
    for port in layout.plants:
        _Plant(source, port, fuel).add_to(fleet, layout.identity(port))


class _Plant:
    """One plant's limits and prices at its electric bus, by snapshot."""

    def __init__(self, source: OpenNetwork, port: Port, fuel: Fuel) -> None:
        self._source, self._port, self._part = source, port, port.part
        part, self._gain = port.part, port.gain()
        self._capacity = source.finite(part.capacity)
        self._committable = bool(part["committable"])
        self._fuel_price = {
            each: fuel.price_per_mwh[each] for each in part.ports if each in fuel.price_per_mwh
        }
        curves = (part.curve("marginal_cost"), port.curve(), *(each.curve() for each in self._fuel_price))
        self._breakpoints = [curve[0] * self._capacity for curve in curves if curve is not None]

        least, most = self._dispatch_limits()
        ends = port.flow_mw(least), port.flow_mw(most)
        self._least_mw, self._most_mw = np.minimum(*ends), np.maximum(*ends)
        if part in fuel.most_dispatch:
            self._most_mw = np.minimum(self._most_mw, abs(port.flow_mw(fuel.most_dispatch[part])))
        if (self._most_mw < 0).any():
            part.differs("The least that a generator must draw")
        self._most_mw = self._most_mw.clip(0)
        rated_mw = port.flow_mw(np.full(len(least), self._capacity)).max()
        self._max_mw = float(max(rated_mw, self._most_mw.max()))
        part.size = max(self._max_mw, -self._least_mw.min())

    def add_to(self, fleet: Fleet, identity: Identity) -> None:
        """Add it as a unit, which is committed if it needs a status, ramps or a cost curve."""
        part, kind = self._part, self._kind(identity)
        fields: dict[str, Any] = {
            "bus": self._port.bus,
            "technology": identity.carrier,
            "max_mw": self._max_mw,
        }
        follows_minimum = varies(self._least_mw) and not self._committable
        is_shaped = bool(self._breakpoints) or part.peek("marginal_cost_quadratic").any() or has_ramps(part)
        needs_status = self._committable or is_shaped or kind in COMMITTED_KINDS
        if self._least_mw.min() < 0:
            fields |= self._free(fleet, "infeed") | self._exporting(kind)
        elif (kind in COMMITTED_KINDS and is_shaped) if follows_minimum else needs_status:
            fields |= self._committed(fleet, kind)
        elif kind in COMMITTED_KINDS:
            # Only a unit that is not committed can have a minimum that varies.
            fields |= self._free(fleet, "infeed") | {"response": "synchronous"}
            if (self._most_mw[self._least_mw == 0] > 0).any():
                part.note(_IDLES_FREE, Finding.GUESSED)
        else:
            fields |= self._free(fleet, kind)
        fleet.add(part, self._most_mw, **fields)

    def _kind(self, identity: Identity) -> str:
        """Only what is known to be a machine gets a machine's inertia and response."""
        part, kind = self._part, identity.kind
        stated = part.stated(("response", "governor", "inertia_s"))
        if stated:
            return kind or ("thermal" if stated.get("response", "synchronous") == "synchronous" else "infeed")
        if kind is None and self._committable and not identity.carrier:
            kind = "thermal"
            part.note("Committable plant with no carrier is taken as steam turbines", Finding.GUESSED)
        elif kind is None:
            part.note(
                f"Plant of an unknown kind is given no inertia or response {_HOW_TO_STATE}", Finding.GUESSED
            )
        elif identity.from_name and kind in MACHINES:
            part.note("Plant with no carrier is taken as synchronous machines, by its name", Finding.GUESSED)
        elif identity.from_name:
            part.note("The kind of plant with no carrier is guessed from its name")
        if kind not in MACHINES:
            return kind or "infeed"
        if np.isinf(part.capacity) or self._max_mw > max(_LARGEST_PLANT_MW, 2 * self._source.peak_load_mw):
            text = "Plant far larger than the load is taken as a backstop, with no inertia or response"
            part.note(text, Finding.GUESSED)
            return "infeed"
        if self._committable and 0 < part.row["p_nom_mod"] < part.capacity:
            part.differs("The commitment of single modules, so their plant is given no inertia or response")
            return "infeed"
        return kind

    def _dispatch_limits(self) -> tuple[Floats, Floats]:
        """The least and the most `p`."""
        part = self._part
        scale = self._capacity * np.ones(len(self._gain))
        if part.row.get("maintainable") and self._source.optimised:
            scale *= 1 - part.row["maintenance_pu"] * part.peek("maintenance").round()
        least, most = (part.series(f"p_{end}_pu") * scale for end in ("min", "max"))
        for points in self._breakpoints:
            least, most = np.maximum(least, points[0]), np.minimum(most, points[-1])
        # A unit whose minimum is above what is available cannot run.
        cannot_run = (least > most) & self._committable
        least, most = np.where(cannot_run, 0, np.minimum(least, most)), np.where(cannot_run, 0, most)
        fixed = part.series("p_set")
        return np.where(np.isnan(fixed), least, fixed), np.where(np.isnan(fixed), most, fixed)

    def _price(self) -> Floats:
        """What a MW of `p` costs, but for the costs that are piecewise."""
        part = self._part
        price = part.series("marginal_cost") * (part.curve("marginal_cost", read=False) is None)
        for port, price_per_mwh in self._fuel_price.items():
            if port.curve(read=False) is None:
                price = price - port.gain() * price_per_mwh
        return np.asarray(price)

    def _per_output(self, price: Floats) -> Floats:
        return np.asarray(np.divide(price, self._gain, out=0 * price, where=self._gain != 0))

    def _free(self, fleet: Fleet, kind: str) -> dict[str, Any]:
        part, least_mw = self._part, np.minimum(self._least_mw, self._most_mw)
        if least_mw.min() >= 0:
            if least_mw.any():
                fleet.minimum_mw[fleet.names[part]] = least_mw
            if not has_ramps(part):
                part.accept("ramp_limit_up", "ramp_limit_down", "p_init")
        price = self._price()
        if self._breakpoints:
            part.differs("A piecewise cost or efficiency beside a minimum that varies, so its mean is used")
            full = min(points[-1] for points in self._breakpoints)
            price = price + self._curved_cost()(np.array([full]))[0] / full
        return {"kind": kind, **fleet.priced(part, self._per_output(price))}

    def _exporting(self, kind: str) -> dict[str, Any]:
        """An infeed has one limit on its export: the tightest, or as much as PyPSA itself exported."""
        part, least_mw = self._part, self._least_mw
        if kind in MACHINES:
            part.note("Plant that can draw power is given no inertia or response", Finding.GUESSED)
        if self._committable:
            part.differs("The status of plant that can draw power")
        if self._most_mw.any() and (least_mw[self._most_mw == 0] < 0).any():
            part.differs("Export in snapshots where nothing can be imported")
        min_mw = min(part.held(least_mw, "a limit on export", "highest"), self._port.solved_mw().min(), 0)
        return {"min_mw": max(min_mw, least_mw.min()), "max_mw": self._most_mw.max()}

    def _committed(self, fleet: Fleet, kind: str) -> dict[str, Any]:
        part, runs = self._part, self._most_mw > 0
        least_mw = self._least_mw[runs] if runs.any() else np.zeros(1)
        is_fixed = ~np.isnan(part.peek("p_set"))
        # A unit that can stop is held to its highest minimum. One that cannot would then be infeasible.
        pick: Pick = "highest" if self._committable and not is_fixed.any() else "lowest"
        min_mw = min(part.held(least_mw, "a committed unit's minimum output", pick), self._max_mw)
        must_run = min_mw > 0 and (not self._committable or bool(is_fixed[runs].all()))
        if self._committable and is_fixed[runs].any() and not must_run:
            part.differs("A p_set in some snapshots only, which caps a unit but does not keep it online")
        if not self._committable and not min_mw and kind in COMMITTED_KINDS:
            part.note(_IDLES_FREE, Finding.GUESSED)
        if not self._committable and (self._least_mw > self._most_mw + 1e-9).any():
            part.differs("A minimum output for which there is too little fuel")
        fields: dict[str, Any] = {"kind": kind if kind in COMMITTED_KINDS else "thermal", "min_mw": min_mw}
        if kind not in MACHINES:
            fields["response"] = "none"
        fields |= {"must_run": must_run} | self._costs(fleet, min_mw)
        return fields | commitment_fields(self._source, self._port, min_mw, self._max_mw, runs)

    def _costs(self, fleet: Fleet, min_mw: float) -> dict[str, Any]:
        """A price for each MWh, and a curve for whatever is not proportional to output."""
        part, price = self._part, self._price()
        no_load = part.constant("stand_by_cost") if self._committable else 0
        quadratic = part.constant("marginal_cost_quadratic")
        if not (no_load or quadratic or self._breakpoints):
            return fleet.priced(part, self._per_output(price))
        fields, gain = {}, float(self._gain.mean()) or 1.0
        if self._port.curve() is None and varies(self._per_output(price)):
            fields, linear = fleet.priced(part, self._per_output(price)), 0.0
        else:
            linear = part.held(price, "a cost beside a cost curve")
        if quadratic:
            part.note(POLYNOMIAL_NOTE)
        if varies(self._gain) and (quadratic or self._breakpoints):
            part.differs("The variation in time of an efficiency beside a cost curve")
        points: CostCurve = polynomial_points(
            (quadratic / gain**2, linear / gain, no_load), min_mw, self._max_mw
        )
        if self._breakpoints:
            low, high = (
                max(each[0] for each in self._breakpoints),
                min(each[-1] for each in self._breakpoints),
            )
            dispatch = np.concatenate([*self._breakpoints, np.array(points)[:, 0] / gain * bool(quadratic)])
            dispatch = np.unique(dispatch.clip(low, high).round(9))
            cost = no_load + dispatch * (linear + quadratic * dispatch) + self._curved_cost()(dispatch)
            output_mw = dispatch * gain if self._port.curve() is None else self._port.flow_mw(dispatch)
            points = tuple(zip(output_mw.tolist(), cost.tolist()))
        curve, lowered = fit_cost_curve(points, min_mw, self._max_mw)
        if lowered > 1e-6:
            part.differs("A cost curve that is not convex, whose convex hull is used")
        return fields | {"cost_curve": curve}

    def _curved_cost(self) -> Callable[[Floats], Floats]:
        """The hourly cost at any `p`, of a piecewise marginal cost and of fuel at a piecewise rate."""
        part = self._part
        prices = {
            port: part.held(price, "the price of fuel at a piecewise rate")
            for port, price in self._fuel_price.items()
            if port.curve() is not None
        }

        def cost(dispatch: Floats) -> Floats:
            total = -sum((price * port.flow_mw(dispatch) for port, price in prices.items()), 0 * dispatch)
            if (curve := part.curve("marginal_cost")) is not None:
                # Each value is the slope of the segment that ends at its breakpoint.
                points = curve[0] * self._capacity
                total += np.interp(dispatch, points, np.append(0, (np.diff(points) * curve[1][1:]).cumsum()))
            return np.asarray(total)

        return cost
