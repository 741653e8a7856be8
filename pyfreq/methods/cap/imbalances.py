"""Each contingency as the centre of inertia sees it: an island's net imbalance, and the units left."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.search import tuning
from pyfreq.dynamics.one_bus import Bound
from pyfreq.methods.centre import Centre, lost_shares, provider_bus, relief_mw
from pyfreq.security.contingencies import NEGLIGIBLE_MW
from pyfreq.security.planes.secure_loss import LossPlanes, providers
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency

_Entries = dict[tuple[int, int], float]


@dataclass(frozen=True, eq=False)
class Imbalances:
    """One *imbalance* for each contingency and each island that it leaves short of power or with a surplus.

    The loss of a link between two islands gives two. That of a line within an island gives none.

    Attributes:
        contingencies: That of each imbalance.
        island: The island before the contingency.
        buses: Imbalance by bus: the island after the contingency.
        lost: Imbalance by provider: the share of each in the earlier island that trips or is cut off.
        per_power: Imbalance by unit: MW of deficit for each MW of output.
        per_load: Likewise by bus, for load.
        per_flow: Likewise for the flow of each of `flows`, which names links and branches.
        needs_load: Whether it counts only while its island has load. Plant that is cut off simply trips.
    """

    system: System
    contingencies: list[Contingency]
    island: Ints
    buses: Bools
    lost: sparse.csr_array
    per_power: sparse.csr_array
    per_load: sparse.csr_array
    per_flow: sparse.csr_array
    flows: list[str]
    needs_load: Bools

    @staticmethod
    def of(security: SecurityTest) -> "Imbalances":
        """Those of every contingency that can be tested."""
        system, before = security.system, security.system.network.island_of_bus
        deficits = [deficit for contingency in security.contingencies for deficit in contingency.deficits]
        flows = sorted({deficit.element for deficit in deficits if deficit.quantity == "flow"})
        index = {
            "power": system.unit_index,
            "load": system.bus_index,
            "flow": {n: i for i, n in enumerate(flows)},
        }
        entries: dict[str, _Entries] = {quantity: {} for quantity in (*index, "lost")}
        sources: list[Contingency] = []
        buses, at = [], provider_bus(system)
        judged = np.array([not bus.external for bus in system.buses])
        for contingency in security.contingencies:
            after = security.island_of_bus(contingency)
            net: dict[int, dict[tuple[str, str], float]] = defaultdict(lambda: defaultdict(float))
            for bus, quantity, element, coefficient in contingency.deficits:
                net[after[system.bus_index[bus]]][quantity, element] += coefficient
            for label, terms in net.items():
                row, inside = len(sources), after == label
                if not any(terms.values()) or not judged[inside].any():
                    continue
                for (kind, element), coefficient in terms.items():
                    entries[kind][row, index[kind][element]] = coefficient
                lost = np.where(inside[at], lost_shares(system, contingency), before[at] == before[inside][0])
                entries["lost"] |= {(row, one): lost[one] for one in np.flatnonzero(lost).tolist()}
                sources.append(contingency)
                buses.append(inside)

        def matrix(kind: str, columns: int) -> sparse.csr_array:
            positions = np.array(list(entries[kind]), dtype=np.intp).reshape(-1, 2).T
            return sparse.csr_array((list(entries[kind].values()), positions), (len(sources), columns))

        return Imbalances(
            system=system,
            contingencies=sources,
            island=np.array([before[inside][0] for inside in buses], dtype=np.intp),
            buses=np.array(buses, dtype=bool).reshape(len(sources), len(before)),
            lost=matrix("lost", len(at)),
            per_power=matrix("power", len(system.units)),
            per_load=matrix("load", len(system.buses)),
            per_flow=matrix("flow", len(flows)),
            flows=flows,
            needs_load=np.array([bool(each.branches or each.links) for each in sources], dtype=bool),
        )

    @cached_property
    def names(self) -> list[str]:
        """The name of each one's contingency."""
        return [contingency.name for contingency in self.contingencies]

    @cached_property
    def stated(self) -> Bools:
        """Whether the case lists its contingency."""
        return np.array([contingency.stated for contingency in self.contingencies], dtype=bool)

    @cached_property
    def in_island(self) -> Bools:
        """Island by provider, before any contingency."""
        system = self.system
        island = system.network.island_of_bus[provider_bus(system)]
        return np.asarray(island == np.arange(system.network.island_count)[:, None])

    def judged(self, load_mw: Floats) -> Bools:
        """Imbalance by step: whether it counts, given the load (bus by step)."""
        return np.asarray(~self.needs_load[:, None] | (self.buses @ (1.0 * (load_mw > NEGLIGIBLE_MW)) > 0))

    def find(self, name: str, bus: int) -> int | None:
        """The position of a contingency's imbalance in the island of a bus, if it has one there."""
        return next((i for i, each in enumerate(self.names) if each == name and self.buses[i, bus]), None)


