"""Which unit of a case each machine of a `.dyr` file is."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import Unit


def bus_number(unit: Unit) -> str | None:
    """The number in the name of a unit's bus, or in its own name if it has a terminal bus to itself."""
    found = re.fullmatch(r"(?:bus[-_ ]*)?0*([0-9]+)(?:_\w+_terminal)?", unit.bus.strip(), re.IGNORECASE)
    return found.group(1) if found else None


def match_machines(
    units: Sequence[Unit], synchronous: Mapping[str, bool], rows: Mapping[str, Sequence[str]]
) -> dict[str, Unit]:
    """The unit of each machine that the case has.

    A unit whose name ends in a machine's `BUS_ID`, such as `5032_G` or Sienna's `generator-5032-G`, is that
    machine. At a bus where no name says so, IDs in rising order stand for the units in the case's order,
    which is how MATPOWER numbers them.

    Args:
        units: The case's units.
        synchronous: For each machine's `BUS_ID`, whether the file makes it a synchronous machine.
        rows: For some buses, the names of all generators in the case's file, with those that it left out.

    Raises:
        InputError: If a bus has machines and units, but not equally many.
    """
    by_name = {unit.name.upper(): unit for unit in units}
    for unit in units:
        if ending := re.search(r"(?:^|[-_ ])([0-9]+)[-_ ](\w{1,2})$", unit.name.upper()):
            by_name.setdefault("_".join(ending.groups()), unit)
    matched = {machine: by_name[machine] for machine in synchronous if machine in by_name}
    named_buses = {machine.partition("_")[0] for machine in by_name if re.fullmatch(r"[0-9]+_\w\w?", machine)}

    units_at, machines_at, unclear = defaultdict(list), defaultdict(list), []
    for unit in units:
        units_at[bus_number(unit)].append(unit)
    for machine in sorted(synchronous, key=lambda name: (len(name), name)):
        machines_at[machine.partition("_")[0]].append(machine)
    for bus, machines in machines_at.items():
        here = units_at[bus]
        if bus in named_buses or not here:
            continue
        if len(machines) == len(rows.get(bus, ())):
            named = {unit.name: unit for unit in here}
            matched.update({machine: named[row] for machine, row in zip(machines, rows[bus]) if row in named})
            continue
        if len(machines) != len(here) and all(synchronous[machine] for machine in machines):
            here = [unit for unit in here if unit.response == "synchronous"]
        if len(machines) == len(here):
            matched.update(zip(machines, here))
        else:
            names = [unit.name for unit in units_at[bus]]
            unclear.append(f"bus {bus} has {listed(machines)} in this file and {listed(names)} in the case")
    if unclear:
        raise InputError(f"it is not clear which unit is which: {listed(unclear)}. Name those units BUS_ID")
    return matched
