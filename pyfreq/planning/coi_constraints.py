"""The centre-of-inertia constraints of commitment and sizing (Wang and others, equations 7 to 15)."""

from collections.abc import Sequence

import numpy as np

from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.dynamics.fleet import Devices
from pyfreq.methods import Method
from pyfreq.milp import Linear
from pyfreq.planning.droop_planes import DroopPlanes
from pyfreq.planning.options import Brief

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


def add_coi_constraints(
    model: LabelledModel, brief: Brief, planes: DroopPlanes, droop_mw_hz: Linear
) -> Linear:
    """Limit an island's nadir and initial RoCoF, given its storage droop by hour.

    For each hour, plane and unit u that can trip, with worth = by_unit * on + by_response * share:

        power[u] <= sum(worth) - worth[u] + by_droop * droop + by_load * load
        power[u] <= coi_rocof * (sum(inertia * on) - inertia[u] * on[u]), if u is an infeed

    The first also holds for the import from another island by each DC link that can be lost.

    Returns:
        `share`: the part of each unit's response that its headroom backs, unit of the island by hour.
    """
    system, problem, hours = model.system, model.problem, model.window.steps
    on, power, share = model.on[planes.units], model.power[planes.units], _shares(model, planes)

    def worth_mw(by_unit: np.ndarray, by_response: np.ndarray, units: np.ndarray) -> Linear:
        worth = on[units][None] * by_unit[:, units, None]
        return worth + share[units][None] * by_response[:, units, None] if by_response.any() else worth

    load_mw = system.load_mw[planes.buses, hours.start : hours.stop].clip(0).sum(axis=0)
    secure_mw = worth_mw(planes.by_unit, planes.by_response, np.arange(len(planes.units))).sum(axis=1)
    secure_mw += planes.by_load[:, None] * load_mw
    secure_mw += droop_mw_hz[None] * planes.by_droop[:, None] + model.security_excess
    trips, full_worth = system.unit_flags("can_trip")[planes.units], planes.by_unit + planes.by_response
    # A small unit is charged its largest worth in any plane, so that all of them can share one variable.
    large = trips & (full_worth > _LARGE_SHARE * full_worth.sum(axis=1, keepdims=True)).any(axis=0)
    small = trips & ~large
    certain_mw = system.must_take_mw(hours)[planes.units[trips]].max(axis=0, initial=0)
    loss = problem.add_variables("largest loss", (len(hours),), lower=certain_mw)
    own_mw = worth_mw(planes.by_unit.max(axis=0)[None], planes.by_response.max(axis=0)[None], small)[0]
    problem.add_rows("largest loss", power[small] + own_mw - loss, upper=0)
    for position, link in enumerate(system.links):
        sends, receives = (int(system.bus_index[bus] in planes.buses) for bus in (link.from_bus, link.to_bus))
        if sends != receives and link.name in brief.lost_links:
            problem.add_rows("largest loss", model.link_flow[position] * (receives - sends) - loss, upper=0)
    problem.add_rows("centre-of-inertia nadir", loss - secure_mw, upper=0)
    own_mw = worth_mw(planes.by_unit, planes.by_response, large)
    problem.add_rows("centre-of-inertia nadir", power[large] + own_mw - secure_mw[:, None], upper=0)

    infeeds = trips & np.array([system.units[unit].kind == "infeed" for unit in planes.units])
    inertia = on * planes.inertia_mw_s_hz[:, None]
    secure_mw = (inertia.sum() - inertia[infeeds]) * brief.options.coi_rocof + model.security_excess
    problem.add_rows("centre-of-inertia RoCoF", power[infeeds] - secure_mw, upper=0)
    return share


def _shares(model: LabelledModel, planes: DroopPlanes) -> Linear:
    """share <= on, and share * full_response <= headroom, within any valve or current limit."""
    on, problem, responds = model.on[planes.units], model.problem, planes.full_response_mw > 0
    if not responds.any():
        return on
    headroom = model.usable_headroom[planes.units]
    share = problem.add_variables("share of response", on.shape, upper=responds[:, None] * np.ones(on.shape))
    response_mw = share * planes.full_response_mw[:, None]
    problem.add_rows("response if online", (share - on)[responds], upper=0)
    problem.add_rows("response within headroom", (response_mw - headroom)[responds], upper=0)
    devices = Devices.of(model.system)
    highest_mw = np.minimum(devices.valve_max_mw, devices.current_limit_mw)[planes.units]
    # Such a limit caps the response but not the dispatch, which is not convex, so headroom is scaled down.
    most_mw = model.system.unit_values("max_mw")[planes.units]
    if (limited := responds & (highest_mw < most_mw)).any():
        ratio = (highest_mw[limited] / most_mw[limited])[:, None]
        problem.add_rows(
            "response within limits",
            response_mw[limited] - headroom[limited] * ratio,
            upper=0,
        )
    return share
