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

KEY = "pyfreq"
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
    kept = {}
    for name, value in exact.items():
        if name not in native:
            kept[name] = {"value": value}
        elif json.dumps(native[name]) != json.dumps(value):
            kept[name] = {"value": value, "native": native[name]}
    return kept


def restore_fields(node: Node, native: Mapping[str, Any]) -> dict[str, Any]:
    """The native fields, with each kept value that no edit has overtaken."""
    fields = dict(native)
    kept = extension_of(node).child("fields", optional=True)
    for name in kept.raw:
        entry = kept.child(name).raw
        if json.loads(json.dumps(native.get(name))) == entry.get("native"):
            fields[name] = entry.get("value")
    return fields


def exact_series_name(profile: str) -> str:
    """The series that holds a profile in MW, where the native one is absent or rounded."""
    return f"{KEY}_{profile}"


def restore_profile(native_mw: Floats | None, exact_mw: Floats | None) -> Floats | None:
    """The native profile, with its rounding undone in each hour that was not edited."""
    if native_mw is None or exact_mw is None:
        return exact_mw if native_mw is None else native_mw
    return np.where(np.isclose(native_mw, exact_mw, rtol=_ROUNDING, atol=_ROUNDING), exact_mw, native_mw)
