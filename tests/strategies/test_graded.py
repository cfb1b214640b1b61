"""The graded rule, against its definition written with pandas and scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, t

import copulatrade as ct
from copulatrade.engine.signals import (
    WindowStrategies,
    compute_gap_zscore,
    compute_mispricing_zscore,
    compute_strategy_signals,
    compute_variant_signals,
)
from copulatrade.strategies import Graded
from tests.simulated import simulate_pair, simulate_universe
from tests.strategies.helpers import compute_signal_result, start_test_run


def compute_reference_zscore(train, trade, halflife=20):
    mean = pd.Series([0, *train, *trade]).ewm(halflife=halflife, adjust=False).mean().to_numpy()
    alpha = 1 - 0.5 ** (1 / halflife)
    return mean[-len(trade) :] / (np.std(train, ddof=1) * np.sqrt(alpha / (2 - alpha)))


def capture_windows(prices, **options):
    """Return each full window that a plug-in receives."""
    windows_by_date = {}

    class Looking:
        def signals(self, window):
            windows_by_date[window.dates[0]] = max(
                windows_by_date.get(window.dates[0], window), window, key=len
            )
            return np.zeros(len(window))

    start_test_run(prices, strategy=Looking, **options)
    return list(windows_by_date.values())


@pytest.mark.parametrize("side", [1, -1])
def test_graded_and_gap_match_reference(side):
    prices = simulate_pair(201) ** [1, side]
    run = start_test_run(prices, strategy="graded", params={"halflife": 5, "full": 1.5})
    result, windows, calibration = (
        run.strategy_signals[0].signal_result,
        run.formation.windows,
        run.formation.calibration,
    )
    returns = np.log(prices).diff().to_numpy()[1:] * [1, side]
    for window, first in enumerate((0, 50)):
        train, trade = returns[first : first + 100], returns[first + 100 : first + 150]
        rho, levels = side * calibration.get_copula(0, window).rho, np.arange(1, 101) / 101
        differences = []
        for bars in (train, trade):
            x, y = (norm.ppf(np.interp(bars[:, leg], np.sort(train[:, leg]), levels)) for leg in (0, 1))
            mi_a, mi_b = norm.cdf(np.array([x - rho * y, y - rho * x]) / np.sqrt(1 - rho**2))
            differences.append(mi_b - mi_a)
        np.testing.assert_allclose(
            result.signal[0, window],
            np.clip(compute_reference_zscore(*differences, 5) / 1.5, -1, 1),
            atol=1e-9,
        )
        np.testing.assert_allclose(
            compute_mispricing_zscore(windows, calibration)[0, window],
            compute_reference_zscore(*differences),
            atol=1e-9,
        )
        np.testing.assert_allclose(
            compute_gap_zscore(windows, calibration)[0, window],
            compute_reference_zscore(train @ [-1, 1], trade @ [-1, 1]),
            atol=1e-9,
        )
    assert np.abs(result.signal).max() == 1


@pytest.mark.parametrize(
    "options",
    [
        {"copulas": "auto"},
        {"copulas": "student"},
        {"copulas": "clayton", "margins": "normal", "estimator": "full-ml"},
        {"margins": "garch"},
        {"copulas": "empirical", "input": "levels"},
    ],
)
def test_training_indices_equal_copula_conditionals_with_gaps(options):
    prices = simulate_pair(330)
    prices.iloc[120:123, 1] = np.nan
    run = start_test_run(prices, strategy="graded", **options)
    z = compute_mispricing_zscore(run.formation.windows, run.formation.calibration)[0]
    windows = capture_windows(prices, **options)
    assert len({len(window.train) for window in windows}) > 1
    for actual, window in zip(z, windows, strict=True):
        train = window.train
        np.testing.assert_allclose(train.mi_a, window.copula.u_given_v(train.u, train.v), atol=1e-9)
        np.testing.assert_allclose(train.mi_b, window.copula.v_given_u(train.u, train.v), atol=1e-9)
        np.testing.assert_allclose(
            actual[: len(window)],
            compute_reference_zscore(train.mi_b - train.mi_a, window.mi_b - window.mi_a),
        )
        assert np.isnan(actual[len(window) :]).all()


def test_dcc_training_filter_starts_at_long_run_correlation():
    (window,) = capture_windows(simulate_pair(411), copulas="dcc", train=400)
    model, train = window.copula, window.train
    long_run = q = np.array([[1, model.rho], [model.rho, 1]])
    for u, v, actual in zip(train.u, train.v, train.mi_a, strict=True):
        rho, (x, y) = q[0, 1] / np.sqrt(q[0, 0] * q[1, 1]), t.ppf([u, v], model.nu)
        scale = np.sqrt((model.nu + y * y) * (1 - rho**2) / (model.nu + 1))
        assert actual == pytest.approx(t.cdf((x - rho * y) / scale, model.nu + 1), abs=1e-6)
        z = np.array([x / model.scale_u, y / model.scale_v]) / np.sqrt(model.nu)
        q = (1 - model.a - model.b) * long_run + model.a * np.outer(z, z) + model.b * q


def test_gap_does_not_trade_proportional_legs():
    prices = simulate_pair(201).assign(B=lambda table: 3 * table["A"])
    assert not compute_signal_result(prices, strategy="gap").signal.any()


def test_variant_signals_match_individual_signals():
    formation = start_test_run(
        simulate_universe(260), universe="all", top=4, copulas="frank,student"
    ).formation
    strategies = [Graded(5), Graded(40, 1)]
    for strategy, result in zip(
        strategies,
        compute_variant_signals(
            [WindowStrategies.from_strategy(strategy, formation.windows) for strategy in strategies],
            "",
            formation.windows,
            formation.calibration,
        ),
        strict=True,
    ):
        np.testing.assert_array_equal(
            result.signal,
            compute_strategy_signals(strategy, "", formation.windows, formation.calibration).signal,
        )


def test_graded_baselines_include_gap_with_same_parameters():
    options = {"copulas": "gaussian", "params": {"halflife": 5}}
    with_baselines = ct.backtest(simulate_pair(500), "A,B", strategy="graded", baselines=True, **options)
    standalone = ct.backtest(simulate_pair(500), "A,B", strategy="gap", **options)
    assert list(with_baselines.metrics.index) == ["gaussian", "distance", "cointegration", "gap"]
    pd.testing.assert_series_equal(with_baselines.equity["gap"], standalone.equity["gap"])
    assert (standalone.daily["signal"] % 1).any()
    assert (
        len(standalone.orders) > 4 * len(standalone.trades) > 0
    )  # a change of size is an order, and no new trade
