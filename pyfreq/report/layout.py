"""Where buses and lines go on a map."""

import numpy as np
from matplotlib.collections import LineCollection
from scipy.sparse.csgraph import shortest_path

from pyfreq.arrays import Floats
from pyfreq.report.style import GREY
from pyfreq.system import Branch, Link, System

_LANDMARKS = 30
_MOST_RELAXED, _RELAXING_STEPS = 150, 60


def bus_positions(system: System) -> tuple[Floats, bool]:
    """Each bus's (x, y), and whether these are the case's own coordinates.

    If not, they come from landmark multidimensional scaling of the distances in branches between buses.
    """
    given = np.array([(bus.longitude, bus.latitude) for bus in system.buses], dtype=float)
    count = len(given)
    if np.isfinite(given).all() and (count == 1 or np.ptp(given, axis=0).any()):
        return given, True
    links, few = abs(system.network.incidence), count <= _MOST_RELAXED
    landmarks = np.linspace(0, count - 1, count if few else _LANDMARKS).round().astype(int)
    hops = shortest_path((links.T @ links).tocsr(), unweighted=True, indices=landmarks).T
    hops = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 2)
    squares = hops**2 - (hops**2).mean(axis=0)
    shapes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    place = np.hstack([shapes * np.sqrt(sizes), np.zeros((count, 1))])[:, :2]
    return _relaxed(place, hops) if few and count > 1 else place, False


def lines(system: System, place: Floats, width: float) -> LineCollection:
    """The branches and links, drawn between the positions of their buses."""
    index = system.bus_index
    parts: list[Branch | Link] = [*system.branches, *system.links]
    ends = [place[[index[line.from_bus], index[line.to_bus]]] for line in parts]
    return LineCollection(ends, colors=GREY, linewidths=width, zorder=1)


def _relaxed(place: Floats, hops: Floats) -> Floats:
    """Stress majorisation, which separates the buses that scaling alone puts on one spot."""
    weights = np.divide(1, hops**2, out=np.zeros(hops.shape), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    place = place + np.random.default_rng(0).normal(0, 0.1, place.shape)
    for _ in range(_RELAXING_STEPS):
        pull = weights * hops / np.linalg.norm(place[:, None] - place, axis=2).clip(1e-9)
        place = inverse @ (pull.sum(axis=1)[:, None] * place - pull @ place)
    return place
