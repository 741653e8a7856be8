"""Array type names used throughout, and a dot product that is the same in every process."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]


def dot(first: Floats, second: Floats) -> float:
    """Without BLAS, whose threads round a long sum differently, and are slow to wake on a busy machine."""
    return float((first * second).sum())
