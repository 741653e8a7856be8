"""One window's model, assembled from its constraint families."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.network import Grid
from pyfreq.commitment.formulation.reserves import Reserves
from pyfreq.commitment.formulation.status import add_status
from pyfreq.commitment.formulation.storage import Storage
from pyfreq.commitment.formulation.thermal import Thermal
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError, did_you_mean
from pyfreq.milp import Linear, Problem
from pyfreq.security.cuts import Cut, Incumbent
from pyfreq.system import Schedule

_CUT_TOLERANCE = 1e-4


class WindowModel:
    """The commitment problem of one window. A method adds its own variables and rows to `problem`.

    Attributes:
        on: Unit by hour, for every unit; constant for those that are not committed.
        power: Unit by hour, MW; net discharge for storage.
        headroom: Unit by hour, MW: how far output could rise.
        energy: Unit by hour, MWh at the end of the hour.
        binary: By hour, whether commitments are binary.
        security_excess: By hour, a heavily priced slack, in MW, that keeps security rows soft.
        accepted_gap: A method may set it to stop at a wider gap than the run's. The true gap is reported.
    """

    def __init__(self, window: Window, *, shed_by_bus: bool = False) -> None:
        self.window, self.system, self.problem = window, window.system, Problem()
        system, problem, count = self.system, self.problem, len(self.system.units)
        self.binary = (np.arange(len(window.hours)) < window.keep_hours) | window.binary_lookahead
        self.status = status = add_status(problem, window, self.binary)
        thermal = Thermal(problem, window, status)
        self.storage = storage = Storage(problem, window, self.binary)

        variable = np.flatnonzero(~system.unit_flags("committed") & ~system.unit_flags("stores_energy"))
        most_mw = system.max_output_mw(window.hours)
        least_mw = np.minimum(system.must_take_mw(window.hours), most_mw)
        output = problem.add_variables(
            "output", most_mw[variable].shape, lower=least_mw[variable], upper=most_mw[variable]
        )
        order = np.argsort(np.concatenate([status.units, storage.units, variable]))

        def by_unit(committed: Linear, stored: Linear, other: Linear) -> Linear:
            return Linear.concatenate([committed, stored, other])[order]

        self.on = status.on.placed(status.units, count) + system.online_by_rule(window.hours)
        self.power = by_unit(thermal.power, storage.power, output)
        self.energy = storage.energy.placed(storage.units, count)
        self.headroom = by_unit(
            status.on * thermal.room_mw - thermal.above_min,
            most_mw[storage.units] - storage.power,
            most_mw[variable] - output,
        )
        footroom = by_unit(
            thermal.above_min,
            storage.power + system.unit_values("charge_mw")[storage.units, None],
            output - least_mw[variable],
        )
        cost_per_mwh = system.unit_values("cost_per_mwh")[:, None]
        problem.add_cost(by_unit(thermal.power, storage.discharge, output) * cost_per_mwh)
        storage.tie_to_plants(self.power)

        self.reserves = reserves = Reserves(problem, window, self.on, {"up": self.headroom, "down": footroom})
        above_floor = self.energy - system.unit_values("min_energy_mwh")[:, None]
        reserves.add_requirements(
            self.power, above_floor * system.unit_values("discharge_efficiency")[:, None]
        )
        thermal.add_limits(
            reserves.within_ramp("up")[status.units],
            reserves.within_ramp("down")[status.units],
            reserves.held_under_maximum[status.units],
        )
        self.grid = Grid(problem, window, self.power, shed_by_bus=shed_by_bus)
        self.security_excess = problem.add_variables(
            "security excess", (len(window.hours),), cost=penalties.SECURITY_EXCESS
        )
        self._operating_costs = list(problem.cost_terms)
        self.accepted_gap = 0.0
        self.published: dict[str, Linear] = {}
        self.service_cost = Linear.of(np.zeros(len(window.hours)))
        if window.pinned is not None:
            self._pin(window.pinned)

    def publish(self, name: str, by_hour: Linear) -> None:
        """Have a method's own hourly quantity written to the run's `services` table."""
        self.published[name] = by_hour

    def pay(self, by_hour: Linear) -> None:
        """Add the hourly cost of a service that a method buys. Unlike a penalty, it is in the run's cost."""
        self.problem.add_cost(by_hour)
        self.service_cost += by_hour

    def add_cuts(self, cuts: Sequence[Cut], *, if_broken_by: Floats | None = None) -> bool:
        """Add a checker's cuts, each softened by the `security_excess` of its last hour.

        Given a solution, adds them only if it breaks at least one, and says whether it does.
        """
        width = max(len(cut.terms) for cut in cuts)
        picks, coefficients = np.zeros((len(cuts), width, 3), dtype=np.intp), np.zeros((len(cuts), width))
        for row, cut in enumerate(cuts):
            picks[row, : len(cut.terms)] = self._positions(cut)
            coefficients[row, : len(cut.terms)] = [term.coefficient for term in cut.terms]
        upper = np.array([cut.upper for cut in cuts], dtype=float)
        for row in np.flatnonzero(~np.isfinite(coefficients.sum(axis=1) + upper)).tolist():
            raise InputError(f"a cut needs finite numbers: {cuts[row]}")
        quantity, unit, hour = np.moveaxis(picks, 2, 0)
        left = (self._quantities[quantity, unit, hour] * coefficients).sum(axis=1)
        left -= self.security_excess[hour.max(axis=1)]
        if if_broken_by is not None and (left.value(if_broken_by) <= upper + _CUT_TOLERANCE).all():
            return False
        self.problem.add_rows("cut", left, upper=upper)
        return True

    def operating_cost(self, solution: Floats) -> Floats:
        """By hour, without penalties or services."""
        return np.sum([term.value(solution).sum(axis=0) for term in self._operating_costs], axis=0)

    def incumbent(self, solution: Floats, hours: int, *, relaxed: bool = False) -> Incumbent:
        """The first hours of a solution, as a checker sees them."""
        on, power_mw = self.on[:, :hours].value(solution), self.power[:, :hours].value(solution)
        on = np.clip(on, 0, 1) if relaxed else np.abs(np.round(on))
        return Incumbent(self.system, self.window.hours.start, on, np.where(on > 0, power_mw, 0.0))

    def schedule(self, solution: Floats) -> Schedule:
        """The kept hours of an integer solution."""
        kept = self.window.keep_hours

        def tidy(values: Floats) -> Floats:
            return np.round(values[:, :kept], 7) + 0.0

        on = self.on.value(solution) > 0.5
        return Schedule(
            first_hour=self.window.hours.start,
            on=on[:, :kept],
            power_mw=tidy(self.power.value(solution) * on),
            energy_mwh=tidy(self.energy.value(solution)),
            reserve_mw={name: tidy(held * on) for name, held in self.reserves.held_mw(solution).items()},
            link_mw=tidy(self.grid.link.value(solution)),
            unserved_mw=tidy(self.grid.unserved.value(solution)),
            surplus_mw=tidy(self.grid.surplus.value(solution)),
        )

    @cached_property
    def _quantities(self) -> Linear:
        return Linear.concatenate([self.on[None], self.power[None]])

    def _positions(self, cut: Cut) -> list[tuple[int, int, int]]:
        index, hours = self.system.unit_index, len(self.window.hours)
        if not cut.terms:
            raise InputError(f"a cut needs at least one term: {cut}")
        for term in cut.terms:
            if term.unit not in index:
                raise InputError(f"a cut names unit {term.unit!r}.{did_you_mean(str(term.unit), index)}")
            if term.quantity not in ("on", "power") or not 0 <= term.hour < hours:
                raise InputError(f"a cut's term needs 'on' or 'power' and a column of the incumbent: {term}")
        return [(term.quantity == "power", index[term.unit], term.hour) for term in cut.terms]

    def _pin(self, pinned: Schedule) -> None:
        columns = np.array(pinned.hours) - self.window.hours.start
        committed = self.system.unit_flags("committed")[:, None]
        stores = self.system.unit_flags("stores_energy")[:, None]
        for expression, values, tolerance, where in (
            (self.on, pinned.on, 0, committed),
            (self.power, pinned.power_mw, 1e-6, committed | stores),
            (self.energy, pinned.energy_mwh, 1e-6, stores),
        ):
            difference = expression[:, columns] - values
            self.problem.add_rows("pinned", difference, lower=-tolerance, upper=tolerance, where=where)
