"""How far each unit's output can rise or fall in response to frequency, by power and by stored energy."""

import numpy as np
from numpy.typing import ArrayLike

from pyfreq.arrays import Floats
from pyfreq.system import System
from pyfreq.system.offers import SUSTAIN_H


class Room:
    """How far each unit's output can rise (`sign` 1) or fall (-1). Arrays are unit by step.

        headroom <= on * available - power
        headroom <= charging + (lowest state of charge - min_energy) * discharge_efficiency / SUSTAIN_H
        footroom <= power - on * (min_mw + must_take - charge_mw)
        footroom <= discharging + (energy_mwh - highest state of charge) / charge_efficiency / SUSTAIN_H

    The second limit of each is for storage, which can stop what it is doing, and then keep up for a while as
    much as it has the energy or the space for.

    Args:
        energy_mwh: The state of charge at the end of each step. Where it is None or NaN it limits nothing.
        energy_before_mwh: That at the start of the first.
    """

    def __init__(
        self,
        system: System,
        steps: range,
        sign: int,
        on: Floats,
        power_mw: Floats,
        energy_mwh: ArrayLike | None = None,
        energy_before_mwh: Floats | None = None,
    ) -> None:
        self._system, self._steps, self._sign = system, steps, sign
        furthest_mw = system.max_output_mw(steps) if sign > 0 else system.lowest_output_mw(steps)
        self.by_power_mw: Floats = (sign * (on * furthest_mw - power_mw)).clip(0)
        self._stopped_mw = (-sign * power_mw).clip(0)
        energy_mwh = np.full(on.shape, np.nan) if energy_mwh is None else np.asarray(energy_mwh)
        into, out_of = _column(system, "charge_efficiency"), _column(system, "discharge_efficiency")
        level_mwh = _worst_level_mwh(system, steps, sign, power_mw, energy_mwh, energy_before_mwh)
        if sign > 0:
            usable_mwh = (level_mwh - _column(system, "min_energy_mwh")).clip(0) * out_of
        else:
            usable_mwh = (_column(system, "energy_mwh") - level_mwh).clip(0) / into
        limits = system.unit_flags("stores_energy")[:, None] & ~np.isnan(usable_mwh)
        self._usable_mwh = np.where(limits, usable_mwh, np.inf)

    def for_own_response_mw(self, award_mw: Floats | None = None) -> Floats:
        """The room that is left beside the awards of products (offer by step)."""
        by_power_mw, by_energy_mw = self.by_power_mw, self._stopped_mw + self._usable_mwh / SUSTAIN_H
        if award_mw is not None and len(award_mw):
            table = self._system.offer_table
            by_power_mw = by_power_mw - table.by_unit(award_mw, table.is_product & (table.sign == self._sign))
            by_energy_mw = by_energy_mw - table.by_unit(award_mw, table.energy_weights(self._sign))
        return np.asarray(np.minimum(by_power_mw, by_energy_mw).clip(0))

    def energy_mwh(self, award_mw: Floats) -> tuple[Floats, Floats]:
        """The energy, or space, that each unit needs to keep up its awards, and how much it has."""
        table, sign = self._system.offer_table, self._sign
        needed_mwh = table.by_unit(award_mw, table.sustain_h * (table.sign == sign))
        return needed_mwh, self._usable_mwh + self._stopped_mw * table.shortest_sustain_h(sign)[:, None]

    def shared_mw(self, award_mw: Floats, link_mw: Floats | None) -> tuple[Floats, Floats]:
        """Offer by step: all that is awarded from its provider's room, and that room.

        A reserve that does not stack is taken alone. An offer in the other direction has infinite room.
        """
        system, table, sign = self._system, self._system.offer_table, self._sign
        room_mw = np.full(award_mw.shape, np.inf)
        own = (table.sign == sign) & (table.unit >= 0)
        room_mw[own] = (self.by_power_mw * system.in_service(self._steps))[table.unit[own]]
        if sign > 0:
            own = (table.sign == sign) & table.from_load
            room_mw[own] = system.load_mw[table.bus[own], self._steps.start : self._steps.stop].clip(0)
        for offer in np.flatnonzero((table.sign == sign) & (table.link >= 0)).tolist():
            link, per_mw = system.links[table.link[offer]], sign * table.flow_per_mw[offer]
            flow_mw = np.nan if link_mw is None else link_mw[table.link[offer]]
            furthest_mw = link.max_mw if per_mw > 0 else link.min_mw
            room_mw[offer] = np.maximum(np.nan_to_num((furthest_mw - flow_mw) / per_mw), 0)
        totals_mw = np.zeros(award_mw.shape)
        np.add.at(totals_mw, table.sharing, award_mw)
        return totals_mw[table.sharing], room_mw

    def backed_share(self, award_mw: Floats, link_mw: Floats | None) -> Floats:
        """Offer by step: the share of each award that its provider has the room and the energy for."""
        table, share = self._system.offer_table, _ratio(*self.shared_mw(award_mw, link_mw))
        own = (table.sign == self._sign) & (table.unit >= 0)
        share[own] = np.minimum(share[own], _ratio(*self.energy_mwh(award_mw))[table.unit[own]])
        return share


def usable_headroom_mw(
    system: System, steps: range, on: Floats, power_mw: Floats, energy_mwh: ArrayLike | None = None
) -> Floats:
    """How far each unit's output can rise, with no awards; unit by step."""
    return Room(system, steps, 1, on, power_mw, energy_mwh).for_own_response_mw()


def usable_footroom_mw(
    system: System, steps: range, on: Floats, power_mw: Floats, energy_mwh: ArrayLike | None = None
) -> Floats:
    """How far each unit's output can fall, with no awards; unit by step."""
    return Room(system, steps, -1, on, power_mw, energy_mwh).for_own_response_mw()


def _ratio(needed: Floats, available: Floats) -> Floats:
    """The share of what is needed that is available, up to 1."""
    return np.asarray(np.divide(available, needed, out=np.ones(needed.shape), where=needed > available))


def _worst_level_mwh(
    system: System, steps: range, sign: int, power_mw: Floats, energy_mwh: Floats, before_mwh: Floats | None
) -> Floats:
    """The lowest (1) or highest (-1) state of charge within each step. No energy counts before it arrives."""
    lengths_h = system.timeline.lengths_h[steps]
    per_mw = np.where(
        power_mw > 0, 1 / _column(system, "discharge_efficiency"), _column(system, "charge_efficiency")
    )
    start_mwh = energy_mwh + power_mw * per_mw * lengths_h
    for name, inflow_mw in system.inflow_mw.items():
        unit = system.unit_index[name]
        known_mwh = np.append(np.nan if before_mwh is None else before_mwh[unit], energy_mwh[unit, :-1])
        # A start that is not known is the worst possible: with none of the inflow spilled, or all of it.
        worst_mwh = start_mwh[unit] - (sign > 0) * inflow_mw[steps] * lengths_h
        start_mwh[unit] = np.where(np.isnan(known_mwh), worst_mwh, known_mwh)
    return np.asarray((np.minimum if sign > 0 else np.maximum)(start_mwh, energy_mwh))


def _column(system: System, field: str) -> Floats:
    return system.unit_values(field)[:, None]