@dataclass(frozen=True, eq=False)
class Side:
    """The planes of the deficits, or of the surpluses, as each imbalance has them.

    Attributes:
        sign: 1 for deficits, and -1 for surpluses.
        applies: Imbalance by plane: whether the plane is for one of its own limits.
        may_shed_mw: By imbalance, the load that relays may shed.
    """

    sign: int
    planes: LossPlanes
    imbalances: Imbalances
    applies: Bools
    may_shed_mw: Floats

    @staticmethod
    def both(centre: Centre, imbalances: Imbalances, levels: dict[int, int]) -> dict[int, "Side"]:
        """By sign, for each direction that has a limit. `levels` is by sign too."""
        system, sides = centre.system, {}
        fit = cache(lambda *arguments: LossPlanes.fit(system, *arguments))
        least_mw = system.load_mw.min(axis=1)
        may_shed_mw = np.array([centre.may_shed_mw(each) for each in imbalances.contingencies])
        for sign, model in centre.models.items():
            own = [
                centre.bounds(*each, least_mw, sign)
                for each in zip(imbalances.contingencies, imbalances.buses)
            ]
            # The planes are for a loss that comes all at once. Only where it settles does that not matter.
            own = [
                [bound for bound in bounds if bound.name == "settling" or not contingency.stages]
                for bounds, contingency in zip(own, imbalances.contingencies)
            ]
            wanted = tuple(sorted({bound for bounds in own for bound in bounds}, key=_in_order))
            if wanted and model.inertia_mw_s_hz.any():
                points = tuning.PLANE_POINTS_WITH_PRODUCTS if model.products else tuning.PLANE_POINTS
                planes = fit(model, wanted, levels[sign], points, tuning.PLANE_TOLERANCE)
                applies = np.array(
                    [[bound in bounds for bound in planes.bounds] for bounds in own], dtype=bool
                )
                if planes.bounds:
                    sides[sign] = Side(sign, planes, imbalances, applies, may_shed_mw)
        return sides

    def unpaid_mw(self, system: System, steps: range) -> Floats:
        """The loss that the load's own response and the relays cover; imbalance by plane by step."""
        imbalances = self.imbalances
        load_mw = imbalances.buses @ system.load_mw[:, steps.start : steps.stop].clip(0)
        helped_mw = relief_mw(system, steps, self.may_shed_mw, self.sign, imbalances.buses)
        return np.asarray(self.planes.per_load[:, None] * load_mw[:, None] + helped_mw[:, None])

    def allowed_mw(self, unpaid_mw: Floats, on: Floats, room_mw: Floats, award_mw: Floats) -> Floats:
        """The loss that each plane allows; imbalance by plane by step, and infinite where it does not apply.

        `on` and `room_mw`, which is headroom or footroom, are unit by step, and `award_mw` offer by step.
        """
        imbalances, support_mw = self.imbalances, self.planes.support_mw(*providers(on, room_mw, award_mw))
        flat_mw = support_mw.reshape(len(support_mw), -1)
        left_mw = (imbalances.in_island @ flat_mw)[imbalances.island] - imbalances.lost @ flat_mw
        return np.where(self.applies[:, :, None], left_mw.reshape(unpaid_mw.shape) + unpaid_mw, np.inf)


def _in_order(bound: Bound) -> tuple[str, float]:
    """The widest limit on the deviation comes first."""
    return bound.name.lower(), -bound.limit_hz
