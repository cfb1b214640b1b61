import json
import sys

import numpy as np
import pandas as pd
import pytest
import requests

from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_prices
from copulatrade.data.sources.exchange.funding import load_funding_rates
from copulatrade.errors import InputError

parametrize_exchanges = pytest.mark.parametrize(
    ("name", "pattern"), [("binanceusdm", "{}USDT"), ("okx", "{}-USDT-SWAP")]
)


def load_candles(*tickers, name="binanceusdm", **options):
    return load_prices(
        SourceOptions(data=f"ccxt:{name}", **{"interval": "1h"} | options), tickers or ["BTCUSDT"]
    )


def to_ms(times):
    return pd.DatetimeIndex(times).as_unit("ms").asi8


@parametrize_exchanges
def test_all_finished_candles_are_downloaded_and_cached(server, name, pattern):
    btc, eth = pattern.format("BTC"), pattern.format("ETH")
    data = load_candles(btc.lower(), eth, name=name, opens=True)
    hours = pd.date_range("2023-01-01", "2024-03-15 11:00", freq="h")  # Exceeds ccxt's limit of ten pages.
    assert data.prices.index.equals(hours) and all("opens" in warning for warning in data.warnings)
    np.testing.assert_allclose(data.prices[btc], server.get_price(to_ms(hours + pd.Timedelta("1h"))))
    np.testing.assert_allclose(data.opens[btc], server.get_price(to_ms(hours)))
    assert data.prices[eth].dropna().index.equals(hours[hours >= "2024-02-01"])
    assert (data.source, data.currencies[btc]) == (f"ccxt:{name}", "USDT")
    request_count = len(server.requests)
    assert len(server.throttle_calls) == request_count < 200  # Every request is throttled.
    assert not any("key" in header.lower() for request in server.requests for header in request.headers)
    pd.testing.assert_frame_equal(load_candles(btc, eth, name=name).prices, data.prices)
    assert len(server.requests) == request_count


def test_only_uncached_spans_are_downloaded(server):
    assert len(load_candles(start="2024-03-01").prices) == 14 * 24 + 12
    server.now += pd.Timedelta("2h")
    prices = load_candles(start="2024-02-28").prices["BTCUSDT"]
    np.testing.assert_allclose(prices, server.get_price(to_ms(prices.index + pd.Timedelta("1h"))))
    assert (len(prices), server.page_count) == (16 * 24 + 14, 3)
    assert (
        len(load_candles(start="2024-03-02", end="2024-03-02", refresh=True).prices) == 24
        and server.page_count == 4
    )


@pytest.mark.parametrize(
    "interruption", [requests.ConnectionError(), KeyboardInterrupt()], ids=["network", "Ctrl-C"]
)
def test_interrupted_download_resumes(server, interruption):
    server.faults = dict.fromkeys(range(3, 7), interruption)
    with pytest.raises((InputError, KeyboardInterrupt), match=r"so far are cached|^$"):
        load_candles(start="2024-01-01")
    server.faults, server.page_count = {}, 0
    assert load_candles(start="2024-01-01").prices.index.equals(
        pd.date_range("2024", "2024-03-15 11:00", freq="h")
    )
    assert server.page_count == 2


def test_end_with_time_includes_its_candle(server):
    assert len(load_candles(start="2024-03-01", end="2024-03-01 05:00").prices) == 6


def test_offline_uses_cache_and_warns_of_missing_span(server):
    with pytest.raises(InputError, match=r"--offline.*not cached"):
        load_candles(offline=True)
    first = load_candles(start="2024-03-01").prices
    server.now += pd.Timedelta("1D")
    server.requests.clear()
    data = load_candles(start="2024-03-01", offline=True)
    pd.testing.assert_frame_equal(data.prices, first)
    assert "lack those from 2024-03-15 12:00:00 to 2024-03-16 12:00:00" in data.warnings[0]
    assert (
        load_candles(start="2024-03-01", end="2024-03-10", offline=True).warnings == []
        and not server.requests
    )


@pytest.mark.parametrize("fault", [(429, "{}"), (503, "<html>"), requests.Timeout()])
def test_transient_failure_is_retried(server, fault):
    server.faults = {1: fault, 2: fault}
    assert (len(load_candles(start="2024-03-15").prices), server.sleeps) == (12, [1, 3])


@pytest.mark.parametrize(
    ("name", "response", "message", "sleeps"),
    [
        ("binanceusdm", (451, '{"code": 0, "msg": "Service unavailable"}'), "not serve the country", []),
        ("okx", (403, "configured to block access from your country"), "not serve the country", []),
        ("okx", (403, "Forbidden"), "or a firewall refused", []),
        ("binanceusdm", (429, "{}"), "rate limit.*4 tries", [1, 3, 9]),
        ("binanceusdm", (502, "Bad Gateway"), "server error", [1, 3, 9]),
        ("binanceusdm", requests.exceptions.ProxyError(), "HTTPS_PROXY", []),
        ("binanceusdm", (200, "<html>Hotel wifi</html>"), "no list of tickers", []),
        ("binanceusd", None, "Unknown exchange.*Did you mean 'binanceus", []),
        ("okx", None, "Unknown ticker 'BTCUSDT': okx.*closest symbols are BTC/USDT", []),
    ],
)
def test_request_failures_have_specific_messages(server, name, response, message, sleeps):
    server.fixed_response = response
    with pytest.raises(InputError, match=message):
        load_candles(name=name)
    assert server.sleeps == sleeps


