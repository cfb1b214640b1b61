import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.copulas import Clayton, Joe, Rotated, StudentT
from copulatrade.reporting.figures.performance import build_rolling_sharpe_figure
from copulatrade.reporting.plot_data import CURVE_GRID, CURVE_LEVELS
from copulatrade.workflows.backtest.plot_data import build_plot_data
from copulatrade.workflows.backtest.window_bars import compute_quantile_curves
from tests.simulated import simulate_pair, simulate_universe


@pytest.mark.parametrize("copula", [Clayton(40), Rotated(Joe(3), 90), StudentT(0.6, 2)], ids=repr)
def test_the_plotted_curves_are_the_quantile_curves(copula):
    exact = [copula.quantile_curve(level, CURVE_GRID) for level in CURVE_LEVELS]
    np.testing.assert_allclose(compute_quantile_curves(copula.v_given_u, 1)[0], exact, atol=5e-4)


def test_exposure_and_costs_agree_with_a_ledger_of_the_trades():
    prices = simulate_universe()
    options = {"top": 2, "cohorts": 2, "train": 100, "hedge": "beta", "leverage": 1.5, "borrow_bps": 300}
    result = ct.backtest(prices, universe="all", copulas="frank", **options)
    activity, equity = result._exposure_report.build_activity("frank"), result.equity["frank"]
    gross, net, traded_value = 0 * equity, 0 * equity, 0.0
    for trade in result.trades.itertuples():
        still_open = trade.reason == "open"
        is_held = (equity.index >= trade.entry_date) & ((equity.index < trade.exit_date) | still_open)
        for ticker, shares in zip(trade.pair.split("/"), (trade.shares_a, trade.shares_b), strict=True):
            value = shares * prices[ticker][equity.index]
            gross, net = gross + is_held * value.abs(), net + is_held * value
            traded_value += abs(value[trade.entry_date]) + abs(value[trade.exit_date]) * (not still_open)
    expected = pd.DataFrame({"gross": gross / equity, "net": net / equity})
    np.testing.assert_allclose(result.exposures[["gross", "net"]], expected, atol=1e-12)
    buckets = np.searchsorted(np.arange(120) * len(equity) // 120, np.arange(len(equity)), "right")
    np.testing.assert_allclose([activity.gross, activity.net], expected.groupby(buckets).mean().T, atol=1e-12)
    # The borrow fee has shrunk a trade's shares a little by its exit.
    assert activity.slippage == pytest.approx(4e-4 * traded_value, rel=1e-3)
    assert activity.fees == pytest.approx(1e-4 * traded_value, rel=1e-3)
    assert activity.fees + activity.slippage + activity.borrow == pytest.approx(result.trades["costs"].sum())
    assert activity.profit == pytest.approx(equity.iloc[-1] - 1e5)


def test_the_rolling_sharpe_ratio_is_that_of_the_last_year():
    equity = simulate_pair(1100)["A"]
    returns = equity.pct_change().iloc[-252:]
    (trace,) = build_rolling_sharpe_figure(equity.pct_change(), 252)["data"]
    assert trace["y"][-1] == pytest.approx(252**0.5 * returns.mean() / returns.std(), abs=0.005)


def test_trade_markers_match_table_order_for_simultaneous_entries():
    options = {"train": 30, "trade": 25, "copulas": "gaussian", "strategy": "graded", "account": "netted"}
    result = ct.backtest(simulate_universe(120, 5), universe="all", top=4, **options)
    run = result._run
    markers, plan = build_plot_data(run).trades, run.formation.windows
    assert markers["entry"].duplicated().any()
    assert [plan.labels[window] for window in markers["window"]] == result.trades["pair"].tolist()
    assert plan.dates[markers["exit"]].tolist() == result.trades["exit_date"].tolist()
