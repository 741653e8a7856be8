"""Simulates the disturbances of one island, with each unit's response limited.

Each disturbance is first run to the horizon on a one-bus model of the island, which is cheap. If that
and a bound on its swings are under the floors, it is cleared. Otherwise the whole network is run, but only
until its swings can no longer matter. From there on, no bus is taken to stray further from the centre of
inertia than twice the most that any did in the last second. The simulation stops when that bound shows that
no new extreme can come, or that it would be under the floors, or when the bound is within 0.2 % and 2 mHz of
the one-bus answer; the bound is then what is reported.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.disturbance import Extremes, Floors
from pyfreq.dynamics.saturating import kernel
from pyfreq.dynamics.saturating.island import Grid, Island, Rotors

_CENTRE_MARGIN = 1.05  # Swings move a limited response, and so the centre of inertia, a little.
_SWING_GROWTH = 2  # Rotors pass a swing among themselves, so one bus may later see more of it.
_TOLERANCE, _MOST_TOLERANCE_HZ = 2e-3, 2e-3
# Frequency has come to rest if it moves more slowly than this, or is this close to where it settles.
_AT_REST_HZ_S, _AT_REST_HZ = 1e-3, 0.01

# The time steps: when each stretch starts, in s, and the fewest and most steps per second in it.
_STARTS_S = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2, 10, 26])
_ONE_BUS_RATES = np.array([32, 32, 32, 32, 32, 16, 8, 4])
_LEAST_RATE = 32
_MOST_RATES = np.array([4096, 2048, 1024, 512, 256, 256, 256, 256])
_TURNS_PER_STEP_RAD = np.array([0.25, 0.5, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8])  # The first swing is the largest.
_LONG_FILTER_S = 0.1
_DEAD_AFTER_TIME_CONSTANTS = 6
_MOST_RESPONSE_PER_STEP = 0.05  # The share of a change of frequency that the response undoes in one step.


@dataclass(frozen=True, eq=False)
class _Centre:
    """What the one-bus model says of each disturbance, the last axis.

    Attributes:
        drop_hz: At each whole second.
        ahead: For the drop, the rise and the RoCoF, the most that is still to come after each whole second.
        time_s: Of the deepest drop.
    """

    drop_hz: Floats
    ahead: Floats
    time_s: Floats


class Simulation:
    """The disturbances of one `Island`, on its network and on its one-bus model."""

    def __init__(self, island: Island, grid: Grid, one_bus: Grid, horizon_s: float, window_s: float) -> None:
        self._island, self._grid, self._one_bus = island, grid, one_bus
        self._horizon_s, self._window_s = horizon_s, window_s
        self._rotors, self._merged = Rotors(island, grid), Rotors(island, one_bus)
        self._refinement = self._refinements()

    def record_centre(self, found: Sequence[Extremes]) -> None:
        """Adds to `found` the one-bus model's extremes, at every bus of the island."""
        centre = self._centre(found)
        for position in np.flatnonzero(self._island.has_inertia).tolist():
            self._note_centre(centre, position, found[position])

    def record(
        self, found: Sequence[Extremes], floors: Floors, worst: int | None, by_bus: bool, swing_hz: Floats
    ) -> None:
        """Adds the island's extremes to `found`, one item for each disturbance; see `Simulator.extremes`.

        `swing_hz` bounds how far each disturbance takes any bus from the centre of inertia, or is infinite.
        """
        centre, buses, rates = self._centre(found), self._grid.buses, self._nodal_rates()
        asked = np.array([floors.drop_hz, floors.rise_hz, floors.rocof_hz_s])
        alive = np.flatnonzero(self._island.has_inertia)
        alive = alive[np.argsort(-centre.ahead[:2, 0, alive].max(axis=0), kind="stable")]
        # The likely worst go first, so that what they reach spares work on the rest.
        leading = 0 if worst is None or len(alive) <= kernel.LANES else 4 * (worst // 4 + 1)
        leaders, deepest_hz = np.zeros((3, worst or 0)), np.zeros(len(buses))
        per_swing = np.array([[1], [1], [2 / self._window_s]])
        bounds = _CENTRE_MARGIN * centre.ahead[:, 0].clip(0) + per_swing * swing_hz
        while len(alive):
            floor = np.maximum(asked, leaders[:, 0]) if worst else asked.copy()
            if by_bus:
                floor[0] = min(floor[0], deepest_hz.min())
            cleared = (bounds[:, alive] < floor[:, None]).all(axis=0)
            for position in alive[cleared]:
                self._note_centre(centre, position, found[position])
                found[position].exact &= bool((bounds[:, position] < asked).all())
            if not len(alive := alive[~cleared]):
                break
            chosen, times_s = next(self._batches(alive[: leading or None], rates))
            figures = self._follow(chosen, times_s, centre, np.minimum(asked, floor), floor, found)
            deepest_hz = np.maximum(deepest_hz, figures[0].max(axis=1))
            leaders = np.sort(np.hstack([leaders, figures.max(axis=1)]), axis=1)[:, len(chosen) :]
            alive, leading = alive[~np.isin(alive, chosen)], 0

    def traces(self) -> tuple[Floats, Floats, Floats] | None:
        """Times, and the first disturbance's drop at the island's buses and its centre; None on collapse."""
        if not self._island.has_inertia[0]:
            return None
        chosen, times_s = next(self._batches(np.zeros(1, np.intp), self._nodal_rates()))
        state = self._rotors.state(chosen, len(times_s), len(times_s))
        if not kernel.start(self._grid.network, state)[0]:
            return None
        kernel.advance(self._grid.network, state, times_s, 0, len(times_s) - 1, 0.0)
        drop_hz = state.history[:, self._grid.node_of_bus[self._grid.buses], 0].T.astype(float)
        return (times_s, drop_hz, state.averages[:, 0, 0]) if np.isfinite(drop_hz).all() else None

    def _note_centre(self, centre: _Centre, position: int, extremes: Extremes) -> None:
        buses, (drop_hz, rise_hz, rocof_hz_s) = self._grid.buses, centre.ahead[:, 0, position].clip(0)
        extremes.note_drops(buses, np.array([drop_hz]), drop_hz, drop_hz, centre.time_s[position])
        extremes.rise_hz[buses], extremes.rocof_hz_s[buses] = rise_hz, rocof_hz_s

    def _centre(self, found: Sequence[Extremes]) -> _Centre:
        """Runs the one-bus model, and records what it decides alone: collapse, and where frequency ends."""
        island, count, buses = self._island, len(found), self._grid.buses
        seconds = np.arange(int(self._horizon_s) + 1)
        centre = _Centre(np.zeros((len(seconds), count)), np.zeros((3, len(seconds), count)), np.zeros(count))
        for position in np.flatnonzero(~island.has_inertia).tolist():
            found[position].note_collapse(buses)
        rates = _ONE_BUS_RATES[:, None] * self._refinement
        for chosen, times_s in self._batches(np.flatnonzero(island.has_inertia), rates):
            state = self._state(self._merged, chosen, times_s)
            kernel.start(self._one_bus.network, state)
            kernel.advance(self._one_bus.network, state, times_s, 0, len(times_s) - 1, 0.0)
            drop_hz, at = state.averages[:, 0, : len(chosen)], np.searchsorted(times_s, seconds)
            # A window counts until it has ended.
            earlier = np.interp(times_s - self._window_s, times_s, np.arange(len(times_s)))
            whole, part = earlier.astype(np.intp), earlier[:, None] % 1
            change_hz = drop_hz - drop_hz[whole] * (1 - part) - drop_hz[whole + 1] * part
            figures = np.array([drop_hz, -drop_hz, np.abs(change_hz) / self._window_s])
            centre.ahead[:, :, chosen] = np.maximum.accumulate(figures[:, ::-1], axis=1)[:, ::-1][:, at]
            centre.drop_hz[:, chosen], centre.time_s[chosen] = drop_hz[at], times_s[drop_hz.argmax(axis=0)]
            size_hz = np.abs(drop_hz)
            settled_hz = island.settled_drop_hz(chosen)
            moving = size_hz.argmax(axis=0) == len(times_s) - 1
            moving &= size_hz[-1] - size_hz[at[-2]] > _AT_REST_HZ_S
            moving &= np.abs(settled_hz - drop_hz[-1]) > _AT_REST_HZ
            for lane, position in enumerate(chosen):
                found[position].settled_drop_hz[buses] = settled_hz[lane]
                found[position].still_moving |= bool(moving[lane])
        return centre

    def _follow(
        self,
        chosen: Ints,
        times_s: Floats,
        centre: _Centre,
        asked: Floats,
        floor: Floats,
        found: Sequence[Extremes],
    ) -> Floats:
        """Runs one batch on the network, a second at a time, and keeps each lane's figures as it ends.

        `asked` holds the caller's floors on drop, rise and RoCoF, and `floor` those that other disturbances
        have raised. Returns these three figures, by bus and lane; 0 on collapse.
        """
        grid, lanes, last_second = self._grid, len(chosen), int(self._horizon_s)
        state = self._state(self._rotors, chosen, times_s)
        stable = kernel.start(grid.network, state)[:lanes]
        steps = np.searchsorted(times_s, np.arange(last_second + 1)).tolist()
        drop_hz, rise_hz, rocof_hz_s, time_s = (
            state.nodes[name][:, :lanes] for name in ("drop", "rise", "rocof", "time")
        )
        exact = np.ones(lanes, dtype=bool)
        per_swing = _SWING_GROWTH * np.array([[1], [1], [2 / self._window_s]])
        negligible_hz = (_TOLERANCE * centre.ahead[:2, 0, chosen].max(axis=0)).clip(1e-6, _MOST_TOLERANCE_HZ)
        running, rocof_open, widest_hz = (
            stable.copy(),
            stable & np.isfinite(floor[2]),
            np.zeros(lanes),
        )
        kept, bounds = np.zeros((3, grid.nodes, lanes)), np.zeros((3, lanes))
        averages_hz, deepest_s = np.zeros((2, lanes)), np.zeros(lanes)
        for second in range(1, last_second + 1):
            if not running.any():
                break
            window_s = self._window_s if rocof_open.any() else 0.0
            kernel.advance(grid.network, state, times_s, steps[second - 1], steps[second], window_s)
            swing_hz, later = state.swing[:lanes], centre.ahead[:, second, chosen]
            offset_hz = state.averages[steps[second], 0, :lanes] - centre.drop_hz[second, chosen]
            later[:2] += np.maximum([offset_hz, -offset_hz], 0)
            bound = later + per_swing * swing_hz
            reached = np.array([drop_hz.min(axis=0), rise_hz.max(axis=0), rocof_hz_s.max(axis=0)])
            # A swing that may still be growing, as in the first second, gets twice the allowance.
            growing_hz = np.where(swing_hz > widest_hz, swing_hz if second == 1 else np.inf, 0)
            cleared = bound + per_swing * growing_hz < np.maximum(reached, floor[:, None])
            cut_short = cleared & (bound > np.maximum(reached, asked[:, None]))
            bound[cut_short] = 0
            widest_hz = np.maximum(widest_hz, swing_hz)
            stable &= np.isfinite(offset_hz) | ~running
            done = (cleared[0] & cleared[1] & (cleared[2] | ~rocof_open)) | ~stable
            done |= (_SWING_GROWTH * swing_hz <= negligible_hz) & (second >= self._window_s)
            if second == last_second:
                done[:], later[:], bound[:] = True, 0, 0
            done &= running
            if (now := rocof_open & (cleared[2] | done)).any():
                kept[2][:, now], bounds[2, now] = rocof_hz_s[:, now], bound[2, now]
                exact &= ~(now & cut_short[2])
                rocof_open &= ~now
            if done.any():
                kept[:2, :, done], bounds[:2, done] = (drop_hz[:, done], rise_hz[:, done]), bound[:2, done]
                so_far_hz = state.averages[: steps[second] + 1, :, :lanes].max(axis=0)
                averages_hz[:, done] = np.maximum(so_far_hz, later[0])[:, done]
                seen_s = time_s[drop_hz.argmax(axis=0), np.arange(lanes)]
                to_come = bound[0] > drop_hz.max(axis=0)
                deepest_s[done] = np.where(to_come, np.maximum(centre.time_s[chosen], second), seen_s)[done]
                exact &= ~(done & cut_short[:2].any(axis=0))
                running &= ~done
        by_bus = _at_least(kept, bounds)[:, grid.node_of_bus[grid.buses]]
        for lane, extremes in enumerate(found[position] for position in chosen):
            extremes.exact &= bool(exact[lane] or not stable[lane])
            if stable[lane]:
                extremes.note_drops(grid.buses, by_bus[0, :, lane], *averages_hz[:, lane], deepest_s[lane])
                extremes.rise_hz[grid.buses], extremes.rocof_hz_s[grid.buses] = by_bus[1:, :, lane]
            else:
                extremes.note_collapse(grid.buses)
        return np.where(stable, by_bus, 0)

    def _state(self, rotors: Rotors, chosen: Ints, times_s: Floats) -> kernel.State:
        in_window = np.searchsorted(times_s, times_s + self._window_s) - np.arange(len(times_s))
        return rotors.state(chosen, len(times_s), in_window.max() + 1)

    def _batches(self, positions: Ints, rates: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Disturbances that share their time steps, and those times.

        A disturbance's steps, and so its answer, do not depend on the others that are simulated with it.
        """
        alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for position in positions:
            alike[tuple(rates[:, position].tolist())].append(position)
        ends_s = np.append(_STARTS_S[1:], np.inf).clip(max=self._horizon_s)
        least = int(_power_of_two(4 / self._window_s))
        for own_rates, members in alike.items():
            stretches = [
                np.arange(a, b, 1 / max(rate, least)) for a, b, rate in zip(_STARTS_S, ends_s, own_rates)
            ]
            times_s = np.concatenate([*stretches, [self._horizon_s]])
            for start in range(0, len(members), kernel.LANES):
                yield np.array(members[start : start + kernel.LANES]), times_s

    def _refinements(self) -> Ints:
        """By disturbance, how much shorter the steps must be because fast response acts on little inertia."""
        island, devices, unit = self._island, self._island.devices, self._island.unit
        response = np.abs(devices.response_mw_hz(np.array([_LEAST_RATE + 0j]))[unit, 0] - island.prompt_mw_hz)
        inertia = _LEAST_RATE * devices.inertia_mw_s_hz[unit] + island.prompt_mw_hz / 2
        per_step = (response @ island.share + island.relief_mw_hz.sum()) / np.maximum(
            inertia @ island.share, 1e-9
        )
        return _power_of_two((per_step / _MOST_RESPONSE_PER_STEP).clip(1, 32))

    def _nodal_rates(self) -> Ints:
        """Steps per second, stretch by disturbance, that resolve every swing that has not yet died away."""
        island = self._island
        angular, decay = self._rotors.swings(np.hstack([island.share_before, island.share]))
        alive = decay * _STARTS_S[:, None, None] < _DEAD_AFTER_TIME_CONSTANTS
        needed = (angular * alive).max(axis=1, initial=0) / _TURNS_PER_STEP_RAD[:, None]
        # A grid-forming inverter sheds its overload within a few hundredths of a second. With much virtual
        # inertia it also rides its current limit, which is faster still, through whole swings.
        units = island.responders
        rides_limit = np.isfinite(units["current_up"]) & (units["inertia"] > _LONG_FILTER_S * units["prompt"])
        least = _LEAST_RATE * np.maximum(
            self._refinement, 4 if rides_limit.any() else 1 + units["prompt"].any()
        )
        needed = np.minimum(np.maximum(needed[:, 1:], needed[:, :1]), _MOST_RATES[:, None])
        return _power_of_two(np.maximum(needed, least))


def _power_of_two(values: Floats | float) -> Ints:
    """Rounds up, so that steps end exactly on whole seconds."""
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(values, 1)))).astype(np.intp)


def _at_least(values: Floats, bounds: Floats) -> Floats:
    """Values (figure by node by lane) raised to their bounds, with the worst node still the worst."""
    worst = values == values.max(axis=1, keepdims=True)
    return np.asarray(np.maximum(values, bounds[:, None] * np.where(worst, 1, 1 - 1e-12)))
