"""Simulates the disturbances of one island, with each unit's response limited.

Each disturbance is first run to the horizon on a one-bus model of the island, which is cheap. That stands in
for the network only while the swings are sure to be damped, and no relay or latch may act otherwise than it
did there. If it and a bound on the swings are under the floors, the disturbance is then cleared. Otherwise
the whole network is run, but only until its swings can no longer matter. From there on, no bus is taken to
stray further from the centre of inertia than twice the most that any did in the last second. The simulation
stops when that bound shows that no new extreme can come, or that it would be under the floors, or when the
bound is within 0.2 % and 2 mHz of the one-bus answer; the bound is then what is reported.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.dynamics.disturbance import Extremes, Floors, RelayTrip
from pyfreq.dynamics.saturating import kernel, stability
from pyfreq.dynamics.saturating.batch import STARTS_S, Batch, Openings
from pyfreq.dynamics.saturating.island import STEP_RATES, Grid, Island, Rotors
from pyfreq.dynamics.saturating.stability import Ending

_CENTRE_MARGIN = 1.05  # Swings move a limited response, and so the centre of inertia, a little.
_SWING_GROWTH = 2  # Rotors pass a swing among themselves, so one bus may later see more of it.
_TOLERANCE, _MOST_TOLERANCE_HZ = 2e-3, 2e-3

# The fewest and most steps per second in each stretch. None of this depends on the RoCoF window.
_ONE_BUS_RATES = np.array([32, 32, 32, 32, 32, 16, 8, 4])
_DRAWN_RATES = np.array([32, 32, 32, 32, 32, 32, 16, 8])
_TRIGGER_RATES = np.array([64, 64, 64, 64, 64, 64, 32, 16])
_MOST_RATES = np.array([4096, 2048, 1024, 512, 256, 256, 256, 256])
_TURNS_PER_STEP_RAD = np.array([0.25, 0.5, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8])  # The first swing is the largest.
_DOUBTFUL_TURN_RAD = (
    0.4  # Whether a swing grows turns on a small difference between damping and its opposite.
)
_LONG_FILTER_S = 0.1
_DEAD_AFTER_TIME_CONSTANTS = 6
# The share of a change of frequency that the response may undo in one step, at each of `STEP_RATES`.
_MOST_RESPONSE_PER_STEP = np.array([0.1, 0.05])


class Layout(NamedTuple):
    """An island's network over time.

    Attributes:
        grid: Just after time 0.
        openings: What it becomes later.
    """

    grid: Grid
    openings: Openings

    @property
    def buses(self) -> Ints:
        """Those that stay in the island to the end."""
        return (self.openings[-1][1] if self.openings else self.grid).buses


class Outcome(NamedTuple):
    """How one disturbance ends: a lane of an `Ending`, and its relays' trips."""

    ending: Ending
    lane: int
    trips: list[RelayTrip]


@dataclass(frozen=True, eq=False)
class _Centre:
    """What the one-bus model says of each disturbance, the last axis.

    Attributes:
        drop_hz: At each whole second.
        ahead: For the drop, the rise and the RoCoF, the most that is still to come after each whole second.
        time_s: Of the deepest drop.
        triggered_s: By trigger, as in `Batch.triggered_s`.
        comes_to_rest: Whether it neither collapses nor oscillates.
        outcomes: None where it collapses.
    """

    drop_hz: Floats
    ahead: Floats
    time_s: Floats
    triggered_s: Floats
    comes_to_rest: Bools
    outcomes: list[Outcome | None]


