"""A `.dyr` file applied to the units of a case."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from pyfreq.devices import FAMILIES
from pyfreq.errors import InputError
from pyfreq.io.psse.dyr_file import DyrRecord, read_dyr
from pyfreq.io.psse.free_format import as_text
from pyfreq.io.psse.matching import bus_number, match_machines
from pyfreq.io.psse.models import MODELS, Role, acts_on_voltage, group_not_modelled, hindrance
from pyfreq.io.psse.responses import inverters, steam
from pyfreq.io.psse.responses.mapping import Fields, Machine, Mapped, reduction_note, with_machine
from pyfreq.io.psse.responses.parameters import Parameters
from pyfreq.io.psse.wording import counted, with_their_size
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.system import System, Unit

_FROM_POWER_FLOW = {"reactance_pu", "valve_max_mw", "valve_min_mw"}
_PLANT_ROLES: tuple[Role, ...] = ("plant control", "electrical control", "converter")
_INVERTER_ROLES: tuple[Role, ...] = (*_PLANT_ROLES, "grid-forming")


def apply_dyr(system: System, path: str | Path, *, rows: Mapping[str, Sequence[str]] | None = None) -> System:
    """The system with the machines, governors and inverter controls of a PSS/E `.dyr` file.

    The file's per-unit values are taken to be on each unit's `rating_mva`. A machine with no governor, or
    with one that is not known, gives no primary response. A unit that the file leaves out keeps the dynamics
    that the case states, and has no response at all if there are none. Valve limits that the case states,
    as a baseload flag does, stand where they are the tighter.

    Args:
        system: A case in any format, whose buses are named by the file's bus numbers.
        path: The file.
        rows: By bus number, the names of all generators in the case's own file, if it left some out.

    Returns:
        A copy whose `ignored` lists the models and parameters that are not used, and whose `notes` give the
        error of each reduced governor. Its `warnings` name, with their MW, the units that lose their
        response and those that may give less than is modelled.

    Raises:
        InputError: If a record is malformed, or the file's machines cannot be matched to units.
    """
    return _Application(system, Path(path).expanduser(), rows or {}).result()


@dataclass
class _Plant:
    """The records of one machine.

    Attributes:
        unknown: The records of models that are not known.
        leader: For the second machine of a cross-compound set, the first, which holds their governor.
    """

    records: dict[Role, DyrRecord] = field(default_factory=dict)
    values: dict[Role, Parameters] = field(default_factory=dict)
    unknown: list[DyrRecord] = field(default_factory=list)
    leader: str | None = None

    @property
    def is_inverter(self) -> bool:
        return not self.records.keys().isdisjoint(_INVERTER_ROLES)


class _Application:
    """Maps each machine's records onto its unit, and gathers what must be reported."""

    def __init__(self, system: System, path: Path, rows: Mapping[str, Sequence[str]]) -> None:
        self.system, self.path = system, path
        self.plants: dict[str, _Plant] = defaultdict(_Plant)
        self.not_modelled: dict[str, list[str]] = defaultdict(list)
        self.remarks: dict[str, list[Unit]] = defaultdict(list)
        self.warned: dict[str, list[Unit]] = defaultdict(list)
        self.repeated_lines: list[str] = []
        self.fit_errors: dict[str, list[float]] = defaultdict(list)
        for record in read_dyr(path):
            with self._at(record):
                self._add(record)
        self._link_cross_compound_sets()
        # A machine known only by unknown models may be a relay or a DC line, so only its name can match it.
        known = {name: plant for name, plant in self.plants.items() if plant.records}
        with located(path):
            self.units = match_machines(
                system.units,
                {name: not plant.is_inverter for name, plant in known.items()},
                rows,
            )
        if not self.units:
            raise InputError(
                f"{path}: none of its machines ({listed(list(known)) or 'no known model'}) is in the case, "
                f"whose units are at buses {listed(list(dict.fromkeys(unit.bus for unit in system.units)))}"
            )
        self.units |= {unit.name: unit for unit in system.units if unit.name in self.plants.keys() - known}

    def _at(self, record: DyrRecord) -> AbstractContextManager[None]:
        return located(f"{self.path}, line {record.line}: {record.model} of {record.machine}")

    def _add(self, record: DyrRecord) -> None:
        if model := MODELS.get(record.model):
            plant = self.plants[record.machine]
            values = model.read(record)
            if (earlier := plant.records.get(model.role)) is None:
                plant.records[model.role], plant.values[model.role] = record, values
            elif (earlier.model, plant.values[model.role]) == (record.model, values):
                self.repeated_lines.append(str(record.line))
            else:
                raise InputError(f"line {earlier.line} already gives that unit's {model.role}, differently")
        elif group := group_not_modelled(record.model):
            self.not_modelled[group].append(record.model)
        else:
            self.plants[record.machine].unknown.append(record)

    def _link_cross_compound_sets(self) -> None:
        for name, plant in list(self.plants.items()):
            if "governor" in plant.values and (bus := plant.values["governor"].get("JBUS")):
                second = f"{bus:.0f}_{as_text(plant.records['governor'].values[1]).upper()}"
                if second != name:
                    self.plants[second].leader = name

    def result(self) -> System:
        with np.errstate(all="ignore"):  # What is not finite is refused, with its line.
            changed = {unit.name: self._applied(machine, unit) for machine, unit in self.units.items()}
        units = [changed.get(unit.name) or self._left_out(unit) for unit in self.system.units]
        self._warn_of_strays({unit.name: unit for unit in units})
        return self.system.replace(
            units=units,
            has_dynamics=True,
            ignored=[*self.system.ignored, *(f"{self.path.name}: {line}" for line in self._ignored())],
            notes=[*self.system.notes, *(f"{self.path.name}: {line}." for line in self._notes())],
            warnings=[
                *self.system.warnings,
                *(f"{self.path.name}: {line}." for line in with_their_size(self.warned)),
            ],
        )

    def _left_out(self, unit: Unit) -> Unit:
        if unit.stated - _FROM_POWER_FLOW:
            self.remarks["there is no record, so the case's own dynamics stand, for"].append(unit)
            return unit
        self.warned["there is no record, so no inertia and no response, for"].append(unit)
        return _with_dynamics(unit, {"response": "none"})

    def _warn_of_strays(self, applied: Mapping[str, Unit]) -> None:
        """A governor whose ID no unit has was probably meant for a unit at its bus that has none."""
        idle = defaultdict(list)
        for unit in applied.values():
            if unit.response == "none" or (unit.response, unit.governor) == ("synchronous", "none"):
                idle[bus_number(unit)].append(unit)
        for name, plant in self.plants.items():
            if name in self.units or not plant.records.keys().isdisjoint(("machine", "converter")):
                continue
            for record in filter(None, (plant.records.get("governor"), plant.records.get("plant control"))):
                for unit in idle[record.bus]:
                    stray = f"line {record.line} gives {record.model} to {name}, which is not in the case"
                    self.warned[f"{stray}, while at its bus there is no response, for"].append(unit)

    def _applied(self, name: str, unit: Unit) -> Unit:
        plant = self.plants[name]
        strangers = [record for record in plant.unknown if not hindrance(record.model)]
        if not plant.records and not strangers:
            return self._with_unknown(plant, self._left_out(unit))
        if not plant.records or (strangers and "machine" not in plant.records and not plant.is_inverter):
            self.warned["there is no known machine model, so no inertia and no response, for"].append(unit)
            return self._with_unknown(plant, _with_dynamics(unit, {"response": "none"}))
        with self._at(next(iter(plant.records.values()))):
            if plant.is_inverter and not plant.records.keys() <= set(_INVERTER_ROLES):
                raise InputError("the unit has the models of both a machine and an inverter")
            if unit.rating_mva <= 0:
                raise InputError(f"unit {unit.name!r} has no rating_mva, which is the base of these values")
        fields, kept = (
            self._inverter(plant, unit) if plant.is_inverter else self._synchronous(name, plant, unit)
        )
        models = " ".join(record.model for record in plant.records.values())
        with self._at(next(reversed(plant.records.values()))):
            fields = (
                fields | self._tighter_limits(plant, unit, fields) | {"technology": unit.technology or models}
            )
            return self._with_unknown(plant, _with_dynamics(unit, fields, kept))

    def _with_unknown(self, plant: _Plant, unit: Unit) -> Unit:
        """Warns of the unit's models that are left out, by what that does to its response."""
        responds = unit.response != "none" and (unit.response, unit.governor) != ("synchronous", "none")
        for record in plant.unknown:
            if what := hindrance(record.model):
                if not responds and not record.model.startswith("FRQ"):
                    self.not_modelled["Limits on units that give no response"].append(record.model)
                    continue
                sentence = f"{what}, and is not modelled, for"
            elif acts_on_voltage(record):
                sentence = "is not known, but is part of the excitation system, so no response is lost, for"
            elif responds:
                sentence = "is not known, and is left out. No response is lost, though it may limit that of"
            else:
                sentence = "is not known, and gives no response, for"
            self.warned[f"{record.model} {sentence}"].append(unit)
        return unit

    def _tighter_limits(self, plant: _Plant, unit: Unit, fields: Fields) -> Fields:
        """The valve limits, where the case's own are tighter than the file's."""
        highest_mw, lowest_mw = unit.valve_max_mw, unit.valve_min_mw
        # The two machines of a cross-compound set share a valve, so the first one's baseload flag holds both.
        if (first := self.units.get(plant.leader or "")) and first.initial_mw and unit.initial_mw:
            highest_mw = unit.initial_mw if first.valve_max_mw == first.initial_mw else highest_mw
            lowest_mw = unit.initial_mw if first.valve_min_mw == first.initial_mw else lowest_mw
        if fields["response"] == "none" or fields.get("governor") == "none":
            return {}
        limits: Fields = {}
        if highest_mw is not None and highest_mw < _or(fields.get("valve_max_mw"), inf):
            limits["valve_max_mw"] = highest_mw
        if lowest_mw is not None and lowest_mw > _or(fields.get("valve_min_mw"), -inf):
            limits["valve_min_mw"] = lowest_mw
        if not limits:
            return {}
        self.remarks["the case's own valve limits are the tighter, and stand, for"].append(unit)
        both = {**fields, **limits}
        if both.get("valve_min_mw") is not None:
            limits["valve_min_mw"] = min(both["valve_min_mw"], _or(both.get("valve_max_mw"), inf))
        return limits

    def _machine(self, unit: Unit, inertia_s: float = 0.0) -> Machine:
        loading = unit.initial_mw / unit.rating_mva if unit.initial_mw else None
        return Machine(unit.rating_mva, self.system.frequency_hz, inertia_s, loading)

    def _synchronous(self, name: str, plant: _Plant, unit: Unit) -> tuple[Fields, Sequence[str]]:
        """The unit's new fields, and those of its own that it keeps."""
        if "machine" not in plant.records:
            governor = self._governor(name, plant, unit, unit.inertia_s)
            fields = self._with_machine(unit, unit.inertia_s, unit.damping_pu, governor)
            del fields["inertia_s"]
            self.remarks["there is a governor but no machine, so the case's inertia stands, for"].append(unit)
            return fields, FAMILIES["none"].fields
        values = plant.values["machine"]
        with self._at(plant.records["machine"]):
            if values["H"] == 0:
                raise InputError(
                    "H is 0, which makes it an infinite bus. Give it the inertia that it stands for"
                )
            inertia_s = values.positive("H")
            # A classical machine has no damper windings, and its reactance is in the power flow.
            own = {"reactance_pu": values.positive("X'd")} if "X'd" in values else {"swing_damping_pu": 0.0}
        governor = self._governor(name, plant, unit, inertia_s)
        if governor is None and not plant.unknown and unit.max_mw:
            self.remarks["there is no governor, so no primary response, for"].append(unit)
        return self._with_machine(unit, inertia_s, values["D"], governor) | own, ["reactance_pu"]

    def _with_machine(
        self, unit: Unit, inertia_s: float, damping_pu: float, governor: Mapped | None
    ) -> Fields:
        mapped = with_machine(inertia_s, damping_pu, governor)
        for warning in mapped.warnings:
            self.warned[f"{warning}, for"].append(unit)
        return mapped.fields

    def _governor(self, name: str, plant: _Plant, unit: Unit, inertia_s: float) -> Mapped | None:
        machine = self._machine(unit, inertia_s)
        if plant.leader in self.units and "governor" not in plant.records:
            # The second shaft's shares are on the first machine's base.
            first, base_mva = self.plants[plant.leader], self.units[plant.leader].rating_mva
            with self._at(first.records["governor"]):
                values = first.values["governor"].extended({"TRATE": base_mva})
                return self._reported(first, ["governor"], unit, steam.ieeeg1(values, machine, shaft=1))
        if "governor" not in plant.records:
            return None
        record, values = plant.records["governor"], plant.values["governor"]
        mapper = MODELS[record.model].mapper
        assert mapper is not None
        with self._at(record):
            mapped = mapper(values, machine)
        if mapper is steam.ieeeg1 and not values.get("JBUS") and steam.drives_second_shaft(values):
            self.remarks[f"in {record.model}, {steam.NO_SECOND_SHAFT}, for"].append(unit)
        return self._reported(plant, ["governor"], unit, mapped)

    def _inverter(self, plant: _Plant, unit: Unit) -> tuple[Fields, Sequence[str]]:
        """The unit's new fields, and those of its own that it keeps."""
        if record := plant.records.get("grid-forming"):
            with self._at(record):
                mapped = inverters.regfma1(plant.values["grid-forming"], self._machine(unit))
            fields = self._reported(plant, ["grid-forming"], unit, mapped).fields
            if fields["valve_max_mw"] >= unit.max_mw:
                del fields["valve_max_mw"]
            if fields["valve_min_mw"] <= min(-unit.charge_mw, unit.initial_mw or 0):
                del fields["valve_min_mw"]
            return fields, ["reactance_pu"]
        if "plant control" not in plant.records or not inverters.responds(plant.values["plant control"]):
            return {"response": "none"}, []
        record = plant.records["plant control"]
        if missing := [role for role in _PLANT_ROLES if role not in plant.records]:
            what = f"{record.model} has no known {' or '.join(missing)} to act through"
            self.warned[f"{what}, so it gives no response, for"].append(unit)
            return {"response": "none"}, []
        with self._at(record):
            control, electrical, converter = (plant.values[role] for role in _PLANT_ROLES)
            mapped = inverters.plant(control, electrical, converter, self._machine(unit))
        return self._reported(plant, _PLANT_ROLES, unit, mapped).fields, []

    def _reported(self, plant: _Plant, roles: Sequence[Role], unit: Unit, mapped: Mapped) -> Mapped:
        """Gathers what must be said of a controller. The first role is that of the model which names it."""
        model = plant.records[roles[0]].model
        for remark in mapped.remarks:
            self.remarks[f"in {model}, {remark}, for"].append(unit)
        if mapped.fit_error is not None:
            self.fit_errors[model].append(mapped.fit_error)
        for warning in mapped.all_warnings(unit.initial_mw or 0):
            self.warned[f"in {model}, {warning}, for"].append(unit)
        for role in roles if mapped.responds else ():
            own = plant.records[role].model
            for warning in MODELS[own].treatment.warnings(plant.values[role]):
                self.warned[f"in {own}, {warning}, for"].append(unit)
        return mapped

    def _ignored(self) -> Iterator[str]:
        for group, models in self.not_modelled.items():
            yield f"{group} are not modelled: {counted(models)}"
        absent = [name for name, plant in self.plants.items() if plant.records and name not in self.units]
        if absent:
            yield f"Machines that are not in the case: {listed(absent)}"
        others = [plant for name, plant in self.plants.items() if name not in self.units]
        if unknown := [record.model for plant in others for record in plant.unknown]:
            yield f"Models that are not known, of other equipment: {counted(unknown)}"
        unused: dict[str, dict[str, None]] = defaultdict(dict)
        for plant in (self.plants[name] for name in self.units):
            for role, record in plant.records.items():
                unused[record.model] |= dict.fromkeys(
                    MODELS[record.model].treatment.left_out(plant.values[role])
                )
        for model, names in unused.items():
            if names:
                yield f"Parameters of {model}: {', '.join(names)}"

    def _notes(self) -> Iterator[str]:
        yield f"it gives the dynamics of {len(self.units)} units, in per unit of each one's rating_mva"
        yield from with_their_size(self.remarks)
        if self.repeated_lines:
            yield f"records that repeat an earlier one are read once, at lines {listed(self.repeated_lines)}"
        for model, errors in self.fit_errors.items():
            if sentence := reduction_note(model, max(errors)):
                yield sentence


def _with_dynamics(unit: Unit, fields: Fields, kept: Sequence[str] = ()) -> Unit:
    """The unit with these fields in place of all its dynamic ones but `kept`."""
    own = {name: getattr(unit, name) for name in unit.model_fields_set - unit.stated.difference(kept)}
    return Unit(**own | fields)


def _or(value: float | None, absent: float) -> float:
    return absent if value is None else value
