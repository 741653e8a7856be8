"""What each of several trips takes out of a model, and what that leaves."""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.linear.nodal.assembly import Assembly


@dataclass(frozen=True, eq=False)
class Removal:
    """The first axis is the trip, and any second axis the rotors of the model before it.

    Attributes:
        rotor: The unit's rotor, or -1.
        lag: The unit's lag, or -1.
        last: Whether that rotor loses all its inertia, and so follows the network from then on.
        place: Where the unit acts: its rotor, or its bus's row of the divider.
        tie: Where `last`, that rotor's row of the stiffness over its diagonal; otherwise 0. The lost power
            reaches the remaining rotors in the shares `place - tie`.
        prompt_mw_hz: All of the unit's response that has no lag, its damping included.
        inertia_left: MW s/Hz of each rotor after the trip.
        response_left_mw_hz: The island's steady response after the trip.
    """

    rotor: Ints
    lag: Ints
    last: Bools
    place: Floats
    tie: Floats
    inertia_mw_s_hz: Floats
    prompt_mw_hz: Floats
    lagged_mw_hz: Floats
    lag_s: Floats
    inertia_left: Floats
    response_left_mw_hz: Floats

    @staticmethod
    def of(devices: Devices, before: Assembly, units: Ints, buses: Ints) -> "Removal":
        """The trips of `units`, at `buses`, from a model with two rotors or more."""
        online, rotor = before.online[units], before.rotor_of_unit[units]
        last = (rotor >= 0) & (np.bincount(before.rotor_of_unit + 1)[rotor + 1] == 1)
        place = before.divider[before.rows(buses)]
        place[rotor >= 0] = np.eye(before.rotors)[rotor[rotor >= 0]]
        tie = before.stiffness_mw_rad[rotor] * last[:, None]
        tie[last] /= before.stiffness_mw_rad.diagonal()[rotor[last], None]
        inertia = online * devices.inertia_mw_s_hz[units]
        prompt = online * (devices.damping_mw_hz + devices.prompt_mw_hz)[units]
        lagged = online * devices.lagged_mw_hz[units]
        return Removal(
            rotor=rotor,
            lag=before.lag_of_unit[units],
            last=last,
            place=place,
            tie=tie,
            inertia_mw_s_hz=inertia,
            prompt_mw_hz=prompt,
            lagged_mw_hz=lagged,
            lag_s=devices.lag_s[units],
            inertia_left=before.inertia_mw_s_hz - inertia[:, None] * place,
            response_left_mw_hz=before.damping_mw_hz.sum() + before.lagged_mw_hz.sum() - prompt - lagged,
        )
