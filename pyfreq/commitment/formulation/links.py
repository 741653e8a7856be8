"""DC links: their flows, losses and ramps. Expressions are link by step."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyfreq.arrays import Bools, Ints
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.system import System


class Links:
    """flow = forward - reverse, each measured at its sending end. The receiving end gets it less the losses.

    Attributes:
        forwards: For a link with losses, the binary that keeps it from wasting power in both directions.
        losses: What each link loses at its `from_bus`, and then what each loses at its `to_bus`.
    """

    def __init__(self, problem: Problem, window: Window) -> None:
        system, self._system = window.system, window.system
        shape = (len(system.links), len(window.steps))
        min_mw, max_mw, loss_share, ramp_mw_h = (
            np.array([getattr(link, field) for link in system.links], dtype=float)[:, None]
            for field in ("min_mw", "max_mw", "loss_share", "ramp_mw_h")
        )
        # Where links form a loop, power could circle through them at no cost.
        cost = penalties.LINK_THROUGHPUT * window.lengths_h * _form_a_loop(system)
        self.forward, self.reverse = (
            problem.add_variables("link flow", shape, lower=least.clip(0), upper=most.clip(0), cost=cost)
            for least, most in ((min_mw, max_mw), (-max_mw, -min_mw))
        )
        self.flow = self.forward - self.reverse
        self.losses = Linear.concatenate([self.reverse * loss_share, self.forward * loss_share])

        wastes: Bools = (loss_share > 0) & (min_mw < 0) & (max_mw > 0)
        binary = (np.arange(shape[1]) < window.kept_steps) | window.binary_lookahead
        self.forwards = problem.add_variables("link direction", shape, upper=wastes, integer=binary)
        problem.add_rows("link direction", self.forward - self.forwards * max_mw, upper=0, where=wastes)
        problem.add_rows("link direction", self.reverse - self.forwards * min_mw, upper=-min_mw, where=wastes)

        before_mw = np.full(shape[0], np.nan) if window.state.link_mw is None else window.state.link_mw
        ramp_mw = ramp_mw_h * system.timeline.ramping_h(window.steps)
        ramp_mw[np.isnan(before_mw), 0] = np.nan
        change = self.flow - self.flow.shifted(1, np.nan_to_num(before_mw))
        problem.add_rows("link ramp", change, lower=-ramp_mw, upper=ramp_mw, where=~np.isnan(ramp_mw))

    def less_losses(self, injected: tuple[Linear, Ints]) -> tuple[Linear, Ints]:
        """Injections and their buses, with the links' losses taken off at the receiving ends."""
        system, lossy = self._system, [link for link in self._system.links if link.loss_share]
        ends = [system.bus_index[getattr(link, end)] for end in ("from_bus", "to_bus") for link in lossy]
        losses = self.losses[np.tile([link.loss_share > 0 for link in system.links], 2).astype(bool)]
        return Linear.concatenate([injected[0], -losses]), np.append(injected[1], ends).astype(np.intp)


def linked_groups(system: System) -> Ints:
    """For each island, a label that it shares with all the islands that links connect it to."""
    island, count = system.network.island_of_bus, system.network.island_count
    joined = sparse.lil_array((count, count))
    for link in system.links:
        joined[island[system.bus_index[link.from_bus]], island[system.bus_index[link.to_bus]]] = 1
    return np.asarray(connected_components(joined, directed=False)[1], dtype=np.intp)


def _form_a_loop(system: System) -> bool:
    """Whether there are more links than it takes to connect the islands that they connect."""
    return len(system.links) > system.network.island_count - len(set(linked_groups(system).tolist()))
