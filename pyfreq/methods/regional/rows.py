"""What the regional conditions act on, in one window's model: response, totals and the worst trips."""

from collections.abc import Sequence

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.methods.regional.condition_rows import add_conditions
from pyfreq.methods.regional.conditions import Conditions
from pyfreq.methods.regional.fleet import Fleet
from pyfreq.methods.regional.options import Service
from pyfreq.methods.regional.regions import SMALL_SHARE, Island
from pyfreq.milp import Linear

# A unit that may offer this much of its range offers that share of its headroom: one row, not two.
_NEARLY_ALL = 0.75
# Far below any real price: it only keeps response that is not needed out of the `services` table.
_TIE_BREAK_PER_MW_H = 1e-3


class RegionalRows:
    """Adds one island's response, its regions' totals and the conditions of each fault site.

    `choose` picks the nadir's interval with binaries, in the hours whose commitments are binary.
    """

    def __init__(self, model: WindowModel, fleet: Fleet, services: Sequence[Service], island: Island) -> None:
        self._model, self._problem, self._hours = model, model.problem, len(model.window.hours)
        self._fleet, self._services, self._island = fleet, services, island
        self._trips = [units[fleet.can_trip[units]] for units in island.units]
        self._size_mw = model.system.unit_values("max_mw")
        self._small_mw = SMALL_SHARE * island.largest_losses_mw(model.system, fleet)

    def add(self, faults: Sequence[Conditions], *, choose: bool) -> None:
        model, fleet, names = self._model, self._fleet, self._island.names
        lowest, highest = np.array(faults[0].scope.lowest), np.array(faults[0].scope.highest)
        held = self._response()
        before = self._totals(held, highest)
        for conditions in faults:
            fault = conditions.scope.fault
            # A unit that trips takes its response along, which is no worse than losing that much more output.
            loss = self._largest(
                "largest loss", model.power + held, self._size_mw, fault, self._small_mw[fault]
            )
            taken = [self._lost(size, fault)[None] for size in (fleet.inertia_mw_s_hz, fleet.damping_mw_hz)]
            at_fault = (np.arange(len(names)) == fault)[:, None]
            after = before - Linear.concatenate(taken).placed(np.arange(2), len(highest))[:, None] * at_fault
            self._problem.add_rows(
                "least inertia", after[0] + model.security_excess, lower=lowest[0, :, None]
            )
            add_conditions(model, conditions, after, loss, model.binary & choose)
            model.publish(f"loss_mw:{names[fault]}", loss)

    def _response(self) -> Linear:
        """What each unit offers, unit by hour. A small one needs no variable if its headroom says it all."""
        model, system = self._model, self._model.system
        most_mw, small = np.zeros(len(system.units)), np.zeros(len(system.units), dtype=bool)
        for units, small_mw in zip(self._island.units, self._small_mw):
            most_mw[units] = self._fleet.response_mw[units]
            small[units] = (self._size_mw[units] <= small_mw) | ~self._fleet.can_trip[units]
        committed = system.unit_flags("committed")
        share = most_mw / np.maximum(self._size_mw - system.unit_values("min_mw"), 1e-9)
        scaled = committed & (share >= _NEARLY_ALL)
        room = model.headroom * np.where(scaled, share, 1)[:, None]
        online = committed[:, None] | system.online_by_rule(model.window.hours)
        own = online & ((most_mw > 0) & ~(scaled & small))[:, None]
        held = self._problem.add_variables("response", own.shape, upper=most_mw[:, None] * own)
        self._problem.add_rows("room for response", held - room, upper=0, where=own)
        limited = own & (committed & ~scaled)[:, None]
        self._problem.add_rows("response limit", held - model.on * most_mw[:, None], upper=0, where=limited)
        return held + room * (scaled & small)[:, None]

    def _totals(self, held: Linear, highest: Floats) -> Linear:
        """Quantity by region by hour, as variables, which keeps the many planes' rows short."""
        model, fleet, island = self._model, self._fleet, self._island
        totals = self._problem.add_variables(
            "regional total", (*highest.shape, self._hours), upper=highest[:, :, None] * (1 + 1e-9)
        )
        of_load = island.load_damping_mw_hz(model.system, model.window.hours)
        for region, (name, units) in enumerate(zip(island.names, island.units)):
            inertia, damping, on = totals[0, region], totals[1, region], model.on[units]
            for difference in (
                inertia - (on * fleet.inertia_mw_s_hz[units, None]).sum(),
                damping - (on * fleet.damping_mw_hz[units, None]).sum() - of_load[region],
            ):
                self._problem.add_rows("regional total", difference, lower=0, upper=0)
            model.publish(f"inertia_mw_s:{name}", inertia * model.system.frequency_hz)
            model.publish(f"damping_mw_hz:{name}", damping)
            for index, service in enumerate(self._services):
                bought, offered = totals[2 + index, region], held[units[fleet.service[units] == index]].sum()
                self._problem.add_rows("regional response", bought - offered, upper=0)
                self._problem.add_cost(bought * _TIE_BREAK_PER_MW_H)
                model.pay(bought * service.price_per_mw_h)
                model.publish(f"{service.name}_response_mw:{name}", bought)
        return totals

    def _lost(self, size: Floats, region: int) -> Linear:
        """The inertia or damping that goes with a trip."""
        small = SMALL_SHARE * size[self._island.units[region]].sum()
        return self._largest("lost with a trip", self._model.on * size[:, None], size, region, small)

    def _largest(self, label: str, by_unit: Linear, size: Floats, region: int, small: float) -> Linear:
        """By hour, at least the value of every unit that can trip. A small one counts at its full size."""
        units = self._trips[region]
        large, least = units[size[units] > small], size[units[size[units] <= small]].max(initial=0)
        largest = self._problem.add_variables(label, (self._hours,), lower=least, upper=size[units].max())
        # The last term changes no schedule. It stops the relaxation from hiding a trip in fractional units.
        spare = largest - by_unit[large] - (1 - self._model.on[large]) * least
        self._problem.add_rows(label, spare, lower=0)
        return largest
