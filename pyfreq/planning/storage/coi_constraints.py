"""The centre-of-inertia constraints of commitment and sizing (Wang and others, equations 7 to 15)."""

from collections.abc import Sequence

import numpy as np

from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.methods import Method
from pyfreq.milp import Linear
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.options import Brief

# A unit that brings more than this share of a plane gets a constraint of its own.
_LARGE_SHARE = 0.08


class CoiCommitment(Method):
    """Commits units under the planes, and may rent storage droop by the hour at its full cost."""

    def __init__(self, brief: Brief, planes: Sequence[DroopPlanes]) -> None:
        self._brief, self._planes = brief, planes
        self.prepare(brief.system, brief.settings, None)

    def add_rows(self, model: LabelledModel) -> None:
        brief = self._brief
        price = brief.droop_cost + brief.drop_hz * brief.cost_per_mw / len(brief.hours)
        for planes in self._planes:
            most_mw_hz = len(planes.buses) * brief.max_bus_mw / brief.drop_hz
            droop = model.problem.add_variables("storage droop", model.binary.shape, upper=most_mw_hz)
            model.pay(droop * price)
            add_coi_constraints(model, brief, planes, droop)
            # Storage droop follows the frequency, so some source of inertia must outlast any trip.
            spinning = planes.units[planes.inertia_mw_s_hz > 0]
            rotors = min(1 + int(model.system.unit_flags("can_trip")[spinning].any()), len(spinning))
            online = model.on[spinning].sum() + model.security_excess
            model.problem.add_rows("a rotor is left", online, lower=rotors)


def add_coi_constraints(model: LabelledModel, brief: Brief, planes: DroopPlanes, droop_mw_hz: Linear) -> None:
    """Limit an island's nadir and initial RoCoF, given its storage droop by hour.

    For each hour, plane and unit u that can trip, with worth = by_unit * on:

        power[u] <= sum(worth) - worth[u] + by_droop * droop + by_load * load
        power[u] <= coi_rocof * (sum(inertia * on) - inertia[u] * on[u]), if u is an infeed

    The first also holds for the import from another island by each DC link that can be lost.
    """
    system, problem, hours = model.system, model.problem, model.window.steps
    on, power = model.on[planes.units], model.power[planes.units]

    def worth_mw(by_unit: np.ndarray, units: np.ndarray) -> Linear:
        return on[units][None] * by_unit[:, units, None]

    load_mw = system.load_mw[planes.buses, hours.start : hours.stop].clip(0).sum(axis=0)
    secure_mw = worth_mw(planes.by_unit, np.arange(len(planes.units))).sum(axis=1)
    secure_mw += planes.by_load[:, None] * load_mw
    secure_mw += droop_mw_hz[None] * planes.by_droop[:, None] + model.security_excess
    trips = system.unit_flags("can_trip")[planes.units]
    # A small unit is charged its largest worth in any plane, so that all of them can share one variable.
    large = trips & (planes.by_unit > _LARGE_SHARE * planes.by_unit.sum(axis=1, keepdims=True)).any(axis=0)
    small = trips & ~large
    certain_mw = system.must_take_mw(hours)[planes.units[trips]].max(axis=0, initial=0)
    loss = problem.add_variables("largest loss", (len(hours),), lower=certain_mw)
    own_mw = worth_mw(planes.by_unit.max(axis=0)[None], small)[0]
    problem.add_rows("largest loss", power[small] + own_mw - loss, upper=0)
    for position, link in enumerate(system.links):
        sends, receives = (int(system.bus_index[bus] in planes.buses) for bus in (link.from_bus, link.to_bus))
        if sends != receives and link.name in brief.lost_links:
            problem.add_rows("largest loss", model.link_flow[position] * (receives - sends) - loss, upper=0)
    problem.add_rows("centre-of-inertia nadir", loss - secure_mw, upper=0)
    own_mw = worth_mw(planes.by_unit, large)
    problem.add_rows("centre-of-inertia nadir", power[large] + own_mw - secure_mw[:, None], upper=0)

    infeeds = trips & np.array([system.units[unit].kind == "infeed" for unit in planes.units])
    inertia = on * planes.inertia_mw_s_hz[:, None]
    secure_mw = (inertia.sum() - inertia[infeeds]) * brief.options.coi_rocof + model.security_excess
    problem.add_rows("centre-of-inertia RoCoF", power[infeeds] - secure_mw, upper=0)
