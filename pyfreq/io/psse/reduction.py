"""Model reduction: the member of a device family that is nearest to a given transfer function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from pyfreq.arrays import Complexes, Floats
from pyfreq.devices import FAMILIES, PARAMETERS
from pyfreq.devices.block import Diagram
from pyfreq.errors import InputError

Transfer = Callable[[Complexes], Any]
"""Extra power for a drop in frequency, both in per unit, as a function of the Laplace variable s."""

# By Parseval's theorem, the error of G(s) / s along the line s = 1 / T + j w is that of the step response
# weighted by exp(-t / T). So the fit needs no simulation, and a pure delay is no harder than a lag.
_FADING_S = 10.0
_RAD_S = np.geomspace(0.01, 20, 40)
_S = 1 / _FADING_S + 1j * _RAD_S
_WEIGHT = np.sqrt(np.gradient(_RAD_S)) / np.abs(_S)
_CLOSE_ENOUGH = 0.005
# A lag shorter than this is dropped, since it would only make the model stiff.
_SHORTEST_S = 0.01
_NO_TIME_S = 1e-9


def nearest_member(
    family: str, guess: Mapping[str, Any], free: Sequence[str], target: Transfer, loading: float
) -> tuple[dict[str, float], float]:
    """Fits some of a family's parameters to a transfer function, by least squares on the step response.

    Args:
        family: A key of `FAMILIES`.
        guess: Values of its parameters. They stand if they are already within 0.5 %.
        free: The parameters that may change.
        target: The response to match.
        loading: The unit's output in per unit, on which a hydro turbine's response depends.

    Returns:
        The values of `free`, and the RMS error that remains as a share of the target's step response.
    """
    wanted = _WEIGHT * target(_S)
    size = np.linalg.norm(wanted)
    if not (np.isfinite([size, *(guess[name] for name in free)]).all() and size > 0):
        raise InputError("its parameters give no finite response")

    def errors(points: Floats) -> Floats:
        values = {**guess, **dict(zip(free, points.T))}
        error = (_WEIGHT * _response(family, values, len(points), loading) - wanted) / size
        return np.hstack([error.real, error.imag])

    def jacobian(point: Floats) -> Floats:
        steps = 1e-6 * (1 + point)
        found = errors(np.vstack([point, point + np.diag(steps)]))
        return np.asarray(((found[1:] - found[0]) / steps[:, None]).T)

    lowest = np.array([1e-3 if PARAMETERS[name].positive else 0 for name in free])
    highest = np.array([PARAMETERS[name].at_most or 1e3 for name in free])
    best = np.clip([guess[name] for name in free], lowest, highest)
    best[best < _NO_TIME_S] = 0
    if np.linalg.norm(errors(best[None])) > _CLOSE_ENOUGH:
        start = np.clip(best, lowest + 0.02, highest - 0.02)
        fit = least_squares(
            lambda point: errors(point[None])[0], start, jacobian, (lowest, highest), ftol=1e-4, max_nfev=60
        )
        rounded = [float(f"{value:.4g}") for value in fit.x]
        fitted = np.where((lowest == 0) & (fit.x < _SHORTEST_S), 0.0, rounded)
        best = min(best, fitted, key=lambda point: float(np.linalg.norm(errors(point[None]))))
    return dict(zip(free, best.tolist())), float(np.linalg.norm(errors(best[None])))


def _response(name: str, values: Mapping[str, Any], count: int, loading: float) -> Complexes:
    """C (sI - A)^-1 B + D of `count` members of a family, member by frequency."""
    family, diagram = FAMILIES[name], Diagram(np.full(count, loading))
    columns = {
        parameter: np.full(count, values.get(parameter.name, parameter.default), dtype=float)[:, None]
        for parameter in family.typical
    }
    a, b, c, d = diagram.blocks(family.power(diagram, columns)).linear()
    pencil = _S[:, None, None] * np.eye(a.shape[-1]) - a[:, None]
    states = np.linalg.solve(pencil, b[:, None, :, None])[..., 0]
    return np.asarray((c[:, None] * states).sum(axis=-1) + d[:, None])
