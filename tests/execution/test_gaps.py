"""Gaps, delistings, opens, hedges, lots and fees in worked cases."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.execution.test_ledger import ZERO_COSTS
from tests.simulated import ScriptedStrategy, build_price_table, simulate_pair, simulate_universe

SELECTIONS = [{"pair": "A,B"}, {"target": "A", "donors": "B"}, {"universe": "A,B"}]


def add_opens(closes):
    opens = closes * np.exp(np.random.default_rng(9).normal(0, 0.004, closes.shape))
    return opens, pd.concat({"Open": opens, "Close": closes}, axis=1)


def make_halted_prices(bar_count=90, halt_bar=60, halt_length=2):
    """A halves in a halt. Its first close after the halt is unconfirmed, and is missing too."""
    prices = simulate_pair(bar_count)
    prices.iloc[halt_bar:, 0] /= 2
    prices.iloc[halt_bar : halt_bar + halt_length, 0] = np.nan
    return prices


@pytest.mark.parametrize("trade", [60, 21, 20, 19])
def test_a_pair_a_basket_and_a_universe_lose_the_same_in_a_halt(trade):
    options = {
        "copulas": "frank",
        "train": 40,
        "trade": trade,
        "strategy": ScriptedStrategy((1,)),
        "adjusted": True,
    }
    first, *others = (
        ct.backtest(make_halted_prices(), **kind, **options).equity["frank"] for kind in SELECTIONS
    )
    assert first.iloc[22] / first.iloc[18] < 0.8
    for other in others:  # a universe does not pick a ticker with so long a gap again
        np.testing.assert_allclose(other[:22], first[:22], 1e-12)
        assert other.iloc[22] == pytest.approx(first.iloc[22], rel=1e-3)


@pytest.mark.parametrize("kind", SELECTIONS)
def test_delisting_closes_trade_after_max_gap(kind):
    prices = simulate_pair(100)
    prices.iloc[60:, 1] = np.nan
    options = {"copulas": "frank", "train": 40, "max_gap": 5, "delisting_return": -0.4}
    result = ct.backtest(prices, **kind, strategy=ScriptedStrategy((-1,)), **options)
    (trade,) = result.trades.to_dict("records")
    assert (trade["reason"], trade["exit_date"]) == ("no_price", prices.index[65])
    assert trade["exit_price_b"] == pytest.approx(0.6 * prices.iloc[59, 1])
    assert trade["exit_price_a"] == prices.iloc[65, 0]
    assert any(f"1 of frank, which earned {trade['profit']:,.0f}" in text for text in result.notes)


@pytest.mark.parametrize("lot", [None, 0.001])
@pytest.mark.parametrize("length", [2, 8, 17])
def test_capital_held_through_halt_is_not_reallocated(length, lot):
    prices = simulate_universe(200, 5)
    prices.iloc[120 : 120 + length, 0] = np.nan
    options = {"train": 100, "trade": 10, "top": 10, "lot": lot, "copulas": "frank", **ZERO_COSTS}
    result = ct.backtest(prices, universe="all", strategy=ScriptedStrategy((1,)), **options)
    trades, equity = result.trades, result.equity["frank"]
    assert trades["profit"].sum() == pytest.approx(equity.iloc[-1] - 100_000)
    assert (trades["exit_date"] == prices.index[120 + length]).sum() >= 4
    marks = prices.ffill()
    for date in equity.index[1:]:
        held = trades[(trades["entry_date"] <= date) & (trades["exit_date"] > date)]
        legs = held["pair"].str.split("/")
        gains = [
            held[f"shares_{leg}"]
            * (marks.loc[date, legs.str[leg_index]].to_numpy() - held[f"entry_price_{leg}"])
            for leg_index, leg in enumerate("ab")
        ]
        realised = trades.loc[trades["exit_date"] <= date, "profit"].sum()
        assert date == equity.index[-1] or equity[date] == pytest.approx(100_000 + realised + np.sum(gains))
        assert (2 * held["shares_a"] * held["entry_price_a"]).sum() + np.sum(gains) <= equity[date] + 1e-6


def test_weekend_bars_of_one_leg_are_not_gaps_in_the_other():
    prices = simulate_pair(300, freq="D")
    prices.loc[prices.index.day_of_week > 4, "B"] = np.nan
    result, expected = (ct.backtest(table, "A,B", train=100) for table in (prices, prices.dropna()))
    assert result.equity.equals(expected.equity)


@pytest.mark.parametrize("multiple", [3, -2])
def test_a_beta_hedge_of_a_fund_and_its_multiple_is_neutral(multiple):
    rng = np.random.default_rng(0)
    market = rng.normal(0, 0.008, 600)
    prices = build_price_table(
        np.log1p(np.outer(market, [1, multiple]) + rng.normal(0, 3e-4, (600, 2))).cumsum(axis=0)
    )

    def compute_beta(hedge):
        result = ct.backtest(
            prices, "A,B", copulas="frank", trade=10, hedge=hedge, strategy=ScriptedStrategy((1,))
        )
        return np.polyfit(market[254:], result.equity["frank"].pct_change()[1:], 1)[0]

    assert abs(compute_beta("beta")) < 0.05 < 0.35 < abs(compute_beta("dollar"))


def test_a_trade_that_rounds_to_one_leg_is_skipped_and_counted():
    prices = simulate_pair() * [1, 1000]
    result = ct.backtest(prices, "A,B", copulas="frank", train=100, lot=1)
    trade_count = ct.backtest(prices, "A,B", copulas="frank", train=100).metrics["trades"].item()
    assert result.trades.empty and not result.daily["position"].any()
    assert (result.equity == 100_000).all(axis=None)
    assert any(f"{trade_count} of frank" in text for text in result.warnings)


@pytest.mark.parametrize("kind", SELECTIONS[:2])
def test_cohorts_of_one_pair_are_backtests_that_start_later(kind):
    options = {"copulas": "frank", "train": 100, "trade": 60, "borrow_bps": 0, **kind}
    parts = [ct.backtest(simulate_pair()[offset:], **options).equity for offset in (0, 20, 40)]
    result = ct.backtest(simulate_pair(), cohorts=3, **options)
    np.testing.assert_allclose(
        result.equity["frank"], pd.concat(parts, axis=1).fillna(1e5).mean(axis=1), 1e-10
    )
    np.testing.assert_allclose(result.portfolio.value(), result.equity["frank"], 1e-10)


def test_portfolio_matches_equity_through_halt():
    _, prices = add_opens(make_halted_prices())
    options = {"fill": "open", "lot": 10, "min_fee": 20, "leverage": 1.5, "hedge": "beta", "borrow_bps": 0}
    result = ct.backtest(
        prices,
        "A,B",
        copulas="frank",
        train=40,
        trade=20,
        strategy=ScriptedStrategy((1,)),
        adjusted=True,
        **options,
    )
    np.testing.assert_allclose(result.portfolio.value(), result.equity["frank"], 1e-10)


def test_open_fills_need_opens_and_a_lag():
    with pytest.raises(ct.InputError, match="needs opening prices"):
        ct.backtest(simulate_pair(), "A,B", fill="open")
    with pytest.raises(ct.InputError, match="`lag` of 1"):
        ct.backtest(add_opens(simulate_pair())[1], "A,B", fill="open", lag=0)
