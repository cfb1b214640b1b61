"""Placing each evening's orders reproduces the backtest's fills."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests import simulated
from tests.simulated import ScriptedStrategy
from tests.workflows.live.trader import compute_backtest_orders, get_net_orders, replay_signals

ACTIVE_STRATEGY = ScriptedStrategy((1, 1, -1, -1, 0, 1, 1, 1))
PORTFOLIO_OPTIONS = {"universe": "all", "top": 2, "disjoint": True}


@pytest.mark.parametrize(
    ("source_option", "freq", "halt", "options"),
    [
        (None, "B", 4, {"pair": "A,B", "lot": 1, "refit": "week"}),
        ("holdings", "B", 4, {**PORTFOLIO_OPTIONS, "lot": 10, "trade": 8, "lag": 2}),
        (None, "B", 99, {**PORTFOLIO_OPTIONS, "lot": 1, "trade": 8}),
        ("fills", "D", 99, {**PORTFOLIO_OPTIONS, "lot": 0.001, "refit": "week", "lag": 0}),
        (None, "D", 99, {"universe": "all", "top": 4, "account": "netted", "trade": 8, "strategy": "graded"}),
        (
            "holdings",
            "B",
            4,
            {"universe": "all", "top": 4, "account": "netted", "trade": 8, "lot": 1, "lag": 2},
        ),
        (None, "B", 0, {"universe": "all", "top": 4, "trade": 8, "cohorts": 2, "stop_loss": 0.004}),
    ],
)
def test_replay_matches_backtest_through_refits_halts_and_delistings(source_option, freq, halt, options):
    prices = simulated.simulate_universe(50, 4, freq=freq)
    prices.iloc[39 : 39 + halt, 0] = np.nan  # across a window's end
    options = {"strategy": ACTIVE_STRATEGY, "copulas": "gaussian", "train": 30, "max_gap": 5, **options}
    options["trade_from"] = prices.index[33]
    expected = compute_backtest_orders(prices, **options)
    assert len(expected) >= 10
    assert replay_signals(prices, 33, source_option, **options) == pytest.approx(expected)


def test_exit_closes_entry_shares_without_trade_from():
    prices, strategy = (
        simulated.simulate_pair(47),
        ScriptedStrategy((1, 1, 0, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1, 0, 0, 0)),
    )
    prices.iloc[33:, 0] *= 1.4  # the first trade's profit must size nothing
    fills = replay_signals(prices, 38, pair="A,B", strategy=strategy, copulas="gaussian", train=30, lot=1)
    (a, b), entry, exit = 50_000 // prices.iloc[40], prices.index[41], prices.index[45]
    assert fills == {(entry, "A"): -a, (entry, "B"): b, (exit, "A"): a, (exit, "B"): -b}


HOLD_OPTIONS = {"strategy": ScriptedStrategy(), "copulas": "gaussian", "train": 30, "trade": 60, "max_gap": 5}


def list_orders(prices, bars, **options):
    orders = ct.signal(prices.iloc[:bars], **HOLD_OPTIONS, **options).orders
    return orders[["ticker", "side", "when"]].to_numpy().tolist()


def test_a_delisting_closes_the_other_leg_once():
    prices = simulated.simulate_pair(60)
    prices.iloc[45:, 1] = np.nan
    days = [list_orders(prices, bars, pair="A,B") for bars in (50, 51, 52, 60)]
    assert days == [[], [["A", "sell", "this close"]], [], []]


def test_a_delisted_ticker_is_never_ordered():
    prices = simulated.simulate_universe(53, 4)
    prices.iloc[45:, 1] = prices.iloc[50:52, 0] = np.nan
    assert list_orders(prices, 51, pairs="A/B,C/D") == [["A", "sell", "next close, if A trades"]]
    signal = ct.signal(prices, pairs="A/B,C/D", holdings={"B": -500}, **HOLD_OPTIONS)
    assert "B" not in get_net_orders(signal)
    assert any(text.startswith("B counts as delisted") for text in signal.warnings)


def test_a_pair_that_has_lost_its_capital_is_ordered_closed():
    prices = simulated.simulate_universe(46, 4)
    prices.iloc[42:, 1] *= 1.38 ** np.arange(1, 5)  # no step is large enough to need confirmation
    orders = ct.signal(prices, pairs="A/B,C/D", **HOLD_OPTIONS).orders
    assert orders[["ticker", "side"]].to_numpy().tolist() == [["A", "sell"], ["B", "buy"]]
    assert set(orders["why"]) == {"exit with the pair's capital lost"}


def test_a_huge_lag_is_one_order_far_ahead():
    assert list_orders(simulated.simulate_pair(41), 41, pair="A,B", lag=10**6)[0] == [
        "A",
        "buy",
        "close in 999991 bars",
    ]


def test_history_starting_inside_halt_warns():
    prices = simulated.simulate_universe(110, 3, start="2020-01-06")
    may = prices.index.get_loc(pd.Timestamp("2020-05-01"))
    prices.iloc[may - 4 :, 1] = np.nan
    options = {"universe": "all", "top": 1, "refit": "month", "train": 30, "copulas": "gaussian"}
    for first, warned in ((0, False), (may - 32, True)):
        signal = ct.signal(prices.iloc[first : may + 4], **options)
        assert any("left a position stuck" in text for text in signal.warnings) == warned
