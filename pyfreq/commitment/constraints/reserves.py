"""Reserves and response products.

    a unit's upward reserves <= its headroom        its downward reserves <= its footroom
    a unit's reserve <= its limit * on              sum over units + shortfall >= requirement

Each offer has its award. A unit that provides a reserve without an offer gets a variable only where a limit
or a price of its own applies. Otherwise its spare range goes into a pool, shared by all units that provide
the same reserves, which is exact and far smaller.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.ledger import Entry, service_name
from pyfreq.milp import Linear
from pyfreq.security.cuts import Relief
from pyfreq.system import Reserve, System


class Reserves(Constraint):
    """Some reserves of one model, by default all. Expressions are unit by step.

    It sets the model's `award`, and takes the awards of products off its `headroom` and `footroom`.
    """

    def __init__(self, chosen: Sequence[Reserve] | None = None) -> None:
        self._chosen = chosen

    def add_rows(self, model: LabelledModel) -> None:
        self._problem, self._window, self._on = model.problem, model.window, model.on
        system, ranges = model.system, {"up": model.headroom, "down": model.footroom}
        self._reserves = system.reserves if self._chosen is None else self._chosen
        self._add_awards(model)
        self._committed = system.unit_flags("committed")
        self._own: dict[str, Linear] = {}
        self._has_own: dict[str, Bools] = {}
        self._pools: list[tuple[str, Ints, Linear, Linear]] = []
        self.held_under_maximum = np.zeros(len(system.units), dtype=bool)
        for direction in ("up", "down"):
            products = [reserve for reserve in self._reserves if reserve.direction == direction]
            stacking = [reserve for reserve in products if reserve.stacks]
            for group in [stacking] + [[reserve] for reserve in products if not reserve.stacks]:
                if group:
                    self._share_range(group, ranges[direction])
        self._add_requirements(model)
        if system.offers:
            table = system.offer_table
            model.headroom -= model.awards_by_unit(table.is_product & (table.sign > 0))
            model.footroom -= model.awards_by_unit(table.is_product & (table.sign < 0))

    def _add_awards(self, model: LabelledModel) -> None:
        """The awards, their cost, the room of load and links, and the energy behind the awards of storage."""
        system, problem, table, steps = (
            model.system,
            model.problem,
            model.system.offer_table,
            model.window.steps,
        )
        upper_mw = np.where([reserve in self._reserves for reserve in table.reserves], table.max_mw, 0)
        for reserve in self._reserves:
            own = table.of_reserve(reserve.name) & (table.unit >= 0)
            upper_mw[own] = np.minimum(upper_mw[own], self._limit_mw(reserve)[table.unit[own]])
        model.award = problem.add_variables("award", model.award.shape, upper=upper_mw[:, None])
        self._model, self._award_limit_mw = model, upper_mw
        problem.add_cost(model.award * np.outer(table.price_per_mw_h, model.window.lengths_h))
        for offer in np.unique(table.sharing[table.unit < 0]).tolist():
            sharing, sign = table.sharing == offer, table.sign[offer]
            awarded = model.award[sharing].sum()
            if table.link[offer] >= 0:
                link, per_mw = system.links[table.link[offer]], sign * table.flow_per_mw[offer]
                reached = model.link_flow[table.link[offer]] + awarded * per_mw
                problem.add_rows("room of a link", reached, lower=link.min_mw, upper=link.max_mw)
            elif sign > 0:
                problem.add_rows(
                    "room of load", awarded, upper=system.load_mw[table.bus[offer], steps].clip(0)
                )
        for sign, stopped in ((1, model.charge), (-1, model.discharge)) if system.offers else ():
            shortest_h = table.shortest_sustain_h(sign)
            needed = (
                model.awards_by_unit(table.sustain_h * (table.sign == sign)) - stopped * shortest_h[:, None]
            )
            for usable, units in model.usable_energy(sign):
                where = (units & (shortest_h > 0))[:, None]
                problem.add_rows("energy behind an award", needed - usable, upper=0, where=where)

    def _add_requirements(self, model: LabelledModel) -> None:
        """Add each requirement, and back the reserve of storage that cannot charge with an hour's energy.

        Where a product covers any unit: total reserve - the unit's own reserve >= the unit's output.
        """
        problem, system, steps = self._problem, self._window.system, self._window.steps
        for reserve in self._reserves:
            own = self._own[reserve.name]
            total = own[self._has_own[reserve.name]].sum()
            total += model.award[
                system.offer_table.of_reserve(reserve.name) & (system.offer_table.unit < 0)
            ].sum()
            for name, _, _, pooled in self._pools:
                if name == reserve.name:
                    total += pooled
            relief = Relief({service_name(reserve.name): 1.0})
            model.ledger.declare(relief.per_service)
            if reserve.name not in system.requirement_mw and not reserve.covers_any_unit:
                continue
            total += model.shortfall("reserve shortfall")
            if reserve.covers_any_unit:
                held = problem.add_variables("total reserve", (len(steps),))
                model.ledger.add_by_step(problem.add_rows("total reserve", held - total, upper=0), relief)
                cover = held - own - model.power
                rows = problem.add_rows(
                    "reserve covers any unit", cover, lower=0, where=system.providers(reserve)[:, None]
                )
                model.ledger.add(rows, partial(_lost_with_unit, system, reserve))
            required_mw = system.required_mw(reserve, steps)
            model.ledger.add_by_step(
                problem.add_rows(f"reserve {reserve.name}", total, lower=required_mw), relief
            )
        upward = self._total(
            [
                reserve
                for reserve in self._reserves
                if reserve.direction == "up"
                and reserve.stacks
                and not reserve.sustain_min
                and not reserve.is_product
            ]
        )
        above_floor = model.energy - system.unit_values("min_energy_mwh")[:, None]
        spare_energy = above_floor * system.unit_values("discharge_efficiency")[:, None]
        problem.add_rows(
            "energy behind reserve", upward - spare_energy, upper=0, where=self._cannot_charge()[:, None]
        )

    def within_ramp(self, direction: str) -> Linear:
        """Each unit's reserves that count against its ramps."""
        reserves = self._reserves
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
        offered = np.array([self._listed(reserve) & ~self._has_own[reserve.name] for reserve in products])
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

    def _limit_mw(self, reserve: Reserve) -> Floats:
        """By unit, the most that it can hold."""
        system = self._window.system
        limit_mw = np.minimum(system.unit_values("reserve_max_mw", missing=np.inf), self._span_mw())
        if reserve.response_s is None:
            return limit_mw
        ramp_mw_h = system.unit_values(f"ramp_{reserve.direction}_mw_h", missing=np.inf)
        return np.minimum(limit_mw, ramp_mw_h * reserve.response_s / 3600)

    def _span_mw(self) -> Floats:
        value = self._window.system.unit_values
        return value("max_mw") - value("min_mw") + value("charge_mw")

    def _add_own(self, reserve: Reserve) -> None:
        system, table, limit_mw = (
            self._window.system,
            self._window.system.offer_table,
            self._limit_mw(reserve),
        )
        price = system.unit_values("reserve_cost_per_mw_h")
        special = reserve.covers_any_unit | (reserve.within_ramp & self._committed) | self._cannot_charge()
        has_own = self._listed(reserve) & ((limit_mw < self._span_mw()) | (price > 0) | special)
        own = self._problem.add_variables("reserve", self._on.shape, upper=(limit_mw * has_own)[:, None])
        self._problem.add_cost(own * np.outer(price, self._window.lengths_h))
        if (offers := table.of_reserve(reserve.name) & (table.unit >= 0)).any():
            own += self._model.awards_by_unit(offers)
            has_own[table.unit[offers]], limit_mw[table.unit[offers]] = True, self._award_limit_mw[offers]
        # These rows only tighten the relaxation, so they are worth their pivots only where they do so a lot.
        limited = has_own & (limit_mw < self._span_mw() / (1 if reserve.is_product else 3)) & self._committed
        self._problem.add_rows(
            "reserve limit", own - self._on * limit_mw[:, None], upper=0, where=limited[:, None]
        )
        self._own[reserve.name], self._has_own[reserve.name] = own, has_own

    def _total(self, products: Sequence[Reserve]) -> Linear:
        return sum((self._own[reserve.name] for reserve in products), Linear.of(np.zeros(self._on.shape)))

    def _listed(self, reserve: Reserve) -> Bools:
        """The units that provide it without an offer."""
        system = self._window.system
        offers = np.zeros(len(system.units), dtype=bool)
        offers[[system.unit_index[name] for name in reserve.units]] = True
        return offers

    def _cannot_charge(self) -> Bools:
        """Storage that cannot charge: an empty heat tank must not offer reserve all night."""
        system = self._window.system
        return system.unit_flags("stores_energy") & (system.unit_values("charge_mw") == 0)


def _lost_with_unit(system: System, reserve: Reserve, unit: int, step: int) -> Entry:
    """A unit's own reserve does not cover its loss, so it earns that much less than the others."""
    own = np.append(np.arange(len(system.units)), system.offer_table.unit) == unit
    return Entry(
        step, Relief({service_name(reserve.name): -1.0}, np.append(np.zeros(len(system.buses)), own))
    )
