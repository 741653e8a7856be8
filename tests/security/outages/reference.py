"""Random grids, and their flows after each outage from a dense power flow that shares no code with pyfreq."""

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from pyfreq import Branch, Link
from tests.commitment.small import build, gas

BUSES = "abcdef"


def random_grid(seed, hours=2, limit_mw=(60, 140)):
    """A mesh of four buses, with one spur that can last alone and one that has only load."""
    rng = np.random.default_rng(seed)
    branches = [
        Branch(
            name=f"{ends}{n}",
            from_bus=ends[0],
            to_bus=ends[1],
            reactance_pu=rng.uniform(0.05, 0.3),
            limit_mw=(rating_mw := rng.uniform(*limit_mw)),
            emergency_limit_mw=rating_mw * rng.uniform(1, 1.2),
            phase_shift_deg=2.0 * (n == 1 and seed % 2),
        )
        for n, ends in enumerate(["ab", "bc", "cd", "da", "ac", "ab", "de", "fb"])
    ]
    units = [
        gas(f"g{k}", 10 + 9 * k, bus=bus, max_mw=rng.uniform(120, 260), droop_pu=rng.uniform(0.03, 0.07))
        for k, bus in enumerate("aabcde")
    ]
    links = [
        Link(name="dc", from_bus="a", to_bus="d", min_mw=-20, max_mw=20, loss_share=0.05 * (seed % 4 > 1))
    ]
    load_mw = rng.uniform(20, 55, (6, hours)) * np.array([[0], [2], [2], [2], [1], [1]])
    return build(units, load_mw, branches=branches, links=links, load_damping_pu=seed % 3).under("realistic")


def _flows_mw(branches, injection_mw):
    ends = np.array([[(b.from_bus == bus) - (b.to_bus == bus) for bus in BUSES] for b in branches])
    per_rad = np.array([100 / branch.reactance_pu for branch in branches])
    shift_mw = per_rad * np.radians([branch.phase_shift_deg for branch in branches])
    angles = np.linalg.pinv(ends.T * per_rad @ ends) @ (injection_mw + ends.T @ shift_mw)
    return dict(zip((branch.name for branch in branches), per_rad * (ends @ angles) - shift_mw))


def flows_after_mw(system, hour, on, power_mw, link_mw, lost):
    """By branch, the flow once the named elements are lost and each island's frequency has settled."""
    branches = [branch for branch in system.branches if branch.name not in lost]
    joined = np.eye(len(BUSES))
    for branch in branches:
        joined[BUSES.index(branch.from_bus), BUSES.index(branch.to_bus)] = 1
    island = connected_components(joined, directed=False)[1]
    units = [
        (u, mw) for u, runs, mw in zip(system.modelled_units, on, power_mw) if runs and u.name not in lost
    ]

    def injection_mw(drop_hz):
        by_bus = -system.load_mw[:, hour] * (1 - system.load_damping_pu * drop_hz / 60)
        for unit, mw in units:
            beyond_hz = np.sign(drop_hz) * max(abs(drop_hz) - unit.dead_band_hz, 0)
            asked_mw = mw + beyond_hz / 60 / unit.droop_pu * unit.rating_mva
            by_bus[BUSES.index(unit.bus)] += np.clip(asked_mw, unit.min_mw, unit.max_mw)
        for link, mw in zip(system.links, link_mw):
            if link.name not in lost:
                sender, receiver = (link.from_bus, link.to_bus)[:: 1 if mw > 0 else -1]
                by_bus[BUSES.index(sender)] -= abs(mw)
                by_bus[BUSES.index(receiver)] += abs(mw) * (1 - link.loss_share)
        return by_bus

    after_mw = np.zeros(len(BUSES))
    for inside in (island == label for label in set(island)):
        if any(inside[BUSES.index(unit.bus)] for unit, _ in units):
            drop_hz = brentq(lambda hz, inside=inside: injection_mw(hz)[inside].sum(), -3, 3, xtol=1e-12)
            after_mw[inside] = injection_mw(drop_hz)[inside]
    return _flows_mw(branches, after_mw)


def overloads_mw(system, hour, on, power_mw, link_mw):
    """By branch, the largest flow past its emergency limit after any one outage or stated contingency."""
    events = [{each.name} for each in (*system.branches, *system.units, *system.links)]
    events.append({outage.element for outage in system.contingencies})
    after = [flows_after_mw(system, hour, on, power_mw, link_mw, lost) for lost in events]
    worst_mw = {b.name: max(abs(flows.get(b.name, 0)) for flows in after) for b in system.branches}
    return {
        b.name: worst_mw[b.name] for b in system.branches if worst_mw[b.name] > b.emergency_limit_mw + 1e-3
    }
