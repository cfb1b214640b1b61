import numpy as np
import pytest
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.stattools import coint

import copulatrade as ct
from copulatrade.stats.cointegration import compute_hurst_exponent
from tests.simulated import simulate_universe


@pytest.mark.parametrize("hurst", [0.2, 0.5, 0.7])
def test_hurst_exponent_of_fractional_brownian_motion_is_recovered(hurst):
    times = np.arange(1, 301) ** (2 * hurst)
    lags = np.abs(np.subtract.outer(np.arange(300), np.arange(300))) ** (2 * hurst)
    factor = np.linalg.cholesky((times[:, None] + times - lags) / 2)
    paths = np.random.default_rng(0).normal(size=(200, 300)) @ factor.T
    assert compute_hurst_exponent(paths).mean() == pytest.approx(hurst, abs=0.02)


def test_hurst_exponent_of_a_constant_or_short_series_is_nan():
    assert np.isnan(compute_hurst_exponent(np.ones((1, 50)))).all()
    assert np.isnan(compute_hurst_exponent(np.arange(7.0)[None])).all()


def test_window_diagnostics_match_statsmodels_on_the_training_bars():
    prices = simulate_universe(260)
    prices.iloc[[30, 31], 0] = np.nan
    windows = ct.backtest(
        prices, universe=list(prices), top=3, train=120, trade=60, copulas=["gaussian", "frank"]
    ).windows
    assert len(windows) == 18
    for window in windows.itertuples():
        first_bar = prices.index.get_loc(window.train_start) - 1
        training = prices.iloc[first_bar:].loc[: window.train_end, window.pair.split("/")].dropna()
        a, b = np.log(training.to_numpy().T)
        residual = OLS(a, add_constant(b)).fit().resid
        lags = np.array([1, 2, 4, 8, 16])
        mean_squares = [np.mean((residual[lag:] - residual[:-lag]) ** 2) for lag in lags]
        coefficient = OLS(residual[1:], residual[:-1]).fit().params[0]
        expected = [
            np.log(0.5) / np.log(coefficient) if coefficient < 1 else np.nan,
            coint(a, b, maxlag=4, autolag=None)[1],
            np.polyfit(np.log(lags), np.log(mean_squares), 1)[0] / 2,
        ]
        assert [window.half_life, window.coint_p, window.hurst] == pytest.approx(expected, nan_ok=True)
