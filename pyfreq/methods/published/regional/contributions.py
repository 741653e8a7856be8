"""What each unit, and each offer of a product, gives to the regional model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.one_bus import ordered_share
from pyfreq.errors import InputError, did_you_mean
from pyfreq.methods.published.regional.options import Service
from pyfreq.system import System

_RAMP_RANGE_S = (0.1, 60)
"""What the regional simulation resolves. A product that is slower still counts for less."""


@dataclass(frozen=True, eq=False)
class Contributions:
    """Each unit's contribution while it is online. Arrays are by unit.

    Attributes:
        inertia_mw_s_hz: The paper's H, which is half the nodal model's inertia.
        damping_mw_hz: A machine's own. Droop is response, not damping, since it needs headroom.
        service: Which service it provides, or -1.
        response_mw: The most that it can provide.
        offer_service: By offer of the case: the service that its award adds to, or -1.
        offer_share: By offer: the share of its award that is ordered at the settled drop.
    """

    inertia_mw_s_hz: Floats
    damping_mw_hz: Floats
    service: Ints
    response_mw: Floats
    can_trip: Bools
    offer_service: Ints
    offer_share: Floats

    @staticmethod
    def of(
        system: System, services: Sequence[Service], settled_drop_hz: float, *, of_case: bool = False
    ) -> "Contributions":
        """Assign each unit to the fastest service that it can follow.

        It holds at most what its droop gives at the settled drop, and less if it is slower than its service.
        With `of_case`, the services are the case's products, and their awards count too.
        """
        devices = Devices.of(system)
        droop_mw_hz = devices.gain_mw_hz
        # A lag of T delivers, in the long run, the same energy as a ramp over 2 T.
        needs_s = 2 * devices.lag_s * devices.lagged_mw_hz / np.maximum(droop_mw_hz, 1e-12)
        complete_s = np.array([service.complete_s for service in services])
        chosen = np.full(len(system.units), -1)
        open_to_all = [index for index in np.argsort(-complete_s) if not services[index].units]
        for index in open_to_all:
            chosen[(needs_s <= complete_s[index]) | (chosen < 0)] = index
        span_mw = (
            system.unit_values("max_mw") - system.unit_values("min_mw") + system.unit_values("charge_mw")
        )
        able = (droop_mw_hz > 0) & (span_mw > 0) & system.unit_flags("curtailable")
        for index, service in enumerate(services):
            chosen[[_provider(system, service, name, able) for name in service.units]] = index
        in_time = complete_s[chosen] / np.maximum(needs_s, complete_s[chosen])
        response_mw = np.minimum(droop_mw_hz * settled_drop_hz * in_time, span_mw) * able * (chosen >= 0)
        position = {service.name: index for index, service in enumerate(services) if of_case}
        reserves = system.offer_table.reserves
        shares = [ordered_share(reserve, settled_drop_hz) for reserve in reserves]
        in_range = [min(1, _RAMP_RANGE_S[1] / (reserve.ramp_s or 1)) for reserve in reserves]
        return Contributions(
            inertia_mw_s_hz=devices.inertia_mw_s_hz / 2,
            damping_mw_hz=devices.damping_mw_hz,
            service=np.where(response_mw > 0, chosen, -1),
            response_mw=response_mw,
            can_trip=system.unit_flags("can_trip") & (system.unit_values("max_mw") > 0),
            offer_service=np.array([position.get(reserve.name, -1) for reserve in reserves], dtype=np.intp),
            offer_share=np.multiply(shares, in_range),
        )


def case_services(system: System, drop_hz: float) -> list[Service]:
    """The case's upward products that act before frequency has dropped this far, each as a ramp."""
    return [
        Service(name=one.name, delay_s=one.delay_s, ramp_s=np.clip(one.ramp_s, *_RAMP_RANGE_S))
        for one in system.reserves
        if one.is_product and one.direction == "up" and (one.trigger_hz or one.dead_band_hz) < drop_hz
    ]


def _provider(system: System, service: Service, name: str, able: Bools) -> int:
    if name not in system.unit_index:
        raise InputError(
            f"service {service.name!r}: {system.name!r} has no unit {name!r}."
            f"{did_you_mean(name, system.unit_index)}"
        )
    if not able[system.unit_index[name]]:
        raise InputError(f"service {service.name!r}: unit {name!r} has no droop, or cannot change its output")
    return system.unit_index[name]
