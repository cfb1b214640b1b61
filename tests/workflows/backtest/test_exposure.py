"""The exposure report, against sums of the run's positions and orders."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_universe

PRICES = simulate_universe(500)
GROUPS = pd.Series(np.resize(["x", "y"], PRICES.shape[1]), PRICES.columns, name="group")
OPTIONS = {"universe": "all", "top": 4, "train": 120, "copulas": "frank", "strategy": "graded", "starts": 0}


@pytest.fixture(scope="module")
def netted():
    groups = GROUPS.rename_axis("ticker").reset_index()
    return ct.backtest(PRICES, account="netted", max_weight=0.15, groups=groups, **OPTIONS)


def pivot_positions(result, column):
    table = result.positions.pivot(index="date", columns="ticker", values=column)
    return table.reindex(result.equity.index).fillna(0)


def test_exposure_and_profit_by_ticker_and_group(netted):
    weights, tickers = pivot_positions(netted, "weight"), netted.tickers.set_index("ticker")
    np.testing.assert_allclose(netted.exposures["gross"], weights.abs().sum(axis=1), atol=1e-9)
    np.testing.assert_allclose(netted.exposures["net"], weights.sum(axis=1), atol=1e-9)
    assert netted.book["frank"]["invested"] == pytest.approx(weights.abs().sum(axis=1).mean())
    assert abs(netted.book["frank"]["largest"]["weight"]) == pytest.approx(weights.abs().max(axis=None))

    earned = (pivot_positions(netted, "shares").shift() * PRICES.diff()).sum()[weights.columns]
    profits = earned - netted.orders.groupby("ticker")["cost"].sum()
    np.testing.assert_allclose(tickers["profit"][profits.index], profits, atol=1e-6)
    np.testing.assert_allclose(tickers["mean_gross"][weights.columns], weights.abs().mean())
    assert tickers["profit"]["(remainder)"] == pytest.approx(-netted.charges["borrow"].sum())

    groups, gross = netted.groups.set_index("group"), weights.abs().T.groupby(GROUPS).sum().T
    np.testing.assert_allclose(groups["max_gross"][gross.columns], gross.max())
    assert groups["profit"].sum() == pytest.approx(netted.equity["frank"].iloc[-1] - 1e5)


def test_historical_risk_uses_last_weights(netted):
    weights = pivot_positions(netted, "weight").iloc[-1]
    returns = PRICES.pct_change().dropna()[weights.index] @ weights
    risk = netted.book["frank"]["risk"]
    assert risk["historical"]["95"]["var"] == pytest.approx(returns.quantile(0.05))
    assert risk["copula"]["95"]["var"] == pytest.approx(returns.quantile(0.05), rel=0.2)


def test_savings_match_unbuffered_and_separate_runs(netted):
    limits = netted.book["frank"]["limits"]
    assert limits["max_gross"] == 0 < limits["max_weight"] < 1
    buffered, unbuffered = (ct.backtest(PRICES, account="netted", buffer=b, **OPTIONS) for b in (0.2, 0))
    savings = buffered.book["frank"]["savings"]
    assert savings["turnover"]["netted"] == pytest.approx(unbuffered.metrics["turnover"]["frank"])
    assert savings["sharpe_without_buffer"] == pytest.approx(unbuffered.metrics["sharpe"]["frank"])
    separate = ct.backtest(PRICES, **OPTIONS).metrics["turnover"]["frank"]
    assert savings["turnover"]["asked"] == pytest.approx(separate, rel=0.1)
    extra = (
        (unbuffered.orders["cost"].sum() - buffered.orders["cost"].sum())
        / 1e5
        / (len(unbuffered.equity) / 252)
    )
    assert savings["buffer"] == pytest.approx(extra, rel=0.1)


def test_loaded_result_has_exposure_report(netted, tmp_path):
    saved = ct.load(netted.save(tmp_path, report=False))
    for name in ("exposures", "tickers", "groups"):
        pd.testing.assert_frame_equal(getattr(saved, name), getattr(netted, name), check_dtype=False)
    assert saved.book == netted.book
    np.testing.assert_allclose(*(run.plot("flags").data[0].y for run in (saved, netted)), atol=1e-6)
