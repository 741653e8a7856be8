"""Representative days: a few that stand for all, each for those that are most like it."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from pyfreq.arrays import Floats, Ints
from pyfreq.runs.security_cost import curtailed_mw
from pyfreq.system import Schedule, System


def split_into_days(system: System, steps: range) -> list[range]:
    """The steps, split at each midnight."""
    edges = sorted(
        {
            steps.start,
            *(steps.start + 1 + np.flatnonzero(system.timeline.ends_day(steps))).tolist(),
            steps.stop,
        }
    )
    return list(map(range, edges, edges[1:]))


def weather(system: System, days: Sequence[range], schedule: Schedule) -> Floats:
    """Day by feature, in MW: mean load, the lowest, mean and highest net load, and mean curtailment.

    The schedule covers all the days.
    """
    first = days[0].start
    load_mw = system.load_mw[:, first : days[-1].stop].sum(axis=0)
    net_mw = load_mw - curtailed_mw(system, first, np.zeros_like(schedule.power_mw))
    spilled_mw = curtailed_mw(system, first, schedule.power_mw)
    parts = [slice(day.start - first, day.stop - first) for day in days]
    return np.array(
        [
            (load_mw[at].mean(), net_mw[at].min(), net_mw[at].mean(), net_mw[at].max(), spilled_mw[at].mean())
            for at in parts
        ]
    )


def standardised(features: Floats) -> Floats:
    """Each column in standard deviations from its mean. One that varies only by round-off is 0."""
    spread = features.std(axis=0)
    varies = spread > 1e-9 * np.abs(features).max(axis=0)
    return np.asarray((features - features.mean(axis=0)) / np.where(varies, spread, np.inf))


def representatives(features: Floats, kept: Sequence[int], count: int) -> Ints:
    """For each day, the one that stands for it. Those `kept` stand for themselves, among `count` at most.

    These are k-medoids: each new one is the day that most lowers the squared distance of all days to
    their nearest, and is chosen again once the others are known.
    """
    distance, chosen = cdist(features, features, "sqeuclidean"), list(kept)

    def best_beside(others: list[int]) -> int:
        nearest = distance[others].min(axis=0, initial=np.inf)
        return int(np.minimum(distance, nearest).sum(axis=1).argmin())

    while len(chosen) < count and distance[chosen].min(axis=0, initial=np.inf).any():
        chosen.append(best_beside(chosen))
    for position in 3 * list(range(len(kept), len(chosen))):
        chosen[position] = best_beside(chosen[:position] + chosen[position + 1 :])
    standing = np.array(chosen)[distance[chosen].argmin(axis=0)]
    standing[chosen] = chosen
    return standing
