"""The round trip, the break-even cost and the cost curve agree with the costs that a backtest paid."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.reporting.figures.significance import build_quintile_figure
from copulatrade.validation.significance import analyze_costs, simulate_alternatives
from tests.simulated import ScriptedStrategy, simulate_pair

OPTIONS = {"pair": "A,B", "copulas": "gaussian", "starts": 0, "train": 100, "trade": 50}
NO_RATES = {"fee_bps": 0, "slippage_bps": 0}


def run_backtest(**options):
    closes = simulate_pair(500, memory=0.7)
    prices = pd.concat({"Close": closes, "Volume": 1e7 / closes}, axis=1)
    return ct.backtest(prices, **OPTIONS | options)


def get_checks(result):
    return next(iter(result.significance.values()))


@pytest.mark.parametrize(
    "options",
    [
        {"impact": 1},
        {"min_fee": 40},
        {"fee_per_share": 0.1},
        {"impact": 1, "fee_bps": 3, "account": "netted"},
    ],
)
def test_round_trip_includes_every_trading_cost(options):
    result = run_backtest(**NO_RATES | options, borrow_bps=0)
    traded_value = (result.orders["shares"] * result.orders["price"]).abs().sum()
    expected_bps = 2e4 * result.trades["costs"].sum() / traded_value
    assert expected_bps > 5
    assert get_checks(result)["prediction"]["round_trip_bps"] == pytest.approx(expected_bps)


def test_round_trip_of_variant_without_fills_is_cost_of_full_position():
    checks = get_checks(run_backtest(**NO_RATES, strategy=ScriptedStrategy((0,)), min_fee=25))
    # Four orders at the minimum fee cost 100 of a capital of 100,000.
    assert checks["prediction"]["round_trip_bps"] == pytest.approx(10, rel=0.05)
    assert np.isnan(checks["paid_cost_bps"])


def test_round_trip_is_undefined_if_no_lot_is_affordable():
    result = run_backtest(capital=100, lot=100)
    prediction = get_checks(result)["prediction"]
    assert np.isnan(prediction["round_trip_bps"])
    assert result.findings["prediction"].startswith(
        "The signal is significant, but no order of a full position is filled"
    )
    for undefined in (np.nan, None):
        assert not build_quintile_figure("gaussian", prediction | {"round_trip_bps": undefined})["layout"][
            "shapes"
        ]


def test_breakeven_cost_and_cost_curve_include_impact():
    result = run_backtest(impact=0.3)
    breakeven_bps = get_checks(result)["breakeven_cost_bps"]
    at_breakeven = run_backtest(impact=0.3, fee_bps=breakeven_bps, slippage_bps=0)
    assert breakeven_bps > 0
    assert at_breakeven.metrics["total_return"].item() == pytest.approx(0, abs=1e-4)

    (curve,) = analyze_costs(result._run, simulate_alternatives(result._run)).curves
    for fee_bps, sharpe in zip(curve.bps, curve.sharpe, strict=True):
        expected = run_backtest(impact=0.3, fee_bps=fee_bps, slippage_bps=0).metrics["sharpe"].item()
        assert sharpe == pytest.approx(expected)


def test_gross_sharpe_excludes_impact():
    expected = run_backtest(**NO_RATES, borrow_bps=0).metrics["sharpe"].item()
    assert get_checks(run_backtest(impact=1))["sharpe_by_lag"]["1"]["gross"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "is_profitable"),
    [({"impact": 0.3}, True), ({"impact": 10}, False), ({"min_fee": 10}, True), ({"min_fee": 300}, False)],
)
def test_breakeven_exceeds_paid_cost_only_if_backtest_is_profitable(options, is_profitable):
    result = run_backtest(**NO_RATES, **options)
    checks = get_checks(result)
    assert (result.metrics["total_return"].item() > 0) == is_profitable
    assert (checks["breakeven_cost_bps"] > checks["paid_cost_bps"]) == is_profitable
