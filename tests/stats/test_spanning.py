import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.api import OLS, add_constant

from copulatrade.stats.spanning import compute_alpha_pvalues, estimate_alphas, select_long_only_benchmarks


def simulate_returns(seed, benchmark_mean=0.0, alpha=0.0, bar_count=600):
    """Five correlated candidates with autocorrelated residuals, which load on two benchmarks."""
    rng = np.random.default_rng(seed)
    benchmarks = benchmark_mean + rng.normal(size=(2, bar_count))
    residuals = lfilter([1], [1, -0.3], rng.normal(size=(5, bar_count)) + rng.normal(size=bar_count))
    return alpha + 0.7 * benchmarks.sum(axis=0) + 0.5 * residuals, benchmarks


def compute_rejection_rate(run_count, **options):
    pvalues = (compute_alpha_pvalues(*simulate_returns(seed, **options), seed) for seed in range(run_count))
    return np.mean([p.min() < 0.05 for p in pvalues])


def test_alpha_and_t_match_statsmodels_despite_duplicate_and_empty_benchmarks():
    candidates, benchmarks = simulate_returns(0, 0.1, 0.1)
    estimates = estimate_alphas(candidates, np.vstack([benchmarks, benchmarks[0], np.zeros(600)]))
    for candidate, alpha, t in zip(candidates, *estimates, strict=True):
        fit = OLS(candidate, add_constant(benchmarks.T)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
        assert [alpha, t] == pytest.approx([fit.params[0], fit.tvalues[0]])


def test_best_candidate_is_rejected_at_the_nominal_rate_when_the_benchmarks_explain_its_profit():
    assert 0.01 <= compute_rejection_rate(100, benchmark_mean=0.2) <= 0.09


def test_true_alpha_is_detected():
    assert compute_rejection_rate(10, benchmark_mean=0.2, alpha=0.2) >= 0.9


def test_losing_less_than_the_benchmarks_is_not_significant_without_short_sales():
    candidates, benchmarks = simulate_returns(0, benchmark_mean=-0.3, alpha=0.3)
    assert (compute_alpha_pvalues(candidates, benchmarks, 0) < 0.01).all()
    assert (compute_alpha_pvalues(candidates, select_long_only_benchmarks(benchmarks), 0) > 0.5).all()


def test_long_only_portfolio_omits_a_noisy_fraction_of_a_profitable_benchmark():
    profitable, noise = np.random.default_rng(0).normal(size=(2, 5000)) + np.array([[0.3], [-0.1]])
    held = select_long_only_benchmarks(np.array([profitable + noise, profitable]))
    np.testing.assert_array_equal(held, [profitable])


def test_candidate_that_is_empty_or_a_multiple_of_a_benchmark_has_no_alpha():
    _, benchmarks = simulate_returns(0, 0.2)
    candidates = np.array([2 * benchmarks[0], np.zeros(600)])
    np.testing.assert_array_equal(estimate_alphas(candidates, benchmarks), [[0, 0], [np.nan, np.nan]])
    assert compute_alpha_pvalues(candidates, benchmarks, 0).tolist() == [1, 1]


def test_too_few_bars_give_nan():
    returns = simulate_returns(0, bar_count=20)
    assert np.isnan([*estimate_alphas(*returns), compute_alpha_pvalues(*returns, 0)]).all()
