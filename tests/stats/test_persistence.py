import numpy as np
import pandas as pd
import pytest

from copulatrade.stats.persistence import (
    SampleSplit,
    compute_split_performance,
    rank_pairs,
    summarize_persistence,
)

DATES = pd.bdate_range("2020", periods=250).to_numpy()
SPLIT = SampleSplit.from_dates(DATES, 10, 252)


def compute_performance(returns, dates=DATES[10:]):
    return compute_split_performance(returns, dates, SPLIT, np.ones(returns.shape[1], dtype=bool))


def compute_frame_sharpe(frame):
    return frame.mean() / frame.std() * np.sqrt(252)


def test_groups_match_pandas_ranking():
    returns = np.random.default_rng(0).normal(0, 0.01, (3, 50, 240))
    first_sharpes = pd.DataFrame(
        [compute_frame_sharpe(pd.DataFrame(variant[:, :120].T)) for variant in returns]
    )
    second = pd.DataFrame(
        {pair: returns[variant, pair, 120:] for pair, variant in first_sharpes.idxmax().items()}
    )
    order = first_sharpes.max().sort_values(ascending=False).index
    members = [order[:20], *(order[start : start + 5] for start in range(0, 50, 5)), order]
    for group, pairs in zip(summarize_persistence(compute_performance(returns), SPLIT), members, strict=True):
        assert group["pairs"] == len(pairs)
        assert group["first_sharpe"] == pytest.approx(first_sharpes.max()[pairs].mean())
        assert group["second_sharpe"] == pytest.approx(compute_frame_sharpe(second[pairs]).mean())
        assert group["second_return"] == pytest.approx(second[pairs].mean(axis=1).mean() * 252)


def test_second_half_does_not_affect_ranking():
    returns = np.random.default_rng(0).normal(0, 0.01, (2, 30, 240))
    before = compute_performance(returns)
    returns[..., 120:] *= -3
    after = compute_performance(returns)
    assert (rank_pairs(after).tolist(), after.variant_index.tolist()) == (
        rank_pairs(before).tolist(),
        before.variant_index.tolist(),
    )
    np.testing.assert_allclose(after.block_returns, -3 * before.block_returns)


def test_a_pair_that_ends_holds_cash_or_is_not_ranked():
    returns = np.random.default_rng(0).normal(0, 0.01, (1, 4, 240))
    returns[..., 150:] = 0
    for cut, padded in zip(
        compute_performance(returns[..., :150], DATES[10:160]), compute_performance(returns), strict=True
    ):
        np.testing.assert_allclose(cut, padded)
    assert summarize_persistence(compute_performance(returns[..., :100], DATES[10:110]), SPLIT) == []


def test_interval_coverage_with_correlated_pairs():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        returns = 0.001 + rng.normal(0, 0.01, 240) + rng.normal(0, 0.01, (1, 9, 240))
        top = summarize_persistence(compute_performance(returns), SPLIT)[0]
        covered.append(top["low"] < 0.252 < top["high"])
    assert 0.92 < np.mean(covered) < 0.98
