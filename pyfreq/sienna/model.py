"""A window as PowerSimulations.jl (PSI) built it, in the form that the search and the methods work on."""

from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.constraints.lines import LineLimits
from pyfreq.commitment.constraints.rules import StatedRules
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.balance import SLACK_LABELS, Balance
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.ledger import service_name
from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.formulation.status import Status, trailing_sum
from pyfreq.commitment.formulation.window import Window
from pyfreq.io.sienna.assembly import is_offered
from pyfreq.milp import Linear
from pyfreq.security.cuts import Relief
from pyfreq.sienna import quantities, restored, runtime
from pyfreq.sienna.arrays import StepArrays
from pyfreq.sienna.matrix import Matrix
from pyfreq.sienna.offered import add_own_reserves
from pyfreq.sienna.parts import PsiParts
from pyfreq.sienna.positions import OUTPUT_KINDS, Positions
from pyfreq.system import Schedule
from pyfreq.system.timeline import ROUNDING_H

_BALANCE_SLACKS = ("SystemBalanceSlackUp", "SystemBalanceSlackDown")
_NODAL_BALANCE, _ISLAND_BALANCE = "NodalBalanceActiveConstraint", "CopperPlateBalanceConstraint"
_REQUIREMENT = "RequirementConstraint"


class Origin(Enum):
    """Whose system and template PSI built from, which decides how much pyfreq adds."""

    CASE = "pyfreq's case, put on one bus, and its template. Line limits are added as they bind."
    OWN_SYSTEM = "The user's Julia system and pyfreq's template. Limits that PSI has no field for are added."
    OWN_TEMPLATE = "The user's template. It gains must-run units, minimum times, and the case's rules."
    OWN_SOLVER = "The user's model, solved in Julia. PSI's part of `problem` is exactly as PSI has it."


