"""The selectors pca and etf, against scikit-learn and simulated factor models."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn import decomposition, linear_model, preprocessing

import copulatrade as ct
from copulatrade.selection.factors import ETF, PCA
from tests.simulated import build_price_table


def simulate_factor_market(bar_count=253, stock_count=60, memory=1.0):
    rng = np.random.default_rng(0)
    loadings = rng.normal([[1], [0], [0]], [[0.2], [0.5], [0.5]], (3, stock_count))
    residuals = lfilter([1], [1, -memory], rng.normal(0, 0.008, (bar_count, stock_count)), axis=0)
    levels = rng.normal(0, 0.01, (bar_count, 3)).cumsum(axis=0) @ loadings + residuals
    return build_price_table(levels, [f"S{index:02}" for index in range(stock_count)])


def compute_spread_returns(formation, selector):
    returns = formation.returns
    pairs = selector.select_pairs(formation)
    spreads = {pair.a: returns[pair.a] - returns[list(pair.b)] @ pd.Series(pair.b) for pair in pairs}
    return pd.DataFrame(spreads)[returns.columns]


def fit_eigenportfolios(formation):
    scores = preprocessing.scale(formation.returns)
    return decomposition.PCA(3, svd_solver="full").fit_transform(scores)


def test_full_basket_spread_is_proportional_to_the_pca_residual():
    formation = ct.FormationData(simulate_factor_market())
    factors, returns = fit_eigenportfolios(formation), formation.returns
    expected = returns - linear_model.LinearRegression().fit(factors, returns).predict(factors)
    np.testing.assert_allclose(compute_spread_returns(formation, PCA(3, 59)).corrwith(expected), 1)


def test_sparse_basket_has_no_factor_exposure_and_tracks_the_full_one():
    formation = ct.FormationData(simulate_factor_market())
    assert {len(pair.b) for pair in PCA(3, 12).select_pairs(formation)} == {12}
    spreads = compute_spread_returns(formation, PCA(3, 12))
    betas = linear_model.LinearRegression().fit(fit_eigenportfolios(formation), spreads).coef_
    np.testing.assert_allclose(betas, 0, atol=1e-12)
    assert spreads.corrwith(compute_spread_returns(formation, PCA(3, 59))).median() > 0.97


def test_etf_selects_the_generating_fund_at_its_regression_beta():
    rng = np.random.default_rng(0)
    funds = rng.normal(0, 0.01, (253, 2)).cumsum(axis=0)
    stocks = funds[:, [1, 0]] * [0.6, 1.5] + rng.normal(0, 0.005, (253, 2)).cumsum(axis=0)
    prices = build_price_table(np.hstack([stocks, funds]), ["A", "B", "X", "Y"])
    formation = ct.FormationData(prices, against=("X", "Y"))
    expected = []
    for stock, fund in ("BX", "AY"):
        model = linear_model.LinearRegression().fit(formation.returns[[fund]], formation.returns[stock])
        expected.append(ct.Pair(stock, {fund: pytest.approx(model.coef_[0])}))
    assert ETF().select_pairs(formation) == expected
    result = ct.backtest(prices, select="etf", against=["x", "y"], train=100, copulas="gaussian", starts=0)
    assert set(result.windows["pair"]) == {"B/X", "A/Y"}


def test_preset_earns_money_only_where_residuals_revert():
    options = {"preset": "avellaneda-lee", "select_params": {"components": 3}, "fee_bps": 0, "starts": 0}
    reverting, random_walk = (
        ct.backtest(simulate_factor_market(600, 20, memory), **options).metrics["sharpe"].item()
        for memory in (0.8, 1.0)
    )
    assert reverting > 5 and abs(random_walk) < 2.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "etf"}, "needs funds"),
        ({"select": "pca"}, "more tickers than"),
        ({"select": "pca", "select_params": {"members": 5}}, "components=15 and members=5"),
        ({"select": "pca", "against": "S00"}, "does not use"),
        ({"select": "pca", "per_ticker": 2}, "works only with"),
        ({"universe": "all", "select_params": {"top": 2}}, "takes no"),
    ],
)
def test_unusable_options_are_refused(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.backtest(simulate_factor_market(300, 6), **options)
