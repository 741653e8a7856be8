"""SQLite's binary JSON (sqlite.org/jsonb.html), which SQLite itself decodes only from version 3.45."""

import json
from typing import Any

_CONSTANTS = {0: None, 1: True, 2: False}
_INTEGERS, _FLOATS = (3, 4), (5, 6)
_PLAIN_TEXTS, _ESCAPED_TEXTS = (7, 10), (8, 9)
_ARRAY, _OBJECT = 11, 12
_LARGEST_INLINE_SIZE = 11


def decode_jsonb(blob: bytes) -> Any:
    """The value in a blob. Raises `ValueError` if it is malformed."""
    values = _elements(blob)
    if len(values) != 1:
        raise ValueError("JSONB must hold one value")
    return values[0]


def _elements(blob: bytes) -> list[Any]:
    values, position = [], 0
    while position < len(blob):
        size, kind = divmod(blob[position], 16)
        start = position + 1
        if size > _LARGEST_INLINE_SIZE:
            start += 1 << (size - _LARGEST_INLINE_SIZE - 1)
            size = int.from_bytes(blob[position + 1 : start], "big")
        position = start + size
        if position > len(blob):
            raise ValueError("JSONB is cut short")
        values.append(_value(kind, blob[start:position]))
    return values


def _value(kind: int, payload: bytes) -> Any:
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind in _INTEGERS:
        return int(payload, 0)
    if kind in _FLOATS:
        return float(payload)
    if kind in _PLAIN_TEXTS:
        return payload.decode()
    if kind in _ESCAPED_TEXTS:
        return json.loads(b'"' + payload + b'"')
    if kind == _ARRAY:
        return _elements(payload)
    if kind == _OBJECT:
        parts = _elements(payload)
        return dict(zip(map(str, parts[::2]), parts[1::2], strict=True))
    raise ValueError(f"JSONB has an element of unknown type {kind}")
