"""The centre-of-inertia constraints as rows of a window's model."""

from collections.abc import Sequence

import numpy as np

from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.methods import Method
from pyfreq.milp import Linear
from pyfreq.planning.options import Brief
from pyfreq.planning.planes import Planes

_LARGE_SHARE = 0.08


class CoiCommitment(Method):
    """Commits units under the planes, and may rent storage droop by the hour at its full cost."""

    def __init__(self, brief: Brief, planes: Sequence[Planes]) -> None:
        self._brief, self._planes = brief, planes
        self.prepare(brief.system, brief.settings, None)

    def add_rows(self, model: WindowModel) -> None:
        brief = self._brief
        price = brief.droop_cost + brief.drop_hz * brief.cost_per_mw / len(brief.hours)
        for planes in self._planes:
            most_mw_hz = len(planes.buses) * brief.max_bus_mw / brief.drop_hz
            droop = model.problem.add_variables("storage droop", model.binary.shape, upper=most_mw_hz)
            model.pay(droop * price)
            add_coi_rows(model, planes, droop, brief.options.coi_rocof)
            # Storage droop follows the frequency, so some rotor must outlast any trip.
            spinning = planes.units[planes.inertia_mw_s_hz > 0]
            rotors = min(1 + int(model.system.unit_flags("can_trip")[spinning].any()), len(spinning))
            online = model.on[spinning].sum() + model.security_excess
            model.problem.add_rows("a rotor is left", online, lower=rotors)


def add_coi_rows(model: WindowModel, planes: Planes, droop_mw_hz: Linear, rocof_hz_s: float) -> None:
    """Hold every trip under every plane, given the island's droop by hour, and limit an infeed's RoCoF."""
    system, problem, hours = model.system, model.problem, model.window.hours
    on, power = model.on[planes.units], model.power[planes.units]
    load_mw = system.load_mw[planes.buses, hours.start : hours.stop].clip(0).sum(axis=0)
    safe_mw = (on[None] * planes.by_unit[:, :, None]).sum(axis=1) + planes.by_load[:, None] * load_mw
    safe_mw += droop_mw_hz[None] * planes.by_droop[:, None] + model.security_excess
    trips = system.unit_flags("can_trip")[planes.units]
    # A small unit is charged its largest worth in any plane, so that all of them can share one variable.
    large = trips & (planes.by_unit > _LARGE_SHARE * planes.by_unit.sum(axis=1, keepdims=True)).any(axis=0)
    small = trips & ~large
    certain_mw = system.must_take_mw(hours)[planes.units[trips]].max(axis=0)
    loss = problem.add_variables("largest loss", (len(hours),), lower=certain_mw)
    own_mw = on[small] * planes.by_unit.max(axis=0)[small, None]
    problem.add_rows("largest loss", power[small] + own_mw - loss, upper=0)
    problem.add_rows("centre-of-inertia nadir", loss - safe_mw, upper=0)
    own_mw = on[large][None] * planes.by_unit[:, large, None]
    problem.add_rows("centre-of-inertia nadir", power[large] + own_mw - safe_mw[:, None], upper=0)

    infeeds = trips & np.array([system.units[unit].kind == "infeed" for unit in planes.units])
    inertia = on * planes.inertia_mw_s_hz[:, None]
    safe_mw = (inertia.sum() - inertia[infeeds]) * rocof_hz_s + model.security_excess
    problem.add_rows("centre-of-inertia RoCoF", power[infeeds] - safe_mw, upper=0)
