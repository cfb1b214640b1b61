"""Lots and fees count the shares that really traded."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import copulatrade as ct
from copulatrade.data.panel import Panel
from copulatrade.execution.costs.shares import infer_corporate_actions
from tests.execution.costs.markets import WINDOWS, Market, filter_warnings
from tests.simulated import ScriptedStrategy, simulate_pair

MARKET = Market()
HOLD_OPTIONS = {"strategy": ScriptedStrategy(), **WINDOWS}


@pytest.mark.parametrize("options", [{"lot": 10}, {"size_on": "signal"}, {"lot": 2, "account": "netted"}])
def test_later_dividends_and_splits_change_no_earlier_order(options):
    whole = ct.backtest(MARKET.build_frame(), "A,B", **HOLD_OPTIONS, **options).orders
    for bars in (45, 66):
        earlier = ct.backtest(MARKET.build_frame(bars), "A,B", **HOLD_OPTIONS, **options).orders
        pd.testing.assert_frame_equal(earlier, whole.iloc[: len(earlier)], rtol=1e-9)


def test_an_exit_closes_the_lots_that_were_bought():
    result = ct.backtest(MARKET.build_frame(), "A,B", lot=10, **HOLD_OPTIONS)
    a, b = (result.orders["shares"][result.orders["ticker"] == name].tolist() for name in "AB")
    assert a[0] % 10 == b[0] % 10 == 0
    assert (a[1], b[1]) == (-4 * a[0], -b[0])
    assert not filter_warnings(result, "adjusted shares")


def test_a_lot_that_was_not_affordable_is_not_bought():
    prices = simulate_pair(120)
    high_traded_prices = pd.concat({"Close": prices, "Traded": prices * [28, 1]}, axis=1)
    real, adjusted = (
        ct.backtest(table, "A,B", lot=100, **HOLD_OPTIONS) for table in (high_traded_prices, prices)
    )
    assert real.orders.empty
    assert len(adjusted.orders)
    assert filter_warnings(adjusted, "adjusted shares")[0].tickers == ("A", "B")


def test_a_ticker_without_traded_prices_keeps_adjusted_shares():
    frame = MARKET.build_frame().drop(columns=[("Traded", "B")])
    result = ct.backtest(frame, "A,B", lot=1, **HOLD_OPTIONS)
    assert filter_warnings(result, "adjusted shares")[0].tickers == ("B",)
    for ticker, field in (("A", "Traded"), ("B", "Close")):
        orders = result.orders[result.orders["ticker"] == ticker]
        np.testing.assert_allclose(orders["price"], frame[field, ticker][orders["date"]])


def test_resampled_bars_keep_whole_lots():
    result = ct.backtest(
        Market(200).build_frame(),
        "A,B",
        lot=2,
        resample="1wk",
        strategy=ScriptedStrategy(),
        train=20,
        trade=5,
    )
    assert len(result.orders)
    assert (result.orders["shares"] % 1 == 0).all()


def test_lot_size_per_ticker():
    prices = simulate_pair(120) * [600, 0.005]
    costs = pd.DataFrame({"ticker": ["A", "B"], "lot": [0.001, 100]})
    for account in ("separate", "netted"):
        orders = ct.backtest(prices, "A,B", costs=costs, account=account, **HOLD_OPTIONS).orders
        lots = orders["shares"] / orders["ticker"].map({"A": 0.001, "B": 100})
        np.testing.assert_allclose(lots, lots.round(), atol=1e-6)
        assert 0 < orders["shares"].iloc[0] < 1


def infer_actions(closes, traded):
    return infer_corporate_actions(Panel({"close": pd.DataFrame(closes), "traded": pd.DataFrame(traded)}))


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=6))
def test_step_decomposition_preserves_value(steps):
    traded = 50 / np.cumprod([1, *steps])
    actions = infer_actions(np.full(len(traded), 7.0), traded)
    prices = 7 * actions.scale[:, 0]
    np.testing.assert_allclose(prices * actions.split[:, 0], traded)
    np.testing.assert_allclose(prices[1:] + actions.dividend[1:, 0] * prices[:-1], prices[:-1], rtol=2e-5)


def test_prices_in_cents_make_no_splits():
    actions = infer_actions((MARKET.traded * MARKET.factor).round(2), MARKET.traded)
    np.testing.assert_array_equal(actions.split[:-1] / actions.split[1:], MARKET.splits[1:])


def test_real_splits_and_dividends_are_recovered(reference):
    file = reference / "markets" / "us-daily.csv.gz"
    rows = pd.read_csv(file, parse_dates=["date"]).query("ticker in ('AAPL', 'NVDA')")
    closes, adjusted, splits, dividends = (
        rows.pivot(index="date", columns="ticker", values=name)
        for name in ("close", "adj_close", "split", "dividend")
    )
    later = splits.where(splits > 0, 1)[::-1].cumprod()[::-1].shift(-1, fill_value=1.0)
    actions = infer_actions(adjusted, closes * later)
    np.testing.assert_array_equal(actions.split, later)
    np.testing.assert_allclose(actions.dividend[1:], (dividends / closes.shift())[1:], atol=1e-4)
