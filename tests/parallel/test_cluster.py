"""A real Dask scheduler and two worker processes on loopback, each in a folder of its own."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest

import pyfreq
from pyfreq.parallel import Executor

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
TIMES = ["solve_seconds", "prepare_seconds"]

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, each worker's process and folder, and the scheduler's process."""
    with ExitStack() as started:

        def start(*arguments):
            folder = tmp_path_factory.mktemp(arguments[0])
            command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
            process = started.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            started.callback(process.kill)
            return process, folder

        scheduler, folder = start("scheduler", "--port", 0, "--scheduler-file", "address.json")
        file = folder / "address.json"
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.2)
        address = json.loads(file.read_text())["address"]
        workers = [start("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers, scheduler


def test_an_unreachable_scheduler_is_refused_before_the_folder_is_touched(tmp_path, monkeypatch):
    monkeypatch.setattr("pyfreq.parallel.cluster._CONNECT_S", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(pyfreq.InputError, match="no Dask scheduler answers"):
            pyfreq.run("wecc9", tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_without_dask_the_message_names_the_extra(cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pyfreq.InputError, match="pip install .dask"):
        Executor(scheduler=cluster[0]).check()


def test_workers_of_another_version_are_refused(cluster, monkeypatch):
    monkeypatch.setattr("pyfreq.parallel.cluster.__version__", "0.0.0")
    with pytest.raises(pyfreq.InputError, match="install pyfreq-uc 0.0.0 there"):
        Executor(scheduler=cluster[0]).check()


@pytest.mark.slow
def test_a_comparison_resumes_on_the_cluster_into_the_clients_folder(
    cluster, tmp_path, monkeypatch, same_tables
):
    def interrupt(done, total):
        if done == 24:
            raise KeyboardInterrupt

    address, workers, _ = cluster
    monkeypatch.chdir(tmp_path)
    local = pyfreq.compare("wecc9", "none", "local", days=2)
    with pytest.raises(KeyboardInterrupt):
        pyfreq.compare("wecc9", "none", "remote", days=2, progress=interrupt)
    saved = (tmp_path / "remote/none/unfinished/0000000/windows.csv").read_text()
    remote = pyfreq.compare("wecc9", "none", "remote", days=2, resume=True, scheduler=address)
    pd.testing.assert_frame_equal(remote.drop(columns=TIMES), local.drop(columns=TIMES))
    same_tables(tmp_path / "local/none", tmp_path / "remote/none")
    assert (tmp_path / "remote/none/windows.csv").read_text().startswith(saved)
    assert not (tmp_path / "remote/none/unfinished").exists()
    assert pyfreq.open_run("remote/none").system.hours == 48
    assert not any(list(folder.rglob("*.csv")) for _, folder in workers)


@pytest.mark.slow
def test_a_run_matches_local_processes_although_a_worker_is_killed(cluster, long_case, tmp_path, same_tables):
    address, workers, _ = cluster
    victim, system = workers[0][0], long_case(4)
    pid = victim.pid

    def dying(incumbent):
        if os.getpid() == pid:
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        return []

    settings = {"method": "system-rocof", "gap": 0.05, "checker": dying}
    local = pyfreq.run(system, tmp_path / "local", jobs=2, **settings)
    remote = pyfreq.run(system, tmp_path / "remote", scheduler=address, **settings)
    assert victim.poll() is not None
    same_tables(local.folder, remote.folder)
    assert remote.summary["operating_violations"] == 0 and not remote.summary["warnings"]


def test_a_lost_scheduler_is_an_error_and_not_a_wait(cluster, monkeypatch):
    address, _, scheduler = cluster
    monkeypatch.setattr("pyfreq.parallel.cluster._CONNECT_S", 2)
    with pytest.raises(pyfreq.PyfreqError, match="connection to the Dask scheduler"):
        for _ in Executor(scheduler=address).completed(time.sleep, [0, 0.5, 30, 30]):
            scheduler.kill()
