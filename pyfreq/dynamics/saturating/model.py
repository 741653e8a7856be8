"""The nodal model in the time domain, with each unit's primary response limited to its headroom."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.dynamics.nodal.assembly import Assembler
from pyfreq.dynamics.nodal.curves import HORIZON_S
from pyfreq.dynamics.nodal.modes import Modes, blas
from pyfreq.dynamics.saturating.equations import Equations
from pyfreq.dynamics.saturating.steps import Stepper, first_and_longest_step_s

_BATCH_ENTRIES = 200_000  # A batch's matrices stay in the processor's cache.
_MOST_TRIPS = 64
_SWING_GROWTH = 2  # Rotors pass a swing among themselves, so one bus may later see more of it.


@dataclass(frozen=True, eq=False)
class Loss:
    """A unit, by position, trips while it produces `mw`. The arrays, by unit or bus, hold before the trip."""

    unit: int
    mw: float
    online: Floats
    headroom_mw: Floats
    load_mw: Floats


@dataclass(frozen=True, eq=False)
class Extremes:
    """What one trip does in 20 s. Arrays follow the system's buses; values are infinite on collapse.

    Attributes:
        time_s: When each bus reaches its deepest drop.
    """

    drop_hz: Floats
    time_s: Floats
    rocof_hz_s: Floats
    coi_drop_hz: float
    mean_drop_hz: float


class SaturatingModel:
    """Simulates trips in batches. The trips of a call may come from different hours."""

    def __init__(self, assembler: Assembler) -> None:
        self._assembler, self._system = assembler, assembler.system

    def traces(self, loss: Loss, *, with_centre: bool = False) -> tuple[Floats, Floats]:
        """Times in s, and frequencies in Hz, bus by time. An island that collapses is at 0 Hz.

        `with_centre` adds the island's centre of inertia as a last row.
        """
        nominal_hz = self._system.frequency_hz
        with blas().limit(limits=1):
            if (equations := self._equations(loss)) is None:
                lost = np.append(self._island(loss), True) if with_centre else self._island(loss)
                return np.array([0, HORIZON_S]), nominal_hz * (1 - np.outer(lost, [0, 1]))
            times_s, drops_hz = zip(*Stepper([equations]).blocks())
        drop_hz = np.pad(np.concatenate(drops_hz, axis=2)[0, : -1 if with_centre else -2], ((0, 0), (1, 0)))
        return np.concatenate([[0], *times_s]), nominal_hz - drop_hz

    def extremes(
        self, losses: Sequence[Loss], window_s: float, *, floor_hz: float = 0, floor_hz_s: float = 0
    ) -> list[Extremes]:
        """Each trip's nadirs, and RoCoF over `window_s`.

        A trip is followed until it can set no new nadir at any bus and no new highest RoCoF. Drops under
        `floor_hz` and RoCoF under `floor_hz_s` are of no interest, and may be understated.
        """
        found: dict[int, Extremes] = {}
        waiting: dict[tuple[float, float], dict[int, Equations]] = defaultdict(dict)

        def simulate(steps_s: tuple[float, float]) -> None:
            batch = waiting.pop(steps_s)
            found.update(zip(batch, _follow(list(batch.values()), window_s, floor_hz, floor_hz_s)))

        with blas().limit(limits=1):
            for position, loss in enumerate(losses):
                if (equations := self._equations(loss)) is None:
                    lost = np.where(self._island(loss), np.inf, 0)
                    found[position] = Extremes(lost, np.zeros(len(lost)), lost, np.inf, np.inf)
                    continue
                batch = waiting[steps_s := first_and_longest_step_s(equations)]
                batch[position] = equations
                if len(batch) >= min(_BATCH_ENTRIES / equations.rates.size, _MOST_TRIPS):
                    simulate(steps_s)
            for steps_s in list(waiting):
                simulate(steps_s)
        return [found[position] for position in range(len(losses))]

    def _island(self, loss: Loss) -> Bools:
        return np.asarray(self._system.network.island_of_bus == self._assembler.island_of_unit[loss.unit])

    def _equations(self, loss: Loss) -> Equations | None:
        assembler, online = self._assembler, np.array(loss.online, dtype=float)
        online[loss.unit] = 0
        after = assembler.assemble(online, assembler.island_of_unit[loss.unit], load_mw=loss.load_mw)
        if after is None or not (assembler.passive or Modes.of(after).stable):
            return None
        return Equations.of(assembler, after, self._system.unit_bus[loss.unit], loss.mw, loss.headroom_mw)


def _follow(trips: list[Equations], window_s: float, floor_hz: float, floor_hz_s: float) -> list[Extremes]:
    stepper, span_s = Stepper(trips), max(window_s, 1.0)
    inside = np.array([trip.observed.any(axis=1) for trip in trips])
    times_s, history = np.zeros(1), [[np.zeros((inside.shape[1], 1))] for _ in trips]
    deepest_hz, steep_hz_s = np.zeros(inside.shape), np.full(len(trips), float(floor_hz_s))
    recent_hz: Floats = np.zeros((*inside.shape, 1))
    for block_s, block_hz in stepper.blocks():
        running, times_s = stepper.running, np.append(times_s, block_s)
        for trip, drop_hz in zip(running, block_hz):
            history[trip].append(drop_hz)
        deepest_hz[running] = np.maximum(deepest_hz[running], block_hz.max(axis=2))
        recent_s = times_s[max(np.searchsorted(times_s, times_s[-1] - span_s, side="right") - 1, 0) :]
        recent_hz = np.concatenate([recent_hz, block_hz], axis=2)[:, :, -len(recent_s) :]
        if block_s[0] <= window_s + block_s[1] - block_s[0] and window_s <= block_s[-1]:
            first_hz = block_hz[:, :-2, max(int((block_s <= window_s).sum()) - 1, 0)]
            steep_hz_s[running] = np.maximum(first_hz.max(axis=1) / window_s, floor_hz_s)
        if times_s[-1] < span_s:
            continue
        drop_hz, rocof_hz_s = _still_possible(recent_s, recent_hz, inside[running], window_s)
        shallowest_hz = np.where(inside[running], deepest_hz[running], np.inf).min(axis=1)
        done = (drop_hz < np.maximum(shallowest_hz, floor_hz)) & (rocof_hz_s < steep_hz_s[running])
        stepper.retire(done)
        recent_hz = recent_hz[~done]
    return [_extremes(times_s, np.hstack(blocks), window_s) for blocks in history]


def _still_possible(
    times_s: Floats, drop_hz: Floats, inside: Bools, window_s: float
) -> tuple[Floats, Floats]:
    """The most drop and RoCoF that each trip can still reach, judged from its latest stretch.

    Response only grows while frequency falls, so the centre's fall only slows; and swings only lose energy.
    """
    centre_hz = drop_hz[:, -2]
    swing_hz = _SWING_GROWTH * (np.abs(drop_hz - centre_hz[:, None]).max(axis=2) * inside).max(axis=1)
    slope_hz_s = (centre_hz[:, -1] - centre_hz[:, 0]) / (times_s[-1] - times_s[0])
    falling_hz = centre_hz.max(axis=1) + slope_hz_s.clip(0) * (HORIZON_S - times_s[-1])
    return falling_hz + swing_hz, np.abs(slope_hz_s) + 2 * swing_hz / window_s


def _extremes(times_s: Floats, drop_hz: Floats, window_s: float) -> Extremes:
    times_s = times_s[: drop_hz.shape[1]]
    deepest_hz, time_s = _peaks(times_s, drop_hz)
    starts_s = times_s[times_s + window_s <= times_s[-1]]
    middle = np.searchsorted(times_s, starts_s + window_s).clip(1, len(times_s) - 2)
    level, slope, bend = _parabola(
        [times_s[middle + shift] for shift in (-1, 0, 1)], [drop_hz[:-2, middle + s] for s in (-1, 0, 1)]
    )
    beyond_s = starts_s + window_s - times_s[middle]
    change_hz = level + beyond_s * (slope + beyond_s * bend) - drop_hz[:-2, : len(starts_s)]
    rocof_hz_s = _peaks(starts_s, np.abs(change_hz))[0] / window_s
    return Extremes(deepest_hz[:-2], time_s[:-2], rocof_hz_s, float(deepest_hz[-2]), float(deepest_hz[-1]))


def _peaks(times_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each row's highest value and its time, between samples by a parabola through three."""
    top = values.argmax(axis=1)
    highest, time_s = values[np.arange(len(values)), top], times_s[top]
    rows = np.flatnonzero((top > 0) & (top < len(times_s) - 1))
    around = [top[rows] + shift for shift in (-1, 0, 1)]
    _, slope, bend = _parabola([times_s[at] for at in around], [values[rows, at] for at in around])
    shift_s = -slope / (2 * np.minimum(bend, -1e-300))
    highest[rows] += slope * shift_s / 2
    time_s[rows] += shift_s
    return highest, time_s


def _parabola(times: list[Floats], values: list[Floats]) -> tuple[Floats, Floats, Floats]:
    """Coefficients, from the constant up, in the time from the middle one of three points."""
    before, after = ((values[i + 1] - values[i]) / (times[i + 1] - times[i]) for i in (0, 1))
    bend = (after - before) / (times[2] - times[0])
    return values[1], before + bend * (times[1] - times[0]), bend
