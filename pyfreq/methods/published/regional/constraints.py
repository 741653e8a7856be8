"""The regional conditions as constraints of one window's model.

For each region in which a unit can trip, in every step:

    largest loss <= plane . (1, inertia, damping, response of every region) + excess     for every plane

Inertia and damping are those left after the trip. The planes stand for conditions (33), (34)-(39) and (41)
of Badesa, Teng and Strbac (2021), Part I.
"""

from collections.abc import Sequence

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.methods.published.regional.conditions import Conditions
from pyfreq.methods.published.regional.contributions import Contributions
from pyfreq.methods.published.regional.options import Service
from pyfreq.methods.published.regional.regions import SMALL_SHARE, Island
from pyfreq.milp import Linear, Problem

# A unit that may offer this much of its range offers that share of its headroom, saving a constraint.
_NEARLY_ALL = 0.75
# Far below any real price: it only keeps response that is not needed out of the `services` table.
_TIE_BREAK_PER_MW_H = 1e-3
# Where the nadir does not bind, the relaxation could favour any interval. This cost makes it the earliest.
_LATER_INTERVAL_COST = 1.0


class RegionalConstraints:
    """Adds one island's response, its regions' totals, and the conditions for a loss in each region."""

    def __init__(
        self, model: LabelledModel, fleet: Contributions, services: Sequence[Service], island: Island
    ) -> None:
        self._model, self._problem, self._steps = model, model.problem, len(model.window.steps)
        self._fleet, self._services, self._island = fleet, services, island
        self._trips = [units[fleet.can_trip[units]] for units in island.units]
        self._size_mw = model.system.unit_values("max_mw")
        self._small_mw = SMALL_SHARE * island.largest_losses_mw(model.system, fleet)

    def add(self, faults: Sequence[Conditions], *, choose: bool) -> None:
        """With `choose`, binaries pick the interval of the nadir in the steps with binary commitments."""
        model, fleet, names = self._model, self._fleet, self._island.names
        lowest, highest = np.array(faults[0].scope.lowest), np.array(faults[0].scope.highest)
        held = self._response()
        before = self._totals(held, highest)
        held += model.awards_by_unit(fleet.offer_service >= 0)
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
            _add_conditions(model, conditions, after, loss, model.binary & choose)
            model.publish(f"loss_mw:{names[fault]}", loss)

    def _response(self) -> Linear:
        """Unit by step: `response <= headroom` and `response <= limit * on`.

        A small unit whose limit is nearly its whole range has no variable, and offers a share of headroom.
        """
        model, system = self._model, self._model.system
        most_mw, small = np.zeros(len(system.units)), np.zeros(len(system.units), dtype=bool)
        for units, small_mw in zip(self._island.units, self._small_mw):
            most_mw[units] = self._fleet.response_mw[units]
            small[units] = (self._size_mw[units] <= small_mw) | ~self._fleet.can_trip[units]
        committed = system.unit_flags("committed")
        share = most_mw / np.maximum(self._size_mw - system.unit_values("min_mw"), 1e-9)
        scaled = committed & (share >= _NEARLY_ALL)
        room = model.headroom * np.where(scaled, share, 1)[:, None]
        online = committed[:, None] | system.online_by_rule(model.window.steps)
        own = online & ((most_mw > 0) & ~(scaled & small))[:, None]
        held = self._problem.add_variables("response", own.shape, upper=most_mw[:, None] * own)
        self._problem.add_rows("headroom for response", held - room, upper=0, where=own)
        limited = own & (committed & ~scaled)[:, None]
        self._problem.add_rows("response limit", held - model.on * most_mw[:, None], upper=0, where=limited)
        return held + room * (scaled & small)[:, None]

    def _totals(self, held: Linear, highest: Floats) -> Linear:
        """Inertia, damping and each service, by region and step. Variables keep the planes sparse."""
        model, fleet, island = self._model, self._fleet, self._island
        totals = self._problem.add_variables(
            "regional total", (*highest.shape, self._steps), upper=highest[:, :, None] * (1 + 1e-9)
        )
        of_load = island.load_damping_mw_hz(model.system, model.window.steps)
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
                awarded = (fleet.offer_service == index) & np.isin(
                    model.system.offer_table.bus, island.buses[region]
                )
                offered += (model.award[awarded] * fleet.offer_share[awarded, None]).sum()
                self._problem.add_rows("regional response", bought - offered, upper=0)
                self._problem.add_cost(bought * _TIE_BREAK_PER_MW_H)
                model.pay(bought * service.price_per_mw_h)
                model.publish(f"{service.name}_response_mw:{name}", bought)
        return totals

    def _lost(self, size: Floats, region: int) -> Linear:
        """By step, the most inertia or damping that the loss of one unit takes from the region."""
        small = SMALL_SHARE * size[self._island.units[region]].sum()
        return self._largest("lost with a trip", self._model.on * size[:, None], size, region, small)

    def _largest(self, label: str, by_unit: Linear, size: Floats, region: int, small: float) -> Linear:
        """By step, `largest >= value` for each unit that can trip. A small one counts at its full size."""
        units = self._trips[region]
        large, least = units[size[units] > small], size[units[size[units] <= small]].max(initial=0)
        largest = self._problem.add_variables(label, (self._steps,), lower=least, upper=size[units].max())
        # The last term is redundant for whole statuses, and tightens the relaxation.
        spare = largest - by_unit[large] - (1 - self._model.on[large]) * least
        self._problem.add_rows(label, spare, lower=0)
        return largest


