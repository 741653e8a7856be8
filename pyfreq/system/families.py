"""Registering a user's own family of devices, whose parameters then are fields of `Unit`."""

from pyfreq.devices import BUILT_IN, Family, own_families, set_own_families
from pyfreq.errors import InputError
from pyfreq.system.components import Unit


def register_family(family: Family) -> Family:
    """Let units name this family: a machine's as its `governor`, and an inverter's as its `response`.

    Its parameters become fields of `Unit` and columns of units.csv. Workers are sent it. Registering a name
    again replaces the family, as rerunning a notebook's cell should.

    Returns:
        The family.

    Raises:
        InputError: If its name is that of a built-in family, or a parameter's name already means another.
    """
    if not isinstance(family, Family):
        raise InputError(f"register_family takes a pyfreq.Family, not {family!r}")
    if family.name in ("", "synchronous", *(each.name for each in BUILT_IN)):
        raise InputError(f"a family cannot be named {family.name!r}, since that name is built in")
    others = tuple(each for each in own_families() if each.name != family.name)
    known = {parameter.name: parameter for each in (*BUILT_IN, *others) for parameter in each.typical}
    for parameter in family.typical:
        name = parameter.name
        is_field = name in Unit.model_fields or name in dir(Unit) or not name.isidentifier() or name[0] == "_"
        if known[name] != parameter if name in known else is_field:
            raise InputError(
                f"family {family.name!r}: a parameter cannot be named {name!r}. To share a parameter with "
                "another family, use the same one, as in pyfreq.devices.PARAMETERS['droop_pu']."
            )
    set_own_families((*others, family))
    return family
