"""The largest loss that an island rides through, as planes over its units' status and counted headroom.

A unit's droop *needs* `gain * drop` MW at the deepest drop allowed. With a share of it in headroom it gives,
at any lesser drop, at least that share of its droop. So the centre of inertia falls no further than in the
linear model with each droop scaled by its share. That model's largest safe loss doubles when inertia and
response double. It is bounded here by the lowest of a few tangent planes, slightly shrunk, which is checked
on a grid of mixes of inertia, prompt response and governors.
"""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.dynamics.devices.fleet import Devices
from pyfreq.dynamics.nodal.curves import Curves
from pyfreq.dynamics.saturating.equations import gain_mw_hz

_TOLERANCE = 0.03
_PROMPT_SHARES = (1, 0.9, 0.8, 0.65, 0.5, 0.4, 0.3, 0.2, 0.13, 0.08, 0.04, 0)
_INERTIAS_S = np.geomspace(0.02, 5, 18)  # Inertia over counted response.
_TIMES = np.linspace(0, 1, 401) ** 2


@dataclass(frozen=True, eq=False)
class Planes:
    """A loss is safe if, for every plane, it is at most the sum over the island's other units of

        per_status_mw * status + per_headroom * min(headroom, need_mw)

    plus `per_damping_hz` times the load's damping. Both matrices are plane by unit.
    """

    need_mw: Floats
    per_status_mw: Floats
    per_headroom: Floats
    per_damping_hz: Floats

    @staticmethod
    def of(devices: Devices, drop_hz: float, within_s: float) -> "Planes":
        """The planes that keep the drop under `drop_hz` for `within_s`."""
        lags_s, lag_of_unit = np.unique(devices.lag_s, return_inverse=True)
        # Governors set the shape of the response; a lag of a fraction of a second is nearly no lag.
        weights = devices.lagged_mw_hz * devices.lag_s
        typical_s = float(np.average(devices.lag_s, weights=weights)) if weights.any() else 1.0
        lags_s = np.append(lags_s, typical_s)
        governed = devices.lagged_mw_hz > 0
        least_s = min(devices.inertia_mw_s_hz[governed] / devices.lagged_mw_hz[governed], default=0)
        mixes = np.array(
            [
                (inertia_s + least_s * (1 - prompt), prompt, 1 - prompt)
                for prompt in (_PROMPT_SHARES if governed.any() else (1,))
                for inertia_s in _INERTIAS_S
            ]
        )
        tangents = np.array([_tangent(mix, lags_s, within_s) for mix in mixes])
        tangents = drop_hz * _few(tangents, tangents[:, [0, 1, -1]] @ mixes.T)
        inertia, prompt, lagged = tangents[:, :1], tangents[:, 1:2], tangents[:, 2 + lag_of_unit]
        need_mw = gain_mw_hz(devices) * drop_hz
        response_mw = prompt * devices.prompt_mw_hz + lagged * devices.lagged_mw_hz
        return Planes(
            need_mw=need_mw,
            per_status_mw=inertia * devices.inertia_mw_s_hz + prompt * devices.damping_mw_hz,
            per_headroom=response_mw / np.where(need_mw > 0, need_mw, 1),
            per_damping_hz=prompt[:, 0],
        )

    def support_mw(self, on: Floats, headroom_mw: Floats) -> Floats:
        """What each unit adds to each plane; plane by unit."""
        return self.per_status_mw * on + self.per_headroom * np.minimum(headroom_mw, self.need_mw * on)


def _tangent(mix: Floats, lags_s: Floats, within_s: float) -> Floats:
    """The safe loss per Hz, differentiated by inertia, by prompt response, and by response with each lag.

    The mix's own lag is the last. An added admittance y changes the drop z by minus z' convolved with y z.
    """
    (inertia, prompt, lagged), lag_s = mix, lags_s[-1]
    poles = np.roots([inertia * lag_s, inertia + prompt * lag_s, prompt + lagged]).astype(complex)
    poles[0] *= 1 + 1e-6  # A double pole has no residues.
    residues = (1 + lag_s * poles) / (inertia * lag_s * (poles - poles[::-1]))
    drop = Curves.from_rest(poles[None], (residues / poles)[None, None])
    rate = Curves(drop.poles, residues[None, None], np.zeros((1, 1)))
    drops = drop.at(_TIMES * within_s)[0, 0]
    times_s = _TIMES[drops.argmax()] * within_s * (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    behind = drop.mixed(np.ones((len(lags_s), 1))).lagged(lags_s)
    outputs = np.vstack([curves.at(times_s)[0] for curves in (rate, drop, behind)])
    relief = np.trapezoid(outputs * rate.at(times_s[-1] - times_s)[0], times_s)
    return np.asarray(relief.clip(0) / drops.max() ** 2)


def _few(tangents: Floats, values: Floats) -> Floats:
    """Few tangents whose lowest is nowhere above the truth. `values` is tangent by point of tangency."""
    covers = values <= values.diagonal() * (1 + _TOLERANCE)
    # The truth is not concave everywhere, so some tangents cut far under it. Use them only if need be.
    waste = 1 - (values / values.diagonal()).min(axis=1, keepdims=True)
    covers &= waste <= np.where(covers, waste, np.inf).min(axis=0).max() + _TOLERANCE
    chosen, uncovered = [], np.ones(len(values), dtype=bool)
    while uncovered.any():
        chosen.append(int(covers[:, uncovered].sum(axis=1).argmax()))
        uncovered &= ~covers[chosen[-1]]
    return np.asarray(tangents[chosen] / (1 + _TOLERANCE))
