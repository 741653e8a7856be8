"""Reserves.

    a unit's upward reserves <= its headroom        its downward reserves <= its footroom
    a unit's reserve <= its limit * on              sum over units + shortfall >= requirement

A unit gets a variable for a product only where a limit or a price of its own applies. Otherwise its spare
range goes into a pool, shared by all units that offer the same products, which is exact and far smaller.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.milp import Linear
from pyfreq.system import Reserve


class Reserves(Constraint):
    """All products of one model. Expressions are unit by step."""

    def add_rows(self, model: LabelledModel) -> None:
        self._problem, self._window, self._on = model.problem, model.window, model.on
        system, ranges = model.system, {"up": model.headroom, "down": model.footroom}
        self._committed = system.unit_flags("committed")
        self._own: dict[str, Linear] = {}
        self._has_own: dict[str, Bools] = {}
        self._pools: list[tuple[str, Ints, Linear, Linear]] = []
        self.held_under_maximum = np.zeros(len(system.units), dtype=bool)
        for direction in ("up", "down"):
            products = [reserve for reserve in system.reserves if reserve.direction == direction]
            stacking = [reserve for reserve in products if reserve.stacks]
            for group in [stacking] + [[reserve] for reserve in products if not reserve.stacks]:
                if group:
                    self._share_range(group, ranges[direction])
        self._add_requirements(model)

    def _add_requirements(self, model: LabelledModel) -> None:
        """Add each requirement, and back the reserve of storage that cannot charge with an hour's energy.

        Where a product covers any unit: total reserve - the unit's own reserve >= the unit's output.
        """
        problem, system, steps = self._problem, self._window.system, self._window.steps
        for reserve in system.reserves:
            own = self._own[reserve.name]
            total = own[self._has_own[reserve.name]].sum()
            for name, _, _, pooled in self._pools:
                if name == reserve.name:
                    total += pooled
            total += model.shortfall("reserve shortfall")
            if reserve.covers_any_unit:
                held = problem.add_variables("total reserve", (len(steps),))
                problem.add_rows("total reserve", held - total, upper=0)
                cover = held - own - model.power
                problem.add_rows(
                    "reserve covers any unit", cover, lower=0, where=self._offers(reserve)[:, None]
                )
            required_mw = system.requirement_mw[reserve.name][steps.start : steps.stop]
            problem.add_rows(f"reserve {reserve.name}", total, lower=required_mw)
        upward = self._total(
            [reserve for reserve in system.reserves if reserve.direction == "up" and reserve.stacks]
        )
        above_floor = model.energy - system.unit_values("min_energy_mwh")[:, None]
        spare_energy = above_floor * system.unit_values("discharge_efficiency")[:, None]
        problem.add_rows(
            "energy behind reserve", upward - spare_energy, upper=0, where=self._cannot_charge()[:, None]
        )

    def within_ramp(self, direction: str) -> Linear:
        """Each unit's reserves that count against its ramps."""
        reserves = self._window.system.reserves
        return self._total(
            [reserve for reserve in reserves if reserve.within_ramp and reserve.direction == direction]
        )

    def held_mw(self, solution: Floats) -> dict[str, Floats]:
        """By product, unit by step. A pool's reserve is shared out in proportion to spare range."""
        held = {name: np.maximum(own.value(solution), 0) for name, own in self._own.items()}
        for name, members, spare, pooled in self._pools:
            spare_mw = np.maximum(spare.value(solution), 0)
            held[name][members] += pooled.value(solution) * spare_mw / np.maximum(spare_mw.sum(axis=0), 1e-12)
        return held

    def _share_range(self, products: Sequence[Reserve], unit_range: Linear) -> None:
        """Hold products that draw on the same headroom or footroom within it."""
        problem, steps = self._problem, len(self._window.steps)
        for reserve in products:
            self._add_own(reserve)
        spare = unit_range - self._total(products)
        has_own = np.any([self._has_own[reserve.name] for reserve in products], axis=0)
        problem.add_rows("range for reserves", spare, lower=0, where=has_own[:, None])
        if products[0].direction == "up":
            self.held_under_maximum |= has_own
        offered = np.array([self._offers(reserve) & ~self._has_own[reserve.name] for reserve in products])
        pools = defaultdict(list)
        for unit in np.flatnonzero(offered.any(axis=0)):
            pools[tuple(np.flatnonzero(offered[:, unit]))].append(unit)
        for chosen, units in pools.items():
            members = np.array(units)
            pooled = problem.add_variables("pooled reserve", (len(chosen), steps))
            problem.add_rows("range for pooled reserves", spare[members].sum() - pooled.sum(), lower=0)
            self._pools += [
                (products[int(p)].name, members, spare[members], pooled[i]) for i, p in enumerate(chosen)
            ]

    def _add_own(self, reserve: Reserve) -> None:
        system = self._window.system
        limit_mw = system.unit_values("reserve_max_mw", missing=np.inf)
        if reserve.response_s is not None:
            ramp_mw_h = system.unit_values(f"ramp_{reserve.direction}_mw_h", missing=np.inf)
            limit_mw = np.minimum(limit_mw, ramp_mw_h * reserve.response_s / 3600)
        span_mw = (
            system.unit_values("max_mw") - system.unit_values("min_mw") + system.unit_values("charge_mw")
        )
        price = system.unit_values("reserve_cost_per_mw_h")
        limited = limit_mw < span_mw
        special = reserve.covers_any_unit | (reserve.within_ramp & self._committed) | self._cannot_charge()
        has_own = self._offers(reserve) & (limited | (price > 0) | special)
        upper_mw = np.where(has_own, np.minimum(limit_mw, span_mw), 0)[:, None]
        own = self._problem.add_variables("reserve", self._on.shape, upper=upper_mw)
        self._problem.add_cost(own * np.outer(price, self._window.lengths_h))
        self._problem.add_rows(
            "reserve limit",
            own - self._on * upper_mw,
            upper=0,
            where=(has_own & limited & self._committed)[:, None],
        )
        self._own[reserve.name], self._has_own[reserve.name] = own, has_own

    def _total(self, products: Sequence[Reserve]) -> Linear:
        return sum((self._own[reserve.name] for reserve in products), Linear.of(np.zeros(self._on.shape)))

    def _offers(self, reserve: Reserve) -> Bools:
        system = self._window.system
        offers = np.zeros(len(system.units), dtype=bool)
        offers[[system.unit_index[name] for name in reserve.units]] = True
        return offers

    def _cannot_charge(self) -> Bools:
        """Storage that cannot charge: an empty heat tank must not offer reserve all night."""
        system = self._window.system
        return system.unit_flags("stores_energy") & (system.unit_values("charge_mw") == 0)
