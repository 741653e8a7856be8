"""Each unit's extra output, from the rotors' drop in frequency after one event."""

import numpy as np

from pyfreq.arrays import Ints
from pyfreq.dynamics.assembly import Assembly
from pyfreq.dynamics.curves import Curves
from pyfreq.dynamics.devices import Devices


def primary_mw(devices: Devices, assembly: Assembly, unit_bus: Ints, drop_hz: Curves) -> Curves:
    """The response of every unit's governor or droop."""
    return _response_mw(devices, assembly, unit_bus, drop_hz, electrical=False)


def output_mw(devices: Devices, assembly: Assembly, unit_bus: Ints, drop_hz: Curves) -> Curves:
    """Every unit's electrical output: its primary response, its damping and its inertia."""
    return _response_mw(devices, assembly, unit_bus, drop_hz, electrical=True)


def _response_mw(
    devices: Devices, assembly: Assembly, unit_bus: Ints, drop_hz: Curves, *, electrical: bool
) -> Curves:
    online, rotor = assembly.online, assembly.rotor_of_unit
    ports = np.zeros((len(online), assembly.rotors))
    spinning, measuring = np.flatnonzero(rotor >= 0), np.flatnonzero((rotor < 0) & (online > 0))
    ports[spinning, rotor[spinning]] = 1
    ports[measuring] = assembly.divider[assembly.rows(unit_bus[measuring])]
    seen = drop_hz.mixed(ports * online[:, None])
    lagged = seen.lagged(np.where(devices.lagged_mw_hz > 0, devices.lag_s, devices.lag_s[0]))
    prompt = devices.prompt_mw_hz + electrical * devices.damping_mw_hz
    gain = prompt[:, None] + electrical * devices.inertia_mw_s_hz[:, None] * seen.poles[:, None, :]
    amplitudes = devices.lagged_mw_hz[:, None] * lagged.amplitudes
    amplitudes[:, :, : seen.poles.shape[1]] += gain * seen.amplitudes
    return Curves(lagged.poles, amplitudes, (prompt + devices.lagged_mw_hz) * seen.level)
