"""The highest value of sums of exponentials, by branch and bound over time.

A stretch of time is dropped only when an upper bound shows that it cannot hold the peak, so no dip is missed,
however fast. Single precision only screens, with its rounding error added to the bounds.
"""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Complexes, Floats, Ints
from pyfreq.dynamics.linear.nodal.curves import HORIZON_S, Curves

TOLERANCE = 1e-7
_GRID = np.append(0, np.geomspace(5e-5, 1, 95))
_FIRST_EVENTS = 4
_BATCH_SIZE = 200_000
_FEW_AMPLITUDES = 10_000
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
    most: int | None = None,
    end_s: float = HORIZON_S,
) -> Peaks:
    """The peak of each group of signals between 0 and `end_s`, to a relative `TOLERANCE`.

    Args:
        curves: The signals of several events.
        group: The group of each signal of each event; it is broadcast to event by signal.
        mix: If given, the signals searched are these rows of weights over those of `curves`.
        floor: By group, a value under which the peak is of no interest. The floor is then returned.
        most: If given, only this many of the highest groups are of interest.
        end_s: The end of the search.
    """
    events, signals = curves.level.shape
    mix = np.eye(signals) if mix is None else mix
    group = np.broadcast_to(group, (events, len(mix)))
    best = np.full(group.max() + 1, -np.inf) if floor is None else np.array(floor, dtype=float)
    peaks = Peaks(best, np.full(len(best), -1), np.zeros(len(best), np.intp), np.zeros(len(best)))
    times_s = _GRID * end_s
    event, signal, cell = _screen(curves, mix, group, best, times_s, most)
    if len(event):
        _refine(curves, mix, group, peaks, times_s, (event, signal, cell))
    return peaks


def steepest(
    curves: Curves,
    group: Ints,
    window_s: float,
    *,
    mix: Floats,
    floor: Floats | None = None,
    most: int | None = None,
) -> tuple[Peaks, Floats]:
    """As `highest`, for the size of the mean slope over a window. Also the slope's sign, by group."""
    group = np.broadcast_to(group, (len(curves.poles), len(mix)))
    end_s = max(HORIZON_S - window_s, 0)
    both = highest(
        curves.slope(window_s),
        np.tile(group, 2),
        mix=np.vstack([mix, -mix]),
        floor=floor,
        most=most,
        end_s=end_s,
    )
    negative, signal = np.divmod(both.signal, len(mix))
    return Peaks(both.value, both.event, signal, both.time_s), 1.0 - 2 * negative


def _screen(
    curves: Curves, mix: Floats, group: Ints, best: Floats, times_s: Floats, leaders: int | None
) -> tuple[Ints, ...]:
    """Finds each (event, signal, interval of the time grid) whose upper bound could hold a peak.

    It also raises `best`, in place, to values that are surely reached.
    """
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
        life_s = 1 / np.maximum(-poles.real, 1 / HORIZON_S)
        rounding = 1e-5 + 1e-7 * (poles.shape[1] + mix.shape[1]) + 4e-7 * rate * life_s
        own_error = (size[now] @ rounding)[:, :, 0].astype(np.float32)
        # Linear interpolation of a mode errs by at most (rate * step)^2 / 8 of its size, or twice its size.
        bulge = np.minimum(np.square(rate.astype(np.float32) * steps) / 8, 2) * decay[:, :, :-1]
        bulge = size[now].astype(np.float32) @ bulge
        rows = np.arange(len(mix))
        if mix.size > _FEW_AMPLITUDES:
            top = (np.maximum(moving[:, :, :-1], moving[:, :, 1:]) + bulge).max(axis=2)
            bottom = (np.minimum(moving[:, :, :-1], moving[:, :, 1:]) - bulge).min(axis=2)
            reach = (top + bottom) / 2 @ mix32.T + ((top - bottom) / 2 + 3 * own_error) @ spread32.T
            rows = np.flatnonzero((level[now] + reach > best[group[now]]).any(axis=0))
        groups, start, spreads = group[now][:, rows], level[now][:, rows], spread32[rows]
        moving, error = mix32[rows] @ moving, own_error @ spreads.T
        np.maximum.at(best, groups.ravel(), (start + moving.max(axis=2) - error).ravel())
        if leaders is not None and leaders < len(best):
            np.maximum(best, np.sort(best)[-leaders], out=best)
        upper = spreads @ bulge
        upper += np.maximum(moving[:, :, :-1], moving[:, :, 1:])
        offset = start + 3 * error
        needed = (best[groups] - offset).astype(np.float32)
        event, row, cell = np.unravel_index(np.flatnonzero(upper > needed[:, :, None]), upper.shape)
        found.append((now[event], rows[row], cell, upper[event, row, cell] + offset[event, row]))
    event, signal, cell, upper = (np.concatenate(column) for column in zip(*found))
    keep = upper > best[group[event, signal]]
    return event[keep], signal[keep], cell[keep]


