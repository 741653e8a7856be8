import numpy as np

from pyfreq.planning.days import representatives, split_into_days, standardised


def test_each_cluster_gets_a_day_of_its_own():
    rng = np.random.default_rng(0)
    cluster = rng.permutation(np.repeat([0, 1, 2], [40, 15, 5]))
    standing = representatives(standardised(10 * np.eye(3)[cluster] + rng.normal(size=(60, 3))), [], 3)
    assert len(set(standing)) == 3 and (cluster[standing] == cluster).all()


def test_kept_days_stay_and_equal_days_need_only_one():
    same = standardised(np.full((5, 2), 0.1) + 1e-17)
    assert list(representatives(same, [], 3)) == [0] * 5
    assert list(representatives(same, [3, 1], 4)) == [3, 1, 3, 3, 3]


def test_days_end_at_midnight_whatever_the_steps(pair):
    coarse = pair.over(pair.timeline.merged(180))
    assert split_into_days(coarse, range(2, 16)) == [range(2, 8), range(8, 16)]
