from itertools import combinations

import numpy as np
import pytest
from arch.bootstrap import MCS
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from copulatrade.stats.comparison import compute_confidence_set
from copulatrade.stats.overfitting import compute_overfitting_probability
from copulatrade.stats.walk_forward import compute_block_totals


def make_noise(variant_count, bar_count, seed=0):
    return np.random.default_rng(seed).normal(0, 0.01, (variant_count, bar_count))


@pytest.mark.parametrize("bar_count", [500, 9000])
def test_the_confidence_set_keeps_the_best_and_its_copies(bar_count):
    good, other, poor = make_noise(3, bar_count)
    good, other = (row - row.mean() + 0.004 for row in (good, other))
    returns = np.array([poor, good, 0 * poor, other - 1e-5, good, 0 * poor])
    assert compute_confidence_set(returns, 0).tolist() == [False, True, False, True, True, False]


@pytest.mark.parametrize("seed", range(4))
def test_confidence_set_equals_that_of_arch(seed):
    returns = make_noise(5, 150, seed) + np.arange(5)[:, None] * 6e-4
    reference = MCS(-returns.T, 0.1, 1000, 5, seed=seed)
    reference.compute()
    pvalues = reference.pvalues["Pvalue"].sort_index().to_numpy()
    # Sizes on either side of each p-value also check that p-value.
    for size in np.unique([pvalues - 5e-4, pvalues + 5e-4]).clip(1e-4, 0.9999):
        np.testing.assert_array_equal(compute_confidence_set(returns, seed, size), pvalues >= size)


def test_identical_or_short_series_are_all_in_confidence_set():
    for returns in (
        np.zeros((3, 50)),
        make_noise(1, 50).repeat(2, axis=0),
        make_noise(1, 50),
        make_noise(3, 2),
    ):
        assert compute_confidence_set(returns, 0).all()


def test_copies_that_differ_by_rounding_share_their_membership():
    returns = make_noise(1, 1500) / 0.01
    assert compute_confidence_set(np.vstack([returns, returns - 1e-13]), 0).all()


def test_zero_returns_can_be_the_best_variant():
    assert compute_confidence_set(np.vstack([make_noise(1, 500) - 0.004, np.zeros(500)]), 0).tolist() == [
        False,
        True,
    ]


def compute_pbo(returns, blocks):
    bar_count = returns.shape[1] // blocks
    return compute_overfitting_probability(
        compute_block_totals(returns, np.arange(blocks) * bar_count), np.full(blocks, bar_count)
    )


@given(variant_count=st.sampled_from([2, 4, 10]), seed=st.integers(0, 99))
def test_overfitting_equals_the_papers_logits(variant_count, seed):
    returns = make_noise(variant_count, 60, seed)
    logits = []
    for chosen in combinations(range(6), 3):
        mask = np.isin(np.arange(60) // 10, chosen)
        in_sample, out_of_sample = (
            r.mean(axis=1) / r.std(axis=1) for r in (returns[:, mask], returns[:, ~mask])
        )
        rank = stats.rankdata(out_of_sample)[in_sample.argmax()] / (variant_count + 1)
        logits.append(np.log(rank / (1 - rank)))
    assert compute_pbo(returns, 6) == pytest.approx(np.mean(np.less(logits, 0)))


def test_overfitting_is_a_half_without_an_edge_and_none_with_one():
    assert np.mean([compute_pbo(make_noise(3, 80, seed), 8) for seed in range(300)]) == pytest.approx(
        0.5, abs=0.05
    )
    assert compute_pbo(make_noise(3, 800) + np.array([[0], [0.005], [0]]), 40) == 0


def test_overfitting_is_nan_without_distinct_variants_or_enough_blocks():
    assert np.isnan(
        [compute_pbo(make_noise(1, 80).repeat(3, axis=0), 8), compute_pbo(make_noise(3, 90), 3)]
    ).all()
