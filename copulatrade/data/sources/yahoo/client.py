"""Requests through yfinance that leave its process-wide state unchanged.

`yfinance.Ticker(session=...)` replaces the session of the whole process, and raises errors only under a
global setting. `PriceHistory`, to which it delegates, accepts a separate client.
"""

from typing import TYPE_CHECKING, Any

import pandas as pd
from yfinance.data import YfData
from yfinance.exceptions import YFRateLimitError
from yfinance.scrapers.history import PriceHistory

from copulatrade.data.sources.retry import DownloadError
from copulatrade.data.sources.yahoo import failures
from copulatrade.data.sources.yahoo.response import ChartResponse
from copulatrade.errors import InputError

if TYPE_CHECKING:
    from curl_cffi.requests import Response, Session

REQUEST_TIMEOUT_SECONDS = 10


class _PropagatedError(YFRateLimitError):
    """Propagates its cause through `PriceHistory.history`, which suppresses other exception types."""


class _Client(YfData):
    """yfinance keeps one instance per class, so this subclass has its own session, cookie and crumb."""


class _ClientAdapter:
    """The client of `PriceHistory`. It classifies failures, and records the currencies of dividends."""

    def __init__(self, session: Session) -> None:
        self._client = _Client(session=session)
        self.dividend_currencies: dict[pd.Timestamp, str] = {}

    def get(self, url: str, params: dict[str, Any], timeout: float = REQUEST_TIMEOUT_SECONDS) -> Response:
        try:
            response = self._client.get(url, params, timeout)
        except OSError as error:
            raise _PropagatedError from failures.classify_connection_error(error, was_reachable=True)
        if failure := failures.classify_response(response, url.rpartition("/")[2], params["interval"]):
            raise _PropagatedError from failure
        events = response.json()["chart"]["result"][0].get("events") or {}
        for dividend in (events.get("dividends") or {}).values():
            if dividend.get("currency"):
                self.dividend_currencies[pd.Timestamp(dividend["date"], unit="s", tz="UTC")] = dividend[
                    "currency"
                ]
        return response

    cache_get = get


def fetch_history(
    ticker: str, interval: str, session: Session, span: tuple[pd.Timestamp, pd.Timestamp] | None
) -> ChartResponse:
    """Fetch bars with dividends and splits, including null bars.

    Parameters
    ----------
    ticker, interval : str
        Yahoo's symbol and bar size.
    session : curl_cffi.requests.Session
        HTTP session.
    span : (Timestamp, Timestamp) or None
        Start and end, or None for the whole history.
    """
    period = {"start": span[0], "end": span[1]} if span else {"period": "max"}
    try:
        request = _ClientAdapter(session)
        # The zone applies only to naive dates, and passing one avoids a request.
        price_history = PriceHistory(request, ticker, "UTC", session=session)
        bars = price_history.history(
            **period, interval=interval, auto_adjust=False, keepna=True, timeout=REQUEST_TIMEOUT_SECONDS
        )
        if not bars.empty:
            return ChartResponse(bars, price_history.get_history_metadata(), request.dividend_currencies)
    except _PropagatedError as propagated:
        assert isinstance(propagated.__cause__, InputError)
        raise propagated.__cause__ from None
    except YFRateLimitError as error:
        raise failures.make_rate_limit_error() from error
    except Exception as error:  # yfinance's parser raises arbitrary exceptions on a malformed response.
        raise DownloadError(
            f"Yahoo sent no usable answer ({type(error).__name__}) for {ticker}",
            "Try again later, or upgrade yfinance (pip install -U yfinance)",
            is_ticker_specific=True,
        ) from error
    raise InputError(f"Yahoo has no {interval} bars of {ticker}. Try another --interval.")
