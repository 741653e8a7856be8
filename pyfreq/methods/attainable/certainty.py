"""Whether a contingency that fails in a best state must fail in every schedule.

It must if it leaves an island with load and no inertia; if the centre of inertia fails on its first swing or
where it settles, since every unit then helps; or if it fails with every commitment, tried one by one. A swing
at one bus, an overshoot or an oscillation proves nothing by itself, since less of something may cure it.
"""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.search import tuning
from pyfreq.dynamics.disturbance import Extremes
from pyfreq.methods.attainable.assumptions import Assumptions
from pyfreq.methods.attainable.hopeful import follows_the_loss
from pyfreq.methods.attainable.supposed import SupposedStep, scaled
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import Loss
from pyfreq.security.step_test import SecurityTest

_SURE_USAGE = 1.02
"""The worst bus can stay a little nearer to nominal than the centre of inertia, which includes the rotors."""
_RECOVERY = 0.05
"""The first swing ends once frequency has come back by this share of its deviation."""


class Certainty:
    """Turns a failure in a best state into a proof, or says why it is none."""

    def __init__(self, test: SecurityTest, assumptions: Assumptions) -> None:
        self._test, self._system, self._assumptions = test, test.system, assumptions

    def doubt(self, state: SupposedStep, loss: Loss, switchable: Ints) -> str:
        """Why some schedule may yet survive a loss of this size or more, as a clause. Empty if none can.

        Args:
            state: Has every unit on that can be, each with all the room that it could have.
            switchable: The units that may be off.
        """
        system, assumed = self._system, self._assumptions
        if self._another_may_be_tested(state, loss):
            return "only the largest loss is tested, and that could be another"
        if self._leaves_dead_island(state, loss):
            return ""
        others = ~np.isin(list(system.unit_index), loss.contingency.units) & (state.on > 0)
        if len(loaded := np.flatnonzero(assumed.better_when_loaded & others)):
            return f"{system.units[loaded[0]].name} responds better at a higher output"
        if len(unknown := np.flatnonzero(self._test.simulator.devices.beyond_linear & others)):
            return (
                f"the response of {system.units[unknown[0]].name} is not linear, so less of it may do better"
            )
        relief_mw, switchable = assumed.relief_mw(state, loss), switchable[others[switchable]]
        if loss.contingency.stages and (relief_mw or state.loss(loss.contingency).mw != loss.mw):
            return "the sizes of its stages depend on the schedule"
        least = scaled(loss, max(assumed.least_share(state, loss) - relief_mw / max(loss.mw, 1e-9), 0))
        states = [state]
        if self._test.limits.saturates and (held := assumed.starts_the_wrong_way & others).any():
            states.append(state.without_room(held))
        if not assumed.can_harm[switchable].any() and all(self._centre_fails(s, least) for s in states):
            return ""
        if relief_mw:
            return "relays may lessen the loss, depending on the schedule"
        if state.award_mw.any():
            return "smaller awards may do better than the largest"
        # The swings that two lost units cause can cancel, so the least of each need not be the mildest.
        if len(switchable) <= tuning.ENUMERATED_UNITS and len(loss.contingency.units) <= 1:
            commitments = np.tile(state.on, (2 ** len(switchable), 1))
            commitments[:, switchable] = list(product((1, 0), repeat=len(switchable)))
            if all(self._fails_directly(s.with_only(on), least) for on in commitments for s in states):
                return ""
        if assumed.lossy and not self._fails_directly(state, least):
            return "the network's losses change with the flows, which the schedule chooses"
        if not all(self._fails_directly(each, least) for each in states):
            return "a unit with less headroom, or none, may do less harm"
        return "some commitment that was not tried may do better"

    @cached_property
    def _lossless(self) -> SecurityTest:
        """The test without the network's losses, for which the loss itself is lessened."""
        if not self._assumptions.lossy:
            return self._test
        branches = [branch.model_copy(update={"loss_coefficient_pu": 0}) for branch in self._system.branches]
        return SecurityTest(self._system.replace(branches=branches), self._test.limits)

    @cached_property
    def _without_relays(self) -> SecurityTest:
        """That test with no relays either. They watch one bus, so another commitment may avoid them."""
        test = self._lossless
        return SecurityTest(test.system.replace(relays=()), test.limits) if test.system.relays else test

    def _another_may_be_tested(self, state: SupposedStep, loss: Loss) -> bool:
        if self._test.limits.trips == "all" or loss.contingency.stated:
            return False
        system = self._system
        most_mw = system.max_output_mw(range(state.step, state.step + 1))[:, 0] * state.on
        rivals = system.unit_flags("can_trip") & ~np.isin(list(system.unit_index), loss.contingency.units)
        others = bool(system.links) or self._test.limits.secure_flows
        return others or loss.sign < 0 or bool((most_mw[rivals] > loss.mw).any())

    def _leaves_dead_island(self, state: SupposedStep, loss: Loss) -> bool:
        """Whether it disturbs an island in which no unit with inertia is left."""
        test = self._test
        island, disturbance = test.island_of_bus(loss.contingency), test.disturbance(state, loss)
        inertia = np.delete(test.simulator.devices.inertia_mw_s_hz * state.on, list(disturbance.units))
        held = island[np.delete(self._system.unit_bus, list(disturbance.units))[inertia > 0]]
        if np.isin(island[list(disturbance.deficit_mw)], held).all():
            return False
        return any(found.limit == "collapse" for found in test.violations(state, [loss]))

    def _fails_directly(self, state: SupposedStep, loss: Loss) -> bool:
        """Whether it fails in a way that less room could not cure. The linear model has no room."""
        raise_if_late()
        test = self._lossless
        if not test.limits.saturates:
            return bool(test.violations(state, [loss]))
        (extremes,) = test.simulate(state, [loss])
        if extremes.collapsed:
            return self._leaves_dead_island(state, loss)
        judged = [] if extremes.oscillates else test.judge_each(loss, replace(extremes, still_moving=False))
        return any(found.insecure and follows_the_loss(test, found) for found in judged)

    def _centre_fails(self, state: SupposedStep, loss: Loss) -> bool:
        """Whether the centre of inertia is well past a limit on its first swing, or where it settles."""
        raise_if_late()
        test = self._without_relays
        (extremes,) = test.simulate(state, [loss])
        if extremes.collapsed:
            return False
        times_s, bus_hz, centre_hz = test.simulator.traces(
            test.operating_point(state), test.disturbance(state, loss)
        )
        island = test.island_of_bus(loss.contingency)
        inside = island == island[abs(bus_hz - centre_hz).sum(axis=1).argmin()]
        inside &= [not bus.external for bus in self._system.buses]
        drop_hz, rocof_hz_s = _first_swing(
            times_s, self._system.frequency_hz - centre_hz, test.limits.rocof_window_s
        )
        triggered = state.award_mw[self._assumptions.triggered].any()
        settled_hz = np.where(triggered, 0, extremes.settled_drop_hz)
        centre = Extremes(
            inside * max(drop_hz, 0), inside * max(-drop_hz, 0), inside * rocof_hz_s, settled_hz
        )
        return any(
            found.usage > _SURE_USAGE and follows_the_loss(test, found)
            for found in test.judge_each(loss, centre)
        )


def _first_swing(times_s: Floats, drop_hz: Floats, window_s: float) -> tuple[float, float]:
    """The drop at which frequency first turns back, negative for a rise, and the steepest RoCoF before."""
    sign = np.sign(drop_hz[np.argmax(abs(drop_hz) >= _RECOVERY * abs(drop_hz).max())])
    away_hz = sign * drop_hz
    furthest_hz = np.maximum.accumulate(away_hz)
    turned = (away_hz < (1 - _RECOVERY) * furthest_hz) & (furthest_hz >= _RECOVERY * furthest_hz[-1])
    end = int(turned.argmax()) if turned.any() else len(times_s)
    change_hz = np.interp(times_s[:end] + window_s, times_s, away_hz) - away_hz[:end]
    return float(sign * furthest_hz[end - 1]), float(change_hz.max() / window_s)
