"""The thread executor, and the workflows that use it."""

import gc
import signal
import subprocess
import sys
import threading
import warnings
import weakref
from itertools import count

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import copulatrade as ct
from copulatrade import progress
from copulatrade.copulas import Clayton
from copulatrade.copulas.margins.garch import fit_garch
from copulatrade.parallel.threads import map_in_threads, open_thread_executor

TICKERS = ["KO", "PEP", "XOM", "CVX"]
TIMEOUT_SECONDS = 60


@pytest.fixture(scope="module")
def prices():
    return ct.sample_prices()[TICKERS].iloc[-500:]


@pytest.fixture
def started_threads(monkeypatch):
    """Split the work into many tasks, and record the worker threads that start."""
    monkeypatch.setattr("copulatrade.copulas.model.BATCH_VALUES", 600)
    monkeypatch.setattr("copulatrade.workflows.screen.job._MAX_CHUNK_PAIRS", 2)
    monkeypatch.setattr("copulatrade.workflows.screen.job._MAX_SLOW_CHUNK_PAIRS", 2)
    threads, start = [], threading.Thread.start

    def record_start(thread):
        if thread.name == "copulatrade-worker":
            threads.append(thread)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", record_start)
    return threads


def get_blas_thread_counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_tasks_run_concurrently_and_results_keep_their_order():
    barrier = threading.Barrier(2, timeout=TIMEOUT_SECONDS)

    def invert(number):
        barrier.wait()
        return 1 / number

    assert map_in_threads(invert, [1, 2, 4, 8], "", 2) == [1, 0.5, 0.25, 0.125]
    with pytest.raises(ZeroDivisionError):
        map_in_threads(invert, [1, 0], "", 2)


def test_submitted_value_is_computed_once_and_its_error_reaches_dependent_tasks():
    calls = count(1)
    with open_thread_executor(3) as executor:
        shared = executor.submit(lambda: next(calls))
        assert list(executor.starmap(int.__add__, [(shared, n) for n in range(30)])) == list(range(1, 31))
        with pytest.raises(ZeroDivisionError):
            list(executor.starmap(abs, [(executor.submit(divmod, 1, 0),)]))


def test_task_with_unfinished_dependency_does_not_occupy_a_thread():
    barrier = threading.Barrier(2, timeout=TIMEOUT_SECONDS)
    with open_thread_executor(2) as executor:
        tasks = ((executor.submit(barrier.wait),) for _ in range(2))
        assert sorted(executor.starmap(abs, tasks)) == [0, 1]


def test_subtasks_run_on_idle_threads():
    barrier = threading.Barrier(2, timeout=TIMEOUT_SECONDS)
    with open_thread_executor(2) as executor:
        task = executor.submit(lambda: sorted(executor.subtask_mapper(barrier.wait, [(), ()])))
        assert executor.get_local_result(task) == [0, 1]


def test_subtasks_finish_when_every_thread_is_busy():
    with open_thread_executor(2) as executor:

        def sum_powers(exponent):
            return sum(executor.subtask_mapper(pow, [(base, exponent) for base in range(20)]))

        assert list(executor.starmap(sum_powers, zip(range(4)))) == [20, 190, 2470, 36100]


def test_nested_map_starts_no_further_threads(started_threads):
    def sum_absolute_values(numbers):
        return sum(map_in_threads(abs, numbers, "", 4))

    assert map_in_threads(sum_absolute_values, [range(-20, 0), range(5), range(3)], "", 2) == [210, 10, 3]
    assert len(started_threads) == 2


def test_consumed_results_are_freed_without_garbage_collection():
    gc.disable()
    try:
        with open_thread_executor(2) as executor:
            references = list(map(weakref.ref, executor.starmap(np.ones, zip(range(12)))))
        assert [reference() for reference in references] == [None] * 12
    finally:
        gc.enable()


def test_tasks_are_generated_lazily():
    generated = count()
    with open_thread_executor(2) as executor:
        assert next(executor.starmap(abs, zip(generated))) == 0
    assert next(generated) <= 8


def test_progress_is_reported_in_the_calling_thread_in_serial_order():
    reports = []

    def report_twice(label):
        progress.report_progress(label, 0, 1)
        progress.report_progress(label, 1, 1)

    token = progress.listener.set(lambda label, done, _: reports.append((label, done, threading.get_ident())))
    try:
        with open_thread_executor(3) as executor:
            list(executor.starmap(report_twice, zip("abc")))
    finally:
        progress.listener.reset(token)
    assert reports == [(label, done, threading.get_ident()) for label in "abc" for done in (0, 1)]


