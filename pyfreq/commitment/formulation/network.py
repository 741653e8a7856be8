"""The DC power flow: balance in each island, DC links, and line limits that are added as they bind."""

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.system import System

SLACK_LABELS = ("unserved load", "surplus", "overload", "imbalance")
_OVERLOAD_TOLERANCE_MW = 1e-4
_NEARLY_FULL = 0.97
_NEW_LINES_PER_HOUR = 12

# Everything but load that puts power into the AC network, by hour, and the bus of each.
Injections = tuple[Linear, Ints]


def injections(system: System, power: Linear, link_flow: Linear, net_unserved: Linear) -> Injections:
    """The units' outputs, both ends of each link, and load shedding if the model has any."""
    index = system.bus_index
    ends = [index[link.from_bus] for link in system.links] + [index[link.to_bus] for link in system.links]
    shedding = np.arange(len(system.buses) if net_unserved.columns.size else 0)
    buses = np.concatenate([system.unit_bus, np.array(ends, dtype=np.intp), shedding])
    return Linear.concatenate([power, -link_flow, link_flow, net_unserved[shedding]]), buses


def branch_flow(window: Window, injected: Injections, branches: Ints, hours: Ints) -> Linear:
    """The flow in MW on each branch, in the window's hour at the same position.

    flow = sum over buses of PTDF * (injection - load) + the loop flow that phase shifters drive
    """
    system, (sources, buses) = window.system, injected
    distinct, position = np.unique(branches, return_inverse=True)
    ptdf = system.network.shift_factors(distinct)[position]
    from_load_mw = np.einsum("rb,br->r", ptdf, system.load_mw[:, window.hours.start + hours])
    flow = (sources[:, hours] * ptdf[:, buses].T).sum()
    return flow + (system.network.circulating_mw[branches] - from_load_mw)


class Grid:
    """The network's constraints.

        sum of an island's injections = its load            -reverse limit <= branch flow <= limit

    Load shedding at every bus would make each line limit far denser, and is seldom needed. So a model
    starts with one slack for each island and hour. If a solution uses one, it is rebuilt with `shed_by_bus`.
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
        self.unserved = self.surplus = Linear.of(np.zeros((buses, hours)))
        self._overload = Linear.of(np.zeros(hours))
        self._imbalance = Linear.of(np.zeros((2, network.island_count, hours)))
        if shed_by_bus:
            _, source_bus = injections(system, power, self.link, self.unserved)
            injects = np.isin(np.arange(buses), source_bus)[:, None] | (self._load_mw < 0)
            self.unserved = self._slack("unserved load", (buses, hours), np.maximum(self._load_mw, 0))
            self.surplus = self._slack("surplus", (buses, hours), np.where(injects, np.inf, 0))
        else:
            self._overload = self._slack("overload", (hours,), np.inf)
            self._imbalance = self._slack("imbalance", self._imbalance.shape, np.inf)
        self._injected = sources, source_bus = injections(
            system, power, self.link, self.unserved - self.surplus
        )
        count = len(source_bus)
        self._to_bus = sparse.csr_array((np.ones(count), (source_bus, np.arange(count))), (buses, count))

        self.balance_rows = np.zeros((network.island_count, hours), dtype=np.intp)
        for island in range(network.island_count):
            inside = network.island_of_bus == island
            supply = sources[inside[source_bus]].sum()
            supply += self._imbalance[0, island] - self._imbalance[1, island]
            load_mw = self._load_mw[inside].sum(axis=0)
            self.balance_rows[island] = problem.add_rows("balance", supply, lower=load_mw, upper=load_mw)
        self._limited = np.zeros((2, len(system.branches), hours), dtype=bool)
        self._limit_rows: list[tuple[Ints, Ints, Ints, Ints]] = []

    def falls_short(self, solution: Floats) -> bool:
        """Whether a solution uses a slack that belongs to no bus."""
        return bool(max(self._imbalance.value(solution).max(), self._overload.value(solution).max()) > 1e-5)

    def limit_overloaded_lines(self, solution: Floats) -> bool:
        """If a solution overloads a line, add the limits of its most loaded lines and return True."""
        network = self._window.system.network
        if not np.isfinite(network.directed_limit_mw).any():
            return False
        flows_mw = network.flows_mw(self._to_bus @ self._injected[0].value(solution) - self._load_mw)
        directed_mw = np.where(self._limited, 0, np.stack([flows_mw, -flows_mw]))
        limit_mw = network.directed_limit_mw[:, :, None]
        if not (directed_mw > limit_mw + _OVERLOAD_TOLERANCE_MW).any():
            return False
        loading = (directed_mw + _OVERLOAD_TOLERANCE_MW / 2) / (limit_mw + _OVERLOAD_TOLERANCE_MW)
        # Overloads come in chains, and limiting the worst of each hour often cures the rest.
        ranked = np.sort(loading.reshape(-1, loading.shape[2]), axis=0)
        self.limit_lines((loading > _NEARLY_FULL) & (loading >= ranked[-_NEW_LINES_PER_HOUR:][0]))
        return True

    def limit_lines(self, chosen: Bools) -> None:
        """Add the limits chosen by direction, branch and hour."""
        direction, branch, hour = np.nonzero(chosen & ~self._limited)
        self._limited |= chosen
        flow = branch_flow(self._window, self._injected, branch, hour) * (1 - 2 * direction)
        limit_mw = self._window.system.network.directed_limit_mw[direction, branch]
        rows = self._problem.add_rows("line limit", flow - self._overload[hour], upper=limit_mw)
        self._limit_rows.append((direction, branch, hour, rows))

    def prices(self, row_duals: Floats) -> Floats:
        """LMPs in $/MWh, bus by hour: the balance dual, plus each line limit's dual times its PTDF."""
        network = self._window.system.network
        duals = np.append(row_duals, 0.0)  # Row -1 stands for a constraint that could never bind.
        prices = duals[self.balance_rows][network.island_of_bus]
        for direction, branch, hour, rows in self._limit_rows:
            signed = duals[rows] * (1 - 2 * direction)
            binds = signed != 0
            np.add.at(prices.T, hour[binds], network.shift_factors(branch[binds]) * signed[binds, None])
        return prices

    def _slack(self, label: str, shape: tuple[int, ...], upper: Floats | float) -> Linear:
        return self._problem.add_variables(label, shape, upper=upper, cost=penalties.UNSERVED_LOAD)
