"""Compiles functions to machine code, and keeps the result on disk where that is possible."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(*fastmath: str) -> Callable[[Callable[..., Any]], Any]:
    """A decorator, with the liberties that the compiler may take with floating-point arithmetic."""

    def decorate(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"error_model": "numpy", "fastmath": set(fastmath)}
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:
            # A read-only install with no writable home has nowhere to keep it, so each process compiles.
            return njit(**options)(function)

    return decorate
