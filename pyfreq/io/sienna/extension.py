"""What Sienna has no field for, kept under `ext["pyfreq"]` and in series named `pyfreq_*`.

A kept value is stored beside what the native fields gave when it was written. It applies only while they
still give that, so an edit made in Julia wins.
"""

import json
from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.sienna.node import Node
from pyfreq.system import Offer, Outage, Relay, Rule

KEY = "pyfreq"
# The attributes of a system that Sienna has no field for, and their types.
KEPT_ATTRIBUTES: dict[str, Any] = {
    "load_damping_pu": float,
    "load_inertia_s": float,
    "physics": str,
    "utc_offset_h": float,
    "nadir_limit_hz": float,
    "zenith_limit_hz": float,
    "settled_limit_hz": float,
    "rocof_limit_hz_s": float,
    "rocof_window_s": float,
    "has_dynamics": bool,
    "single_window": bool,
    "solved_flow": bool,
}
# Its tables that Sienna has no component for, and the types of their rows.
KEPT_TABLES: dict[str, Any] = {"contingencies": Outage, "offers": Offer, "relays": Relay, "rules": Rule}
# These make sense only together: an edit of one overtakes all.
_INITIAL_STATE = {"initial_on", "initial_hours", "initial_mw"}
_ROUNDING = 1e-12


def extension_of(node: Node) -> Node:
    """Our part of a component's `ext`; empty in a file from elsewhere."""
    return node.child("ext", optional=True).child(KEY, optional=True)


def written_order(node: Node) -> float:
    """The component's position in the system that was written."""
    extension = extension_of(node)
    return extension.number("order") if extension.has("order") else inf


def keep_fields(exact: Mapping[str, Any], native: Mapping[str, Any]) -> dict[str, Any]:
    """The entries from which `restore_fields` turns `native` into `exact`."""
    differing = {name for name in native if json.dumps(native[name]) != json.dumps(exact[name])}
    if differing & _INITIAL_STATE:
        differing |= _INITIAL_STATE
    return {
        name: {"value": value, "native": native[name]} if name in native else {"value": value}
        for name, value in exact.items()
        if name in differing or name not in native
    }


def restore_fields(node: Node, native: Mapping[str, Any]) -> dict[str, Any]:
    """The native fields, with each kept value that no edit has overtaken."""
    kept = extension_of(node).child("fields", optional=True)
    entries = {name: kept.child(name).raw for name in kept.raw}
    edited = {
        name for name in entries if json.loads(json.dumps(native.get(name))) != entries[name].get("native")
    }
    if edited & _INITIAL_STATE:
        edited |= _INITIAL_STATE
    return dict(native) | {name: entry.get("value") for name, entry in entries.items() if name not in edited}


def is_kept(node: Node, field: str) -> bool:
    """Whether `ext` holds the field, so that no assumption about it needs a note."""
    return extension_of(node).child("fields", optional=True).has(field)


def exact_series_name(profile: str) -> str:
    """The series that holds a profile in MW, where the native one is absent or rounded."""
    return f"{KEY}_{profile}"


def bound_series_name(bound: str) -> str:
    """The series that holds a rule's bound. A series needs an owner, so the first load has it."""
    return exact_series_name(f"bound_{bound}")


def restore_profile(native_mw: Floats | None, exact_mw: Floats | None) -> Floats | None:
    """The native profile, with its rounding undone in each step that was not edited."""
    if native_mw is None or exact_mw is None:
        return native_mw
    return np.where(np.isclose(native_mw, exact_mw, rtol=_ROUNDING, atol=_ROUNDING), exact_mw, native_mw)
