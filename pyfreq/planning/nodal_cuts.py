"""Linear constraints on each site's droop that stand for the nodal limits of one mode."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import SolveError
from pyfreq.milp import Linear, Problem
from pyfreq.milp.highs import Relaxation
from pyfreq.planning.operating_modes import Mode
from pyfreq.planning.planes import Planes
from pyfreq.planning.sites import Sites
from pyfreq.security import LargestSecureLoss, Violation

NO_UNIT = -1
SHORTFALL_COST = 1e3
"""Of a MW by which a cut is missed, against 1 for a MW/Hz of droop."""

_MARGIN = 0.001
_TOO_STRICT = 0.005
_ROUNDS = 20
_NEARLY = 0.15
_TRIPS_PER_ROUND = 4


class DroopCut(NamedTuple):
    """The output of `unit` is at most `level_mw + slope @ droop`. `NO_UNIT` has no output."""

    unit: int
    level_mw: float
    slope: Floats


class Cutter(ABC):
    """One way to find cuts.

    Attributes:
        restarts: How often the correction pass replaces each mode's cuts, before it only adds to them.
    """

    restarts = 0

    def __init__(self, sites: Sites, planes: Sequence[Planes]) -> None:
        self.sites, self.planes = sites, planes

    @abstractmethod
    def settle(self, mode: Mode, start_mw_hz: Floats) -> tuple[Floats, list[DroopCut]]:
        """The least droop found to secure the mode, and its cuts."""

    @abstractmethod
    def sharpen(self, mode: Mode, droop_mw_hz: Floats, attempt: int) -> list[DroopCut]:
        """Cuts that this droop breaks, bolder with each attempt; none if it is secure."""

    def spread_evenly(self, by_island_mw_hz: Floats) -> Floats:
        """Each island's droop, shared equally among its sites."""
        droop_mw_hz = np.zeros(len(self.sites.buses))
        for island, needed_mw_hz in zip(self.planes, by_island_mw_hz):
            inside = np.isin(self.sites.buses, island.buses)
            droop_mw_hz[inside] = needed_mw_hz / max(inside.sum(), 1)
        return droop_mw_hz

    def online(self, mode: Mode, droop_mw_hz: Floats) -> Floats:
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
        add_mode_rows(problem, self.sites, self.planes, [mode], [cuts], droop, SHORTFALL_COST)
        return droop.value(optimum(problem))[0].clip(0)


class SensitivityCutter(Cutter):
    """Tangents to each trip's safe output, from the true sensitivity of the worst bus. They accumulate."""

    def __init__(self, sites: Sites, planes: Sequence[Planes]) -> None:
        super().__init__(sites, planes)
        self._safe = LargestSecureLoss(sites.system, sites.brief.limits)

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

    def breaches(self, mode: Mode, droop_mw_hz: Floats, within: float = 0.0) -> list[Violation]:
        """The trips that break a limit, or come within a share of it; the worst first."""
        online, power_mw = self.online(mode, droop_mw_hz), self.sites.padded(mode.power_mw)
        return self._safe.broken(mode.hour, online, power_mw, within=within)

    def _tangents(
        self, mode: Mode, droop_mw_hz: Floats, margin: float, *, even_if_secure: bool
    ) -> list[DroopCut]:
        near = self.breaches(mode, droop_mw_hz, _NEARLY if even_if_secure else margin)[:_TRIPS_PER_ROUND]
        if not even_if_secure and all(breach.cap_mw >= mode.power_mw[breach.unit] for breach in near):
            return []
        return self._tangents_of(mode, droop_mw_hz, [breach.unit for breach in near], margin)

    def _tangents_of(
        self, mode: Mode, droop_mw_hz: Floats, units: list[int], margin: float
    ) -> list[DroopCut]:
        online, share = self.online(mode, droop_mw_hz), 1 - margin
        caps_mw = share * self._safe.caps_mw(mode.hour, online, units)
        slopes = share * self._safe.sensitivities(mode.hour, online, units)[:, self.sites.units]
        return [
            DroopCut(unit, float(cap_mw - slope @ droop_mw_hz), slope)
            for unit, cap_mw, slope in zip(units, caps_mw, slopes)
        ]

    def _without_too_strict(
        self, mode: Mode, droop_mw_hz: Floats, cuts: list[DroopCut]
    ) -> tuple[list[DroopCut], list[DroopCut]]:
        """Cuts to keep, and new ones for the rest: where safe output is convex, tangents ask too much."""
        allowed_mw = np.array([cut.level_mw + cut.slope @ droop_mw_hz for cut in cuts])
        units = np.array([cut.unit for cut in cuts], dtype=np.intp)
        strict = allowed_mw < mode.power_mw[units] * (1 + _MARGIN)
        caps_mw = self._safe.caps_mw(mode.hour, self.online(mode, droop_mw_hz), units[strict])
        strict[strict] = allowed_mw[strict] < caps_mw * (1 - _TOO_STRICT)
        kept = [cut for cut, dropped in zip(cuts, strict) if not dropped]
        return kept, self._tangents_of(mode, droop_mw_hz, np.unique(units[strict]).tolist(), _MARGIN)


def add_mode_rows(
    problem: Problem,
    sites: Sites,
    planes: Sequence[Planes],
    modes: Sequence[Mode],
    cuts: Sequence[Sequence[DroopCut]],
    droop: Linear,
    shortfall_cost: float,
) -> None:
    """Each mode's cuts at its own outputs, and its planes. `droop` is mode by site."""
    shortfall = problem.add_variables("shortfall", (len(modes),), cost=shortfall_cost)
    for position, island in enumerate(planes):
        total = droop[:, np.isin(sites.buses, island.buses)].sum(axis=1) + shortfall
        problem.add_rows("planes", total, lower=[mode.coi_droop_mw_hz[position] for mode in modes])
    if flat := [(row, cut) for row, own in enumerate(cuts) for cut in own]:
        rows = np.array([row for row, _ in flat])
        lost_mw = [0 if cut.unit == NO_UNIT else modes[row].power_mw[cut.unit] for row, cut in flat]
        gained = (droop[rows] * np.array([cut.slope for _, cut in flat])).sum(axis=1) + shortfall[rows]
        problem.add_rows("nodal", gained, lower=np.subtract(lost_mw, [cut.level_mw for _, cut in flat]))


def optimum(problem: Problem) -> Floats:
    """The solution of a linear program that always has one."""
    values = Relaxation(problem).solve().values
    if values is None:
        raise SolveError("HiGHS found no optimum for one of the storage plan's linear programs")
    return values