class PsiModel(PsiParts):
    """PSI's matrix, with its variables in MW and in the order of pyfreq's units.

    Attributes:
        psi_rows: How many of the rows of `problem` are PSI's.
    """

    def __init__(
        self, arrays: StepArrays, origin: Origin, window: Window, *, shed_by_bus: bool = False
    ) -> None:
        self._origin, self._base_mva = origin, arrays.base_mva
        self.window, self.system = window, window.system
        self.positions, self.matrix = Positions(window.system, arrays), Matrix(arrays)
        self.problem = problem = self.matrix.problem
        restores = origin in (Origin.CASE, Origin.OWN_SYSTEM)
        binary = (np.arange(len(window.steps)) < window.kept_steps) | window.binary_lookahead

        self.psi_reserves = [
            reserve
            for reserve in self.system.reserves
            if not is_offered(self.system, reserve)
            and (not restores or self.positions.has("ActivePowerReserveVariable", reserve.name).any())
        ]

        self._price_slacks()
        self._prepare_balance()
        self.matrix.priced |= arrays.rows.of_kind(_REQUIREMENT)
        if restores:
            restored.charge_fixed_costs_by_the_hour(self)
        if origin is not Origin.OWN_SOLVER:
            self._relax_integers(binary)
            self._shorten_cost_curves()
        if restores:
            restored.release(self)
        self.matrix.load(presolve=origin is not Origin.OWN_SOLVER)
        self.psi_rows = problem.row_count
        if origin is not Origin.OWN_SOLVER:
            self.matrix.linearise(binary)

        self._find_quantities()
        self._add_minimum_times()
        if restores:
            restored.add_limits(self)
        else:  # The Julia half clears the flag, because PSI's compact formulations fail on it.
            must_run = self.system.unit_flags("must_run") & self.positions.has("OnVariable")
            problem.add_rows("must run", self.on, lower=1, where=must_run[:, None])
        self.charging, self._grid = Linear.of(np.zeros(self.on.shape)), None
        if origin is Origin.CASE:
            self.charging = self._add_charging(binary)
            self._grid = grid = Balance(problem, window, self.power, shed_by_bus=shed_by_bus)
            self._unserved, self._surplus = grid.unserved, grid.surplus
        links = quantities.tied_links(self) if self._grid is None else self._grid.links
        self.link_flow = self.link_flow if links is None else links.flow
        slacks = {
            Priority.LOAD: np.append(self._variables(*_BALANCE_SLACKS), problem.columns(*SLACK_LABELS)),
            Priority.RESERVE: np.append(
                self._variables("ReserveRequirementSlack"),
                problem.columns("reserve shortfall", "midnight miss"),
            ),
        }
        super().__init__(
            window,
            problem,
            binary=binary,
            on=self.on,
            power=self.power,
            headroom=self.headroom,
            footroom=self.footroom,
            energy=self.energy,
            link=self.link_flow,
            charge=self.charge,
            discharge=self.discharge,
            charging=self.charging,
            net_unserved=self._unserved - self._surplus,
            links=links,
            overload=None if self._grid is None else self._grid.overload,
            slacks=slacks,
        )
        if self._grid is not None:
            LineLimits().add_rows(self)
        self._price_reserves()
        self._own_reserves = add_own_reserves(self)
        StatedRules().add_rows(self)

    def psi_values(self, values: Floats) -> Floats:
        """A solution as PSI is to read it: a value for each of its columns, whole where it is an integer."""
        found, arrays = self.matrix.values(values), self.matrix.arrays
        modes = self.positions.unit_columns("ReservationVariable")
        if self._origin is Origin.CASE:
            found[modes[modes >= 0]] = 1 - self.charging.value(values)[modes >= 0]
        # The relaxed look-ahead is rounded too, since PSI stops at a fractional status.
        return np.where(arrays.integer, np.round(found), found).clip(arrays.lower, arrays.upper)

    def written(self, step: Any, values: Floats, schedule: Schedule) -> Schedule:
        """A solution's schedule, with the dispatch that PSI reads from the solved step, to store.

        Raises:
            InputError: It does not balance, so PSI has a source or a load that we have not found.
        """
        values = self.matrix.adopted(values, np.array(runtime.call("solution", step)))
        schedule = replace(schedule, **self._dispatch(values))
        quantities.require_balance(self, schedule)
        return schedule

    def schedule(self, values: Floats) -> Schedule:
        dispatch, own = self._dispatch(values), self._own_reserves.held_mw(values)
        held_mw = {name: held.value(values) for name, held in self.held.items()} | own
        return Schedule(
            first_hour=self.window.steps.start,
            reserve_mw={
                r.name: self._kept(held_mw[r.name]).clip(0) * dispatch["on"] for r in self.system.reserves
            },
            award_mw=self._kept(self.award.value(values)),
            step_h=self.window.lengths_h[: self.window.kept_steps],
            energy_before_mwh=self.window.state.energy_mwh,
            **dispatch,
        )

    def prices(self, row_duals: Floats) -> Floats | None:
        """LMPs. None under PSI's PTDF and area formulations, which have no balance for each bus."""
        if self._grid is not None:
            return self._grid.duals(row_duals) + self.flows.congestion(row_duals)
        arrays, rows = self.matrix.arrays, self.positions.bus_rows(_NODAL_BALANCE)
        if (rows < 0).all() and not arrays.rows.of_kind("FlowRateConstraint", "NetworkFlowConstraint").any():
            references, island = self.positions.bus_rows(_ISLAND_BALANCE), self.system.network.island_of_bus
            rows = np.array([references[island == own].max(axis=0) for own in range(island.max() + 1)])[
                island
            ]
        if (rows < 0).any():
            return None
        # The sign of output in the balance says whether more load raises or lowers its right-hand side.
        sign = np.sign((arrays.matrix[np.unique(rows)] @ (1.0 * arrays.columns.of_kind(*OUTPUT_KINDS))).sum())
        own = self.matrix.duals(row_duals)[rows] * sign / self._base_mva
        return np.asarray(own + self.flows.congestion(row_duals))

    def refined(self, values: Floats) -> LabelledModel | None:
        if self._grid is None or not self._grid.falls_short(values):
            return None
        return PsiModel(self.matrix.arrays, self._origin, self.window, shed_by_bus=True)

    def _dispatch(self, values: Floats) -> dict[str, Any]:
        """The fields of a schedule that hold statuses, power and energy."""
        on = self._kept(self.on.value(values)) > 0.5
        return {
            "on": on,
            "power_mw": self._kept(self.power.value(values)) * on,
            "energy_mwh": self._kept(self.energy.value(values)),
            "link_mw": self._kept(self.link_flow.value(values)),
            "unserved_mw": self._kept(self._unserved.value(values)),
            "surplus_mw": self._kept(self._surplus.value(values)),
        }

    def _kept(self, by_step: Floats) -> Floats:
        return np.round(by_step[:, : self.window.kept_steps], 7) + 0.0

    def _variables(self, *kinds: str) -> Ints:
        return self.matrix.columns(np.flatnonzero(self.matrix.arrays.columns.of_kind(*kinds))).variables()

    def _price_slacks(self) -> None:
        """PSI's penalties are per unit of the system base, so low that shedding load would pay."""
        columns, cost = self.matrix.arrays.columns, self.matrix.cost
        mwh = self._base_mva * self.window.lengths_h[0]
        cost[columns.of_kind(*_BALANCE_SLACKS)] = penalties.UNSERVED_LOAD * mwh
        cost[columns.of_kind("ReserveRequirementSlack")] = penalties.RESERVE_SHORTFALL * mwh

    def _price_reserves(self) -> None:
        """Give a price to each of PSI's reserves whose only condition is its requirement."""
        for reserve in self.psi_reserves:
            rows = np.flatnonzero(self.matrix.arrays.rows.of_kind(_REQUIREMENT, meta=reserve.name))
            if len(rows) == len(self.window.steps) and not reserve.covers_any_unit:
                in_order = rows[np.argsort(self.matrix.arrays.rows.period[rows])]
                relief = Relief({service_name(reserve.name): 1 / self._base_mva})
                self.ledger.add_by_step(self.matrix.rows(in_order), relief)

    def _prepare_balance(self) -> None:
        matrix, arrays = self.matrix, self.matrix.arrays
        matrix.priced = arrays.rows.of_kind(_NODAL_BALANCE, _ISLAND_BALANCE)
        if self._origin is Origin.CASE:  # `Grid` balances each island instead.
            matrix.kept[matrix.priced] = False
            matrix.upper[arrays.columns.of_kind(*_BALANCE_SLACKS)] = 0
        elif self._origin is Origin.OWN_SYSTEM:  # PSI's slack could inject power where there is no load.
            shed, hours = self.positions.bus_columns(_BALANCE_SLACKS[0]), self.window.steps
            if arrays.rows.of_kind(_NODAL_BALANCE).any():
                load_mw = self.system.load_mw[:, hours.start : hours.stop].clip(min=0)
                matrix.upper[shed[shed >= 0]] = load_mw[shed >= 0] / self._base_mva

    def _relax_integers(self, binary: Bools) -> None:
        """Relax the look-ahead, and the starts and stops, which whole statuses make whole."""
        columns = self.matrix.arrays.columns
        self.matrix.integer &= binary[columns.period] | (columns.period < 0)
        for kind in ("StartVariable", "StopVariable"):
            positions = self.positions.unit_columns(kind)[self._switches]
            self.matrix.integer[positions[positions >= 0]] = False

    def _shorten_cost_curves(self) -> None:
        """Remove the first two weights of each cost curve, by PSI's two equations for them.

        sum(weights) = on        sum(weights * breakpoints) = output
        """
        rows, columns = self.matrix.arrays.rows, self.matrix.arrays.columns
        for meta in ("normalization", ""):
            self.matrix.substitute(
                rows.of_kind("PiecewiseLinearCostConstraint", meta=meta),
                columns.of_kind("PiecewiseLinearCostVariable"),
            )

    @property
    def _switches(self) -> Bools:
        """By unit, whether it has variables for its status, its starts and its stops."""
        return np.asarray(
            np.all([*map(self.positions.has, ("OnVariable", "StartVariable", "StopVariable"))], 0)
        )

    def _find_quantities(self) -> None:
        system, steps, positions = self.system, self.window.steps, self.positions
        most_mw, min_mw = system.max_output_mw(steps), system.unit_values("min_mw")[:, None]
        committed, stores = (system.unit_flags(name)[:, None] for name in ("committed", "stores_energy"))
        self.on = quantities.status(self)
        given = self.mw("ActivePowerVariable") + self.mw("ActivePowerOutVariable")
        given += most_mw * positions.fixed_output[:, None]
        if (compact := positions.has("PowerAboveMinimumVariable")).any():
            given += self.mw("PowerAboveMinimumVariable") + self.on * (min_mw * compact[:, None])
        drawn = self.mw("ActivePowerInVariable") + self.mw("ActivePowerPumpVariable")
        exported = quantities.exports(self, can_add=self._origin is Origin.CASE)
        self.power, self.charge, self.discharge = given - drawn - exported, drawn * stores, given * stores
        # PSI knows neither these exports nor a price that varies.
        price, lengths_h = system.unit_values("cost_per_mwh")[:, None], self.window.lengths_h
        self.problem.add_cost(exported * (-price * lengths_h))
        self.problem.add_cost((self.power + self.charge) * ((system.energy_price(steps) - price) * lengths_h))
        self.headroom = self.on * most_mw - self.power
        self.footroom = self.power - self.on * np.where(
            committed, min_mw, np.minimum(system.lowest_output_mw(steps), most_mw)
        )
        self.energy, self.link_flow = quantities.energy(self), quantities.link_flow(self)
        self.held = {r.name: self.mw("ActivePowerReserveVariable", r.name) for r in self.psi_reserves}
        self._unserved, self._surplus = (self.in_mw(positions.bus_columns(kind)) for kind in _BALANCE_SLACKS)
        self._unserved += quantities.curtailed_load(self)
        quantities.require_same_availability(self)

    def _add_minimum_times(self) -> None:
        """Add `sum(recent starts) <= on`, `sum(recent stops) <= 1 - on` in every step.

        These are the minimum times of Rajan and Takriti (2005). PSI states them only once the window is
        longer than the minimum time. Before that it adds up the steps in a status even across a break,
        which is a weak relaxation and lets a short run through. Without minimum times, they span one step.
        """
        system, problem, positions = self.system, self.problem, self.positions
        units = np.flatnonzero(self._switches)
        start, stop = (
            self.matrix.columns(positions.unit_columns(kind)[units])
            for kind in ("StartVariable", "StopVariable")
        )
        on, starts_h, step_h = self.on[units], self.window.starts_h, self.window.lengths_h[0]
        spans_h = []
        for meta, field, events, room in (("up", "min_up_h", start, on), ("dn", "min_down_h", stop, 1 - on)):
            least_h = system.unit_values(field)[units]
            timed = (positions.unit_rows("DurationConstraint", meta)[units].max(axis=1) >= 0) & (least_h > 0)
            span_h = np.where(timed, least_h.clip(step_h), step_h)
            missing = ~timed[:, None] | (starts_h < span_h[:, None] - ROUNDING_H)
            problem.add_rows(
                "minimum time", trailing_sum(self.window, events, 0, span_h) - room, upper=0, where=missing
            )
            spans_h.append(span_h)
        self.status = Status(
            units, on, start, stop, spans_h[0][:, None] <= self.window.lengths_h + ROUNDING_H
        )

    def _add_charging(self, binary: Bools) -> Linear:
        """The search's own storage mode, which it settles without branching, in place of PSI's.

        charge <= limit * charging        discharge <= maximum * (1 - charging)
        """
        problem, system = self.problem, self.system
        problem.integer[self.mw("ReservationVariable").variables()] = False
        charge_mw, max_mw = (system.unit_values(field)[:, None] for field in ("charge_mw", "max_mw"))
        charging = problem.add_variables("charging", self.on.shape, upper=charge_mw > 0, integer=binary)
        for excess in (self.charge - charging * charge_mw, self.discharge - (1 - charging) * max_mw):
            problem.add_rows("storage mode", excess, upper=0, where=charge_mw > 0)
        return charging
