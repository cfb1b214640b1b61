"""Market impact, large orders and capacity."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.data.liquidity import estimate_liquidity
from copulatrade.data.panel import Panel
from copulatrade.reporting.figures.capacity import build_capacity_figure
from tests.execution.costs.markets import WINDOWS, filter_warnings, make_session_prices
from tests.simulated import ScriptedStrategy, simulate_pair


def add_volumes(prices, value=1e7):
    return pd.concat({"Close": prices, "Volume": value / prices}, axis=1)


def test_impact_is_refused_without_volumes():
    with pytest.raises(ct.InputError, match="no volumes for A, B"):
        ct.backtest(simulate_pair(), "A,B", impact=1)
    with pytest.raises(ct.InputError, match=r"no volumes for B\."):
        ct.sweep(add_volumes(simulate_pair()).drop(columns=[("Volume", "B")]), "A,B", grid={"impact": [0, 1]})


def test_intraday_orders_are_measured_against_earlier_days():
    closes = make_session_prices("2025-10-06", "2025-10-17")
    volumes = closes * 0 + np.arange(len(closes))[:, None]
    liquidity = estimate_liquidity(Panel({"close": closes, "volume": volumes}), np.array([1]))
    today, earlier = closes.index >= "2025-10-17", closes.index < "2025-10-17"
    value = (closes * volumes)["B"][earlier].sum() / 9
    sigma = closes["B"][earlier].at_time("15:30").pct_change().std()
    np.testing.assert_allclose(liquidity.illiquidity[today, 1], sigma / value**0.5)


def test_liquidity_is_forward_filled_through_halt():
    closes = simulate_pair(120)
    closes.iloc[40:75, 0] = np.nan
    liquidity = estimate_liquidity(Panel({"close": closes, "volume": 1e6 / closes}), np.array([0]))
    sigma = closes["A"].dropna().pct_change().reindex(closes.index).rolling(21, 2).std().ffill().shift()
    np.testing.assert_allclose(liquidity.illiquidity[:, 0], sigma / 1e3)


def test_orders_before_there_is_an_estimate_are_counted():
    prices = add_volumes(make_session_prices("2025-10-06", "2025-10-17"))
    result = ct.backtest(prices, "A,B", impact=1, strategy=ScriptedStrategy((1, 0)), **WINDOWS)
    free = result.orders["date"] < "2025-10-09"
    assert f"on {free.sum()} orders" in filter_warnings(result, "impact unknown")[0]
    assert result.charges.query("impact > 0")["date"].iloc[0] == result.orders["date"][~free].iloc[0]


def test_order_above_tenth_of_daily_volume_warns():
    for capital, warned in ((1.6e6, False), (2.1e6, True)):
        result = ct.backtest(
            add_volumes(simulate_pair(60)), "A,B", capital=capital, strategy=ScriptedStrategy(), **WINDOWS
        )
        assert bool(filter_warnings(result, "large orders")) == warned


@pytest.mark.parametrize("account", ["separate", "netted"])
def test_capacity_matches_backtests_at_that_capital(account):
    prices, options = (
        add_volumes(simulate_pair(900, 0.7), 1e9),
        {"account": account, "cash_rate": 0.03, "copulas": "gaussian"},
    )
    result = ct.backtest(prices, "A,B", **options)
    capacity = result.significance["gaussian"]["capacity"]

    def compute_sharpe(capital):
        return ct.backtest(prices, "A,B", capital=capital, impact=1, **options).metrics["sharpe"].item()

    assert capacity["without_impact"] == pytest.approx(result.metrics["sharpe"].item())
    assert capacity["sharpe"][2] == pytest.approx(compute_sharpe(capacity["capital"][2]))
    assert compute_sharpe(capacity["half"]) == pytest.approx(capacity["without_impact"] / 2, rel=0.01)
    assert "That assumes --impact 1" in result.findings["capacity"]
    assert build_capacity_figure(result.significance, 1e5)["data"][1]["x"] == [capacity["half"]]


def test_capacity_requires_profit_and_volumes():
    result = ct.backtest(add_volumes(simulate_pair(200)), "A,B", fee_bps=300, **WINDOWS)
    assert np.isnan(result.significance["gaussian"]["capacity"]["half"])
    assert "capacity" not in ct.backtest(simulate_pair(200), "A,B", **WINDOWS).significance["gaussian"]
