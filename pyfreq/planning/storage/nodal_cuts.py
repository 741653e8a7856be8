"""Linear constraints on each site's droop that stand for the nodal limits of one mode."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import SolveError
from pyfreq.milp import Linear, Problem
from pyfreq.milp.highs import Relaxation
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.operating_modes import Mode, as_incumbent
from pyfreq.planning.storage.options import Brief
from pyfreq.planning.storage.sites import Sites
from pyfreq.security.contingencies import Loss, ScheduledStep, credible_contingencies
from pyfreq.security.step_test import SecurityTest

SHORTFALL_COST = 1e3
"""Of a MW by which a cut is missed, against 1 for a MW/Hz of droop."""

_MARGIN = 0.001
_TOO_STRICT = 0.005
_ROUNDS = 20
_NEARLY = 0.15
_LOSSES_PER_ROUND = 4
# Of a finite difference, as a share of the loss.
_STEP = 0.02


class DroopCut(NamedTuple):
    """size of the loss <= level_mw + slope @ droop

    Attributes:
        loss: The contingency, as it was where the cut was made. None: the left side is 0.
        slope: By site, MW for each MW/Hz of droop.
    """

    loss: Loss | None
    level_mw: float
    slope: Floats

    @property
    def needed_mw(self) -> float:
        """The least that `slope @ droop` must be, at the dispatch where the cut was made."""
        return (0 if self.loss is None else self.loss.mw) - self.level_mw


class Cutter(ABC):
    """One way to find cuts.

    Attributes:
        restarts: How often the correction pass replaces each mode's cuts, before it only adds to them.
    """

    restarts = 0

    def __init__(self, sites: Sites, planes: Sequence[DroopPlanes]) -> None:
        self.sites, self.planes = sites, planes

    @abstractmethod
    def settle(self, mode: Mode, start_mw_hz: Floats) -> tuple[Floats, list[DroopCut]]:
        """The least droop found to secure the mode, and its cuts."""

    @abstractmethod
    def sharpen(self, mode: Mode, droop_mw_hz: Floats, attempt: int) -> list[DroopCut]:
        """Cuts that this droop violates, deeper with each attempt; none if it is secure."""

    def spread_evenly(self, by_island_mw_hz: Floats) -> Floats:
        """Each island's droop, shared equally among its sites."""
        droop_mw_hz = np.zeros(len(self.sites.buses))
        for island, needed_mw_hz in zip(self.planes, by_island_mw_hz):
            inside = np.isin(self.sites.buses, island.buses)
            droop_mw_hz[inside] = needed_mw_hz / max(inside.sum(), 1)
        return droop_mw_hz

    def online(self, mode: Mode, droop_mw_hz: Floats) -> Floats:
        """Each unit's status, and then each site's droop, which the frequency model scales it by."""
        return np.append(mode.on[: len(self.sites.brief.system.units)], droop_mw_hz)

    def least_droop(self, mode: Mode, cuts: Sequence[DroopCut]) -> Floats:
        """The least total droop that meets the cuts and the planes, or comes nearest."""
        brief, problem = self.sites.brief, Problem()
        # Where the planes alone set the total, it should still go where it helps most.
        help_mw = np.sum([cut.slope for cut in cuts] or [np.zeros(len(self.sites.buses))], axis=0)
        droop = problem.add_variables(
            "droop",
            (1, len(help_mw)),
            upper=brief.max_bus_mw / brief.drop_hz,
            cost=1 - 1e-3 * help_mw / (np.abs(help_mw).max() or 1),
        )
        add_mode_constraints(problem, self.sites, self.planes, [mode], [cuts], droop, SHORTFALL_COST)
        return droop.value(optimum(problem))[0].clip(0)


