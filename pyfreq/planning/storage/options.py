"""The options of a storage plan, and the study that they define."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field

from pyfreq.dynamics.linear.nodal.assembly import check_model_size
from pyfreq.errors import InputError, did_you_mean
from pyfreq.planning.study import YEAR_H, with_what_if_written
from pyfreq.record import Record
from pyfreq.security.contingencies import allowed, credible_contingencies
from pyfreq.security.scope import why_not_linear
from pyfreq.settings import AUDIT_SETTINGS, Limits, Settings
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency

# The paper's range of state of charge and that at each midnight, as shares of a battery's capacity.
LOWEST_SOC, HIGHEST_SOC, MIDNIGHT_SOC = 0.1, 0.9, 0.2
# For the paper's procedure. Proving 1 % takes several times longer, for much the same commitment.
_GAP = 0.03
SETTINGS = (
    *("start", "days", "step_minutes", *(name for name in AUDIT_SETTINGS if name != "headroom")),
    *("solver", "gap", "time_limit", "window_hours", "keep_hours", "jobs"),
)
"""The fields of `Settings` that a plan takes."""


class PlanOptions(Record):
    """What storage costs and can do, and how it is planned. The command's options carry the same names."""

    cuts: Literal["sensitivity", "paper", "both"] = Field(
        default="sensitivity", description="The nodal constraints; `both` keeps the cheaper secure plan."
    )
    candidates: int = Field(default=10, gt=0, le=200, description="How many buses may get storage.")
    investment: float = Field(default=100_000, gt=0, le=1e8, description="$ a year for each MW built.")
    reserve_cost: float = Field(default=5, ge=0, le=1e4, description="$ for holding a MW for an hour.")
    duration: float = Field(default=2, gt=0, le=1000, description="MWh for each MW.")
    efficiency: float = Field(default=0.95, gt=0, le=1, description="Of charging, and of discharging.")
    lag: float = Field(default=0.1, ge=1e-3, le=20, description="Time constant of the storage's droop, s.")
    max_bus_mw: float | None = Field(
        default=None, gt=0, le=1e6, description="The most at one bus. Default: twice the largest loss."
    )
    secondary: float = Field(
        default=0.02, ge=0, le=1, description="Secondary reserve, as a share of wind and solar output."
    )
    coi_nadir: float | None = Field(
        default=None, gt=0, description="Centre-of-inertia limit, Hz. Default: the nadir limit."
    )
    coi_rocof: float = Field(
        default=1, gt=0, description="Highest initial centre-of-inertia RoCoF on loss of an infeed, Hz/s."
    )
    fuel: bool = Field(default=True, description="Whether fuel counts in sizing, so that peak shaving earns.")
    compare: bool = Field(
        default=False, description="Also test an even spread, and a plan for the centre of inertia alone."
    )


def split_options(given: Mapping[str, Any]) -> tuple[Settings, PlanOptions]:
    """The settings that a plan shares with a run, and its own options."""
    known = [*SETTINGS, *PlanOptions.model_fields]
    for name in given.keys() - known:
        raise InputError(f"{name!r} is not an option of a storage plan.{did_you_mean(name, known)}")
    shared = {name: value for name, value in given.items() if name in SETTINGS}
    return Settings(**shared), PlanOptions(**{name: given[name] for name in given if name not in shared})


@dataclass(frozen=True, eq=False)
class Brief:
    """What is to be planned, checked before any work is done.

    Attributes:
        system: The case, with the settings applied.
        drop_hz: The allowed drop at any bus. Droop of K MW/Hz holds `drop_hz * K` MW in reserve.
        coi_drop_hz: The allowed drop of the centre of inertia.
        largest_loss_mw: An upper bound on the size of any contingency.
    """

    system: System
    settings: Settings
    options: PlanOptions
    hours: range
    limits: Limits
    drop_hz: float
    coi_drop_hz: float
    largest_loss_mw: float

    @staticmethod
    def of(system: System, settings: Settings, options: PlanOptions) -> "Brief":
        """Raises `InputError` if storage cannot be planned for this case."""
        system = settings.applied_to(system)
        settings = settings.replace(physics=system.physics)
        if not system.has_dynamics:
            raise InputError(f"{system.name!r} has no network or dynamic data, so storage cannot be sited")
        check_model_size(system)
        hours, limits = settings.steps(system), settings.limits(system)
        if limits.nadir_hz is None:
            raise InputError(f"{system.name!r} has no nadir limit to plan for: give one with --nadir")
        drop_hz, _ = allowed(system, limits)
        coi_drop_hz = drop_hz
        if options.coi_nadir is not None:
            coi_drop_hz = system.frequency_hz - options.coi_nadir
            if coi_drop_hz <= 0:
                raise InputError(
                    f"coi_nadir, {options.coi_nadir:g} Hz, must be under {system.frequency_hz:g} Hz"
                )
        largest_mw = max(
            (_most_lost_mw(system, c) for c in credible_contingencies(system, limits)), default=0
        )
        if largest_mw == 0:
            raise InputError(f"nothing in {system.name!r} can trip, so there is no event to plan for")
        brief = Brief(system, settings, options, hours, limits, drop_hz, coi_drop_hz, largest_mw)
        if brief.saturates:
            return brief
        if system.timeline.describe() != "hours":
            raise InputError(
                f"the paper's procedure plans in hours, but {system.name!r} has {system.timeline.describe()}."
                " Shorter steps can be averaged with --step-minutes 60."
            )
        gap = settings.gap if "gap" in settings.model_fields_set else _GAP
        return replace(brief, settings=settings.replace(gap=gap))

    @cached_property
    def saturates(self) -> bool:
        """Whether the audit limits response to headroom, which is beyond the paper's procedure."""
        return self.limits.saturates or bool(why_not_linear(self.system, self.limits))

    @cached_property
    def lost_links(self) -> set[str]:
        """The links that some contingency takes away."""
        return {name for one in credible_contingencies(self.system, self.limits) for name in one.links}

    @property
    def linear(self) -> bool:
        """Whether the linear model's closed forms cover the audit: unit trips only."""
        return not self.system.contingencies and self.limits.zenith_hz is None

    @cached_property
    def frozen_system(self) -> System:
        """The case with the grid-forming what-if written into its units, so that it spares new batteries."""
        return with_what_if_written(self.system)

    @property
    def max_bus_mw(self) -> float:
        """The most storage that one bus may get."""
        return self.options.max_bus_mw or 2 * self.largest_loss_mw

    @property
    def cost_per_mw(self) -> float:
        """The share of a year's investment that falls on the planned hours."""
        return self.options.investment * self.system.timeline.duration_h(self.hours) / YEAR_H

    @property
    def droop_cost(self) -> float:
        """$ for holding one MW/Hz for an hour."""
        return self.options.reserve_cost * self.drop_hz


def _most_lost_mw(system: System, contingency: Contingency) -> float:
    """The rating of all that it removes. A branch's flow counts as the peak load if it has no limit."""
    total_mw = 0.0
    for quantity, element in {(deficit.quantity, deficit.element) for deficit in contingency.deficits}:
        if quantity == "power":
            total_mw += system.units[system.unit_index[element]].max_mw
        elif quantity == "load":
            total_mw += np.abs(system.load_mw[system.bus_index[element]]).max()
        elif (position := system.flow_index[element]) < len(system.branches):
            total_mw += system.branches[position].limit_mw or system.load_mw.sum(axis=0).max()
        else:
            link = system.links[position - len(system.branches)]
            total_mw += max(link.max_mw, -link.min_mw)
    return float(total_mw)
