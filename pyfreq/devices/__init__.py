"""How each family of devices responds to frequency.

A family is one module, with its parameters and its block diagram, and one line in `FAMILIES`. The fields of
`Unit`, the columns of a case, the linear model and the simulator all follow from that table.
"""

from pyfreq.devices import fast_droop, gas, grid_forming, hydro, lag, machine, steam
from pyfreq.devices.family import UNRESPONSIVE, Family, Parameter

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        lag.FAMILY,
        steam.FAMILY,
        gas.FAMILY,
        hydro.FAMILY,
        machine.UNGOVERNED,
        grid_forming.FAMILY,
        fast_droop.FAMILY,
    )
}
GOVERNORS = tuple(name for name, family in FAMILIES.items() if family.response == "synchronous")
PARAMETERS: dict[str, Parameter] = {
    parameter.name: parameter for family in FAMILIES.values() for parameter in family.typical
}


def family_of(response: str, governor: str) -> Family:
    """The family of a unit with this `response`. `governor` matters only to a synchronous machine."""
    if response == "none":
        return UNRESPONSIVE
    return FAMILIES[governor if response == "synchronous" else response]
