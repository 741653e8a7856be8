import time

import pytest

pytest.importorskip("psutil")
pytest.importorskip("resource")

from benchmarks.harness import Bench, Task, in_common  # noqa: E402

HERE = "tests.benchmarks.test_harness"


def counting(saved, fail_at=None):
    for number in range(len(saved), 100):
        assert number != fail_at
        yield {"number": number, "had": len(saved)}


def endless(saved):
    time.sleep(600)
    yield {}


def test_rows_outlive_a_crash_and_only_missing_ones_are_measured_again(tmp_path):
    bench, whole = Bench(tmp_path), Task("a", f"{HERE}:counting", {}, rows=3)
    bench.measure([Task("a", f"{HERE}:counting", {"fail_at": 2}, rows=3)])
    assert len(bench.crashed) == 1
    bench.measure([whole])
    assert [(row["number"], row["had"]) for row in bench.rows(whole)] == [(0, 0), (1, 0), (2, 2)]
    shorter = Task("a", f"{HERE}:counting", {}, rows=1)
    assert [len(rows) for rows in in_common(bench, [[whole, shorter], [whole, whole]])] == [4, 4]


def test_a_kill_at_a_tasks_own_limit_is_a_result_and_one_at_the_budget_is_not(tmp_path):
    limited, unlimited = Task("a", f"{HERE}:endless", {}, stop_s=0.1), Task("b", f"{HERE}:endless", {})
    Bench(tmp_path).measure([limited])
    bench = Bench(tmp_path, budget_s=0.1)
    bench.measure([unlimited])
    assert bench.rows(limited)[0]["killed"] and not bench.rows(unlimited) and not bench.crashed
