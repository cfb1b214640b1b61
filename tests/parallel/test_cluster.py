"""Dask, with a real scheduler and workers on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import copulatrade as ct
from copulatrade.config.runtime import ClusterOptions
from copulatrade.parallel import executor as cluster
from copulatrade.parallel.executor import open_executor
from copulatrade.storage.checkpoints import ChunkStore
from tests.simulated import simulate_universe

OPTIONS = {"universe": "all", "top": 2, "copulas": "frank,student", "train": 100}
GRID = {"level": [0.8, 0.9], "trade": [40, 50, 60, 70], "lag": [0, 1, 2]}
PLUGIN_SOURCE = """from dataclasses import dataclass
import numpy as np

def side(high, low):
    return np.sign(1 * high - low)

@dataclass(frozen=True)
class Edge:
    level: float = 0.95

    def signals(self, window):
        return side(window.mi_b > self.level, window.mi_a > self.level)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def start_process(tmp_path):
    """Start `python -m ...` in a separate working directory, and kill it after the test."""
    (tmp_path / "elsewhere").mkdir()
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        processes.append(subprocess.Popen(command, cwd=tmp_path / "elsewhere", stderr=subprocess.DEVNULL))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_a_sweep_survives_a_killed_worker_and_ships_its_plug_in(tmp_path, start_process, monkeypatch):
    loopback_flags, file = (
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        tmp_path / "s.json",
    )
    start_process("distributed.cli.dask_scheduler", *loopback_flags, "--port", 0, "--scheduler-file", file)
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    workers = [
        start_process("distributed.cli.dask_worker", address, *loopback_flags, "--nthreads", 1, "--no-nanny")
        for _ in "12"
    ]
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)

    def save_and_kill(store, *chunk, save=ChunkStore.save_chunk):
        save(store, *chunk)
        workers[0].kill()

    monkeypatch.setattr(ChunkStore, "save_chunk", save_and_kill)
    monkeypatch.chdir(tmp_path)
    Path("edge.py").write_text(PLUGIN_SOURCE)
    options = {"grid": GRID, "strategy": "edge.py", **OPTIONS}
    remote = ct.sweep(simulate_universe(), scheduler=address, out="out", report=False, **options)
    assert (workers[0].wait(), workers[1].poll()) == (-signal.SIGKILL, None)
    pd.testing.assert_frame_equal(
        remote.table, ct.sweep(simulate_universe(), **options).table, check_exact=True
    )

    Path("edge.py").write_text(PLUGIN_SOURCE.replace("window.mi_b >", "window.mi_b[::-1] >"))
    with pytest.raises(ct.InputError, match="look-ahead"):
        ct.sweep(simulate_universe(), scheduler=address, **options)
    baskets = [
        ct.backtest(simulate_universe(), target="A", donors="all", scheduler=scheduler)
        for scheduler in (address, None)
    ]
    pd.testing.assert_frame_equal(baskets[0].daily, baskets[1].daily, check_exact=True)


@pytest.fixture
def small_cluster():
    loopback_options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback_options) as cluster:
        yield cluster


@pytest.mark.parametrize(
    ("code", "reported_version"),
    [("__version__ = '0.1.0'", "copulatrade 0.1.0"), ("import absent", "no copulatrade")],
)
def test_worker_with_other_version_is_rejected(
    tmp_path, start_process, small_cluster, code, reported_version
):
    (tmp_path / "elsewhere/copulatrade").mkdir()
    (tmp_path / "elsewhere/copulatrade/__init__.py").write_text(code)
    address, loopback_flags = (
        small_cluster.scheduler_address,
        ("--host", "127.0.0.1", "--no-dashboard", "--no-nanny"),
    )
    with open_executor(
        ClusterOptions(scheduler=address)
    ) as executor:  # it joins late, which is the harder case
        start_process(
            "distributed.cli.dask_worker", address, *loopback_flags, "--dashboard-address", "127.0.0.1:0"
        )
        with pytest.raises(ct.InputError, match=f"worker at .* has {reported_version}"):
            list(executor.starmap(time.sleep, [(0.02,)] * 5000))


def test_losing_the_last_worker_ends_a_sweep_and_keeps_its_chunks(tmp_path, monkeypatch, small_cluster):
    def save_and_stop(store, *chunk, save=ChunkStore.save_chunk):
        save(store, *chunk)
        small_cluster.sync(small_cluster.workers[0].close)

    options = {"grid": {"trade": range(40, 50)}, "starts": 0, "out": tmp_path, "report": False, **OPTIONS}
    with monkeypatch.context() as patch, pytest.raises(ct.InputError, match="lost its last worker"):
        patch.setattr(cluster, "_REPLACEMENT_TIMEOUT_SECONDS", 0.2)
        patch.setattr(ChunkStore, "save_chunk", save_and_stop)
        ct.sweep(simulate_universe(), scheduler=small_cluster.scheduler_address, **options)
    assert 0 < ct.sweep(simulate_universe(), **options).summary["resumed_points"] < 10


def test_a_portfolio_on_local_workers_is_identical():
    serial, original_environment = ct.backtest(simulate_universe(), **OPTIONS), dict(os.environ)
    distributed = ct.backtest(simulate_universe(), workers=2, **OPTIONS)
    assert os.environ == original_environment
    pd.testing.assert_frame_equal(serial.trades, distributed.trades, check_exact=True)
    pd.testing.assert_frame_equal(serial.windows, distributed.windows, check_exact=True)


def test_a_killed_sweep_resumes_with_the_same_out(tmp_path, start_process, cli):
    simulate_universe().to_csv("prices.csv")
    trades = ",".join(map(str, range(20, 80)))
    flags = [
        "sweep",
        "--pair",
        "A,B",
        "--data",
        tmp_path / "prices.csv",
        "--grid",
        f"trade={trades}",
        "--no-report",
    ]
    process = start_process("copulatrade", *flags, "--out", tmp_path / "killed")
    wait_until(lambda: any(tmp_path.glob("killed/chunks/*.npz")))
    process.kill()
    process.wait()
    assert 0 < json.loads(cli(*flags, "--out", "killed", "--json").out)["resumed_points"] < 60
    assert cli(*flags, "--out", "whole").code == 0
    assert Path("killed/sweep.csv").read_text() == Path("whole/sweep.csv").read_text()


def test_sweeps_and_screens_never_import_vectorbt(tmp_path):
    code = (
        "import sys, copulatrade as ct; run = dict(start='2021', copulas='frank', report=False);"
        "ct.sweep('sample', 'KO,PEP', grid={'lag': [0, 1]}, starts=2, out='a', **run);"
        "ct.screen('sample', universe='KO,PEP,PG', out='b', **run);"
        "assert 'vectorbt' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_missing_dask_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ct.InputError, match=r"\[cluster\]"):
        ct.backtest(simulate_universe(), workers=2, **OPTIONS)
