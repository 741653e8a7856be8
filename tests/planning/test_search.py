"""The search, on made-up costs of operation whose best sizes a linear program gives."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pyfreq.planning.candidates import Candidate
from pyfreq.planning.search import NO_SCHEDULE, Operation, Search


def battery(name="one", **fields):
    fields = {"max_mw": 800, "cost_per_mw_year": 1} | fields
    return Candidate(name=name, kind="grid_following", bus="a", duration_h=1, **fields)


def searched(candidates, operate):
    search = Search(candidates, 1.0, lambda options: [operate(np.array(sizes)) for sizes in options])
    search.run()
    return search


def costing(cost, failing_h=0.0, gap=0.0):
    return Operation(0.0, failing_h, cost, gap)


def excess_and_runs(seed):
    """Twelve hours each lack some MW, which operation must make up, and which candidates cover in part."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 6))
    prices, covers = rng.uniform(0.5, 1.5, count), rng.uniform(0, 1, (12, count)) * rng.uniform(0.5, 1, count)
    lacking_mw, dear = rng.uniform(0, rng.uniform(50, 400), 12), rng.uniform(0.1, 1, 12)
    least = linprog(
        np.append(prices, dear),
        -np.hstack([covers, np.eye(12)]),
        -lacking_mw,
        bounds=[(0, 800)] * count + [(0, None)] * 12,
    ).fun
    search = searched(
        [battery(str(n), cost_per_mw_year=price) for n, price in enumerate(prices)],
        lambda sizes: costing(dear @ (lacking_mw - covers @ sizes).clip(0)),
    )
    return search.rank(search.best)[2] / least - 1, len(search.tried) / count


def test_it_comes_near_the_optimum_in_few_runs():
    excess, runs_each = np.array([excess_and_runs(seed) for seed in range(25)]).T
    assert excess.min() > -1e-9 and excess.mean() < 0.01 and excess.max() < 0.1
    assert runs_each.mean() < 25


def test_security_comes_before_money_and_is_bought_where_it_is_cheapest():
    search = searched(
        [battery("far"), battery("near")], lambda sizes: costing(0, failing_h=24 * (sizes @ [0.9, 1] < 333))
    )
    assert search.best[0] == 0 and 333 <= search.best[1] <= 336


def test_a_need_that_only_two_candidates_meet_together():
    search = searched(
        [battery(name) for name in "abc"], lambda mw: costing(0, failing_h=float(mw[0] < 100 or mw[2] < 50))
    )
    assert search.best == pytest.approx((100, 0, 50), abs=1)


def test_nothing_is_built_if_nothing_pays_or_nothing_helps():
    assert searched([battery()], lambda mw: costing(1000 - 0.9 * mw[0])).best == (0,)
    assert searched([battery()], lambda mw: costing(1000, failing_h=3)).best == (0,)
    assert searched([battery()], lambda mw: NO_SCHEDULE if mw[0] else costing(1000)).best == (0,)


def test_a_small_size_is_found_under_a_generous_limit():
    assert searched([battery(max_mw=10_000, step_mw=1)], lambda mw: costing(3 * max(40 - mw[0], 0))).best == (
        40,
    )


def test_sizes_keep_to_their_steps_and_a_fixed_cost_counts():
    def operate(mw):
        return costing(3 * max(130 - mw.sum(), 0))

    search = searched([battery(step_mw=50, max_mw=420)], operate)
    assert search.best == (150,) and {size for (size,) in search.tried} <= set(range(0, 401, 50))
    cheap_but_remote = battery("remote", cost_per_mw_year=0.5, cost_per_year=100)
    assert searched([cheap_but_remote, battery()], operate).best == (0, 130)


def test_a_candidate_that_costs_nothing_is_built_in_full():
    assert searched([battery(cost_per_mw_year=0)], lambda mw: costing(-mw[0])).best == (800,)


def test_differences_well_inside_the_gap_are_not_chased():
    runs = [
        len(searched([battery()], lambda mw, gap=gap: costing(3 * max(130 - mw[0], 0), gap=gap)).tried)
        for gap in (0, 200)
    ]
    assert runs[1] < runs[0] / 2
