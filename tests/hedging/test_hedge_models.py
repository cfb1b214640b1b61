"""The built-in hedge models, against independent estimators and simulated processes."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from statsmodels.tsa.vector_ar.vecm import coint_johansen

import copulatrade as ct
from copulatrade.hedging import (
    BUILTIN_HEDGE_MODELS,
    BetaHedge,
    JohansenHedge,
    KalmanHedge,
    TotalLeastSquaresHedge,
    VolatilityHedge,
)

TRADING_BAR_COUNT = 200


def build_window(log_prices):
    def slice_fields(bars):
        returns = np.diff(log_prices, axis=0, prepend=log_prices[:1])
        arrays = {"dates": np.arange(len(log_prices)), "prices": np.exp(log_prices), "returns": returns}
        empty = dict.fromkeys(["u", "v", "mi_a", "mi_b"], np.empty(0))
        return {name: values[bars] for name, values in arrays.items()} | empty

    train = ct.Bars(**slice_fields(slice(None, -TRADING_BAR_COUNT)))
    return ct.Window(**slice_fields(slice(-TRADING_BAR_COUNT, None)), copula=None, train=train)


def simulate_cointegrated(ratio, bar_count=500, seed=0):
    """A common random walk, with independent AR(1) noise of equal variance in both log prices."""
    rng = np.random.default_rng(seed)
    trend = rng.normal(0, 0.015, bar_count).cumsum()
    noise = lfilter([1], [1, -0.5], rng.normal(0, 0.004, (bar_count, 2)), axis=0)
    return np.column_stack([ratio * trend, trend]) + noise + [3, 4]


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning:statsmodels")
@pytest.mark.parametrize("lags", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_johansen_matches_statsmodels(lags, seed):
    window = build_window(simulate_cointegrated(1.6, seed=seed))
    a, b = coint_johansen(np.log(window.train.prices), det_order=0, k_ar_diff=lags).evec[:, 0].real
    assert JohansenHedge(lags).compute_hedge_ratio(window) == pytest.approx(-b / a, rel=1e-8)


def test_tls_minimizes_orthogonal_distances():
    window = build_window(simulate_cointegrated(0.7))
    a, b = np.log(window.train.prices).T
    expected = minimize_scalar(
        lambda h: np.var(a - h * b) / (1 + h**2), bounds=(0, 5), options={"xatol": 1e-9}
    )
    assert TotalLeastSquaresHedge().compute_hedge_ratio(window) == pytest.approx(expected.x, rel=1e-6)


@pytest.mark.parametrize("model", [TotalLeastSquaresHedge(), JohansenHedge(0), JohansenHedge()])
def test_symmetric_models_recover_the_ratio_in_either_order(model):
    log_prices = simulate_cointegrated(1.6, 2000)
    assert model.compute_hedge_ratio(build_window(log_prices)) == pytest.approx(1.6, abs=0.02)
    for seed in range(20):  # Independent random walks often give a negative estimate.
        log_prices = np.random.default_rng(seed).normal(0, 0.01, (300, 2)).cumsum(axis=0)
        forward, backward = (
            model.compute_hedge_ratio(build_window(log_prices[:, ::step])) for step in (1, -1)
        )
        assert forward > 0 and forward * backward == pytest.approx(1)


def test_return_models_match_numpy():
    window = build_window(simulate_cointegrated(1.6))
    a, b = window.train.returns.T
    assert BetaHedge().compute_hedge_ratio(window) == pytest.approx(np.polyfit(b, a, 1)[0])
    assert VolatilityHedge().compute_hedge_ratio(window) == pytest.approx(a.std() / b.std())


def test_kalman_follows_a_drifting_ratio():
    rng = np.random.default_rng(0)
    b, ratio = 0.2 * np.sin(np.arange(600) / 5), np.linspace(0.5, 2, 600)
    window = build_window(np.column_stack([ratio * b + rng.normal(0, 0.002, 600), b]))
    assert KalmanHedge().compute_hedge_ratio(window) == pytest.approx(ratio[-TRADING_BAR_COUNT:], abs=0.08)


@pytest.mark.parametrize("name", BUILTIN_HEDGE_MODELS)
def test_ratios_ignore_price_scale_and_allow_collinear_legs(name):
    compute_ratio, log_prices = BUILTIN_HEDGE_MODELS[name]().compute_hedge_ratio, simulate_cointegrated(1.3)
    rescaled = build_window(log_prices + np.log([1e4, 1e-3]))
    assert compute_ratio(rescaled) == pytest.approx(compute_ratio(build_window(log_prices)), rel=1e-6)
    collinear = build_window(log_prices[:, 1:] * [2, 1])
    assert compute_ratio(collinear) == pytest.approx(1 if name == "dollar" else 2)
    assert np.isfinite(compute_ratio(build_window(log_prices * [1, 0]))).all()


@pytest.mark.parametrize(("lags", "message"), [(-1, "0 or more"), (100, "requires 307 training bars")])
def test_johansen_rejects_invalid_lags(lags, message):
    with pytest.raises(ct.InputError, match=message):
        JohansenHedge(lags).compute_hedge_ratio(build_window(simulate_cointegrated(1)))
