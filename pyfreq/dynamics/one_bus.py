"""The centre of inertia's largest secure loss, and its derivatives by every status, headroom and award.

With all of an island's units on one bus, a loss of L MW moves frequency by w(t), and by each time t the
units and the response products have supplied the energy that was lost:

    M w(t) + D integral(w) + sum over units and products of integral(power) = L t

A unit's power comes from its block: linear dynamics, a limit at its headroom, and more linear dynamics. On a
grid of times the dynamics and integrals are matrices, so these are piecewise-linear equations in w. Newton's
method solves them together with the L at which w just reaches its limit. One row of the inverse Jacobian,
the adjoint, then weighs the energy supplied by each time, and so gives all derivatives at once.

The network, rate limits and current limits are left out. The nodal test corrects for them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.linalg.blas import dtrsv

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.dynamics.fleet import Devices
from pyfreq.system import Reserve, System

_FEWEST_DOUBLINGS, _MOST_DOUBLINGS, _STEPS_PER_DOUBLING = 6, 13, 8
_PRODUCT_DOUBLINGS = 8
"""A product can act within a fraction of a second, whatever the units do."""
_FULL_NEWTON_STEPS, _NEWTON_STEPS, _PRODUCT_NEWTON_STEPS = 5, 10, 25
_CONVERGED = 1e-3
_BATCH = 8
"""So few points fit in the processor's cache, and seldom wait for one that converges slowly."""
_TYPICAL_LOADING_PU = 0.5
"""A hydro turbine's response depends on its output, which a plane cannot follow."""
_FOREVER_S = 1e9

Timed = Sequence[tuple[float, float]]
"""Pairs of a time in s and what is lost then."""
AT_ONCE: Timed = ((0.0, 1.0),)


class Bound(NamedTuple):
    """A limit on the deviation, or for `"RoCoF"` on its change over `window_s`."""

    name: Literal["deviation", "RoCoF", "settling"]
    limit_hz: float
    window_s: float = 0.0


class Points(NamedTuple):
    """Operating points, which come first in each array. Each must have some inertia.

    Attributes:
        on: Point by unit; may be fractional.
        headroom_mw: Point by unit; infinite if response does not saturate. For a surplus, read footroom.
        award_mw: Point by product.
    """

    on: Floats
    headroom_mw: Floats
    load_mw: Floats
    award_mw: Floats


@dataclass(frozen=True, eq=False)
class Tangents:
    """The largest secure loss at several operating points, and its derivatives there. Points come first.

    Attributes:
        loss_mw: NaN where Newton's method did not converge.
        weights: By time, the MW of loss for each MW s of energy that is supplied by then.
        per_inertia: MW of loss for each MW s/Hz of inertia.
        per_damping: MW of loss for each MW/Hz of damping.
        per_status_mw: Point by unit: what it adds by being online with no headroom.
        per_award: Point by product.
        demand_hz: Point by kind by time: the input of the limiter, over the unit's size. 0 after the nadir.
        per_limited: Likewise, MW of loss for each MW that passes the limiter at that time.
    """

    model: "OneBus"
    loss_mw: Floats
    times_s: Floats
    weights: Floats
    per_inertia: Floats
    per_damping: Floats
    per_status_mw: Floats
    per_award: Floats
    demand_hz: Floats
    per_limited: Floats

    @property
    def per_load(self) -> Floats:
        """MW of loss for each MW of load, which has damping and inertia."""
        return self.per_damping * self.model.load_damping_hz + self.per_inertia * self.model.load_inertia_s_hz

    @property
    def demand_mw(self) -> Floats:
        """What each unit is asked for; point by unit by time."""
        return np.asarray(self.demand_hz[:, self.model.kind] * self.model.size_mw_hz[:, None])

    def per_response_mw(self, headroom_mw: Floats) -> Floats:
        """What each unit would add by responding with this much headroom; point by unit."""
        limited_mw = np.minimum(self.demand_mw, headroom_mw[..., None])
        return np.asarray((self.per_limited[:, self.model.kind] * limited_mw).sum(axis=2))

    def per_headroom(self, headroom_mw: Floats) -> Floats:
        """The derivative of that by the headroom."""
        limited = self.demand_mw > headroom_mw[..., None]
        return np.asarray((self.per_limited[:, self.model.kind] * limited).sum(axis=2))

    def per_later_mw(self, time_s: float) -> Floats:
        """By point, how much of the loss one MW that is lost at this time is worth."""
        return np.asarray(self.weights @ (self.times_s - time_s).clip(0))


