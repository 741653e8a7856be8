"""How the dispatch makes a loss more or less harmful, other than by its size and the headroom.

It does so through the flows, on which the change in network losses depends, and through units such as hydro
turbines whose response depends on their output.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyfreq.methods.attainable.assumptions import Assumptions
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.methods.checking import FINE_TOLERANCE, Failure, loss_terms
from pyfreq.security.cuts import Cut, Term
from pyfreq.security.step_test import SecurityTest

_STEP_SHARE = 0.2
"""Of an element's range. The effect is small and nearly linear, so a short step would measure only noise."""


def harm_terms(security: SecurityTest, assumed: Assumptions, failure: Failure) -> tuple[list[Term], float]:
    """As `loss_terms`, with terms for the other outputs and link flows, which are 0 as scheduled."""
    terms, constant_mw = loss_terms(security, failure)
    if not 0 < failure.secure_mw < np.inf:
        return terms, constant_mw
    step, near, added = failure.step, failure.loss.scaled_to(failure.secure_mw), []
    for term, field, row, range_mw in _elements(security, assumed, failure):
        secure_mw = []
        for sign in (-1, 1):
            values = getattr(step.incumbent, field).astype(float)
            values[row, step.column] += sign * _STEP_SHARE * range_mw / 2
            incumbent = replace(step.incumbent, **{field: values})
            moved = SupposedStep(incumbent, step.column, step.on, step.headroom_mw, step.footroom_mw)
            secure_mw.append(float(security.largest_secure_loss_mw(moved, [near], FINE_TOLERANCE)[0]))
        if 2 * FINE_TOLERANCE * failure.secure_mw < abs(worse_mw := secure_mw[0] - secure_mw[1]) < np.inf:
            added.append(term._replace(coefficient=worse_mw / (_STEP_SHARE * range_mw)))
    return terms + added, constant_mw - Cut(added, 0).excess(step.incumbent)


def _elements(
    security: SecurityTest, assumed: Assumptions, failure: Failure
) -> Iterator[tuple[Term, str, int, float]]:
    """Each quantity that can matter: its term, its array and row in an incumbent, and its range in MW."""
    system, step = security.system, failure.step
    range_mw = system.unit_values("max_mw") - system.unit_values("min_mw") + system.unit_values("charge_mw")
    matters = (assumed.depends_on_output & failure.others) | assumed.lossy
    for unit in np.flatnonzero(matters & (step.on > 0) & (range_mw > 0)).tolist():
        yield Term("power", system.units[unit].name, step.column), "power_mw", unit, float(range_mw[unit])
    for row, link in enumerate(system.links):
        if assumed.lossy and link.max_mw > link.min_mw:
            yield Term("flow", link.name, step.column), "link_mw", row, link.max_mw - link.min_mw
