"""Where a system departs from the rule that more units, more headroom and a lower output are safer."""

from functools import cached_property

import numpy as np
from scipy.linalg import expm

from pyfreq.arrays import Bools, Floats
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.security.step_test import SecurityTest

_STEP_S, _STEPS = 0.05, 400
"""Responses are compared over 20 s, which covers the first swing."""
_OUTPUTS = 5
_ROUNDING = 1e-6


class Assumptions:
    """Checks what the best-state argument takes for granted. Arrays are by unit, unless said.

    A unit is judged by the energy that it has given by each time after a step in frequency. If that is never
    less in one state than in another, the same holds for any steady fall, which is a sum of such steps.
    """

    def __init__(self, test: SecurityTest) -> None:
        self._system, self._limits, self._devices = test.system, test.limits, test.simulator.devices
        self._contingencies, self._allowed = test.contingencies, test.allowed
        per_mw = [branch.loss_coefficient_pu / self._system.base_mva for branch in self._system.branches]
        self._loss_per_mw = np.array(per_mw) * test.scope.network_losses

    @property
    def lossy(self) -> bool:
        """Whether a contingency changes the network's losses, by an amount that depends on the flows."""
        return bool(self._loss_per_mw.any())

    @cached_property
    def triggered(self) -> Bools:
        """By offer, whether it comes all at once. A weaker system may then end better, by triggering it."""
        return np.array([each.trigger_hz is not None for each in self._system.offer_table.reserves], bool)

    @cached_property
    def starts_the_wrong_way(self) -> Bools:
        """Whether its response first takes energy, as a hydro turbine's does. Less headroom may then help."""
        return np.asarray((self._response_mw_s_hz < -self._rounding).any(axis=(0, 1)))

    @cached_property
    def can_harm(self) -> Bools:
        """Whether it takes more energy than its own inertia gives, so that it may be safer off."""
        given = self._response_mw_s_hz + self._devices.inertia_mw_s_hz
        return np.asarray((given < -self._rounding).any(axis=(0, 1)))

    @cached_property
    def depends_on_output(self) -> Bools:
        """Whether its response changes with its output, headroom aside."""
        return np.asarray((abs(np.diff(self._response_mw_s_hz, axis=0)) > self._rounding).any(axis=(0, 1)))

    @cached_property
    def better_when_loaded(self) -> Bools:
        """Whether it responds better at some output than at a lower one."""
        return np.asarray((np.diff(self._response_mw_s_hz, axis=0) > self._rounding).any(axis=(0, 1)))

    @property
    def allow_exact_cuts(self) -> bool:
        """Whether a secure loss depends only on the statuses, and on room of which more is never worse."""
        # Whether an island that a branch cuts off is judged depends on whether a link is in use there.
        islanding = self._system.links and any(each.branches for each in self._contingencies)
        uneven = self._limits.saturates and (self.starts_the_wrong_way | self.depends_on_output).any()
        switches = self._system.relays or self.triggered.any() or self._devices.beyond_linear.any()
        return self._limits.trips == "all" and not (self.lossy or islanding or uneven or switches)

    def relief_mw(self, step: ScheduledStep, loss: Loss) -> float:
        """The most by which relays could lessen a loss, without shedding more load than it may."""
        system, shed_mw, relief_mw = self._system, 0.0, 0.0
        signs = {np.sign(mw) for mw in loss.deficit_mw.values() if mw}
        for relay in system.relays:
            if relay.kind == "unit":
                unit = system.units[system.unit_index[relay.element]]
                drawn_mw = max(unit.charge_mw - unit.min_mw, 0)
                relief_mw += relay.share * max(drawn_mw * (1 in signs), unit.max_mw * (-1 in signs))
                continue
            bus = system.bus_index[relay.element]
            load_mw = relay.share * float(step.load_mw[bus])
            if load_mw > 0 and not system.buses[bus].external:
                shed_mw += load_mw * (1 in signs)
            elif np.sign(load_mw) in signs:
                relief_mw += abs(load_mw)
        return relief_mw + min(shed_mw, self._allowed(loss.contingency).may_shed_mw)

    def least_share(self, step: ScheduledStep, loss: Loss) -> float:
        """The least share of a loss that is left once the network's losses have changed, in any dispatch.

        A branch's losses r f^2 change by at least -2 r |f| |change of f|. That change is bounded by the worst
        bus at which the loss could be made up, and the flow by its limit or by all that can be generated.
        """
        if not self.lossy or not loss.mw:
            return 1.0
        system, network = self._system, self._system.network
        most_mw = system.unit_values("max_mw").sum() + abs(step.load_mw.clip(None, 0)).sum()
        most_mw += sum(max(link.max_mw, -link.min_mw) for link in system.links)
        flow_mw = np.minimum(network.directed_limit_mw.max(axis=0), most_mw + abs(network.circulating_mw))
        saved_mw = 0.0
        for bus, deficit_mw in loss.deficit_mw.items():
            sources = np.unique(system.unit_bus[step.on > 0])
            sources = sources[network.island_of_bus[sources] == network.island_of_bus[bus]]
            moved = np.zeros((len(system.buses), len(sources)))
            moved[sources, np.arange(len(sources))] = 1
            moved[bus] -= 1
            change = abs(network.flow_changes_mw(moved))
            # A surplus is also lessened by the square of the change, which for a deficit only adds to it.
            per_mw = 2 * flow_mw[:, None] * change + max(-deficit_mw, 0) * change**2
            saved_mw += abs(deficit_mw) * float((self._loss_per_mw @ per_mw).max(initial=0))
        return max(1 - saved_mw / loss.mw, 0.0)

    @property
    def _rounding(self) -> Floats:
        return _ROUNDING * (1 + self._devices.gain_mw_hz)

    @cached_property
    def _response_mw_s_hz(self) -> Floats:
        """The energy of its primary response to a drop of 1 Hz: by output from the lowest, time and unit."""
        system, devices = self._system, self._devices
        loadings = np.ones((1, len(system.units)))
        if self._limits.saturates:
            outputs_mw = np.linspace(system.unit_values("min_mw"), system.unit_values("max_mw"), _OUTPUTS)
            loadings = outputs_mw.clip(0) / devices.rating_mva.clip(1e-9)
        return np.array([_step_energy(*devices.blocks_at(loading).linear()) for loading in loadings])


def _step_energy(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """The integral of each block's step response, time by unit."""
    count, states = b.shape
    rates = np.zeros((count, states + 2, states + 2))  # The block's states, its input, and the integral.
    rates[:, :states, :states], rates[:, :states, -2] = a, b
    rates[:, -1, :states], rates[:, -1, -2] = c, d
    advance, state, energy = expm(rates * _STEP_S), np.eye(states + 2)[[-2] * count, :, None], []
    for _ in range(_STEPS):
        state = advance @ state
        energy.append(state[:, -1, 0])
    return np.array(energy)
