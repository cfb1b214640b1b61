import logging
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from curl_cffi.requests.exceptions import DNSError, Timeout

from copulatrade.config.source import SourceOptions
from copulatrade.data import cache
from copulatrade.data.load import load_prices
from copulatrade.data.sample import sample_prices
from copulatrade.errors import InputError


def test_adjusted_closes_load_with_inclusive_dates(server, fetch):
    data = fetch("pep", "KO", start="2024-03-08", end="2024-03-12")
    assert data.prices.to_dict("list") == {"PEP": [184, 185, 186], "KO": [84, 85, 86]}
    assert list(data.prices.index) == list(pd.to_datetime(["2024-03-08", "2024-03-11", "2024-03-12"]))
    assert (data.source, data.columns["KO"], data.warnings) == ("yahoo", "Adj Close", [])


@pytest.mark.parametrize(("clock", "last"), [("12:00", 14), ("16:05", 14), ("17:00", 15)])
def test_todays_bar_counts_only_after_the_close(server, fetch, clock, last):
    server.now = pd.Timestamp(f"2024-03-15 {clock}", tz=server.now.tz)
    assert fetch().prices.index[-1] == pd.Timestamp(2024, 3, last)


def test_unfinished_intraday_bar_is_dropped(server, fetch):
    server.timestamps = pd.date_range(end="2024-03-15 12:00", periods=40, freq="5min", tz=server.now.tz)
    assert fetch(interval="5m").prices.index[-1] == pd.Timestamp("2024-03-15 11:55")


def test_intraday_history_after_start_warns(server, fetch):
    server.timestamps = pd.date_range(end="2024-03-15 12:00", periods=40, freq="5min", tz=server.now.tz)
    assert "only from 2024-03-15" in fetch(interval="5m", start="2023-01-01").warnings[0]


def test_cache_is_used_until_a_new_bar_may_exist(server, fetch):
    server.now += pd.Timedelta("3h")
    first = fetch().prices
    requests = server.requests
    pd.testing.assert_frame_equal(fetch().prices, first)
    assert server.requests == requests
    server.now += pd.Timedelta("90min")
    fetch(end="2024-03-01")
    assert server.requests == requests
    assert len(fetch().prices) == len(first) + 1


def test_a_dividend_rescales_all_history_rather_than_being_spliced(server, fetch):
    fetch()
    server.adjusted["KO"] = server.adjusted["KO"] * 0.5
    np.testing.assert_array_equal(fetch(refresh=True).prices["KO"], server.adjusted["KO"][:-1])


def test_corrupt_entry_is_downloaded_again(server, fetch):
    first = fetch().prices
    cache.get_entry_path("KO", "1d").write_bytes(b"PAR1")
    pd.testing.assert_frame_equal(fetch().prices, first)
    assert server.downloads == 2


@pytest.mark.parametrize(
    "fault",
    [
        {"error": DNSError("no")},
        {"fixed_response": (500, "<html>oops</html>")},
        {"refusals": 99},
        {"adjusted": {}},
        {"adjusted": {"KO": np.array([1.0, 2.0, 3.0])}},
    ],
)
def test_failed_download_uses_cache_and_warns(server, fetch, fault):
    first = fetch().prices
    entry = cache.get_entry_path("KO", "1d").read_bytes()
    server.now += pd.Timedelta("3D")
    vars(server).update(fault)
    data = fetch()
    pd.testing.assert_frame_equal(data.prices, first)
    assert "comes from the cache of 2024-03-15 and ends on 2024-03-14" in data.warnings[0]
    assert cache.get_entry_path("KO", "1d").read_bytes() == entry


def test_offline_sends_no_request(server, fetch):
    with pytest.raises(InputError, match=r"--offline.*not cached"):
        fetch(offline=True)
    assert server.requests == 0
    fetch()
    server.now += pd.Timedelta("30D")
    requests = server.requests
    assert len(fetch(offline=True).prices) == 39
    assert server.requests == requests


def test_rate_limit_is_retried_with_backoff_then_raised(server, fetch):
    server.refusals = 4  # yfinance itself tries each request twice
    assert len(fetch().prices) == 39
    assert server.sleeps == [1, 3]
    server.refusals = 99
    with pytest.raises(InputError, match="rate limit turned away the request on each of 4 tries"):
        fetch("PEP")


def test_an_unknown_ticker_neither_falls_back_nor_logs(server, fetch, caplog):
    with caplog.at_level(logging.INFO, "yfinance"), pytest.raises(InputError, match="Unknown ticker 'XOM'"):
        fetch("KO", "XOM", data=())
    assert not [record for record in caplog.records if record.name == "yfinance"]


@pytest.mark.parametrize("ticker", ["../x", "<b>x</b>", "=1+1"])
def test_invalid_symbol_sends_no_request(server, fetch, ticker):
    with pytest.raises(InputError, match="Unknown ticker"):
        fetch(ticker)
    assert server.requests == 0


