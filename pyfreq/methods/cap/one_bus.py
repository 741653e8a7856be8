"""The centre of inertia's largest secure loss, and its derivatives by every unit's status and headroom.

With all of an island's units on one bus, a loss of L MW moves frequency by w(t), and by each time t the
units have supplied the energy that was lost:

    M w(t) + D integral(w) + sum over units of integral(power) = L t

A unit's power comes from its block: linear dynamics, a limit at its headroom, and more linear dynamics. On a
grid of times the dynamics and integrals are matrices, so these are piecewise-linear equations in w. Newton's
method solves them together with the L at which w just reaches its limit. One row of the inverse Jacobian,
the adjoint, then weighs the energy supplied by each time, and so gives all derivatives at once.

The network, rate limits and current limits are left out. The nodal test corrects for them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from pyfreq.arrays import Floats, Ints
from pyfreq.devices import family_of
from pyfreq.devices.block import DROP, LIMITED, STATES, Blocks, Diagram
from pyfreq.system import System

_FEWEST_DOUBLINGS, _MOST_DOUBLINGS, _STEPS_PER_DOUBLING = 6, 13, 8
_NEWTON_STEPS = 10
_CONVERGED = 1e-3
_TYPICAL_LOADING_PU = 0.5
"""A hydro turbine's response depends on its output, which a plane cannot follow."""


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each unit at its full rating.

    Attributes:
        size_mw_hz: Its rating over the nominal frequency, which converts its block from per unit.
        kind: Units of one kind have the same block and dead band, which are listed by kind.
    """

    inertia_mw_s_hz: Floats
    damping_mw_hz: Floats
    size_mw_hz: Floats
    kind: Ints
    blocks: Blocks
    dead_band_hz: Floats

    @staticmethod
    def of(system: System) -> "Fleet":
        """Draws each unit's block from its family's definition."""
        drawn, inertia_s, damping_pu = [], [], []
        for unit in system.modelled_units:
            family, diagram = (
                family_of(unit.response, unit.governor),
                Diagram(np.array([_TYPICAL_LOADING_PU])),
            )
            values = {key: np.array([[getattr(unit, key.name)]], dtype=float) for key in family.typical}
            block = diagram.blocks(family.power(diagram, values))
            dead_band_hz = unit.dead_band_hz if "dead_band_hz" in family.fields else 0
            drawn.append(np.append([*block.rates[0], block.demand[0], block.output[0]], dead_band_hz))
            inertia_s.append(family.inertia_s(values).item())
            damping_pu.append(unit.damping_pu if "damping_pu" in family.fields else 0)
        distinct, kind = np.unique(drawn, axis=0, return_inverse=True)
        signals = distinct[:, :-1].reshape(len(distinct), STATES + 2, STATES + 2)
        blocks = Blocks(
            signals[:, :STATES], signals[:, -2], signals[:, -1], np.zeros((len(distinct), STATES))
        )
        size_mw_hz = system.modelled_values("rating_mva") / system.frequency_hz
        return Fleet(
            size_mw_hz * inertia_s, size_mw_hz * damping_pu, size_mw_hz, kind, blocks, distinct[:, -1]
        )

    def demand_mw(self, deviation_hz: float) -> Floats:
        """The response that each unit's droop demands at a steady deviation."""
        a, b, c, d = self.blocks.linear()
        gain_pu = d - (c * np.linalg.solve(a, b[:, :, None])[:, :, 0]).sum(axis=1)
        return np.asarray(self.size_mw_hz * (gain_pu * (deviation_hz - self.dead_band_hz)).clip(0)[self.kind])


