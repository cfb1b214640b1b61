"""Fits on shared per-ticker series equal the fits of each pair on its own series."""

import pickle

import numpy as np
import pytest
from scipy import stats

from copulatrade.copulas.model import ModelSpec
from copulatrade.copulas.numerics.ranks import compute_kendall_tau, compute_ranks
from copulatrade.engine.pair_fits import fit_pairs

LEGS = np.array(np.triu_indices(9, 1))


def simulate_returns(train, seed=0):
    """By (series, bar). Among them are a copy, a mirror image, a near copy, many ties and a constant."""
    rng = np.random.default_rng(seed)
    series = (rng.standard_t(2, train + 30) + rng.standard_t(3, (9, train + 30))) / 256
    series[1], series[2], series[3] = series[0], -series[0], series[0] + series[3] / 20
    series[4], series[8] = np.round(series[4] * 128) / 128, 0
    return series


def fit_shared_and_unshared(returns, train, copulas, input="returns"):
    levels = np.cumsum(np.pad(returns, ((0, 0), (1, 0))), axis=1)
    parts = levels[:, : train + 1], levels[:, train:]
    model = ModelSpec(copulas, "empirical", None, "aic", input, 0, ("student", "clayton"))
    return fit_pairs(*parts, model, {}, LEGS), fit_pairs(*(part[LEGS] for part in parts), model, {})


@pytest.mark.parametrize("input", ["returns", "levels"])
@pytest.mark.parametrize("train", [20, 64, 65, 252, 2048])
def test_shared_series_fits_match_unshared_fits(train, input):
    copulas = ["student", "gumbel180", "auto"]
    shared, unshared = fit_shared_and_unshared(simulate_returns(train, seed=train), train, copulas, input)
    np.testing.assert_array_equal(shared[:2], unshared[:2])
    np.testing.assert_allclose(shared[3], unshared[3], rtol=0, atol=1e-9)
    for fits, expected in zip(pickle.loads(pickle.dumps(shared[2])), unshared[2], strict=True):
        assert fits.failures == expected.failures and len(fits.failures) == 8
        np.testing.assert_array_equal(fits.nu, expected.nu)
        np.testing.assert_allclose(fits.rho, expected.rho, rtol=0, atol=1e-13)
        np.testing.assert_allclose(fits.loglik, expected.loglik, rtol=1e-9, atol=1e-8)
        np.testing.assert_array_equal(fits.get_training_points(5), expected.get_training_points(5))


@pytest.mark.parametrize("copula", ["student", "student5", "auto", "gaussian", "clayton180", "n14"])
def test_cancelling_mispricings_are_bitwise_equal(copula):
    series = simulate_returns(100)
    series[:8, 110:112] = [-9, 9]
    shared, unshared = fit_shared_and_unshared(series, 100, [copula])
    np.testing.assert_array_equal(shared[3], unshared[3])


def test_compiled_tau_matches_scipy():
    series = simulate_returns(170)[:8]
    a, b = np.triu_indices(8, 1)
    expected = [stats.kendalltau(x, y).statistic for x, y in zip(series[a], series[b], strict=True)]
    np.testing.assert_allclose(
        compute_kendall_tau(compute_ranks(series)[0], a, b, compiled=True), expected, atol=1e-14
    )
