import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import infer_periods_per_year
from copulatrade.data.load import load_frame, load_prices
from copulatrade.data.panel import Panel
from copulatrade.data.resampling import prepare_resampling, resample_panel
from copulatrade.data.sample import sample_prices
from copulatrade.data.series import Quotes
from copulatrade.errors import InputError

DAILY = sample_prices().loc["2018":"2019", ["KO", "PEP"]]
ALL_DAY = pd.date_range("2024-01-01", periods=96 * 40, freq="15min")
SESSION = ALL_DAY[ALL_DAY.indexer_between_time("09:30", "15:45")]
SESSION = SESSION[SESSION.day_of_week < 5]


def make_rising_prices(index):
    return pd.DataFrame({"A": 100 + np.arange(len(index)) / 8, "B": 50 + np.arange(len(index)) / 4}, index)


def resample_prices(frame, size, **options):
    return load_frame(frame, None, source=SourceOptions(resample=size, **options)).prices


@pytest.mark.parametrize(
    ("frame", "size", "rule", "periods"),
    [
        (DAILY[:"2019-12-27"], "1wk", "W", 52),
        (DAILY, "1mo", "ME", 12),
        (DAILY, "3mo", "QE", 4),
        (DAILY.resample("ME").last(), "3mo", "QE", 4),
        (DAILY, "1d", "D", 252),
        (make_rising_prices(ALL_DAY), "4h", "4h", 6 * 365),
        (make_rising_prices(ALL_DAY), "1d", "D", 365),
        (make_rising_prices(SESSION), "1h", "h", 7 * 252),
        (make_rising_prices(SESSION), "1d", "D", 252),
        (make_rising_prices(SESSION), "1wk", "W", 52),
    ],
)
def test_resampled_closes_match_pandas(frame, size, rule, periods):
    prices = resample_prices(frame, size)
    np.testing.assert_array_equal(prices, frame.resample(rule).last().dropna())
    assert infer_periods_per_year(prices.index) == periods


@given(
    st.data(),
    st.sampled_from([(0, "1wk"), (0, "1mo"), (1, "1h"), (1, "1d"), (1, "1wk"), (2, "4h"), (2, "1wk")]),
)
def test_resampling_uses_no_later_price(data, case):
    frame, size = (DAILY, make_rising_prices(SESSION), make_rising_prices(ALL_DAY))[case[0]], case[1]
    full = resample_prices(frame, size)
    prefix = resample_prices(frame[: data.draw(st.integers(len(frame) // 2, len(frame)))], size)
    pd.testing.assert_frame_equal(prefix, full[: len(prefix)])
    known = frame if size.endswith("h") else frame.groupby(frame.index.normalize()).last()
    np.testing.assert_array_equal(prefix, known.loc[prefix.index])


@pytest.mark.parametrize(
    ("end", "last"),
    [("2019-06-13", "2019-06-07"), ("2019-06-14", "2019-06-14"), ("2019-04-22", "2019-04-18")],
)
def test_incomplete_week_is_dropped(end, last):
    prices = load_prices(SourceOptions(data="sample", resample="1wk", start="2019", end=end), ["KO"]).prices
    assert prices.index[-1] == pd.Timestamp(last)


def test_a_bar_takes_each_tickers_first_open_and_last_close_and_fills_nothing():
    closes = DAILY[:"2018-06-29"].mask(np.random.default_rng(0).random((125, 2)) < 0.6)
    opens = closes - 1
    weekly_closes, weekly_opens = resample_panel(
        Panel({"close": closes, "open": opens}), "1wk"
    ).fields.values()
    np.testing.assert_array_equal(weekly_closes, closes.resample("W").last())
    np.testing.assert_array_equal(weekly_opens, opens.resample("W").first())
    assert weekly_closes.isna().any(axis=None)


def test_daily_bars_use_exchange_time_zone():
    utc = SESSION.tz_localize("Australia/Sydney").tz_convert(None).to_numpy()
    frame = make_rising_prices(SESSION)
    quotes = Quotes(SESSION.to_numpy(), frame["A"].to_numpy(), "", "", utc, opens=frame["B"].to_numpy())
    days = prepare_resampling("A", quotes, "1d")
    np.testing.assert_array_equal(days.prices, frame["A"].groupby(SESSION.date).last())
    np.testing.assert_array_equal(days.opens, frame["B"].groupby(SESSION.date).first())


def test_file_and_frame_resample_identically(read):
    pd.testing.assert_frame_equal(read(DAILY.to_csv(), resample="1mo").prices, resample_prices(DAILY, "1mo"))


@pytest.mark.parametrize(
    ("frame", "size", "message"),
    [
        (DAILY, "4h", "finer than the bars of KO"),
        (make_rising_prices(SESSION), "5m", "finer"),
        (DAILY.resample("ME").last(), "1wk", "finer"),
        (DAILY[:10], "1mo", "no finished bar"),
        (make_rising_prices(SESSION[:9]), "1d", "no finished bar"),
        (DAILY, "7m", "divide a day"),
        (DAILY, "1M", "not a bar size"),
    ],
)
def test_invalid_resample_size_is_refused(frame, size, message):
    with pytest.raises(InputError, match=message):
        resample_prices(frame, size)


def test_sunday_evening_belongs_to_monday():
    hours = pd.date_range("2024-01-07 18:00", "2024-02-02 16:00", freq="h")
    future = make_rising_prices(hours[((hours + pd.Timedelta("6h")).day_of_week < 5) & (hours.hour != 17)])
    assert list(resample_prices(future, "1d").index) == list(pd.bdate_range("2024-01-08", "2024-02-02"))
    assert list(resample_prices(future, "1wk")["A"]) == list(
        future["A"][future.index.day_of_week == 4].at_time("16:00")
    )
    assert resample_prices(future[:"2024-01-28"], "1d").index[-1] == pd.Timestamp("2024-01-26")
    assert len(resample_prices(make_rising_prices(ALL_DAY), "1d")) == 40


def test_sydney_sessions_are_recovered_from_utc_timestamps():
    hours = pd.date_range("2023-03-20", "2023-04-15", freq="h")
    local = hours[(hours.day_of_week < 5) & (hours.hour >= 10) & (hours.hour < 16)]
    in_utc = resample_prices(
        make_rising_prices(local.tz_localize("Australia/Sydney").tz_convert("UTC")), "1d"
    )
    assert len(in_utc) >= 19 and in_utc.equals(
        resample_prices(make_rising_prices(local), "1d").iloc[: len(in_utc)]
    )


def test_a_coin_that_begins_late_in_the_day_keeps_that_day():
    days = resample_prices(make_rising_prices(ALL_DAY[88:].tz_localize("UTC")), "1d")
    assert days.iloc[0].tolist() == make_rising_prices(ALL_DAY[88:]).iloc[7].tolist()


def test_ticker_ending_inside_last_bar_gets_warning():
    closes, source = DAILY.copy(), SourceOptions(resample="1mo")
    assert not load_frame(closes, None, source=source).warnings
    closes.loc["2019-12-05":, "PEP"] = np.nan
    assert "PEP on 2019-12-31" in load_frame(closes, None, source=source).warnings[0]