@dataclass(frozen=True, eq=False)
class Tangents:
    """The largest secure loss at several operating points, and its derivatives there. Points come first.

    Attributes:
        loss_mw: NaN where Newton's method did not converge.
        per_damping: MW of loss for each MW/Hz of damping.
        per_status_mw: Point by unit: what it adds by being online with no headroom.
        demand_hz: Point by kind by time: the input of the limiter, over the unit's size. 0 after the nadir.
        per_limited: Likewise, MW of loss for each MW that passes the limiter at that time.
    """

    fleet: Fleet
    loss_mw: Floats
    per_damping: Floats
    per_status_mw: Floats
    demand_hz: Floats
    per_limited: Floats

    def peak_demand_mw(self) -> Floats:
        """The most that each unit is asked for by the nadir; point by unit."""
        return np.asarray(self.demand_hz.max(axis=2)[:, self.fleet.kind] * self.fleet.size_mw_hz)

    def per_response_mw(self, headroom_mw: Floats) -> Floats:
        """What each unit would add by responding with this much headroom; point by unit."""
        demand_mw = self.demand_hz[:, self.fleet.kind] * self.fleet.size_mw_hz[:, None]
        limited_mw = np.minimum(demand_mw, headroom_mw[..., None])
        return np.asarray((self.per_limited[:, self.fleet.kind] * limited_mw).sum(axis=2))


