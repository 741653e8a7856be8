"""Cap each unit's output by the inertia that its loss would leave (Tuo and Li, 2022).

For each unit, each of its lines and each step, with E the stored energy online in its island:

    output <= slope * (E - own stored energy * on) + intercept * on + excess
"""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from pyfreq.arrays import Ints
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.ledger import INERTIA, Entry
from pyfreq.dynamics.locational import stored_energy_mw_s
from pyfreq.errors import InputError
from pyfreq.methods.base import Method
from pyfreq.methods.published.rocof.fit import Lines
from pyfreq.milp import Linear
from pyfreq.record import Record
from pyfreq.security.cuts import Relief
from pyfreq.settings import Settings
from pyfreq.system import System

DEFAULT_LIMIT_HZ_S = 1.0


class Options(Record):
    """The options of both RoCoF methods."""

    virtual_inertia_mw_s: float = Field(
        default=0, ge=0, description="The most virtual inertia on offer in an hour, as stored energy."
    )
    virtual_inertia_price: float | None = Field(default=None, ge=0, description="$ per MW s for an hour.")

    @model_validator(mode="after")
    def _check_offer(self) -> Self:
        if self.virtual_inertia_mw_s > 0 and self.virtual_inertia_price is None:
            raise ValueError("virtual_inertia_mw_s needs virtual_inertia_price, in $ per MW s for an hour")
        if self.virtual_inertia_mw_s == 0 and self.virtual_inertia_price:
            raise ValueError("virtual_inertia_price would have no effect: set virtual_inertia_mw_s too")
        return self


