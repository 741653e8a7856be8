"""Products and timed losses in the one-bus model, against direct integration and finite differences."""

import numpy as np
import pytest

from benchmarks.products import Shapes, integrate, seeded_case
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.one_bus import Bound, OneBus, Points

NADIR = Bound("deviation", 0.8)


def drawn(seed, count, **changes):
    system = seeded_case(seed, 3).replace(**changes).under("realistic")
    model, rng = OneBus(system, Devices.of(system), 60, products=system.reserves), np.random.default_rng(seed)
    on = np.ones((count, len(system.units)))
    on[:, 1:4] = rng.random((count, 3)) < 0.5
    return system, model, Points(on, 0 * on, np.full(count, 3000.0), rng.uniform(0, 400, (count, 3)))


@pytest.mark.parametrize("seed", range(4))
def test_the_largest_loss_with_products_just_reaches_the_limit_under_direct_integration(seed):
    system, model, points = drawn(seed, 8, load_inertia_s=2)
    loss_mw = model.tangents(points, NADIR, fineness=2).loss_mw
    for on, award_mw, mw in zip(points.on, points.award_mw, loss_mw):
        stored_mw_s = 5 * on[:4] @ system.unit_values("rating_mva")[:4] + 2 * 3000
        shapes, no_relay = Shapes.of(system.reserves), np.array([np.inf, 0, 0])
        assert integrate(stored_mw_s / 25, 90.0, mw, award_mw, shapes, no_relay, 60)[0] == pytest.approx(
            0.8, rel=0.015
        )


@pytest.mark.parametrize("seed", range(2))
def test_the_adjoint_gives_the_finite_differences_by_award_by_inertia_and_by_a_later_loss(seed):
    _, model, points = drawn(seed, 1)
    found = model.tangents(points, NADIR, fineness=3)

    def slope(changed):
        more, less = (
            model.tangents(*changed(sign)[:2], also_mw=changed(sign)[2], fineness=3) for sign in (1, -1)
        )
        return (more.loss_mw - less.loss_mw).item() / 2

    for product, step_mw in enumerate(10 * np.eye(3)):
        by_award = slope(
            lambda s, mw=step_mw: (points._replace(award_mw=points.award_mw + s * mw), NADIR, ())
        )
        assert found.per_award[0, product] == pytest.approx(by_award / 10, abs=0.02)
    step = 0.1 * np.eye(points.on.shape[1])[0]
    by_status = slope(lambda s: (points._replace(on=points.on + s * step), NADIR, ()))
    assert found.per_status_mw[0, 0] == pytest.approx(by_status / 0.1, rel=0.05)
    assert found.per_later_mw(1.0)[0] == pytest.approx(
        -slope(lambda s: (points, NADIR, [(1.0, 10 * s)])) / 10, abs=0.02
    )


def test_rocof_is_judged_in_every_window_of_a_sequence():
    """With inertia alone, the steepest window is one after both parts are lost."""
    _, model, points = drawn(0, 1, load_damping_pu=0)
    points = points._replace(award_mw=0 * points.award_mw)
    found = model.tangents(points, Bound("RoCoF", 0.5, 0.5), shares=[(0, 0.25), (2, 0.75)])
    assert found.loss_mw == pytest.approx(points.on @ model.inertia_mw_s_hz, rel=1e-3)
