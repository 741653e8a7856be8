"""A system as Sienna components and series, with what the native fields lose kept in `ext`."""

from collections import defaultdict
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.sienna import structs
from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.extension import (
    KEPT_ATTRIBUTES,
    KEPT_TABLES,
    KEY,
    bound_series_name,
    exact_series_name,
    keep_fields,
)
from pyfreq.io.sienna.grid import branch_fields, bus_fields, link_fields
from pyfreq.io.sienna.profiles import TYPES_WITHOUT_AVAILABILITY, UNIT_SERIES
from pyfreq.io.sienna.reserves import reserve_fields
from pyfreq.io.sienna.storage_file import OwnedSeries, stable_uuid
from pyfreq.io.sienna.structs import Struct, struct
from pyfreq.io.sienna.units import unit_fields
from pyfreq.record import Record
from pyfreq.system import Branch, Bus, Link, Reserve, System, Unit
from pyfreq.system.components import dynamic_fields

FORMAT_VERSION = "5.0.0"
_TYPES_THAT_NEED_A_SERIES = ("RenewableDispatch", "RenewableNonDispatch", "HydroDispatch")
_TYPES_WITHOUT_RESERVES = ("RenewableNonDispatch", "SynchronousCondenser")
_DEFAULTED_BY_KIND = ("rating_mva", "can_trip")


def is_offered(system: System, reserve: Reserve) -> bool:
    """Whether it is a product or has offers. Sienna has neither, so it is written as not available."""
    return reserve.is_product or any(offer.reserve == reserve.name for offer in system.offers)


def native_providers(system: System, reserve: Reserve) -> list[str]:
    """The providers that PowerSimulations.jl can give a reserve variable."""
    names = () if is_offered(system, reserve) else reserve.units
    units = (system.units[system.unit_index[name]] for name in names)
    return [unit.name for unit in units if structs.unit_type(unit) not in _TYPES_WITHOUT_RESERVES]


