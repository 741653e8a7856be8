"""The centre of inertia's planes as lazy constraints of one window, look-ahead included.

For a deficit, in each step, island and plane (for a surplus, read footroom):

    counted = level * status - shortfall <= usable headroom       for each unit and level
    service = sum of weight * (status or counted)                 over the island's providers
    deficit <= factor * (plane . services - what the lost providers add to that) + security_excess

The providers are the units, and the offers of response products, whose awards count in full. The factor is 1
until the nodal test finds that some bus fares worse than the centre of inertia. Few of these constraints ever
bind, so each is added only when a solution violates it, or one like it.
"""

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.search import tuning
from pyfreq.methods.cap.imbalances import Imbalances, Side
from pyfreq.methods.cap.marginals import Marginals
from pyfreq.milp import Linear
from pyfreq.security.cuts import Cut, Term
from pyfreq.security.step_test import SecurityTest


class PlaneConstraints:
    """The constraints of both directions.

    Attributes:
        directions: By the sign of the imbalance: 1 for a deficit and -1 for a surplus.
    """

    def __init__(
        self,
        model: LabelledModel,
        security: SecurityTest,
        sides: dict[int, Side],
        imbalances: Imbalances,
        factor: Floats,
    ) -> None:
        """Adds the variables, and registers the lazy constraints.

        `factor` is imbalance by step. Where it is infinite there is no constraint.
        """
        system, steps = model.system, model.window.steps
        self._model, self._imbalances = model, imbalances
        load_mw = system.load_mw[:, steps.start : steps.stop]
        flows = [model.quantity("flow", name)[None] for name in imbalances.flows]
        self._flows = Linear.concatenate(flows) if flows else Linear.of(np.zeros((0, len(steps))))
        self._fixed_mw = imbalances.per_load @ load_mw
        judged = imbalances.judged(load_mw) & np.isfinite(factor)
        tested = {1: judged, -1: judged & (imbalances.stated | security.tests_surpluses)[:, None]}
        most_mw = {sign: self._most_mw(sign) * tested[sign] for sign in sides}
        largest_mw = max((mw.max(initial=0) for mw in most_mw.values()), default=0)
        self._only_largest = ~imbalances.stated & (security.limits.trips == "largest")
        self.directions = {
            sign: Direction(model, sides[sign], most_mw[sign], np.where(judged, factor, 1))
            for sign in sides
            if most_mw[sign].max(initial=0) > tuning.MINOR_SHARE * largest_mw
        }
        self.marginals = Marginals(
            model, next((side.planes.bounds[0].limit_hz for side in sides.values()), 1)
        )
        model.add_lazy(self.add_violated)
        model.binding_cuts = self.binding

    def add_violated(self, values: Floats) -> bool:
        """Adds the constraints that a solution violates, and says whether there were any."""
        model, imbalances, added = self._model, self._imbalances, False
        deficit_mw = self._deficit_mw(values)
        for sign, direction in self.directions.items():
            loss_mw = sign * deficit_mw * (direction.most_mw > 0)
            largest_mw = loss_mw[self._only_largest].max(axis=0, initial=0)
            loss_mw[self._only_largest[:, None] & (loss_mw < largest_mw - 1e-4)] = 0
            could_bind_mw = np.where(self._only_largest[:, None], loss_mw, direction.most_mw)
            chosen, planes, steps = direction.violated(values, loss_mw, could_bind_mw)
            if len(chosen):
                deficit = _combined(imbalances.per_power, model.power, chosen, steps)
                deficit += (
                    _combined(imbalances.per_flow, self._flows, chosen, steps) + self._fixed_mw[chosen, steps]
                )
                beyond = deficit * sign - direction.secure_loss(chosen, planes, steps)
                rows = model.problem.add_rows(
                    "security planes", beyond - model.security_excess[steps], upper=0
                )
                self.marginals.on_planes(
                    rows, direction.side, chosen, planes, steps, direction.factor[chosen, steps]
                )
                added = True
        limited = [direction.limit_to_headroom(values) for direction in self.directions.values()]
        return added or any(limited)

    def binding(self, values: Floats) -> list[Cut]:
        """Each loss that a plane holds down in a kept step, as a cut on that loss alone."""
        imbalances, names, cuts = self._imbalances, list(self._model.system.unit_index), []
        for sign, direction in self.directions.items():
            loss_mw, allowed_mw = sign * self._deficit_mw(values), direction.allowed_mw(values)
            held = (loss_mw > np.maximum(allowed_mw.min(axis=1) - 1e-3, 1e-3)) & (direction.most_mw > 0)
            for row, step in np.argwhere(held[:, : self._model.window.kept_steps]).tolist():
                power, flow = (
                    sign * matrix[[row]].tocoo() for matrix in (imbalances.per_power, imbalances.per_flow)
                )
                terms = [Term("power", names[unit], step, mw) for unit, mw in zip(power.col, power.data)]
                terms += [
                    Term("flow", imbalances.flows[line], step, mw) for line, mw in zip(flow.col, flow.data)
                ]
                name = direction.planes.bounds[allowed_mw[row, :, step].argmin()].name
                limit = name.replace("deviation", "nadir" if sign > 0 else "zenith")
                upper_mw = allowed_mw[row, :, step].min() - sign * self._fixed_mw[row, step]
                if terms:
                    cuts.append(Cut(terms, upper_mw, f"{limit} of the island", imbalances.names[row]))
        return cuts

    def _deficit_mw(self, values: Floats) -> Floats:
        """Imbalance by step, at a solution."""
        from_units_mw = self._imbalances.per_power @ self._model.power.value(values)
        return np.asarray(
            from_units_mw + self._imbalances.per_flow @ self._flows.value(values) + self._fixed_mw
        )

    def _most_mw(self, sign: int) -> Floats:
        """Imbalance by step: a bound on its size in this direction."""
        system, imbalances = self._model.system, self._imbalances
        most_mw = system.max_output_mw(self._model.window.steps)
        per_power = imbalances.per_power * sign
        drawn_mw = -system.lowest_output_mw(self._model.window.steps).clip(max=0)
        from_units_mw = per_power.maximum(0) @ most_mw - per_power.minimum(0) @ drawn_mw
        link_mw = {link.name: max(link.max_mw, -link.min_mw) for link in system.links}
        branch_mw = {branch.name: branch.limit_mw or most_mw.sum(axis=0).max() for branch in system.branches}
        flow_mw = np.array([(link_mw | branch_mw)[name] for name in imbalances.flows])
        return np.asarray(
            from_units_mw + sign * self._fixed_mw + (abs(imbalances.per_flow) @ flow_mw)[:, None]
        ).clip(0)


