"""Load, resume and overwrite a saved screen, in one process and on Dask."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from distributed import LocalCluster

import copulatrade as ct
from copulatrade.workflows.screen import job
from copulatrade.workflows.screen import run as verb
from tests.simulated import simulate_universe

SHORT = {"copulas": ["gaussian", "student"], "train": 60, "trade": 40, "report": False}
FLAGS = ["screen", "--data", "prices.csv", "--copula", "student", "--train", "60", "--no-report"]
FIXTURE = Path(__file__).parent / "fixtures/screen-v1"
KILLED_IN_THE_THIRD_CHUNK = """
import os, signal, sys
import numpy
from copulatrade.workflows.screen import job
from copulatrade.cli.app import main

def save_and_die(file, saved=[], save=numpy.savez, **arrays):
    saved.append(save(file, **arrays))
    if len(saved) == 3:
        os.kill(os.getpid(), signal.SIGKILL)

job._MAX_CHUNK_PAIRS, numpy.savez = 4, save_and_die
main(sys.argv[1:])
"""


def assert_screens_equal(actual, expected):
    for name in ("table", "persistence", "winners"):
        pd.testing.assert_frame_equal(getattr(actual, name), getattr(expected, name), check_exact=True)
    assert (actual.verdict, actual.warnings) == (expected.verdict, expected.warnings)


@pytest.mark.parametrize("large", [1, 5000])
def test_a_saved_screen_reopens_as_it_was(tmp_path, monkeypatch, large):
    monkeypatch.setattr("copulatrade.storage.tables._MIN_ARROW_ROW_COUNT", large)
    result = ct.screen(
        simulate_universe(200, 5, names=["=1", "N", "A", "茅台", "007"]), out=tmp_path, **SHORT
    )
    assert {"A/N", "=1/N"} < set(result.table["pair"])
    assert "\n=" not in (tmp_path / "screen.csv").read_text("utf-8")
    loaded = ct.load(tmp_path)
    assert_screens_equal(loaded, result)
    pd.testing.assert_series_equal(loaded.equity, result.equity, check_exact=True)
    assert (loaded.plot("luck"), loaded._repr_html_()) == (result.plot("luck"), result._repr_html_())


def test_a_killed_screen_resumes(cli, monkeypatch):
    simulate_universe(200, 6).to_csv("prices.csv")
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_THE_THIRD_CHUNK, *FLAGS, "--out", "killed"])
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(ct.InputError, match="cut short"):
        ct.load("killed")
    monkeypatch.setattr(job, "_MAX_CHUNK_PAIRS", 4)
    assert json.loads(cli(*FLAGS, "--out", "killed", "--json").out)["resumed_pairs"] == 8
    printed = cli(*FLAGS, "--out", "whole").out
    assert printed.index("discoveries") < printed.index("decile 1") < printed.index("picked with hindsight")
    assert Path("killed/screen.csv").read_text() == Path("whole/screen.csv").read_text()
    assert (
        json.loads(cli("screen", "--config", "whole", "--out", "whole", "--json").out)["resumed_pairs"] == 15
    )


def test_a_damaged_chunk_is_run_again_whatever_the_size_of_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_MAX_CHUNK_PAIRS", 4)
    first = ct.screen(simulate_universe(200, 5), out=tmp_path, **SHORT)
    min(tmp_path.glob("chunks/*.npz")).write_bytes(b"PK")
    monkeypatch.setattr(job, "_MAX_CHUNK_PAIRS", 3)
    resumed = ct.screen(simulate_universe(200, 5), out=tmp_path, **SHORT)
    assert resumed.summary["resumed_pairs"] == 6
    pd.testing.assert_frame_equal(resumed.table, first.table, rtol=1e-10)


@pytest.mark.parametrize(
    ("seed", "options", "differs"),
    [(1, {}, "prices"), (0, {"lag": 2}, "lag"), (0, {"min_tau": 0}, "min_tau")],
)
def test_different_screen_is_refused_and_overwrite_is_atomic(tmp_path, monkeypatch, seed, options, differs):
    first = ct.screen(simulate_universe(150, 3), out=tmp_path, **SHORT)
    other = {"prices": simulate_universe(150, 3, seed), "out": tmp_path, **SHORT, **options}
    with pytest.raises(ct.InputError, match=f"differs in {differs}"):
        ct.screen(**other)

    def full_disk(directory, *_):
        (directory / "screen.csv").write_text("pair")
        raise OSError("no space")

    with monkeypatch.context() as patch:
        patch.setattr(verb, "write_screen", full_disk)
        with pytest.raises((OSError, ct.InputError), match="no space"):
            ct.screen(**other, overwrite=True)
    assert ct.load(tmp_path).summary == first.summary
    assert_screens_equal(ct.load(tmp_path), first)
    second = ct.screen(**other)
    assert (second.summary["resumed_pairs"], ct.load(tmp_path).summary) == (3, second.summary)


def test_format_1_opens_and_resumes(tmp_path):
    directory = shutil.copytree(FIXTURE, tmp_path / "screen")
    saved = ct.load(directory)
    assert (len(saved.table), len(saved.winners), len(saved.plot().data)) == (12, 6, 1)
    prices = pd.read_parquet(directory / "chunks/input-prices.parquet")
    resumed = ct.screen(prices, out=directory, **SHORT)
    assert (saved.equity, resumed.summary["resumed_pairs"]) == (None, 0)
    assert_screens_equal(resumed, ct.screen(prices, **SHORT))
    assert_screens_equal(ct.load(directory / "earlier-1"), saved)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("screen.json", lambda text: text.replace('"format": 1', '"format": 99'), "Upgrade"),
        ("screen.json", lambda text: text[:99], "damaged"),
        ("screen.json", lambda text: "[]", "damaged"),
        ("screen.json", lambda text: text.replace('"verdict"', '"opinion"'), "no verdict"),
        ("screen.csv", lambda text: "".join(text.splitlines(True)[:4]), "3 of its 12 rows"),
        ("screen.csv", lambda text: text.replace("q_value", "q"), "no q_value"),
    ],
)
def test_newer_or_damaged_directory_is_refused(tmp_path, file, change, message):
    path = shutil.copytree(FIXTURE, tmp_path / "screen") / file
    path.write_text(change(path.read_text()))
    with pytest.raises(ct.InputError, match=message):
        ct.load(path.parent)


def test_dask_gives_identical_results(monkeypatch):
    monkeypatch.setattr(job, "_MAX_CHUNK_PAIRS", 4)
    prices, options = simulate_universe(200, 6), SHORT | {"min_tau": 0.35, "baselines": True}
    prices.iloc[[70, 71, 130], 1] = prices.iloc[150:, 2] = None
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local) as cluster:
        distributed = ct.screen(prices, scheduler=cluster.scheduler_address, **options)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 4
    assert_screens_equal(distributed, ct.screen(prices, **options))