class OneBus:
    """The one-bus model of some devices. Arrays are by unit, at its full rating, unless said otherwise.

    Attributes:
        size_mw_hz: Its rating over the nominal frequency, which converts its block from per unit.
        kind: Units of one kind have the same block and dead band.
        load_damping_hz: The MW/Hz that come with each MW of load.
        load_inertia_s_hz: Likewise the MW s/Hz.
    """

    def __init__(
        self,
        system: System,
        devices: Devices,
        horizon_s: float,
        *,
        saturating: bool = True,
        products: Sequence[Reserve] = (),
    ) -> None:
        """Unless `saturating`, it is the linear model: no dead bands, and hydro turbines at full load."""
        self.horizon_s, self.saturating, self.products = horizon_s, saturating, tuple(products)
        self.inertia_mw_s_hz, self.damping_mw_hz = devices.inertia_mw_s_hz, devices.damping_mw_hz
        self.size_mw_hz = devices.rating_mva / system.frequency_hz
        self.load_damping_hz = system.load_damping_pu / system.frequency_hz
        self.load_inertia_s_hz = 2 * system.load_inertia_s / system.frequency_hz
        loading = np.full(len(self.size_mw_hz), _TYPICAL_LOADING_PU if saturating else 1)
        blocks = devices.blocks_at(loading).unlooped()
        signals = np.concatenate([blocks.rates, blocks.demand[:, None], blocks.output[:, None]], axis=1)
        signals[:, :, -2] /= self.size_mw_hz.clip(1e-12)[:, None]
        dead_band_hz = devices.dead_band_hz * saturating
        drawn = np.column_stack([signals.reshape(len(signals), -1), dead_band_hz]).round(9) + 0.0
        _, first, self.kind = np.unique(drawn, axis=0, return_index=True, return_inverse=True)
        self._signals, self._dead_band_hz = signals[first], dead_band_hz[first]
        self._gain_pu = (devices.gain_mw_hz / self.size_mw_hz.clip(1e-12))[first]
        self._of_kind = 1.0 * (self.kind == np.arange(len(first))[:, None])
        self._grids: dict[tuple[float, int], _Grid] = {}

    def demand_mw(self, deviation_hz: float) -> Floats:
        """The response that each unit's droop demands at a steady deviation."""
        return np.asarray(self.size_mw_hz * self._steady_demand_hz(deviation_hz)[self.kind])

    def tangents(
        self, points: Points, bound: Bound, *, shares: Timed = AT_ONCE, also_mw: Timed = (), fineness: int = 1
    ) -> Tangents:
        """Finds the loss after which frequency just reaches the bound.

        Args:
            shares: When each share of that loss happens.
            also_mw: Further losses, which do not grow with it, such as what relays trip.
            fineness: How many times shorter than usual the steps of time are.
        """
        if bound.name == "settling":
            return self._settled(
                points, bound.limit_hz, sum(mw for _, mw in also_mw), sum(s for _, s in shares)
            )
        # A loss that comes all at once is steepest in its first window.
        first_window = bound.name == "RoCoF" and len(shares) + len(also_mw) == 1
        grid = self._grid(bound.window_s if first_window else self.horizon_s, fineness)
        times_s = grid.times_s
        lost_s, also_mw_s = (
            sum((size * (times_s - time_s).clip(0) for time_s, size in timed), 0 * times_s)
            for timed in (shares, also_mw)
        )
        batches = (
            Points(*(array[at : at + _BATCH] for array in points)) for at in range(0, len(points.on), _BATCH)
        )
        solved = [self._solve(grid, some, bound, lost_s, also_mw_s) for some in batches]
        loss_mw, deviation_hz, adjoint, until_nadir = map(np.concatenate, zip(*solved))
        beyond_hz = self._beyond_hz(deviation_hz)
        per_inertia = (adjoint * deviation_hz).sum(axis=1)
        per_damping = (adjoint @ grid.integral(0) * deviation_hz).sum(axis=1)
        per_size_hz = (np.tensordot(adjoint, grid.unlimited_energy, (1, 1)) * beyond_hz).sum(axis=2)
        per_award = [(adjoint * _delivered(one, grid, deviation_hz)[0]).sum(axis=1) for one in self.products]
        return Tangents(
            model=self,
            loss_mw=loss_mw,
            times_s=times_s,
            weights=adjoint,
            per_inertia=per_inertia,
            per_damping=per_damping,
            per_status_mw=np.outer(per_inertia, self.inertia_mw_s_hz)
            + np.outer(per_damping, self.damping_mw_hz)
            + per_size_hz[:, self.kind] * self.size_mw_hz,
            per_award=np.reshape(per_award, (-1, len(loss_mw))).T,
            demand_hz=_times(grid.demand, beyond_hz).clip(0) * until_nadir[:, None],
            per_limited=np.tensordot(adjoint, grid.limited_energy, (1, 1)),
        )

    def _solve(
        self, grid: "_Grid", points: Points, bound: Bound, lost_s: Floats, also_mw_s: Floats
    ) -> tuple[Floats, Floats, Floats, Bools]:
        """By Newton's method: the loss, the deviation, the adjoint, and the times until the bound is reached.

        The energy that is lost by each time is `lost_s` for each MW of the loss, and `also_mw_s` besides.
        """
        times_s, rows, limit_hz = grid.times_s, np.arange(len(points.on)), bound.limit_hz
        identity, (inertia, damping) = np.eye(len(times_s)), self._passive(points)
        measure = identity - (grid.earlier(bound.window_s) if bound.window_s else 0)
        passive = np.multiply.outer(inertia, identity) + np.multiply.outer(damping, grid.integral(0))
        deviation_hz = np.full((len(rows), len(times_s)), limit_hz / 2)
        if self.products:
            deviation_hz *= 2 * times_s / (times_s + times_s[-1] / 60)
        for step in range(_PRODUCT_NEWTON_STEPS if self.products else _NEWTON_STEPS):
            energy_mw_s, slopes = self._response(grid, points, deviation_hz)
            offset_mw_s = energy_mw_s - _times(slopes, deviation_hz) - also_mw_s
            # Nothing depends on a later time, so the Jacobian is triangular.
            jacobian = passive + slopes
            per_mw_hz, relief_hz = (
                _solved(jacobian, np.broadcast_to(lost_s, offset_mw_s.shape)),
                _solved(jacobian, offset_mw_s),
            )
            measured_hz = per_mw_hz @ measure.T
            reaching_mw = (limit_hz + relief_hz @ measure.T) / measured_hz.clip(1e-12)
            reaching_mw[measured_hz <= 1e-12] = np.inf
            nadir = reaching_mw.argmin(axis=1)
            loss_mw = reaching_mw[rows, nadir]
            change_hz = loss_mw[:, None] * per_mw_hz - relief_hz - deviation_hz
            until_nadir = times_s <= times_s[nadir, None]
            error_hz = (
                np.abs(change_hz * until_nadir).max(axis=1) * self.saturating
            )  # A linear step is exact.
            # Full steps can cycle between two sets of saturated units.
            deviation_hz = deviation_hz + change_hz * (1 if step < _FULL_NEWTON_STEPS else 0.6)
            if error_hz.max() < _CONVERGED * limit_hz:
                break
        adjoint = _solved(jacobian, measure[nadir], transposed=True) / measured_hz[rows, nadir, None]
        return (
            np.where(error_hz < 10 * _CONVERGED * limit_hz, loss_mw, np.nan),
            deviation_hz,
            adjoint,
            until_nadir,
        )

    def _settled(self, points: Points, limit_hz: float, also_mw: float, share: float) -> Tangents:
        """Once frequency has settled, damping and response must make up the whole loss.

        A triggered product counts in full: it is for the caller to leave out one that is not triggered.
        """
        ones = np.ones(len(points.on))
        # A sequence that makes up for itself in the end has no such bound.
        per_mw = ones / share if share > 1e-9 else ones * np.nan
        shares = [ordered_share(one, limit_hz) for one in self.products]
        response_mw = np.minimum(points.on * self.demand_mw(limit_hz), points.headroom_mw).sum(axis=1)
        demand_hz = np.outer(ones, self._steady_demand_hz(limit_hz))[:, :, None]
        supplied_mw = self._passive(points)[1] * limit_hz + response_mw + points.award_mw @ shares
        return Tangents(
            model=self,
            loss_mw=(supplied_mw - also_mw) * per_mw,
            times_s=np.array([_FOREVER_S]),
            weights=per_mw[:, None] / _FOREVER_S,
            per_inertia=0 * per_mw,
            per_damping=limit_hz * per_mw,
            per_status_mw=np.outer(per_mw, self.damping_mw_hz * limit_hz),
            per_award=np.outer(per_mw, shares),
            demand_hz=demand_hz,
            per_limited=per_mw[:, None, None] * np.ones(demand_hz.shape),
        )

    def _beyond_hz(self, deviation_hz: Floats) -> Floats:
        """Point by kind by time: the input of each block."""
        return np.asarray(
            (deviation_hz[:, None] - self._dead_band_hz[:, None]).clip(0 if self.saturating else -np.inf)
        )

    def _steady_demand_hz(self, deviation_hz: float) -> Floats:
        return np.asarray((self._gain_pu * (deviation_hz - self._dead_band_hz)).clip(0))

    def _passive(self, points: Points) -> tuple[Floats, Floats]:
        """By point, the inertia and the damping."""
        return (
            points.on @ self.inertia_mw_s_hz + points.load_mw * self.load_inertia_s_hz,
            points.on @ self.damping_mw_hz + points.load_mw * self.load_damping_hz,
        )

    def _response(self, grid: "_Grid", points: Points, deviation_hz: Floats) -> tuple[Floats, Floats]:
        """The energy that has been supplied by each time, and its Jacobian by the deviation."""
        size_mw_hz, headroom_mw = (points.on * self.size_mw_hz)[:, :, None], points.headroom_mw[:, :, None]
        beyond_hz = self._beyond_hz(deviation_hz)
        demand_mw = _times(grid.demand, beyond_hz)[:, self.kind] * size_mw_hz
        limited_mw = self._of_kind @ np.minimum(demand_mw, headroom_mw)
        free_mw_hz = self._of_kind @ (size_mw_hz * (demand_mw < headroom_mw))
        online_mw_hz = self._of_kind @ size_mw_hz
        by_kind_mw_s = _times(grid.limited_energy, limited_mw)
        energy_mw_s = (by_kind_mw_s + _times(grid.unlimited_energy, beyond_hz) * online_mw_hz).sum(axis=1)
        slopes = np.zeros((*deviation_hz.shape, len(grid.times_s)))
        for kind in np.flatnonzero(self._signals[:, -1].any(axis=1) & online_mw_hz.any(axis=(0, 2))):
            own = (grid.limited_energy[kind] * free_mw_hz[:, kind, None]) @ grid.demand[kind]
            own += online_mw_hz[:, kind, None] * grid.unlimited_energy[kind]
            slopes += own * (beyond_hz[:, kind, None] > 0)
        for product, award_mw in zip(self.products, points.award_mw.T):
            if award_mw.any():
                energy_s, per_hz = _delivered(product, grid, deviation_hz)
                energy_mw_s += award_mw[:, None] * energy_s
                slopes += award_mw[:, None, None] * per_hz
        return energy_mw_s, slopes

    def _grid(self, span_s: float, fineness: int) -> "_Grid":
        """Unless the first step is under every unit's time constant, the trapezoidal rule overshoots."""
        if (span_s, fineness) not in self._grids:
            spinning = self.inertia_mw_s_hz > 0
            per_s = (self.damping_mw_hz + self.demand_mw(1))[spinning] / self.inertia_mw_s_hz[spinning]
            doublings = np.ceil(np.log2(max(span_s * per_s.max(initial=0) / _STEPS_PER_DOUBLING, 1)))
            fewest = _PRODUCT_DOUBLINGS if self.products and span_s == self.horizon_s else _FEWEST_DOUBLINGS
            self._grids[span_s, fineness] = _Grid(
                self._signals, span_s, int(np.clip(doublings, fewest, _MOST_DOUBLINGS)), fineness
            )
        return self._grids[span_s, fineness]


