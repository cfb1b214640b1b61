"""Fake exchanges that answer the real ccxt's HTTP requests without a socket.

Binance returns the next rows after a timestamp, however distant, oldest first. OKX returns the rows within a
range, newest first. `install_exchange` builds a fake of any other exchange from a request handler.
"""

import json
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest
import requests

from copulatrade.data.sources import exchange

HOUR = 3_600_000
BAR_DURATIONS = {"1m": 60_000, "1h": HOUR, "1H": HOUR, "1d": 24 * HOUR, "1Dutc": 24 * HOUR}


def to_ms(timestamp):
    return int(pd.Timestamp(timestamp).timestamp() * 1000)


class FakeServer:
    def __init__(self):
        self.now = pd.Timestamp("2024-03-15 12:30", tz="UTC")
        self.listing_times = {"BTC": to_ms("2023-01-01"), "ETH": to_ms("2024-02-01")}
        self.outage = (0, 0)
        self.faults = {}  # Page request number -> (status, body), or an exception to raise.
        self.fixed_response = None  # The (status, body) or exception for every request.
        self.handler = None  # Replaces the Binance and OKX handlers.
        self.requests, self.page_count, self.sleeps, self.throttle_calls = [], 0, [], []

    @staticmethod
    def get_price(timestamp):
        return 100 + (timestamp - to_ms("2023-01-01")) / HOUR + 3 * np.sin(timestamp / HOUR)

    @staticmethod
    def get_rate(timestamp):
        return (timestamp // (8 * HOUR) % 7 - 3) / 1e4

    def send(self, request):
        self.requests.append(request)
        url = urlsplit(request.url)
        override = self.fixed_response
        if not override and any(word in url.path for word in ("klines", "candles", "funding")):
            self.page_count += 1
            override = self.faults.get(self.page_count)
        if isinstance(override, BaseException):
            raise override
        handler = self.handler or (self._handle_binance if "binance" in url.hostname else self._handle_okx)
        status, body = override or (200, json.dumps(handler(url.path, dict(parse_qsl(url.query)))))
        response = requests.Response()
        response.status_code, response._content, response.reason = status, body.encode(), ""
        return response

    def _list_timestamps(self, coin, duration, start, end, limit):
        start = -(-max(start, self.listing_times[coin]) // duration) * duration
        timestamps = range(start, min(end, to_ms(self.now) + 1), duration)
        return [time for time in timestamps[: 10 * limit] if not self.outage[0] <= time < self.outage[1]][
            :limit
        ]

    def _build_ohlc(self, timestamp, duration):
        now = to_ms(self.now)
        open_price, close = (
            str(self.get_price(min(time, now))) for time in (timestamp, timestamp + duration)
        )
        return [open_price, "1e6", "1", close]

    def _handle_binance(self, path, query):
        if path.endswith("exchangeInfo"):
            contract = {"quoteAsset": "USDT", "marginAsset": "USDT", "contractType": "PERPETUAL"}
            contract |= {"status": "TRADING", "deliveryDate": 4133404800000, "filters": []}
            return {
                "symbols": [
                    contract | {"symbol": f"{coin}USDT", "baseAsset": coin} for coin in self.listing_times
                ]
            }
        coin, start, limit = query["symbol"][:3], int(query["startTime"]), min(int(query["limit"]), 1000)
        end = int(query.get("endTime", 2**62)) + 1
        if path.endswith("klines"):
            duration = BAR_DURATIONS[query["interval"]]
            timestamps = self._list_timestamps(coin, duration, start, end, limit)
            return [
                [time, *self._build_ohlc(time, duration), "7", time + duration - 1, "0"]
                for time in timestamps
            ]
        return [
            {"symbol": query["symbol"], "fundingTime": time + 3, "fundingRate": str(self.get_rate(time))}
            for time in self._list_timestamps(coin, 8 * HOUR, start - 3, end - 3, limit)
        ]

    def _handle_okx(self, path, query):
        if path.endswith("instruments"):
            swap = {"settleCcy": "USDT", "ctVal": "0.01", "ctType": "linear"}
            build_instrument = {
                "SPOT": lambda coin: {"instId": f"{coin}-USDT", "baseCcy": coin, "quoteCcy": "USDT"},
                "SWAP": lambda coin: {"instId": f"{coin}-USDT-SWAP", "uly": f"{coin}-USDT"} | swap,
            }.get(query["instType"])
            common = {"instType": query["instType"], "state": "live"}
            rows = [build_instrument(coin) | common for coin in self.listing_times if build_instrument]
            return {"code": "0", "data": rows}
        coin, limit = query["instId"][:3], int(query["limit"])
        start, end = int(query["before"]) + 1, int(query.get("after", 2**62))
        if path.endswith("candles"):
            duration = BAR_DURATIONS[query["bar"]]
            timestamps = self._list_timestamps(coin, duration, start, end, 10**6)[::-1][: min(limit, 300)]
            rows = [[str(time), *self._build_ohlc(time, duration), "7", "7", "0", "1"] for time in timestamps]
        else:  # Funding rates have a retention of 90 days.
            start = max(start, to_ms(self.now) - 90 * 24 * HOUR)
            rows = [
                {
                    "instId": query["instId"],
                    "fundingTime": str(time),
                    "realizedRate": str(self.get_rate(time)),
                }
                for time in self._list_timestamps(coin, 8 * HOUR, start, end, 10**6)[::-1][: min(limit, 100)]
            ]
        return {"code": "0", "data": rows}


@pytest.fixture
def server(monkeypatch):
    ccxt = pytest.importorskip("ccxt")
    fake = FakeServer()
    monkeypatch.setattr(requests.Session, "send", lambda _, request, **options: fake.send(request))
    monkeypatch.setattr(ccxt.Exchange, "throttle", lambda _, cost=None: fake.throttle_calls.append(cost))
    monkeypatch.setattr(ccxt.Exchange, "milliseconds", staticmethod(lambda: to_ms(fake.now)))
    monkeypatch.setattr(ccxt.Exchange, "seconds", staticmethod(lambda: to_ms(fake.now) // 1000))
    monkeypatch.setattr(exchange, "get_current_time", lambda: fake.now)
    monkeypatch.setattr(exchange, "time", SimpleNamespace(sleep=fake.sleeps.append))
    return fake


@pytest.fixture
def install_exchange(server, monkeypatch):
    """Return a function of an exchange name, a handler(path, query), and overrides for each market."""
    import ccxt

    def build_market(id="BTCUSDT", base="BTC", quote="USDT", type="swap", inverse=False, **fields):
        is_swap = type == "swap"
        settle = (base if inverse else quote) if is_swap else None
        market = {"id": id, "symbol": f"{base}/{quote}" + (f":{settle}" if is_swap else ""), "type": type}
        for key, code in {"base": base, "quote": quote, "settle": settle}.items():
            market |= {key: code, f"{key}Id": code}
        market |= dict.fromkeys(("future", "option", "margin", "stock"), False) | {"info": {}, "active": True}
        market |= {"spot": not is_swap, "swap": is_swap, "contract": is_swap}
        if is_swap:
            market |= {"linear": not inverse, "inverse": inverse, "contractSize": 1}
        return market | fields

    def install(name, handler, *market_overrides):
        markets = [build_market(**overrides) for overrides in market_overrides or [{}]]
        monkeypatch.setattr(getattr(ccxt, name), "fetch_markets", lambda *_: markets)
        monkeypatch.setattr(getattr(ccxt, name), "fetch_currencies", lambda *_: {})
        server.handler = handler

    return install