def _refine(
    curves: Curves, mix: Floats, group: Ints, peaks: Peaks, times_s: Floats, open_cells: tuple[Ints, ...]
) -> None:
    """Splits each interval (*cell*) in four until no upper bound exceeds `peaks`, which it updates.

    In a cell, a signal is a Taylor parabola with a bounded remainder. An event's signals share the work.
    """
    event, signal, cell = open_cells
    pairs, curve = np.unique(event * len(mix) + signal, return_inverse=True)
    cells, cell = np.unique(event * len(times_s) + cell, return_inverse=True)
    (event, signal), (cell_event, start) = np.divmod(pairs, len(mix)), np.divmod(cells, len(times_s))
    first = np.searchsorted(event, np.arange(len(curves.poles) + 1)).tolist()
    parts = {
        one: mix[signal[first[one] : first[one + 1]]] @ curves.amplitudes[one].view(float)
        for one in set(event.tolist())
    }
    sizes = {one: np.abs(part.view(complex)) for one, part in parts.items()}
    level, owner, best = np.vecdot(mix[signal], curves.level[event]), group[event, signal], peaks.value
    noise = 1e-14 * np.concatenate([sizes[one].sum(axis=1) for one in sorted(sizes)])
    half_s = np.diff(times_s)[start] / 2
    order = np.argsort(cell, kind="stable")
    pending = [(curve[order], cell[order], cell_event, times_s[start] + half_s, half_s)]
    most = max(_BATCH_SIZE // (4 * curves.poles.shape[1]), 1)
    while pending:
        curve, cell, cell_event, middle_s, half_s = pending.pop()
        if len(half_s) > most:
            cut = np.searchsorted(cell, most)
            pending.append(
                (curve[cut:], cell[cut:] - most, cell_event[most:], middle_s[most:], half_s[most:])
            )
            curve, cell = curve[:cut], cell[:cut]
            cell_event, middle_s, half_s = cell_event[:most], middle_s[:most], half_s[:most]
        basis, leeway = _taylor(curves.poles[cell_event], middle_s, half_s)
        edges = np.append(np.flatnonzero(np.diff(cell_event, prepend=-1)), len(cell_event))
        spans, fits, errors = np.searchsorted(cell, edges).tolist(), [], []
        for one, a, b, i, j in zip(cell_event[edges[:-1]].tolist(), edges, edges[1:], spans, spans[1:]):
            row, column, part, size = curve[i:j] - first[one], cell[i:j] - a, parts[one], sizes[one]
            if part.size > _FEW_AMPLITUDES:
                used, row = np.unique(row, return_inverse=True)
                part, size = part[used], size[used]
            fits.append((basis[a:b].reshape(3 * (b - a), -1) @ part.T).reshape(b - a, 3, -1)[column, :, row])
            errors.append((leeway[a:b] @ size.T)[column, row])
        (value, slope, bend), error = np.concatenate(fits).T, np.concatenate(errors)
        top = np.divide(slope, -bend, out=np.where(slope > 0, 1.0, -1.0), where=-bend > np.abs(slope))
        value = level[curve] + value + top * (slope + top * bend / 2)
        groups, lower = owner[curve], value - error
        np.maximum.at(best, groups, lower)
        leads = np.flatnonzero(lower >= best[groups])[::-1]
        led, at = groups[leads], cell[leads]
        peaks.event[led], peaks.signal[led] = event[curve[leads]], signal[curve[leads]]
        peaks.time_s[led] = middle_s[at] + top[leads] * half_s[at]
        still_open = value + error > (best + TOLERANCE * np.abs(best))[groups] + noise[curve]
        if still_open.any():
            kept = np.zeros(len(half_s), dtype=bool)
            kept[cell[still_open]] = True
            cell = (4 * (np.cumsum(kept) - 1)[cell[still_open], None] + np.arange(4)).ravel()
            order = np.argsort(cell, kind="stable")
            middle_s = (middle_s[kept, None] + half_s[kept, None] * _SPLIT).ravel()
            quarters = cell_event[kept].repeat(4), middle_s, half_s[kept].repeat(4) / 4
            pending.append((curve[still_open][order // 4], cell[order], *quarters))


def _taylor(poles: Complexes, middle_s: Floats, half_s: Floats) -> tuple[Floats, Floats]:
    """Each mode's value, slope and bend at the middle of each cell, and a bound on that parabola's error."""
    step = poles.conj() * half_s[:, None]
    reach = np.abs(step)
    remainder = reach * reach * reach / 6
    leeway = np.exp(np.maximum(poles.real * (middle_s - half_s)[:, None], -60))
    # A mode too fast for the cell stays out of the parabola; its whole size is in the error.
    basis = np.zeros((len(poles), 3, poles.shape[1]), complex)
    np.exp(poles.conj() * middle_s[:, None], where=(remainder < 1) & (leeway > 1e-25), out=basis[:, 0])
    np.multiply(basis[:, 0], step, out=basis[:, 1])
    np.multiply(basis[:, 1], step, out=basis[:, 2])
    return basis.view(float), leeway * np.minimum(remainder, 1)