class Simulation:
    """The disturbances of one `Island`, on its network and on its one-bus model."""

    def __init__(
        self, island: Island, network: Layout, one_bus: Layout, horizon_s: int, window_s: float
    ) -> None:
        self._island, self._network, self._one_bus = island, network, one_bus
        self._horizon_s, self._window_s = horizon_s, window_s
        self._rotors, self._merged = Rotors(island, network.grid), Rotors(island, one_bus.grid)
        self._buses = network.buses[island.schemes.judged[network.buses]]
        self._timed = np.array([bool(one.later) for one in island.disturbances])
        self._thresholds = island.thresholds.copy()
        if window_s != island.schemes.relay_window_s:
            # The bound on RoCoF is over another window, so it says nothing about these relays.
            self._thresholds[2, np.isfinite(self._thresholds[2])] = 0

    def record_centre(self, found: Sequence[Extremes]) -> None:
        """Adds to `found` the one-bus model's extremes, at every bus of the island."""
        centre = self._centre()
        for position, extremes in enumerate(found):
            self._note_centre(centre, position, extremes)

    def record(
        self, found: Sequence[Extremes], floors: Floors, worst: int | None, by_bus: bool, swing_hz: Floats
    ) -> None:
        """Adds the island's extremes to `found`, one item for each disturbance; see `Simulator.extremes`.

        `swing_hz` bounds how far each disturbance takes any bus from the centre of inertia, or is infinite.
        """
        centre, rates = self._centre(), self._nodal_rates()
        asked = np.array([floors.drop_hz, floors.rise_hz, floors.rocof_hz_s])
        for position in np.flatnonzero(~self._island.has_inertia).tolist():
            found[position].note_collapse(self._buses)
        alive = np.flatnonzero(self._island.has_inertia)
        alive = alive[np.argsort(-centre.ahead[:2, 0, alive].max(axis=0), kind="stable")]
        # The likely worst go first, so that what they reach spares work on the rest.
        leading = 0 if worst is None or len(alive) <= kernel.LANES else 4 * (worst // 4 + 1)
        leaders, deepest_hz = np.zeros((3, worst or 0)), np.zeros(len(self._buses))
        per_swing = np.array([[1], [1], [2 / self._window_s]])
        bounds = _CENTRE_MARGIN * centre.ahead[:, 0].clip(0) + per_swing * swing_hz
        untriggered = (np.isinf(centre.triggered_s) & self._out_of_reach(bounds)).all(axis=0)
        bounds[:, ~(self._damped & centre.comes_to_rest & untriggered)] = np.inf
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
            chosen, own_rates = next(_batches(alive[: leading or None], rates))
            batch = Batch(self._rotors, self._network.openings, chosen, own_rates, self._window_s)
            figures = self._follow(batch, chosen, centre, np.minimum(asked, floor), floor, found)
            deepest_hz = np.maximum(deepest_hz, figures[0].max(axis=1))
            leaders = np.sort(np.hstack([leaders, figures.max(axis=1)]), axis=1)[:, len(chosen) :]
            alive, leading = alive[~np.isin(alive, chosen)], 0

    def logged(self) -> Batch | None:
        """The first disturbance, run to the horizon with every step kept; None if it leaves no inertia."""
        if not self._island.has_inertia[0]:
            return None
        chosen, rates = next(_batches(np.zeros(1, np.intp), self._nodal_rates()))
        batch = Batch(self._rotors, self._network.openings, chosen, rates, 0.0, logged=True)
        batch.advance(self._horizon_s)
        return batch

    @cached_property
    def _swings_damped(self) -> Bools:
        """By disturbance, whether the swings between rotors are sure to die away."""
        return stability.swings_are_damped(self._rotors)

    @cached_property
    def _damped(self) -> Bools:
        """The same, and false for a timed sequence, which changes the island that was tested."""
        return self._swings_damped & ~self._timed

    def _out_of_reach(self, bounds: Floats) -> Bools:
        """Trigger by column: whether it lies beyond these bounds on the drop, the rise and the RoCoF."""
        return np.asarray((bounds[:, None] <= self._thresholds[:, :, None]).all(axis=0))

    def _note_centre(self, centre: _Centre, position: int, extremes: Extremes) -> None:
        buses, (drop_hz, rise_hz, rocof_hz_s) = self._buses, centre.ahead[:, 0, position].clip(0)
        if (outcome := centre.outcomes[position]) is None:
            extremes.note_collapse(buses)
            return
        extremes.note_drops(buses, np.array([drop_hz]), drop_hz, drop_hz, centre.time_s[position])
        extremes.rise_hz[buses], extremes.rocof_hz_s[buses] = rise_hz, rocof_hz_s
        self._note_outcome(outcome, extremes)

    def _note_outcome(self, outcome: Outcome, extremes: Extremes) -> None:
        ending, lane, trips = outcome
        extremes.settled_drop_hz[self._buses] = ending.settled_drop_hz[lane]
        extremes.still_moving |= bool(ending.still_moving[lane])
        extremes.oscillates |= bool(ending.oscillates[lane])
        drop_hz, rise_hz = ending.later_hz[:, lane].tolist()
        extremes.later_hz = max(extremes.later_hz[0], drop_hz), max(extremes.later_hz[1], rise_hz)
        extremes.note_trips(trips)

    def _centre(self) -> _Centre:
        """Runs the one-bus model."""
        island, count, seconds = self._island, len(self._timed), np.arange(self._horizon_s + 1)
        centre = _Centre(
            drop_hz=np.zeros((len(seconds), count)),
            ahead=np.zeros((3, len(seconds), count)),
            time_s=np.zeros(count),
            triggered_s=np.zeros((self._thresholds.shape[1], count)),
            comes_to_rest=np.zeros(count, dtype=bool),
            outcomes=[None] * count,
        )
        damped = stability.centre_is_damped(island) & ~self._timed
        for chosen, rates in _batches(np.flatnonzero(island.has_inertia), self._least_rates):
            batch = Batch(self._merged, self._one_bus.openings, chosen, rates, 0.0)
            batch.advance(self._horizon_s)
            drop_hz = np.nan_to_num(batch.averages_hz()[:, 0]).clip(-1e100, 1e100)
            times_s = batch.times_s[: len(drop_hz)]
            # A window counts until it has ended.
            earlier = np.interp(times_s - self._window_s, times_s, np.arange(len(times_s)))
            whole, part, at = earlier.astype(np.intp), earlier[:, None] % 1, np.searchsorted(times_s, seconds)
            change_hz = drop_hz - drop_hz[whole] * (1 - part) - drop_hz[whole + 1] * part
            figures = np.array([drop_hz, -drop_hz, np.abs(change_hz) / self._window_s])
            centre.ahead[:, :, chosen] = np.maximum.accumulate(figures[:, ::-1], axis=1)[:, ::-1][:, at]
            centre.drop_hz[:, chosen], centre.time_s[chosen] = drop_hz[at], times_s[drop_hz.argmax(axis=0)]
            lost_rotors = (np.isfinite(batch.triggered_s()[: len(island.relays)])).any(axis=0)
            ending = stability.ending(batch, ~damped[chosen] | lost_rotors, np.ones(len(chosen), dtype=bool))
            centre.triggered_s[:, chosen] = batch.triggered_s()
            centre.comes_to_rest[chosen] = ~ending.oscillates & np.isinf(batch.collapse_s)
            for lane in np.flatnonzero(np.isinf(batch.collapse_s)).tolist():
                centre.outcomes[chosen[lane]] = Outcome(ending, lane, batch.trips[lane])
        return centre

    def _follow(
        self,
        batch: Batch,
        chosen: Ints,
        centre: _Centre,
        asked: Floats,
        floor: Floats,
        found: Sequence[Extremes],
    ) -> Floats:
        """Runs one batch on the network, a second at a time, and keeps each lane's figures as it ends.

        `asked` holds the caller's floors on drop, rise and RoCoF, and `floor` those that other disturbances
        have raised. Returns these three figures, by bus and lane; 0 on collapse.
        """
        lanes, last_second, state = len(chosen), self._horizon_s, batch.state.nodes
        judged, node_of_bus = np.unique(self._network.grid.node_of_bus[self._buses], return_inverse=True)
        nodes = slice(None) if len(judged) == len(state) else judged
        stable, exact = np.isinf(batch.collapse_s), np.ones(lanes, dtype=bool)
        per_swing = _SWING_GROWTH * np.array([[1], [1], [2 / self._window_s]])
        negligible_hz = (_TOLERANCE * centre.ahead[:2, 0, chosen].max(axis=0)).clip(1e-6, _MOST_TOLERANCE_HZ)
        running, rocof_open, widest_hz = stable.copy(), stable & np.isfinite(floor[2]), np.zeros(lanes)
        kept, bounds = np.zeros((3, len(judged), lanes)), np.zeros((3, lanes))
        averages_hz, deepest_s, swings_hz = np.zeros((2, lanes)), np.zeros(lanes), []
        may_stop, unforeseen = (
            self._damped[chosen] & centre.comes_to_rest[chosen],
            np.zeros(lanes, dtype=bool),
        )
        for second in range(1, last_second + 1):
            if not running.any():
                break
            swings_hz.append(swing_hz := batch.advance(second, self._window_s if rocof_open.any() else 0.0))
            drop_hz, rise_hz, rocof_hz_s = (state[name][nodes, :lanes] for name in ("drop", "rise", "rocof"))
            later = centre.ahead[:, second, chosen]
            offset_hz = batch.averages_hz(second)[0, 0] - centre.drop_hz[second, chosen]
            later[:2] += np.maximum([offset_hz, -offset_hz], 0)
            bound = later + per_swing * swing_hz
            # A window that has yet to end may have begun in an earlier and wider swing.
            begun_hz = np.max(swings_hz[-ceil(self._window_s) :], axis=0)
            bound[2] += (begun_hz - _SWING_GROWTH * swing_hz).clip(0) / self._window_s
            reached = np.array([drop_hz.min(axis=0), rise_hz.max(axis=0), rocof_hz_s.max(axis=0)])
            # A swing that may still be growing, as in the first second, gets twice the allowance.
            growing_hz = np.where(swing_hz > widest_hz, swing_hz if second == 1 else np.inf, 0)
            widest_hz, foreseen = (
                np.maximum(widest_hz, swing_hz),
                may_stop & (second >= self._island.swings.first_s),
            )
            at_rest = (_SWING_GROWTH * np.where(rocof_open, begun_hz, swing_hz) <= negligible_hz) & (
                second >= self._window_s
            )
            if self._thresholds.size:
                triggered_s = np.array([batch.triggered_s(), centre.triggered_s[:, chosen]])
                never = np.isinf(triggered_s).all(axis=0) & self._out_of_reach(bound + per_swing * growing_hz)
                past = (triggered_s <= second - 1).all(axis=0) & (np.abs(offset_hz) <= negligible_hz)
                # A relay that has tripped a unit may have taken away the damping that was tested.
                past[: len(self._island.relays)] &= self._keeps_damping[:, None]
                foreseen &= (never | past).all(axis=0)
            cleared = foreseen & (bound + per_swing * growing_hz < np.maximum(reached, floor[:, None]))
            cut_short = cleared & (bound > np.maximum(reached, asked[:, None]))
            bound[cut_short] = 0
            stable &= (np.isfinite(batch.averages_hz(second)[0, 0]) & np.isinf(batch.collapse_s)) | ~running
            done = (cleared[0] & cleared[1] & (cleared[2] | ~rocof_open)) | ~stable | (foreseen & at_rest)
            if second == last_second:
                done[:], later[:], bound[:], unforeseen = True, 0, 0, running & stable & ~foreseen
            done &= running
            if (now := rocof_open & (cleared[2] | done)).any():
                kept[2][:, now], bounds[2, now] = rocof_hz_s[:, now], bound[2, now]
                exact &= ~(now & cut_short[2])
                rocof_open &= ~now
            if done.any():
                kept[:2, :, done], bounds[:2, done] = (drop_hz[:, done], rise_hz[:, done]), bound[:2, done]
                averages_hz[:, done] = np.maximum(batch.averages_hz().max(axis=0), later[0])[:, done]
                seen_s = state["time"][nodes, :lanes][drop_hz.argmax(axis=0), np.arange(lanes)]
                to_come = bound[0] > drop_hz.max(axis=0)
                deepest_s[done] = np.where(to_come, np.maximum(centre.time_s[chosen], second), seen_s)[done]
                exact &= ~(done & cut_short[:2].any(axis=0))
                running &= ~done
        outcomes = [centre.outcomes[position] for position in chosen]
        swinging, differs = np.zeros((2, lanes), dtype=bool)
        if unforeseen.any():
            # Where other relays or latches acted than on one bus, only the network can say how it ends.
            differs = (np.isinf(batch.triggered_s()) != np.isinf(centre.triggered_s[:, chosen])).any(axis=0)
            differs = unforeseen & (differs | np.array([outcome is None for outcome in outcomes]))
            doubtful = differs | (unforeseen & stability.swing_may_last(np.array(swings_hz)))
            ending = stability.ending(batch, doubtful, differs)
            swinging, stable = (
                doubtful & ending.oscillates,
                stable & ~(differs & np.isfinite(batch.collapse_s)),
            )
            for lane in np.flatnonzero(differs).tolist():
                outcomes[lane] = Outcome(ending, lane, [])
        by_bus = _at_least(kept, bounds)[:, node_of_bus]
        for lane, (extremes, outcome) in enumerate(zip((found[position] for position in chosen), outcomes)):
            if stable[lane] and outcome is not None:
                extremes.exact &= bool(exact[lane])
                extremes.oscillates |= bool(swinging[lane])
                extremes.note_drops(self._buses, by_bus[0, :, lane], *averages_hz[:, lane], deepest_s[lane])
                extremes.rise_hz[self._buses], extremes.rocof_hz_s[self._buses] = by_bus[1:, :, lane]
                self._note_outcome(outcome, extremes)
            else:
                extremes.note_collapse(self._buses)
            extremes.note_trips(batch.trips[lane])
        return np.where(stable, by_bus, 0)

    @cached_property
    def _keeps_damping(self) -> Bools:
        """By relay of the island, whether what it trips has no inertia."""
        island = self._island
        spinning = np.flatnonzero(island.devices.inertia_mw_s_hz > 0)
        return ~np.isin(island.schemes.relay_element[island.relays], spinning)

    @cached_property
    def _refinement(self) -> Ints:
        """How many times each of `STEP_RATES` is needed, where fast response acts on little inertia."""
        island, share = self._island, self._island.share
        if self._timed.any() or not self._keeps_damping.all():
            share = island.shares(island.least_left())
            share = np.where(island.devices.inertia_mw_s_hz[island.unit] @ share > 0, share, island.share)
        response = np.abs(
            island.response_mw_hz[:, : len(STEP_RATES)] - island.responders["prompt"][:, None]
        ).T
        inertia = STEP_RATES[:, None] * island.devices.inertia_mw_s_hz[island.unit] + island.prompt_mw_hz / 2
        undone = response @ island.responder_shares(island.share) + island.relief_mw_hz.sum()
        per_step = undone / np.maximum(inertia @ share, 1e-9)
        return _power_of_two((per_step / _MOST_RESPONSE_PER_STEP[:, None]).clip(1, [[128], [32]]))

    @cached_property
    def _least_rates(self) -> Ints:
        """Steps per second, stretch by disturbance, that the one-bus model needs."""
        slow, fast = self._refinement
        rates = np.maximum(_ONE_BUS_RATES[:, None] * fast, np.minimum(int(STEP_RATES[0]) * slow, 32 * fast))
        if self._thresholds.size:
            return np.maximum(rates, _TRIGGER_RATES[:, None])
        return np.maximum(rates, _DRAWN_RATES[:, None] * bool(len(self._island.tables.kinds)))

    def _nodal_rates(self) -> Ints:
        """Steps per second, stretch by disturbance, that resolve every swing that has not yet died away."""
        island = self._island
        angular, decay = self._rotors.swings(np.hstack([island.share_before, island.share]))
        restarts = np.append(self._timed.any(), self._timed) | bool(self._thresholds.size)
        alive = (decay * STARTS_S[:, None, None] < _DEAD_AFTER_TIME_CONSTANTS) | (restarts & (decay < 2))
        fastest = (angular * alive).max(axis=1, initial=0)
        # A light rotor with much damping reaches its speed in an instant, which a short RoCoF window sees.
        fastest[0] = np.maximum(fastest[0], 2 * decay.max(axis=0, initial=0))
        needed = np.maximum(fastest[:, 1:], fastest[:, :1] * ~self._timed) / _TURNS_PER_STEP_RAD[:, None]
        slow = (angular * (decay < 2)).max(axis=0, initial=0)[1:]
        needed = np.maximum(needed, ~self._swings_damped * slow / _DOUBTFUL_TURN_RAD)
        # A grid-forming inverter sheds its overload within a few hundredths of a second. With much virtual
        # inertia it also rides its current limit, which is faster still, through whole swings.
        units = island.responders
        rides_limit = np.isfinite(units["current_up"]) & (units["inertia"] > _LONG_FILTER_S * units["prompt"])
        least = 32 * np.maximum(self._refinement[1], 4 if rides_limit.any() else 1 + units["prompt"].any())
        needed = np.maximum(np.minimum(needed, _MOST_RATES[:, None]), least)
        return _power_of_two(np.maximum(needed, self._least_rates))


def _batches(positions: Ints, rates: Ints) -> Iterator[tuple[Ints, tuple[int, ...]]]:
    """Disturbances that share their steps per second, and those rates.

    A disturbance's steps, and so its answer, do not depend on the others that are simulated with it.
    """
    alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for position, own_rates in zip(positions.tolist(), rates[:, positions].T.tolist()):
        alike[tuple(own_rates)].append(position)
    for shared, members in alike.items():
        for start in range(0, len(members), kernel.LANES):
            yield np.array(members[start : start + kernel.LANES]), shared


def _power_of_two(values: Floats | Ints) -> Ints:
    """Rounds up, so that steps end exactly on whole seconds."""
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(values, 1)))).astype(np.intp)


def _at_least(values: Floats, bounds: Floats) -> Floats:
    """Values (figure by node by lane) raised to their bounds, with the worst node still the worst."""
    worst = values == values.max(axis=1, keepdims=True)
    return np.asarray(np.maximum(values, bounds[:, None] * np.where(worst, 1, 1 - 1e-12)))