def _add_conditions(
    model: LabelledModel, conditions: Conditions, point: Linear, loss: Linear, chooses: Bools
) -> None:
    """`point` is quantity by region by step, after the loss. `chooses` marks the steps with binaries."""
    problem, excess = model.problem, model.security_excess
    entries = Linear.concatenate([point[quantity] for quantity in range(point.shape[0])])
    terms = Linear.concatenate([Linear.of(np.ones((1, len(chooses)))), entries])
    spare = _at(conditions.common_planes, terms) - loss + excess
    problem.add_rows("regional RoCoF and settling", spare, lower=0)
    if not any(len(planes) for planes in conditions.nadir_planes):
        return
    spare = _at(np.vstack(conditions.nadir_planes), terms) - loss + excess
    problem.add_rows("regional nadir", spare, lower=0, where=~chooses)
    if chooses.any():
        _choose_interval(problem, conditions, terms[:, chooses], loss[chooses], excess[chooses])


def _choose_interval(
    problem: Problem, conditions: Conditions, terms: Linear, loss: Linear, excess: Linear
) -> None:
    """Each interval has a copy of the point, which is zero unless the interval is chosen.

    This is the convex hull of the disjunction. With big-M constraints, the relaxation would ignore the nadir.
    """
    scope, steps = conditions.scope, loss.shape[0]
    shape, regions = (scope.intervals, steps), len(scope.stiffness_mw_hz_s)
    lateness = _LATER_INTERVAL_COST * np.arange(scope.intervals)[:, None]
    chosen = problem.add_variables("interval", shape, upper=1, cost=lateness, integer=True)
    lost, missed = (problem.add_variables(f"interval's {name}", shape) for name in ("loss", "excess"))
    highest = np.ravel(scope.highest)[:, None]
    lowest = np.ravel(scope.lowest)[:, None]
    # A unit that counts in full while it is off takes away damping that was never there.
    lowest[regions + scope.fault] -= SMALL_SHARE * highest[regions + scope.fault]
    is_inertia = (np.arange(len(lowest)) < regions)[:, None]
    copies = problem.add_variables(
        "interval's point",
        (scope.intervals, len(highest), steps),
        lower=np.where(is_inertia | (lowest < 0), -np.inf, 0),
    )
    parts = Linear.concatenate([chosen[:, None], copies], axis=1)
    for whole in (parts.sum() - terms, lost.sum() - loss, missed.sum() - excess):
        problem.add_rows("intervals add up", whole, lower=0, upper=0)
    problem.add_rows("interval's range", copies - chosen[:, None] * highest, upper=0)
    above = copies - chosen[:, None] * lowest + missed[:, None] * is_inertia
    problem.add_rows("interval's range", above, lower=0, where=lowest != 0)
    problem.add_rows("interval's range", lost - chosen * scope.largest_loss_mw, upper=0)
    arrest = scope.arrest_planes()
    for interval, planes in enumerate(conditions.nadir_planes):
        spare = (
            _at(np.vstack([planes, conditions.common_planes, arrest[interval]]), parts[interval])
            - lost[interval]
        )
        problem.add_rows("regional nadir", spare + missed[interval], lower=0)
        if interval:
            later = lost[interval] - _at(arrest[[interval - 1]], parts[interval])
            problem.add_rows("nadir is no earlier", later, lower=0)


def _at(planes: Floats, terms: Linear) -> Linear:
    """The value of each plane in each step."""
    return (terms * planes[:, :, None]).sum(axis=1)
