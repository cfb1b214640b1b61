"""Requests for an exchange's public data through ccxt, and the classification of their errors."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

from copulatrade.config.source import INTERVALS
from copulatrade.data.sources import exchange
from copulatrade.data.sources.exchange.markets import (
    Market,
    convert_volume,
    get_candle_features,
    get_volume_unit,
    resolve_ticker,
)
from copulatrade.data.sources.exchange.paging import Endpoint, NumberedPages, Row
from copulatrade.data.sources.retry import DownloadError, retry_request
from copulatrade.errors import InputError, format_list, make_unknown_name_error

#: No exchange settles funding less often than every 8 hours.
MAX_FUNDING_INTERVAL_MS = 8 * 3_600_000
_DEFAULT_PAGE_SIZE = 100
_MAX_PAGE_SIZE = 1000
#: The page-number parameter and page size of funding endpoints that take no time range.
_FUNDING_PAGE_PARAMETERS = {
    ("bitget", "linear"): ("pageNo", 100),
    ("bitget", "inverse"): ("cursor", 100),
    ("htx", "inverse"): ("page_index", 50),
    ("mexc", "linear"): ("page_num", 100),
    ("mexc", "inverse"): ("page_num", 100),
}
#: For these, ccxt would forward `until` to a funding endpoint that does not define it.
_EXCHANGES_WITHOUT_UNTIL = {"backpack", "deepcoin", "digifinex", "hashkey", "krakenfutures", "pacifica", "xt"}
_GEOBLOCK_PATTERN = re.compile("country|region|restricted location|jurisdiction", re.IGNORECASE)


class ExchangeConnection:
    """The ccxt client of one run. After an exchange-wide failure, later requests fail immediately.

    Parameters
    ----------
    name : str
        ccxt's id of the exchange.
    offline : bool
        Whether every request raises `DownloadError`.
    """

    def __init__(self, name: str, offline: bool) -> None:
        self.name = name
        offline_error = DownloadError(f"--offline forbids a download from {name}", "Drop --offline")
        self._fatal_error = offline_error if offline else None

    @cached_property
    def _client(self) -> Any:
        try:
            import ccxt
        except ImportError as error:
            raise InputError(
                f"--data ccxt:{self.name} requires ccxt. Install it with: pip install 'copulatrade[crypto]'"
            ) from error
        if self.name not in ccxt.exchanges:
            raise make_unknown_name_error("exchange", self.name, ccxt.exchanges)
        # ccxt ignores HTTPS_PROXY unless requests_trust_env is set.
        return getattr(ccxt, self.name)({"enableRateLimit": True, "requests_trust_env": True})

    def load_market(self, ticker: str) -> Market:
        """Return ccxt's market for a ticker.

        Parameters
        ----------
        ticker : str
            An exchange id (BTCUSDT) or a unified symbol (BTC/USDT:USDT).
        """
        markets = self._send_request(lambda: self._client.load_markets(), "its list of tickers")
        if not markets:
            raise DownloadError(
                f"{self.name} sent no list of tickers", "Check that the network needs no login"
            )
        return self._client.market(resolve_ticker(ticker, markets.values(), self.name))

    def build_candle_endpoint(self, market: Market, interval: str, bar_ms: int) -> Endpoint:
        """Build the endpoint for candles.

        Parameters
        ----------
        market : Market
            The result of `load_market`.
        interval : str
            ccxt timeframe.
        bar_ms : int
            Duration of `interval`, in milliseconds.
        """
        timeframes = self._client.timeframes or {}
        if not self._client.has.get("fetchOHLCV"):
            raise InputError(f"ccxt cannot fetch candles from {self.name}. Choose another exchange.")
        if interval not in timeframes:
            intervals = format_list(name for name in INTERVALS if name in timeframes)
            raise InputError(
                f"{self.name} has no {interval} candles, only {intervals}. Choose another "
                "--interval; --resample aggregates it to longer bars."
            )
        volume_unit = get_volume_unit(self._client, market)

        def fetch_candles(since: int, until: int) -> list[Row]:
            # ccxt derives the end of the range from `limit`, which more exchanges support than `until`.
            limit = -((since - until) // bar_ms)
            candles = self._send_request(
                lambda: self._client.fetch_ohlcv(market["symbol"], interval, since, limit),
                f"the {interval} candles of {market['symbol']}",
            )
            return [
                Row(timestamp, close, open_price, convert_volume(volume, close, volume_unit, market))
                for timestamp, open_price, _, _, close, volume, *_ in candles
                if close is not None
            ]

        page_size = get_candle_features(self._client, market).get("limit") or _DEFAULT_PAGE_SIZE
        return Endpoint(fetch_candles, min(page_size, _MAX_PAGE_SIZE), bar_ms, bar_ms)

    def build_funding_endpoint(self, market: Market) -> Endpoint:
        """Build the endpoint for funding rates.

        Parameters
        ----------
        market : Market
            The market of a perpetual future.
        """
        if not market.get("swap"):
            raise self._build_no_funding_error(market)
        if not self._client.has.get("fetchFundingRateHistory"):
            raise InputError(f"ccxt cannot fetch past funding rates from {self.name}. Pass --funding FILE.")

        def fetch_rates(since: int | None, limit: int, params: dict[str, int]) -> list[Row]:
            rates = self._send_request(
                lambda: self._client.fetch_funding_rate_history(market["symbol"], since, limit, params),
                f"the funding rates of {market['symbol']}",
            )
            return [
                Row(rate["timestamp"], rate["fundingRate"])
                for rate in rates
                if rate["fundingRate"] is not None
            ]

        def fetch_range(since: int, until: int) -> list[Row]:
            params = {} if self.name in _EXCHANGES_WITHOUT_UNTIL else {"until": until - 1}
            return fetch_rates(since, _DEFAULT_PAGE_SIZE, params)

        contract_type = "inverse" if market.get("inverse") else "linear"
        if pagination := _FUNDING_PAGE_PARAMETERS.get((self.name, contract_type)):
            parameter, page_size = pagination
            pages = NumberedPages(lambda number: fetch_rates(None, page_size, {parameter: number}))
            return Endpoint(pages.fetch_range, _DEFAULT_PAGE_SIZE, 0, MAX_FUNDING_INTERVAL_MS)
        return Endpoint(fetch_range, _DEFAULT_PAGE_SIZE, 0, MAX_FUNDING_INTERVAL_MS)

    def _build_no_funding_error(self, market: Market) -> InputError:
        symbols = [
            candidate["symbol"]
            for candidate in self._client.markets.values()
            if candidate.get("swap")
            and (candidate["base"], candidate["quote"]) == (market["base"], market["quote"])
        ]
        remedy = (
            f"use the ticker {symbols[0]}" if symbols else "trade perpetuals, as with --data ccxt:binanceusdm"
        )
        return InputError(
            f"{market['id']} on {self.name} is not a perpetual future, so it has no funding rates. Drop "
            f"--funding, or {remedy}."
        )

    def _send_request[T](self, request: Callable[[], T], resource: str) -> T:
        """Call `request` with retries. `resource` describes the requested data in error messages."""
        if self._fatal_error:
            raise self._fatal_error

        def attempt_request() -> T:
            try:
                return request()
            except InputError:
                raise
            except Exception as error:  # ccxt's parsers raise arbitrary exceptions on a malformed response.
                raise _classify_error(error, self.name, resource) from error

        try:
            return retry_request(attempt_request, exchange.sleep)
        except DownloadError as error:
            if not error.is_ticker_specific:
                self._fatal_error = error
            raise


def _classify_error(error: Exception, name: str, resource: str) -> DownloadError:
    import ccxt

    # ccxt raises the same exception for geoblocking and an outage. The HTTP response distinguishes them.
    response = getattr(error.__context__, "response", None)
    status, body = (0, "") if response is None else (response.status_code, response.text)
    is_geoblocked = status == 451 or (status == 403 and _GEOBLOCK_PATTERN.search(body))
    if isinstance(error, ccxt.RestrictedLocation) or is_geoblocked:
        return DownloadError(
            f"{name} does not serve the country that you connect from", "Choose an exchange that does"
        )
    if status == 407 or "Proxy" in type(error.__context__).__name__:
        return DownloadError(f"{name} cannot be reached (the proxy failed)", "Check HTTPS_PROXY, or unset it")
    if status == 403:
        return DownloadError(f"{name} or a firewall refused the request (HTTP 403)", "Use another network")
    if isinstance(error, ccxt.AuthenticationError):
        return DownloadError(f"{name} requires an API key for {resource}", "Choose another exchange")
    if isinstance(error, ccxt.RateLimitExceeded | ccxt.DDoSProtection):
        return DownloadError(f"The rate limit of {name} was exceeded", "Wait some minutes", is_transient=True)
    if status >= 500 or (status != 400 and isinstance(error, ccxt.ExchangeNotAvailable)):
        return DownloadError(f"{name} returned a server error for {resource}", is_transient=True)
    if status != 400 and isinstance(error, ccxt.OperationFailed):
        return DownloadError(
            f"{name} cannot be reached for {resource}", "Check the network", is_transient=True
        )
    return DownloadError(
        f"{name} returned an invalid response for {resource} ({type(error).__name__}: {str(error)[:200]})",
        "Try a later --start, or upgrade ccxt (pip install -U ccxt)",
        is_ticker_specific=True,
    )
