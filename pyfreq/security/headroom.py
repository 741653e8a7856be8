"""What headroom a schedule has, where it falls short, and what the trips then do."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.dynamics.nodal.assembly import Assembler
from pyfreq.dynamics.nodal.peaks import highest
from pyfreq.dynamics.saturating.equations import demand_weights, gain_mw_hz
from pyfreq.dynamics.saturating.model import Extremes, Loss, SaturatingModel
from pyfreq.dynamics.screening.island import IslandTrips
from pyfreq.dynamics.screening.worst import Detail, Worst, worst_of_trips
from pyfreq.system import System

SUSTAIN_H = 0.25
"""How long a store must be able to keep up its response."""
_SHORT_MW = 1e-3


def usable_headroom_mw(
    system: System, hours: range, on: Floats, power_mw: Floats, energy_mwh: ArrayLike | None = None
) -> Floats:
    """How far each unit's output can rise, unit by hour.

        headroom <= on * available - power
        headroom <= charging + (lowest state of charge - min_energy) * discharge_efficiency / SUSTAIN_H

    The second limit is for storage, which can stop charging and add what it has the energy to sustain.
    `energy_mwh` is the state of charge at the end of each hour. Where it is None or NaN it limits nothing.
    """
    headroom_mw = on * system.max_output_mw(hours) - power_mw
    if energy_mwh is not None:
        charge_mw = (-power_mw).clip(0)
        lowest_mwh = np.asarray(energy_mwh) - charge_mw * _column(system, "charge_efficiency") * system.step_h
        stored_mwh = (lowest_mwh - _column(system, "min_energy_mwh")).clip(0)
        sustained_mw = charge_mw + stored_mwh * _column(system, "discharge_efficiency") / SUSTAIN_H
        headroom_mw = _least_for_storage(system, headroom_mw, sustained_mw)
    return np.asarray(headroom_mw.clip(0))


def usable_footroom_mw(
    system: System, hours: range, on: Floats, power_mw: Floats, energy_mwh: ArrayLike | None = None
) -> Floats:
    """How far each unit's output can fall, unit by hour.

        footroom <= power - on * (min_mw + must_take - charge_mw)
        footroom <= discharging + (energy_mwh - highest state of charge) / charge_efficiency / SUSTAIN_H

    The second limit is for storage, which can stop discharging and absorb what it has the space for.
    """
    lowest_mw = system.must_take_mw(hours) + _column(system, "min_mw") - _column(system, "charge_mw")
    footroom_mw = power_mw - on * lowest_mw
    if energy_mwh is not None:
        discharge_mw = power_mw.clip(0)
        drawn_mwh = discharge_mw / _column(system, "discharge_efficiency") * system.step_h
        space_mwh = (_column(system, "energy_mwh") - np.asarray(energy_mwh) - drawn_mwh).clip(0)
        sustained_mw = discharge_mw + space_mwh / _column(system, "charge_efficiency") / SUSTAIN_H
        footroom_mw = _least_for_storage(system, footroom_mw, sustained_mw)
    return np.asarray(footroom_mw.clip(0))


def _least_for_storage(system: System, by_power_mw: Floats, by_energy_mw: Floats) -> Floats:
    stores = system.unit_flags("stores_energy")[:, None]
    return np.where(stores, np.fmin(by_power_mw, by_energy_mw), by_power_mw)


def _column(system: System, field: str) -> Floats:
    return system.unit_values(field)[:, None]


@dataclass(frozen=True, eq=False)
class HourTrips:
    """The trips of one hour. `units` are those that are tested, and `apart` some to report separately."""

    assembler: Assembler
    on: Floats
    load_mw: Floats
    power_mw: Floats
    headroom_mw: Floats
    window_s: float

    def linear(self, units: Ints, apart: Ints) -> tuple[Worst, Worst, Detail]:
        """As if headroom had no limit."""
        return worst_of_trips(
            self.assembler,
            self.on,
            self.load_mw,
            self.power_mw,
            units=units,
            apart=apart,
            window_s=self.window_s,
            headroom_mw=self.headroom_mw,
        )

    def shortfall_mw(self, units: Ints, worst: Worst, detail: Detail) -> tuple[int, Floats]:
        """From `linear`'s result: a trip that saturates some response, or -1, and what each unit lacks."""
        unit, short_mw = worst.unit, detail.short_mw
        if short_mw.max() <= _SHORT_MW and self._may_saturate(detail.bus_drop_hz):
            unit = int(units[np.argmax(self._most_lacking_mw(units))])
            short_mw = self.linear(np.array([unit]), units[:0])[2].short_mw
        short_mw = np.where(short_mw > _SHORT_MW, short_mw, 0)
        return unit if short_mw.any() else -1, short_mw

    def saturating(self, units: Ints, apart: Ints, *, likely_worst: int) -> tuple[Worst, Worst, Detail]:
        """As `linear`, with saturation. A trip that provably saturates nothing is not simulated."""
        saturates = self._surely_saturate(units)
        saturates[~saturates] = self._most_lacking_mw(units[~saturates]) > _SHORT_MW
        every, largest, detail = self.linear(units[~saturates], np.intersect1d(apart, units[~saturates]))
        units, islands = self._distinct(units[saturates]), self.assembler.system.network.island_of_bus
        leading = np.isin(units, [*apart, likely_worst])

        def note(chosen: Ints, **floors: float) -> None:
            for unit, found in zip(chosen, self.simulate(chosen, **floors)):
                np.maximum(detail.bus_drop_hz, found.drop_hz, out=detail.bus_drop_hz)
                bus, rocof_bus = int(found.drop_hz.argmax()), int(found.rocof_hz_s.argmax())
                if found.drop_hz[bus] > every.drop_hz:
                    detail.coi_drop_hz, detail.mean_drop_hz = found.coi_drop_hz, found.mean_drop_hz
                for worst in (every, largest) if unit in apart else (every,):
                    worst.note_drop(found.drop_hz[bus], unit, bus)
                    worst.note_rocof(found.rocof_hz_s[rocof_bus], unit, rocof_bus)

        note(units[leading])
        for island in np.unique(self.assembler.island_of_unit[units]):
            note(
                units[~leading & (self.assembler.island_of_unit[units] == island)],
                floor_hz=detail.bus_drop_hz[islands == island].min(),
                floor_hz_s=every.rocof_hz_s,
            )
        return every, largest, detail

    def simulate(self, units: Ints, *, floor_hz: float = 0, floor_hz_s: float = 0) -> list[Extremes]:
        """Each unit's trip, with saturation. The floors are those of `SaturatingModel.extremes`."""
        losses = [Loss(unit, self.power_mw[unit], self.on, self.headroom_mw, self.load_mw) for unit in units]
        model = SaturatingModel(self.assembler)
        return model.extremes(losses, self.window_s, floor_hz=floor_hz, floor_hz_s=floor_hz_s)

    def _distinct(self, units: Ints) -> Ints:
        """One of each set of identical trips, the largest loss first."""
        traits = np.column_stack([-self.power_mw, self.assembler.twin_of_unit, self.on, self.headroom_mw])
        return units[np.unique(traits[units], axis=0, return_index=True)[1]]

    def _may_saturate(self, bus_drop_hz: Floats) -> bool:
        """False proves that nothing does. A rotor behind a reactance may drop further than its bus."""
        devices, gain = self.assembler.devices, self.on * gain_mw_hz(self.assembler.devices)
        drop_hz = bus_drop_hz[self.assembler.system.unit_bus]
        drop_hz = np.where(np.isfinite(devices.tie_mw_rad) & (drop_hz > 0), np.inf, drop_hz)
        return bool((gain[gain > 0] * drop_hz[gain > 0] > self.headroom_mw[gain > 0] + _SHORT_MW).any())

    def _surely_saturate(self, units: Ints) -> Bools:
        """Whether another unit of the island responds with no headroom at all."""
        island = self.assembler.island_of_unit
        full = (self.on * gain_mw_hz(self.assembler.devices) > 0) & (self.headroom_mw <= _SHORT_MW)
        return np.asarray(np.bincount(island, full)[island[units]] > full[units])

    def _most_lacking_mw(self, units: Ints) -> Floats:
        """For each trip in the linear model, the most by which any demand exceeds its headroom, or 0."""
        lacking_mw, islands = np.zeros(len(units)), self.assembler.island_of_unit[units]
        for island in np.unique(islands):
            inside = np.flatnonzero(islands == island)
            trips = IslandTrips(self.assembler, self.on, island, self.load_mw)
            for done, drops in trips.drops_hz(units[inside]):
                assert trips.before is not None
                tripped, each = units[inside[done]], np.arange(len(done))
                excess = drops.mixed(demand_weights(self.assembler, trips.before))
                scale = self.power_mw[tripped, None] * (tripped[:, None] != np.arange(len(self.on)))
                excess.amplitudes[:] *= scale[:, :, None]
                excess.level[:] = excess.level * scale - self.headroom_mw
                lacking_mw[inside[done]] = highest(excess, each[:, None], floor=np.zeros(len(done))).value
        return lacking_mw
