"""Whether oscillations die away: quick sufficient tests, and a longer simulation where those fail.

A limit or a dead band can take away any part of a response. So the tests count all the harm that a response
can do to damping, at any frequency, and none of its help. No simulation stops early unless they pass.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.devices.drawing import reciprocal
from pyfreq.dynamics.saturating.batch import STARTS_S, Batch
from pyfreq.dynamics.saturating.island import STEP_RATES, SWINGS_RAD_S, Island, Rotors, totals
from pyfreq.dynamics.saturating.kernel import LANES

# Frequency has come to rest if it moves more slowly than this, or is this close to where it settles.
_AT_REST_HZ_S, _AT_REST_HZ = 1e-3, 0.01
# An oscillation that is smaller than the first is rounding. One that lasts is tolerated up to the second.
_NOISE_HZ, _RIPPLE_HZ = 1e-5, 5e-4
_SPAN_S, _MOST_SPANS = 60, 20
# Parts of `SWINGS_RAD_S` that share their ends, at about 0.8, 1.5, 2.5, 4 and 6 rad/s.
_BANDS = tuple(slice(low, high + 1) for low, high in pairwise((0, 14, 17, 19, 21, 23, len(SWINGS_RAD_S))))
_MOST_PASSINGS, _MOST_BORNE = 16, 0.6
_ANY_RATES = (8,) * len(STARTS_S)
_PROMPT_KEPT = 0.25  # A grid-forming inverter at its limit still damps fast swings, through its filter.


def centre_is_damped(island: Island) -> Bools:
    """By disturbance, whether the centre of inertia is sure to be stable.

    By Nyquist's criterion it is if the island's admittance never has both a negative real part and a negative
    imaginary part, since it then cannot circle the origin.
    """
    devices, response = island.devices, island.response_mw_hz[:, len(STEP_RATES) :].T
    share = island.responder_shares(island.share)
    damping = island.relief_mw_hz.sum() + devices.damping_mw_hz[island.unit] @ island.share
    inertia = devices.inertia_mw_s_hz[island.unit] @ island.share
    damps = damping + response.real.clip(max=0) @ share >= 0
    leads = SWINGS_RAD_S[:, None] * inertia + response.imag.clip(max=0) @ share > 0
    return np.asarray(((damps[1:] & damps[:-1]) | (leads[1:] & leads[:-1])).all(axis=0))


def swings_are_damped(rotors: Rotors) -> Bools:
    """By disturbance, whether every swing between rotors is sure to lose energy.

    Each rotor's own damping must outweigh the negative damping that is charged to it. A bus's frequency is a
    mean of the rotors', so harm at a bus is charged to them by the same weights. Well under its own frequency
    a rotor follows its bus, so there it can pass on to that bus what it cannot bear itself.
    """
    island, nodes = rotors.island, rotors.grid.nodes
    inertia, damping, swing, tie, _ = rotors.describe(island.share)
    damping = damping - (1 - _PROMPT_KEPT) * rotors.total(island.prompt_mw_hz[:, None] * island.share)
    share, harm = island.responder_shares(island.share), -island.response_mw_hz[:, len(STEP_RATES) :].real
    harm = np.where(harm > 1e-9, harm, 0)

    def charged(band: slice, chosen: Ints | slice) -> tuple[Floats, Floats]:
        """The worst harm within a band of frequencies, by node and by rotor."""
        by_responder = harm[:, band].max(axis=1)[:, None] * share[:, chosen]
        by_port = totals(rotors.port, nodes + len(rotors.node), by_responder)
        return by_port[:nodes], by_port[nodes:]

    at_nodes, at_rotors = charged(slice(None), slice(None))
    damped = (np.count_nonzero(inertia, axis=0) < 2) | (
        ~at_nodes.any(axis=0) & _loses_energy(inertia, swing, damping - at_rotors)
    )
    unsure = np.flatnonzero(~damped)
    for start in range(0, len(unsure), LANES):
        chosen = unsure[start : start + LANES]
        batch, in_every_band = Batch(rotors, (), chosen, _ANY_RATES, 0.0), np.ones(len(chosen), dtype=bool)
        mass, own = inertia[:, chosen], damping[:, chosen]
        for band in _BANDS:
            (at_nodes, at_rotors), passes = charged(band, chosen), ~in_every_band
            slack = 1 - SWINGS_RAD_S[band][-1] ** 2 * mass * reciprocal(2 * np.pi * tie[:, chosen])
            follows = (tie[:, chosen] > 0) & (slack > 0.5)
            for _ in range(_MOST_PASSINGS):
                at_rotors = at_rotors + np.abs(batch.among_rotors(at_nodes))
                passes |= _loses_energy(mass, swing[:, chosen], own - at_rotors)
                if passes.all():
                    break
                excess = (at_rotors - _MOST_BORNE * own).clip(0) * follows
                at_rotors, at_nodes = (
                    at_rotors - excess,
                    totals(rotors.node, nodes, excess / slack.clip(0.5) ** 2),
                )
            in_every_band &= passes
        damped[chosen] = in_every_band
    return np.asarray(damped)


def _loses_energy(inertia: Floats, swing: Floats, net: Floats) -> Bools:
    """By column, whether rotors with this net damping, which includes their swing damping, damp every swing.

    Swing damping does not act on the machines' mean speed. But a swing moves no net momentum, which by the
    Cauchy-Schwarz inequality bounds how much of it that mean can be.
    """
    per_net = 1 / net.clip(1e-9)
    weight = (swing * inertia * per_net).sum(axis=0) / (inertia**2 * per_net).sum(axis=0).clip(1e-300)
    bounded = ((swing - weight * inertia) ** 2 * per_net).sum(axis=0) < swing.sum(axis=0)
    return np.asarray((net - swing >= -1e-9).all(axis=0) | ((net >= 0).all(axis=0) & bounded))


@dataclass(frozen=True, eq=False)
class Ending:
    """How each lane's frequency ends. The fields are those of `Extremes`, with the lane last."""

    settled_drop_hz: Floats
    still_moving: Bools
    oscillates: Bools
    later_hz: Floats


