"""Exchange-specific pagination, volume units and symbols, through the real ccxt."""

import numpy as np
import pandas as pd
import pytest

from copulatrade.config.source import SourceOptions
from copulatrade.data import cache
from copulatrade.data.load import load_prices
from copulatrade.data.sources.exchange.funding import load_funding_rates
from copulatrade.errors import InputError

DAY = 86_400_000
INVERSE = {"id": "BTCUSD", "quote": "USD", "inverse": True}


def list_timestamps(start, end, frequency):
    return pd.date_range(start, end, freq=frequency).as_unit("ms").asi8.tolist()


#: The funding interval drops from 8 hours to 1 hour for three weeks.
SETTLEMENTS = sorted(
    {
        *list_timestamps("2023-10-01", "2024-03-15 08:00", "8h"),
        *list_timestamps("2023-12-01", "2023-12-22", "h"),
    }
)


def select_newest(start, end, limit):
    return [time for time in reversed(SETTLEMENTS) if int(start) <= time <= int(end)][: int(limit)]


def select_page(number, size):
    return SETTLEMENTS[::-1][(int(number) - 1) * int(size) :][: int(size)]


def build_rates(timestamps, time_key, symbol="BTCUSDT"):
    return [{"symbol": symbol, "fundingRate": "0.0001", time_key: time} for time in timestamps]


def handle_bybit(path, query):
    timestamps = select_newest(query["startTime"], query["endTime"], query["limit"])
    return {"retCode": 0, "result": {"list": build_rates(timestamps, "fundingRateTimestamp")}}


def handle_kucoin(path, query):
    return {
        "code": "200000",
        "data": build_rates(select_newest(query["from"], query["to"], 100), "timepoint"),
    }


def handle_bitget(path, query):
    timestamps = select_page(query.get("pageNo", 1), query["pageSize"])
    return {"code": "00000", "data": build_rates(timestamps, "fundingTime")}


def handle_mexc(path, query):
    timestamps = select_page(query.get("page_num", 1), query["page_size"])
    return {"success": True, "code": 0, "data": {"resultList": build_rates(timestamps, "settleTime")}}


def load_settlements(name, **options):
    table, warnings = load_funding_rates(SourceOptions(data=f"ccxt:{name}", **options), ["BTCUSDT"])
    return pd.DatetimeIndex(table["time"]).as_unit("ms").asi8.tolist(), warnings


def store_legacy_entry(monkeypatch, key, interval, timestamps, currency):
    """Write a format 2 entry that claims to cover all time."""
    closes = pd.Series(1.0, pd.to_datetime(timestamps, unit="ms", utc=True))
    values = np.full(len(closes), 6e6)
    details = cache.DownloadDetails(values, currency, (0, 24), None, [], values, covered=[(0, 2**42)])
    path = cache.get_entry_path(key, interval, 2)
    with monkeypatch.context() as patch:
        patch.setattr(cache, "FORMAT_VERSION", 2)
        patch.setattr(cache, "get_entry_path", lambda *_: path)
        cache.store_entry(key, interval, cache.Download(closes, closes.index[-1], closes.index[-1], details))


@pytest.mark.parametrize(
    ("name", "handler"),
    [
        ("bybit", handle_bybit),
        ("kucoinfutures", handle_kucoin),
        ("bitget", handle_bitget),
        ("mexc", handle_mexc),
    ],
)
def test_funding_is_complete_when_interval_changes(server, install_exchange, name, handler):
    install_exchange(name, handler)
    start, end = list_timestamps("2023-11-01", "2024-01-01", "2MS")
    expected = [time for time in SETTLEMENTS if start <= time < end]
    assert load_settlements(name, start="2023-11", end="2023-12") == (expected, [])
    assert load_settlements(name) == (SETTLEMENTS, [])
    assert load_settlements(name, offline=True) == (SETTLEMENTS, [])


def test_unreachable_funding_warns_and_is_not_covered(install_exchange):
    install_exchange("bitget", lambda path, query: handle_bitget(path, query | {"pageNo": 1}))
    timestamps, (warning,) = load_settlements("bitget", start="2023-11")
    assert timestamps == SETTLEMENTS[-100:] and "only from 2024-02-11" in warning
    assert "no funding rates" in load_settlements("bitget", start="2023-11", end="2023-12")[1][0]
    install_exchange("bitget", handle_bitget)
    assert load_settlements("bitget", start="2023-10") == (SETTLEMENTS, [])