class TangentCutter(Cutter):
    """Tangents to each contingency's largest secure loss, as a function of the droops. They accumulate."""

    def settle(self, mode: Mode, start_mw_hz: Floats) -> tuple[Floats, list[DroopCut]]:
        droop_mw_hz = start_mw_hz
        cuts = self._tangents(mode, droop_mw_hz, _MARGIN, even_if_secure=bool(droop_mw_hz.any()))
        for round_ in range(_ROUNDS):
            last_mw_hz, droop_mw_hz = droop_mw_hz, self.least_droop(mode, cuts)
            if np.allclose(last_mw_hz, droop_mw_hz):
                break
            more = self.sharpen(mode, droop_mw_hz, 0)
            if not more and round_ < _ROUNDS // 2:
                cuts, more = self._without_too_strict(mode, droop_mw_hz, cuts)
            if not more:
                break
            cuts += more
        return droop_mw_hz, cuts

    def sharpen(self, mode: Mode, droop_mw_hz: Floats, attempt: int) -> list[DroopCut]:
        return self._tangents(mode, droop_mw_hz, _MARGIN * (1 + attempt / 2), even_if_secure=False)

    @abstractmethod
    def usages(self, mode: Mode, droop_mw_hz: Floats, within: float = 0.0) -> list[tuple[Loss, float]]:
        """The losses that violate a limit or come `within` it, worst first, with the share that they use."""

    @abstractmethod
    def _largest_secure_mw(self, mode: Mode, droop_mw_hz: Floats, losses: list[Loss]) -> Floats:
        """The largest secure size of each loss."""

    @abstractmethod
    def _tangents_of(
        self, mode: Mode, droop_mw_hz: Floats, losses: list[Loss], margin: float
    ) -> list[DroopCut]:
        """The tangent for each loss, lowered by a share `margin`."""

    def _tangents(
        self, mode: Mode, droop_mw_hz: Floats, margin: float, *, even_if_secure: bool
    ) -> list[DroopCut]:
        near = self.usages(mode, droop_mw_hz, _NEARLY if even_if_secure else margin)[:_LOSSES_PER_ROUND]
        if not near or (not even_if_secure and all(usage <= 1 for _, usage in near)):
            return []
        return self._tangents_of(mode, droop_mw_hz, [loss for loss, _ in near], margin)

    def _without_too_strict(
        self, mode: Mode, droop_mw_hz: Floats, cuts: list[DroopCut]
    ) -> tuple[list[DroopCut], list[DroopCut]]:
        """The cuts to keep, and new ones for the rest: tangents to a convex stretch ask too much."""
        binding = [
            (cut, cut.loss, allowed_mw)
            for cut in cuts
            if cut.loss is not None
            and (allowed_mw := cut.level_mw + cut.slope @ droop_mw_hz) < cut.loss.mw * (1 + _MARGIN)
        ]
        secure_mw = self._largest_secure_mw(mode, droop_mw_hz, [loss for _, loss, _ in binding])
        strict = {
            id(cut): loss
            for (cut, loss, mw), most in zip(binding, secure_mw)
            if mw < most * (1 - _TOO_STRICT)
        }
        losses = list({loss.name: loss for loss in strict.values()}.values())
        kept = [cut for cut in cuts if id(cut) not in strict]
        return kept, self._tangents_of(mode, droop_mw_hz, losses, _MARGIN) if losses else []


class SensitivityCutter(TangentCutter):
    """For unit trips in the linear model, whose largest secure loss has an exact derivative."""

    def __init__(self, sites: Sites, planes: Sequence[DroopPlanes]) -> None:
        super().__init__(sites, planes)
        self._largest = SecurityTest(sites.system, sites.brief.limits).linear
        self._contingencies = {c.name: c for c in credible_contingencies(sites.system, sites.brief.limits)}

    def usages(self, mode: Mode, droop_mw_hz: Floats, within: float = 0.0) -> list[tuple[Loss, float]]:
        system, power_mw = self.sites.system, self.sites.padded(mode.power_mw)
        found = []
        for trip in self._largest.broken(mode.hour, self.online(mode, droop_mw_hz), power_mw, within=within):
            lost_mw, contingency = power_mw[trip.unit], self._contingencies[system.units[trip.unit].name]
            loss = Loss(contingency, {int(system.unit_bus[trip.unit]): lost_mw})
            found.append((loss, lost_mw / trip.cap_mw if trip.cap_mw else np.inf))
        return found

    def _largest_secure_mw(self, mode: Mode, droop_mw_hz: Floats, losses: list[Loss]) -> Floats:
        return self._largest.caps_mw(mode.hour, self.online(mode, droop_mw_hz), self._units(losses))

    def _tangents_of(
        self, mode: Mode, droop_mw_hz: Floats, losses: list[Loss], margin: float
    ) -> list[DroopCut]:
        secure_mw = (1 - margin) * self._largest_secure_mw(mode, droop_mw_hz, losses)
        slopes = self._largest.sensitivities(mode.hour, self.online(mode, droop_mw_hz), self._units(losses))
        return [
            DroopCut(loss, float(mw - slope @ droop_mw_hz), slope)
            for loss, mw, slope in zip(losses, secure_mw, (1 - margin) * slopes[:, self.sites.units])
        ]

    def _units(self, losses: list[Loss]) -> list[int]:
        return [self.sites.system.unit_index[loss.name] for loss in losses]


