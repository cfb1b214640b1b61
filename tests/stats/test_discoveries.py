import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from statsmodels.stats.multitest import multipletests

from copulatrade.stats.discoveries import (
    compute_pvalues,
    compute_qvalues,
    compute_sharpe_histogram,
    estimate_long_run_variance,
)


@given(st.integers(4, 300), st.floats(0, 0.9), st.integers(0, 99))
def test_long_run_variance_matches_statsmodels(bar_count, share, seed):
    returns, lags = np.random.default_rng(seed).normal(0.1, 1, bar_count), int(share * (bar_count - 1))
    fit = sm.OLS(returns, np.ones(bar_count)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    assert estimate_long_run_variance(returns[None], lags)[0] == pytest.approx(bar_count * fit.bse[0] ** 2)


@pytest.mark.parametrize(
    ("bar_count", "autocorrelation"), [(3, 0), (10, 0), (120, 0), (1000, 0), (1000, 0.5)]
)
def test_pvalues_are_calibrated(bar_count, autocorrelation):
    returns = lfilter([1], [1, -autocorrelation], np.random.default_rng(0).standard_t(5, (4000, bar_count)))
    p = compute_pvalues(returns)
    assert 0.025 < np.mean(p < 0.05) < 0.062
    assert np.mean(p < 0.002) < 0.004
    if autocorrelation:  # which a plain t-test does not allow for
        assert np.mean(stats.ttest_1samp(returns, 0, axis=1, alternative="greater").pvalue < 0.05) > 0.15


def test_only_a_profit_is_significant():
    gain = np.random.default_rng(0).normal(0.3, 1, 500)
    won, lost, idle = compute_pvalues(np.array([gain, -gain, 0 * gain]))
    assert (won < 1e-4, lost > 0.999, idle) == (True, True, 1)
    assert compute_pvalues(np.array([[0.01, 0.01]])) == 1


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40), st.integers(0, 30))
def test_qvalues_match_statsmodels(p, skipped):
    expected = multipletests(p + [1] * skipped, method="fdr_by")[1][: len(p)]
    np.testing.assert_allclose(compute_qvalues(np.array(p), len(p) + skipped), expected, atol=1e-300)


def test_null_sharpe_ratios_match_expected_histogram():
    rng = np.random.default_rng(0)
    returns = [rng.normal(size=(1500, 50 * years)) for years in (2, 8)]
    sharpe = np.concatenate([part.mean(axis=1) / part.std(axis=1) * np.sqrt(50) for part in returns])
    histogram = compute_sharpe_histogram(np.r_[sharpe, np.nan], np.r_[np.repeat([2, 8], 1500), 1])
    assert histogram["observed"].sum() == pytest.approx(histogram["luck"].sum()) == 3000
    assert stats.chisquare(histogram["observed"], histogram["luck"]).pvalue > 0.01
