"""Bounds on the effect of a unit's trip that need no simulation.

Both rest on energy. If the rotors hold a kinetic energy of at most E, then by the Cauchy-Schwarz inequality a
bus with divider weights d is within sqrt(2 E sum(d^2 / inertia)) of their common frequency. They need a
stiffness matrix that is positive definite, which only a negative reactance can spoil, and are otherwise
infinite. All are per MW lost, trip by bus of the island.
"""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from pyfreq.arrays import Floats, Ints
from pyfreq.devices.block import reciprocal
from pyfreq.dynamics.linear.nodal.assembly import Assembly
from pyfreq.dynamics.linear.screening.removal import Removal


def linear_bound_hz(before: Assembly, removal: Removal) -> tuple[Floats, Floats]:
    """Each trip's final drop in the linear model, and how far each bus can ever be from it.

    This is a proof. With first-order lags the model is passive: the energy of its distance from the final
    state, held in rotors, network and lags, never grows.
    """
    steady = before.damping_mw_hz.sum(axis=1) + before.lagged_mw_hz @ before.lag_ports
    settles = (removal.response_left_mw_hz > 1e-9 * steady.sum()) & before.first_order
    final_hz = 1 / np.where(settles, removal.response_left_mw_hz, 1)
    steady_left = steady - (removal.prompt_mw_hz + removal.lagged_mw_hz)[:, None] * removal.place
    in_lags = before.lagged_mw_hz @ before.lag_s - removal.lagged_mw_hz * removal.lag_s
    twice_energy = _twice_network_energy(before, removal, removal.place - final_hz[:, None] * steady_left)
    twice_energy += final_hz**2 * (removal.inertia_left.sum(axis=1) + in_lags)
    return final_hz, _reach_hz(before, removal, np.where(settles, twice_energy, np.inf))


def swing_bound_hz(before: Assembly, removal: Removal) -> Floats:
    """How far each bus can swing from the centre of inertia, whatever limits the response.

    The swings get the energy that the network releases as the loss spreads from where it falls to all rotors
    in proportion to their inertia. This leaves out the little that governors can add, so it is no proof; but
    it lets one bus have all of that energy at once, which in a large system is many times too cautious.
    """
    by_inertia = removal.inertia_left / removal.inertia_left.sum(axis=1, keepdims=True)
    return _reach_hz(before, removal, _twice_network_energy(before, removal, removal.place - by_inertia))


def step_bound_hz(before: Assembly, buses: Ints) -> Floats:
    """As `swing_bound_hz`, at the worst bus, for power that is lost at each of these with no rotor."""
    inertia = before.inertia_mw_s_hz
    twice_energy = _twice_energy_carrying(
        before, before.divider[before.rows(buses)] - inertia / inertia.sum()
    )
    return np.asarray(np.sqrt(twice_energy * (np.square(before.divider) @ (1 / inertia)).max()))


def _twice_network_energy(before: Assembly, removal: Removal, injected: Floats) -> Floats:
    """Twice the energy that the network holds when it carries these injections, which sum to 0."""
    own = injected[np.arange(len(injected)), removal.rotor, None]
    return _twice_energy_carrying(before, injected - removal.tie * own)


def _twice_energy_carrying(before: Assembly, injected: Floats) -> Floats:
    try:
        root = cholesky(before.stiffness_mw_rad[1:, 1:], lower=True)
    except LinAlgError:
        return np.full(len(injected), np.inf)
    return np.asarray(
        np.square(solve_triangular(root, injected[:, 1:].T, lower=True)).sum(axis=0) / (2 * np.pi)
    )


def _reach_hz(before: Assembly, removal: Removal, twice_energy: Floats) -> Floats:
    """How far each bus can be moved by rotors with this energy."""
    lightness, own = 1 / before.inertia_mw_s_hz, removal.place * (removal.rotor >= 0)[:, None]
    on_own = np.abs(own @ before.divider.T)
    others = (np.square(before.divider) @ lightness - np.square(on_own) * (own @ lightness)[:, None]).clip(0)
    # A rotor that loses all its inertia follows the others, with the weights of its ties to them.
    following = (np.square(removal.tie) * (1 - own)) @ lightness
    lighter = reciprocal(np.vecdot(own, removal.inertia_left) * ~removal.last)
    weight = np.sqrt(others) + on_own * np.sqrt(following + lighter)[:, None]
    return np.asarray(np.sqrt(twice_energy)[:, None] * np.maximum(weight, 1e-300))
