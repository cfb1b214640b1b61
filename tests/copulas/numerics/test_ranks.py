import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from copulatrade.copulas import pseudo_observations
from copulatrade.copulas.numerics.ranks import compute_kendall_tau, compute_ranks, count_dominated
from copulatrade.errors import InputError


@given(
    n=st.sampled_from([5, 20, 64, 255, 256, 257, 1025]),
    window_count=st.sampled_from([1, 9]),
    decimals=st.sampled_from([0, 1, 9]),
    seed=st.integers(0, 99),
)
def test_ranks_tau_and_dominated_counts_match_references_with_ties(n, window_count, decimals, seed):
    x, noise = 3 * np.random.default_rng(seed).normal(size=(2, window_count, n))
    x, y = x.round(decimals), (x + noise).round(decimals)
    a, b = compute_ranks(x)[0], compute_ranks(y)[0]
    np.testing.assert_array_equal(a.to_uniform(), stats.rankdata(x, axis=1) / (n + 1))
    np.testing.assert_array_equal(a.compute_max_ranks(), stats.rankdata(x, "max", axis=1))
    expected = [stats.kendalltau(*window).statistic for window in zip(x, y, strict=True)]
    stacked, rows = compute_ranks(np.vstack([x, y]))[0], np.arange(window_count)
    np.testing.assert_allclose(compute_kendall_tau(stacked, rows, window_count + rows), expected, atol=1e-14)
    is_dominated = (x[-1] <= x[-1, :, None]) & (y[-1] <= y[-1, :, None])
    np.testing.assert_array_equal(count_dominated(a, b)[-1], is_dominated.sum(1))


def test_tau_of_long_window_equals_scipy():
    x, y = np.random.default_rng(0).normal(size=(2, 1, 100_000)).cumsum(0).round(2)
    assert compute_kendall_tau(compute_ranks(np.vstack([x, y]))[0], np.array([0]), np.array([1]))[
        0
    ] == pytest.approx(stats.kendalltau(x[0], y[0]).statistic, abs=1e-13)


def test_pseudo_observations_rank_each_column():
    assert pseudo_observations([[3, 1], [1, 1], [2, 5]]).tolist() == [
        [0.75, 0.375],
        [0.25, 0.375],
        [0.5, 0.75],
    ]
    with pytest.raises(InputError, match="missing"):
        pseudo_observations([1, np.nan])
