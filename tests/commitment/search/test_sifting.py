"""The path for very large models, on a fleet small enough to solve whole as well."""

import numpy as np
import pytest

from pyfreq import Reserve, Settings
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.model import WindowModel
from pyfreq.milp.highs import Relaxation
from pyfreq.milp.sifting import sift
from pyfreq.milp.solver import Deadline
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import State
from tests.commitment.small import build, gas, windows


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr("pyfreq.milp.sifting.LONG_ROW", 30)


def fleet(seed, load_share=1.0):
    rng = np.random.default_rng(seed)
    units = [
        gas(
            f"g{k}",
            rng.uniform(10, 80),
            min_mw=rng.uniform(10, 60),
            start_costs=((0, rng.uniform(0, 900)),),
            min_up_h=int(rng.integers(1, 5)),
            ramp_up_mw_h=rng.uniform(20, 90),
        )
        for k in range(60)
    ]
    reserve = Reserve(name="r", units=tuple(unit.name for unit in units), within_ramp=True)
    load_mw = load_share * rng.uniform(2000, 3500, 8)
    return build(units, load_mw, reserves=[reserve], requirement_mw={"r": np.full(8, 200.0)})


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_and_the_core_enclose_the_whole_lp(seed):
    system = fleet(seed)
    model = WindowModel(window_at(system, range(8), Settings(), State.initial(system)))
    core = sift(model.problem, model.guess_duals(), gap=1e-4, deadline=Deadline(60))
    whole, within = (Relaxation(model.problem).solve(*bounds) for bounds in ((), (core.lower, core.upper)))
    assert core.bound - 1e-4 <= whole.objective <= within.objective + 1e-4 <= core.bound * (1 + 2e-4)
    assert (core.lower == core.upper).mean() > 0.4


@pytest.mark.parametrize(
    ("load_share", "gap"), [(1, 0.02), (1, 1e-3), (2.2, 0.02)], ids=["core", "beyond", "shed"]
)
def test_a_sifted_window_is_as_good_as_one_solved_whole(monkeypatch, load_share, gap):
    system = fleet(0, load_share)
    (whole,) = windows(system, gap=gap)
    monkeypatch.setattr("pyfreq.commitment.search.tuning.SIFTING_ROWS", 0)
    (sifted,) = windows(system, gap=gap)
    assert sifted.gap <= gap and sifted.shed_mwh == pytest.approx(whole.shed_mwh, rel=gap)
    assert sifted.objective == pytest.approx(whole.objective, rel=gap) and sifted.prices is not None
    assert check_feasibility(system, sifted.schedule).violations.empty == (load_share == 1)
