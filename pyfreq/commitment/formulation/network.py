"""Balance in each island, DC links, and line limits added as they bind."""

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem

_OVERLOAD_TOLERANCE_MW = 1e-4
_NEARLY_FULL = 0.97
_NEW_LINES_PER_HOUR = 12


class Grid:
    """The network's rows.

    Shedding at every bus would make each line's row far denser, and is seldom needed. So a model starts
    with one slack for each island and hour; if a solution uses one, it is rebuilt with `shed_by_bus`.
    """

    def __init__(self, problem: Problem, window: Window, power: Linear, *, shed_by_bus: bool) -> None:
        self._problem, self._window = problem, window
        system, hours = window.system, len(window.hours)
        network, buses = system.network, len(system.buses)
        self._load_mw = system.load_mw[:, window.hours.start : window.hours.stop]
        self.link = problem.add_variables(
            "link flow",
            (len(system.links), hours),
            lower=np.array([link.min_mw for link in system.links])[:, None],
            upper=np.array([link.max_mw for link in system.links])[:, None],
        )
        sources = [power, -self.link, self.link]
        at_bus: list[Ints | list[int]] = [
            system.unit_bus,
            [system.bus_index[link.from_bus] for link in system.links],
            [system.bus_index[link.to_bus] for link in system.links],
        ]
        self.unserved = self.surplus = Linear.of(np.zeros((buses, hours)))
        self._overload = Linear.of(np.zeros(hours))
        self._imbalance = Linear.of(np.zeros((2, network.island_count, hours)))
        if shed_by_bus:
            self.unserved = self._slack("unserved load", (buses, hours), np.maximum(self._load_mw, 0))
            injects = np.isin(np.arange(buses), np.concatenate(at_bus))[:, None] | (self._load_mw < 0)
            self.surplus = self._slack("surplus", (buses, hours), np.where(injects, np.inf, 0))
            sources.append(self.unserved - self.surplus)
            at_bus.append(np.arange(buses))
        else:
            self._overload = self._slack("overload", (hours,), np.inf)
            self._imbalance = self._slack("imbalance", self._imbalance.shape, np.inf)
        self._sources = Linear.concatenate(sources)
        self._source_bus = np.concatenate(at_bus).astype(np.intp)
        count = len(self._source_bus)
        self._to_bus = sparse.csr_array(
            (np.ones(count), (self._source_bus, np.arange(count))), (buses, count)
        )

        self._balance_rows = np.zeros((network.island_count, hours), dtype=np.intp)
        for island in range(network.island_count):
            inside = network.island_of_bus == island
            supply = self._sources[inside[self._source_bus]].sum()
            supply += self._imbalance[0, island] - self._imbalance[1, island]
            load_mw = self._load_mw[inside].sum(axis=0)
            self._balance_rows[island] = problem.add_rows("balance", supply, lower=load_mw, upper=load_mw)
        self._limited = np.zeros((2, len(system.branches), hours), dtype=bool)
        self._limit_rows: list[tuple[Ints, Ints, Ints, Ints]] = []

    def falls_short(self, solution: Floats) -> bool:
        """Whether a solution uses a slack that belongs to no bus."""
        return bool(max(self._imbalance.value(solution).max(), self._overload.value(solution).max()) > 1e-5)

    def limit_overloaded_lines(self, solution: Floats) -> bool:
        """Add rows for the lines that a solution overloads, and for nearly full ones with them."""
        network = self._window.system.network
        if not np.isfinite(network.limit_mw).any():
            return False
        flows_mw = network.flows_mw(self._to_bus @ self._sources.value(solution) - self._load_mw)
        directed_mw = np.where(self._limited, 0, np.stack([flows_mw, -flows_mw]))
        limit_mw = network.limit_mw[:, None]
        if not (directed_mw > limit_mw + _OVERLOAD_TOLERANCE_MW).any():
            return False
        loading = directed_mw / limit_mw
        # Overloads come in chains, and limiting the worst of each hour often cures the rest.
        ranked = np.sort(loading.reshape(-1, loading.shape[2]), axis=0)
        self.limit_lines((loading > _NEARLY_FULL) & (loading >= ranked[-_NEW_LINES_PER_HOUR:][0]))
        return True

    def limit_lines(self, chosen: Bools) -> None:
        """Add the limits chosen by direction, branch and hour."""
        network = self._window.system.network
        direction, branch, hour = np.nonzero(chosen & ~self._limited)
        self._limited |= chosen
        distinct, position = np.unique(branch, return_inverse=True)
        factors = network.shift_factors(distinct)[position] * (1 - 2 * direction)[:, None]
        flow = (self._sources[:, hour] * factors[:, self._source_bus].T).sum()
        flow -= np.einsum("rb,br->r", factors, self._load_mw[:, hour])
        rows = self._problem.add_rows(
            "line limit", flow - self._overload[hour], upper=network.limit_mw[branch]
        )
        self._limit_rows.append((direction, branch, hour, rows))

    def prices(self, row_duals: Floats) -> Floats:
        """The cost of one more MW at each bus, bus by hour."""
        network = self._window.system.network
        duals = np.append(row_duals, 0.0)  # for the row -1, which was never added
        prices = duals[self._balance_rows][network.island_of_bus]
        for direction, branch, hour, rows in self._limit_rows:
            signed = duals[rows] * (1 - 2 * direction)
            binds = signed != 0
            np.add.at(prices.T, hour[binds], network.shift_factors(branch[binds]) * signed[binds, None])
        return prices

    def _slack(self, label: str, shape: tuple[int, ...], upper: Floats | float) -> Linear:
        return self._problem.add_variables(label, shape, upper=upper, cost=penalties.UNSERVED_LOAD)
