"""The regional conditions as rows of one window's model."""

from collections.abc import Sequence

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.model import WindowModel
from pyfreq.methods.regional.conditions import Conditions
from pyfreq.methods.regional.fleet import Fleet
from pyfreq.methods.regional.options import Service
from pyfreq.methods.regional.regions import Island
from pyfreq.milp import Linear

SMALL_SHARE = 0.2
# Far below any real price: it only keeps response that is not needed out of the `services` table.
_TIE_BREAK_PER_MW_H = 1e-3


class RegionalRows:
    """Holds response on every unit that offers it; `secure` then adds an island's conditions."""

    def __init__(self, model: WindowModel, fleet: Fleet, services: Sequence[Service]) -> None:
        self._model, self._problem, self._fleet, self._services = model, model.problem, fleet, services
        self._hours = len(model.window.hours)
        system, most_mw = model.system, fleet.response_mw[:, None]
        committed = system.unit_flags("committed")[:, None]
        online = committed | system.online_by_rule(model.window.hours)
        held = self._problem.add_variables("response", online.shape, upper=most_mw * online)
        offers = online & (most_mw > 0)
        self._problem.add_rows("room for response", held - model.headroom, upper=0, where=offers)
        span_mw = (system.unit_values("max_mw") - system.unit_values("min_mw"))[:, None]
        limited = offers & committed & (most_mw < span_mw)
        self._problem.add_rows("response limit", held - model.on * most_mw, upper=0, where=limited)
        self._held = held

    def secure(self, island: Island, faults: Sequence[Conditions], *, choose: bool) -> None:
        """`choose` picks the nadir's interval with binaries, in the hours whose commitments are binary."""
        model, fleet = self._model, self._fleet
        lowest, highest = np.array(faults[0].scope.lowest), np.array(faults[0].scope.highest)
        before = self._totals(island, highest)
        for conditions in faults:
            fault = conditions.scope.fault
            trips = island.units[fault][fleet.can_trip[island.units[fault]]]
            size_mw = model.system.unit_values("max_mw")
            # A unit that trips takes its response along, which is no worse than losing that much more output.
            loss = self._largest("largest loss", model.power + self._held, size_mw, trips)
            taken = [
                self._largest(f"lost {name}", model.on * size[:, None], size, trips)[None]
                for name, size in (("inertia", fleet.inertia_mw_s_hz), ("damping", fleet.damping_mw_hz))
            ]
            at_fault = (np.arange(len(island.names)) == fault)[:, None]
            after = before - Linear.concatenate(taken).placed(np.arange(2), len(highest))[:, None] * at_fault
            self._problem.add_rows(
                "least inertia", after[0] + model.security_excess, lower=lowest[0, :, None]
            )
            self._add_conditions(conditions, after, loss, model.binary & choose)
            model.publish(f"loss_mw:{island.names[fault]}", loss)

    def _totals(self, island: Island, highest: Floats) -> Linear:
        """Quantity by region by hour, as variables, which keeps the many planes' rows short."""
        model, fleet = self._model, self._fleet
        totals = self._problem.add_variables(
            "regional total", (*highest.shape, self._hours), upper=highest[:, :, None] * (1 + 1e-9)
        )
        of_load = island.load_damping_mw_hz(model.system, model.window.hours)
        for region, (name, units) in enumerate(zip(island.names, island.units)):
            on = model.on[units]
            sums = [
                (on * fleet.inertia_mw_s_hz[units, None]).sum(),
                (on * fleet.damping_mw_hz[units, None]).sum() + of_load[region],
                *(self._held[units[fleet.service[units] == one]].sum() for one in range(len(self._services))),
            ]
            for total, summed in zip((totals[one, region] for one in range(len(sums))), sums):
                self._problem.add_rows("regional total", total - summed, lower=0, upper=0)
            model.publish(f"inertia_mw_s:{name}", totals[0, region] * model.system.frequency_hz)
            model.publish(f"damping_mw_hz:{name}", totals[1, region])
            for index, service in enumerate(self._services, start=2):
                model.publish(f"{service.name}_response_mw:{name}", totals[index, region])
                model.pay(totals[index, region] * service.price_per_mw_h)
                self._problem.add_cost(totals[index, region] * _TIE_BREAK_PER_MW_H)
        return totals

    def _largest(self, label: str, by_unit: Linear, size: Floats, units: Ints) -> Linear:
        """By hour, at least every unit's value. Small units count at their full size, and need no rows."""
        most = size[units].max()
        small = size[units] <= SMALL_SHARE * most
        least = size[units[small]].max(initial=0)
        largest = self._problem.add_variables(label, (self._hours,), lower=least, upper=most)
        self._problem.add_rows(label, largest - by_unit[units[~small]], lower=0)
        return largest

    def _add_conditions(self, conditions: Conditions, point: Linear, loss: Linear, chooses: Bools) -> None:
        problem, scope = self._problem, conditions.scope
        needed = loss - self._model.security_excess
        problem.add_rows(
            "regional RoCoF and settling", _at(conditions.common_planes, point) - needed, lower=0
        )
        if not any(len(planes) for planes in conditions.nadir_planes):
            return
        # `skipped` is 1 for every interval but the chosen one, and 0 for all in an hour that does not choose.
        shape = (scope.intervals, self._hours)
        skipped = problem.add_variables("interval skipped", shape, upper=chooses, integer=chooses)
        others = scope.intervals - 1
        problem.add_rows("one interval", skipped.sum(), lower=others, upper=others, where=chooses)
        arrest = scope.arrest_planes()
        lowest, highest = np.append(1, scope.lowest), np.append(1, scope.highest)
        for interval, planes in enumerate(conditions.nadir_planes):
            planes = np.vstack([planes, arrest[interval]])
            spare_mw = (scope.largest_loss_mw - planes @ lowest).clip(0)[:, None]
            applies = chooses | (np.arange(len(planes)) < len(planes) - 1)[:, None]
            rows = _at(planes, point) - needed + skipped[interval] * spare_mw
            problem.add_rows("regional nadir", rows, lower=0, where=applies)
        later = loss - _at(arrest[:-1], point) + skipped[1:] * (arrest[:-1] @ highest)[:, None]
        problem.add_rows("nadir is no earlier", later, lower=0, where=chooses)


def _at(planes: Floats, point: Linear) -> Linear:
    """Plane by hour."""
    coefficients = planes[:, 1:].reshape(len(planes), *point.shape[:2], 1)
    return (point * coefficients).sum(axis=1).sum(axis=1) + planes[:, :1]
