"""Local worker processes."""

import os
import signal
import subprocess
import sys
import threading
from itertools import count, islice

import numpy as np
import pandas as pd
import psutil
import pytest

import pyfreq
from pyfreq.milp.solver import thread_limit
from pyfreq.parallel import Executor, WorkerLost

# No `__main__` guard, and a checker that plain pickle refuses. It waits to be stopped after two windows.
SCRIPT = """
import sys, time, pyfreq

def progress(done, total):
    if done == 48:
        print(done, flush=True)
        time.sleep(100)

pyfreq.run(sys.argv[1], sys.argv[2], method="none", jobs=2, checker=lambda incumbent: [], progress=progress)
"""

pytestmark = pytest.mark.usefixtures("no_report")


def test_workers_take_one_thread_and_one_that_dies_takes_no_other_task_with_it(tmp_path, monkeypatch):
    def work(task):
        if task == "always" or (task == "once" and not (tmp_path / "died").exists()):
            (tmp_path / "died").touch()
            os._exit(1)
        from threadpoolctl import threadpool_info

        return task, {library["num_threads"] for library in threadpool_info()}, np.pi

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    outcomes = dict(Executor(2).outcomes(work, ["once", "never", "never", "always"]))
    assert [outcomes[position]()[:2] for position in (0, 1)] == [("once", {1}), ("never", {1})]
    with pytest.raises(WorkerLost, match="died 3 times"):
        outcomes[3]()


def test_tasks_are_drawn_only_as_they_are_needed():
    endless = count()
    assert [result for _, result in islice(Executor().completed(abs, endless), 3)] == [0, 1, 2]
    assert next(endless) <= 5


def test_a_checker_that_cannot_be_sent_gets_a_message_and_leaves_the_folder_free(long_case, tmp_path):
    lock = threading.Lock()
    with pytest.raises(pyfreq.InputError, match="cannot be sent to another process.*one job"):
        pyfreq.run(long_case(4), tmp_path, method="none", jobs=2, checker=lambda _: lock and [])
    assert not any(tmp_path.iterdir())


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["interrupt", "kill"])
@pytest.mark.slow
def test_a_stopped_run_leaves_no_worker_and_resumes_with_its_windows(long_case, tmp_path, stop):
    case, out, script = tmp_path / "case", tmp_path / "out", tmp_path / "script.py"
    pyfreq.write_tables(long_case(4), case)
    script.write_text("import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SCRIPT)
    command = [sys.executable, script, case, out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            assert process.stdout.readline() == "48\n"
            workers = psutil.Process(process.pid).children(recursive=True)
            if stop == "interrupt":
                os.killpg(process.pid, signal.SIGINT)
                process.wait(60)
        finally:
            process.kill()
    assert len(workers) >= 2
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in psutil.wait_procs(workers, 10)[1])

    saved, steps = (out / "unfinished/0000024/windows.csv").read_text().splitlines()[1], []
    checker = eval("lambda incumbent: []")  # Named as the script's is.
    run = pyfreq.run(
        case, out, method="none", checker=checker, resume=True, progress=lambda h, _: steps.append(h)
    )
    assert steps == [48, 72, 96]
    assert saved in (out / "windows.csv").read_text()
    assert run.summary["operating_violations"] == 0


@pytest.mark.slow
def test_an_audit_in_parts_is_the_audit_of_the_whole(monkeypatch):
    run = pyfreq.run("wecc9", method="none", days=1)
    monkeypatch.setattr("pyfreq.runs.assess._STEPS_PER_TASK", 10)
    found = pyfreq.assess("wecc9", run.folder, jobs=2)
    for name in ("frequency", "bus_nadir"):
        pd.testing.assert_frame_equal(found.table(name), run.table(name))


def test_solvers_in_a_worker_take_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert thread_limit() == 8
    assert Executor(2).map(lambda _: thread_limit(), range(2)) == [1, 1]