def test_error_cancels_a_running_task_and_leaves_no_thread():
    started, threads_before = threading.Event(), set(threading.enumerate())

    def run_task(should_fail):
        if should_fail:
            started.wait(TIMEOUT_SECONDS)
            raise ValueError("failed")
        while True:
            started.set()
            progress.report_progress("endless", 0, 1)

    with pytest.raises(ValueError, match="failed"):
        map_in_threads(run_task, [True, False], "", 2)
    assert set(threading.enumerate()) <= threads_before


@pytest.mark.parametrize("thread_count", [1, 2])
def test_blas_has_one_thread_in_tasks_and_is_restored(thread_count):
    with threadpool_limits(2, "blas"):
        before = get_blas_thread_counts()
        assert map_in_threads(lambda _: get_blas_thread_counts(), [0, 1], "", thread_count) == [{1}, {1}]
        assert get_blas_thread_counts() == before


def test_garch_fit_does_not_depend_on_blas_threads(prices):
    returns, fits = np.diff(np.log(prices.to_numpy().T)), []
    for limit in (1, 2):
        with threadpool_limits(limit, "blas"):
            fits.append(fit_garch(returns).values)
    np.testing.assert_array_equal(*fits)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_interrupt_exits_without_waiting_for_running_tasks():
    code = (
        "import os, signal, time; from copulatrade.parallel.threads import map_in_threads;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "task = lambda index: (index and os.kill(os.getpid(), signal.SIGINT), time.sleep(600));"
        "map_in_threads(task, [0, 1], '', 2)"
    )
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=TIMEOUT_SECONDS)
    assert process.returncode == -signal.SIGINT


WORKFLOWS = {
    "backtest": lambda prices, **options: ct.backtest(prices, universe="all", top=3, **options).windows,
    "sweep": lambda prices, **options: (
        ct.sweep(prices, "KO,PEP", grid={"train": [100, 200], "lag": [0, 1]}, starts=0, **options).table
    ),
    "screen": lambda prices, **options: ct.screen(prices, **options).table,
    "fit": lambda prices, **options: ct.fit(prices, "KO,PEP", replicates=5, **options).table,
}


@pytest.mark.parametrize("workflow", WORKFLOWS)
def test_results_are_identical_for_any_thread_count(workflow, prices, started_threads, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    serial = WORKFLOWS[workflow](prices, copulas="student,frank", threads=1)
    assert not started_threads
    filters = list(warnings.filters)
    threaded = WORKFLOWS[workflow](prices, copulas="student,frank", threads=3)
    assert len(started_threads) >= 2
    assert not any(thread.is_alive() for thread in started_threads)
    assert warnings.filters == filters
    pd.testing.assert_frame_equal(threaded, serial, check_exact=True)


def require_main_thread():
    if threading.current_thread() is not threading.main_thread():
        raise KeyboardInterrupt("called in a worker thread")  # An Exception would count as a failed fit.


class MainThreadStrategy:
    def signals(self, window):
        require_main_thread()
        return np.sign(0.5 - window.mi_a)


class MainThreadCopula(Clayton):
    @classmethod
    def fit(cls, u, v, **options):
        require_main_thread()
        return cls(1.0)


class MainThreadSelector:
    def select_pairs(self, formation):
        require_main_thread()
        return [("KO", "PEP"), ("CVX", "XOM")]


class MainThreadHedge:
    def compute_hedge_ratio(self, window):
        require_main_thread()
        return 1.0


@pytest.mark.parametrize("workflow", ["backtest", "sweep", "screen"])
@pytest.mark.parametrize(
    "component",
    [
        {"strategy": MainThreadStrategy},
        {"copulas": [MainThreadCopula]},
        {"select": MainThreadSelector},
        {"hedge": MainThreadHedge},
    ],
    ids=lambda component: next(iter(component)),
)
@pytest.mark.usefixtures("started_threads")
def test_user_component_runs_in_the_calling_thread(workflow, component, prices):
    """The verdict is included, because its tests rerun the components."""
    options = {"universe": "all", "copulas": "frank", "threads": 3} | component
    if workflow != "screen":
        options |= {"top": 2, "starts": 2}
    if workflow == "sweep":
        options["grid"] = {"train": [200, 250]}
    assert getattr(ct, workflow)(prices, **options).verdict


def test_zero_threads_are_rejected(prices):
    with pytest.raises(ct.InputError, match="threads"):
        ct.backtest(prices, "KO,PEP", threads=0)
