import warnings

import numpy as np
import pytest
from arch import arch_model
from scipy import stats

from copulatrade import sample_prices
from copulatrade.copulas import pseudo_observations
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.copulas.margins import fit_margin
from copulatrade.copulas.numerics import garch_likelihood


def simulate_garch(n, seed):
    x, variance, last = np.random.default_rng(seed).standard_normal(n), 1e-4, 0.0
    for bar in range(n):
        innovation = np.sqrt(variance) * x[bar]
        last = x[bar] = 5e-4 + 0.2 * last + innovation
        variance = 5e-6 + 0.15 * innovation**2 + 0.8 * variance
    return x


RETURNS = simulate_garch(4000, 0)


def test_garch_recovers_parameters_and_preserves_warning_filters():
    original_filters = list(warnings.filters)
    parameters = fit_margin(RETURNS, "garch").parameters
    assert parameters == pytest.approx(
        {"mu": 5e-4, "phi": 0.2, "omega": 5e-6, "alpha": 0.15, "beta": 0.8}, rel=0.35
    )
    assert warnings.filters == original_filters


def test_likelihood_and_its_maximum_agree_with_arch_on_real_windows():
    windows = np.diff(np.log(sample_prices()[["KO", "AMD"]].dropna().to_numpy().T))[:, :5000].reshape(-1, 250)
    z = np.ascontiguousarray(stats.zscore(windows, axis=1))
    parameters, loglik, _, _ = garch_likelihood.maximize_garch_likelihood(z)
    models = [arch_model(series, mean="AR", lags=1, rescale=False) for series in z]
    expected = [model.fix(values).loglikelihood for model, values in zip(models, parameters, strict=True)]
    np.testing.assert_allclose(loglik, expected, atol=1e-8)
    assert (parameters[:, 2:] >= 0).all() and (parameters[:, 3:].sum(1) <= 1 + 1e-12).all()
    with warnings.catch_warnings(action="ignore"):
        gains = loglik - [model.fit(disp="off", show_warning=False).loglikelihood for model in models]
    # Both searches are local. Where the likelihood has two maxima, either may find the higher one.
    assert np.mean(gains > -1e-4) >= 0.95 and np.median(np.abs(gains)) < 1e-5
    np.testing.assert_array_equal(garch_likelihood.maximize_garch_likelihood(z[7:8])[0], parameters[7:8])


def test_later_bars_are_filtered_as_arch_does_with_frozen_parameters():
    margin = fit_margin(RETURNS[:600], "garch")
    frozen = arch_model(100 * RETURNS[:800], mean="AR", lags=1).fix(margin.values[0] * [100, 1, 1e4, 1, 1])
    z = frozen.resid / frozen.conditional_volatility
    np.testing.assert_allclose(margin.residuals[0, 200:], z[200:600], atol=1e-9)
    expected = np.interp(z[600:], np.sort(margin.residuals[0]), np.arange(1, 601) / 601)
    np.testing.assert_allclose(margin.cdf(RETURNS[600:800]), expected, atol=1e-9)
    np.testing.assert_allclose(margin.training_cdf(RETURNS[:600]), pseudo_observations(margin.residuals[0]))
    assert margin.cdf(margin.ppf(0.3)) == pytest.approx(0.3)


def test_garch_limits_tail_frequency_under_high_volatility():
    def compute_tail_fraction(name):
        return np.mean(np.abs(fit_margin(RETURNS[:1000], name).cdf(4 * RETURNS[1000:1200]) - 0.5) > 0.45)

    assert compute_tail_fraction("garch") < 0.25 and compute_tail_fraction("empirical") > 0.5


def test_paths_invert_filter_and_show_volatility_clustering():
    margin, u = fit_margin(RETURNS, "garch"), np.random.default_rng(0).uniform(0.001, 0.999, (2, 3000))
    paths = margin.simulate_paths(u)
    np.testing.assert_allclose(margin.cdf(paths[1]), u[1], atol=1e-9)
    assert stats.spearmanr(paths[0, 1:] ** 2, paths[0, :-1] ** 2).statistic > 0.08


def test_unconverged_garch_falls_back_to_empirical_margin(monkeypatch):
    x, y = RETURNS[:600].reshape(2, 3, 100).copy()
    y[2] = 0  # a constant leg fails the window and is not counted as a fallback
    monkeypatch.setattr(
        garch_likelihood, "maximise_likelihood", lambda _, start, *__, **___: (start, start[:, 0] * np.nan)
    )
    garch, empirical = (calibrate("gumbel", TrainingBatch(x, y, margins=m)) for m in ("garch", "empirical"))
    assert garch.fallbacks.tolist() == [2, 2, 1] and not empirical.fallbacks.any()
    np.testing.assert_allclose(garch.compute_mispricing(y, x), empirical.compute_mispricing(y, x), atol=1e-12)
