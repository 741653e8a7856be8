"""A `.dyr` file applied to the units of a case."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pyfreq.devices import FAMILIES
from pyfreq.errors import InputError
from pyfreq.io.psse import responses
from pyfreq.io.psse.dyr_file import DyrRecord, read_dyr
from pyfreq.io.psse.free_format import as_text
from pyfreq.io.psse.matching import match_machines
from pyfreq.io.psse.models import MODELS, Role, group_not_modelled
from pyfreq.io.psse.responses import Fields, Machine, Mapped, Parameters
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.system import System, Unit

_INVERTER_ROLES: tuple[Role, ...] = ("converter", "electrical control", "plant control", "grid-forming")


def apply_dyr(system: System, path: str | Path) -> System:
    """The system with the machines, governors and inverter controls of a PSS/E `.dyr` file.

    The file's per-unit values are taken to be on each unit's `rating_mva`. A machine with no governor, or
    with one that is not known, gives no primary response. A unit that the file leaves out keeps the dynamics
    that the case states, and has no response at all if there are none.

    Args:
        system: A case in any format, whose buses are named by the file's bus numbers.
        path: The file.

    Returns:
        A copy whose `ignored` lists the models and parameters that are not used, and whose `notes` give the
        error of each reduced governor. Units that lose their response are also logged as a warning.

    Raises:
        InputError: If a record is malformed, or the file's machines cannot be matched to units.
    """
    return _Application(system, Path(path).expanduser()).result()


@dataclass
class _Plant:
    """The records of one machine.

    Attributes:
        leader: For the second machine of a cross-compound set, the first, which holds their governor.
    """

    records: dict[Role, DyrRecord] = field(default_factory=dict)
    values: dict[Role, Parameters] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)
    leader: str | None = None


class _Application:
    """Maps each machine's records onto its unit, and gathers what must be reported."""

    def __init__(self, system: System, path: Path) -> None:
        self.system, self.path = system, path
        self.plants: dict[str, _Plant] = defaultdict(_Plant)
        self.not_modelled: dict[str, list[str]] = defaultdict(list)
        self.remarks: dict[str, list[Unit]] = defaultdict(list)
        self.unresponsive: dict[str, list[Unit]] = defaultdict(list)
        self.fit_errors: dict[str, list[float]] = defaultdict(list)
        for record in read_dyr(path):
            with self._at(record):
                self._add(record)
        self.leaders = self._link_cross_compound_sets()
        # A machine known only by unknown models may be a relay or a DC line, so only its name can match it.
        known = {name: plant for name, plant in self.plants.items() if plant.records}
        with located(path):
            self.units = match_machines(
                system.units,
                {name: plant.records.keys().isdisjoint(_INVERTER_ROLES) for name, plant in known.items()},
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
            if earlier := plant.records.get(model.role):
                raise InputError(f"line {earlier.line} already gives that unit's {model.role}")
            plant.records[model.role], plant.values[model.role] = record, model.read(record)
        elif group := group_not_modelled(record.model):
            self.not_modelled[group].append(record.model)
        else:
            self.plants[record.machine].unknown.append(record.model)

    def _link_cross_compound_sets(self) -> set[str]:
        leaders = set()
        for name, plant in list(self.plants.items()):
            if "governor" in plant.values and (bus := plant.values["governor"].get("JBUS")):
                second = f"{bus:.0f}_{as_text(plant.records['governor'].values[1]).upper()}"
                if second != name:
                    self.plants[second].leader = name
                    leaders.add(name)
        return leaders

    def result(self) -> System:
        with np.errstate(all="ignore"):  # What is not finite is refused, with its line.
            changed = {unit.name: self._applied(machine, unit) for machine, unit in self.units.items()}
        units = [changed.get(unit.name) or self._left_out(unit) for unit in self.system.units]
        for sentence in _with_their_size(self.unresponsive):
            logging.getLogger("pyfreq").warning("%s: %s.", self.path.name, sentence)
        return self.system.replace(
            units=units,
            has_dynamics=True,
            ignored=[*self.system.ignored, *(f"{self.path.name}: {line}" for line in self._ignored())],
            notes=[*self.system.notes, *(f"{self.path.name}: {line}." for line in self._notes())],
        )

    def _left_out(self, unit: Unit) -> Unit:
        if unit.stated - {"reactance_pu"}:
            self.remarks["there is no record, so the case's own dynamics stand, for"].append(unit)
            return unit
        self.unresponsive["there is no record, so no inertia and no response, for"].append(unit)
        return _with_dynamics(unit, {"response": "none"})

    def _applied(self, name: str, unit: Unit) -> Unit:
        plant = self.plants[name]
        inverter = [role for role in _INVERTER_ROLES if role in plant.records]
        for model in plant.unknown:
            self.unresponsive[f"{model} is not known, and gives no response, for"].append(unit)
        if not plant.records or (plant.unknown and "machine" not in plant.records and not inverter):
            self.unresponsive["there is no known machine model, so no inertia and no response, for"].append(
                unit
            )
            return _with_dynamics(unit, {"response": "none"})
        with self._at(next(iter(plant.records.values()))):
            if inverter and len(inverter) < len(plant.records):
                raise InputError("the unit has the models of both a machine and an inverter")
            if unit.rating_mva <= 0:
                raise InputError(f"unit {unit.name!r} has no rating_mva, which is the base of these values")
        fields, kept = self._inverter(plant, unit) if inverter else self._synchronous(name, plant, unit)
        models = " ".join(record.model for record in plant.records.values())
        with self._at(next(reversed(plant.records.values()))):
            return _with_dynamics(unit, fields | {"technology": unit.technology or models}, kept)

    def _machine(self, unit: Unit, inertia_s: float = 0.0) -> Machine:
        loading = unit.initial_mw / unit.rating_mva if unit.initial_mw else None
        return Machine(unit.rating_mva, self.system.frequency_hz, inertia_s, loading)

    def _synchronous(self, name: str, plant: _Plant, unit: Unit) -> tuple[Fields, Sequence[str]]:
        """The unit's new fields, and those of its own that it keeps."""
        if "machine" not in plant.records:
            governor = self._governor(name, plant, unit, unit.inertia_s)
            fields = responses.machine_fields(unit.inertia_s, unit.damping_pu, governor)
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
        return responses.machine_fields(inertia_s, values["D"], governor) | own, ["reactance_pu"]

    def _governor(self, name: str, plant: _Plant, unit: Unit, inertia_s: float) -> Mapped | None:
        machine = self._machine(unit, inertia_s)
        if plant.leader in self.units and "governor" not in plant.records:
            # The second shaft's shares are on the first machine's base.
            first, base_mva = self.plants[plant.leader], self.units[plant.leader].rating_mva
            with self._at(first.records["governor"]):
                values = first.values["governor"].extended({"TRATE": base_mva})
                return self._reported(first.records["governor"], unit, responses.ieeeg1(values, machine, [1]))
        if "governor" not in plant.records:
            return None
        record, values = plant.records["governor"], plant.values["governor"]
        mapper = MODELS[record.model].mapper
        assert mapper is not None
        with self._at(record):
            mapped = (
                responses.ieeeg1(values, machine, [0]) if name in self.leaders else mapper(values, machine)
            )
        return self._reported(record, unit, mapped)

    def _inverter(self, plant: _Plant, unit: Unit) -> tuple[Fields, Sequence[str]]:
        """The unit's new fields, and those of its own that it keeps."""
        if record := plant.records.get("grid-forming"):
            with self._at(record):
                mapped = responses.regfma1(plant.values["grid-forming"], self._machine(unit))
            return mapped.fields, ["reactance_pu"]
        if "plant control" not in plant.records:
            return {"response": "none"}, []
        record, values = plant.records["plant control"], plant.values["plant control"]
        if values["Fflag"] and values["Dup"]:
            if inner := plant.values.get("electrical control"):
                limits = {"Pmax_inverter": inner["PMAX"], "Pmin_inverter": inner["PMIN"]}
                values = values.extended(limits | {"Tpord": inner["Tpord"]})
            if converter := plant.values.get("converter"):
                values = values.extended({"Tconverter": converter["Tg"]})
        with self._at(record):
            return self._reported(record, unit, responses.repca(values, self._machine(unit))).fields, []

    def _reported(self, record: DyrRecord, unit: Unit, mapped: Mapped) -> Mapped:
        for remark in mapped.remarks:
            self.remarks[f"in {record.model}, {remark}, for"].append(unit)
        if mapped.fit_error is not None:
            self.fit_errors[record.model].append(mapped.fit_error)
        highest_mw = mapped.fields.get("valve_max_mw")
        if highest_mw is not None and (unit.initial_mw or 0) > highest_mw + 0.01:
            self.remarks["output is above the valve limit, which leaves no headroom, for"].append(unit)
        return mapped

    def _ignored(self) -> Iterator[str]:
        yield from _with_their_size(self.unresponsive)
        for group, models in self.not_modelled.items():
            yield f"{group} are not modelled: {_counted(models)}"
        absent = [name for name, plant in self.plants.items() if plant.records and name not in self.units]
        if absent:
            yield f"Machines that are not in the case: {listed(absent)}"
        others = [plant for name, plant in self.plants.items() if name not in self.units]
        if unknown := [model for plant in others for model in plant.unknown]:
            yield f"Models that are not known, of other equipment: {_counted(unknown)}"
        unused: dict[str, dict[str, None]] = defaultdict(dict)
        for plant in (self.plants[name] for name in self.units):
            for role, record in plant.records.items():
                unused[record.model] |= dict.fromkeys(plant.values[role].unused)
        for model, names in unused.items():
            if names:
                yield f"Parameters of {model}: {', '.join(names)}"

    def _notes(self) -> Iterator[str]:
        yield f"it gives the dynamics of {len(self.units)} units, in per unit of each one's rating_mva"
        yield from _with_their_size(self.remarks)
        for model, errors in self.fit_errors.items():
            if sentence := responses.reduction_note(model, max(errors)):
                yield sentence


def _with_dynamics(unit: Unit, fields: Fields, kept: Sequence[str] = ()) -> Unit:
    """The unit with these fields in place of all its dynamic ones but `kept`."""
    own = {name: getattr(unit, name) for name in unit.model_fields_set - unit.stated.difference(kept)}
    return Unit(**own | fields)


def _counted(models: Sequence[str]) -> str:
    return ", ".join(f"{models.count(model)} {model}" for model in dict.fromkeys(models))


def _with_their_size(groups: Mapping[str, Sequence[Unit]]) -> Iterator[str]:
    for remark, units in groups.items():
        names, total_mw = [unit.name for unit in units], sum(unit.max_mw for unit in units)
        yield f"{remark} {total_mw:,.0f} MW: {listed(names)}"
