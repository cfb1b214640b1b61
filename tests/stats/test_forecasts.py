import numpy as np
import pytest
from scipy import stats

from copulatrade.stats.forecasts import compute_index_histogram, compute_log_score, compute_tail_rate


def test_the_true_gaussian_copula_scores_its_mutual_information_and_is_uniform():
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 40_000).T
    rho = np.array([[0.7], [0.95]])
    a, b = ((one - rho * other) / np.sqrt(1 - rho**2) for one, other in ((x, y), (y, x)))
    true, wrong = compute_log_score(stats.norm.logpdf(a) - np.log(1 - rho**2) / 2 - stats.norm.logpdf(x))
    assert wrong < true == pytest.approx(-np.log(1 - 0.7**2) / 2, abs=0.01)
    true, wrong = compute_tail_rate(*stats.norm.cdf([a, b]))
    assert true == pytest.approx(0.1, abs=0.005)
    assert wrong > 0.4
    np.testing.assert_allclose(compute_index_histogram(*stats.norm.cdf([a, b]))[0], 0.05, atol=0.004)


def test_missing_forecasts_are_ignored():
    values = np.array([[[0.01, 0.5], [np.nan, 0.99]], np.full((2, 2), np.nan)])
    np.testing.assert_allclose(compute_log_score(values), [0.5, np.nan])
    np.testing.assert_allclose(compute_tail_rate(values, values * 0 + 0.5), [1 / 3, np.nan])
    np.testing.assert_allclose(compute_index_histogram(values, values, 2), [[1 / 3, 2 / 3], [np.nan, np.nan]])
