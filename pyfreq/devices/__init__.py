"""How each family of devices responds to frequency.

A family has parameters and a block diagram. The fields of `Unit`, the columns of a case, the linear model and
the simulator all follow from `FAMILIES`, which holds the built-in ones and those that a user has registered.
"""

from pyfreq.devices.built_in import BUILT_IN
from pyfreq.devices.family import UNRESPONSIVE, Family, Parameter

FAMILIES: dict[str, Family] = {}
PARAMETERS: dict[str, Parameter] = {}
GOVERNORS = tuple(family.name for family in BUILT_IN if family.response == "synchronous")
"""The built-in governors. Only these are ever assumed for a machine that names none."""


def set_own_families(families: tuple[Family, ...]) -> None:
    """Make these the families that there are beside the built-in ones. `register_family` checks them."""
    FAMILIES.clear()
    FAMILIES.update({family.name: family for family in (*BUILT_IN, *families)})
    PARAMETERS.clear()
    PARAMETERS.update({each.name: each for family in FAMILIES.values() for each in family.typical})


def own_families() -> tuple[Family, ...]:
    """The families that a user has registered."""
    return tuple(FAMILIES.values())[len(BUILT_IN) :]


def family_of(response: str, governor: str) -> Family:
    """The family of a unit with this `response`. `governor` matters only to a synchronous machine."""
    if response == "none":
        return UNRESPONSIVE
    return FAMILIES[governor if response == "synchronous" else response]


set_own_families(())
