"""The smallest change of each kind that relieves an hour. Every size is found, and checked, by simulation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import ceil, floor, log10
from typing import Literal

import numpy as np
import pandas as pd

from pyfreq.runs.explain.causes import reading
from pyfreq.runs.explain.what_if import WhatIf
from pyfreq.security.contingencies import NEGLIGIBLE_MW
from pyfreq.security.step_test import LimitViolation
from pyfreq.system import Unit

RemedyKind = Literal[
    "constrain down", "start", "more response", "less response", "fast storage", "grid-forming storage"
]

STORAGE_DROOP_PU, STORAGE_DURATION_H = 0.01, 2.0
_SIZE_TOLERANCE = 0.01
_MOST_CONSTRAINED, _MOST_STARTS, _MOST_CANDIDATES = 12, 8, 16
# The sizes that are tried before bisecting, as shares of the most that can be cut or of the loss.
_CUT_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0)
_STORAGE_SHARES = (0.1, 0.3, 1.0, 3.0, 10.0)


@dataclass(frozen=True, eq=False)
class Remedy:
    """A change to one hour that makes it secure.

    Attributes:
        kind: `constrain down`, `start`, `more response`, `less response`, `fast storage` or
            `grid-forming storage`.
        mw: By unit or link, how far it is constrained down; by unit, the output that it starts at; by offer,
            the change in its award; or by bus, the rating of new storage.
        secures_hour: Always true: a change that leaves any contingency insecure is not listed.
        dispatch_mw: The output of every unit and the flow of every link after the change.
        added: The new storage unit, if there is one.
        text: All of this in a sentence or two.
        award_mw: The award of every offer after the change.
    """

    kind: RemedyKind
    mw: dict[str, float]
    secures_hour: bool
    dispatch_mw: pd.Series
    added: Unit | None
    text: str
    award_mw: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))


class RemedySearch:
    """Looks for remedies that take every contingency of an hour under `target`, a share of its limits.

    In an hour that is already secure, one may settle for the contingency that is being explained.
    """

    def __init__(self, hour: WhatIf, found: LimitViolation, target: float) -> None:
        self._hour, self._found, self._target = hour, found, target
        self._name = found.loss.name
        self._failing = {one.loss.name for one in hour.past(target)}

    def remedies(self) -> list[Remedy]:
        """At most one remedy of each kind, or for response, of each product."""
        found = [
            self._constrain_down(),
            self._start(),
            *(self._award(reserve.name) for reserve in self._hour.system.reserves if reserve.is_product),
            self._storage("fast_droop"),
            self._storage("grid_forming"),
        ]
        return [remedy for remedy in found if remedy is not None]

    def _constrain_down(self) -> Remedy | None:
        """Lower the worst contingency's units or link until it passes, and then the next worst's."""
        hour, held = self._hour, dict[str, float]()
        worst: LimitViolation | None = self._found
        for _ in range(_MOST_CONSTRAINED):
            if worst is None or (lowered := self._lowered(hour, worst, held)) is None:
                break
            hour, held = lowered
            worst = next(iter(hour.past(self._target)), None)
        if not held:
            return None
        before, after = _dispatch_mw(self._hour), _dispatch_mw(hour)
        cut_mw = {name: float(abs(before[name] - after[name])) for name in held}
        actions = []
        for name, mw in cut_mw.items():
            unit = hour.system.unit_index.get(name)
            if unit is not None and not hour.step.on[unit]:
                actions.append(f"stop {name} ({mw:,.1f} MW)")
            else:
                what = f"the charging of {name}" if unit is not None and before[name] < 0 else name
                actions.append(f"constrain {what} down by {mw:,.1f} MW")
        return self._remedy("constrain down", cut_mw, hour, f"{_and(actions)}, and redispatch the others")

    def _lowered(
        self, hour: WhatIf, worst: LimitViolation, held: dict[str, float]
    ) -> tuple[WhatIf, dict[str, float]] | None:
        """The hour with one contingency made just small enough, and all the outputs that are now held."""
        system, contingency, now_mw = hour.system, worst.loss.contingency, _dispatch_mw(hour)
        least_mw = hour.output_range_mw[0].clip(0)
        floor_mw = {
            name: min(least_mw[system.unit_index[name]], abs(now_mw[name])) for name in contingency.units
        }
        links = {link.name: link for link in system.links}
        floor_mw |= {name: np.clip(0, links[name].min_mw, links[name].max_mw) for name in contingency.links}
        span_mw = sum(abs(now_mw[name] - mw) for name, mw in floor_mw.items())

        def moved(
            goal_mw: dict[str, float], status: dict[str, bool]
        ) -> tuple[WhatIf, dict[str, float]] | None:
            goal_mw = held | goal_mw
            units = {name: mw for name, mw in goal_mw.items() if name not in links}
            changed = hour.redispatched(
                units, {name: mw for name, mw in goal_mw.items() if name in links}, status
            )
            passes = changed is not None and not changed.past(self._target, {contingency.name, self._name})
            return (changed, goal_mw) if changed is not None and passes else None

        def cut_by(mw: float) -> tuple[WhatIf, dict[str, float]] | None:
            share = min(mw / span_mw, 1)
            return moved(
                {name: now_mw[name] + share * (low - now_mw[name]) for name, low in floor_mw.items()}, {}
            )

        if span_mw > NEGLIGIBLE_MW and (mw := _smallest(cut_by, [share * span_mw for share in _CUT_SHARES])):
            return cut_by(mw)
        stoppable = [
            unit
            for unit in system.units
            if unit.name in contingency.units and unit.committed and not unit.must_run
        ]
        names = [unit.name for unit in stoppable]
        return moved(floor_mw | dict.fromkeys(names, 0.0), dict.fromkeys(names, False)) if names else None

    def _start(self) -> Remedy | None:
        """The smallest unit that is enough by itself. Failing that, the most helpful, and then another."""
        hour, started, partial = self._hour, dict[str, float](), None
        while len(started) < _MOST_STARTS and (trials := list(self._starts(hour, started))):
            usages = [_usage(changed.worst(self._failing)) for _, changed in trials]
            # A unit that is started can be lost too.
            passing = (
                at for at, usage in enumerate(usages) if usage <= self._target and not trials[at][1].past(1)
            )
            enough = next(passing, None)
            unit, hour = trials[int(np.argmin(usages)) if enough is None else enough]
            started = started | {unit.name: unit.min_mw}
            if enough is not None or (partial is None and not hour.past(self._target, {self._name})):
                partial = hour, started
            if enough is not None:
                break
        if partial is None:
            return None
        hour, started = partial
        at_minimum = [f"{name} at {mw:,.1f} MW" for name, mw in started.items()]
        return self._remedy("start", started, hour, f"start {_and(at_minimum)}, and redispatch the others")

    def _starts(self, hour: WhatIf, started: dict[str, float]) -> Iterator[tuple[Unit, WhatIf]]:
        """The hour with each of some offline units started at its minimum, from the smallest unit up."""
        system = hour.system
        can_start = (hour.step.on == 0) & system.unit_flags("committed") & system.in_service(range(1))[:, 0]
        can_start &= hour.output_range_mw[1] >= system.unit_values("min_mw")
        island = system.network.island_of_bus
        can_start &= island[system.unit_bus] == island[self._found.bus]
        offline = [
            unit
            for unit, chosen in zip(system.modelled_units, can_start)
            if chosen and unit.response != "none"
        ]
        distinct = {
            (unit.bus, unit.family, unit.max_mw, unit.min_mw, unit.rating_mva): unit
            for unit in reversed(offline)
        }
        # Where there are too many, those that are electrically nearest to the violation are tried.
        nearest = sorted(distinct.values(), key=lambda unit: self._distance_pu(unit.bus))[:_MOST_CANDIDATES]
        for unit in sorted(nearest, key=lambda unit: (unit.max_mw, unit.rating_mva)):
            changed = hour.redispatched(started | {unit.name: unit.min_mw}, {}, {unit.name: True})
            if changed is not None:
                yield unit, changed

    def _distance_pu(self, bus: str) -> float:
        """The reactance between a bus and the one with the violation, from the energy of a 1 MW transfer."""
        system = self._hour.system
        transfer_mw = np.zeros((len(system.buses), 1))
        transfer_mw[system.bus_index[bus]] += 1
        transfer_mw[self._found.bus] -= 1
        flows_mw = system.network.flow_changes_mw(transfer_mw)[:, 0]
        return float(flows_mw**2 @ [branch.reactance_pu for branch in system.branches])

    def _award(self, product: str) -> Remedy | None:
        """The least change in one product: more from the cheapest offers with room, or else less from all."""
        hour, table = self._hour, self._hour.system.offer_table
        own, island = table.of_reserve(product), hour.test.island_of_bus(self._found.loss.contingency)
        lost = [hour.system.unit_index[name] for name in self._found.loss.contingency.units]
        useful = np.flatnonzero(
            own & (island[table.bus] == island[self._found.bus]) & ~np.isin(table.unit, lost)
        )
        useful, full_mw = (
            useful[np.argsort(table.price_per_mw_h[useful], kind="stable")],
            hour.award_mw.copy(),
        )
        for offer in useful.tolist():
            full_mw[offer] += hour.spare_mw(offer, full_mw)
        spare_mw, held_mw = (full_mw - hour.award_mw)[useful], hour.award_mw * own

        def more(mw: float) -> WhatIf:
            award_mw = hour.award_mw.copy()
            award_mw[useful] += np.clip(mw - (spare_mw.cumsum() - spare_mw), 0, spare_mw)
            return hour.with_awards(award_mw)

        def less(mw: float) -> WhatIf:
            return hour.with_awards(hour.award_mw - held_mw * min(mw / held_mw.sum(), 1))

        sizes_mw = [min(share * self._found.loss.mw, spare_mw.sum()) for share in _STORAGE_SHARES]
        trials: dict[RemedyKind, tuple[Callable[[float], WhatIf], list[float]]] = {
            "more response": (more, sorted(set(sizes_mw))),
            "less response": (less, [share * held_mw.sum() for share in _CUT_SHARES]),
        }
        for kind, (change, trials_mw) in trials.items():
            if trials_mw[-1] > NEGLIGIBLE_MW and (mw := self._least_mw(change, trials_mw)):
                changed = change(mw)
                by_offer = zip(table.index, (changed.award_mw - hour.award_mw).tolist())
                moved_mw = {name: change_mw for name, change_mw in by_offer if change_mw}
                action = f"hold {sum(map(abs, moved_mw.values())):,.1f} MW {kind.split()[0]} of {product}"
                return self._remedy(kind, moved_mw, changed, action)
        return None

    def _least_mw(self, change: Callable[[float], WhatIf], trials_mw: list[float]) -> float | None:
        return _smallest(lambda mw: not change(mw).past(self._target, self._failing), trials_mw)

    def _storage(self, response: Literal["fast_droop", "grid_forming"]) -> Remedy | None:
        """The least storage at the bus with the violation, or at a bus where the power is lost."""
        system, loss = self._hour.system, self._found.loss
        name = next(
            name
            for n in range(1, len(system.units) + 2)
            if (name := f"new storage {n}") not in system.unit_index
        )
        buses = [system.buses[bus].name for bus in dict.fromkeys([self._found.bus, *loss.deficit_mw])][:3]

        def battery(bus: str, mw: float) -> Unit:
            size = {"max_mw": mw, "charge_mw": mw, "energy_mwh": STORAGE_DURATION_H * mw}
            return Unit(
                name=name, bus=bus, kind="storage", response=response, droop_pu=STORAGE_DROOP_PU, **size
            )

        def least_mw(bus: str, among: set[str]) -> float | None:
            return _smallest(
                lambda mw: not self._hour.with_unit(battery(bus, mw)).past(self._target, among),
                [share * max(loss.mw, 1) for share in _STORAGE_SHARES],
            )

        for among in (self._failing, {self._name})[
            : 1 + (len(self._failing) > 1 and not self._found.insecure)
        ]:
            if sizes := [(mw, bus) for bus in buses if (mw := least_mw(bus, among))]:
                mw, bus = min(sizes)
                kind: RemedyKind = "fast storage" if response == "fast_droop" else "grid-forming storage"
                action = (
                    f"add {mw:,g} MW of {kind} at bus {bus}, with a droop of {100 * STORAGE_DROOP_PU:g} %"
                )
                return self._remedy(kind, {bus: mw}, self._hour.with_unit(battery(bus, mw)), action)
        return None

    def _remedy(self, kind: RemedyKind, mw: dict[str, float], hour: WhatIf, action: str) -> Remedy | None:
        """The remedy, if a last simulation finds every contingency of the changed hour secure."""
        if hour.past(1):
            return None
        after = hour.worst({self._name})
        text = f"{action[0].upper()}{action[1:]}."
        if after is not None:
            text += f" The loss of {self._name} then gives {reading(after)}."
        if self._found.insecure:
            text += f" The {hour.word} is then secure."
        if overloaded := sorted(hour.overloaded - self._hour.overloaded):
            text += f" This redispatch overloads {_and(overloaded)}, so it must be shared differently."
        added = hour.system.units[-1] if len(hour.system.units) > len(self._hour.system.units) else None
        award_mw = pd.Series(hour.award_mw, list(hour.system.offer_table.index), dtype=float)
        return Remedy(kind, mw, True, _dispatch_mw(hour), added, text, award_mw)


def _smallest(is_enough: Callable[[float], object], trials_mw: list[float]) -> float | None:
    """The least MW that are enough, by bisection under the first of some rising trials that is.

    The answer is rounded up to three significant figures, unless that is not enough.
    """
    high_mw = next((mw for mw in trials_mw if is_enough(mw)), None)
    if high_mw is None:
        return None
    low_mw = max((mw for mw in trials_mw if mw < high_mw), default=0.0)
    while high_mw - low_mw > max(_SIZE_TOLERANCE * high_mw, 0.05):
        middle_mw = (low_mw + high_mw) / 2
        low_mw, high_mw = (low_mw, middle_mw) if is_enough(middle_mw) else (middle_mw, high_mw)
    decimals = min(2 - floor(log10(high_mw)), 1)
    rounded_mw = ceil(high_mw * 10**decimals) / 10**decimals
    return rounded_mw if is_enough(rounded_mw) else high_mw


def _usage(found: LimitViolation | None) -> float:
    return 0.0 if found is None else found.usage


def _dispatch_mw(hour: WhatIf) -> pd.Series:
    links = {link.name: hour.incumbent.value("flow", link.name, 0) for link in hour.system.links}
    return pd.Series(links | dict(zip(hour.system.unit_index, hour.step.power_mw)), dtype=float)


def _and(items: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))
