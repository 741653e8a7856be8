"""Every shape of Sienna's operating costs, as (MW, $/h) points."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import isclose
from typing import Any

from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.node import Node
from pyfreq.io.tabular.text_files import located
from pyfreq.system.costs import POLYNOMIAL_NOTE, fit_cost_curve, polynomial_points

Points = list[tuple[float, float]]

START_TYPES = ("hot", "warm", "cold")
_NEGLIGIBLE_PER_H = 1e-6


@dataclass(frozen=True)
class CostReader:
    """Reads the `operation_cost` of one device. `fuel_price` stands in for a series of prices."""

    document: Document
    device: Node
    min_mw: float
    max_mw: float
    fuel_price: float | None = None

    @property
    def _cost(self) -> Node:
        return self.device.child("operation_cost", optional=True)

    def committed_fields(self) -> dict[str, Any]:
        """The cost fields of a thermal unit."""
        key = self._cost.first_of("variable", "incremental_offer_curves")
        points, per_mwh = self.curve(key)
        fixed = sum(self._constant(name) for name in ("fixed", "no_load", "no_load_cost"))
        above_minimum = points[0][0] == 0 and isclose(points[-1][0], self.max_mw - self.min_mw)
        if above_minimum and self.min_mw > 0 and len(points) > 1 and self._cost.child(key).has("cost"):
            self.document.findings.note("Cost points from 0 to max - min count from the minimum", self.device)
            points = [(self.min_mw + power_mw, cost) for power_mw, cost in points]
        curve, lowered = fit_cost_curve([(mw, cost + fixed) for mw, cost in points], self.min_mw, self.max_mw)
        if lowered > _NEGLIGIBLE_PER_H:
            self.document.findings.note(
                f"The cost curve of {self.device.name!r} is not convex. Its convex envelope is used, "
                f"which is up to {lowered:.4g} $/h lower"
            )
        return {
            "cost_curve": curve if any(cost for _, cost in curve) else (),
            "cost_per_mwh": per_mwh,
            "start_costs": self._start_costs(),
            "stop_cost": self._constant("shut_down"),
        }

    def price_per_mwh(self) -> float:
        """The one price of an uncommitted unit: the mean slope of its curve."""
        cost, findings = self._cost, self.document.findings
        keys = ("variable", "discharge_variable_cost", "import_offer_curves", "incremental_offer_curves")
        points, per_mwh = self.curve(cost.first_of(*keys))
        curve, lowered = fit_cost_curve(points, 0.0, self.max_mw)
        slope = (curve[-1][1] - curve[0][1]) / self.max_mw if self.max_mw > 0 else 0.0
        if lowered + max(abs(curve[0][1] + slope * mw - at) for mw, at in curve) > _NEGLIGIBLE_PER_H:
            findings.note("An uncommitted unit has one price, the mean slope of its cost curve", self.device)
        if slope and self.device.type == "RenewableDispatch":
            findings.note(
                "A renewable's cost is read as a cost; PowerSimulations.jl makes it a reward", self.device
            )
        if abs(curve[0][1]) > _NEGLIGIBLE_PER_H:
            findings.ignore(self.device, "its cost at zero output")
        for key in ("fixed", "start_up", "shut_down", "energy_shortage_cost", "energy_surplus_cost"):
            if any(cost.child(key).raw.values()) if cost.holds_object(key) else cost.number(key, 0):
                findings.ignore(self.device, f"operation_cost.{key}")
        for key in ("charge_variable_cost", "curtailment_cost"):
            other_points, other_per_mwh = self.curve(key)
            if other_per_mwh or any(at for _, at in other_points):
                findings.ignore(self.device, f"operation_cost.{key}")
        return slope + per_mwh

    def curve(self, key: str) -> tuple[Points, float]:
        """The points of one curve of the cost, and the $/MWh on top of it."""
        if not self._cost.has(key):
            if key == "incremental_offer_curves":
                raise self._cost.error(key, "is missing: a market bid needs a fixed offer curve")
            return [(0.0, 0.0)], 0.0
        curve = self._cost.child(key)
        if "cost" in curve.raw:
            return self._legacy_points(curve), 0.0
        if not curve.has("value_curve"):
            raise self._cost.error(key, "is not a fixed curve; bids that change with time cannot be read")
        unit_mw = self._power_unit_mw(curve)
        price = self._fuel_price(curve)
        points = self._value_points(curve.child("value_curve"), unit_mw)
        return [(x * unit_mw, y * price) for x, y in points], _linear_term(curve, "vom_cost") / unit_mw

    def _power_unit_mw(self, curve: Node) -> float:
        units = curve.text("power_units", "NATURAL_UNITS")
        if units == "DEVICE_BASE":
            return self.device.positive("base_power")
        if units not in ("NATURAL_UNITS", "SYSTEM_BASE"):
            raise curve.error("power_units", f"is {units!r}, which is not a unit system")
        return self.document.base_mva if units == "SYSTEM_BASE" else 1.0

    def _fuel_price(self, curve: Node) -> float:
        if curve.type != "FuelCurve":
            return 1.0
        if not curve.holds_object("fuel_cost"):
            return curve.number("fuel_cost")
        if self.fuel_price is None:
            raise curve.error("fuel_cost", "is a time series, whose values were not found")
        self.document.findings.note("A fuel price that changes with time is taken at its mean", self.device)
        return self.fuel_price

    def _legacy_points(self, variable: Node) -> Points:
        if not isinstance(variable.raw["cost"], list):
            return self._polynomial([0.0, variable.number("cost"), 0.0], 1.0)
        terms = variable.items("cost")
        if terms and all(isinstance(term, list) and len(term) == 2 for term in terms):
            return [(variable.as_number("cost", mw), variable.as_number("cost", at)) for at, mw in terms]
        if len(terms) != 2:
            raise variable.error("cost", "must be a price, two coefficients, or [$/h, MW] points")
        return self._polynomial([*variable.numbers("cost"), 0.0], 1.0)

    def _value_points(self, value_curve: Node, unit_mw: float) -> Points:
        shape, data = value_curve.type, value_curve.child("function_data")
        if shape not in ("InputOutputCurve", "IncrementalCurve", "AverageRateCurve"):
            raise value_curve.error("__metadata__.type", f"is {shape!r}, which is not a known curve")
        first = value_curve.number("initial_input", 0)
        if data.type == "PiecewiseLinearData":
            return _linear_points(data)
        if data.type == "PiecewiseStepData":
            xs, ys = data.numbers("x_coords"), data.numbers("y_coords")
            if len(xs) != len(ys) + 1:
                raise data.error("x_coords", "must have one more value than y_coords")
            if shape == "AverageRateCurve":
                return [(xs[0], first), *((x, x * y) for x, y in zip(xs[1:], ys))]
            rises = (slope * (x1 - x0) for (x0, x1), slope in zip(pairwise(xs), ys))
            return list(zip(xs, accumulate(rises, initial=first)))
        linear, constant = data.number("proportional_term"), data.number("constant_term")
        if shape == "InputOutputCurve":
            return self._polynomial([data.number("quadratic_term", 0), linear, constant], unit_mw)
        return self._polynomial(
            [linear / 2 if shape == "IncrementalCurve" else linear, constant, first], unit_mw
        )

    def _polynomial(self, terms: list[float], unit_mw: float) -> Points:
        quadratic, linear, constant = terms
        if quadratic:
            self.document.findings.note(POLYNOMIAL_NOTE, self.device)
            with located(self.device.owner):
                in_mw = [quadratic / unit_mw / unit_mw, linear / unit_mw, constant]
                points = polynomial_points(in_mw, self.min_mw, self.max_mw)
            return [(power_mw / unit_mw, cost) for power_mw, cost in points]
        return [(x, linear * x + constant) for x in (self.min_mw / unit_mw, self.max_mw / unit_mw)]

    def _constant(self, key: str) -> float:
        if self._cost.holds_object(key):
            raise self._cost.error(key, "changes with time, which cannot be read")
        return self._cost.number(key, 0)

    def _start_costs(self) -> tuple[tuple[float, float], ...]:
        cost = self._cost
        variable = cost.child("variable", optional=True)
        fuel = _linear_term(variable, "startup_fuel_offtake")
        if fuel:
            self.document.findings.ignore(self.device, "startup_fuel_offtake")
        if not cost.holds_object("start_up"):
            return ((0.0, cost.number("start_up")),) if cost.number("start_up", 0) else ()
        prices = [cost.child("start_up").number(key) for key in START_TYPES]
        if not self.device.has("start_time_limits"):
            if len(set(prices)) > 1:
                self.document.findings.note(
                    "With no start_time_limits, the dearest start is used", self.device
                )
            return ((0.0, max(prices)),) if max(prices) else ()
        lags_h = [self.device.child("start_time_limits").number(key) for key in START_TYPES]
        count = max(round(self.device.number("start_types", len(START_TYPES))), 1)
        stages = sorted(dict(zip(lags_h[:count], prices)).items())
        rising = list(accumulate((price for _, price in stages), max))
        if rising != [price for _, price in stages]:
            self.document.findings.note("A start is made to cost no less than a hotter one", self.device)
        return tuple((lag_h, price) for (lag_h, _), price in zip(stages, rising))


def _linear_term(curve: Node, key: str) -> float:
    if not curve.holds_object(key):
        return curve.number(key, 0)
    return curve.child(key).child("function_data").number("proportional_term")


def _linear_points(data: Node) -> Points:
    points = []
    for point in data.items("points"):
        pair = [point.get("x"), point.get("y")] if isinstance(point, dict) else point
        if not isinstance(pair, list) or len(pair) != 2:
            raise data.error("points", "must each have an x and a y")
        points.append((data.as_number("points", pair[0]), data.as_number("points", pair[1])))
    if not points:
        raise data.error("points", "is empty")
    return points