class SimulationCutter(TangentCutter):
    """For any contingency: the audit's hourly test, with slopes by finite differences."""

    def __init__(self, sites: Sites, planes: Sequence[DroopPlanes]) -> None:
        super().__init__(sites, planes)
        self._test = SecurityTest(sites.system, sites.brief.limits)

    def usages(self, mode: Mode, droop_mw_hz: Floats, within: float = 0.0) -> list[tuple[Loss, float]]:
        return [
            (v.loss, v.usage) for v in self._test.violations(self._hour(mode, droop_mw_hz), within=within)
        ]

    def _largest_secure_mw(self, mode: Mode, droop_mw_hz: Floats, losses: list[Loss]) -> Floats:
        return self._test.largest_secure_loss_mw(self._hour(mode, droop_mw_hz), losses)

    def _tangents_of(
        self, mode: Mode, droop_mw_hz: Floats, losses: list[Loss], margin: float
    ) -> list[DroopCut]:
        secure_mw, sizes_mw = (
            self._largest_secure_mw(mode, droop_mw_hz, losses),
            np.array([x.mw for x in losses]),
        )
        # Where almost no loss is secure there is nothing to differentiate, so a higher droop is used.
        sloped_at, sloped_mw = droop_mw_hz, secure_mw
        if (secure_mw < _STEP * sizes_mw).any():
            sloped_at = droop_mw_hz + sizes_mw.max() / self.sites.brief.drop_hz / len(droop_mw_hz)
            sloped_mw = self._largest_secure_mw(mode, sloped_at, losses)
        return [
            DroopCut(loss, float((1 - margin) * mw - slope @ droop_mw_hz), slope)
            for loss, mw, slope in zip(losses, secure_mw, self._slopes(mode, sloped_at, losses, sloped_mw))
        ]

    def _slopes(self, mode: Mode, droop_mw_hz: Floats, losses: list[Loss], secure_mw: Floats) -> Floats:
        """The derivative of each largest secure loss by each site's droop; loss by site.

        By the implicit function theorem it is -(d usage / d droop) / (d usage / d loss), at that loss. This
        takes one simulation for each site, where a difference of the losses themselves would take a search.
        """
        slopes = np.zeros((len(losses), len(droop_mw_hz)))
        if not len(rows := np.flatnonzero((secure_mw > 0) & np.isfinite(secure_mw))):
            return slopes

        def usage(droop: Floats, share: float = 1.0) -> Floats:
            scaled = [losses[row].scaled_to(share * secure_mw[row]) for row in rows]
            found = self._test.violations(self._hour(mode, droop), scaled, within=1.0)
            by_name = {violation.loss.name: violation.usage for violation in found}
            return np.array([min(by_name.get(loss.name, 0.0), 2.0) for loss in scaled])

        at_border, step_mw_hz = usage(droop_mw_hz), _STEP * secure_mw[rows].max() / self.sites.brief.drop_hz
        by_loss = (at_border - usage(droop_mw_hz, 1 - _STEP)) / (_STEP * secure_mw[rows])
        for site, step in enumerate(step_mw_hz * np.eye(len(droop_mw_hz))):
            slopes[rows, site] = (at_border - usage(droop_mw_hz + step)) / step_mw_hz / by_loss.clip(1e-12)
        # A kink between two limits can spoil a difference. Droop offsets little more than its response.
        return slopes.clip(0, 2 * self.sites.brief.drop_hz)

    def _hour(self, mode: Mode, droop_mw_hz: Floats) -> ScheduledStep:
        return ScheduledStep(as_incumbent(self.sites.system, mode, droop_mw_hz), 0)


def tangent_cutter(brief: Brief) -> type[TangentCutter]:
    """The cutter whose test is the same as the plan's audit."""
    return SensitivityCutter if brief.linear else SimulationCutter


def add_mode_constraints(
    problem: Problem,
    sites: Sites,
    planes: Sequence[DroopPlanes],
    modes: Sequence[Mode],
    cuts: Sequence[Sequence[DroopCut]],
    droop: Linear,
    shortfall_cost: float,
) -> None:
    """Add each mode's cuts at its own dispatch, and its planes. `droop` is mode by site."""
    shortfall = problem.add_variables("shortfall", (len(modes),), cost=shortfall_cost)
    for position, island in enumerate(planes):
        total = droop[:, np.isin(sites.buses, island.buses)].sum(axis=1) + shortfall
        problem.add_rows("planes", total, lower=[mode.coi_droop_mw_hz[position] for mode in modes])
    if flat := [(row, cut) for row, own in enumerate(cuts) for cut in own]:
        rows = np.array([row for row, _ in flat])
        gained = (droop[rows] * np.array([cut.slope for _, cut in flat])).sum(axis=1) + shortfall[rows]
        problem.add_rows("nodal", gained, lower=[cut.needed_mw for _, cut in flat])


def optimum(problem: Problem) -> Floats:
    """The solution of a linear program that always has one."""
    values = Relaxation(problem).solve().values
    if values is None:
        raise SolveError("HiGHS found no optimum for one of the storage plan's linear programs")
    return values
