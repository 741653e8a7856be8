"""The constraint loop of Wang and others (2025): the centre-of-inertia plane, written for each machine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.dynamics.linear.nodal.modes import blas
from pyfreq.dynamics.linear.nodal.peaks import highest
from pyfreq.dynamics.linear.screening.island import IslandTrips
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.nodal_cuts import Cutter, DroopCut
from pyfreq.planning.storage.operating_modes import Mode
from pyfreq.planning.storage.sites import Sites
from pyfreq.security.contingencies import tested_trips
from pyfreq.security.step_test import SecurityTest

# Shares of the allowed drop: 0.01 Hz and 0.005 Hz in the paper's RTS case.
_BAND, _AIM = 0.02, 0.01
_GAIN_STEP = 0.05
_PATIENCE, _ROUNDS = 3, 30


class Machines(NamedTuple):
    """By rotor: its deepest drop, the storage droop that it is worth, and its share of each site's droop."""

    drop_hz: Floats
    worth_mw_hz: Floats
    shares: Floats


def machine_cuts(
    machines: Machines, droop_mw_hz: Floats, allowed_hz: float, aim_hz: float, gain: float
) -> list[DroopCut]:
    """Equation (21). The step is signed, so that a machine that is secure may give droop up."""
    steps_mw_hz = gain * machines.worth_mw_hz * (machines.drop_hz - aim_hz) / allowed_hz
    return [
        DroopCut(None, -float(share @ droop_mw_hz + step_mw_hz), share)
        for share, step_mw_hz in zip(machines.shares, steps_mw_hz)
    ]


class PaperCutter(Cutter):
    """Replaces its cuts in every round. It sees only the nadirs of unit trips in the linear model."""

    restarts = 1

    def __init__(self, sites: Sites, planes: Sequence[DroopPlanes]) -> None:
        super().__init__(sites, planes)
        self._assembler = SecurityTest(sites.system, sites.brief.limits).simulator.assembler
        self._allowed_hz = sites.brief.drop_hz

    def settle(self, mode: Mode, start_mw_hz: Floats) -> tuple[Floats, list[DroopCut]]:
        droop_mw_hz, gain, secure = start_mw_hz, 1.0, []
        for round_ in range(_ROUNDS):
            machines = self.machines(mode, droop_mw_hz)
            spare = 1 - machines.drop_hz.max(initial=0) / self._allowed_hz
            if spare >= 0:
                secure.append((droop_mw_hz, self._cuts(machines, droop_mw_hz, 1)))
                if spare <= _BAND:
                    break
                gain = max(gain - _GAIN_STEP, _GAIN_STEP)
            elif round_ >= _PATIENCE:
                gain += _GAIN_STEP
            cuts = self._cuts(machines, droop_mw_hz, gain)
            last_mw_hz, droop_mw_hz = droop_mw_hz, self.least_droop(mode, cuts)
            if np.allclose(last_mw_hz, droop_mw_hz):
                break
        # Of equally cheap plans, the later has moved to the better buses.
        return min(secure[::-1], key=lambda plan: round(plan[0].sum(), 3)) if secure else (droop_mw_hz, cuts)

    def sharpen(self, mode: Mode, droop_mw_hz: Floats, attempt: int) -> list[DroopCut]:
        machines = self.machines(mode, droop_mw_hz)
        cuts = self._cuts(machines, droop_mw_hz, 1.5**attempt)
        return [cut for cut, drop_hz in zip(cuts, machines.drop_hz) if drop_hz > self._allowed_hz]

    def machines(self, mode: Mode, droop_mw_hz: Floats) -> Machines:
        """Simulate every unit trip in the linear model, and return what each machine sees."""
        system, sites = self.sites.system, self.sites
        online, power_mw = self.online(mode, droop_mw_hz), sites.padded(mode.power_mw)
        tested = tested_trips(system.unit_flags("can_trip"), power_mw, sites.brief.limits.trips)
        lost_mw, load_mw = power_mw * system.unit_flags("can_trip"), system.load_mw[:, mode.hour]
        parts = [Machines(np.zeros(0), np.zeros(0), np.zeros((0, len(sites.buses))))]
        for planes in self.planes:
            island = int(system.network.island_of_bus[planes.buses[0]])
            with blas().limit(limits=1):
                trips = IslandTrips(self._assembler, online, island, load_mw)
                if (model := trips.before) is None:
                    continue
                drop_hz: Floats = np.zeros(model.rotors)
                units = tested[self._assembler.island_of_unit[tested] == island]
                for done, drops in trips.drops_hz(units):
                    drops.amplitudes[:] *= power_mw[units[done], None, None]
                    drops.level[:] *= power_mw[units[done], None]
                    drop_hz = highest(drops, np.arange(model.rotors), floor=drop_hz).value
            tightest = planes.droop_needed_mw_hz(online, lost_mw, load_mw).argmax()
            rotor = model.rotor_of_unit[planes.units]
            worth = (planes.by_unit[tightest] / planes.by_droop[tightest])[rotor >= 0]
            inside, shares = np.isin(sites.buses, planes.buses), np.zeros((model.rotors, len(sites.buses)))
            shares[:, inside] = model.divider[model.rows(sites.buses[inside])].T
            parts.append(Machines(drop_hz, np.bincount(rotor[rotor >= 0], worth, model.rotors) * 1.0, shares))
        return Machines(*(np.concatenate(column) for column in zip(*parts)))

    def _cuts(self, machines: Machines, droop_mw_hz: Floats, gain: float) -> list[DroopCut]:
        return machine_cuts(machines, droop_mw_hz, self._allowed_hz, (1 - _AIM) * self._allowed_hz, gain)
