import pandas as pd
import pytest

from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_prices
from copulatrade.errors import InputError


def make_price_text(*dates, header="Date"):
    return f"{header};Close\n" + "".join(f"{date};{number}.5\n" for number, date in enumerate(dates, 1))


@pytest.mark.parametrize(
    "dates",
    [
        ("2020/3/2", "2020/3/13"),
        ("20200302", "20200313"),
        ("3/2/2020", "3/13/2020"),
        ("2-3-2020", "13-3-2020"),
        ("02/03/20", "13/03/20"),
        ("02.03.20", "13.03.20"),
        ("02MAR2020", "13MAR2020"),
        ("02-Mar-20", "13-Mar-20"),
        ("Mar 02, 2020", "Friday, March 13th, 2020"),
        ("2. März 2020", "13 de marzo de 2020"),
        ("2020年3月2日", "2020年3月13日"),
        ("43892", "43903"),
        ("1583107200", "1584057600"),
        ("1583107200000", "1584057600000000"),
        ("3/2/2020 4:00 PM", "3/13/2020 4:00 PM"),
        ("2020-03-02 00:00:00-05:00", "2020-03-13 00:00:00-04:00"),
        ("2020-03-02T00:00:00+09:00", "2020-03-13T00:00:00+09:00"),
        ("2020-03-02 20:00:00-05:00", "2020-03-13 20:00:00-04:00"),
    ],
)
def test_daily_bars_keep_their_local_date(read, dates):
    assert list(read(make_price_text(*dates)).prices.index) == [
        pd.Timestamp(2020, 3, 2),
        pd.Timestamp(2020, 3, 13),
    ]


@pytest.mark.parametrize(
    ("header", "timestamps"),
    [
        ("Date", ("2020-03-02T09:30:00.000Z", "2020-03-02T13:00:00.000Z")),
        ("Date", ("2020-03-02 09:30-05:00", "2020-03-02 13:00-05:00")),
        ("Date", ("20200302 093000", "20200302 130000")),
        ("Date", ("202003020930", "202003021300")),
        ("time", ("1583141400", "1583154000")),
        ("Date;Time", ("2020.03.02;9:30 AM", "2020.03.02;1:00 PM")),
        ("<DATE>;<TIME>", ("20200302;93000", "20200302;130000")),
        ("Datum;Uhrzeit", ("02.03.2020;0930", "02.03.2020;1300")),
    ],
)
def test_intraday_bars_keep_their_time(read, header, timestamps):
    index = read(make_price_text(*timestamps, header=header)).prices.index
    assert list(index) == [pd.Timestamp(2020, 3, 2, 9, 30), pd.Timestamp(2020, 3, 2, 13)]


@pytest.mark.parametrize(
    ("date_format", "text", "day"),
    [
        ("%m/%d/%Y", "02/03/2020", "2020-02-03"),
        ("%d/%m/%Y", "02/03/2020 16:00", "2020-03-02"),
        ("%d/%m/%Y %H:%M", "02/03/2020 16:00", "2020-03-02"),
        ("%d/%m/%Y", "2020-02-03", "2020-02-03"),
        ("%Y-%d-%m", "2020-02-03", "2020-03-02"),
        ("%d%m%Y", "02032020", "2020-03-02"),
        ("%b %y", "Mar 65", "1965-03-01"),
    ],
)
def test_date_format_option_is_applied(read, date_format, text, day):
    assert read(make_price_text(text), date_format=date_format).prices.index[0] == pd.Timestamp(day)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (("01/02/2020", "01/03/2020"), "1 February 2020 or 2 January 2020"),
        (("20/01/13", "20/01/14"), "%y/%m/%d"),
        (("13/01/2020", "01/14/2020"), "no one order"),
        ((*(f"2020-{month:02}-01" for month in range(2, 10)), "13/01/2020"), "swapped"),
    ],
)
def test_ambiguous_day_month_order_is_rejected(read, dates, message):
    with pytest.raises(InputError, match=message):
        read(make_price_text(*dates))


def test_irregular_times_of_day_are_parsed(read):
    times = ("12:05 a.m.", "9:30:00,5", "16:00 PM", "24:00")
    index = read(make_price_text(*(f"2020/03/02 {time}" for time in times))).prices.index
    expected = pd.to_timedelta(["00:05:00", "09:30:00.5", "16:00:00", "1 day"])
    assert list(index - pd.Timestamp(2020, 3, 2)) == list(expected)
    with pytest.raises(InputError, match="not a date"):
        read(make_price_text("2020/03/02 09:30", "2020/03/02 25:00"))


def test_minguo_years_are_converted(read):
    index = read(make_price_text("99/12/31", "100/01/03")).prices.index
    assert list(index) == [pd.Timestamp(2010, 12, 31), pd.Timestamp(2011, 1, 3)]


def test_tokyo_midnight_in_utc_requires_timezone(read):
    days = pd.bdate_range("2020-03-23", periods=10)
    text = make_price_text(*days.tz_localize("Asia/Tokyo").tz_convert("UTC"))
    with pytest.raises(InputError, match="--timezone"):
        read(text)
    assert read(text, timezone="Asia/Tokyo").prices.index.equals(days)


def test_repeated_autumn_hour_keeps_local_times(read):
    hours = pd.date_range("2020-11-01", periods=5, freq="h", tz="America/New_York")
    data = read(make_price_text(*hours))
    assert data.prices["file"].to_dict() == dict(
        zip(hours.tz_localize(None).unique(), [1.5, 2.5, 4.5, 5.5], strict=True)
    )
    assert "--timezone UTC keeps them" in data.warnings[0]
    assert read(make_price_text(*hours), timezone="UTC").prices.index.equals(hours.tz_convert(None))


def test_files_in_different_zones_are_aligned_in_utc(tmp_path):
    hours = pd.date_range("2020-01-06 14:00", periods=8, freq="h", tz="UTC")
    for ticker, zone in {"A": "Europe/Paris", "B": "America/New_York"}.items():
        (tmp_path / f"{ticker}.csv").write_text(make_price_text(*hours.tz_convert(zone)))
    prices = load_prices(SourceOptions(data=tmp_path), ["A", "B"]).prices
    assert len(prices) == 8 and prices["A"].equals(prices["B"])


def test_different_bar_intervals_warn(tmp_path):
    for ticker, freq in {"A": "h", "B": "D"}.items():
        (tmp_path / f"{ticker}.csv").write_text(make_price_text(*pd.date_range("2020", periods=9, freq=freq)))
    assert "24 times as long" in load_prices(SourceOptions(data=tmp_path), None).warnings[0]
