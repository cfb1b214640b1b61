import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from copulatrade.stats.metrics import compute_return_metrics
from copulatrade.stats.risk import (
    compute_sample_risk,
    compute_shortfall_contributions,
    convert_to_simple_returns,
    estimate_standard_errors,
)


@given(st.integers(21, 400), st.integers(0, 1000))
def test_sample_risk_matches_backtest_metrics(bars, seed):
    returns = np.random.default_rng(seed).normal(0, 0.01, bars)
    metrics = compute_return_metrics(returns[None], 252)
    assert compute_sample_risk(returns, 0.95) == pytest.approx((metrics["var_95"][0], metrics["cvar_95"][0]))


@given(st.integers(1, 300), st.sampled_from([0.5, 0.9, 0.95, 0.99, 0.999]), st.integers(0, 1000))
def test_expected_shortfall_equals_rockafellar_uryasev_optimum(outcome_count, level, seed):
    returns = np.random.default_rng(seed).normal(size=outcome_count).round(1)  # rounding creates ties
    objective = returns - np.maximum(returns[:, None] - returns, 0).mean(axis=1) / (1 - level)
    assert compute_sample_risk(returns, level) == pytest.approx(
        (np.quantile(returns, 1 - level), objective.max())
    )


def test_portfolio_return_is_weighted_sum_of_simple_returns():
    # Of 100, 50 buys A, which gains a fifth, and 50 shorts B, which doubles.
    assert convert_to_simple_returns(np.log([[1.2, 2.0]])) @ [0.5, -0.5] == pytest.approx([(10 - 50) / 100])
    assert np.isfinite(convert_to_simple_returns(np.array([[1e4, 1e4], [0, 1e4]])) ** 2).all()


@given(st.integers(2, 6), st.integers(0, 1000))
def test_shortfall_contributions_match_finite_differences(assets, seed):
    rng = np.random.default_rng(seed)
    returns, weights = rng.standard_t(4, (500, assets)) / 100, rng.normal(size=assets)

    def shortfall(held):
        return compute_sample_risk(returns @ held, 0.95).expected_shortfall

    slopes = [(shortfall(weights * (1 + step)) - shortfall(weights)) / 1e-7 for step in 1e-7 * np.eye(assets)]
    parts = compute_shortfall_contributions(returns, weights, 0.95)
    np.testing.assert_allclose(parts, slopes, atol=1e-8)
    assert parts.sum() == pytest.approx(shortfall(weights))


def test_standard_errors_match_the_spread_of_repeated_samples():
    samples = np.random.default_rng(0).standard_t(6, (400, 4000))
    spread = np.std([compute_sample_risk(sample, 0.95) for sample in samples], axis=0)
    stated = np.mean([estimate_standard_errors(sample, 0.95) for sample in samples], axis=0)
    np.testing.assert_allclose(stated, spread, rtol=0.12)
