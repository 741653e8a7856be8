"""Up to `LANES` disturbances of one island, advancing together, and the changes that befall each on the way.

The kernel stops whenever a relay or a later part of a disturbance is due. The change is made here, at the
nearest step, and the rotors are moved as if it had come at its own time.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.devices.drawing import DELAY, LATCH, reciprocal
from pyfreq.dynamics.disturbance import Disturbance, RelayTrip
from pyfreq.dynamics.saturating import drawn, kernel
from pyfreq.dynamics.saturating.island import Grid, Rotors, fill, records, totals

STARTS_S = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2, 10, 26])
"""When each stretch of equal time steps starts."""

Openings = Sequence[tuple[float, Grid]]
"""Each later time at which branches open, and the grid that they leave."""


class Batch:
    """The kernel's state for some of an island's disturbances, from rest.

    Args:
        rotors: The island on its network, or on one bus.
        openings: Those that all of the disturbances share.
        chosen: The disturbances' positions.
        rates: The steps per second in each stretch.
        window_s: The longest window over which RoCoF will be measured.
        logged: Whether to keep the first disturbance's every step, for `history`.

    Attributes:
        second: How far it has advanced.
        collapse_s: By lane, when it lost its last inertia or its synchronism; infinite if it has not.
        trips: By lane.
    """

    def __init__(
        self,
        rotors: Rotors,
        openings: Openings,
        chosen: Ints,
        rates: tuple[int, ...],
        window_s: float,
        *,
        logged: bool = False,
    ) -> None:
        island, grid, schemes = rotors.island, rotors.grid, rotors.island.schemes
        self._island, self._rotors, self._grid, self._rates = island, rotors, grid, rates
        self._openings, self._logged, self.lanes = list(openings), logged, len(chosen)
        # Whole vectors of lanes are faster than a remainder, so the last disturbance is repeated.
        disturbances = [island.disturbances[at] for at in (*chosen, *[chosen[-1]] * (-len(chosen) % 4))]
        lanes = len(disturbances)
        self._left, self._deficit_mw = (
            np.ones((len(schemes.element_bus), lanes)),
            np.zeros((len(schemes.judged), lanes)),
        )
        for lane, disturbance in enumerate(disturbances):
            self._lose(disturbance, lane)
        later = [(time_s, lane, part) for lane, one in enumerate(disturbances) for time_s, part in one.later]
        self._later = sorted(later, key=lambda one: one[0])
        self.second, self._now, self.times_s = 0, 0, _times_s(rates, 0)
        self.trips: list[list[RelayTrip]] = [[] for _ in disturbances]
        self._tripped = np.zeros((len(island.relays), lanes), dtype=bool)
        self._collapse_s = np.full(lanes, np.inf)
        self._left_from: list[tuple[int, Floats]] = [(0, np.ones(len(self._left)))]

        relays, tables = island.relays, island.tables
        factors = np.zeros((2, len(grid.network.rows) + grid.nodes, lanes))
        window_s = max(window_s, schemes.relay_window_s * bool(len(relays)))
        delay_s = float(tables.settings[tables.kinds == DELAY, 0].max(initial=0))
        responders = fill(
            island.responders.copy(), port=rotors.port, node=grid.node_of_bus[island.responder_bus]
        )
        self.state = kernel.State(
            ports=np.zeros(grid.nodes + len(rotors.node), kernel.PORT),
            nodes=np.zeros(grid.nodes, kernel.NODE),
            rotors=records(kernel.ROTOR, len(rotors.node), node=rotors.node),
            responders=responders,
            stepping=factors[0],
            holding=factors[1],
            work=np.zeros((grid.nodes, lanes)),
            history=np.zeros((_steps_within(rates, window_s), grid.nodes, lanes), np.float32),
            averages=np.zeros((1, 2, lanes)),
            swing=np.zeros(lanes),
            tables=tables,
            memory=drawn.Memory.at_rest(tables, lanes, _steps_within(rates, delay_s)),
            relays=records(
                kernel.RELAY,
                len(relays),
                node=grid.node_of_bus[schemes.relay_bus[relays]],
                **dict(zip(("drop", "rise", "rocof"), 1 / schemes.relay_thresholds[:, relays])),
                delay=schemes.relay_delay_s[relays],
                window=np.full(len(relays), schemes.relay_window_s),
                due=np.full((len(relays), lanes), np.inf),
            ),
            allowance=island.swings.allowance,
            due_s=np.zeros(1),
            log=np.zeros((int(logged), grid.nodes + 2 * len(rotors.node) + len(responders) + 1), np.float32),
        )
        self._share = np.zeros((len(island.unit), lanes))
        self._changed, self._dampers = True, tuple[Floats, ...]()
        self._equip(np.ones(lanes, dtype=bool), np.zeros(lanes))

    @property
    def collapse_s(self) -> Floats:
        """By lane."""
        return self._collapse_s[: self.lanes]

    def advance(self, second: int, window_s: float = 0.0) -> Floats:
        """Goes on to a whole second. Returns how far any bus strayed meanwhile from the centre of inertia.

        A window of 0 leaves out RoCoF.
        """
        if second > self.times_s[-1]:
            self.times_s = _times_s(self._rates, max(second, 2 * self.second, 8))
            averages, log = self.state.averages, self.state.log
            more = len(self.times_s) - len(averages)
            self.state = self.state._replace(
                averages=np.concatenate([averages, np.zeros((more, *averages.shape[1:]))]),
                log=np.pad(log, ((0, more), (0, 0))) if self._logged else log,
            )
        state, times_s, last = self.state, self.times_s, self.step_at(second)
        state.swing[:] = 0
        while self._now < last:
            stop = last
            if len(state.tables.kinds):
                stretch = int(np.searchsorted(STARTS_S, times_s[self._now], side="right"))
                state.memory.step[:] = self._island.discretised(1 / self._rates[stretch - 1])
                stop = min(last, self.step_at(STARTS_S[stretch])) if stretch < len(STARTS_S) else last
            if self._now < (damped_from := self.step_at(self._island.swings.first_s)):
                stop = min(stop, damped_from)
            network, changed, self._changed = self._grid.network, self._changed, False
            now = self._now = kernel.advance(network, state, times_s, self._now, stop, window_s, changed)
            if now == damped_from:
                self._damp()
            if state.due_s[0] < (by_s := times_s[now] + (times_s[now] - times_s[now - 1]) / 2):
                self._change(by_s)
        self.second = second
        return state.swing[: self.lanes].copy()

    def step_at(self, time_s: float) -> int:
        """The position in `times_s` of a whole second, or of the start of a stretch."""
        return int(np.searchsorted(self.times_s, time_s))

    def averages_hz(self, since_s: int = 0) -> Floats:
        """The drop of the centre of inertia and of the plain mean, by step, average and lane."""
        return self.state.averages[self.step_at(since_s) : self._now + 1, :, : self.lanes]

    def triggered_s(self) -> Floats:
        """Trigger by lane: when its whole effect has arrived or will; infinite if it has not been set off."""
        state, latches = self.state, self.state.tables.kinds == LATCH
        latched_s = state.memory.latched_s[latches] + state.tables.settings[latches, 1:3].sum(axis=1)[:, None]
        return np.vstack([state.relays["due"][:, : self.lanes], latched_s[:, : self.lanes]])

    def would_trigger(self, drop_hz: Floats) -> Bools:
        """By lane, whether a trigger has yet to act, or would be set off at this drop."""
        triggered_s, (under_hz, over_hz, _) = self.triggered_s(), self._island.thresholds[:, :, None]
        passed = (drop_hz > under_hz) | (-drop_hz > over_hz)
        return np.asarray(np.where(np.isinf(triggered_s), passed, triggered_s > self.second).any(axis=0))

    def settled_drop_hz(self) -> Floats:
        """Where frequency comes to rest if nothing more is set off; NaN if that has no closed form."""
        island, nodes, lanes = self._island, self.state.nodes, slice(self.lanes)
        if not island.settles:
            return np.full(self.lanes, np.nan)
        damping_mw_hz = island.devices.damping_mw_hz[island.unit] @ self._share[:, lanes]
        damping_mw_hz += nodes["relief"][:, lanes].sum(axis=0)
        deficit_mw = nodes["deficit"][:, lanes].sum(axis=0)
        return np.asarray(kernel.settled_drop_hz(self.state, damping_mw_hz, deficit_mw, island.gain_mw_hz))

    def among_rotors(self, by_node: Floats) -> Floats:
        """Shares out something at the nodes as the rotors would share a sudden load there; rotor by lane.

        The last column given stands for any lanes beyond it.
        """
        state = self.state
        state.work[:] = by_node[:, np.minimum(np.arange(len(state.swing)), by_node.shape[1] - 1)]
        kernel.solve(self._grid.network, state.holding, state.work)
        shares = state.rotors["held"][:, : len(state.swing)] * state.work[self._rotors.node]
        return np.asarray(shares[:, : by_node.shape[1]])

    def history(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The first lane by step: each node's drop, each unit's share left and extra MW, each offer's MW.

        The extra MW are those of the whole unit, and leave out its products.
        """
        island, rotors, devices, point = self._island, self._rotors, self._island.devices, self._island.point
        sizes = np.cumsum([self._grid.nodes, len(rotors.node), len(rotors.node), len(island.responders)])
        drop_hz, speed, acceleration, power_mw, mean = np.split(
            self.state.log[: self._now + 1].T * 1.0, sizes
        )
        unit, speed, acceleration = (
            island.unit[:, None],
            speed[rotors.of_group],
            acceleration[rotors.of_group],
        )
        by_group = (devices.damping_mw_hz[unit] + island.prompt_mw_hz[:, None]) * speed
        by_group += devices.inertia_mw_s_hz[unit] * acceleration + devices.swing_damping_mw_hz[unit] * (
            (speed - mean) * (self.times_s[: self._now + 1] > island.swings.first_s)
        )
        by_group[island.responding] += power_mw[: len(island.responding)]
        (units, group), (offers, service) = island.members, island.offers
        extra_mw = np.zeros((len(point.online), self._now + 1))
        extra_mw[units] = point.online[units, None] * by_group[group]
        starts, left = zip(*self._left_from)
        era, left_by_era = (
            np.searchsorted(starts, np.arange(self._now + 1), side="right") - 1,
            np.array(left).T,
        )
        delivered_mw = np.zeros((len(island.schemes.offer_bus), self._now + 1))
        awards_mw = island.schemes.awards_left_mw(point, left_by_era)[offers][:, era]
        delivered_mw[offers] = awards_mw * power_mw[len(island.responding) + service]
        return drop_hz, left_by_era[: len(extra_mw)][:, era], extra_mw, delivered_mw

    def _lose(self, disturbance: Disturbance, lane: int) -> None:
        island = self._island
        buses = np.fromiter(disturbance.deficit_mw, np.intp)
        self._deficit_mw[buses, lane] += np.fromiter(disturbance.deficit_mw.values(), float)
        for element, share in island.schemes.lost(disturbance).items():
            # What a relay has already taken is not lost again.
            left = self._left[element, lane] - share
            self._left[element, lane] = max(left, 0)
            if left < 0:
                self._deficit_mw[island.schemes.element_bus[element], lane] += (
                    left * island.element_mw[element]
                )

    def _change(self, by_s: float) -> None:
        """Makes every change that is due by this time."""
        island, schemes, lanes = self._island, self._island.schemes, len(self._collapse_s)
        weights, weighted_s = np.zeros((2, lanes))

        def note(lane: int, time_s: float, mw: float) -> None:
            weights[lane] += abs(mw) + 1e-9
            weighted_s[lane] += (abs(mw) + 1e-9) * (self.times_s[self._now] - time_s)

        while self._later and self._later[0][0] < by_s:
            time_s, lane, part = self._later.pop(0)
            self._lose(part, lane)
            note(lane, time_s, sum(map(abs, part.deficit_mw.values())))
        while self._openings and self._openings[0][0] < by_s:
            self._grid = self._openings.pop(0)[1]
            self._left[~np.isin(schemes.element_bus, self._grid.buses)] = 0
        due_s = self.state.relays["due"][:, :lanes]
        for at, lane in np.argwhere((due_s < by_s) & ~self._tripped).tolist():
            relay, self._tripped[at, lane] = int(island.relays[at]), True
            element = schemes.relay_element[relay]
            if (share := min(schemes.relay_share[relay], self._left[element, lane])) > 1e-12:
                mw = float(share * island.element_mw[element])
                self._left[element, lane] -= share
                self._deficit_mw[schemes.element_bus[element], lane] += mw
                if np.isinf(self._collapse_s[lane]):
                    self.trips[lane].append(
                        RelayTrip(relay, float(due_s[at, lane]), -mw if schemes.relay_sheds[relay] else mw)
                    )
                note(lane, due_s[at, lane], mw)
        self._equip(weights > 0, weighted_s * reciprocal(weights))

    def _damp(self) -> None:
        """Gives the kernel the rotors' damping, which in the first swings acts against their own buses."""
        swings, (damping, swing, tie) = self._island.swings, self._dampers
        withheld = swing * (self.times_s[self._now] < swings.first_s)
        damper, self._changed = swings.damper_ratio * withheld * (tie > 0), True
        fill(self.state.rotors, damping=damping - withheld + damper, swing=swing - withheld, damper=damper)

    def _equip(self, changed: Bools, late_s: Floats) -> None:
        """Gives the kernel what is left in each lane."""
        island, rotors, grid, state = self._island, self._rotors, self._grid, self.state
        waiting_s = state.relays["due"][:, : len(changed)][~self._tripped].min(initial=np.inf)
        state.due_s[0] = min(waiting_s, self._later[0][0] if self._later else np.inf)
        if not changed.any():
            return
        self._left[self._left < 1e-12], self._changed = 0, True
        if self._logged:
            self._left_from.append((self._now + 1, self._left[:, 0].copy()))
        share = island.shares(self._left)
        # A lane with no inertia left has collapsed. It keeps its rotors, only so that the arithmetic can go
        # on.
        spinning = island.devices.inertia_mw_s_hz[island.unit] @ share > 0
        share = self._share = np.where(spinning, share, self._share)
        inertia, damping, swing, tie, stiffness = rotors.describe(share)
        self._dampers = damping, swing, tie
        self._damp()
        fill(
            state.rotors,
            inertia=inertia,
            compliance=reciprocal(tie),
            stiffness=2 * stiffness,  # Gershgorin's bound
            swing_weight=swing * reciprocal(swing.sum(axis=0)),
        )
        node, spins = grid.node_of_bus[grid.buses], totals(rotors.node, grid.nodes, inertia) > 0
        fill(
            state.nodes,
            deficit=totals(node, grid.nodes, self._deficit_mw[grid.buses]),
            relief=np.bincount(node, island.relief_mw_hz[grid.buses], grid.nodes)[:, None]
            * np.ones(len(changed)),
            mean_weight=spins / spins.sum(axis=0),
            live=np.bincount(node, minlength=grid.nodes) > 0,
        )
        fill(state.responders, share=island.responder_shares(share, self._left))
        holds = spinning & kernel.hold(grid.network, state.rotors, state.stepping, state.holding)
        self._collapse_s = np.where(
            holds, self._collapse_s, np.minimum(self._collapse_s, self.times_s[self._now])
        )
        if island.load_inertia_mw_s_hz.any():
            # Load has no voltage of its own, so its inertia turns with the rotors that are nearest to it.
            by_node = np.bincount(node, island.load_inertia_mw_s_hz[grid.buses], grid.nodes)
            added = self.among_rotors(np.outer(by_node, np.ones(len(changed)))).clip(0)
            inertia = inertia + added * by_node.sum() * reciprocal(added.sum(axis=0))
        fill(state.rotors, inertia=inertia, coi_weight=inertia / inertia.sum(axis=0))
        kernel.rebalance(grid.network, state, changed, late_s)


@lru_cache(64)
def _times_s(rates: tuple[int, ...], end_s: int) -> Floats:
    ends_s = np.append(STARTS_S[1:], np.inf).clip(max=end_s)
    return np.concatenate(
        [*(np.arange(a, b, 1 / rate) for a, b, rate in zip(STARTS_S, ends_s, rates)), [end_s]]
    )


@lru_cache(64)
def _steps_within(rates: tuple[int, ...], span_s: float) -> int:
    """How many steps must be remembered to look this far back. The earliest steps are the shortest."""
    return int(np.searchsorted(_times_s(rates, int(span_s) + 1), span_s)) + 3
