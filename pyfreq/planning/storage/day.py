"""One day of the planning linear program: dispatch, peak shaving and reserves, with commitments fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.model import WindowModel
from pyfreq.errors import SolveError
from pyfreq.milp import Linear
from pyfreq.milp.highs import Relaxation
from pyfreq.planning.storage.coi_constraints import add_coi_constraints
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.nodal_cuts import DroopCut
from pyfreq.planning.storage.options import HIGHEST_SOC, LOWEST_SOC, MIDNIGHT_SOC
from pyfreq.planning.storage.sites import Sites
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Cut, Incumbent, Term
from pyfreq.system import Schedule, State

_PENALTY_OVER_INVESTMENT = 10
_FUEL_AS_TIE_BREAK = 1e-3
_RENT_OVER_INVESTMENT = 1.001
_BOUNDARY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Day:
    """The commitment of some hours up to a midnight, and the state before them.

    Attributes:
        cuts: By hour. The hours of a mode share one list, which may grow.
        cut_hours: By hour, the hour whose load its cuts assume.
    """

    committed: Schedule
    state: State
    cuts: Sequence[list[DroopCut]]
    cut_hours: Ints


@dataclass(frozen=True, eq=False)
class DayOperation:
    """How a day runs with given ratings. It may rent more, for just over the cost of building it.

    Attributes:
        cost: Of operation, with penalties and without rent.
        gradient: Of cost and rent together, by each site's given rating.
        needed_mw: By site, the least rating that allows this operation.
        droop_mw_hz, secondary_mw: Site by hour.
    """

    cost: float
    rent: float
    gradient: Floats
    needed_mw: Floats
    schedule: Schedule
    droop_mw_hz: Floats
    secondary_mw: Floats


class DayProgram:
    """Equations (26) to (32) on top of the commitment model. Each solve is warm-started from the last."""

    def __init__(self, sites: Sites, planes: Sequence[DroopPlanes], day: Day) -> None:
        self._sites, brief, committed = sites, sites.brief, day.committed
        self._window = Window(sites.system, committed.hours, len(committed.hours), self._state(day.state))
        sheds = bool(committed.unserved_mw.any() or committed.surplus_mw.any())
        self._model = model = WindowModel(self._window, shed_by_bus=sheds)
        problem, count = model.problem, len(sites.buses)
        self._slacks = np.concatenate(list(model.slacks.values()))
        self._hold_commitment(committed)

        self._given = problem.add_variables("given rating", (count,))
        self._rented = problem.add_variables(
            "rented", (count,), cost=brief.cost_per_mw * _RENT_OVER_INVESTMENT
        )
        rating = problem.add_variables("rating", (count,), upper=brief.max_bus_mw)
        problem.add_rows("rating", rating - self._given - self._rented, upper=0)
        shape = (count, len(committed.hours))
        self._droop = problem.add_variables("droop", shape, cost=brief.droop_cost + 1e-4)
        self._secondary = problem.add_variables("secondary reserve", shape, cost=1e-4)
        self._uses = self._uses_of_rating()
        problem.add_rows("within the rating", self._uses - rating[:, None], upper=0)
        midnight = model.energy[sites.units, -1]
        problem.add_rows(
            "state of charge at midnight", midnight, lower=sites.midnight_mwh, upper=sites.midnight_mwh
        )
        self._add_secondary_requirement()
        for island in planes:
            total = self._droop[np.isin(sites.buses, island.buses)].sum()
            add_coi_constraints(model, brief, island, total)
        self._committed = Incumbent.of(brief.system, committed)
        self._cuts, self._cuts_added = day.cuts, [0] * len(day.cuts)
        self._add_new_cuts()
        # Violating a limit in one hour must cost far more than the storage that would prevent it.
        problem.cost[self._slacks] *= max(
            _PENALTY_OVER_INVESTMENT * brief.cost_per_mw / penalties.RESERVE_SHORTFALL, 1
        )
        self._relaxation = Relaxation(problem)

    def solve(self, rating_mw: Floats) -> DayOperation:
        """The cheapest operation."""
        model, problem, given = self._model, self._model.problem, self._given.variables()
        problem.lower[given] = problem.upper[given] = rating_mw
        self._add_new_cuts()
        while True:
            solution = self._relaxation.solve()
            if (values := solution.values) is None:
                raise SolveError(f"HiGHS found no dispatch with storage for {self._window.label}")
            if not model.add_violated_constraints(values):
                break
        rent = float(problem.cost[self._rented.variables()] @ self._rented.value(values))
        return DayOperation(
            cost=solution.objective - rent,
            rent=rent,
            gradient=self._relaxation.reduced_costs()[given],
            needed_mw=self._uses.value(values).max(axis=(0, 2)).clip(0),
            schedule=model.schedule(values),
            droop_mw_hz=self._droop.value(values).round(6).clip(0),
            secondary_mw=self._secondary.value(values).round(6).clip(0),
        )

    def _state(self, state: State) -> State:
        sites, ones = self._sites, np.ones(len(self._sites.buses))
        return State(
            on=np.append(state.on, ones),
            hours_in_state=np.append(state.hours_in_state, ones),
            power_mw=sites.padded(state.power_mw),
            energy_mwh=np.append(state.energy_mwh, sites.midnight_mwh * ones),
            reserve_mw={name: sites.padded(held) for name, held in state.reserve_mw.items()},
            link_mw=state.link_mw,
        )

    def _hold_commitment(self, committed: Schedule) -> None:
        """Fix each status, and whatever the next day takes over: ramping outputs and stored energy."""
        model, problem, case = self._model, self._model.problem, self._sites.brief.system
        on = model.status.on
        if on.columns.size:
            free = on.coefficients[..., 0] != 0
            columns, values = on.columns[..., 0][free], committed.on[model.status.units][free]
            problem.lower[columns] = problem.upper[columns] = values
        limits = ("ramp_up_mw_h", "ramp_down_mw_h", "start_ramp_mw", "stop_ramp_mw")
        ramps = np.flatnonzero(np.any([np.isfinite(case.unit_values(name)) for name in limits], axis=0))
        stores = np.flatnonzero(case.unit_flags("stores_energy"))
        for miss in (
            model.power[ramps, -1] - committed.power_mw[ramps, -1],
            model.energy[stores, -1] - committed.energy_mwh[stores, -1],
        ):
            problem.add_rows(
                "as the next day expects", miss, lower=-_BOUNDARY_TOLERANCE, upper=_BOUNDARY_TOLERANCE
            )
        if not self._sites.brief.options.fuel:
            problem.cost[np.setdiff1d(np.arange(problem.column_count), self._slacks)] *= _FUEL_AS_TIE_BREAK

    def _uses_of_rating(self) -> Linear:
        """Each use by site by hour, in MW: none may exceed the site's rating."""
        sites, storage, brief = self._sites, self._model.storage, self._sites.brief
        options = brief.options
        own = np.searchsorted(storage.units, sites.units)
        charge, discharge = storage.charge[own], storage.discharge[own]
        primary, gained_mwh = self._droop * sites.brief.drop_hz, storage.energy[own] - sites.midnight_mwh
        uses = [
            primary,
            # Charging counts less its round-trip loss, or burning energy would pass for headroom.
            primary + self._secondary + discharge - charge * options.efficiency**2,
            self._secondary + charge - discharge,
            charge + discharge,
            gained_mwh * (1 / (options.duration * (HIGHEST_SOC - MIDNIGHT_SOC))),
            gained_mwh * (1 / (options.duration * (LOWEST_SOC - MIDNIGHT_SOC))),
        ]
        return Linear.concatenate([use[None] for use in uses])

    def _add_secondary_requirement(self) -> None:
        """sum(secondary reserve) >= secondary * (wind and solar output), in each hour."""
        model = self._model
        varies = np.array([unit.kind in ("wind", "solar") for unit in model.system.units])
        short = model.problem.add_variables(
            "reserve shortfall", model.binary.shape, cost=penalties.RESERVE_SHORTFALL
        )
        self._slacks = np.append(self._slacks, short.variables())
        required = model.power[varies].sum() * self._sites.brief.options.secondary
        model.problem.add_rows("secondary reserve", self._secondary.sum() + short - required, lower=0)

    def _add_new_cuts(self) -> None:
        added, self._cuts_added = self._cuts_added, [len(own) for own in self._cuts]
        flat = [(column, cut) for column, own in enumerate(self._cuts) for cut in own[added[column] :]]
        if not flat:
            return
        model, columns, cuts = self._model, np.array([column for column, _ in flat]), [cut for _, cut in flat]
        lost, level_mw, _ = model.cut_sides([self._loss_side(column, cut) for column, cut in flat])
        covered = (self._droop[:, columns] * np.array([cut.slope for cut in cuts]).T).sum()
        model.problem.add_rows("nodal", lost - covered - model.security_excess[columns], upper=level_mw)

    def _loss_side(self, column: int, cut: DroopCut) -> Cut:
        """size of the loss <= level_mw, in one hour of the day. A lost load is that hour's own."""
        terms, load_mw = (
            ([], 0.0) if cut.loss is None else ScheduledStep(self._committed, column).size_terms(cut.loss)
        )
        return Cut(
            terms or [Term("power", self._sites.system.units[0].name, column, 0)], cut.level_mw - load_mw
        )
