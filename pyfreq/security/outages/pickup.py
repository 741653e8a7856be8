"""Who makes up an imbalance once frequency has settled: droop, products and load damping."""

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats
from pyfreq.dynamics.fleet import Devices
from pyfreq.security.cuts import Incumbent
from pyfreq.system import System

_WIDEST_SHARE = 0.05
"""Of nominal frequency. What response has not made up by then is shed or tripped in proportion."""
_BLOCK_HZ = 1e-3
"""A triggered product is taken to arrive over this much deviation, and only as far as it is needed."""


class Pickup:
    """Each *responder* gives a share of its room that rises steadily between two deviations of frequency."""

    def __init__(self, system: System) -> None:
        self._system, self._devices, offers = system, Devices.of(system), system.offer_table
        stretches = []
        for offer in np.flatnonzero(offers.is_product).tolist():
            reserve = offers.reserves[offer]
            curve = reserve.curve or ((0.0, 0.0), (_BLOCK_HZ, 1.0))
            stretches += [
                (offer, (reserve.trigger_hz or 0) + from_hz, to_hz - from_hz, to_share - from_share)
                for (from_hz, from_share), (to_hz, to_share) in zip(curve, curve[1:])
            ]
        offer_of, start_hz, self._width_hz, self._share = np.array(stretches).reshape(-1, 4).T
        self._offer = offer_of.astype(np.intp)
        self._start_hz = np.append(self._devices.dead_band_hz, start_hz)
        self._unit = np.append(np.arange(len(system.units)), offers.unit[self._offer])
        self._bus = np.append(system.unit_bus, offers.bus[self._offer])

    def by_bus_mw(self, kept: Incumbent, column: int, short_mw: Floats, buses: Bools, lost: Bools) -> Floats:
        """How much more each bus injects, island by bus.

        Args:
            short_mw: By island, the power that is missing. A surplus is negative.
            buses: Island by bus.
            lost: Island by unit: those that have tripped.
        """
        system, picked_mw = self._system, np.zeros(buses.shape)
        load_mw = system.load_mw[:, kept.steps[column]].clip(0)
        damping_mw_hz = load_mw * (system.load_damping_pu / system.frequency_hz)
        stays = np.column_stack([~lost, np.ones(len(lost), dtype=bool)])
        for sign in (1, -1):
            if not len(rows := np.flatnonzero(sign * short_mw > 0)):
                continue
            room_mw, width_hz = self._room(kept, column, sign)
            active, inside = np.flatnonzero(room_mw > 0), buses[rows]
            present_mw = room_mw[active] * (inside[:, self._bus[active]] & stays[rows][:, self._unit[active]])
            start_hz, width_hz = self._start_hz[active], width_hz[active]
            deviation_hz = _settled_hz(
                sign * short_mw[rows], present_mw, start_hz, width_hz, inside @ damping_mw_hz
            ).clip(None, _WIDEST_SHARE * system.frequency_hz)[:, None]
            given_mw = present_mw * ((deviation_hz - start_hz) / width_hz).clip(0, 1)
            to_bus = sparse.csr_array(
                (np.ones(len(active)), self._bus[active], np.arange(len(active) + 1)),
                (len(active), len(load_mw)),
            )
            by_bus_mw = given_mw @ to_bus + inside * (deviation_hz * damping_mw_hz)
            left_mw = sign * short_mw[rows] - by_bus_mw.sum(axis=1)
            for row in np.flatnonzero(left_mw > 1e-6).tolist():
                weight = self._can_be_shed_mw(kept, column, sign, lost[rows[row]]) - by_bus_mw[row]
                weight = (weight.clip(0) + 1e-9) * inside[row]
                by_bus_mw[row] += left_mw[row] * weight / weight.sum()
            picked_mw[rows] = sign * by_bus_mw
        return picked_mw

    def _room(self, kept: Incumbent, column: int, sign: int) -> tuple[Floats, Floats]:
        """By responder, the most that it gives in one direction, and over how many Hz."""
        on, power_mw = kept.on[:, column], kept.power_mw[:, column]
        up_mw, down_mw = self._devices.response_range_mw(
            on, (power_mw, power_mw), kept.headroom_mw[:, column], kept.footroom_mw[:, column]
        )
        gain_mw_hz = on * self._devices.gain_mw_hz
        own_mw = (up_mw if sign > 0 else down_mw) * (gain_mw_hz > 0)
        awarded_mw = kept.backed_award_mw[self._offer, column] * self._share
        awarded_mw *= self._system.offer_table.sign[self._offer] == sign
        own_hz = own_mw / gain_mw_hz.clip(1e-12)
        return np.append(own_mw, awarded_mw), np.append(own_hz, self._width_hz).clip(1e-9)

    def _can_be_shed_mw(self, kept: Incumbent, column: int, sign: int, lost: Bools) -> Floats:
        """By bus, the load that a deficit can take off, or the output that a surplus can."""
        system = self._system
        by_unit_mw = (-sign * kept.power_mw[:, column] * ~lost).clip(0)
        load_mw = (sign * system.load_mw[:, kept.steps[column]]).clip(0)
        return np.asarray(load_mw + np.bincount(system.unit_bus, by_unit_mw, len(load_mw)))


def _settled_hz(
    needed_mw: Floats, room_mw: Floats, start_hz: Floats, width_hz: Floats, damping_mw_hz: Floats
) -> Floats:
    """By island, the deviation at which response meets the need; `room_mw` is island by responder.

    Total response is piecewise linear, with a corner wherever a responder starts or runs out.
    """
    corners_hz = np.concatenate([[0], start_hz, start_hz + width_hz])
    order, gain_mw_hz = np.argsort(corners_hz, kind="stable"), room_mw / width_hz
    slope = np.column_stack([damping_mw_hz, gain_mw_hz, -gain_mw_hz])[:, order].cumsum(axis=1)
    corners_hz, total_mw = corners_hz[order], np.zeros(slope.shape)
    total_mw[:, 1:] = (slope[:, :-1] * np.diff(corners_hz)).cumsum(axis=1)
    last = np.arange(len(slope)), (total_mw < needed_mw[:, None]).sum(axis=1) - 1
    return np.asarray(corners_hz[last[1]] + (needed_mw - total_mw[last]) / slope[last].clip(1e-12))
