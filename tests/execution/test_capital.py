"""Allocation of capital: debts, ruin, and pairs that cannot close at the end of a window."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.execution.test_ledger import ZERO_COSTS
from tests.simulated import ScriptedStrategy, simulate_pair, simulate_universe

HOLD_OPTIONS = {"strategy": ScriptedStrategy((1,)), "copulas": "gaussian", "train": 30}


@dataclass(frozen=True)
class Hold:
    """Long in the named pairs, from a date on."""

    pairs: tuple = ()
    since: str = "1900"

    def signals(self, window):
        is_selected = not self.pairs or "/".join(window.tickers) in self.pairs
        return is_selected * (window.dates >= np.datetime64(self.since)).astype(float)


def compute_gross_profit(trade):
    return sum(
        trade[f"shares_{leg}"] * (trade[f"exit_price_{leg}"] - trade[f"entry_price_{leg}"]) for leg in "ab"
    )


def test_cohort_debt_reduces_account_equity():
    prices = simulate_pair(80)
    prices.iloc[45:, 1] *= 5
    result = ct.backtest(prices, "A,B", trade=60, cohorts=3, adjusted=True, **HOLD_OPTIONS, **ZERO_COSTS)
    first = result.trades.iloc[0]
    assert first["profit"] == pytest.approx(compute_gross_profit(first))
    assert first["profit"] < -50_000
    assert result.equity.loc[first["exit_date"]].item() == pytest.approx(100_000 + first["profit"])


def test_ruined_pair_closes_with_regular_order():
    prices = simulate_universe(120, 4)
    prices.iloc[45:, 1] *= 3.4
    result = ct.backtest(prices, pairs="A/B,C/D", trade=60, borrow_bps=0, **HOLD_OPTIONS)
    ruined_trade = result.trades.iloc[0]
    assert (ruined_trade["reason"], ruined_trade["exit_date"]) == (
        "ruin",
        prices.index[47],
    )  # bar 46 confirms the jump
    orders = result.orders.query("pair == 'A/B' and date <= @ruined_trade.exit_date")
    assert len(orders) == 4 and (orders["cost"] > 0).all()
    assert ruined_trade["profit"] == pytest.approx(compute_gross_profit(ruined_trade) - orders["cost"].sum())
    assert result.trades.query("pair == 'A/B'")["entry_date"].tolist() == [*prices.index[[32, 92]]]
    assert any("A pair's equity reached zero" in text for text in result.warnings)


def test_cohort_without_capital_does_not_trade():
    prices = simulate_pair(200)
    prices.iloc[35:, 1] *= 3.5
    trades = ct.backtest(prices, "A,B", trade=30, cohorts=3, **HOLD_OPTIONS, **ZERO_COSTS).trades
    assert trades[["shares_a", "shares_b"]].all(axis=None) and trades["return"].notna().all()
    assert prices.index[62] not in set(trades["entry_date"])


def get_entries_after_halt(halted, strategy, **options):
    """Windows of 20 bars start on bars 31 and 51, and some tickers are halted from 48 to 59."""
    prices = simulate_universe(75, 6)
    prices.loc[prices.index[48:60], halted] = np.nan
    options = (
        HOLD_OPTIONS | {"strategy": strategy, "trade": 20, "pairs": "A/B,C/D,E/F", **ZERO_COSTS} | options
    )
    trades = ct.backtest(prices, **options).trades
    later = trades[trades["entry_date"] > prices.index[50]].drop_duplicates("pair").set_index("pair")
    return later.assign(bar=prices.index.get_indexer(later["entry_date"]))


def test_halt_over_window_end_delays_only_the_halted_pair():
    assert get_entries_after_halt(["B"], Hold())["bar"].to_dict() == {"C/D": 52, "E/F": 52, "A/B": 61}


def test_halted_pair_without_position_releases_capital():
    later = get_entries_after_halt(["D"], Hold(pairs=("A/B", "E/F")))
    assert later["bar"].to_dict() == {"A/B": 52, "E/F": 52}
    np.testing.assert_allclose(later["shares_a"] * later["entry_price_a"], 100_000 / 6, rtol=0.03)


def make_prices_with_replaced_pair():
    """A/B is the best pair of the first window, is halted over its end, and leaves the next to A/C."""
    prices = simulate_universe(90, 3)
    prices["B"] = prices["A"] * np.exp(np.random.default_rng(1).normal(0, 1e-4, 90))
    prices.iloc[48:60, 1] = np.nan
    return prices


def test_trade_below_lot_size_does_not_block_capital():
    prices = make_prices_with_replaced_pair() * [1, 50, 1]
    options = {**HOLD_OPTIONS, **ZERO_COSTS, "universe": "all", "top": 1, "trade": 20, "lot": 100}
    skipped = ct.backtest(prices, **options)
    without_signal = ct.backtest(prices, **options | {"strategy": Hold(since=str(prices.index[51]))})
    assert skipped.trades["entry_date"].iloc[0] == prices.index[52]
    pd.testing.assert_frame_equal(skipped.equity, without_signal.equity)


def test_stops_count_from_delayed_fill():
    prices = make_prices_with_replaced_pair()
    prices.iloc[59:, 2] *= 1.2
    options = {**HOLD_OPTIONS, **ZERO_COSTS, "universe": "all", "top": 1, "trade": 20}
    delayed_trade = ct.backtest(prices, stop_loss=0.05, lag=2, **options).trades.iloc[1]
    assert (delayed_trade["entry_date"], delayed_trade["reason"]) == (prices.index[60], "window_end")
    prices.iloc[32:40, 1] = np.nan
    trades = ct.backtest(prices, "A,B", max_hold=5, **HOLD_OPTIONS).trades
    assert trades.loc[0, ["entry_date", "bars"]].tolist() == [prices.index[40], 5]


def test_delisting_settles_at_close_with_open_fills():
    closes = simulate_pair(80)
    closes.iloc[45:, 1] = np.nan
    opens = closes.copy()
    closes.iloc[50:, 0] *= 0.8
    prices = pd.concat({"Open": opens, "Close": closes}, axis=1)
    trade = ct.backtest(prices, "A,B", trade=60, max_gap=5, fill="open", **HOLD_OPTIONS).trades.iloc[0]
    assert (trade["exit_date"], trade["exit_price_a"]) == (closes.index[50], closes.iloc[50, 0])


@pytest.mark.parametrize("account", ["separate", "netted"])
@pytest.mark.parametrize(("lot", "digits", "capital"), [(1, 0, 1e5), (0.001, 3, 50)])
def test_lots_are_exact_in_every_table(account, lot, digits, capital):
    options = {"universe": "all", "top": 4, "cohorts": 2, "train": 100, "copulas": "frank"}
    result = ct.backtest(simulate_universe(), lot=lot, capital=capital, account=account, **options)
    shares = [*result.orders["shares"], *result.positions["shares"]]
    if account == "separate":
        shares += [*result.trades["shares_a"], *result.trades["shares_b"]]
    assert len(shares) > 500
    assert shares == [round(count, digits) for count in shares]


def test_borrow_fee_is_independent_of_min_fee_and_later_calendar():
    options = {"copulas": "frank", "train": 100, "borrow_bps": 500}
    expected = ct.backtest(simulate_pair(), "A,B", **options).equity
    np.testing.assert_allclose(
        ct.backtest(simulate_pair(), "A,B", min_fee=1e-9, **options).equity, expected, 1e-13
    )
    weekends = pd.date_range(simulate_pair().index[-1], periods=1001)[1:]
    longer = simulate_pair(1400).set_axis(simulate_pair().index.append(weekends))
    longer.iloc[:400] = simulate_pair()
    np.testing.assert_allclose(ct.backtest(longer, "A,B", **options).equity[: len(expected)], expected, 1e-13)


def test_size_on_signal_uses_signal_close():
    prices = simulate_pair(60)
    orders = ct.backtest(prices, "A,B", size_on="signal", lag=2, **HOLD_OPTIONS).orders
    assert orders["date"].tolist() == [prices.index[33]] * 2
    np.testing.assert_allclose(orders["shares"], [50_000, -50_000] / prices.iloc[31])
