"""Warnings about options that have no effect, or less than expected."""

import pandas as pd
import pytest

import copulatrade as ct
from tests.execution.costs.markets import WINDOWS, filter_warnings
from tests.simulated import ScriptedStrategy, simulate_pair

PRICES = simulate_pair(120)


def run_backtest(**options):
    return ct.backtest(PRICES, "A,B", **WINDOWS, **options)


def test_interest_on_idle_cash_does_not_raise_win_rate():
    columns = ["win_rate", "profit_factor"]
    free = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0, "max_hold": 2}
    without_interest, with_interest = (run_backtest(cash_rate=rate, **free).metrics for rate in (0, 0.05))
    assert 0 < without_interest["exposure"].item() < 0.5
    pd.testing.assert_frame_equal(with_interest[columns], without_interest[columns], rtol=0.02)


def test_buffer_that_suppresses_all_orders_warns():
    result = run_backtest(account="netted", buffer=5)
    assert result.orders.empty and len(result.trades)
    assert "within --buffer 5" in filter_warnings(result, "no fills")[0]
    assert not filter_warnings(run_backtest(account="netted"), "no trades")


@pytest.mark.parametrize(
    ("options", "warning_count"), [({"leverage": 10}, 1), ({"leverage": 10, "max_gross": 4}, 0), ({}, 0)]
)
def test_default_max_gross_warns_when_binding(options, warning_count):
    assert len(filter_warnings(run_backtest(account="netted", **options), "limit")) == warning_count


def test_unused_series_warns():
    series = {"x": PRICES}
    assert "--series has no effect" in filter_warnings(run_backtest(series=series), "unused series")[0]
    assert not filter_warnings(run_backtest(series=series, strategy=ScriptedStrategy()), "unused option")


def test_lot_warning_refers_to_cost_table_lots():
    costs = pd.DataFrame({"ticker": ["A"], "lot": [10**6]})
    assert "in its lots" in filter_warnings(run_backtest(lot=1, costs=costs), "lots")[-1]
    assert any(
        "in its lots" in text for text in ct.screen(PRICES, costs=costs, min_bars=50, **WINDOWS).warnings
    )


def test_screen_warns_of_illiquid_tickers():
    volumes = [4e5, 6e5] / PRICES
    frame = pd.concat({"Close": PRICES, "Volume": volumes}, axis=1)
    screen = ct.screen(frame, min_bars=50, **WINDOWS)
    assert [list(text.tickers) for text in filter_warnings(screen, "large orders")] == [["A"]]


@pytest.mark.parametrize(("freq", "warning_count"), [("B", 1), ("D", 0)])
def test_adjusted_shares_warning_skips_seven_day_calendar(freq, warning_count):
    result = ct.backtest(simulate_pair(120, freq=freq), "A,B", lot=1, **WINDOWS)
    assert len(filter_warnings(result, "adjusted shares")) == warning_count


def test_saved_netted_config_runs_with_separate_account(tmp_path):
    saved = tmp_path / "book.toml"
    saved.write_text('account = "netted"\nbuffer = 0.1\nmax_weight = 0.2\nfee_bps = 3\n')
    pd.testing.assert_frame_equal(
        run_backtest(config=saved, account="separate").equity, run_backtest(fee_bps=3).equity
    )
    with pytest.raises(ct.InputError, match="`buffer` needs a netted account"):
        run_backtest(config=saved, account="separate", buffer=0.1)
