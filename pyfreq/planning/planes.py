"""Linear constraints on the centre-of-inertia nadir, learned from simulations (Wang and others, equation 8).

The linear model is proportional to the MW lost, and scaling all response scales the largest secure loss. So
each simulation gives a point on the border between secure and insecure, the planes pass through the origin,
and one set of them serves a loss of any size.

Where response saturates, a unit's response is derated. A governor with headroom for only some share of the
response that the allowed drop calls for gives at least as much as a linear one with that share of its gain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics import ExtraDroop, LoadStep, NodalModel
from pyfreq.dynamics.fleet import Devices
from pyfreq.planning.options import Brief
from pyfreq.security.contingencies import credible_contingencies
from pyfreq.system import Bus, System

_SAMPLES, _HELD_OUT = 400, 100
_PLANES, _REFITS = 4, 4
_LEAST_DROOP_WORTH = 0.01


@dataclass(frozen=True, eq=False)
class Planes:
    """For each plane, an island's largest secure loss in MW is at most

        by_unit @ on + by_response @ share + by_droop * storage droop + by_load * load

    The unit that is lost does not count. `share` is the part of a unit's response that its headroom backs.

    Attributes:
        units: The island's, as positions in the system.
        buses: The island's, as positions in the system.
        inertia_mw_s_hz: By unit of the island.
        full_response_mw: By unit of the island, its steady response to the allowed drop. It is 0 where
            nothing saturates, and `by_unit` then covers the response too.
        by_unit: Plane by unit of the island.
        by_response: Plane by unit of the island.
        errors: For each held-out sample, the planes' largest secure loss over the simulated one, less 1.
    """

    units: Ints
    buses: Ints
    inertia_mw_s_hz: Floats
    full_response_mw: Floats
    by_unit: Floats
    by_response: Floats
    by_droop: Floats
    by_load: Floats
    errors: Floats

    def shares(self, on: Floats, headroom_mw: Floats) -> Floats:
        """By unit of the island, the share of its response that it has headroom for."""
        full_mw = self.full_response_mw
        backed = np.divide(headroom_mw[self.units], full_mw, out=np.zeros(len(full_mw)), where=full_mw > 0)
        return np.minimum(on[self.units], backed)

    def droop_needed_mw_hz(
        self, on: Floats, lost_mw: Floats, load_mw: Floats, headroom_mw: Floats | None = None
    ) -> Floats:
        """By plane, the storage droop that the worst unit trip needs. Arguments cover the whole system."""
        shares = on[self.units] if headroom_mw is None else self.shares(on, headroom_mw)
        worth_mw = self.by_unit * on[self.units] + self.by_response * shares
        lost = lost_mw[self.units]
        worst_mw = np.where(lost > 0, lost + worth_mw, 0).max(axis=1)
        spare_mw = worth_mw.sum(axis=1) + self.by_load * load_mw[self.buses].clip(0).sum()
        return np.asarray((worst_mw - spare_mw) / self.by_droop)


def learn_planes(brief: Brief) -> list[Planes]:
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


def one_bus(system: System, units: Ints) -> System:
    """The units on one bus, with no reactance: the nodal model of this is the centre-of-inertia model."""
    return System(
        name=system.name,
        buses=[Bus(name="all")],
        units=[system.modelled_units[u].replace(bus="all", reactance_pu=0, charges_from=None) for u in units],
        times=system.times[:1],
        load_mw=np.zeros((1, 1)),
        frequency_hz=system.frequency_hz,
        load_damping_pu=system.load_damping_pu,
    )


def _learn(brief: Brief, units: Ints, buses: Ints) -> Planes:
    """Simulate random commitments, loads and droops of one island, and fit its planes."""
    system, rng = brief.system, np.random.default_rng(0)
    model = NodalModel(one_bus(system, units))
    devices = Devices.of(one_bus(system, units))
    traits = _traits(devices)
    per_load = np.eye(len(traits))[1] * system.load_damping_pu / system.frequency_hz
    committed, spins = system.unit_flags("committed")[units], traits[0] > 0
    by_rule = system.online_by_rule(brief.hours)[units]
    features, caps_mw = [], []
    for column in rng.integers(len(brief.hours), size=_SAMPLES + _HELD_OUT):
        on = np.where(committed, rng.random(len(units)) < rng.uniform(0.1, 1), by_rule[:, column]) * 1.0
        if not on[spins].any():
            on[rng.choice(np.flatnonzero(spins))] = 1
        droop_mw_hz = max(rng.uniform(-0.2, 0.8), 0) * brief.largest_loss_mw / brief.coi_drop_hz
        load_mw = system.load_mw[buses, brief.hours[column]].clip(0).sum()
        storage = ExtraDroop(np.array([droop_mw_hz]), brief.options.lag)
        response = model.simulate(on, LoadStep(0, 1.0), [load_mw], extra_droop=storage)
        caps_mw.append(brief.coi_drop_hz / (system.frequency_hz - response.nadir_hz[0]))
        features.append(np.append(traits @ on + per_load * load_mw, droop_mw_hz))
    border = np.array(features) / np.array(caps_mw)[:, None]
    weights = _separate(border[:_SAMPLES], _LEAST_DROOP_WORTH * brief.coi_drop_hz)
    by_unit, by_response = weights[:, :-1] @ traits, np.zeros((len(weights), len(units)))
    full_response_mw = np.zeros(len(units))
    if brief.limits.saturates:
        unlimited = weights[:, :2] @ np.array([devices.inertia_mw_s_hz, devices.damping_mw_hz])
        outside_dead_band = (1 - devices.dead_band_hz / brief.drop_hz).clip(0)
        by_unit, by_response = unlimited, (by_unit - unlimited) * outside_dead_band
        full_response_mw = devices.gain_mw_hz * brief.drop_hz * outside_dead_band
    return Planes(
        units=units,
        buses=buses,
        inertia_mw_s_hz=traits[0],
        full_response_mw=full_response_mw,
        by_unit=by_unit,
        by_response=by_response,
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

    Each is a linear classifier that must reject the insecure side of the points given to it, and pays a hinge
    loss for the secure side of any point. Points start grouped by their share of storage droop.
    """
    from scipy.optimize import linprog  # Slow to load, and every other command can do without it.

    count, width = border.shape
    owner = np.argsort(np.argsort(border[:, -1], kind="stable")) * _PLANES // count
    bounds = [(0, None)] * (width - 1) + [(least_last, None)] + [(0, None)] * count
    hinge = sparse.hstack([-border, -sparse.eye_array(count)])
    for _ in range(_REFITS):
        planes = []
        for plane in np.unique(owner):
            own = border[owner == plane]
            fit = linprog(
                np.append(np.zeros(width), np.ones(count)),
                A_ub=sparse.vstack([hinge, sparse.hstack([own, sparse.csr_array((len(own), count))])]),
                b_ub=np.append(-np.ones(count), np.ones(len(own))),
                bounds=bounds,
            )
            planes.append(fit.x[:width])
        weights = np.array(planes)
        owner = (border @ weights.T).argmin(axis=1)
    return weights[np.unique(owner)]
