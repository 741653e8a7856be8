"""Detects a `summary.json` that has lost a key, or has been changed since it was written.

A summary carries a checksum of its own content. The two first releases wrote none, so theirs are held to the
keys and types that they wrote. Those tables also put a name to the damage in a later summary.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.settings import Limits, Settings

CHECKSUM = "summary_crc32"

# A shape is a type; None; a tuple of alternatives; a list, with the shape of its items; or a dictionary of
# shapes, in which a key that ends in "?" may be absent, and the key `str` stands for any key.
Shape = Any

INVENTORY: Shape = {str: {str: int}}
_FIGURE = (float, None)
_LIMITS = {
    **dict.fromkeys(("nadir_hz", "rocof_hz_s", "zenith_hz?"), _FIGURE),
    **{"rocof_window_s": float, "trips": str, "margin": float, "headroom": bool},
}
_COMMON = {
    **dict.fromkeys(("case", "case_checksum"), str),
    **dict.fromkeys(("hours", "operating_violations"), int),
    **dict.fromkeys(("cost", "unserved_mwh"), float),
    **dict.fromkeys(("worst_time", "worst_bus", "worst_trip"), (str, None)),
    **{name: [str] for name in ("problems", "notes", "ignored", "warnings?")},
    **dict.fromkeys(("insecure_hours", "insecure_hours_with_saturation?"), (int, None)),
    "secure": (bool, None),
    "worst_nadir_hz": _FIGURE,
    "limits": _LIMITS,
    "settings": {"method": str, "gap": float},
    "versions": {str: str},
    "files?": INVENTORY,
}
_COST_PARTS = ("total", "unconstrained_cost", "fuel", "starts", "curtailment", "reserves")
_RUN = _COMMON | {
    **dict.fromkeys(("coi_nadir_hz", "worst_rocof_hz_s", "max_gap", "premium_over_bound"), _FIGURE),
    "headroom_short_hours": (int, None),
    "solve_seconds": float,
    "prepare_seconds?": float,
    "step_minutes?": float,
    "steps?": int,
    "insecure_steps?": (int, None),
    "warnings": [str],
    "method_notes?": [str],
    "checker?": (str, None),
    "assessed?": {str: [str]},
    "power_flow?": bool,
    "security_cost?": (
        {"hours": int, "low?": _FIGURE, "high?": _FIGURE}
        | dict.fromkeys((*_COST_PARTS, "extra_curtailed_mwh", "extra_unserved_mwh"), float),
        None,
    ),
}
_RUN_WITH_PHYSICS = _RUN | {
    **dict.fromkeys(("worst_zenith_hz", "worst_settled_hz"), _FIGURE),
    "limits": _LIMITS | {"physics": str, "zenith_hz": _FIGURE},
    "files": INVENTORY,
}
_AUDITED = {
    **dict.fromkeys(("worst_nadir_hz", "coi_nadir_hz"), float),
    **dict.fromkeys(("worst_time", "worst_bus", "worst_trip"), str),
    "insecure_hours": int,
}
_TRIED = {"cuts": str, "storage_mw": float, "cost": float, "insecure_hours": int}
_PLAN = _COMMON | {
    **_TRIED,
    **dict.fromkeys(("storage_mwh", "primary_mw", "worst_nadir_hz", "worst_nadir_hz_before"), float),
    **dict.fromkeys(("investment_cost", "reserve_cost", "operating_cost", "sizing_gap_mw"), float),
    **dict.fromkeys(("insecure_hours_before", "modes", "repaired_hours"), int),
    "study": str,
    "settings": {"gap": float, "secondary": float},
    "traced": {"time": str, "trip": str},
    "also_tried": [_TRIED],
    "even_spread_mw?": _FIGURE,
    "coi_alone?": ({"primary_mw": float, "insecure_hours": int}, None),
    "scheduling_alone?": (
        {"secure": bool, "fails_at": str},
        {"secure": bool, "hours": int} | dict.fromkeys(("cost", "plan_cost", "max_gap"), float),
        None,
    ),
}


def sealed(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The summary with its checksum."""
    return {**summary, CHECKSUM: _checksum(summary)}


def summary_fault(summary: Mapping[str, Any], is_plan: bool) -> str:
    """What is wrong with a summary, as a clause about it; empty if nothing is."""
    if summary.get(CHECKSUM) == _checksum(summary):
        return ""
    if "options_tried" in summary:
        return "has been changed since it was written"
    limits = summary.get("limits")
    has_physics = "files" in summary or (isinstance(limits, dict) and "physics" in limits)
    shape = _PLAN if is_plan else _RUN_WITH_PHYSICS if has_physics else _RUN
    if any(summary.get(key) is not None for key in _AUDITED):
        shape = shape | {key: kind for key, kind in _AUDITED.items() if key in shape}
    if fault := shape_fault(summary, shape):
        return fault
    try:
        Limits(**summary["limits"])
        Settings(
            **{k: v for k, v in summary["settings"].items() if not is_plan or k in Settings.model_fields}
        )
    except InputError as error:
        return f"has bad {error}"
    return "has been changed since it was written" if CHECKSUM in summary else ""


def shape_fault(content: Any, shape: Shape) -> str:
    """The keys that JSON content lacks or has of the wrong type, as a clause about it; empty if none."""
    found = list(_faults(content, shape, ""))
    lacking, wrong = ([key for key, lacks in found if lacks is which] for which in (True, False))
    clauses = [f"lacks {listed(lacking)}"] * bool(lacking)
    return " and ".join(clauses + [f"has the wrong kind of value for {listed(wrong)}"] * bool(wrong))


def _faults(value: Any, shape: Shape, path: str) -> Iterator[tuple[str, bool]]:
    """The path of each fault, and whether it is that of a missing key."""
    if isinstance(shape, tuple):
        yield from min((list(_faults(value, one, path)) for one in shape), key=len)
    elif isinstance(shape, list) and isinstance(value, list):
        yield from dict.fromkeys(fault for item in value for fault in _faults(item, shape[0], path))
    elif isinstance(shape, dict) and isinstance(value, dict):
        for key, inner in (dict.fromkeys(value, shape[str]) if str in shape else shape).items():
            name = key if str in shape else key.removesuffix("?")
            inside = f"{path}.{name}" if path else name
            if name in value:
                yield from _faults(value[name], inner, inside)
            elif name == key:
                yield inside, True
    elif not (value is shape is None or type(value) is shape or (shape is float and type(value) is int)):
        yield path, False


def _checksum(summary: Mapping[str, Any]) -> int:
    """Of the values alone, since a tool that reformats JSON may reorder keys, or write 1.0 as 1."""
    content = {key: value for key, value in summary.items() if key not in (CHECKSUM, "format_version")}
    plain = json.loads(json.dumps(content), parse_int=float)
    return zlib.crc32(json.dumps(plain, sort_keys=True).replace("-0.0", "0.0").encode())