class _Grid:
    """The blocks on times whose steps double, so that a brief dip is resolved as well as a slow nadir.

    The matrices are kind by time by time, and exact for inputs that are linear between the times.

    Attributes:
        demand: The limiter's input, from the drop.
        unlimited_energy: The energy supplied, from the drop.
        limited_energy: The energy supplied, from the limited signal.
    """

    def __init__(self, signals: Floats, span_s: float, doublings: int, fineness: int) -> None:
        """`signals` is kind by (rates, demand, output) by (states, drop, limited signal)."""
        lengths, per_doubling = 2.0 ** np.append(0, np.arange(doublings)), _STEPS_PER_DOUBLING * fineness
        lengths_s = lengths * span_s / (lengths.sum() * per_doubling)
        self.steps_s = np.repeat(lengths_s, per_doubling)
        self.times_s = self.steps_s.cumsum()
        self._integrals: dict[float, Floats] = {}

        kinds, count, width = len(signals), len(self.times_s), signals.shape[2]
        inputs, slopes, energy = [width - 2, width - 1], [width, width + 1], width + 2
        rates = np.zeros((kinds, energy + 1, energy + 1))
        rates[:, : width - 2, :width], rates[:, energy, :width] = signals[:, :-2], signals[:, -1]
        rates[:, inputs, slopes] = 1
        # One column for a unit value of either input at each time.
        state, pulses = np.zeros((kinds, energy + 1, 2 * count)), np.eye(2 * count).reshape(2, count, -1)
        self.demand, supplied = np.zeros((kinds, count, count)), np.zeros((kinds, count, 2 * count))
        for doubling, length_s in enumerate(lengths_s):
            advance = expm(rates * length_s)
            for time in range(doubling * per_doubling, (doubling + 1) * per_doubling):
                state[:, slopes] = (pulses[:, time] - state[:, inputs]) / length_s
                state = advance @ state
                self.demand[:, time] = (signals[:, -2, None] @ state[:, :width, :count])[:, 0]
                supplied[:, time] = state[:, energy]
        self.unlimited_energy, self.limited_energy = supplied[:, :, :count], supplied[:, :, count:]

    def integral(self, delay_s: float) -> Floats:
        """Time by time: the integral of a signal that starts at 0, until this long before each time."""
        if delay_s not in self._integrals:
            passed = self._passed(delay_s)
            at_end, at_start = passed**2 / 2 * self.steps_s, (passed - passed**2 / 2) * self.steps_s
            at_end[:, :-1] += at_start[:, 1:]
            self._integrals[delay_s] = at_end
        return self._integrals[delay_s]

    def earlier(self, delay_s: float) -> Floats:
        """Time by time: the value of such a signal this long before each time."""
        return np.asarray(-np.diff(self._passed(delay_s), append=0))

    def _passed(self, delay_s: float) -> Floats:
        """Time by step: the share of the step that had passed this long before."""
        return np.asarray((1 + (self.times_s[:, None] - delay_s - self.times_s) / self.steps_s).clip(0, 1))


