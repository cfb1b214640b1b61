import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import copulatrade as ct
from copulatrade.stats.kalman import fit_kalman_regression
from tests.simulated import build_price_table, simulate_pair

OPTIONS = {"pair": "A,B", "strategy": "kalman", "train": 250, "trade": 250}


def simulate_drifting_pair():
    rng = np.random.default_rng(0)
    b = rng.normal(0, 0.015, 500).cumsum()
    slope, intercept = 0.8 + rng.normal(0, 0.005, 500).cumsum(), rng.normal(0, 0.001, 500).cumsum()
    return build_price_table(np.column_stack([intercept + slope * b + rng.normal(0, 0.01, 500), b]))


def test_backtest_trades_the_standardized_forecast_errors_of_statsmodels():
    prices = simulate_drifting_pair()
    logs = np.log(prices.to_numpy())[1:]
    fit = fit_kalman_regression(logs[:250])
    model = KalmanFilter(1, 2, transition=np.eye(2), selection=np.eye(2))
    model.bind(logs[:, 0].copy())
    model["design"] = np.array([[np.ones(len(logs)), logs[:, 1] - fit.centre]])
    model["obs_cov"] = [[fit.observation_variance]]
    model["state_cov"] = np.diag([fit.intercept_variance, fit.slope_variance])
    model.initialize_diffuse()
    zscore = model.filter().standardized_forecasts_error[0, 250:]
    assert zscore.std() == pytest.approx(1, abs=0.15)
    result = ct.backtest(prices, **OPTIONS)
    assert list(result.metrics.index) == ["kalman"]
    assert result.daily["signal"].tolist() == (-np.sign(zscore) * (np.abs(zscore) > 1)).tolist()


@pytest.mark.parametrize("strategy", ["kalman", "ou"])
def test_price_scale_changes_no_signal(strategy):
    prices, options = simulate_pair(500, memory=0.8), OPTIONS | {"strategy": strategy}
    signals = [ct.backtest(prices * scale, **options).daily["signal"] for scale in ([1, 1], [1e-3, 500])]
    assert signals[0].any() and signals[0].equals(signals[1])


@pytest.mark.parametrize("strategy", ["kalman", "ou"])
def test_proportional_legs_are_not_traded(strategy):
    prices = simulate_pair(300)
    prices["B"] = 3 * prices["A"]
    assert ct.backtest(prices, **OPTIONS | {"strategy": strategy}).trades.empty