def test_legacy_coverage_is_downloaded_again(install_exchange, monkeypatch):
    install_exchange("bybit", handle_bybit)
    expired = SETTLEMENTS[0] - DAY  # The exchange no longer serves this row.
    cached = [expired, *SETTLEMENTS[::3]]
    store_legacy_entry(monkeypatch, "ccxt:bybit:BTCUSDT", "funding", cached, "USDT")
    timestamps, (warning,) = load_settlements("bybit", offline=True)
    assert timestamps == cached and "may lack" in warning
    assert load_settlements("bybit") == ([expired, *SETTLEMENTS], [])
    assert load_settlements("bybit", offline=True) == ([expired, *SETTLEMENTS], [])


@pytest.mark.parametrize("listing_date", ["2022-02-11", "2023-06-30", "2023-12-29", "2024-03-10"])
@pytest.mark.parametrize("market", [{"id": "BTCUSDT"}, INVERSE], ids=["linear", "inverse"])
def test_bitget_daily_candles_start_at_listing_date(install_exchange, listing_date, market):
    days = list_timestamps(listing_date, "2024-03-15", "D")

    def handle_candles(path, query):
        timestamps = [day for day in days if int(query["startTime"]) <= day < int(query["endTime"])]
        return {
            "code": "00000",
            "data": [[str(day), *["5"] * 6] for day in timestamps[-int(query["limit"]) :]],
        }

    install_exchange("bitget", handle_candles, market)
    prices = load_prices(SourceOptions(data="ccxt:bitget"), [market["id"]]).prices
    assert prices.index.as_unit("ms").asi8.tolist() == days[:-1]


def test_candles_older_than_retention_raise_error(install_exchange):
    rows = [[day // 1000, *["5"] * 6, 1] for day in list_timestamps("2023-01-01", "2024-03-15", "D")]
    install_exchange("kraken", lambda *_: {"error": [], "result": {"BTCUSDT": rows}}, {"type": "spot"})
    with pytest.raises(InputError, match="does not serve older candles"):
        load_prices(SourceOptions(data="ccxt:kraken", start="2020", end="2021"), ["BTCUSDT"])


def test_inverse_volume_in_unknown_unit_is_omitted(install_exchange, monkeypatch):
    days = list_timestamps("2024-03-01", "2024-03-14", "D")
    prices = dict.fromkeys(("open", "high", "low", "close"), "60000")
    candles = [{"time": day, "volume": 6e6} | prices for day in days[5:]]
    install_exchange("krakenfutures", lambda *_: {"candles": candles}, INVERSE)
    store_legacy_entry(monkeypatch, "ccxt:krakenfutures:BTCUSD", "1d", days[:5], "USD")
    for offline, row_count in [(True, 5), (False, 14)]:
        source = SourceOptions(data="ccxt:krakenfutures", start="2024-03", volumes=True, offline=offline)
        panel = load_prices(source, ["BTCUSD"]).panel
        assert len(panel.close) == row_count and panel.get("volume") is None


def test_contract_volume_is_converted_to_base_currency(install_exchange):
    prices = dict.fromkeys("ohlc", "60000")
    candles = [
        {"t": day // 1000, "v": 30_000} | prices for day in list_timestamps("2024-03-01", "2024-03-14", "D")
    ]
    install_exchange("gate", lambda *_: candles, {"contractSize": 0.0001})
    panel = load_prices(SourceOptions(data="ccxt:gate", start="2024-03", volumes=True), ["BTCUSDT"]).panel
    np.testing.assert_allclose(panel.get("volume"), 3)


@pytest.mark.parametrize("ticker", ["BTC", "BTC-USD", "BTCUSDT"])
def test_unknown_ticker_suggests_unified_symbol(install_exchange, ticker):
    markets = [
        {"id": str(index), "base": base, "quote": "USDC"} for index, base in enumerate(["LTC", "BTC", "ETH"])
    ]
    install_exchange("hyperliquid", None, *markets)
    with pytest.raises(InputError, match="closest symbols are BTC/USDC:USDC, "):
        load_prices(SourceOptions(data="ccxt:hyperliquid"), [ticker])