class Assembly:
    """The JSON document of a system, and its series."""

    def __init__(self, system: System, storage_name: str) -> None:
        self._system = system
        self.components: list[Struct] = []
        self.series: list[OwnedSeries] = []
        self._originals: dict[str, Record] = {}
        self._add_buses()
        self._add_connections()
        self._add_loads()
        self._add_units(self._add_reserves())
        self.document = self._envelope(storage_name)
        self._keep_what_is_lost()

    def _reference(self, *key: str) -> Struct:
        return {"value": stable_uuid(self._system.checksum, *key)}

    def _internal(self, *key: str, ext: Struct | None = None) -> Struct:
        return {"uuid": self._reference(*key), "ext": ext, "units_info": None}

    def _add(self, group: str, name: str, fields: Struct, original: Record | None = None) -> Struct:
        ext = {} if original is None else {KEY: {"order": len(self.components)}}
        component: Struct = fields | {"name": name, "ext": ext, "internal": self._internal(group, name)}
        self.components.append(component)
        if original is not None:
            self._originals[component["internal"]["uuid"]["value"]] = original
        return component

    def _add_series(self, owner: Struct, name: str, values: Floats) -> None:
        owner_uuid, owner_type = owner["internal"]["uuid"]["value"], owner["__metadata__"]["type"]
        self.series.append(OwnedSeries(owner_uuid, owner_type, name, values))

    def _add_fractions(self, owner: Struct, name: str, profile_mw: Floats, scale_mw: float) -> bool:
        """Add the profile as fractions of `scale_mw`, and say whether it reads back to the last bit."""
        fractions = profile_mw / scale_mw if scale_mw else np.ones_like(profile_mw)
        self._add_series(owner, name, fractions)
        return (fractions * scale_mw).tobytes() == profile_mw.tobytes()

    def _add_buses(self) -> None:
        system = self._system
        areas = np.array([bus.area for bus in system.buses], dtype=object)
        for area in dict.fromkeys(filter(None, areas)):
            peak_mw = float(system.load_mw[[name == area for name in areas]].sum(axis=0).max())
            self._add("area", area, structs.area_struct(peak_mw / system.base_mva))
        capacity_mw = np.bincount(system.unit_bus, system.unit_values("max_mw"), len(system.buses))
        # The last in rising order: each island's reference is its bus with the most capacity.
        references = {system.network.island_of_bus[i]: i for i in np.argsort(capacity_mw, kind="stable")}
        # PowerNetworkMatrices.jl looks a lone bus up by the number 1.
        numbered = len(system.buses) > 1 and all(
            bus.name.isascii() and bus.name.isdigit() and bus.name[0] != "0" and len(bus.name) < 10
            for bus in system.buses
        )
        for index, bus in enumerate(system.buses):
            is_reference = references[system.network.island_of_bus[index]] == index
            bustype = "REF" if is_reference else "PV" if capacity_mw[index] else "PQ"
            fields = structs.bus_struct(int(bus.name) if numbered else index + 1, bustype)
            area = self._reference("area", bus.area) if bus.area else None
            self._add("bus", bus.name, fields | {"area": area}, bus)

    def _add_connections(self) -> None:
        system = self._system
        connections: list[tuple[Branch | Link, Struct]] = [
            *((branch, structs.line_struct(branch, system.base_mva)) for branch in system.branches),
            *((link, structs.link_struct(link, system.base_mva)) for link in system.links),
        ]
        for ends in dict.fromkeys((part.from_bus, part.to_bus) for part, _ in connections):
            buses = {key: self._reference("bus", bus) for key, bus in zip(("from", "to"), ends)}
            self.components.append(struct("Arc", internal=self._internal("arc", *ends), **buses))
        for part, fields in connections:
            arc = self._reference("arc", part.from_bus, part.to_bus)
            self._add("connection", part.name, fields | {"arc": arc}, part)

    def _add_loads(self) -> None:
        system = self._system
        loaded = [index for index, mw in enumerate(system.load_mw) if mw.any() or np.signbit(mw).any()]
        for index in loaded or [0]:  # One series at least must carry the steps.
            name, load_mw = system.buses[index].name, system.load_mw[index]
            peak_pu = float(np.abs(load_mw).max()) / system.base_mva
            fields = structs.load_struct(float(load_mw[0]) / system.base_mva, peak_pu, system.base_mva)
            load = self._add("load", name, fields | {"bus": self._reference("bus", name)})
            if not self._add_fractions(load, "max_active_power", load_mw, peak_pu * system.base_mva):
                self._add_series(load, exact_series_name("load_mw"), load_mw)
            for bound, values in system.bounds.items() if index == min(loaded, default=0) else ():
                self._add_series(load, bound_series_name(bound), values)

    def _add_reserves(self) -> dict[str, list[Struct]]:
        system, services = self._system, defaultdict(list)
        for reserve in system.reserves:
            required_mw = system.required_mw(reserve, range(system.step_count))
            peak_pu = float(required_mw.max()) / system.base_mva
            service = self._add("reserve", reserve.name, structs.reserve_struct(reserve, peak_pu), reserve)
            if reserve.name in system.requirement_mw and not self._add_fractions(
                service, "requirement", required_mw, peak_pu * system.base_mva
            ):
                self._add_series(service, exact_series_name("requirement_mw"), required_mw)
            providers = native_providers(system, reserve)
            for name in providers:
                services[name].append(service["internal"]["uuid"])
            if not providers:  # PowerSimulations.jl would refuse to build.
                service["available"] = False
                service["ext"][KEY]["available"] = True
        return services

    def _add_units(self, services: dict[str, list[Struct]]) -> None:
        system = self._system
        for unit in system.units:
            references = {"bus": self._reference("bus", unit.bus), "services": services[unit.name]}
            device = self._add(
                "unit",
                unit.name,
                structs.unit_struct(unit, system.base_mva, system.step_h) | references,
                unit,
            )
            kind = structs.unit_type(unit)
            kept = {name: getattr(system, name).get(unit.name) for name in UNIT_SERIES}
            available_mw = kept["available_mw"]
            if available_mw is not None and kind not in TYPES_WITHOUT_AVAILABILITY:
                exact = self._add_fractions(device, "max_active_power", available_mw, unit.max_mw)
                if exact and (available_mw != unit.max_mw).any():
                    del kept["available_mw"]
            elif kind in _TYPES_THAT_NEED_A_SERIES:
                self._add_series(device, "max_active_power", np.ones(system.step_count))
            for name, profile_mw in kept.items():
                if profile_mw is not None:
                    self._add_series(device, exact_series_name(name), profile_mw)

    def _envelope(self, storage_name: str) -> Struct:
        system = self._system
        kept: dict[str, Any] = {"notes": list(system.notes), "ignored": list(system.ignored)}
        for name, kind in KEPT_ATTRIBUTES.items():
            if getattr(system, name) is not None:
                kept[name] = kind(getattr(system, name))
        if system.grid_forming is not None:
            kept["grid_forming"] = system.grid_forming
        if not system.frequency_stated:
            kept["assumed_frequency_hz"] = float(system.frequency_hz)
        for table in KEPT_TABLES:
            if rows := getattr(system, table):
                kept[table] = [row.model_dump(exclude_defaults=True) for row in rows]
        kept |= {name: list(texts) for name in ("bounds", "warnings") if (texts := getattr(system, name))}
        units = {"base_value": float(system.base_mva), "unit_system": "SYSTEM_BASE"}
        return {
            "data_format_version": FORMAT_VERSION,
            "frequency": float(system.frequency_hz),
            "runchecks": True,
            "metadata": struct("SystemMetadata", name=system.name, description=system.description),
            "units_settings": struct("SystemUnitsSettings", "InfrastructureSystems", **units),
            "internal": self._internal("system", ext={KEY: kept}),
            "data": {
                "components": self.components,
                "masked_components": [],
                "subsystems": {},
                "supplemental_attribute_manager": {"attributes": [], "associations": []},
                "time_series_storage_file": storage_name,
                "time_series_storage_type": "InfrastructureSystems.Hdf5TimeSeriesStorage",
                "internal": self._internal("data", ext={}),
            },
        }

    def _keep_what_is_lost(self) -> None:
        """Read the native fields back, and keep each value that they do not give exactly."""
        document = Document(self.document)
        originals = {n: self._originals[n.uuid] for n in document.components if n.uuid in self._originals}
        unit_names = {node: node.name for node, original in originals.items() if isinstance(original, Unit)}
        readers = {Bus: bus_fields, Branch: branch_fields, Link: link_fields}
        for node, original in originals.items():
            given = set(original.model_dump(exclude_defaults=True))
            if isinstance(original, Unit):
                native = unit_fields(document, node)
                # A dynamic value is kept only if it is stated, so that a physics still assumes the rest.
                given = given - set(dynamic_fields()) | {*_DEFAULTED_BY_KIND, *original.stated}
            elif isinstance(original, Reserve):
                native = reserve_fields(document, node, unit_names)
            else:
                native = readers[type(original)](document, node)
            needed = {*native, *given} - {"name"}
            node.raw["ext"][KEY]["fields"] = keep_fields(original.model_dump(include=needed), native)
