"""Appending bars to stale or filled prices changes only fills: no calendar, selection, fit or signal."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import copulatrade as ct
from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_frame
from copulatrade.data.quality.repeats import WARMUP_DAYS
from tests.simulated import ScriptedStrategy

DAYS = pd.bdate_range("2020-01-01", periods=420)
#: The vendor starts to fill holidays after the warm-up.
HOLIDAYS = [280, 300, 320, 340, 360]


def make_closes(index=DAYS):
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (len(index), 1)) + rng.normal(0, 0.004, (len(index), 4))
    return pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), index, [*"ABCD"])


def forward_fill(closes, rows, columns=slice(None)):
    closes = closes.copy()
    closes.iloc[rows, columns] = np.nan
    return closes.ffill()


def make_filled_holidays():
    """Chance repeats in both tickers hide the first holidays from the test against chance."""
    closes = make_closes()[["A", "B"]]
    closes = forward_fill(forward_fill(closes, slice(3, None, 20), 0), slice(7, None, 20), 1)
    return forward_fill(closes, [*HOLIDAYS, *(row + 10 for row in HOLIDAYS)])


def load_causally(frame, **options):
    return load_frame(frame, None, source=SourceOptions(cleaned=True, causal=True, **options))


class IncreasingPosition:
    def signals(self, window):
        return 0.1 + 0.03 * np.arange(len(window.mi_a))


def run_backtest(closes, **options):
    return ct.backtest(closes, copulas="gaussian", train=60, trade=30, starts=0, **options)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(5, 400), st.integers(1, 9), st.integers(0, 3)), max_size=12),
    st.lists(st.integers(5, 419), max_size=8),
    st.integers(WARMUP_DAYS + 1, 419),
    st.sampled_from([None, "1wk"]),
)
def test_prefix_has_the_same_closes(runs, holidays, bar_count, size):
    closes = make_closes()
    for start, length, column in [*runs, (bar_count - 2, 6, 0)]:
        closes = forward_fill(closes, slice(start, start + length), column)
    closes = forward_fill(closes, holidays)
    full, prefix = (load_causally(frame, resample=size).prices for frame in (closes, closes[:bar_count]))
    pd.testing.assert_frame_equal(prefix, full[: len(prefix)], check_freq=False)


def test_holidays_before_detection_stay_on_the_calendar_and_are_unfillable():
    closes = make_filled_holidays()
    data, holidays = load_causally(closes), DAYS[280:380:10]
    unfillable = data.prices.index[data.panel.get("unfillable")["A"] == 1]
    dropped = DAYS.difference(data.prices.index)
    assert len(unfillable) and len(dropped) and unfillable.append(dropped).equals(holidays)
    for date in holidays:
        pd.testing.assert_frame_equal(
            load_causally(closes[:date]).prices, data.prices[:date], check_freq=False
        )


@pytest.mark.parametrize("fault", ["stale run", "filled holidays"])
def test_prefix_has_the_same_selection_fits_and_signals(fault):
    if fault == "stale run":  # it starts on the last two training bars of a window
        closes, options = forward_fill(make_closes()[:150], slice(89, 96), 0), {"universe": "all", "top": 3}
        bar_counts = [92]
    else:
        closes, options, bar_counts = make_filled_holidays(), {"pair": "A,B"}, [285, 305]
    full = run_backtest(closes, **options)._run
    for bar_count in bar_counts:
        prefix = run_backtest(closes[:bar_count], **options)._run
        expected, actual = full.formation.windows, prefix.formation.windows
        row_count, last_bar = len(actual), len(actual.dates) - 1
        assert actual.dates.equals(expected.dates[: last_bar + 1])
        np.testing.assert_array_equal(actual.labels, expected.labels[:row_count])
        np.testing.assert_array_equal(actual.trade_start, expected.trade_start[:row_count])
        is_past = actual.get_bar_indices() <= last_bar
        for name in ("mi_a", "mi_b"):
            indices, full_indices = (getattr(run.formation.calibration, name) for run in (prefix, full))
            np.testing.assert_allclose(indices[:, is_past], full_indices[:, :row_count][:, is_past])
        signals, full_signals = np.asarray(prefix.signals), np.asarray(full.signals)
        np.testing.assert_array_equal(signals[:, is_past], full_signals[:, :row_count][:, is_past])


@pytest.mark.parametrize("fill", ["close", "open"])
def test_no_order_fills_inside_a_stale_run(fill):
    closes = forward_fill(make_closes()[:120], slice(70, 75), 0)
    opens = forward_fill(1.001 * closes, slice(70, 75), 0)
    prices = pd.concat({"Close": closes, "Open": opens}, axis=1)
    dates = run_backtest(prices, pair="A,B", strategy=IncreasingPosition, fill=fill).orders["date"]
    assert set(DAYS[65:80]) - set(dates) == set(DAYS[70:75])


@pytest.mark.parametrize("account", ["separate", "netted"])
def test_delisting_exit_does_not_fill_the_other_leg_at_a_stale_close(account):
    closes = forward_fill(make_closes()[:120], slice(75, 80), 0)
    closes.iloc[71:, 1] = np.nan  # with max_gap=5, B counts as delisted on bar 76
    options = {"pairs": ["A/B", "C/D"], "strategy": ScriptedStrategy(), "max_gap": 5, "account": account}
    orders = run_backtest(closes, **options).orders
    last_orders = orders.groupby("ticker").last()
    assert last_orders.at["B", "date"] == DAYS[76]
    assert last_orders.loc["A", ["date", "price"]].tolist() == [DAYS[80], closes.at[DAYS[80], "A"]]


def test_resampled_bar_takes_no_stale_open():
    closes = forward_fill(make_closes(), slice(70, 74), 0)  # Wednesday to Monday
    prices = pd.concat({"Close": closes, "Open": closes}, axis=1)
    data = load_causally(prices, resample="1wk", opens=True)
    assert data.panel.get("unfillable")["A"].dropna().index.tolist() == [DAYS[72]]
    assert data.opens.at[DAYS[77], "A"] == closes.at[DAYS[74], "A"]
