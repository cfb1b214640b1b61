"""Untradeable prices: those from before a halt, and those on filled holidays."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import copulatrade as ct
from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_frame
from copulatrade.data.quality.exclusions import ExclusionReason
from copulatrade.data.quality.repeats import find_filled_days
from copulatrade.data.sample import sample_prices

DAILY = sample_prices().loc["2018":"2019", ["KO", "PEP"]]
ALL_DAY = pd.date_range("2024-01-01", periods=288 * 40, freq="5min")
SESSION = ALL_DAY[ALL_DAY.indexer_between_time("09:30", "15:55")]
SESSION = SESSION[SESSION.day_of_week < 5]


def make_random_walks(index, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.001, (len(index), 2))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), index, ["KO", "PEP"])


def load_cleaned(frame, **options):
    return load_frame(frame, None, source=SourceOptions(cleaned=True, **options))


def get_warning_kinds(data):
    return [warning.kind for warning in data.warnings]


def add_halt(frame, first, last):
    frame = frame.copy()
    frame.loc[first:last, "KO"] = np.nan
    return frame


@pytest.mark.parametrize(
    ("frame", "first", "last", "size", "bar"),
    [
        (DAILY, "2018-10-09", "2018-10-26", "1wk", "2018-10-12"),
        (DAILY, "2018-10-12", "2018-10-15", "1wk", "2018-10-12"),
        (DAILY, "2018-10-03", "2018-11-06", "1mo", "2018-10-31"),
        (DAILY.resample("ME").last(), "2018-08", "2018-10", "3mo", "2018-09-30"),
        (make_random_walks(SESSION), "2024-01-24 11:10", "2024-01-26", "1h", "2024-01-24 11:55"),
        (make_random_walks(SESSION), "2024-01-24 11:10", "2024-01-26", "1d", "2024-01-24"),
        (make_random_walks(SESSION), "2024-01-26 11:10", "2024-01-29", "1wk", "2024-01-26"),
    ],
)
def test_a_bar_that_ends_in_a_halt_has_a_mark_and_no_close(frame, first, last, size, bar):
    frame, bar = add_halt(frame, first, last), pd.Timestamp(bar)
    data = load_cleaned(frame, resample=size)
    assert np.isnan(data.prices.at[bar, "KO"]) and data.prices["PEP"].notna().all()
    marks = data.panel.get("mark").stack().dropna()
    assert marks.to_dict() == {(bar, "KO"): frame["KO"][:first].dropna().iloc[-1]}
    assert [(warning.kind, warning.tickers) for warning in data.warnings] == [("halt", ("KO",))]


@settings(max_examples=20)
@given(st.integers(20, 400), st.integers(0, 30), st.integers(40, 500), st.sampled_from(["1wk", "1mo"]))
def test_halt_detection_uses_no_later_period(first, days, cut, size):
    frame = add_halt(DAILY, DAILY.index[first], DAILY.index[first + days])
    full, prefix = (load_cleaned(prices, resample=size).prices for prices in (frame, frame[: cut + 30]))
    np.testing.assert_array_equal(full, frame.loc[full.index])
    pd.testing.assert_frame_equal(prefix, full[: len(prefix)])


def test_closed_market_and_illiquid_ticker_are_not_halted():
    coin = make_random_walks(ALL_DAY)
    mixed = coin.assign(KO=coin["KO"].reindex(SESSION))
    assert "halt" not in get_warning_kinds(load_cleaned(mixed, resample="1wk")) + get_warning_kinds(
        load_cleaned(mixed, resample="4h")
    )
    illiquid = make_random_walks(SESSION).mask(np.random.default_rng(0).random((len(SESSION), 2)) < [0.3, 0])
    assert load_cleaned(illiquid, resample="1h").prices["KO"].isna().mean() < 0.03
    closes = load_cleaned(add_halt(illiquid, "2024-01-24 11:10", "2024-01-26"), resample="1d").prices
    assert np.isnan(closes.at["2024-01-24", "KO"])


def test_yahoo_weekly_bar_ending_in_halt_has_no_close(server, fetch):
    closes = add_halt(
        make_random_walks(pd.bdate_range("2024-01-01", "2024-03-08")), "2024-02-06", "2024-02-12"
    )
    for ticker in closes:
        server.add_listing(ticker, closes[ticker].dropna())
    weeks = fetch("KO", "PEP", interval="1wk").prices
    assert weeks.index[weeks["KO"].isna()].tolist() == [pd.Timestamp("2024-02-05")]


@pytest.mark.parametrize("days", ["B", "D"])
def test_filled_holidays_and_weekends_are_dropped(days):
    filled = DAILY.asfreq(days).ffill()
    for size in (None, "1wk"):
        dropped, clean = load_cleaned(filled, resample=size), load_cleaned(DAILY, resample=size)
        pd.testing.assert_frame_equal(dropped.prices, clean.prices)
        assert [(record.ticker, record.reason, record.count) for record in dropped.exclusions] == [
            (ticker, ExclusionReason.FILLED, len(filled) - len(DAILY)) for ticker in DAILY
        ]


def test_filled_intraday_days_and_one_tickers_weekends_are_dropped():
    bars = make_random_walks(SESSION).drop(SESSION[SESSION.day == 15])
    np.testing.assert_array_equal(load_cleaned(bars.reindex(SESSION).ffill()).prices, bars)
    coin = make_random_walks(pd.date_range("2024", periods=60))
    mixed = coin.assign(KO=coin["KO"][coin.index.day_of_week < 5])
    np.testing.assert_array_equal(load_cleaned(mixed.ffill()).prices, mixed)


def test_drop_filled_covers_one_ticker_whose_holidays_cannot_be_detected():
    filled = DAILY.loc[:"2018-01", ["PEP"]].asfreq("B").ffill()
    assert len(load_cleaned(filled).prices) == len(filled)
    np.testing.assert_array_equal(
        load_cleaned(filled, drop_filled=True).prices, DAILY.loc[:"2018-01", ["PEP"]]
    )


def test_chance_repeats_are_not_filled_holidays():
    sample = sample_prices()[:"1999"]
    pairs = [sample.iloc[:, [n, n + 1]] for n in range(19)]
    assert sum((pair.diff() == 0).all(axis=1).sum() for pair in pairs) > 200
    assert not any(len(days) for closes in (sample, *pairs) for days in find_filled_days(closes))


class AlwaysLong:
    def signals(self, window):
        return np.ones(len(window.mi_a))


def test_crash_in_delisting_week_loses_money():
    frame = add_halt(DAILY, "2019-06-13", "2020")
    frame.loc["2019-06-12", "KO"] = 5.0
    result = ct.backtest(
        frame, "KO,PEP", resample="1wk", train=60, copulas="gaussian", strategy=AlwaysLong, starts=0
    )
    assert result.trades["exit_price_a"].iloc[-1] == 5
    assert result.metrics["total_return"].iloc[0] < -0.3
