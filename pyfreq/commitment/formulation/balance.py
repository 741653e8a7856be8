"""The balance of power in each island, and the DC links between and within them."""

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.flows import injections
from pyfreq.commitment.formulation.links import Links
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem

SLACK_LABELS = ("unserved load", "surplus", "overload", "imbalance")


class Balance:
    """In each island and step, the sum of the injections equals the load.

    Load shedding at every bus would make each line limit far denser, and is seldom needed. So a model
    starts with one slack for each island and step. If a solution uses one, it is rebuilt with `shed_by_bus`.
    """

    def __init__(self, problem: Problem, window: Window, power: Linear, *, shed_by_bus: bool) -> None:
        self._problem, self._window = problem, window
        system, steps = window.system, len(window.steps)
        network, buses = system.network, len(system.buses)
        load_mw = system.load_mw[:, window.steps.start : window.steps.stop]
        self.links = Links(problem, window)
        self.link = self.links.flow
        self.unserved = self.surplus = Linear.of(np.zeros((buses, steps)))
        self.overload = Linear.of(np.zeros(steps))
        self._imbalance = Linear.of(np.zeros((2, network.island_count, steps)))
        if shed_by_bus:
            _, source_bus = injections(system, power, self.link, self.unserved)
            injects = np.isin(np.arange(buses), source_bus)[:, None] | (load_mw < 0)
            self.unserved = self._slack("unserved load", (buses, steps), np.maximum(load_mw, 0))
            self.surplus = self._slack("surplus", (buses, steps), np.where(injects, np.inf, 0))
        else:
            self.overload = self._slack("overload", (steps,), np.inf)
            self._imbalance = self._slack("imbalance", self._imbalance.shape, np.inf)
        sources, source_bus = self.links.less_losses(
            injections(system, power, self.link, self.unserved - self.surplus)
        )
        self.rows = np.zeros((network.island_count, steps), dtype=np.intp)
        for island in range(network.island_count):
            inside = network.island_of_bus == island
            supply = sources[inside[source_bus]].sum()
            supply += self._imbalance[0, island] - self._imbalance[1, island]
            island_mw = load_mw[inside].sum(axis=0)
            self.rows[island] = problem.add_rows("balance", supply, lower=island_mw, upper=island_mw)

    def falls_short(self, solution: Floats) -> bool:
        """Whether a solution uses a slack that belongs to no bus."""
        return bool(max(self._imbalance.value(solution).max(), self.overload.value(solution).max()) > 1e-5)

    def duals(self, row_duals: Floats) -> Floats:
        """Bus by step: the dual of its island's balance, in $ for a MW of load throughout the step."""
        duals = np.append(row_duals, 0.0)  # Row -1 stands for a constraint that could never bind.
        return np.asarray(duals[self.rows][self._window.system.network.island_of_bus])

    def _slack(self, label: str, shape: tuple[int, ...], upper: Floats | float) -> Linear:
        cost = penalties.UNSERVED_LOAD * self._window.lengths_h
        return self._problem.add_variables(label, shape, upper=upper, cost=cost)
