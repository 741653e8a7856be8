"""The linear nodal model: every bus's frequency, in closed form, after one trip or load step."""

from dataclasses import dataclass
from operator import index

import numpy as np
from numpy.typing import ArrayLike

from pyfreq.arrays import Floats
from pyfreq.dynamics.fleet import ExtraDroop
from pyfreq.dynamics.linear.nodal.assembly import Assembler
from pyfreq.dynamics.linear.nodal.modes import Modes, blas
from pyfreq.dynamics.linear.nodal.response import Response
from pyfreq.errors import InputError, did_you_mean
from pyfreq.system import System


@dataclass(frozen=True)
class Trip:
    """The sudden loss of a unit, with its inertia and its response.

    Attributes:
        unit: Its name or position.
        mw: Its output just before; negative if it was charging.
    """

    unit: str | int
    mw: float


@dataclass(frozen=True)
class LoadStep:
    """A sudden rise of the load at one bus.

    Attributes:
        bus: Its name or position.
        mw: The rise; negative if load is lost.
    """

    bus: str | int
    mw: float


class NodalModel:
    """The linear model of Trujillo, Cole and Hodge, with the frequency divider of Wang and others (2025).

    The units' dynamics are those of `system.physics`, or the paper's if that is None. Being linear, the model
    has no dead bands and no limits, and takes hydro turbines at full load. It also has no products, latches
    or load inertia. `Run.simulate` uses the model behind the verdict.

    Args:
        system: The network and its units.

    Attributes:
        assembler: Builds the matrices, for other simulators of the same model.

    Raises:
        InputError: If the system has no dynamic data, is too large, or has relays.
    """

    def __init__(self, system: System) -> None:
        if system.relays:
            raise InputError(
                f"{system.name!r} has relays, which a linear model cannot hold: use Run.simulate"
            )
        self.system = system
        self.assembler = Assembler(system)

    def simulate(
        self,
        online: ArrayLike,
        event: Trip | LoadStep,
        load_mw: ArrayLike | None = None,
        *,
        extra_droop: ExtraDroop | None = None,
    ) -> Response:
        """Simulates one event.

        Args:
            online: For each unit before the event, 1 or 0; a fraction scales its rating.
            event: What happens at time 0.
            load_mw: By bus. Needed if the system has load damping.
            extra_droop: Storage droop by bus, beyond the system's units.

        Returns:
            The frequencies, nadirs and outputs that follow.

        Raises:
            InputError: If a name is unknown, or an array has the wrong length or a negative value.
        """
        system = self.system
        online = _amounts("online", online, len(system.units), "unit")
        if not np.isfinite(event.mw):
            raise InputError(f"the event's mw is {event.mw}: it must be a number")
        if isinstance(event, Trip):
            unit = self._position("unit", event.unit)
            bus, online[unit] = int(system.unit_bus[unit]), 0
        else:
            bus = self._position("bus", event.bus)
        if load_mw is None and system.load_damping_pu:
            raise InputError(f"{system.name!r} has load damping: give load_mw, such as system.load_mw[:, 0]")
        if load_mw is not None:
            load_mw = _amounts("load_mw", np.maximum(load_mw, 0), len(system.buses), "bus")
        if extra_droop is not None:
            if not extra_droop.lag_s > 0:
                raise InputError(f"the lag_s of extra_droop is {extra_droop.lag_s}: it must be above 0")
            by_bus = _amounts("extra_droop", extra_droop.mw_hz, len(system.buses), "bus")
            extra_droop = ExtraDroop(by_bus, extra_droop.lag_s)
        island = int(system.network.island_of_bus[bus])
        with blas().limit(limits=1):
            assembly = self.assembler.assemble(online, island, load_mw=load_mw, extra_droop=extra_droop)
            modes = None if assembly is None else Modes.of(assembly)
        return Response(self.assembler, assembly, modes, bus, event.mw, extra_droop)

    def _position(self, what: str, key: str | int) -> int:
        known = self.system.unit_index if what == "unit" else self.system.bus_index
        if isinstance(key, str):
            if key not in known:
                raise InputError(f"{self.system.name!r} has no {what} {key!r}.{did_you_mean(key, known)}")
            return known[key]
        if not 0 <= index(key) < len(known):
            raise InputError(f"there is no {what} at position {key}: give 0 to {len(known) - 1}, or a name")
        return index(key)


def _amounts(name: str, values: ArrayLike, count: int, each: str) -> Floats:
    """An argument as an array of `count` numbers, none negative."""
    amounts = np.array(values, dtype=float)
    if amounts.shape != (count,):
        raise InputError(f"{name} has shape {amounts.shape}: it needs one value per {each}, {count} in all")
    if not (np.isfinite(amounts) & (amounts > -1e-6)).all():
        raise InputError(f"every value of {name} must be a number, 0 or more")
    return amounts.clip(0)
