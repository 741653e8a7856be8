"""The change in resistive losses that a contingency brings, which adds to its deficit.

When a plant near the load trips, distant machines make up for it over lines that are already loaded. In the
WECC 240-bus system the extra losses are a tenth of the power lost, and the nadir is that much deeper.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.disturbance import Disturbance
from pyfreq.dynamics.simulator import Simulator
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.system.schedule import net_injection_mw


class NetworkLosses:
    """Estimates losses from DC flows: each branch loses r f^2, half at either end.

    A branch with no `loss_coefficient_pu` is lossless.
    """

    def __init__(self, simulator: Simulator) -> None:
        system, self._simulator = simulator.system, simulator
        self._per_mw = np.array([branch.loss_coefficient_pu for branch in system.branches]) / system.base_mva
        self._halves = abs(system.network.incidence).T / 2
        self._last: tuple[ScheduledStep, Floats] | None = None

    def added_to(self, step: ScheduledStep, stages: Sequence[Disturbance]) -> list[Disturbance]:
        """Each stage of a contingency, with the change in losses once machines share it by their inertia."""
        if not self._per_mw.any():
            return list(stages)
        system, before_mw = self._simulator.system, self._flows_mw(step)
        (total_mw, counted_mw), named = (
            np.zeros((2, len(system.buses))),
            np.zeros(len(system.buses), dtype=bool),
        )
        left, closed, found = np.ones(len(system.units)), np.ones(len(system.branches), dtype=bool), []
        for stage in stages:
            deficit_mw = np.zeros(len(system.buses))
            deficit_mw[list(stage.deficit_mw)], named[list(stage.deficit_mw)] = (
                list(stage.deficit_mw.values()),
                True,
            )
            total_mw += deficit_mw
            left[list(stage.unit_shares)] -= list(stage.unit_shares.values())
            left[list(stage.units)], closed[list(stage.branches)] = 0, False
            network = self._simulator.network_without(np.flatnonzero(~closed).tolist())
            island, inertia = network.island_of_bus, self._simulator.devices.inertia_mw_s_hz * step.on * left
            change_mw = _balanced(-total_mw, 1.0 * np.bincount(system.unit_bus, inertia, len(island)), island)
            after_mw = before_mw * closed
            after_mw[closed] += network.flow_changes_mw(change_mw)
            # An island with no deficit of its own is not simulated, so it must not be given one.
            touched = np.bincount(island, named)[island] > 0
            more_mw = self._halves @ (self._per_mw * (after_mw**2 - before_mw**2)) * touched - counted_mw
            counted_mw += more_mw
            buses = np.union1d(np.flatnonzero(more_mw), list(stage.deficit_mw)).astype(int)
            found.append(
                replace(stage, deficit_mw=dict(zip(buses.tolist(), (deficit_mw + more_mw)[buses].tolist())))
            )
        return found

    def _flows_mw(self, step: ScheduledStep) -> Floats:
        """The step's branch flows, kept while its contingencies are tested.

        A solved AC power flow generates more than its load. That excess is its losses, so it is spread over
        each island's loads rather than left to a reference bus.
        """
        if self._last is None or self._last[0] is not step:
            system, steps = step.incumbent.system, range(step.step, step.step + 1)
            link_mw = step.incumbent.flow_mw[len(system.branches) :, [step.column]]
            injection_mw = net_injection_mw(system, steps, step.power_mw[:, None], link_mw)[:, 0]
            injection_mw = _balanced(injection_mw, step.load_mw.clip(0), system.network.island_of_bus)
            self._last = step, self._simulator.network_without(()).flows_mw(injection_mw)
        return self._last[1]


def _balanced(injection_mw: Floats, weight: Floats, island: Ints) -> Floats:
    """The injections, less each island's excess shared among its buses by their weight."""
    excess_mw, total = np.bincount(island, injection_mw), np.bincount(island, weight)
    share = np.divide(weight, total[island], out=np.zeros(len(weight)), where=total[island] > 0)
    return np.asarray(injection_mw - share * excess_mw[island])
