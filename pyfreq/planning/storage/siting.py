"""From modes to candidate buses, and the correction pass that makes the modes share their storage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.milp import Problem
from pyfreq.parallel import Executor
from pyfreq.planning.storage.batches import in_batches, worth_sending
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.nodal_cuts import SHORTFALL_COST, Cutter, DroopCut, add_mode_constraints, optimum
from pyfreq.planning.storage.operating_modes import Mode
from pyfreq.planning.storage.sites import Sites

_CORRECTIONS = 8


@dataclass(frozen=True, eq=False)
class Cutting:
    """Runs one kind of cutter over many modes."""

    kind: type[Cutter]
    sites: Sites
    planes: Sequence[DroopPlanes]
    executor: Executor

    def settle(self, jobs: Sequence[tuple[Mode, Floats | None]]) -> list[tuple[Floats, list[DroopCut]]]:
        """`Cutter.settle` for each mode and start; None starts from an even spread."""
        work = partial(_settle, self.kind, self.sites, self.planes)
        return in_batches(self.executor, work, jobs, worth_sending(len(self.sites.system.buses), 20))

    def sharpen(self, jobs: Sequence[tuple[Mode, Floats]], attempt: int) -> list[list[DroopCut]]:
        """`Cutter.sharpen` for each mode and droop."""
        work = partial(_sharpen, self.kind, self.sites, self.planes, attempt)
        return in_batches(self.executor, work, jobs, worth_sending(len(self.sites.system.buses), 200))


@dataclass(frozen=True, eq=False)
class Siting:
    """The candidates, each mode's cuts over them, and a first size.

    Attributes:
        mean_droop_mw_hz: By bus of the system: what the modes chose, each by itself, weighted by hours.
    """

    cutting: Cutting
    cuts: list[list[DroopCut]]
    rating_mw: Floats
    mean_droop_mw_hz: Floats


def choose_sites(pool: Cutting, modes: Sequence[Mode]) -> Siting:
    """Secure each mode with the whole pool, keep the most used buses, and correct the cuts for them."""
    brief = pool.sites.brief
    settled = pool.settle([(mode, None) for mode in modes])
    mean_mw_hz = np.average([droop for droop, _ in settled], axis=0, weights=[len(m.hours) for m in modes])
    chosen = np.argsort(-mean_mw_hz.round(6), kind="stable")[: brief.options.candidates]
    cutting = Cutting(pool.kind, Sites.at(brief, pool.sites.buses[chosen]), pool.planes, pool.executor)
    cuts = [[cut._replace(slope=cut.slope[chosen]) for cut in own] for _, own in settled]
    for _ in range(cutting.kind.restarts):
        _, droop_mw_hz = _share(cutting, modes, cuts)
        cuts = [own for _, own in cutting.settle(list(zip(modes, droop_mw_hz)))]
    # A mode that has no cuts and needs no droop is secure with none.
    tested_mw_hz = np.array([np.full(len(chosen), np.nan if own else 0.0) for own in cuts])
    for attempt in range(_CORRECTIONS):
        rating_mw, droop_mw_hz = _share(cutting, modes, cuts)
        moved = np.flatnonzero(~np.isclose(droop_mw_hz, tested_mw_hz, atol=1e-3).all(axis=1)).tolist()
        more = cutting.sharpen([(modes[row], droop_mw_hz[row]) for row in moved], attempt // 2)
        if not any(more):
            break
        tested_mw_hz = droop_mw_hz
        for row, own in zip(moved, more):
            cuts[row] += own
    by_bus = np.zeros(len(brief.system.buses))
    by_bus[pool.sites.buses] = mean_mw_hz
    return Siting(cutting, cuts, rating_mw, by_bus)


def _share(
    cutting: Cutting, modes: Sequence[Mode], cuts: Sequence[Sequence[DroopCut]]
) -> tuple[Floats, Floats]:
    """Equation (25): the cheapest rating by site, and droop by mode and site."""
    sites, problem = cutting.sites, Problem()
    brief, count = sites.brief, len(sites.buses)
    # Costs are in units of one MW/Hz built.
    held = np.array([len(mode.hours) for mode in modes]) * brief.options.reserve_cost / brief.cost_per_mw
    built = problem.add_variables("built", (count,), upper=brief.max_bus_mw / brief.drop_hz, cost=1)
    droop = problem.add_variables("droop", (len(modes), count), cost=held[:, None] + 1e-6)
    problem.add_rows("within the rating", droop - built, upper=0)
    add_mode_constraints(
        problem, sites, cutting.planes, modes, cuts, droop, SHORTFALL_COST * (1 + held.max())
    )
    values = optimum(problem)
    return built.value(values).clip(0) * brief.drop_hz, droop.value(values).clip(0)


def _settle(
    kind: type[Cutter],
    sites: Sites,
    planes: Sequence[DroopPlanes],
    jobs: Sequence[tuple[Mode, Floats | None]],
) -> list[tuple[Floats, list[DroopCut]]]:
    cutter = kind(sites, planes)
    return [
        cutter.settle(mode, cutter.spread_evenly(mode.coi_droop_mw_hz) if start is None else start)
        for mode, start in jobs
    ]


def _sharpen(
    kind: type[Cutter],
    sites: Sites,
    planes: Sequence[DroopPlanes],
    attempt: int,
    jobs: Sequence[tuple[Mode, Floats]],
) -> list[list[DroopCut]]:
    cutter = kind(sites, planes)
    return [cutter.sharpen(mode, droop_mw_hz, attempt) for mode, droop_mw_hz in jobs]
