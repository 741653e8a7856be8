"""What each component of a network is in an electric power system.

PyPSA has one kind of link for cables, power plants, inverters and heat pumps. The buses tell them apart.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.pypsa.kinds import ELECTRIC_CARRIERS, Identity, identify, sheds_load
from pyfreq.io.pypsa.network import OpenNetwork
from pyfreq.io.pypsa.parts import CONVERTERS, Part, Port

# No cable loses as much as this, and no heat engine as little.
_BEST_ENGINE_EFFICIENCY = 0.75


@dataclass(frozen=True)
class Storage:
    """A storage unit, a store on an electric bus, or a store that links join to one.

    Attributes:
        bus: The electric bus.
        links: For each link, its port on that bus and its port on the store's.
    """

    part: Part
    bus: str
    links: tuple[tuple[Port, Port], ...] = ()

    def solved_mw(self) -> Floats:
        """Its net output in the network's results."""
        ports = [outer for outer, _ in self.links] or self.part.ports
        return np.asarray(np.sum([port.solved_mw() for port in ports], axis=0))


class Layout:
    """The active components, sorted by what they become. One that is in no list has no place in the case.

    Attributes:
        buses: The electric buses, by name.
        at_bus: By the name of any bus, the ports on it, but for those of lines and transformers.
        plants: The electric port of each generator, and of each link that makes power from another carrier.
        consumers: The electric port of each link that only draws power, such as a heat pump.
        shedding: Generators that stand for unserved load.
        dc_links: The sending and the receiving port of each link between electric buses.
        names: pyfreq's name for each unit, branch and DC link. A name that two types share gains the type.
    """

    def __init__(self, source: OpenNetwork) -> None:
        self._all_buses = {bus.name: bus for bus in source.tables["Bus"].parts}
        self.at_bus: dict[str, list[Port]] = defaultdict(list)
        self.branches = source.active("Line", "Transformer")
        connected = source.active("Generator", "StorageUnit", "Store", "Load", *CONVERTERS)
        for port in (port for part in (*connected, *self.branches) for port in part.ports):
            if port.bus not in self._all_buses:
                raise InputError(
                    f"{port.part.kind} {port.part.name!r} is at bus {port.bus!r}, which does not exist"
                )
            if port.part.kind not in ("Line", "Transformer"):
                self.at_bus[port.bus].append(port)
        wired = {
            port.bus
            for kind in ("Line", "Transformer")
            for part in source.tables[kind].parts
            for port in part.ports
        }
        self.buses = {
            name: bus for name, bus in self._all_buses.items() if name in wired or self._is_electric(bus)
        }
        if not self.buses:
            raise InputError("no bus is electric: none has a line, or a carrier such as AC or electricity")

        self.loads = [port for load in source.active("Load") for port in self._electric(load)]
        generators = [port for part in source.active("Generator") for port in self._electric(part)]
        self.shedding = [port for port in generators if sheds_load(port.part)]
        self.plants = [port for port in generators if not sheds_load(port.part)]
        self.storage = [one for part in source.active("StorageUnit", "Store") for one in self._storage(part)]
        self.consumers: list[Port] = []
        self.dc_links: list[tuple[Port, Port]] = []
        of_stores = {outer.part for storage in self.storage for outer, _ in storage.links}
        for part in source.active(*CONVERTERS):
            if part not in of_stores and (ports := self._electric(part)):
                self._place_converter(ports)
        units = [*(port.part for port in self.plants), *(storage.part for storage in self.storage)]
        self.names = _distinct(units) | _distinct([*self.branches, *(port.part for port, _ in self.dc_links)])

    def identity(self, port: Port) -> Identity:
        """What kind of plant feeds a port."""
        others = [other.bus for other in port.part.ports if other.bus not in self.buses]
        carriers = [self._all_buses[bus].row["carrier"] for bus in others[:1]]
        if carriers and carriers[0].lower() in ELECTRIC_CARRIERS:
            carriers = [each.part.row["carrier"] for each in self.at_bus[others[0]] if not each.label]
        return identify(port.part, carriers)

    def _electric(self, part: Part) -> list[Port]:
        return [port for port in part.ports if port.bus in self.buses]

    def _is_electric(self, bus: Part) -> bool:
        """By its carrier. PyPSA's default is AC, so a battery's or a fuel's own bus is often left at that."""
        if bus["carrier"].lower() not in ELECTRIC_CARRIERS:
            return False
        links = [port for port in self.at_bus[bus.name] if port.label]
        kinds = [port.part.kind for port in self.at_bus[bus.name] if not port.label]
        far_buses = {other.bus for port in links for other in port.part.ports} - {bus.name}
        if kinds == ["Store"] and len(far_buses) == 1:
            return False
        return not (links and kinds and {*kinds} <= {"Generator", "Store"} and all(map(_feeds_engine, links)))

    def _storage(self, part: Part) -> Iterator[Storage]:
        (own,) = part.ports
        if part["sign"] != 1:
            return
        if own.bus in self.buses:
            yield Storage(part, own.bus)
            return
        neighbours = self.at_bus[own.bus]
        links = [
            (outer, inner) for inner in neighbours if inner.label for outer in self._electric(inner.part)
        ]
        if len(links) != len(neighbours) - 1 or len({outer.bus for outer, _ in links}) != 1:
            return
        charges = any(outer.range_mw()[0].min() < 0 for outer, _ in links)
        # A stock that only an engine draws on is that plant's fuel.
        if charges or not any(self.identity(outer).kind in ("thermal", "nuclear") for outer, _ in links):
            yield Storage(part, links[0][0].bus, tuple(links))

    def _place_converter(self, ports: list[Port]) -> None:
        """Sort a link or a process by its electric ports."""
        gains = [port.gain(read=False).mean() for port in ports]
        sending, receiving = ports[int(np.argmin(gains))], ports[int(np.argmax(gains))]
        if min(gains) < 0 < max(gains) and sending.bus != receiving.bus:
            self.dc_links.append((sending, receiving))
        elif len(ports) == len(ports[0].part.ports):
            self.consumers += ports
        elif (plant := max(ports, key=lambda port: port.range_mw()[1].max())).range_mw()[1].max() > 0:
            self.plants.append(plant)
        else:
            self.consumers += ports


def _feeds_engine(port: Port) -> bool:
    """Whether a link only draws from a port, and delivers too little of it to be a cable."""
    gain = port.gain(read=False).max()
    delivered = max((other.gain(read=False).max() for other in port.part.ports if other != port), default=0)
    return bool(port.range_mw()[1].max() <= 0 < delivered < -gain * _BEST_ENGINE_EFFICIENCY)


def _distinct(parts: list[Part]) -> dict[Part, str]:
    uses = Counter(part.name for part in parts)
    return {part: part.name if uses[part.name] == 1 else f"{part.name} ({part.kind})" for part in parts}
