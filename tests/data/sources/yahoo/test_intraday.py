"""Intraday bars, which Yahoo retains for a limited time."""

import numpy as np
import pandas as pd
import pytest

from copulatrade.errors import InputError


def make_bars(*times, first="2024-01-02", last="2024-06-28"):
    """As quoted, with a rising price and a value of 1,000 traded in each bar."""
    timestamps = pd.DatetimeIndex(
        [f"{day:%Y-%m-%d} {time}" for day in pd.bdate_range(first, last) for time in times]
    )
    closes = 100 + np.arange(len(timestamps)) / 10
    return pd.DataFrame({"close": closes, "open": closes - 1, "volume": 1000 / closes}, timestamps)


def add_split_and_dividend(server, quoted, day):
    """List the bars as Yahoo would after a 2-for-1 split and a dividend of 2% on `day`."""
    bars = quoted.assign(close=quoted["close"] / 2, open=quoted["open"] / 2, volume=quoted["volume"] * 2)
    row = bars.index.searchsorted(pd.Timestamp(day))
    bars.loc[bars.index[row], ["split", "dividend"]] = 2, 0.02 * bars["close"].iloc[row - 1]
    server.add_listing("A", bars)
    days = bars.groupby(bars.index.normalize()).last()
    server.add_listing("A", days.assign(adjusted=days["close"] * np.where(days.index < day, 0.98, 1)))


@pytest.mark.parametrize("later", ["40D", "90D"], ids=["overlap", "gap"])
def test_bars_that_yahoo_no_longer_serves_are_kept_and_rescaled(server, fetch, later):
    quoted = make_bars("09:30", "09:35")
    server.add_listing("A", quoted[:"2024-03-15"])
    field_options = {"interval": "5m", "opens": True, "volumes": True}
    period = {"start": "2024-01-22", "end": "2024-03-01"}
    before = fetch("A", **field_options, **period).panel
    server.now += pd.Timedelta(later)
    add_split_and_dividend(server, quoted, "2024-03-20")
    full = fetch("A", **field_options)
    assert full.prices.index[-1].date() == server.now.date()
    gaps = [text for text in full.warnings if "stop on 2024-03-15 and resume on 2024-04-15" in text]
    assert len(gaps) == (later == "90D") and not any("not adjusted" in text for text in gaps)

    for options in ({}, {"refresh": True}):
        after = fetch("A", **field_options, **period, **options)
        assert len(after.prices) == 60 and after.warnings == []
        assert (after.extra_fields["split_factor"] == 2).all(axis=None)
        for name, scale in {"close": 0.49, "open": 0.49, "volume": 1 / 0.49, "traded": 1}.items():
            np.testing.assert_allclose(after.panel.get(name), before.get(name) * scale, rtol=1e-9)


def test_gap_without_daily_adjustment_warns(server, fetch):
    server.add_listing("A", make_bars("09:30", "09:35", last="2024-03-15"))
    first = fetch("A", interval="5m").prices
    server.now += pd.Timedelta("90D")
    server.add_listing("A", make_bars("09:30", "09:35", first="2024-04-01"))
    data = fetch("A", interval="5m")
    pd.testing.assert_frame_equal(data.prices[: len(first)], first)
    assert "A split or dividend in that time is not adjusted for" in data.warnings[0]


def test_minute_bars_are_paged_back_30_days_and_later_only_as_far_as_needed(server, fetch):
    bars = make_bars("09:30", "13:01", "15:59").assign(close=100.0, open=100.0)
    bars = bars.drop(bars["2024-02-22":"2024-02-29"].index)  # a whole page is empty
    bars.loc["2024-03-08":, ["close", "open"]] = 99.0
    bars.loc["2024-03-08 09:30", "dividend"] = 1.0
    server.add_listing("A", bars[:"2024-03-15 12:00"])
    prices = fetch("A", interval="1m").prices["A"]
    assert list(prices.index) == list(bars["2024-02-14 12:00":"2024-03-15 12:00"].index)
    np.testing.assert_allclose(prices, 99)
    server.now += pd.Timedelta("4h")
    server.add_listing("A", bars[:"2024-03-15"])
    assert (len(fetch("A", interval="1m").prices), server.downloads) == (len(prices) + 2, 5)


def test_clock_margin_covers_latency_at_retention_limit(server, fetch):
    server.add_listing("A", make_bars("09:30", last="2024-03-15"))
    server.latency = pd.Timedelta("10min")
    assert len(fetch("A", interval="5m").prices) == 44
    server.latency = pd.Timedelta("2D")
    with pytest.raises(InputError, match=r"refused the dates asked for A.*clock"):
        fetch("A", interval="15m")
