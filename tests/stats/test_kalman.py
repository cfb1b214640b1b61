"""The Kalman regression, against statsmodels' state-space model and simulated processes."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel

from copulatrade.stats.kalman import fit_kalman_regression

VARIANCES = (1e-4, 1e-5, 4e-4)


def simulate_log_prices(bar_count, seed):
    """Return log prices and the true slope. Leg B is stationary, so that the slope stays identified."""
    rng = np.random.default_rng(seed)
    b = 0.3 * np.sin(np.arange(bar_count) / 7) + rng.normal(0, 0.05, bar_count)
    noise, intercept_steps, slope_steps = rng.normal(size=(3, bar_count)) * np.sqrt(VARIANCES)[:, None]
    slope = 1 + slope_steps.cumsum()
    return np.column_stack([3 + intercept_steps.cumsum() + slope * b + noise, 4 + b]), slope


class RandomWalkRegression(MLEModel):
    def __init__(self, log_prices, centre):
        super().__init__(log_prices[:, 0], k_states=2, initialization="diffuse")
        self["design"] = np.stack([np.ones(len(log_prices)), log_prices[:, 1] - centre])[None]
        self["transition"] = self["selection"] = np.eye(2)

    def update(self, params, **options):
        variances = np.exp(super().update(params, **options))
        self["obs_cov", 0, 0], self["state_cov"] = variances[0], np.diag(variances[1:])


def get_variances(model):
    return model.observation_variance, model.intercept_variance, model.slope_variance


def test_variances_and_filter_match_statsmodels():
    log_prices, _ = simulate_log_prices(400, seed=1)
    model = fit_kalman_regression(log_prices[:300])
    expected_fit = RandomWalkRegression(log_prices[:300], model.centre).fit(np.log(VARIANCES), disp=False)
    assert get_variances(model) == pytest.approx(np.exp(expected_fit.params), rel=0.02)

    expected = RandomWalkRegression(log_prices, model.centre).filter(np.log(get_variances(model)))
    actual = model.filter_prices(log_prices[300:])
    assert actual.slope == pytest.approx(expected.filtered_state[1, 300:], abs=1e-8)
    assert actual.forecast_error == pytest.approx(expected.forecasts_error[0, 300:], abs=1e-8)
    assert actual.forecast_std**2 == pytest.approx(expected.forecasts_error_cov[0, 0, 300:], rel=1e-6)


def test_simulated_variances_and_slope_are_recovered():
    log_prices, slope = simulate_log_prices(6000, seed=2)
    model = fit_kalman_regression(log_prices[:4000])
    assert get_variances(model) == pytest.approx(VARIANCES, rel=0.3)
    estimates = model.filter_prices(log_prices[4000:])
    assert np.abs(estimates.slope - slope[4000:]).mean() < 0.06 < np.abs(slope[4000:] - slope[3999]).mean()
    assert (estimates.forecast_error / estimates.forecast_std).std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("seed", range(10))
def test_price_scale_changes_no_estimate(seed):
    log_prices = np.random.default_rng(seed).normal(0, 0.01, (300, 2)).cumsum(axis=0) @ [[1, 0], [0.8, 1]]
    original, rescaled = (
        fit_kalman_regression(values[:250]).filter_prices(values[250:])
        for values in (log_prices, log_prices + np.log([1e-4, 3e5]))
    )
    assert np.array(rescaled) == pytest.approx(np.array(original), abs=1e-7)


@pytest.mark.parametrize("loadings", [(2, 1), (0, 1), (1, 0), (0, 0)])
def test_degenerate_prices_give_finite_estimates(loadings):
    log_prices = np.outer(np.random.default_rng(0).normal(0, 0.01, 80).cumsum(), loadings)
    estimates = fit_kalman_regression(log_prices[:60]).filter_prices(log_prices[60:])
    assert np.isfinite(estimates).all() and (estimates.forecast_std > 0).all()
    assert estimates.slope == pytest.approx(2.0 if loadings == (2, 1) else 0.0, abs=1e-6)