class OneBus:
    """The one-bus model of a fleet, over the first `horizon_s` after a loss."""

    def __init__(self, fleet: Fleet, horizon_s: float) -> None:
        self.fleet = fleet
        # The steps double, so that a dip of a fraction of a second is resolved as well as a slow nadir.
        # The first must be under the fastest unit's time constant, or the trapezoidal rule overshoots.
        spinning = fleet.inertia_mw_s_hz > 0
        fastest_per_s = (
            (fleet.damping_mw_hz + fleet.demand_mw(1))[spinning] / fleet.inertia_mw_s_hz[spinning]
        ).max()
        doublings = np.ceil(np.log2(max(horizon_s * fastest_per_s / _STEPS_PER_DOUBLING, 1)))
        lengths = 2.0 ** np.append(0, np.arange(np.clip(doublings, _FEWEST_DOUBLINGS, _MOST_DOUBLINGS)))
        lengths_s = lengths * horizon_s / (lengths.sum() * _STEPS_PER_DOUBLING)
        steps_s = np.repeat(lengths_s, _STEPS_PER_DOUBLING)
        self.times_s = steps_s.cumsum()
        self._integral = np.tril(steps_s / 2 + np.zeros((len(steps_s), 1)))
        self._integral += np.tril(np.append(steps_s[1:], 0) / 2 + np.zeros((len(steps_s), 1)), -1)
        self._demand, self._unlimited_energy, self._limited_energy = _matrices(fleet.blocks, lengths_s)
        self._of_kind = 1.0 * (fleet.kind == np.arange(len(fleet.dead_band_hz))[:, None])

    def tangents(self, on: Floats, headroom_mw: Floats, load_mw_hz: Floats, limit_hz: float) -> Tangents:
        """Finds the loss after which the deviation just reaches `limit_hz`.

        Args:
            on: Point by unit; may be fractional. Each point must have some inertia.
            headroom_mw: Point by unit; infinite if response does not saturate.
            load_mw_hz: The load's damping at each point.
            limit_hz: The largest deviation allowed.
        """
        fleet, times_s, points = self.fleet, self.times_s, np.arange(len(on))
        passive = np.multiply.outer(on @ fleet.inertia_mw_s_hz, np.eye(len(times_s)))
        passive += np.multiply.outer(on @ fleet.damping_mw_hz + load_mw_hz, self._integral)
        deviation_hz = np.full((len(on), len(times_s)), limit_hz / 2)
        for step in range(_NEWTON_STEPS):
            energy_mw_s, slopes = self._response(on * fleet.size_mw_hz, headroom_mw, deviation_hz)
            inverse = np.linalg.inv(passive + slopes)
            offset_mw_s = energy_mw_s - _times(slopes, deviation_hz)
            per_mw_hz, relief_hz = inverse @ times_s, _times(inverse, offset_mw_s)
            reaching_mw = np.where(per_mw_hz > 1e-12, (limit_hz + relief_hz) / per_mw_hz.clip(1e-12), np.inf)
            nadir = reaching_mw.argmin(axis=1)
            loss_mw = reaching_mw[points, nadir]
            change_hz = loss_mw[:, None] * per_mw_hz - relief_hz - deviation_hz
            until_nadir = times_s <= times_s[nadir, None]
            error_hz = np.abs(change_hz * until_nadir).max(axis=1)
            # Full steps can cycle between two sets of saturated units.
            deviation_hz = deviation_hz + change_hz * (1 if step < _NEWTON_STEPS // 2 else 0.6)
            if error_hz.max() < _CONVERGED * limit_hz:
                break
        adjoint = inverse[points, nadir] / per_mw_hz[points, nadir, None] * until_nadir
        beyond_hz = (deviation_hz[:, None] - fleet.dead_band_hz[:, None]).clip(0)
        per_damping = (adjoint @ self._integral * deviation_hz).sum(axis=1)
        per_size_hz = (np.tensordot(adjoint, self._unlimited_energy, (1, 1)) * beyond_hz).sum(axis=2)
        return Tangents(
            fleet=fleet,
            loss_mw=np.where(error_hz < 10 * _CONVERGED * limit_hz, loss_mw, np.nan),
            per_damping=per_damping,
            per_status_mw=np.outer((adjoint * deviation_hz).sum(axis=1), fleet.inertia_mw_s_hz)
            + np.outer(per_damping, fleet.damping_mw_hz)
            + per_size_hz[:, fleet.kind] * fleet.size_mw_hz,
            demand_hz=_times(self._demand, beyond_hz).clip(0) * until_nadir[:, None],
            per_limited=np.tensordot(adjoint, self._limited_energy, (1, 1)),
        )

    def _response(
        self, size_mw_hz: Floats, headroom_mw: Floats, deviation_hz: Floats
    ) -> tuple[Floats, Floats]:
        """The energy that the blocks have supplied by each time, and its Jacobian by the deviation."""
        beyond_hz = (deviation_hz[:, None] - self.fleet.dead_band_hz[:, None]).clip(0)
        demand_mw = _times(self._demand, beyond_hz)[:, self.fleet.kind] * size_mw_hz[:, :, None]
        limited_mw = self._of_kind @ np.minimum(demand_mw, headroom_mw[:, :, None])
        free_mw_hz = self._of_kind @ (size_mw_hz[:, :, None] * (demand_mw < headroom_mw[:, :, None]))
        online_mw_hz = size_mw_hz @ self._of_kind.T
        energy_mw_s = _times(self._limited_energy, limited_mw)
        energy_mw_s += _times(self._unlimited_energy, beyond_hz) * online_mw_hz[:, :, None]
        slopes = np.zeros((*deviation_hz.shape, len(self.times_s)))
        for kind in np.flatnonzero(self.fleet.blocks.output.any(axis=1)):
            own = (self._limited_energy[kind] * free_mw_hz[:, kind, None]) @ self._demand[kind]
            own += np.multiply.outer(online_mw_hz[:, kind], self._unlimited_energy[kind])
            slopes += own * (beyond_hz[:, kind, None] > 0)
        return energy_mw_s.sum(axis=1), slopes


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _matrices(blocks: Blocks, lengths_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Kind by time by time: demand from the drop, and energy from the drop and from the limited signal.

    They are exact for inputs that are linear between the times (a first-order hold).
    """
    inputs, slopes, energy = [DROP, LIMITED], [STATES + 2, STATES + 3], STATES + 4
    kinds, count = len(blocks.rates), len(lengths_s) * _STEPS_PER_DOUBLING
    rates = np.zeros((kinds, energy + 1, energy + 1))
    rates[:, :STATES, : STATES + 2], rates[:, energy, : STATES + 2] = blocks.rates, blocks.output
    rates[:, inputs, slopes] = 1
    # One column for a unit value of either input at each time.
    state, pulses = np.zeros((kinds, energy + 1, 2 * count)), np.eye(2 * count).reshape(2, count, -1)
    demand, supplied = np.zeros((kinds, count, count)), np.zeros((kinds, count, 2 * count))
    for doubling, length_s in enumerate(lengths_s):
        advance = expm(rates * length_s)
        for time in range(doubling * _STEPS_PER_DOUBLING, (doubling + 1) * _STEPS_PER_DOUBLING):
            state[:, slopes] = (pulses[:, time] - state[:, inputs]) / length_s
            state = advance @ state
            demand[:, time] = (blocks.demand[:, None] @ state[:, : STATES + 2, :count])[:, 0]
            supplied[:, time] = state[:, energy]
    return demand, supplied[:, :, :count], supplied[:, :, count:]
