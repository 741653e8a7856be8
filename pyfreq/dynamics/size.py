"""The size limit of the nodal model, whose matrices are dense in its rotors however sparse the network."""

import numpy as np

from pyfreq.dynamics.devices import Devices
from pyfreq.errors import InputError
from pyfreq.system import System

MOST_ROTORS = 2_000


def check_model_size(system: System) -> None:
    """Refuse a system with an island that is too large to audit with every unit online."""
    if not system.has_dynamics or len(system.units) <= MOST_ROTORS:
        return
    devices, network = Devices.of(system), system.network
    node, behind = network.node_of_bus[system.unit_bus], np.isfinite(devices.tie_mw_rad)
    nodes = np.append(np.unique(node[(devices.inertia_mw_s_hz > 0) & ~behind]), node[behind])
    if (rotors := np.bincount(network.island_of_node[nodes]).max(initial=0)) > MOST_ROTORS:
        raise InputError(
            f"{system.name!r} has {rotors:,} places with inertia in one island; the frequency model's limit "
            f"is {MOST_ROTORS:,}. Merge small units, or give them no response."
        )
