"""One hour of a schedule that can be changed and tested again."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.security.contingencies import NEGLIGIBLE_MW, ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import LimitViolation, SecurityTest
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System, Unit

_STILL_IN_RANGE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class WhatIf:
    """A system of one hour and its schedule, under the run's limits. Each change gives a new one."""

    test: SecurityTest
    incumbent: Incumbent

    @staticmethod
    def of(system: System, schedule: Schedule, hour: int, limits: Limits) -> "WhatIf":
        """One hour of a schedule, as it stands."""
        test = SecurityTest(system.during(range(hour, hour + 1)), limits)
        one_hour = replace(schedule.during(range(hour, hour + 1)), first_hour=0)
        return WhatIf(test, Incumbent.of(test.system, one_hour))

    @property
    def system(self) -> System:
        """The system, over this hour alone."""
        return self.test.system

    @property
    def word(self) -> str:
        """What a sentence calls it."""
        return "hour" if self.system.timeline.lengths_h[0] == 1 else "step"

    @cached_property
    def step(self) -> ScheduledStep:
        """The schedule, as the security test takes it."""
        return ScheduledStep(self.incumbent, 0)

    def past(self, usage: float, among: Collection[str] | None = None) -> list[LimitViolation]:
        """The contingencies that use more than this share of a limit, worst first, of all or of some."""
        losses = [loss for loss in self.test.losses(self.step) if among is None or loss.name in among]
        return self.test.violations(self.step, losses, within=1 - usage)

    def worst(self, among: Collection[str] | None = None) -> LimitViolation | None:
        """The contingency that uses most of a limit, or None if none uses any."""
        return next(iter(self.past(0, among)), None)

    def with_system(self, system: System) -> "WhatIf":
        """The same schedule on a system with the same units."""
        return WhatIf(SecurityTest(system, self.test.limits), replace(self.incumbent, system=system))

    def with_awards(self, award_mw: Floats) -> "WhatIf":
        """The same dispatch with other awards, by offer. Only what a provider can back will respond."""
        return WhatIf(self.test, replace(self.incumbent, award_mw=award_mw[:, None]))

    @property
    def award_mw(self) -> Floats:
        """By offer, as scheduled."""
        return np.asarray(self.incumbent.award_mw)[:, 0]

    def spare_mw(self, offer: int, award_mw: Floats) -> float:
        """How much more an offer could be awarded, beside all these awards of its provider."""
        system, table = self.system, self.system.offer_table
        trial_mw, shared = award_mw.copy(), table.sharing == table.sharing[offer]
        trial_mw[offer] = min(table.max_mw[offer], np.abs(system.load_mw).sum())
        room_mw = self.with_awards(trial_mw).step.award_mw[shared].sum()
        spare_mw = min(room_mw - award_mw[shared].sum(), trial_mw[offer] - award_mw[offer])
        return max(float(spare_mw), 0)

    def with_unit(self, unit: Unit) -> "WhatIf":
        """The same schedule with one more unit, which is online, idle and half full."""
        system, given = self.system.replace(units=[*self.system.units, unit]), self.incumbent
        energy_mwh = (
            None if given.energy_mwh is None else np.vstack([given.energy_mwh, [unit.energy_mwh / 2]])
        )
        on, power_mw = np.vstack([given.on, [1]]), np.vstack([given.power_mw, [0]])
        incumbent = replace(given, system=system, on=on, power_mw=power_mw, energy_mwh=energy_mwh)
        if given.energy_before_mwh is not None:
            incumbent = replace(incumbent, energy_before_mwh=np.append(given.energy_before_mwh, np.nan))
        return WhatIf(SecurityTest(system, self.test.limits), incumbent)

    def redispatched(
        self, set_mw: Mapping[str, float], link_mw: Mapping[str, float], status: Mapping[str, bool]
    ) -> "WhatIf | None":
        """The hour with some outputs, link flows and statuses set, or None if it cannot be balanced again.

        The other online units of each island make up the difference, in proportion to how far each can
        move. Storage takes no part, since its output in one hour is tied to the others.
        """
        system, given = self.system, self.incumbent
        on, power_mw = given.on[:, 0].copy(), given.power_mw[:, 0].copy()
        flows_mw = np.array([given.value("flow", link.name, 0) for link in system.links])
        island = system.network.island_of_bus
        short_mw, free = np.zeros(system.network.island_count), ~system.unit_flags("stores_energy")
        for name, is_on in status.items():
            on[system.unit_index[name]] = is_on
        for name, mw in set_mw.items():
            unit = system.unit_index[name]
            short_mw[island[system.unit_bus[unit]]] += power_mw[unit] - mw
            power_mw[unit], free[unit] = mw, False
        for position, link in enumerate(system.links):
            new_mw = link_mw.get(link.name, flows_mw[position])
            for bus, way in ((link.to_bus, 1), (link.from_bus, -1)):
                before_mw, after_mw = (
                    mw - link.loss_share * max(mw, 0) for mw in (way * flows_mw[position], way * new_mw)
                )
                short_mw[island[system.bus_index[bus]]] += before_mw - after_mw
            flows_mw[position] = new_mw
        # The room behind an award is not free.
        table, (least_mw, most_mw) = system.offer_table, self.output_range_mw
        least_mw = least_mw + table.by_unit(self.award_mw[:, None], table.sign < 0)[:, 0]
        most_mw = most_mw - table.by_unit(self.award_mw[:, None], table.sign > 0)[:, 0]
        for each in np.flatnonzero(abs(short_mw) > NEGLIGIBLE_MW):
            span_mw = most_mw - power_mw if short_mw[each] > 0 else power_mw - least_mw
            span_mw = span_mw.clip(0) * on * free * (island[system.unit_bus] == each)
            if span_mw.sum() < abs(short_mw[each]) - _STILL_IN_RANGE_MW:
                return None
            power_mw += short_mw[each] * span_mw / span_mw.sum()
        changed = replace(given, on=on[:, None], power_mw=power_mw[:, None], link_mw=flows_mw[:, None])
        return WhatIf(self.test, changed)

    @cached_property
    def output_range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that each unit can produce while it is online."""
        return self.system.lowest_output_mw(range(1))[:, 0], self.system.max_output_mw(range(1))[:, 0]

    @property
    def overloaded(self) -> set[str]:
        """The branches whose flow passes their limit."""
        system = self.system
        flow_mw = self.incumbent.flow_mw[: len(system.branches), 0]
        over = (np.stack([flow_mw, -flow_mw]) > system.network.directed_limit_mw + 0.1).any(axis=0)
        return {system.branches[position].name for position in np.flatnonzero(over).tolist()}