def test_unsupported_options_raise_input_error(server, monkeypatch):
    with pytest.raises(InputError, match="no 90m candles, only"):
        load_candles(interval="90m")
    with pytest.raises(InputError, match="converts only Yahoo's"):
        load_candles(currency="EUR")
    with pytest.raises(InputError, match="Download from one"):
        SourceOptions(data=["yahoo", "ccxt:okx"])
    monkeypatch.setitem(sys.modules, "ccxt", None)
    with pytest.raises(InputError, match=r"copulatrade\[crypto\]"):
        load_candles()


@parametrize_exchanges
def test_late_start_and_gap_produce_warnings(server, name, pattern):
    server.outage = tuple(to_ms(["2024-02-10", "2024-03-01"]))  # Longer than one OKX page.
    data = load_candles(pattern.format("ETH"), name=name, start="2023-12")
    assert len(data.prices) == (9 + 14) * 24 + 12
    start_warning, gap_warning = data.warnings
    assert (
        "only from 2024-02-01" in start_warning
        and "between 2024-02-09 23:00:00 and 2024-03-01" in gap_warning
    )


def test_interval_timezone_and_volume_options(server):
    days = load_candles(interval="1d", start="2024-01-03", volumes=True).panel
    assert days.close.index[-1] == pd.Timestamp("2024-03-14")
    assert set(days.get("volume")["BTCUSDT"]) == {7} and days.get("traded").equals(days.close)
    weeks = load_candles(interval="1wk", start="2024-01-03", end="2024-03-09").prices["BTCUSDT"]
    sundays = days.close["BTCUSDT"]["2024-01-14":"2024-03-03":7]
    assert weeks.to_dict() == sundays.shift(freq="-6D").to_dict()
    tokyo = load_candles(start="2024-03-01", end="2024-03-01", timezone="Asia/Tokyo").prices["BTCUSDT"]
    assert (len(tokyo), tokyo.iloc[0]) == (24, server.get_price(to_ms(["2024-02-29 16:00"])[0]))
    contracts = load_candles("BTC-USDT-SWAP", name="okx", start="2024-03-14", volumes=True)
    assert contracts.panel.get("volume") is None


@parametrize_exchanges
def test_funding_timestamps_are_rounded_and_cached(server, name, pattern):
    source = SourceOptions(data=f"ccxt:{name}", start="2023-12-20", end="2024-03-10")
    tickers = [pattern.format(coin) for coin in ("BTC", "ETH")]
    table, warnings = load_funding_rates(source, tickers)
    assert list(table) == ["time", "ticker", "rate"]
    assert len(warnings) == 1 and f"{tickers[1]} only from 2024-02-01" in warnings[0]
    for ticker, first in zip(tickers, ("2023-12-20", "2024-02-01"), strict=True):
        rows = table[table["ticker"] == ticker]
        assert list(rows["time"]) == list(pd.date_range(first, "2024-03-10 16:00", freq="8h", tz="UTC"))
        np.testing.assert_array_equal(rows["rate"], server.get_rate(to_ms(rows["time"])))
    server.requests.clear()
    pd.testing.assert_frame_equal(load_funding_rates(source, tickers)[0], table)
    assert not server.requests


def test_backtest_with_exchange_funding_matches_funding_file(server, cli):
    prices = {"data": "ccxt:binanceusdm", "interval": "1h", "start": "2024-02"}
    load_funding_rates(SourceOptions(**prices), ["BTCUSDT", "ETHUSDT"])[0].to_csv("funding.csv", index=False)
    arguments = ["backtest", "--pair", "BTCUSDT,ETHUSDT", "--copula", "gaussian", "--no-report", "--json"]
    arguments += [f"--{key}={value}" for key, value in prices.items()] + [
        "--strategy",
        "graded",
        "--starts=1",
    ]
    online, from_file = (
        json.loads(cli(*arguments, "--funding", name).out) for name in ("exchange", "funding.csv")
    )
    assert online["metrics"] == from_file["metrics"]
    assert online["config"]["funding"] == "exchange"
    assert not any("Funding" in warning for warning in online["warnings"])


def test_funding_for_spot_market_suggests_perpetual(server):
    with pytest.raises(InputError, match=r"not a perpetual future.*BTC/USDT:USDT"):
        load_funding_rates(SourceOptions(data="ccxt:okx"), ["BTC-USDT"])


def test_backtest_from_exchange_matches_price_file(server, cli):
    load_candles("BTCUSDT", "ETHUSDT", start="2024-02").prices.to_csv("coins.csv")
    arguments = ["backtest", "--pair", "BTCUSDT,ETHUSDT", "--copula", "gaussian", "--no-report", "--json"]
    online = cli(*arguments, "--data", "ccxt:binanceusdm", "--interval", "1h", "--start", "2024-02")
    assert online.code == 0, online.err
    assert (
        json.loads(online.out)["metrics"] == json.loads(cli(*arguments, "--data", "coins.csv").out)["metrics"]
    )


def test_empty_response_is_not_cached_as_complete(server):
    server.outage = (to_ms(["2024-03-10"])[0], 2**62)
    assert len(load_candles(start="2024-03-01").prices) == 9 * 24
    server.outage = (0, 0)
    assert len(load_candles(start="2024-03-01").prices) == 14 * 24 + 12


def test_backtest_accepts_unified_symbols(server, cli):
    arguments = ["backtest", "--copula=gaussian", "--no-report", "--json", "--starts=1", "--funding=exchange"]
    arguments += ["--data=ccxt:binanceusdm", "--interval=1h", "--start=2024-02", "--pair"]
    unified, native = (cli(*arguments, pair) for pair in ("BTC/USDT:USDT,ETH/USDT:USDT", "BTCUSDT,ETHUSDT"))
    assert unified.code == 0, unified.err
    assert json.loads(unified.out)["metrics"] == json.loads(native.out)["metrics"]
