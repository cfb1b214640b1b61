import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import copulatrade as ct
from copulatrade.stats.multiple_testing import adjust_pvalue_for_search, extrapolate_permutation_pvalue
from copulatrade.stats.permutation import (
    center_null_scores,
    compute_adjusted_permutation_pvalue,
    compute_permutation_pvalue,
    compute_shifted_scores,
    replace_in_sample_shifts,
)
from copulatrade.validation.significance import compute_timing_scores
from tests.simulated import build_price_table, simulate_pair, simulate_universe

ZERO_COSTS = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}


class Contrarian:
    def signals(self, window):
        return -np.sign(np.convolve(window.mi_a - window.mi_b, np.ones(10))[: len(window.mi_a)])


@given(tickers=st.integers(2, 6), bars=st.integers(20, 300), gaps=st.booleans(), seed=st.integers(0, 99))
def test_scores_equal_shifting_a_table_of_exposures(tickers, bars, gaps, seed):
    rng = np.random.default_rng(seed)
    exposure = rng.normal(size=(2, bars, tickers)) * (rng.random((2, bars, tickers)) < 0.7)
    returns = rng.normal(size=(bars, tickers))
    given_returns = returns.copy()
    if gaps:
        given_returns[:10, 0], returns[:10, 0] = np.nan, returns[:10, 1:].mean(axis=1)
    profits = np.array([(np.roll(exposure, s, axis=1) * returns).sum(axis=2) for s in range(bars)])
    expected = profits.sum(axis=2) / np.sqrt((profits**2).sum(axis=2))
    np.testing.assert_allclose(compute_shifted_scores(exposure, given_returns), expected.T, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"pair": "A,B", "lag": 0},
        {"target": "A", "donors": "all", "lag": 2},
        {"universe": "all", "top": 4, "cohorts": 3},
    ],
)
def test_the_real_timing_scores_as_the_backtest_does_without_costs(options):
    result = ct.backtest(
        simulate_universe(), copulas="frank,gumbel", train=100, trade=40, **ZERO_COSTS, **options
    )
    returns = result.equity / result.equity.shift(fill_value=100_000) - 1
    # Not exactly: shares are held between orders, while the placebo holds constant weights.
    expected = returns.sum() / np.sqrt((returns**2).sum())
    np.testing.assert_allclose(compute_timing_scores(result._run)[:, 0], expected, atol=0.08)


def test_adjusted_pvalue_takes_maximum_over_traded_variants():
    scores = np.array([[2, 0, 3, 1], [1, 2.5, 0, 0], [np.nan, 9, 9, 9]])
    np.testing.assert_array_equal(compute_permutation_pvalue(scores), [0.5, 0.5, np.nan])
    np.testing.assert_array_equal(compute_adjusted_permutation_pvalue(scores), [0.75, 1, np.nan])
    assert np.isnan(compute_adjusted_permutation_pvalue(scores[2:])).all()


def test_negative_null_scores_are_centered():
    scores = np.array([[1, 0.5, -5, -0.5], [1, 0.5, 5, -0.5], [np.nan] * 4])
    np.testing.assert_array_equal(center_null_scores(scores), [[1, 1.5, -4, 0.5], *scores[1:]])
    # This rule bets against the last ten returns, so the shifts just behind it lose heavily.
    run = ct.backtest(simulate_pair(400), "A,B", copulas="frank", train=60, strategy=Contrarian())._run
    assert compute_timing_scores(run).mean() > -0.01


def compute_best_adjusted_pvalue(prices, **options):
    result = ct.backtest(prices, copulas="gaussian,clayton", train=60, trade=30, **options)
    return compute_adjusted_permutation_pvalue(compute_timing_scores(result._run))[
        result.metrics["sharpe"].argmax()
    ]


def test_without_an_edge_the_best_row_of_a_portfolio_has_a_uniform_p():
    pvalues = [
        compute_best_adjusted_pvalue(simulate_universe(360, 5, seed), universe="all", top=6, cohorts=3)
        for seed in range(80)
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert np.mean(np.less(pvalues, 0.05)) <= 0.1


def test_permutation_test_detects_planted_edge():
    assert (
        np.mean(
            [
                compute_best_adjusted_pvalue(simulate_pair(1100, 0.8, seed), pair="A,B") < 0.05
                for seed in range(20)
            ]
        )
        > 0.8
    )


def test_a_search_counts_copies_once_and_unrelated_variants_in_full():
    blocks = np.random.default_rng(0).normal(size=(10, 60))
    assert adjust_pvalue_for_search(0.02, blocks[:1] * np.arange(1, 50)[:, None], 0) == pytest.approx(
        0.02, abs=0.007
    )
    assert adjust_pvalue_for_search(0.02, blocks, 0) == pytest.approx(1 - 0.98**10, abs=0.02)
    assert adjust_pvalue_for_search(0.02, np.vstack([blocks, 0 * blocks])[:, :2], 0) == pytest.approx(
        1 - 0.98**10
    )


def test_a_search_of_correlated_variants_matches_the_multivariate_normal():
    rng = np.random.default_rng(0)
    blocks = 0.8**0.5 * rng.normal(size=400) + 0.2**0.5 * rng.normal(size=(8, 400))
    none = stats.multivariate_normal(cov=0.8 + 0.2 * np.eye(8), seed=0).cdf(np.full(8, stats.norm.isf(0.02)))
    assert adjust_pvalue_for_search(0.02, blocks, 0) == pytest.approx(1 - none, abs=0.015)


def test_a_score_beyond_every_shift_gets_the_normal_tail():
    assert extrapolate_permutation_pvalue(np.array([5.0, -2, -3, 0])) == pytest.approx(stats.norm.sf(5))
    assert extrapolate_permutation_pvalue(np.array([5.0, 6, -3, 0])) == 0.5


def test_in_sample_shifts_do_not_mask_a_real_edge():
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (1200, 60))
    trained = pd.DataFrame(returns).rolling(100).mean().shift().fillna(0).to_numpy()
    exposure = (trained + 0.002 * returns)[None]  # the second part is a real edge
    scores = compute_shifted_scores(exposure, returns)
    assert scores[0, 0] > 4 and compute_permutation_pvalue(scores).item() > 0.05
    assert compute_permutation_pvalue(replace_in_sample_shifts(scores, 1200, 100)).item() < 0.01


def test_portfolio_with_unit_signals_detects_planted_edge():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(2, 750, 100))
    levels = 0.01 * shocks[0].cumsum(axis=0) + lfilter([0.007], [1, -0.9], shocks[1], axis=0)
    prices = build_price_table(levels, [f"T{index}" for index in range(100)])
    run = ct.backtest(prices, universe="all", per_ticker=5, copulas="gaussian", starts=0, **ZERO_COSTS)._run
    scores = compute_timing_scores(run)
    assert np.isin(run.signals, (-1, 0, 1)).all()
    assert scores[0, -252:].max() < 4  # shifts onto the 252 training bars are within the range of chance
    assert compute_permutation_pvalue(scores).item() < 0.05
