"""Changes to a case that a sweep can name: those in `CASE_NAMES`, and `UNITS.FIELD`."""

from collections.abc import Mapping
from typing import Any

from pyfreq.devices import PARAMETERS
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.renewables import scale_renewables_to_share
from pyfreq.io.tabular.text_files import located
from pyfreq.io.transform import set_unit_fields
from pyfreq.system import System, Unit

CASE_NAMES = ("renewable_share", "load_damping_pu", "load_inertia_s")

_EVERY_UNIT = "units"


def varied(system: System, changes: Mapping[str, Any]) -> System:
    """The case with these changes. The share is set first, and a narrower choice of units wins."""
    for name in CASE_NAMES:
        if name in changes:
            with located(name):
                system = _with_number(system, name, changes[name])
    chosen = {name: _chosen_units(system, name) for name in changes if name not in CASE_NAMES}
    for name in sorted(chosen, key=lambda name: (-len(chosen[name]), name)):
        with located(name):
            system = set_unit_fields(system, chosen[name], **{name.rpartition(".")[2]: changes[name]})
    if not any(name.endswith((".response", ".governor")) for name in chosen):
        for name, units in chosen.items():
            _check_effect(system, name, units)
    return system


def _with_number(system: System, name: str, value: Any) -> System:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{value!r} is not a number")
    if name == "renewable_share":
        return scale_renewables_to_share(system, value)
    return system.replace(**{name: value}, notes=[*system.notes, f"Set {name} = {value!r}."])


def _chosen_units(system: System, name: str) -> list[str]:
    word = name.rpartition(".")[0]
    chosen = [unit.name for unit in system.modelled_units if word in _words(unit)]
    if not chosen:
        known = {word for unit in system.modelled_units for word in _words(unit) if word}
        raise InputError(
            f"{name}: no unit of {system.name!r} has the kind, response, technology or name {word!r}."
            f"{did_you_mean(word, sorted(known))}"
        )
    return chosen


def _words(unit: Unit) -> tuple[str, ...]:
    return (_EVERY_UNIT, unit.kind, unit.response, unit.technology or _EVERY_UNIT, unit.name)


def _check_effect(system: System, name: str, units: list[str]) -> None:
    """Refuse a dynamic parameter that none of the chosen units has, since every run would be the same."""
    field = name.rpartition(".")[2]
    families = {system.modelled_units[system.unit_index[unit]].family for unit in units}
    if field in PARAMETERS and not any(field in family.fields for family in families):
        models = "; ".join(sorted(family.description for family in families))
        raise InputError(
            f"{name} would have no effect: under {system.physics or 'paper'} physics their model goes "
            f"without it ({models})"
        )
