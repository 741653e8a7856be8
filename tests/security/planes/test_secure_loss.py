"""The one-bus model against direct integration and finite differences, and the planes against the model."""

import numpy as np
import pytest

from pyfreq import Unit
from pyfreq.commitment.search.tuning import PLANE_POINTS, PLANE_TOLERANCE
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.one_bus import Bound, OneBus, Points
from pyfreq.security.planes.secure_loss import LossPlanes
from tests.commitment.small import build, gas
from tests.dynamics.unreduced import integrate_saturating

LIMIT_HZ = 0.7
NADIR = Bound("deviation", LIMIT_HZ)


@pytest.fixture(scope="module")
def system():
    """Every family on one bus, with no reactance, rate limit or current limit."""
    rigid = {"reactance_pu": 0}
    store = {"bus": "a", "kind": "storage", "max_mw": 40, "energy_mwh": 80}
    units = [
        gas("steam", 1, max_mw=400, technology="Coal", **rigid),
        gas("gas", 1, max_mw=200, technology="CT", **rigid),
        gas("lag", 1, max_mw=150, governor="lag", **rigid),
        Unit(name="nuclear", bus="a", kind="nuclear", max_mw=300, **rigid),
        Unit(name="hydro", bus="a", kind="hydro", max_mw=150, opening_pu_s=None, **rigid),
        Unit(name="forming", response="grid_forming", current_limit_pu=None, **store, **rigid),
        Unit(name="following", response="fast_droop", **store),
    ]
    return build(units, [600], load_damping_pu=1).under("realistic")


def one_bus(system):
    return OneBus(system, Devices.of(system), 60)


def tangents(model, on, headroom_mw, load_mw):
    return model.tangents(Points(on, headroom_mw, load_mw, on[:, :0]), NADIR)


def drawn(system, count):
    rng, model = np.random.default_rng(1), one_bus(system)
    on = 1.0 * (rng.random((count, 7)) < 0.8)
    on[:, [0, 4, 5, 6]] = 1
    return model, on, on * model.demand_mw(LIMIT_HZ) * rng.uniform(0.1, 1.3, on.shape), np.full(count, 600.0)


def test_the_largest_secure_loss_just_reaches_the_limit_under_direct_integration(system):
    model, on, headroom_mw, load_mw = drawn(system, 3)
    loss_mw = tangents(model, on, headroom_mw, load_mw).loss_mw
    for status, room_mw, mw in zip(on, headroom_mw, loss_mw):
        point = {
            "output_mw": system.unit_values("max_mw") / 2,
            "headroom_mw": room_mw,
            "footroom_mw": room_mw,
        }
        _, traces_hz = integrate_saturating(system, status, {0: mw}, end_s=20, **point)
        assert 60 - traces_hz.min() == pytest.approx(LIMIT_HZ, rel=0.01)


def test_the_adjoint_gives_the_finite_differences_by_status_and_by_headroom(system):
    model, on, headroom_mw, load_mw = drawn(system, 1)
    step = 0.01 * np.eye(7)
    on, headroom_mw = np.ones(on.shape), model.demand_mw(LIMIT_HZ)[None] * 0.4
    found = tangents(model, on, headroom_mw, load_mw)

    def difference_mw(status_step):
        more, less = (
            tangents(model, on + s * status_step, headroom_mw * (1 + s * step), np.full(7, 600.0))
            for s in (1, -1)
        )
        return (more.loss_mw - less.loss_mw) / 0.02

    whole_mw = found.per_status_mw + found.per_response_mw(headroom_mw)
    assert whole_mw[0] == pytest.approx(difference_mw(step), rel=0.03, abs=0.05)
    more_mw, less_mw = (found.per_response_mw(headroom_mw * share) for share in (1.01, 0.99))
    assert (more_mw - less_mw)[0] / 0.02 == pytest.approx(difference_mw(0 * step), rel=0.03, abs=0.05)


@pytest.mark.parametrize("levels", [0, 2, 6])
def test_the_planes_lie_just_above_the_secure_loss_at_points_that_they_were_not_fitted_to(system, levels):
    model, on, headroom_mw, load_mw = drawn(system, 60)
    headroom_mw = headroom_mw if levels else np.full(on.shape, np.inf)
    planes = LossPlanes.fit(system, model, [NADIR], levels, PLANE_POINTS, PLANE_TOLERANCE)
    allowed_mw = planes.support_mw(on.T, headroom_mw.T).sum(axis=0) + np.outer(planes.per_load, load_mw)
    ratio = allowed_mw.min(axis=0) / tangents(model, on, headroom_mw, load_mw).loss_mw
    # Between two levels a unit's response is a chord, which lies under the curve.
    assert np.nanmin(ratio) > (0.96 if levels == 2 else 0.98) and np.nanmedian(ratio) < 1.08


def test_a_planes_tangent_touches_it_at_the_schedule_and_is_above_it_elsewhere(system):
    model, on, headroom_mw, _ = drawn(system, 40)
    planes = LossPlanes.fit(
        system,
        model,
        [NADIR, Bound("RoCoF", 0.5, 0.5), Bound("settling", 0.4)],
        3,
        PLANE_POINTS,
        PLANE_TOLERANCE,
    )
    assert {bound.name for bound in planes.bounds} == {"deviation", "RoCoF", "settling"}
    for plane, value_mw in enumerate(planes.support_mw(on.T, headroom_mw.T).sum(axis=0)):
        tangent = planes.tangent(plane, on[0], headroom_mw[0], value_mw[0])
        above_mw = on @ tangent.per_status_mw + headroom_mw @ tangent.per_room - value_mw
        assert above_mw[0] == pytest.approx(0, abs=1e-6) and above_mw.min() > -1e-6


@pytest.mark.parametrize("filter_s", [0.005, 0.03, 0.2])
def test_a_lone_inverter_can_lose_what_its_droop_gives_at_the_limit(filter_s):
    """Its frequency falls as a first-order lag, with no overshoot, however short the lag."""
    unit = Unit(
        name="b",
        bus="a",
        kind="storage",
        max_mw=150,
        energy_mwh=9,
        response="grid_forming",
        filter_s=filter_s,
    )
    model = one_bus(build([unit], [80]).under("realistic"))
    found = tangents(model, np.ones((1, 1)), np.full((1, 1), np.inf), np.zeros(1))
    assert found.loss_mw[0] == pytest.approx(150 / 0.05 * LIMIT_HZ / 60, rel=0.005)
