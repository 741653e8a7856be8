"""A window's matrix with its columns labelled: all that the search and the methods see of a model."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import get_args

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.flows import Flows, injections
from pyfreq.commitment.formulation.ledger import Entry, Ledger
from pyfreq.commitment.formulation.links import Links
from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError, did_you_mean
from pyfreq.milp import Linear, Problem
from pyfreq.security.cuts import Cut, Incumbent, Quantity, Term
from pyfreq.system import Schedule
from pyfreq.system.offers import SUSTAIN_H

# Given a solution, adds the constraints that it violates, and says whether there were any.
LazyConstraints = Callable[[Floats], bool]

CUT_TOLERANCE = 1e-4
# Where a step already needs slack, cuts would go on raising it by ever less. This share is not worth a round.
_SAME_SLACK = 0.02
# A step's cuts get one slack for each contingency. Beyond this many contingencies, they share.
_SLACKS_PER_STEP = 16


class LabelledModel:
    """The commitment problem of one window, whoever built it. Constraints add their parts to `problem`.

    Expressions are unit by step, for every unit and with the look-ahead, unless said otherwise.

    Attributes:
        on: Status; constant for a unit that is not committed.
        power: Output, MW; net discharge for storage.
        headroom: How far output could rise, MW, beside the awards of products.
        footroom: Likewise, how far it could fall.
        energy: State of charge at the end of the step, MWh.
        charge: Power drawn by storage, MW.
        discharge: Power given by storage, MW.
        charging: The binary that keeps storage from doing both at once.
        modes: For storage and lossy links: each binary, the power that it allows, and that which it forbids.
        link_flow: Link by step, MW.
        award: Offer by step, MW.
        own: By name, a method's expressions by step that its cuts can name.
        net_unserved: Load shed less surplus output, bus by step, MW.
        flows: The AC branches' flows.
        binary: By step, whether commitments are binary.
        security_excess: By step, the slack in MW that keeps security constraints soft. The search uses it
            only where it finds no schedule without.
        slacks: The columns of the soft constraints, by priority.
        ledger: What would ease each constraint, for the prices of reserves and inertia.
        binding_cuts: A method may set it, to list in the run's table of cuts those of its own constraints
            that bind at a solution.
        accepted_gap: A method may set it to stop at a wider gap than the run's. The run then says so.
    """

    def __init__(
        self,
        window: Window,
        problem: Problem,
        *,
        binary: Bools,
        on: Linear,
        power: Linear,
        headroom: Linear,
        footroom: Linear,
        energy: Linear,
        link: Linear,
        charge: Linear | None = None,
        discharge: Linear | None = None,
        charging: Linear | None = None,
        net_unserved: Linear | None = None,
        links: Links | None = None,
        overload: Linear | None = None,
        slacks: Mapping[Priority, Ints] | None = None,
    ) -> None:
        """Label a problem whose slack columns already carry their penalties as costs."""
        self.window, self.system, self.problem, self.binary = window, window.system, problem, binary
        self.on, self.power, self.headroom, self.footroom = on, power, headroom, footroom
        self.energy, self.link_flow = energy, link
        zero, steps, kept = Linear.of(np.zeros(on.shape)), len(window.steps), window.kept_steps
        self.charge, self.discharge, self.charging = charge or zero, discharge or zero, charging or zero
        self.net_unserved = net_unserved or Linear.of(np.zeros((len(self.system.buses), steps)))
        injected = injections(self.system, power, link, self.net_unserved)
        self.modes = self.charging, self.charge, self.discharge
        if links is not None:
            injected, pairs = (
                links.less_losses(injected),
                zip(self.modes, (links.forwards, links.forward, links.reverse)),
            )
            mode, allowed, forbidden = map(Linear.concatenate, pairs)
            self.modes = mode, allowed, forbidden
        self.award = Linear.of(np.zeros((len(self.system.offers), steps)))
        self.own: dict[str, Linear] = {}
        self.flows = Flows(problem, window, injected, overload or Linear.of(np.zeros(steps)))

        shape = (1 + min(len(self.system.units) + len(self.system.links), _SLACKS_PER_STEP), steps)
        in_use = (np.arange(shape[0]) == 0)[:, None] | (np.arange(steps) < kept)
        self.excess = problem.add_variables(
            "security excess",
            shape,
            upper=np.where(in_use, np.inf, 0),
            cost=penalties.SECURITY_EXCESS * window.lengths_h,
        )
        self.security_excess = self.excess[0]
        self.slacks = {priority: np.zeros(0, dtype=np.intp) for priority in Priority} | dict(slacks or {})
        self.slacks[Priority.SECURITY] = self.excess[:, :kept].variables()
        self.slacks[Priority.LOOKAHEAD_SECURITY] = self.excess[:, kept:].variables()
        problem.cost[np.concatenate(list(self.slacks.values()))] *= penalties.penalty_scale(self.system)

        self.accepted_gap, self.ledger = 0.0, Ledger()
        self.published: dict[str, Linear] = {}
        self.marginals: dict[str, Callable[[Floats], Floats]] = {}
        self.service_cost = Linear.of(np.zeros(steps))
        self.binding_cuts: Callable[[Floats], list[Cut]] = lambda values: []
        self._lazy: list[LazyConstraints] = []
        self._slack_of: list[dict[str, int]] = [{} for _ in range(steps)]

    @property
    def size(self) -> tuple[int, int, int]:
        """The numbers of rows, columns and lazy families, which show whether a method has added anything."""
        return self.problem.row_count, self.problem.column_count, len(self._lazy)

    def shortfall(self, label: str, shape: tuple[int, ...] = ()) -> Linear:
        """New slacks in MW, by step, for a rule that should give way to load and security but not to cost."""
        cost = penalties.RESERVE_SHORTFALL * penalties.penalty_scale(self.system) * self.window.lengths_h
        slack = self.problem.add_variables(label, (*shape, len(self.window.steps)), cost=cost)
        self.slacks[Priority.RESERVE] = np.append(self.slacks[Priority.RESERVE], slack.variables())
        return slack

    def publish(self, name: str, by_hour: Linear) -> None:
        """Write a quantity of each step to the run's `services` table."""
        self.published[name] = by_hour

    def publish_marginal(self, name: str, by_hour: Callable[[Floats], Floats]) -> None:
        """Write a function of the final dispatch LP's row duals, by step, to the `marginal_values` table."""
        self.marginals[name] = by_hour

    def pay(self, by_hour: Linear) -> None:
        """Add the cost of a service, in $ an hour by step. Unlike a penalty, it is in the run's cost."""
        cost = by_hour * self.window.lengths_h
        self.problem.add_cost(cost)
        self.service_cost += cost

    def add_lazy(self, generate: LazyConstraints) -> None:
        """Have `generate` see every LP and integer solution. It may add constraints, but no variables."""
        self._lazy.append(generate)

    def add_violated_constraints(self, values: Floats) -> bool:
        """Add the lazy constraints that a solution violates, and say whether there were any."""
        return sum(generate(values) for generate in self._lazy) > 0

    def add_cuts(
        self, cuts: Sequence[Cut], *, if_broken_by: Floats | None = None, hard: Bools | None = None
    ) -> bool:
        """Add `sum(terms) - excess <= upper` for each cut, with a slack for each step and `Cut.unit`.

        Args:
            cuts: Each belongs to the last step that it names.
            if_broken_by: A solution. The cuts are added only if it violates at least one.
            hard: By step, where cuts get no slack.

        Returns:
            Whether the cuts were added.

        Raises:
            InputError: A cut is malformed, or names something that the system lacks.
        """
        if not cuts:
            return False
        left, upper, step = self.cut_sides(cuts, if_broken_by)
        soft = np.ones(len(cuts)) if hard is None else ~hard[step]
        slack = self.excess[[self._slack_row(cut, h) for cut, h in zip(cuts, step.tolist())], step] * soft
        if if_broken_by is not None:
            beyond = (left - slack * (1 + _SAME_SLACK)).value(if_broken_by) - upper
            if (beyond <= CUT_TOLERANCE).all():
                return False
        rows, added = self.problem.add_rows("cut", left - slack, upper=upper), list(cuts)
        self.ledger.add(rows, lambda n: Entry(int(step[n]), added[n].relief, added[n].unit, added[n].terms))
        return True

    def cut_sides(self, cuts: Sequence[Cut], values: Floats | None = None) -> tuple[Linear, Floats, Ints]:
        """For each cut: the sum of its terms, its upper bound, and the step that it belongs to.

        Storage's usable headroom and footroom are each the lesser of a limit by power and one by energy.
        A term takes the one that is lower at `values`, and without `values` the one by power.
        """
        by_quantity = defaultdict(list)
        for row, cut in enumerate(cuts):
            if not cut.terms:
                raise InputError(f"a cut needs at least one term: {cut}")
            if not np.isfinite(cut.upper + sum(term.coefficient for term in cut.terms)):
                raise InputError(f"a cut needs finite numbers: {cut}")
            for term in cut.terms:
                quantity, position = self._locate(term)
                by_quantity[quantity].append((row, position, term.hour, term.coefficient))
        left = Linear.of(np.zeros(len(cuts)))
        for quantity, found in by_quantity.items():
            rows, positions, steps, coefficients = map(np.array, zip(*found))
            left += (self._entries(quantity, positions, steps, values) * coefficients).grouped(
                rows, len(cuts)
            )
        last_steps = np.array([max(term.hour for term in cut.terms) for cut in cuts], dtype=np.intp)
        return left, np.array([cut.upper for cut in cuts], dtype=float), last_steps

    def quantity(self, quantity: str, name: str) -> Linear:
        """What a cut's `Term` with this quantity and name stands for, by step. Call it in `add_rows`."""
        kind, position = self._locate(Term(quantity, name, 0))  # type: ignore[arg-type]
        steps = np.arange(len(self.window.steps))
        kind = f"usable_{kind}" if kind in ("headroom", "footroom") else kind
        return self._entries(kind, np.full(len(steps), position), steps)

    def branch_flow(self, branches: Ints, steps: Ints) -> Linear:
        """The flow in MW on each branch, in the step at the same position."""
        return self.flows.expression(self.flows.on_branches(branches, steps))

    def awards_by_unit(self, weight: Floats | Bools) -> Linear:
        """The sum of each unit's awards, each times its offer's weight."""
        units = self.system.offer_table.unit
        offers = np.flatnonzero((units >= 0) & (weight != 0))
        offers = offers[np.argsort(units[offers], kind="stable")]
        return (self.award[offers] * weight[offers, None]).grouped(units[offers], len(self.system.units))

    def usable_energy(self, sign: int) -> list[tuple[Linear, Bools]]:
        """Limits on the MWh that storage can give (1) or take (-1) through a step, each with its units."""
        lowest_mwh, highest_mwh, into, out_of = (
            self.system.unit_values(field)[:, None]
            for field in ("min_energy_mwh", "energy_mwh", "charge_efficiency", "discharge_efficiency")
        )
        undone = self.charge * -into if sign > 0 else self.discharge * (1 / out_of)
        fills = np.isin(list(self.system.unit_index), list(self.system.inflow_mw))
        levels = [
            (
                self.energy + undone * (self.window.lengths_h * ~fills[:, None]),
                self.system.unit_flags("stores_energy"),
            )
        ]
        if fills.any():
            # With inflow, either end of the step may be the worse.
            levels.append((self.energy.shifted(1, np.nan_to_num(self.window.state.energy_mwh)), fills))
        return [
            ((level - lowest_mwh) * out_of if sign > 0 else (highest_mwh - level) * (1 / into), units)
            for level, units in levels
        ]

    @cached_property
    def usable_headroom(self) -> Linear:
        """Headroom that stored energy can sustain. It adds variables, so read it first in `add_rows`."""
        return self._usable("headroom")

    @cached_property
    def usable_footroom(self) -> Linear:
        """Footroom that storage has the space for. It adds variables, so read it first in `add_rows`."""
        return self._usable("footroom")

    def _usable(self, quantity: str) -> Linear:
        stores = self.system.unit_flags("stores_energy")
        by_power: Linear = getattr(self, quantity)
        # Beside long awards the limit by energy can be negative, where the audit counts it as zero.
        usable = self.problem.add_variables(f"usable {quantity}", by_power[stores].shape, lower=-np.inf)
        for limit, applies in [(by_power, stores), *self._sustained(quantity)]:
            beyond = usable - limit[stores]
            self.problem.add_rows(f"usable {quantity}", beyond, upper=0, where=applies[stores, None])
        return by_power * ~stores[:, None] + usable.placed(np.flatnonzero(stores), len(stores))

    def _sustained(self, quantity: str) -> list[tuple[Linear, Bools]]:
        """Limits in MW on `"headroom"` or `"footroom"`, by energy or space, each with its units."""
        sign, stopped = (1, self.charge) if quantity == "headroom" else (-1, self.discharge)
        stopped -= self.awards_by_unit(self.system.offer_table.energy_weights(sign))
        return [(stopped + mwh * (1 / SUSTAIN_H), units) for mwh, units in self.usable_energy(sign)]

    def security_duals(self, row_duals: Floats) -> Floats:
        """By step, the saving in $ if every constraint that the security slack softens were eased by 1 MW."""
        softened = abs(self.problem.rows().matrix[:, self.excess.variables()])
        by_column = np.zeros(self.problem.column_count)
        by_column[self.excess.variables()] = np.abs(row_duals) @ softened
        return self.excess.sum().value(by_column)

    def incumbent(self, values: Floats, steps: int, *, relaxed: bool = False) -> Incumbent:
        """The first steps of a solution, as a checker sees them. If `relaxed`, statuses stay fractional."""
        on, power_mw = self.on[:, :steps].value(values), self.power[:, :steps].value(values)
        on = np.clip(on, 0, 1) if relaxed else np.abs(np.round(on))
        return Incumbent(
            self.system,
            self.window.steps.start,
            on,
            np.where(on > 0, power_mw, 0.0),
            link_mw=self.link_flow[:, :steps].value(values),
            energy_mwh=self.energy[:, :steps].value(values),
            unserved_mw=self.net_unserved[:, :steps].value(values),
            energy_before_mwh=self.window.state.energy_mwh,
            award_mw=self.award[:, :steps].value(values),
            own={name: by_step[:steps].value(values) for name, by_step in self.own.items()},
        )

    def schedule(self, values: Floats) -> Schedule:
        """The kept steps of an integer solution."""
        raise NotImplementedError

    def operating_cost(self, values: Floats) -> Floats:
        """By step, the model's own cost without penalties or services; NaN if it cannot tell."""
        return np.full(len(self.window.steps), np.nan)

    def prices(self, row_duals: Floats) -> Floats | None:
        """Bus by step, the cost in $ of a MW of load throughout the step; None if the model cannot tell."""
        return None

    def guess_duals(self) -> Floats:
        """A rough dual for each row, from which a very large model's LP can start. Zero where unknown."""
        return np.zeros(self.problem.row_count)

    def refined(self, values: Floats) -> "LabelledModel | None":
        """A more detailed model to solve instead, if this one cannot express the solution as a schedule."""
        return None

    def _locate(self, term: Term) -> tuple[str, int]:
        """The attribute that holds a term's quantity, and the position in it of what the term names."""
        if term.quantity not in get_args(Quantity) or not 0 <= term.hour < len(self.window.steps):
            raise InputError(
                f"a cut's term needs 'on', 'power', 'flow', 'headroom', 'footroom', 'award' or 'own', "
                f"and a column of the incumbent: {term}"
            )
        if term.quantity in ("award", "own"):
            names = list(self.own if term.quantity == "own" else self.system.offer_table.index)
            if term.unit not in names:
                raise InputError(f"a cut names {term.unit!r}.{did_you_mean(str(term.unit), names)}")
            return term.quantity, names.index(term.unit)
        if term.quantity != "flow":
            index = self.system.unit_index
            if term.unit not in index:
                raise InputError(f"a cut names unit {term.unit!r}.{did_you_mean(str(term.unit), index)}")
            return term.quantity, index[term.unit]
        index, branches = self.system.flow_index, len(self.system.branches)
        if term.unit not in index:
            raise InputError(
                f"a cut names link or branch {term.unit!r}.{did_you_mean(str(term.unit), index)}"
            )
        position = index[term.unit]
        return ("branch_flow", position) if position < branches else ("link_flow", position - branches)

    def _entries(self, quantity: str, positions: Ints, steps: Ints, values: Floats | None = None) -> Linear:
        if quantity == "branch_flow":
            return self.branch_flow(positions, steps)
        if quantity == "own":
            return Linear.concatenate([by_step[None] for by_step in self.own.values()])[positions, steps]
        entries: Linear = getattr(self, quantity)[positions, steps]
        if values is None or quantity not in ("headroom", "footroom"):
            return entries
        for limit, applies in self._sustained(quantity):
            sustained = limit[positions, steps]
            if (drained := applies[positions] & (sustained.value(values) < entries.value(values))).any():
                entries = entries * ~drained + sustained * drained
        return entries

    def _slack_row(self, cut: Cut, step: int) -> int:
        """The row of `excess` that softens a cut. In the look-ahead, that is the step's one slack."""
        if step >= self.window.kept_steps:
            return 0
        known = self._slack_of[step]
        return known.setdefault(cut.unit, 1 + len(known) % (self.excess.shape[0] - 1))