def ending(batch: Batch, doubtful: Bools, settling: Bools) -> Ending:
    """Follows a batch on from its horizon, a minute at a time, for as long as its end is in doubt.

    Args:
        batch: At the end of the time for which figures are reported.
        doubtful: The lanes that may be unstable.
        settling: The lanes of which to find where they settle, and not only whether they oscillate.
    """
    trace_hz, settled_hz = batch.averages_hz()[:, 0], batch.settled_drop_hz()
    size_hz, first_end_hz, has_closed_form = np.abs(trace_hz), trace_hz[-1], ~np.isnan(settled_hz)
    moving = size_hz.argmax(axis=0) == len(size_hz) - 1
    moving &= size_hz[-1] - size_hz[batch.step_at(batch.second - 1)] > _AT_REST_HZ_S
    distance_hz = np.abs(batch.averages_hz(batch.second - 10)[:, 0] - settled_hz).max(axis=0)
    far = np.isfinite(settled_hz) & (distance_hz > np.maximum(_AT_REST_HZ, 0.1 * size_hz.max(axis=0)))
    unsure = doubtful | (settling & (~has_closed_form | (far & ~moving) | batch.would_trigger(settled_hz)))
    oscillates, later_hz = ~np.isfinite(first_end_hz), np.zeros((2, batch.lanes))
    unsure &= np.isinf(batch.collapse_s) & ~oscillates
    wobble_hz, lasting, change_hz = np.zeros(batch.lanes), np.zeros(batch.lanes, dtype=bool), None
    for span in range(1, _MOST_SPANS + 1):
        if not unsure.any():
            break
        swing_hz = batch.advance(batch.second + _SPAN_S)
        trace_hz = batch.averages_hz(batch.second - _SPAN_S)[:, 0]
        blown_up = ~np.isfinite(trace_hz).all(axis=0)
        trace_hz = np.where(blown_up, 0, trace_hz)
        later_hz[:, unsure] = np.maximum(later_hz, [trace_hz.max(axis=0), -trace_hz.min(axis=0)])[:, unsure]
        before_hz, wobble_hz = wobble_hz, np.maximum(_backtrack_hz(trace_hz), swing_hz)
        dying = (wobble_hz < _NOISE_HZ) | (
            wobble_hz < before_hz * np.where(wobble_hz < _RIPPLE_HZ, 1.02, 0.9)
        )
        was_lasting, lasting = (
            lasting,
            (span > 1) & (before_hz > _RIPPLE_HZ) & (wobble_hz > 0.98 * before_hz),
        )
        if has_closed_form.all():
            estimate_hz = batch.settled_drop_hz()
            near = (np.abs(trace_hz[-1] - estimate_hz) < _AT_REST_HZ) | np.isinf(estimate_hz)
            near = (near | (~doubtful & (wobble_hz < _NOISE_HZ))) & ~batch.would_trigger(estimate_hz)
        else:
            last_change_hz, change_hz = change_hz, trace_hz[-1] - trace_hz[0]
            estimate_hz, near = _extrapolated(trace_hz[-1], change_hz, last_change_hz)
        settled_hz[unsure] = estimate_hz[unsure]
        endless = (
            blown_up | (was_lasting & lasting) | ((span == _MOST_SPANS) & ~dying & (before_hz > _NOISE_HZ))
        )
        oscillates |= unsure & endless
        unsure &= ~endless & ~(dying & (near | ~settling)) & np.isinf(batch.collapse_s)
    settled_hz = np.where(np.isnan(settled_hz), np.inf, settled_hz)
    return Ending(
        settled_hz, moving & (np.abs(settled_hz - first_end_hz) > _AT_REST_HZ), oscillates, later_hz
    )


def swing_may_last(swings_hz: Floats) -> Bools:
    """By lane, from its swing in each second, whether that has not clearly been dying away."""
    third = len(swings_hz) // 3
    last_hz = swings_hz[-third:].max(axis=0)
    return np.asarray(last_hz > np.maximum(0.5 * swings_hz[-2 * third : -third].max(axis=0), _NOISE_HZ))


def _backtrack_hz(trace_hz: Floats) -> Floats:
    """The lesser of the largest rise and the largest fall; 0 for a trace that only moves one way."""
    up_hz = (trace_hz - np.minimum.accumulate(trace_hz)).max(axis=0)
    return np.asarray(np.minimum(up_hz, (np.maximum.accumulate(trace_hz) - trace_hz).max(axis=0)))


def _extrapolated(end_hz: Floats, change_hz: Floats, last_change_hz: Floats | None) -> tuple[Floats, Bools]:
    """Where a trace ends if its changes go on shrinking by one ratio, and whether it is nearly there."""
    ratio = np.full(len(end_hz), 0.9)
    if last_change_hz is not None:
        np.divide(change_hz, last_change_hz, out=ratio, where=np.abs(last_change_hz) > _NOISE_HZ)
    ratio = ratio.clip(0, 0.999)
    to_come_hz = change_hz * ratio / (1 - ratio)
    near = np.maximum(np.abs(to_come_hz), np.abs(change_hz) / 2) < 1e-4 + 2e-3 * np.abs(end_hz)
    return np.where((ratio < 0.999) | near, end_hz + to_come_hz, np.copysign(np.inf, change_hz)), near
