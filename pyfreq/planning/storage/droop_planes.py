"""Linear constraints on the centre-of-inertia nadir, learned from simulations (Wang and others, equation 8).

The linear model is proportional to the MW lost, and scaling all response scales the largest secure loss. So
each simulation gives a point on the border between secure and insecure, the planes pass through the origin,
and one set of them serves a loss of any size.
"""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.linear.nodal.curves import HORIZON_S
from pyfreq.dynamics.one_bus import Bound, OneBus, Points
from pyfreq.planning.storage.options import Brief
from pyfreq.planning.storage.sites import Sites
from pyfreq.security.contingencies import credible_contingencies
from pyfreq.security.planes.fitting import alternating, lowest, separating_plane

_SAMPLES, _HELD_OUT = 400, 100
_PLANES, _REFITS = 4, 4
_LEAST_DROOP_WORTH = 0.01


@dataclass(frozen=True, eq=False)
class DroopPlanes:
    """For each plane, an island's largest secure loss in MW is at most

        by_unit @ on + by_droop * storage droop + by_load * load

    The unit that is lost does not count.

    Attributes:
        units: The island's, as positions in the system.
        buses: The island's, as positions in the system.
        inertia_mw_s_hz: By unit of the island.
        by_unit: Plane by unit of the island.
        errors: For each held-out sample, the planes' largest secure loss over the simulated one, less 1.
    """

    units: Ints
    buses: Ints
    inertia_mw_s_hz: Floats
    by_unit: Floats
    by_droop: Floats
    by_load: Floats
    errors: Floats

    def droop_needed_mw_hz(self, on: Floats, lost_mw: Floats, load_mw: Floats) -> Floats:
        """By plane, the storage droop that the worst unit trip needs. Arguments cover the whole system."""
        worth_mw = self.by_unit * on[self.units]
        lost = lost_mw[self.units]
        worst_mw = np.where(lost > 0, lost + worth_mw, 0).max(axis=1)
        spare_mw = worth_mw.sum(axis=1) + self.by_load * load_mw[self.buses].clip(0).sum()
        return np.asarray((worst_mw - spare_mw) / self.by_droop)


def learn_planes(brief: Brief) -> list[DroopPlanes]:
    """The planes of each island that has inertia, and a contingency that it can suffer."""
    system = brief.system
    island = system.network.island_of_bus
    spins = Devices.of(system).inertia_mw_s_hz > 0
    exposed = [
        system.bus_index[d.bus] for c in credible_contingencies(system, brief.limits) for d in c.deficits
    ]
    return [
        _learn(brief, np.flatnonzero(island[system.unit_bus] == one), np.flatnonzero(island == one))
        for one in np.intersect1d(island[system.unit_bus[spins]], island[exposed])
    ]


def _learn(brief: Brief, units: Ints, buses: Ints) -> DroopPlanes:
    """Simulate random commitments, loads and droops of one island, and fit its planes."""
    system, rng = brief.system, np.random.default_rng(0)
    devices = Devices([system.modelled_units[unit] for unit in units], system.frequency_hz)
    with_storage = [system.modelled_units[unit] for unit in units]
    with_storage.append(Sites.at(brief, buses[:1]).system.modelled_units[-1])
    model = OneBus(system, Devices(with_storage, system.frequency_hz), HORIZON_S, saturating=False)
    traits = _traits(devices)
    per_load = np.append([model.load_inertia_s_hz, model.load_damping_hz], np.zeros(len(traits) - 2))
    committed, spins = system.unit_flags("committed")[units], traits[0] > 0
    by_rule = system.online_by_rule(brief.hours)[units]
    drawn = []
    for column in rng.integers(len(brief.hours), size=_SAMPLES + _HELD_OUT):
        on = np.where(committed, rng.random(len(units)) < rng.uniform(0.1, 1), by_rule[:, column]) * 1.0
        if not on[spins].any():
            on[rng.choice(np.flatnonzero(spins))] = 1
        droop_mw_hz = max(rng.uniform(-0.2, 0.8), 0) * brief.largest_loss_mw / brief.coi_drop_hz
        drawn.append([*on, droop_mw_hz, system.load_mw[buses, brief.hours[column]].clip(0).sum()])
    samples = np.array(drawn)
    statuses = samples[:, :-1]
    points = Points(statuses, np.full(statuses.shape, np.inf), samples[:, -1], samples[:, :0])
    caps_mw = model.tangents(points, Bound("deviation", brief.coi_drop_hz), fineness=2).loss_mw
    features = samples[:, :-2] @ traits.T + np.outer(samples[:, -1], per_load)
    border = np.column_stack([features, samples[:, -2]]) / caps_mw[:, None]
    weights = _separate(border[:_SAMPLES], _LEAST_DROOP_WORTH * brief.coi_drop_hz)
    return DroopPlanes(
        units=units,
        buses=buses,
        inertia_mw_s_hz=traits[0],
        by_unit=weights[:, :-1] @ traits,
        by_droop=weights[:, -1],
        by_load=weights[:, :-1] @ per_load,
        errors=(border[_SAMPLES:] @ weights.T).min(axis=1) - 1,
    )


def _traits(devices: Devices) -> Floats:
    """Trait by unit: inertia, prompt response, and lagged response shared between lags an octave apart."""
    octave = np.log2(devices.lag_s)
    used = octave[devices.lagged_mw_hz > 0]
    lagged = [
        devices.lagged_mw_hz * (1 - np.abs(octave - step)).clip(0)
        for step in np.union1d(np.floor(used), np.ceil(used))
    ]
    return np.array([devices.inertia_mw_s_hz, devices.damping_mw_hz + devices.prompt_mw_hz, *lagged])


def _separate(border: Floats, least_last: float) -> Floats:
    """Planes such that one or more is at most 1 at each border point, and all are seldom much under 1.

    Points start grouped by their share of storage droop.
    """
    group = np.argsort(np.argsort(border[:, -1], kind="stable")) * _PLANES // len(border)
    least = np.append(np.zeros(border.shape[1] - 1), least_last)
    *_, planes = alternating(border, group, lambda own: separating_plane(border, own, least), _REFITS)
    return planes[np.unique(lowest(border, planes))]
