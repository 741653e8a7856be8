"""The DC power flow as expressions in a model's injections, and what limits on it add to the LMPs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.system import System


def injections(system: System, power: Linear, link_flow: Linear, net_unserved: Linear) -> tuple[Linear, Ints]:
    """Everything but load that puts power into the AC network, by step, and the bus of each.

    That is the units' outputs, both ends of each link, and load shedding if the model has any.
    """
    index = system.bus_index
    ends = [index[link.from_bus] for link in system.links] + [index[link.to_bus] for link in system.links]
    shedding = np.arange(len(system.buses) if net_unserved.columns.size else 0)
    buses = np.concatenate([system.unit_bus, np.array(ends, dtype=np.intp), shedding])
    return Linear.concatenate([power, -link_flow, link_flow, net_unserved[shedding]]), buses


class Transfers(NamedTuple):
    """Some flows, each in one step: `factors @ (injection - load) + fixed_mw`.

    Attributes:
        factors: Flow by bus, such as PTDFs.
        fixed_mw: The loop flow that phase shifters drive.
        steps: The window's step of each flow.
    """

    factors: Floats
    fixed_mw: Floats
    steps: Ints

    def scaled(self, by: Floats | Ints) -> "Transfers":
        """Each flow times its own factor."""
        return Transfers(self.factors * by[:, None], self.fixed_mw * by, self.steps)


class Flows:
    """The branch flows of one model.

    Args:
        overload: By step, a slack on every limit. It is zero in a model that can shed load at each bus.
    """

    def __init__(
        self, problem: Problem, window: Window, injected: tuple[Linear, Ints], overload: Linear
    ) -> None:
        self._problem, self._network, self._overload = problem, window.system.network, overload
        self._load_mw = window.system.load_mw[:, window.steps.start : window.steps.stop]
        self._sources, self._buses = injected
        count, system = len(self._buses), window.system
        self._controlled = np.unique(self._buses[: len(system.units) + 2 * len(system.links)])
        self._to_bus = sparse.csr_array(
            (np.ones(count), (self._buses, np.arange(count))), (len(self._load_mw), count)
        )
        self._limits: list[tuple[Ints, Transfers]] = []

    def at(self, solution: Floats) -> Floats:
        """The flows in MW at a solution, branch by step."""
        return self._network.flows_mw(self._to_bus @ self._sources.value(solution) - self._load_mw)

    def on_branches(self, branches: Ints, steps: Ints) -> Transfers:
        """The flow on each branch, in the step at the same position."""
        distinct, position = np.unique(branches, return_inverse=True)
        ptdf = self._network.shift_factors(distinct)[position]
        return Transfers(ptdf, self._network.circulating_mw[branches], steps)

    def expression(self, transfers: Transfers) -> Linear:
        """Each flow in MW."""
        factors, fixed_mw, steps = transfers
        from_load_mw = np.einsum("rb,br->r", factors, self._load_mw[:, steps])
        return (self._sources[:, steps] * factors[:, self._buses].T).sum() + (fixed_mw - from_load_mw)

    def leverage(self, transfers: Transfers) -> Floats:
        """The most that each flow changes when a MW moves between two units or link ends of one island."""
        island = self._network.island_of_bus[self._controlled]
        factors = transfers.factors[:, self._controlled]
        return np.max([np.ptp(factors[:, island == label], axis=1) for label in np.unique(island)], axis=0)

    def limit(self, label: str, transfers: Transfers, upper_mw: Floats, beside: Linear | None = None) -> Ints:
        """Add `flow + beside <= upper_mw` for each flow, so that the LMPs include it. Returns the rows.

        A limit with something `beside` its flow must bring its own slack.
        """
        beside = -self._overload[transfers.steps] if beside is None else beside
        rows = self._problem.add_rows(label, self.expression(transfers) + beside, upper=upper_mw)
        self._limits.append((rows, transfers))
        return rows

    def congestion(self, row_duals: Floats) -> Floats:
        """Bus by step: each limit's dual times its factors, in $ for a MW of load throughout the step."""
        duals = np.append(row_duals, 0.0)  # Row -1 stands for a constraint that could never bind.
        prices = np.zeros(self._load_mw.shape)
        for rows, transfers in self._limits:
            binds = duals[rows] != 0
            np.add.at(prices.T, transfers.steps[binds], transfers.factors[binds] * duals[rows[binds], None])
        return prices
