"""Scheduling with headroom: rows that count only the response a unit has room for."""

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.dynamics.devices.fleet import Devices
from pyfreq.dynamics.nodal.curves import HORIZON_S
from pyfreq.methods.cap.headroom_planes import Planes
from pyfreq.milp import Linear
from pyfreq.security.contingencies import allowed
from pyfreq.security.headroom import SUSTAIN_H
from pyfreq.settings import Limits
from pyfreq.system import System

# The heaviest units get a row for each plane. The rest share them, at a slight loss of output.
_OWN_ROWS = 12


def add_usable_headroom(model: WindowModel, upper_mw: Floats) -> Linear:
    """Variables, unit by first hours, under `upper_mw`, each unit's headroom and what its store sustains."""
    problem, storage, wanted = model.problem, model.storage, upper_mw > 0
    hours, stores = slice(upper_mw.shape[1]), storage.units
    usable = problem.add_variables("usable headroom", upper_mw.shape, upper=upper_mw)
    problem.add_rows("usable headroom", usable - model.headroom[:, hours], upper=0, where=wanted)
    floor_mwh, into, out_of = (
        model.system.unit_values(field)[stores, None]
        for field in ("min_energy_mwh", "charge_efficiency", "discharge_efficiency")
    )
    sustained = storage.charge + (storage.energy - storage.charge * into - floor_mwh) * (out_of / SUSTAIN_H)
    beyond = usable[stores] - sustained[:, hours]
    problem.add_rows("energy behind headroom", beyond, upper=0, where=wanted[stores])
    return usable


class Headroom:
    """What the method `cap` adds when response saturates."""

    def __init__(self, system: System, limits: Limits) -> None:
        self.system, self.limits = system, limits
        self.drop_hz, self.rocof_hz_s = allowed(system, limits)
        devices, window_s = Devices.of(system), limits.rocof_window_s
        self.planes: dict[str, Planes] = {}
        if limits.nadir_hz is not None:
            self.planes["nadir"] = Planes.of(devices, self.drop_hz, HORIZON_S)
        if limits.rocof_hz_s is not None:
            self.planes["rocof"] = Planes.of(devices, self.rocof_hz_s * window_s, window_s)
        self.island = system.network.island_of_bus[system.unit_bus]
        self._inertia_mw_s_hz = devices.inertia_mw_s_hz

    def add_rows(self, model: WindowModel) -> None:
        """In the kept hours, the other units of an island cover each unit's output."""
        can_trip = self.system.unit_flags("can_trip")
        for planes in self.planes.values():
            counted = self._counted_mw(model, planes.need_mw[:, None])
            for island in np.unique(self.island[can_trip]):
                self._cover(model, planes, counted, island, can_trip)

    def load_damping_mw_hz(self, island: int, hours: range) -> Floats:
        """By hour."""
        system = self.system
        load_mw = system.load_mw[system.network.island_of_bus == island, hours.start : hours.stop]
        return np.asarray(system.load_damping_pu / system.frequency_hz * load_mw.clip(0).sum(axis=0))

    def _counted_mw(self, model: WindowModel, need_mw: Floats) -> Linear:
        """Each unit's usable headroom, up to its need."""
        system, problem, kept = self.system, model.problem, model.window.keep_hours
        on, responds = model.on[:, :kept], need_mw > 0
        committed = system.unit_flags("committed")[:, None]
        upper_mw = need_mw * (committed | system.online_by_rule(model.window.kept))
        counted = add_usable_headroom(model, upper_mw)
        span_mw = system.max_output_mw(model.window.kept) - system.unit_values("min_mw")[:, None]
        problem.add_rows(
            "needed headroom",
            counted - on * need_mw,
            upper=0,
            where=responds & committed & (need_mw < span_mw),
        )
        return counted

    def _cover(
        self, model: WindowModel, planes: Planes, counted: Linear, island: int, can_trip: Bools
    ) -> None:
        problem, kept = model.problem, model.window.keep_hours
        on, power, units = model.on[:, :kept], model.power[:, :kept], np.flatnonzero(self.island == island)
        per_status, per_headroom = planes.per_status_mw[:, :, None], planes.per_headroom[:, :, None]

        def support(chosen: Ints) -> Linear:
            return on[chosen] * per_status[:, chosen] + counted[chosen] * per_headroom[:, chosen]

        total = problem.add_variables("support", (len(per_status), kept))
        from_load_mw = np.outer(planes.per_damping_hz, self.load_damping_mw_hz(island, model.window.kept))
        given = support(units).sum(axis=1) + from_load_mw + model.security_excess[:kept]
        problem.add_rows("support", total - given, upper=0)
        trips = units[can_trip[units]]
        trips = trips[np.argsort(-self._inertia_mw_s_hz[trips], kind="stable")]
        heavy, light = trips[:_OWN_ROWS], trips[_OWN_ROWS:]
        problem.add_rows("support covers a trip", power[heavy] + support(heavy) - total[:, None], upper=0)
        if len(light):
            loss = problem.add_variables("largest light loss", (kept,))
            own = on[light] * per_status[:, light].max(axis=0)
            own += counted[light] * per_headroom[:, light].max(axis=0)
            problem.add_rows("largest light loss", power[light] + own - loss, upper=0)
            problem.add_rows("support covers a trip", loss - total, upper=0)
