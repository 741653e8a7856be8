"""Reserve products and their requirements."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.extension import is_kept, restore_fields, restore_profile
from pyfreq.io.sienna.node import Node
from pyfreq.io.sienna.series import Series
from pyfreq.system import Reserve

RESERVE_TYPES = ("VariableReserve", "ConstantReserve", "StaticReserve")
SECONDS_PER_MINUTE = 60
_LONGEST_TIME_FRAME_MIN = 60
_DIRECTIONS = {"ReserveUp": "up", "ReserveDown": "down"}
_NEUTRAL_VALUES = {"max_output_fraction": 1, "max_participation_factor": 1, "deployed_fraction": 0}


def reserve_fields(document: Document, reserve: Node, unit_names: Mapping[Node, str]) -> dict[str, Any]:
    """All that the native fields of a reserve, and of the units that list it, say."""
    time_frame = reserve.number("time_frame", 0)
    in_seconds = time_frame > _LONGEST_TIME_FRAME_MIN
    if in_seconds and not is_kept(reserve, "response_s"):
        document.findings.note(
            f"A time_frame above {_LONGEST_TIME_FRAME_MIN} is read as seconds, not as minutes", reserve
        )
    for key, neutral in _NEUTRAL_VALUES.items():
        if reserve.number(key, neutral) != neutral:
            document.findings.ignore(reserve, key)
    return {
        "direction": _direction(reserve),
        "units": [
            name for node, name in unit_names.items() if reserve in document.follow_all(node, "services")
        ],
        "response_s": time_frame * (1 if in_seconds else SECONDS_PER_MINUTE) or None,
    }


def _direction(reserve: Node) -> str | None:
    return _DIRECTIONS.get(str(reserve.parameters[0]).rpartition(".")[2]) if reserve.parameters else None


def read_reserves(
    document: Document, series: Series, nodes: list[Node], unit_names: Mapping[Node, str]
) -> tuple[list[Reserve], dict[str, Floats]]:
    """The reserves, and the requirement of each."""
    reserves, requirement_mw = [], {}
    for node, name in document.unique_names(nodes).items():
        if _direction(node) is None:
            document.findings.ignore(node, "only upward and downward reserves are modelled")
            continue
        reserves.append(
            Reserve(**restore_fields(node, reserve_fields(document, node, unit_names)) | {"name": name})
        )
        level_mw = node.number("requirement") * document.base_mva
        native_mw = series.values(node, "requirement", level_mw)
        profile_mw = restore_profile(native_mw, series.exact_mw(node, "requirement_mw"))
        if profile_mw is None and reserves[-1].is_product and not level_mw:
            continue
        if profile_mw is None and series and node.type == "VariableReserve":
            document.findings.note("A variable reserve with no series stays at its requirement", node)
        requirement_mw[name] = np.full(len(series.times), level_mw) if profile_mw is None else profile_mw
    return reserves, requirement_mw
