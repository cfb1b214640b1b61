import pandas as pd
import pytest

WEEKDAYS = pd.bdate_range("2021-02-22", "2021-04-09")  # US clocks change on 14 March, Europe's on the 28th
EVERY_DAY = pd.date_range("2021-02-22", "2021-04-09")
SUNDAY_TO_THURSDAY = WEEKDAYS - pd.Timedelta(days=1)


def make_timestamps(days, hours, zone, display_zone=None):
    return (days + pd.Timedelta(hours=hours)).tz_localize(zone).tz_convert(display_zone or zone)


def make_price_text(timestamps):
    return "time,close\n" + "".join(
        f"{timestamp},{number}.5\n" for number, timestamp in enumerate(timestamps, 1)
    )


@pytest.mark.parametrize(
    ("days", "hours", "zone", "display_zone"),
    [
        (WEEKDAYS, -6, "America/New_York", None),
        (WEEKDAYS, -7, "America/Chicago", "America/Los_Angeles"),
        (WEEKDAYS, -7, "America/New_York", "UTC"),
        (WEEKDAYS, -7, "America/New_York", "Europe/Helsinki"),
        (WEEKDAYS, -7, "America/New_York", "Europe/Berlin"),
        (WEEKDAYS, 10, "Australia/Sydney", "UTC"),
        (WEEKDAYS, 9, "Asia/Tokyo", "America/New_York"),
        (WEEKDAYS[::5], -6, "America/New_York", None),
        (EVERY_DAY, -7, "America/New_York", "Europe/Helsinki"),
        (EVERY_DAY, -7, "America/New_York", "UTC"),
        (EVERY_DAY, 0, "UTC", "America/Los_Angeles"),
        (SUNDAY_TO_THURSDAY, 0, "Asia/Jerusalem", "UTC"),
        (WEEKDAYS, 16, "America/New_York", "Europe/Moscow"),
    ],
)
def test_timestamp_on_adjacent_day_maps_to_trading_day(read, days, hours, zone, display_zone):
    data = read(make_price_text(make_timestamps(days, hours, zone, display_zone)[::-1]))
    assert list(data.prices.index) == list(days)
    assert len(data.warnings) == 1 and "trading day" in data.warnings[0]


@pytest.mark.parametrize("write", [lambda s: s.tz_localize(None), lambda s: s.as_unit("s").asi8])
def test_naive_evening_timestamps_map_to_next_trading_day(read, write):
    text = make_price_text(write(make_timestamps(WEEKDAYS, -7, "America/New_York", "UTC")))
    assert list(read(text).prices.index) == list(WEEKDAYS)
    assert list(read(text, timezone="America/Chicago").prices.index) == list(WEEKDAYS)
    assert list(read(text, timezone="UTC").prices.index) == list(SUNDAY_TO_THURSDAY)
    assert read(text, start="2021-03-08", end="2021-03-08").prices.iloc[:, 0].tolist() == [11.5]


@pytest.mark.parametrize(
    ("days", "hours", "zone", "display_zone"),
    [
        (WEEKDAYS, 16, "America/New_York", "UTC"),
        (WEEKDAYS, 20, "America/New_York", None),
        (SUNDAY_TO_THURSDAY, 17.5, "Asia/Jerusalem", None),
        (SUNDAY_TO_THURSDAY, 10, "Asia/Riyadh", "UTC"),
        (EVERY_DAY, 24 - 1 / 3600, "UTC", None),
        (WEEKDAYS[1:4], 21, "UTC", None),
    ],
)
def test_timestamp_within_trading_day_keeps_its_date(read, days, hours, zone, display_zone):
    data = read(make_price_text(make_timestamps(days, hours, zone, display_zone)))
    assert (list(data.prices.index), data.warnings) == (list(days), [])


def test_evening_timestamps_on_seven_day_calendar_warn(read):
    text = make_price_text(make_timestamps(EVERY_DAY, 0, "Asia/Hong_Kong", "UTC"))
    assert "--timezone" in read(text).warnings[0]
    data = read(text, timezone="Asia/Hong_Kong")
    assert (list(data.prices.index), data.warnings) == (list(EVERY_DAY), [])


@pytest.mark.parametrize("unit", ["s", "ms"])
@pytest.mark.parametrize(
    ("start", "end", "freq"),
    [
        ("1871", "2020", "MS"),
        ("1962", "1966", "B"),
        ("1968", "1972", "B"),
        ("1969-06", "1990", "B"),
        ("1970-02", "1990", "MS"),
        ("1970-01-05", "1975", "B"),
    ],
)
def test_epoch_times_near_1970_are_parsed(read, unit, start, end, freq):
    days = pd.date_range(start, end, freq=freq)
    timestamps = make_timestamps(days, 14.5, "UTC").as_unit(unit).asi8
    assert list(read(make_price_text(timestamps)).prices.index) == list(days)
