"""The highest value of sums of exponentials, by branch and bound over time.

A stretch of time is dropped only when an upper bound shows that it cannot hold the peak, so no dip is missed,
however fast. Single precision only screens, with its rounding error added to the bounds.
"""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Complexes, Floats, Ints
from pyfreq.dynamics.curves import HORIZON_S, Curves

TOLERANCE = 1e-7
_GRID = np.append(0, np.geomspace(5e-5, 1, 95))
_FIRST_EVENTS = 4
_BATCH_SIZE = 200_000
_SPLIT = np.array([-0.75, -0.25, 0.25, 0.75])


@dataclass(frozen=True, eq=False)
class Peaks:
    """For each group, its highest value and where that is. `event` is -1 if nothing passed the floor."""

    value: Floats
    event: Ints
    signal: Ints
    time_s: Floats


def highest(
    curves: Curves,
    group: Ints,
    *,
    mix: Floats | None = None,
    floor: Floats | None = None,
    end_s: float = HORIZON_S,
) -> Peaks:
    """The peak of each group of signals between 0 and `end_s`, to a relative `TOLERANCE`.

    Args:
        group: The group of each signal of each event; it is broadcast to event by signal.
        mix: If given, the signals searched are these rows of weights over those of `curves`.
        floor: By group, a value under which the peak is of no interest. The floor is then returned.
    """
    events, signals = curves.level.shape
    mix = np.eye(signals) if mix is None else mix
    group = np.broadcast_to(group, (events, len(mix)))
    best = np.full(group.max() + 1, -np.inf) if floor is None else np.array(floor, dtype=float)
    peaks = Peaks(best, np.full(len(best), -1), np.zeros(len(best), np.intp), np.zeros(len(best)))
    times_s = _GRID * end_s
    event, signal, cell = _screen(curves, mix, group, best, times_s)
    if not len(event):
        return peaks
    pairs, curve = np.unique(event * len(mix) + signal, return_inverse=True)
    event, signal = np.divmod(pairs, len(mix))
    amplitudes = np.vstack(
        [mix[signal[event == one]] @ curves.amplitudes[one].view(float) for one in np.unique(event)]
    ).view(complex)
    level = np.einsum("ij,ij->i", mix[signal], curves.level[event])
    poles, owner = curves.poles[event], group[event, signal]
    noise = 1e-14 * np.abs(amplitudes).sum(axis=1)
    half_s = np.diff(times_s)[cell] / 2
    pending, limit = [(curve, times_s[cell] + half_s, half_s)], max(_BATCH_SIZE // poles.shape[1], 1)
    while pending:
        curve, middle_s, half_s = pending.pop()
        if len(curve) > limit:
            pending.append((curve[limit:], middle_s[limit:], half_s[limit:]))
            curve, middle_s, half_s = curve[:limit], middle_s[:limit], half_s[:limit]
        value, error, time_s = _fit(poles[curve], amplitudes[curve], middle_s, half_s)
        value += level[curve]
        groups, lower = owner[curve], value - error
        np.maximum.at(best, groups, lower)
        leads = np.flatnonzero(lower >= best[groups])[::-1]
        peaks.event[groups[leads]], peaks.signal[groups[leads]] = event[curve[leads]], signal[curve[leads]]
        peaks.time_s[groups[leads]] = time_s[leads]
        open_ = value + error > best[groups] + TOLERANCE * np.abs(best[groups]) + noise[curve]
        if open_.any():
            middles_s = (middle_s[open_, None] + half_s[open_, None] * _SPLIT).ravel()
            pending.append((curve[open_].repeat(4), middles_s, half_s[open_].repeat(4) / 4))
    return peaks


def steepest(
    curves: Curves, group: Ints, window_s: float, *, mix: Floats, floor: Floats | None = None
) -> tuple[Peaks, Floats]:
    """As `highest`, for the size of the mean slope over a window. Also the slope's sign, by group."""
    group = np.broadcast_to(group, (len(curves.poles), len(mix)))
    end_s = max(HORIZON_S - window_s, 0)
    both = highest(
        curves.slope(window_s), np.tile(group, 2), mix=np.vstack([mix, -mix]), floor=floor, end_s=end_s
    )
    negative, signal = np.divmod(both.signal, len(mix))
    return Peaks(both.value, both.event, signal, both.time_s), 1.0 - 2 * negative


def _screen(curves: Curves, mix: Floats, group: Ints, best: Floats, times_s: Floats) -> tuple[Ints, ...]:
    """The (event, signal, cell of the grid) that may hold a peak. Raises `best` to values surely reached."""
    size, spread = np.abs(curves.amplitudes), np.abs(mix)
    level = curves.level @ mix.T
    ceiling = level + size.sum(axis=2) @ spread.T
    waiting = np.argsort(-ceiling.max(axis=1), kind="stable")
    times, steps = times_s.astype(np.float32), np.diff(times_s).astype(np.float32)
    mix32, spread32 = mix.astype(np.float32), spread.astype(np.float32)
    most = max(_BATCH_SIZE // (len(times) * max(len(mix), curves.poles.shape[1])), 1)
    found = [(np.zeros(0, np.intp),) * 3 + (np.zeros(0),)]
    count = min(_FIRST_EVENTS, most)
    while len(waiting := waiting[(ceiling[waiting] > best[group[waiting]]).any(axis=1)]):
        now, waiting, count = waiting[:count], waiting[count:], most
        poles = curves.poles[now, :, None]
        rate = np.abs(poles)
        decay = np.exp(np.maximum(poles.real.astype(np.float32) * times, -40))
        phase = poles.imag.astype(np.float32) * times
        amplitudes = curves.amplitudes[now]
        moving = amplitudes.real.astype(np.float32) @ (decay * np.cos(phase))
        moving -= amplitudes.imag.astype(np.float32) @ (decay * np.sin(phase))
        moving = mix32 @ moving
        life_s = 1 / np.maximum(-poles.real, 1 / HORIZON_S)
        rounding = 1e-5 + 1e-7 * (poles.shape[1] + mix.shape[1]) + 4e-7 * rate * life_s
        error = (size[now] @ rounding)[:, :, 0] @ spread.T
        np.maximum.at(best, group[now].ravel(), (level[now] + moving.max(axis=2) - error).ravel())
        # A mode leaves its chord by at most (rate * step)^2 / 8 of its size, and never by more than twice it.
        bulge = np.minimum(np.square(rate.astype(np.float32) * steps) / 8, 2) * decay[:, :, :-1]
        upper = spread32 @ (size[now].astype(np.float32) @ bulge)
        upper += np.maximum(moving[:, :, :-1], moving[:, :, 1:])
        offset = level[now] + 3 * error
        needed = (best[group[now]] - offset).astype(np.float32)
        event, signal, cell = np.unravel_index(np.flatnonzero(upper > needed[:, :, None]), upper.shape)
        found.append((now[event], signal, cell, upper[event, signal, cell] + offset[event, signal]))
    event, signal, cell, upper = (np.concatenate(column) for column in zip(*found))
    keep = upper > best[group[event, signal]]
    return event[keep], signal[keep], cell[keep]


def _fit(
    poles: Complexes, amplitudes: Complexes, middle_s: Floats, half_s: Floats
) -> tuple[Floats, Floats, Floats]:
    """The top of each cell's Taylor parabola, a bound on the parabola's error, and the time of the top."""
    step = poles * half_s[:, None]
    reach = np.abs(step)
    remainder = reach * reach * reach / 6
    size = np.abs(amplitudes) * np.exp(poles.real * (middle_s - half_s)[:, None])
    error = np.einsum("ij,ij->i", size, np.minimum(remainder, 1))
    # A mode too fast for the cell stays out of the parabola; its whole size is in the error.
    term = amplitudes * np.exp(poles * middle_s[:, None], where=remainder < 1, out=np.zeros_like(poles))
    value = term.real.sum(axis=1)
    term *= step
    slope, bend = term.real.sum(axis=1), np.einsum("ij,ij->i", term, step).real
    top = np.divide(slope, -bend, out=np.where(slope > 0, 1.0, -1.0), where=-bend > np.abs(slope))
    return value + top * (slope + top * bend / 2), error, middle_s + top * half_s
