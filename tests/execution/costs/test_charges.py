"""All costs together, against equity computed independently from the orders."""

import statistics
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.execution.costs.markets import WINDOWS, Market
from tests.simulated import ScriptedStrategy

MARKET = Market(tickers=3)
DATES = MARKET.traded.index
RATES = pd.DataFrame({"date": DATES[[35, 60, 90]], "yearly_fraction": [0.03, 0.08, -0.01]})
FUNDING = pd.DataFrame(
    [
        (time, ticker, 3e-4 * np.sin(number + ord(ticker)))
        for number, time in enumerate(pd.date_range(DATES[0], DATES[-1] + pd.Timedelta("16h"), freq="8h"))
        for ticker in "ABC"
    ],
    columns=["time", "ticker", "rate"],
)
COSTS = pd.DataFrame(
    {
        "ticker": ["A", "B", "B", "A"],
        "date": [None, None, DATES[50], DATES[74] + pd.Timedelta("1D")],  # a Saturday
        "lot": [10, 4, None, None],
        "borrow_bps": [None, 100, 3000, 900],
        "fee_bps": [None, None, -2, 7],
    }
)
ALL_COST_OPTIONS = {
    "cash_rate": RATES,
    "funding": FUNDING,
    "costs": COSTS,
    "impact": 0.7,
    "fee_per_share": 0.005,
}
ALL_COST_OPTIONS |= {
    "strategy": ScriptedStrategy((1,) * 9 + (0, -1, -1, -1, -1, -1, -1, -1, -1, 0.5)),
    **WINDOWS,
}


def get_rate(name, ticker, date, default):
    rows = COSTS[(COSTS["ticker"] == ticker) & ~(COSTS["date"] > date)][name].dropna()
    return (rows.iloc[-1] if len(rows) else default) / 1e4


def compute_expected_equity(orders, fill):
    """Equity by date, in the shares and at the prices of the day."""
    market, cash, shares, equity = MARKET, 100_000.0, defaultdict(float), {}
    returns, values = (market.traded * market.factor).pct_change(), market.traded * market.volumes
    for bar in range(31, len(DATES)):
        date, before = DATES[bar], DATES[bar - 1]
        years = (date - before).days / 365
        cash *= 1 + [0, *RATES[RATES["date"] <= before]["yearly_fraction"]][-1] * years
        days = FUNDING["time"].dt.normalize()
        for (pair, ticker), held in shares.items():
            value = held * market.traded.at[before, ticker]
            cash += min(value, 0) * get_rate("borrow_bps", ticker, before, 25) * years
            cash -= (
                value
                * FUNDING["rate"][(FUNDING["ticker"] == ticker) & (days > before) & (days <= date)].sum()
            )
            cash += held * market.dividends.at[date, ticker]
            shares[pair, ticker] *= market.splits.at[date, ticker]
        for order in orders[orders["date"] == date].itertuples():
            price = (market.opens if fill == "open" else market.traded).at[date, order.ticker]
            assert order.price == pytest.approx(price)
            value, past = order.shares * price, slice(bar - 21, bar)
            paid = value + 4e-4 * abs(value)
            cash -= paid + abs(paid) * get_rate("fee_bps", order.ticker, date, 1) + 0.005 * abs(order.shares)
            sigma = statistics.stdev(returns[order.ticker].iloc[past])
            cash -= 0.7 * sigma * abs(value) ** 1.5 / values[order.ticker].iloc[past].mean() ** 0.5
            shares[order.pair, order.ticker] += order.shares
        equity[date] = cash + sum(
            held * market.traded.at[date, ticker] for (_, ticker), held in shares.items()
        )
    return pd.Series(equity)


@pytest.mark.parametrize(
    "options",
    [{}, {"fill": "open", "size_on": "signal"}, {"account": "netted"}, {"account": "netted", "fill": "open"}],
)
def test_equity_matches_independent_calculation(options):
    result = ct.backtest(MARKET.build_frame(), pairs="A/B,C/A", **ALL_COST_OPTIONS, **options)
    expected = compute_expected_equity(result.orders, options.get("fill"))
    np.testing.assert_allclose(result.equity["gaussian"][expected.index], expected, rtol=0, atol=1e-4)
    paid = result.charges[["borrow", "interest", "funding", "dividends", "impact", "fixed_fees"]]
    assert (paid.abs().sum() > 5).all()


def test_saved_run_with_cost_tables_is_reproducible(tmp_path, cli):
    MARKET.build_frame().stack(level=1).rename_axis(["date", "ticker"]).to_csv("prices.csv")
    RATES.to_csv("rates.csv", index=False)
    options = ALL_COST_OPTIONS | {"strategy": None, "cash_rate": "rates.csv"}
    result = ct.backtest("prices.csv", "A,B", **options)
    result.save("run", report=False)
    pd.testing.assert_frame_equal(ct.backtest(config="run").equity, result.equity)
    assert result.charges["dividends"].any()
    assert "yearly fractions" in (tmp_path / "run" / "run.json").read_text()


def test_sweep_and_screen_costs_match_backtest(tmp_path):
    prices, options = MARKET.build_frame(), ALL_COST_OPTIONS | {"strategy": None}
    columns = ["total_return", "sharpe", "sortino", "trades"]

    def compute_expected(pair, **changes):
        return ct.backtest(prices, pair, **options | changes).metrics[columns].iloc[0].tolist()

    grid = {"impact": [0, 2], "cash_rate": [0, 0.1]}
    for _ in ("run", "resumed"):
        swept = ct.sweep(prices, "A,B", grid=grid, out=tmp_path / "sweep", report=False, **options).table
    for _, row in swept.iterrows():
        assert row[columns].tolist() == pytest.approx(compute_expected("A,B", **row[list(grid)]))
    screened = ct.screen(prices, min_bars=50, **options).table
    assert len(screened) == 3
    for _, row in screened.iterrows():
        assert row[columns].tolist() == pytest.approx(compute_expected(row["pair"].split("/")))
