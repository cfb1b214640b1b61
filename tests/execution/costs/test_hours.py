"""Positions that are held only within the day."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.execution.costs.markets import WINDOWS, filter_warnings, make_session_prices
from tests.simulated import ScriptedStrategy, simulate_pair

PRICES = make_session_prices("2025-11-17", "2025-12-05", 4)
HOLD_OPTIONS = {"strategy": ScriptedStrategy(), "train": 30, "trade": 500, "copulas": "gaussian"}


def get_times(dates):
    return set(dates.dt.strftime("%H:%M"))


@pytest.mark.parametrize("account", ["separate", "netted"])
@pytest.mark.parametrize(("lag", "entry"), [(0, "10:30"), (1, "11:00"), (3, "12:00")])
def test_the_exit_is_filled_on_the_last_bar_whatever_the_lag(account, lag, entry):
    result = ct.backtest(
        PRICES[:"2025-11-26"], "A,B", hours="10:30-15:00", lag=lag, account=account, **HOLD_OPTIONS
    )
    trades = result.trades.iloc[1:]
    assert len(trades) == 5
    assert (get_times(trades["entry_date"]), get_times(trades["exit_date"])) == ({entry}, {"14:30"})
    assert set(trades["reason"]) == {"session_end"}
    assert not filter_warnings(result, "overnight")


def test_an_early_close_is_known_only_from_the_calendar():
    def run_short_day(**options):
        result = ct.backtest(PRICES, "A,B", hours="9:30-16:00", **HOLD_OPTIONS, **options)
        return result.trades.set_index("entry_date")["exit_date"]["2025-11-28 10:00"], result

    exit_time, result = run_short_day()
    assert exit_time == pd.Timestamp("2025-12-01 15:30")
    assert "after 1 day: 2025-11-28. " in filter_warnings(result, "overnight")[0]
    exit_time, result = run_short_day(calendar="xnys")
    assert exit_time == pd.Timestamp("2025-11-28 12:30")
    assert not filter_warnings(result, "overnight")


def test_calendar_uses_price_timezone():
    prices = PRICES.tz_localize("America/New_York")
    result = ct.backtest(prices, "A,B", timezone="UTC", hours="14:30-21:00", calendar="XNYS", **HOLD_OPTIONS)
    assert get_times(result.trades["exit_date"]) == {"20:30", "17:30"}


def test_hours_may_run_through_midnight():
    trades = ct.backtest(
        simulate_pair(150, freq="h"), "A,B", hours="22:00-06:00", **HOLD_OPTIONS
    ).trades.iloc[:-1]
    assert (get_times(trades["entry_date"]), get_times(trades["exit_date"])) == ({"23:00"}, {"05:00"})


class ReturnSignStrategy:
    def signals(self, window):
        return np.sign(window.returns[:, 1] - window.returns[:, 0])


@pytest.mark.parametrize(
    "options",
    [
        {"pair": "A,B"},
        {"pair": "A,B", "strategy": "gap"},
        {"pair": "A,B", "strategy": ReturnSignStrategy},
        {"pairs": "A/B,A/C", "hedge": "beta"},
        {"target": "A", "donors": "B,C,D", "partners": "traditional"},
    ],
)
def test_overnight_moves_change_no_fit_signal_or_return(options):
    prices = PRICES.copy()
    day = pd.factorize(prices.index.date)[0]
    moved = prices * np.random.default_rng(0).uniform(0.9, 1.1, (day.max() + 1, 4))[day]
    options = {"hours": "09:30-16:00", "calendar": "XNYS", **WINDOWS, "train": 60, **options}
    expected, result = (ct.backtest(table, **options) for table in (prices, moved))
    assert len(expected.trades) > 3
    pd.testing.assert_frame_equal(expected.daily, result.daily, rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"strategy": "graded", "account": "netted", "hours": "10:30-15:00"}])
def test_overnight_moves_change_neither_the_placebo_nor_the_prediction(options):
    day = pd.factorize(PRICES.index.date)[0]
    moved = PRICES * np.random.default_rng(0).uniform(0.9, 1.1, (day.max() + 1, 4))[day]
    options = {"hours": "09:30-16:00", "calendar": "XNYS", **WINDOWS, "train": 60, "starts": 1, **options}
    expected, result = (
        ct.backtest(table, "A,B", **options).significance["gaussian"] for table in (PRICES, moved)
    )
    assert 0 < expected["placebo_p"] == result["placebo_p"]
    assert expected["prediction"]["t"][:3] == pytest.approx(result["prediction"]["t"][:3])


def test_screen_applies_hours():
    options = {"hours": "09:30-16:00", **WINDOWS}
    screen = ct.screen(PRICES, min_bars=50, **options)
    row = screen.table.iloc[0]
    expected = ct.backtest(PRICES, row["pair"].split("/"), **options)
    assert row["total_return"] == pytest.approx(expected.metrics["total_return"].item())
    assert any("after 1 day: 2025-11-28" in text for text in screen.warnings)


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (simulate_pair(), {"hours": "09:30-16:00"}, "several bars a day"),
        (PRICES, {"hours": "17:00-20:00"}, "No bar lies within"),
        (PRICES, {"hours": "9am-4pm"}, "two times"),
        (PRICES, {"calendar": "XNYS"}, "requires `hours`"),
        (PRICES, {"hours": "09:30-16:00", "calendar": "XNYSE"}, "Did you mean"),
    ],
)
def test_invalid_hours_or_calendar_raises(prices, options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.backtest(prices, "A,B", **WINDOWS, **options)
