"""The walk-forward's choices and equity, against separate backtests."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair

GRID = {"open": [0.2, 0.6, 1.2]}
OPTIONS = {"copulas": "frank,gumbel", "train": 60, "trade": 30, "starts": 1}
PRICES = simulate_pair(500, seed=3)


def run_backtests(**options):
    return {
        threshold: ct.backtest(PRICES, list(PRICES), params={"open": threshold}, **OPTIONS, **options)
        for threshold in GRID["open"]
    }


def test_switching_is_free_when_every_window_ends_flat():
    result = ct.sweep(PRICES, list(PRICES), grid=GRID, **OPTIONS)
    assert len(result.walk_forward_choices.drop_duplicates(["open", "copula"])) > 1
    assert not result.walk_forward_choices["switching_cost"].any()
    total_return = result.walk_forward_equity.iloc[-1] / 100_000 - 1
    assert total_return == pytest.approx(result.walk_forward["total_return"].iloc[-1])


def test_equity_pays_for_the_difference_in_holdings(tmp_path):
    options = {"account": "netted", "fee_bps": 0, "slippage_bps": 20}
    result = ct.sweep(PRICES, list(PRICES), grid=GRID, out=tmp_path, **OPTIONS, **options)
    backtests = run_backtests(**options)
    equities = pd.concat({key: backtest.equity for key, backtest in backtests.items()}, axis=1)
    returns = equities.pct_change()

    def compute_weights(trial, date):
        orders = backtests[trial[0]].orders
        orders = orders[(orders["copula"] == trial[1]) & (orders["date"] <= date)]
        shares = orders.groupby("ticker")["shares"].sum().reindex(PRICES.columns, fill_value=0)
        return shares * PRICES.loc[date] / equities.loc[date, trial]

    capital, previous_trial, segments = 100_000, None, []
    for choice in result.walk_forward_choices.itertuples():
        past = returns[returns.index < choice.first_date].iloc[1:]
        trial, date = (past.mean() / past.std()).idxmax(), past.index[-1]
        assert (choice.open, choice.copula) == trial
        changes = compute_weights(trial, date) - (
            compute_weights(previous_trial, date) if previous_trial else 0
        )
        expected_cost = 0.002 * capital * changes.abs().sum()
        assert choice.switching_cost == pytest.approx(expected_cost, abs=1e-6)
        growth = (1 + returns.loc[choice.first_date : choice.last_date, trial]).cumprod()
        segments.append((capital - expected_cost) * growth)
        capital, previous_trial = segments[-1].iloc[-1], trial
    assert (result.walk_forward_choices["switching_cost"] > 10).sum() > 1
    np.testing.assert_allclose(result.walk_forward_equity, pd.concat(segments), rtol=1e-9)

    saved = ct.load(tmp_path)
    pd.testing.assert_series_equal(saved.walk_forward_equity, result.walk_forward_equity)
    pd.testing.assert_frame_equal(saved.walk_forward_choices, result.walk_forward_choices)
    assert saved.plot("walk_forward_equity").data[0].y[-1] == pytest.approx(capital, rel=1e-3)


def test_later_prices_change_no_earlier_equity():
    full, truncated = (
        ct.sweep(prices, list(prices), grid=GRID, account="netted", **OPTIONS).walk_forward_equity
        for prices in (PRICES, PRICES[:375])
    )
    pd.testing.assert_series_equal(full[: len(truncated)], truncated)


def test_single_window_has_no_walk_forward():
    result = ct.sweep(PRICES[:85], list(PRICES), grid=GRID, **OPTIONS)
    assert result.walk_forward_equity is None and result.walk_forward_choices is None