@pytest.mark.parametrize(
    ("error", "cause"), [(DNSError("no"), "resolve"), (Timeout("no"), "does not answer")]
)
@pytest.mark.usefixtures("enable_sample_fallback")
def test_network_failure_falls_back_to_sample_after_one_request(server, fetch, error, cause):
    server.error = error
    data = fetch("KO", "PEP", data=())
    pd.testing.assert_frame_equal(data.prices, sample_prices()[["KO", "PEP"]])
    assert (data.source, server.requests) == ("sample", 1)
    assert cause in data.warnings[0] and "bundled sample" in data.warnings[0]


@pytest.mark.parametrize(
    ("tickers", "options", "message"),
    [
        (["KO"], {"data": "yahoo"}, "not cached"),
        (["KO"], {"data": (), "interval": "1h"}, "not cached"),
        (["KO", "NVDA"], {"data": ()}, "NVDA.*AAPL, AMD"),
        (["KO"], {"data": (), "start": "2023-06-01"}, "no prices in the sample from 2023-06-01"),
    ],
)
@pytest.mark.usefixtures("enable_sample_fallback")
def test_sample_fallback_is_refused_when_inapplicable(server, fetch, tickers, options, message):
    server.error = DNSError("no")
    with pytest.raises(InputError, match=f"cannot be reached.*{message}"):
        fetch(*tickers, **options)


def test_yahoo_supplies_the_tickers_that_files_lack(server, fetch, tmp_path):
    (tmp_path / "KO.csv").write_text("Date,Close\n2024-03-14,7.5\n")
    data = fetch("KO", "PEP", data=[tmp_path / "KO.csv", "yahoo"])
    assert (data.prices.iloc[-1].tolist(), server.downloads) == ([7.5, 188], 1)


def test_unwritable_cache_only_warns(server, fetch, tmp_path, monkeypatch):
    (tmp_path / "prices-v3").touch()
    monkeypatch.setenv("COPULATRADE_CACHE", str(tmp_path))
    data = fetch()
    assert len(data.prices) == 39 and "Cannot cache" in data.warnings[0]


def test_yahoo_needs_tickers(server):
    with pytest.raises(InputError, match="Name the tickers"):
        load_prices(SourceOptions(), None)


def test_null_latest_close_warns_and_is_downloaded_again(server, fetch):
    server.now += pd.Timedelta("6h")
    server.adjusted["KO"][-1] = np.nan
    for data in (fetch(), fetch(offline=True)):
        assert "no close of KO for 2024-03-15 yet, so its prices end on 2024-03-14" in data.warnings[-1]
    assert fetch(end="2024-03-13").warnings == []
    server.adjusted["KO"][-1] = 89
    data = fetch()
    assert (data.prices["KO"].iloc[-1], data.warnings, server.downloads) == (89, [], 2)
    fetch()
    assert server.downloads == 2


def test_unfinished_or_old_null_close_keeps_cache_valid(server, fetch):
    server.adjusted["KO"][[5, -1]] = np.nan
    assert (len(fetch().prices), fetch().warnings, server.downloads) == (38, [], 1)


def store_format_1_entry(ticker="KO", interval="1d"):
    """An entry that has closes and nothing else."""
    old = cache.get_entry_path("KO", "1d", version=1)
    old.parent.mkdir(exist_ok=True)
    shutil.copy(Path(__file__).parents[2] / "cache-v1.parquet", old)
    if (ticker, interval) != ("KO", "1d"):
        cache.store_entry(ticker, interval, cache.load_entry("KO", "1d"))
        old.unlink()


def test_close_only_entry_is_used_unless_opens_are_requested(server, fetch):
    store_format_1_entry()
    assert fetch().prices["KO"].tolist() == [1.5, 2.5, 3.5]
    offline = fetch(offline=True, opens=True)
    assert offline.prices["KO"].tolist() == [1.5, 2.5, 3.5] and offline.opens["KO"].isna().all()
    assert server.requests == 0
    assert fetch(opens=True).opens["KO"].iloc[0] == 50


@pytest.mark.parametrize("interval", ["1d", "1wk", "1h"])
def test_close_only_entry_loads_offline_with_warnings(server, fetch, interval):
    store_format_1_entry("SHEL.L", interval)
    data = fetch("SHEL.L", offline=True, interval=interval)
    assert data.prices["SHEL.L"].tolist() == [1.5, 2.5, 3.5]
    assert "may be in pence" in data.warnings[-1]
    assert any("not adjusted for dividends" in text for text in data.warnings) == (interval == "1h")
    with pytest.raises(InputError, match=r"--refresh|--offline"):
        fetch("SHEL.L", offline=True, interval=interval, currency="USD")


def test_cached_week_truncated_by_end_is_dropped(server, fetch):
    store_format_1_entry("SHEL.L", "1wk")
    for end, last in (("2024-03-14", 1.5), ("2024-03-15", 3.5)):  # a Thursday and a Friday
        assert fetch("SHEL.L", offline=True, interval="1wk", end=end).prices["SHEL.L"].iloc[-1] == last