def ordered_share(product: Reserve, deviation_hz: float) -> float:
    """The share of an award that a steady deviation orders, once any trigger has been passed."""
    corners_hz, shares = np.array(product.curve or [(0, 1)]).T
    return float(np.interp(deviation_hz, corners_hz, shares))


def _delivered(product: Reserve, grid: _Grid, deviation_hz: Floats) -> tuple[Floats, Floats]:
    """The energy that one MW of award has supplied by each time, in MW s, and its Jacobian by the deviation.

    Only the way to the first nadir counts, so the order follows the deepest deviation so far.
    """
    times_s, ramp_s, rows = grid.times_s, max(product.ramp_s, 1e-9), np.arange(len(deviation_hz))
    per_hz = np.zeros((*deviation_hz.shape, len(times_s)))
    if product.trigger_hz:
        passed = deviation_hz >= product.trigger_hz
        after = passed.argmax(axis=1)
        before_hz = np.where(after > 0, deviation_hz[rows, after - 1], 0)
        rise_hz = (deviation_hz[rows, after] - before_hz).clip(1e-12)
        part = ((product.trigger_hz - before_hz) / rise_hz).clip(0, 1)
        start_s = times_s[after] - (1 - part) * grid.steps_s[after] + product.delay_s
        since_s = (times_s - start_s[:, None]).clip(0) * passed.any(axis=1, keepdims=True)
        share = np.minimum(since_s / ramp_s, 1)
        sooner = share * (grid.steps_s[after] / rise_hz)[:, None]
        per_hz[rows, :, after - 1] = sooner * ((1 - part) * (after > 0))[:, None]
        per_hz[rows, :, after] = sooner * part[:, None]
        return share * (since_s - share * ramp_s / 2), per_hz
    corners_hz, shares = np.array(product.curve).T
    deepest_hz, deepest = _running_most(deviation_hz)
    order = np.interp(deepest_hz, corners_hz, shares)
    gains = np.concatenate([[0], np.diff(shares) / np.diff(corners_hz).clip(1e-9), [0]])
    # Delivery is the least, over all earlier times, of the order then and what the ramp has added since.
    _, followed = _running_most(times_s / ramp_s - order)
    share = np.take_along_axis(order, followed, 1) + (times_s - times_s[followed]) / ramp_s
    gain = np.take_along_axis(gains[np.searchsorted(corners_hz, deepest_hz)], followed, 1)
    source = np.take_along_axis(deepest, followed, 1)
    np.put_along_axis(per_hz, source[:, :, None], (gain * (share < times_s / ramp_s))[:, :, None], 2)
    integral = grid.integral(product.delay_s)
    return np.minimum(share, times_s / ramp_s) @ integral.T, integral @ per_hz


def _running_most(values: Floats) -> tuple[Floats, Ints]:
    """Along each row, the highest value so far and its position."""
    most = np.maximum.accumulate(values, axis=1)
    return most, np.maximum.accumulate(np.where(values == most, np.arange(values.shape[1]), 0), axis=1)


def _solved(lower: Floats, vectors: Floats, *, transposed: bool = False) -> Floats:
    """Each lower triangular matrix's solution for its vector."""
    return np.array([dtrsv(matrix.T, vector, trans=not transposed) for matrix, vector in zip(lower, vectors)])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])
