"""What kind of plant a component is, from its carrier or its name."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from pyfreq.io.pypsa.parts import Part

ELECTRIC_CARRIERS = (
    "ac",
    "dc",
    "hvac",
    "hvdc",
    "electricity",
    "electric",
    "elec",
    "el",
    "power",
    "low voltage",
    "",
)
MACHINES = ("thermal", "nuclear", "hydro", "csp")

# The first pattern that matches gives the kind. Plant without a machine comes first, so that "hydro import"
# has no inertia.
_KINDS = {
    "infeed": r"imports?|exports?|interconnect(or|ion)|hvdc|batter(y|ies)|bess|"
    r"fuel ?cells?|v 2 g|inverter|dsr|dsm|demand|wave|tidal",
    "rooftop_solar": r"rooftop",
    "csp": r"csp|solar thermal",
    "wind": r"(on|off)?(shore)?wind(farm|park|power)?",
    "solar": r"solar|pv|photovoltaics?",
    "hydro": r"hydro(?!gen)(power|electric)?|ror|run of river|phs|pumped|reservoir",
    "nuclear": r"nuclear|uranium",
    "thermal": r"(natural|nat|bio)?gas|[oc]?cgt|(hard|brown)?coal|lignite|peat|(fuel)?oil|diesel|"
    r"waste|steam|chp|bio(mass|fuel|energy)?|(geo)?thermal|turbine|(ct|gt|cc|ng)\b",
}
_SHEDDING = re.compile(
    r"\b((load)?shed(ding)?|unserved|unmet|not served|non served|lost load|loss of load|"
    r"voll|load curtailment)\b"
)


class Identity(NamedTuple):
    """What a component is.

    Attributes:
        kind: A unit's kind, or None if nothing tells.
        carrier: The carrier, or empty if it has none that says more than "electricity".
        from_name: Whether the kind is a guess from the name.
    """

    kind: str | None
    carrier: str
    from_name: bool = False


def identify(part: Part, fuels: Iterable[str] = ()) -> Identity:
    """A stated carrier decides. Without one the name does, and then the carriers of a link's other buses."""
    fuels = [fuel for fuel in fuels if fuel.lower() not in ELECTRIC_CARRIERS]
    carrier = part["carrier"]
    # Solving gives a link that has no carrier that of its first bus.
    if carrier.lower() not in ELECTRIC_CARRIERS and carrier not in fuels:
        return Identity(_kind(carrier, whole_words=False), carrier)
    named = _kind(part.name, whole_words=True)
    fuel = next((fuel for fuel in fuels if _kind(fuel, whole_words=False)), next(iter(fuels), ""))
    burning = _kind(fuel, whole_words=False)
    return Identity(named or burning, fuel, from_name=named not in (None, burning))


def sheds_load(generator: Part) -> bool:
    """Whether a generator stands for load that is not served."""
    carrier = _words(generator.row["carrier"])
    if carrier in ("load", "ens") or _SHEDDING.search(carrier):
        return True
    name = _words(generator.name)
    return bool(_SHEDDING.search(name)) and ("load" in name or _kind(carrier, whole_words=False) is None)


@lru_cache(maxsize=1024)
def _kind(text: str, *, whole_words: bool) -> str | None:
    words, end = _words(text), r"\b" * whole_words
    return next((kind for kind, pattern in _KINDS.items() if re.search(rf"\b({pattern}){end}", words)), None)


def _words(text: str) -> str:
    """`GasPlant_2a` as `gas plant 2 a`."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))).lower()
