import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from curl_cffi import requests

from copulatrade.config.source import SourceOptions, sample_fallback
from copulatrade.data.load import load_prices
from copulatrade.data.sources import yahoo

NEW_YORK = "America/New_York"


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file and load it."""

    def load(content, tickers=None, name="file.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_prices(SourceOptions(data=path, **options), tickers)

    return load


class FakeYahoo(requests.Session):
    """A fake of Yahoo's chart service that responds to yfinance without a socket."""

    def __init__(self):
        super().__init__()
        self.now = pd.Timestamp("2024-03-15 12:00", tz=NEW_YORK)  # a Friday, with the market open
        self.timestamps = pd.bdate_range(end="2024-03-15", periods=40).tz_localize(NEW_YORK) + pd.Timedelta(
            "9h30min"
        )
        self.adjusted = {"KO": 50 + np.arange(40.0), "PEP": 150 + np.arange(40.0)}
        self.listings = {}  # by ticker, the arguments of `add_listing`
        self.latency = pd.Timedelta(0)  # offset of the server's clock
        self.failing_tickers = set()  # tickers that get a server error
        self.error = None  # raised by every request
        self.fixed_response = None  # the status and body of every response
        self.refusals = 0  # number of history requests to reject
        self.refusal = (429, "Too Many Requests")  # their response, or an exception to raise
        self.requests, self.downloads, self.sleeps, self.intervals = 0, 0, [], set()

    def add_listing(self, ticker, bars, currency="USD", zone=NEW_YORK, hours=(9.5, 16), kind="EQUITY"):
        """`bars` has local dates or times, `close`, and any of open, adjusted, volume, dividend, paid_in,
        gain and split. A ticker may be listed twice, with daily and with intraday bars.
        """
        bars = pd.DataFrame({"close": bars}) if isinstance(bars, pd.Series) else bars
        daily = (bars.index == bars.index.normalize()).all()
        timestamps = (bars.index + pd.Timedelta(hours=hours[0] * daily)).tz_localize(zone)
        self.listings[ticker] = bars.set_axis(timestamps), currency, hours, kind
        self.listings[ticker, daily] = self.listings[ticker]

    def request(self, method, url, params=None, **_):
        self.requests += 1
        if self.error:
            raise self.error
        response = requests.Response()
        response.url = url
        response.status_code, text = self.fixed_response or self._respond(url, params or {})
        response.content = text.encode()
        return response

    def _respond(self, url, params):
        if "/chart/" not in url:
            return 200, "crumb" if "getcrumb" in url else '{"quoteResponse": {"result": []}}'
        ticker = url.rpartition("/")[2]
        if ticker not in self.adjusted and ticker not in self.listings:
            error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
            return 404, json.dumps({"chart": {"result": None, "error": error}})
        if "period1" in params:
            if ticker in self.failing_tickers:
                return 500, "Internal Server Error"
            if reason := self._check_range_limits(params):
                error = {"code": "Unprocessable Entity", "description": reason}
                return 422, json.dumps({"chart": {"result": None, "error": error}})
            if self.refusals:
                self.refusals -= 1
                if isinstance(self.refusal, Exception):
                    raise self.refusal
                return self.refusal
            self.downloads += 1
            self.intervals.add(params["interval"])
        intraday = params["interval"].endswith(("m", "h"))
        bars, *metadata = (
            self.listings.get((ticker, not intraday))
            or self.listings.get(ticker)
            or self._build_default_listing(ticker)
        )
        if intraday:
            seconds = bars.index.as_unit("s").asi8
            bars = bars[(seconds >= params["period1"]) & (seconds < params["period2"])]
        elif metadata[-1] == "CURRENCY":  # a finished day closes at the rate at which it opened
            finished = bars.index.date < self.now.tz_convert(bars.index.tz).date()
            opens = bars.get("open", bars["close"])
            bars = bars.assign(open=opens, close=bars["close"].mask(finished, opens))
        chart = self._build_chart(bars, *metadata)
        if intraday:
            del chart["indicators"]["adjclose"]
        return 200, json.dumps({"chart": {"result": [chart], "error": None}}).replace("NaN", "null")

    def _check_range_limits(self, params):
        days = {"1d": np.inf, "1m": 30, "1h": 730, "60m": 730}.get(params["interval"], 60)
        if (self.now + self.latency).timestamp() - params["period1"] > days * 86_400:
            return f"Data not available. The requested range must be within the last {days} days."
        if params["interval"] == "1m" and params["period2"] - params["period1"] > 8 * 86_400:
            return "Only 8 days worth of 1m granularity data are allowed to be fetched per request."

    def _build_default_listing(self, ticker):
        adjusted = self.adjusted[ticker]
        bars = pd.DataFrame({"close": 2 * adjusted, "adjusted": adjusted}, self.timestamps[-len(adjusted) :])
        return bars, "USD", (9.5, 16), "EQUITY"

    def _build_chart(self, bars, currency, hours, kind):
        zone = str(bars.index.tz)
        today = self.now.tz_convert(zone).normalize()
        start, end = (int((today + pd.Timedelta(hours=hour)).timestamp()) for hour in hours)
        session = {"start": start, "end": end, "timezone": today.tzname(), "gmtoffset": 0}
        meta = {"currency": currency, "instrumentType": kind, "exchangeTimezoneName": zone}
        seconds = bars.index.as_unit("s").asi8.tolist()

        def build_events(column, field, **extra_fields):
            amounts = zip(seconds, bars.get(column, pd.Series()).tolist(), strict=False)
            return {
                str(timestamp): {"date": timestamp, field: amount, **extra_fields}
                for timestamp, amount in amounts
                if amount > 0
            }

        quote = dict.fromkeys(("high", "low", "close"), bars["close"].tolist())
        quote |= {"open": bars.get("open", bars["close"]).tolist(), "volume": [100] * len(bars)}
        if "volume" in bars:
            quote["volume"] = bars["volume"].tolist()
        dividends = build_events("dividend", "amount")
        if "paid_in" in bars:
            for timestamp, code in zip(seconds, bars["paid_in"], strict=True):
                dividends.get(str(timestamp), {})["currency"] = code
        return {
            "meta": meta | {"validRanges": ["1d", "max"], "currentTradingPeriod": {"regular": session}},
            "timestamp": seconds,
            "events": {
                "dividends": dividends,
                "capitalGains": build_events("gain", "amount"),
                "splits": build_events("split", "numerator", denominator=1),
            },
            "indicators": {
                "quote": [quote],
                "adjclose": [{"adjclose": bars.get("adjusted", bars["close"]).tolist()}],
            },
        }


@pytest.fixture(scope="session")
def yfinance_cache_directory(tmp_path_factory):
    """Keep the fake's cookies out of the user's own yfinance cache."""
    import yfinance

    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))


@pytest.fixture
def server(monkeypatch, yfinance_cache_directory):
    fake = FakeYahoo()
    monkeypatch.setattr(yahoo, "create_session", lambda: fake)
    monkeypatch.setattr(yahoo, "get_current_time", lambda: fake.now.tz_convert("UTC"))
    monkeypatch.setattr(yahoo, "time", SimpleNamespace(sleep=fake.sleeps.append))
    return fake


@pytest.fixture
def fetch(server):
    """Load tickers from the fake Yahoo."""
    return lambda *tickers, data="yahoo", **options: load_prices(
        SourceOptions(data=data, **options), tickers or ["KO"]
    )


@pytest.fixture
def enable_sample_fallback():
    """Allow the fallback to the sample, as the command line's research commands do."""
    with sample_fallback.set(True):
        yield
