import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.stattools import coint

from copulatrade.workflows.screen.in_sample import compute_in_sample_statistics
from tests.simulated import simulate_pair, simulate_universe


@given(st.integers(60, 300), st.integers(0, 999), st.sampled_from([0, 6]))
def test_tau_and_cointegration_use_common_bars(bars, seed, decimals):
    closes, rng = (
        simulate_universe(bars, 4, seed).round(decimals).to_numpy(copy=True),
        np.random.default_rng(seed),
    )
    closes[:9, 1] = closes[-7:, 1] = np.nan
    closes[:, 2:][rng.random((bars, 2)) < 0.1] = np.nan
    pairs = np.array(list(itertools.combinations(range(4), 2)))
    for legs, (tau, p, _) in zip(pairs, compute_in_sample_statistics(closes, pairs), strict=True):
        levels = np.log(closes[:, legs][~np.isnan(closes[:, legs]).any(axis=1)]).T
        assert tau == pytest.approx(stats.kendalltau(*np.diff(levels)).statistic)
        lags = int(np.cbrt(levels.shape[1] - 1) + 1e-9)
        assert p == pytest.approx(coint(*levels, maxlag=lags, autolag=None).pvalue, abs=1e-9)


def test_bid_ask_bounce_is_not_cointegration():
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 0.01, (1000, 2000)).cumsum(axis=0) + rng.normal(0, 0.01, (1000, 2000))
    p = compute_in_sample_statistics(np.exp(levels), np.arange(2000).reshape(-1, 2))[:, 1]
    assert 0.03 < (p < 0.05).mean() < 0.07


def test_the_half_life_of_a_known_spread():
    description = compute_in_sample_statistics(
        simulate_pair(20_000, memory=0.9).to_numpy(), np.array([[0, 1]])
    )
    assert description[0, 2] == pytest.approx(np.log(0.5) / np.log(0.9), rel=0.07)


def test_pair_without_common_bars_has_nan_statistics():
    closes = simulate_universe(100, 2).to_numpy(copy=True)
    closes[:50, 0] = closes[50:, 1] = np.nan
    assert np.isnan(compute_in_sample_statistics(closes, np.array([[0, 1]]))).all()