class Direction:
    """The largest secure deficit, or surplus, as the window's model sees it.

    Attributes:
        most_mw: Imbalance by step: the most that it can be; 0 where it is not tested.
        factor: Imbalance by step: the share of the planes' loss that is allowed.
    """

    def __init__(self, model: LabelledModel, side: Side, most_mw: Floats, factor: Floats) -> None:
        system, problem, steps = model.system, model.problem, model.window.steps
        planes, imbalances, ones = side.planes, side.imbalances, np.ones((len(system.offers), len(steps)))
        self.side, self.planes, self.most_mw, self.factor = side, planes, most_mw, factor
        self._model, self._imbalances, self._allowance = model, imbalances, factor.copy()
        self._unit_room = model.usable_headroom if side.sign > 0 else model.usable_footroom
        self._room = Linear.concatenate([self._unit_room, model.award])
        self._unpaid_mw, on = side.unpaid_mw(system, steps), Linear.concatenate([model.on, Linear.of(ones)])

        span_mw = np.vstack([system.max_output_mw(steps) - system.lowest_output_mw(steps), ones])[:, None]
        level_mw = planes.level_mw[:, :, None]
        # Up to a level beyond the unit's range, all of its headroom counts, and no variable is needed.
        self._inside = (level_mw < span_mw) & (planes.weight[:, 1:, None] > 0)
        beyond = (level_mw >= span_mw) & (span_mw > 0)
        shortfall = problem.add_variables(
            "security shortfall", self._inside.shape, upper=level_mw * self._inside
        )
        self._counted = on[:, None] * (level_mw * self._inside) - shortfall
        counted = self._counted + self._room[:, None] * beyond
        self._quantities = Linear.concatenate([on[:, None], counted], axis=1)
        self._limited = np.zeros(self._inside.shape, dtype=bool)
        shape = (len(imbalances.in_island), planes.per_service.shape[1], len(steps))
        self._services = problem.add_variables("security services", shape, lower=-np.inf)
        self._defined = np.zeros(len(steps), dtype=bool)
        self._factor_added = np.full((len(most_mw), len(planes.per_service), len(steps)), np.inf)

    def lower(self, ratio: Floats | float, where: tuple[int, int] | slice = slice(None)) -> None:
        """Allows at most this share of the planes' loss from now on; by imbalance and step, or for one."""
        self.factor[where] = np.minimum(self.factor[where], self._allowance[where] * ratio)

    def allowed_mw(self, values: Floats) -> Floats:
        """The loss that each plane allows at a solution; imbalance by plane by step."""
        on, room_mw = self._model.on.value(values), self._unit_room.value(values).clip(0)
        plane_mw = self.side.allowed_mw(self._unpaid_mw, on, room_mw, self._model.award.value(values))
        return np.asarray(self.factor[:, None] * plane_mw)

    def violated(self, values: Floats, loss_mw: Floats, could_bind_mw: Floats) -> tuple[Ints, Ints, Ints]:
        """The imbalance, plane and step of each constraint to add.

        Those are the lowest plane of each loss that exceeds it, for every imbalance that could exceed it in
        that step: once one loss is constrained down, the next takes its place.
        """
        model, factor = self._model, self.factor[:, None]
        allowed_mw = self.allowed_mw(values)
        missing = self._factor_added > factor
        beyond_mw = (loss_mw * (1 - tuning.VIOLATED_SHARE) - model.security_excess.value(values) - 1e-4)[
            :, None
        ] - allowed_mw
        beyond_mw[~missing] = 0
        broken, steps = np.nonzero(beyond_mw.max(axis=1) > 0)
        binding = np.zeros(missing.shape[1:], dtype=bool)
        binding[beyond_mw[broken, :, steps].argmax(axis=1), steps] = True
        chosen = missing & binding & (could_bind_mw[:, None] > allowed_mw)
        self._factor_added = np.where(chosen, factor, self._factor_added)
        self._define_services(np.asarray(chosen.any(axis=(0, 1))))
        imbalances, planes, steps = np.nonzero(chosen)
        return imbalances, planes, steps

    def limit_to_headroom(self, values: Floats) -> bool:
        """Adds the constraints on shortfall of the units that count more headroom than they have."""
        waiting = self._inside & self._defined & ~self._limited
        if not waiting.any():
            return False
        beyond = self._counted - self._room[:, None]
        overcounted = waiting & (beyond.value(values) > 1e-4)
        # A unit's twins would take its place in the next solution.
        last_mw = self.planes.level_mw[:, -1]
        chosen = waiting & np.isin(last_mw, last_mw[overcounted.any(axis=(1, 2))])[:, None, None]
        self._model.problem.add_rows("security shortfall", beyond, upper=0, where=chosen)
        self._limited |= chosen
        return bool(chosen.any())

    def secure_loss(self, imbalances: Ints, planes: Ints, steps: Ints) -> Linear:
        """The right-hand side of each constraint."""
        services = self._services[self._imbalances.island[imbalances], :, steps]
        total = (services * self.planes.per_service[planes]).sum(axis=1)
        entries = self._imbalances.lost[imbalances].tocoo()
        rows, units = entries.row, entries.col
        lost = (self._quantities[units, :, steps[rows]] * self.planes.per_quantity[planes[rows], units]).sum(
            axis=1
        )
        unpaid_mw = self._unpaid_mw[imbalances, planes, steps]
        return (total - (lost * entries.data).grouped(rows, len(imbalances)) + unpaid_mw) * self.factor[
            imbalances, steps
        ]

    def _define_services(self, wanted: Bools) -> None:
        """Ties some steps' services to the schedule. Until then no constraint uses them."""
        steps = np.flatnonzero(wanted & ~self._defined)
        if not len(steps):
            return
        self._defined[steps] = True
        problem, planes = self._model.problem, self.planes
        for island, inside in enumerate(self._imbalances.in_island):
            for service in range(planes.per_service.shape[1]) if island in self._imbalances.island else ():
                units, kinds = np.nonzero(inside[:, None] & (planes.service == service) & (planes.weight > 0))
                given = (self._quantities[units, kinds][:, steps] * planes.weight[units, kinds, None]).sum()
                problem.add_rows(
                    "security services", self._services[island, service, steps] - given, lower=0, upper=0
                )


def _combined(matrix: sparse.csr_array, quantities: Linear, rows: Ints, steps: Ints) -> Linear:
    """Each chosen row of the matrix times the quantities of its step."""
    entries = matrix[rows].tocoo()
    return (quantities[entries.col, steps[entries.row]] * entries.data).grouped(entries.row, len(rows))
