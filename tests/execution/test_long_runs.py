"""What a long run recomputes, splits into batches or runs on threads equals what a short run stores."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import copulatrade as ct
from copulatrade.copulas import Clayton
from copulatrade.engine.mispricing import calibrate_windows
from copulatrade.engine.rows import compute_run_signals
from copulatrade.execution.bar_summaries import SUMMARY_FIELDS
from copulatrade.execution.simulation import simulate_variants
from copulatrade.strategies import Cmi

ACCOUNT_OPTIONS = {
    "separate": {"cash_rate": 0.02, "stop_loss": 0.05},
    "netted": {"account": "netted", "strategy": "graded", "max_weight": 0.1},
}


def run_universe(**options):
    prices = ct.sample_prices().iloc[-400:, :6]
    copulas = ["gaussian", "clayton", "frank"]
    return ct.backtest(prices, universe="all", top=4, train=100, trade=40, copulas=copulas, **options)._run


@pytest.fixture(scope="module", params=ACCOUNT_OPTIONS)
def run(request):
    return run_universe(**ACCOUNT_OPTIONS[request.param])


def test_recomputed_summaries_and_states_equal_stored_ones(run, monkeypatch):
    stored = run.simulate("all")
    monkeypatch.setattr("copulatrade.execution.simulation._MAX_STORED_BAR_COUNT", 0)
    recomputed = run.simulate("all")
    assert stored.bar_summaries.stored_columns.any()
    assert recomputed.bar_summaries.stored_columns.size == 0
    fields = SUMMARY_FIELDS[::-1]
    for variant in range(len(run.names)):
        columns = recomputed.bar_summaries.load_columns(variant, *fields)
        np.testing.assert_array_equal(columns, stored.bar_summaries.load_columns(variant, *fields))
        totals = [recomputed.bar_summaries.totals[field][variant] for field in fields]
        np.testing.assert_allclose(totals, columns.sum(axis=1), rtol=1e-12, atol=1e-9)
        actual, expected = (simulation.load_final_state(variant)[0] for simulation in (recomputed, stored))
        assert expected.legs["shares"].any()
        np.testing.assert_array_equal(actual.legs["shares"], expected.legs["shares"])
        np.testing.assert_array_equal(actual.pairs["cash"], expected.pairs["cash"])


def test_threads_do_not_change_the_ledger_output(run, monkeypatch):
    monkeypatch.setattr("copulatrade.execution.simulation._MIN_TASK_SIGNAL_COUNT", 1)
    variants = [(run.simulation_input, signal) for signal in run.signals]
    serial, threaded = (simulate_variants(variants, "all", thread_count) for thread_count in (1, 2))
    assert set(serial.fills.variant) == {0, 1, 2}
    for name in ("equity", "accounts", "trades", "fills"):
        np.testing.assert_array_equal(getattr(threaded, name), getattr(serial, name))


def test_ledger_batches_are_joined_when_the_first_has_no_fills(run, monkeypatch):
    monkeypatch.setattr("copulatrade.execution.simulation._MIN_TASK_SIGNAL_COUNT", 1)
    variants = [(run.simulation_input, signal) for signal in (0 * run.signals[0], *run.signals)]
    serial, threaded = (simulate_variants(variants, "all", thread_count) for thread_count in (1, 2))
    assert set(serial.fills.variant) == {1, 2, 3}
    np.testing.assert_array_equal(threaded.fills, serial.fills)
    np.testing.assert_array_equal(threaded.trades, serial.trades)


def test_threads_do_not_change_the_signals(run, monkeypatch):
    monkeypatch.setattr("copulatrade.engine.signals._BATCH_SIGNAL_COUNT", 500)
    monkeypatch.setattr("copulatrade.copulas.model.BATCH_VALUES", 500)
    formation = replace(run.formation, calibration=calibrate_windows(run.windows, run.calibration.model))
    assert len(list(formation.calibration.iterate_batches())) > 2
    (threaded,) = compute_run_signals(formation, run.config, run.strategy, 2)
    np.testing.assert_array_equal(threaded.signal_result.signal, run.strategy_signals[0].signal_result.signal)


def test_signals_evaluate_a_user_copula_only_in_the_calling_thread(monkeypatch):
    monkeypatch.setattr("copulatrade.copulas.model.BATCH_VALUES", 500)
    thread_ids = set()

    class RecordingClayton(Clayton):
        def u_given_v(self, u, v):
            thread_ids.add(threading.get_ident())
            return super().u_given_v(u, v)

    prices = ct.sample_prices().iloc[-400:]
    options = {"copulas": [RecordingClayton], "strategy": "graded", "train": 100, "trade": 20}
    ct.backtest(prices, "KO,PEP", threads=2, **options)
    assert thread_ids == {threading.get_ident()}


def test_statistic_in_batches_equals_that_of_one_simulation(run, monkeypatch):
    monkeypatch.setattr("copulatrade.execution.run._MAX_BATCH_BAR_COUNT", 1)
    fees = np.array([0.0, 0.001, 0.002])
    actual = run.simulate_statistic(lambda simulation: simulation.equity[:, -1], fees)
    np.testing.assert_array_equal(actual, run.simulate_at_fee(fees).equity[:, -1])


def test_reconciliation_rejects_a_wrong_ledger_equity(run):
    simulation = run.simulate("all")
    simulation.equity[1, 50:] *= 1.00001
    with pytest.raises(RuntimeError, match="disagree on clayton"):
        replace(run.reconciliation, simulation=simulation).reconcile_equity()


def test_batched_signals_and_lazy_flags_equal_one_call_of_the_strategy(monkeypatch):
    monkeypatch.setattr("copulatrade.engine.signals._BATCH_SIGNAL_COUNT", 500)
    run = run_universe()
    (signals,), rows = run.strategy_signals, [7, 2]
    assert not run.calibration.is_inverted.any()
    expected = Cmi().compute_signals(run.calibration.mi_a, run.calibration.mi_b)
    assert signals.signal_result.signal.dtype == np.int8
    np.testing.assert_array_equal(signals.signal_result.signal, expected.signal)
    assert list(signals.signal_result.indicators) == ["flag_a", "flag_b"]
    for name, values in expected.indicators.items():
        np.testing.assert_array_equal(signals.signal_result.indicators[name], values)
        np.testing.assert_array_equal(signals.select_indicators(rows)[name], values[:, rows])
