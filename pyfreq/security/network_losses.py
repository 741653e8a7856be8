"""The change in resistive losses that a contingency brings, which adds to its deficit.

When a plant near the load trips, distant machines make up for it over lines that are already loaded. In the
WECC 240-bus system the extra losses are a tenth of the power lost, and the nadir is that much deeper.
"""

from collections.abc import Mapping

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.system import System
from pyfreq.system.schedule import net_injection_mw


class NetworkLosses:
    """Estimates losses from DC flows: each branch loses r f^2, half at either end.

    Args:
        system: Its branches with no `loss_coefficient_pu` are lossless.
        inertia: By unit at its full rating, in any unit of measure.
    """

    def __init__(self, system: System, inertia: Floats) -> None:
        self._system, self._inertia = system, inertia
        self._per_mw = np.array([branch.loss_coefficient_pu for branch in system.branches]) / system.base_mva
        self._halves = abs(system.network.incidence).T / 2
        self._last: tuple[ScheduledStep, Floats] | None = None

    def deficit_mw(self, step: ScheduledStep, loss: Loss) -> Mapping[int, float]:
        """The loss's deficit by bus, plus the change in losses once the machines share it by their inertia.

        A contingency that opens a branch is left as it is.
        """
        if loss.contingency.branches or not self._per_mw.any():
            return loss.deficit_mw
        system, deficit_mw = self._system, np.zeros(len(self._system.buses))
        deficit_mw[list(loss.deficit_mw)] = list(loss.deficit_mw.values())
        inertia = self._inertia * step.on
        inertia[[system.unit_index[name] for name in loss.contingency.units]] = 0
        inertia_by_bus = np.bincount(system.unit_bus, inertia, len(deficit_mw)).astype(float)
        change_mw = self._balanced(-deficit_mw, inertia_by_bus)
        before_mw = self._flows_mw(step)
        after_mw = before_mw + system.network.flow_changes_mw(change_mw)
        deficit_mw += self._halves @ (self._per_mw * (after_mw**2 - before_mw**2))
        buses = np.union1d(np.flatnonzero(deficit_mw), list(loss.deficit_mw)).astype(int)
        return dict(zip(buses.tolist(), deficit_mw[buses].tolist()))

    def _flows_mw(self, step: ScheduledStep) -> Floats:
        """The step's branch flows, kept while its contingencies are tested.

        A solved AC power flow generates more than its load. That excess is its losses, so it is spread over
        each island's loads rather than left to a reference bus.
        """
        if self._last is None or self._last[0] is not step:
            system, steps = self._system, range(step.step, step.step + 1)
            link_mw = step.incumbent.flow_mw[len(system.branches) :, [step.column]]
            injection_mw = net_injection_mw(system, steps, step.power_mw[:, None], link_mw)[:, 0]
            self._last = step, system.network.flows_mw(self._balanced(injection_mw, step.load_mw.clip(0)))
        return self._last[1]

    def _balanced(self, injection_mw: Floats, weight: Floats) -> Floats:
        """The injections, less each island's excess shared among its buses by their weight."""
        island = self._system.network.island_of_bus
        excess_mw, total = np.bincount(island, injection_mw), np.bincount(island, weight)
        share = np.divide(weight, total[island], out=np.zeros(len(weight)), where=total[island] > 0)
        return np.asarray(injection_mw - share * excess_mw[island])