class InertiaCaps(Method, ABC):
    """The constraints of both RoCoF methods, which differ only in the lines that cap each unit.

    Attributes:
        limit_hz_s: The RoCoF limit, after the margin.
        least_left_mw_s: By unit, the least stored energy that its loss can leave in its island.
        most_left_mw_s: Likewise the most, virtual inertia included.
        lines: By unit, for those that can trip.
    """

    options_type: ClassVar[type[Record]] = Options

    def check(self, system: System, settings: Settings) -> None:
        super().check(system, settings)
        if not system.has_dynamics:
            raise InputError(
                "a RoCoF method needs a network and each unit's inertia (inertia_s and rating_mva), "
                f"and {system.name!r} has neither"
            )

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        self.check(system, settings)
        super().prepare(system, settings, folder)
        self.limit_hz_s = (self.limits.rocof_hz_s or DEFAULT_LIMIT_HZ_S) / (1 + self.limits.margin)
        self.island_of_unit = system.network.island_of_bus[system.unit_bus]
        self._energy_mw_s = stored_energy_mw_s(system)
        self._shares = np.equal.outer(range(system.network.island_count), self.island_of_unit)
        by_island = self._shares * self._energy_mw_s
        self._least_mw_s = (by_island @ system.online_by_rule(range(system.step_count))).min(axis=1)
        self._most_mw_s = by_island.sum(axis=1) + self.options.virtual_inertia_mw_s
        certain_mw_s = self._energy_mw_s * ~system.unit_flags("committed")
        self.least_left_mw_s = (self._least_mw_s[self.island_of_unit] - certain_mw_s).clip(0)
        self.most_left_mw_s = self._most_mw_s[self.island_of_unit] - self._energy_mw_s

        tripping = np.flatnonzero(system.unit_flags("can_trip") & (system.unit_values("max_mw") > 0))
        for unit in tripping[self.most_left_mw_s[tripping] <= 1e-9]:
            raise InputError(
                f"the loss of unit {system.units[unit].name!r} leaves no inertia in its island of "
                f"{system.name!r}, so no output meets a RoCoF limit: give another unit there inertia "
                "(response, inertia_s, rating_mva), or set can_trip to false"
            )
        self._note_assumptions()
        self.lines = {
            unit: lines.needed(
                self.least_left_mw_s[unit], self.most_left_mw_s[unit], system.units[unit].max_mw
            )
            for unit, lines in self._lines(tripping).items()
        }

    @abstractmethod
    def _lines(self, units: Ints) -> dict[int, Lines]:
        """The lines of those units that need any."""

    def add_rows(self, model: LabelledModel) -> None:
        inertia = self._add_inertia(model)
        committed = self.system.unit_flags("committed")
        caps = []
        for unit, lines in self.lines.items():
            caps += [(unit, *line) for line in zip(lines.slopes, lines.intercepts_mw)]
            highest_mw = float(lines.cap_mw(self.most_left_mw_s[unit]))
            if committed[unit] and highest_mw < self.system.units[unit].max_mw:
                # Redundant for whole statuses, but it tightens the relaxation.
                caps.append((unit, 0.0, highest_mw))
        if not caps:
            return
        units, slopes, intercepts_mw = (np.array(column) for column in zip(*caps))
        # The intercept counts only while the unit is on, which avoids a big-M constant.
        own = model.on[units] * (intercepts_mw - slopes * self._energy_mw_s[units])[:, None]
        cap = inertia[self.island_of_unit[units]] * slopes[:, None] + own
        rows = model.problem.add_rows("RoCoF", model.power[units] - cap - model.security_excess, upper=0)

        def describe(line: int, step: int) -> Entry:
            system, unit = model.system, units[line]
            buses = system.network.island_of_bus == self.island_of_unit[unit]
            left = buses[system.unit_bus] & (np.arange(len(system.units)) != unit)
            share = np.concatenate([buses, left, np.zeros(len(system.offers))])
            # A flat cap is the height of the unit's last line, and so would rise with that.
            slope = slopes[line] or self.lines[unit].slopes.min()
            return Entry(step, Relief({INERTIA: slope}, share), system.units[unit].name)

        model.ledger.declare([INERTIA])
        model.ledger.add(rows, describe)

    def _add_inertia(self, model: LabelledModel) -> Linear:
        """Stored energy in MW s, island by step. As a variable, it keeps the caps sparse."""
        problem, offer_mw_s = model.problem, self.options.virtual_inertia_mw_s
        shape = (len(self._shares), len(model.window.steps))
        stored = model.on * self._energy_mw_s[:, None]
        physical = Linear.concatenate([stored[members].sum()[None] for members in self._shares])
        virtual = problem.add_variables("virtual inertia", shape, upper=offer_mw_s)
        inertia = problem.add_variables(
            "inertia", shape, lower=self._least_mw_s[:, None], upper=self._most_mw_s[:, None]
        )
        problem.add_rows("inertia", inertia - physical - virtual, lower=0, upper=0)
        model.publish("inertia_mw_s", physical.sum())
        if offer_mw_s > 0:
            problem.add_rows("virtual inertia on offer", virtual.sum(), upper=offer_mw_s)
            model.pay(virtual.sum() * self.options.virtual_inertia_price)
            model.publish("virtual_inertia_mw_s", virtual.sum())
        return inertia

    def _note_assumptions(self) -> None:
        if self.limits.rocof_hz_s is None:
            self.notes.append(
                f"Neither the case nor the run sets a RoCoF limit, so the method holds "
                f"{DEFAULT_LIMIT_HZ_S:g} Hz/s. The audit tests RoCoF only against a limit that is set."
            )
        if self.limits.nadir_hz is not None:
            self.notes.append("The method limits RoCoF only; the audit tests the nadir too.")
        if self.limits.trips == "largest":
            self.notes.append("The method limits every unit that can trip, not only the largest.")
        if self.options.virtual_inertia_mw_s > 0:
            self.notes.append("Virtual inertia belongs to no bus, so the audit does not count it.")


class SystemRocof(InertiaCaps):
    """The first instant's RoCoF of one equivalent machine, f0 P / (2 E), stays under the limit."""

    def _lines(self, units: Ints) -> dict[int, Lines]:
        line = Lines(np.array([2 * self.limit_hz_s / self.system.frequency_hz]), np.zeros(1))
        return dict.fromkeys(units.tolist(), line)
