from itertools import permutations

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import coint

from copulatrade.stats.cointegration import (
    compute_engle_granger,
    compute_engle_granger_matrix,
    compute_mackinnon_pvalue,
)

A, B = np.array(list(permutations(range(4), 2))).T


def simulate_levels(bar_count):
    """Simulate random walks with autocorrelated steps, so that the lag count matters."""
    shocks = np.random.default_rng(bar_count).normal(size=(4, bar_count))
    return lfilter([1, 0.6], [1, -0.3], shocks).cumsum(axis=1)


@pytest.mark.parametrize("bar_count", [24, 61, 253])
@pytest.mark.parametrize("lags", [0, 3, "cube-root", "aic"])
def test_each_lag_rule_matches_statsmodels_on_common_bars(lags, bar_count):
    levels = simulate_levels(bar_count)
    levels[0, [0, 9]] = levels[1, 15] = np.nan
    result = compute_engle_granger(levels, A, B, lags=lags)
    for a, b, statistic, p_value in zip(A, B, result.statistic, result.p_value, strict=True):
        pair = levels[[a, b]][:, ~np.isnan(levels[a] + levels[b])]
        lag_count = int(np.cbrt(pair.shape[1] - 1)) if lags == "cube-root" else lags
        expected = coint(*pair) if lags == "aic" else coint(*pair, maxlag=lag_count, autolag=None)
        assert (statistic, p_value) == pytest.approx((expected[0], expected[1]), abs=1e-8)


def test_matrix_equals_pairwise_statistic_without_lags():
    levels = simulate_levels(100)
    expected = compute_engle_granger(levels, A, B, lags=0).statistic
    np.testing.assert_allclose(compute_engle_granger_matrix(levels)[A, B], expected)


def test_p_values_match_statsmodels_mackinnonp():
    statistics = np.linspace(-25, 3, 113)
    expected = [mackinnonp(statistic, N=2) for statistic in statistics]
    np.testing.assert_allclose(compute_mackinnon_pvalue(statistics), expected)
