"""The connection to Yahoo: pagination, and retries of transient failures."""

import sys
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from copulatrade.data.calendar import is_intraday
from copulatrade.data.sources import yahoo
from copulatrade.data.sources.retry import DownloadError, retry_request
from copulatrade.data.sources.yahoo.failures import classify_connection_error
from copulatrade.data.sources.yahoo.response import ChartResponse, merge_pages
from copulatrade.errors import InputError

if TYPE_CHECKING:
    from curl_cffi.requests import Session

PROBE_TIMEOUT_SECONDS = 4
#: Yahoo's retention of intraday bars. It is 60 days for other sizes.
_RETENTION_DAYS = {"1m": 30, "60m": 730, "1h": 730}
#: One request for minute bars may span 8 days.
_MINUTE_PAGE_DURATION = pd.Timedelta(days=7, hours=12)
#: Yahoo applies the retention limit by its own clock, and rejects a whole request that exceeds it.
_CLOCK_MARGIN = pd.Timedelta(hours=1)


class YahooConnection:
    """The requests of one run. After a service-wide failure, later requests fail immediately.

    Parameters
    ----------
    offline : bool
        Whether every request raises `DownloadError`.
    """

    def __init__(self, offline: bool) -> None:
        self._session: Session | None = None
        offline_error = DownloadError("--offline forbids a download from Yahoo", "Drop --offline")
        self._fatal_error = offline_error if offline else None
        self._last_failed = False

    def fetch_history(
        self, ticker: str, interval: str, cached_until: pd.Timestamp | None = None
    ) -> ChartResponse:
        """Fetch the available history of a ticker.

        Parameters
        ----------
        ticker, interval : str
            Yahoo's symbol and bar size.
        cached_until : Timestamp, optional
            Pages of minute bars that end before it are skipped.
        """
        if self._fatal_error:
            raise self._fatal_error
        try:
            self._session = self._session or retry_request(lambda: _connect(ticker), yahoo.sleep)
            reply = self._fetch_pages(self._session, ticker, interval, cached_until)
        except DownloadError as error:
            if self._last_failed or not error.is_ticker_specific:
                self._fatal_error = error
            self._last_failed = True
            raise
        self._last_failed = False
        return reply

    def _fetch_pages(
        self, session: Session, ticker: str, interval: str, cached_until: pd.Timestamp | None
    ) -> ChartResponse:
        from copulatrade.data.sources.yahoo.client import fetch_history

        pages, empty_page_errors = [], []
        for span in _list_request_spans(interval, cached_until):
            try:
                pages.append(
                    retry_request(partial(fetch_history, ticker, interval, session, span), yahoo.sleep)
                )
            except DownloadError:
                raise
            except InputError as error:  # a week of holidays, or one before the listing
                empty_page_errors.append(error)
        if not pages:
            raise empty_page_errors[0]
        return merge_pages(pages)


def _list_request_spans(
    interval: str, cached_until: pd.Timestamp | None
) -> list[tuple[pd.Timestamp, pd.Timestamp] | None]:
    """List the range of each request, newest first. None requests the whole history."""
    if not is_intraday(interval):
        return [None]
    now = yahoo.get_current_time().floor("min")
    oldest, end = (
        now - pd.Timedelta(days=_RETENTION_DAYS.get(interval, 60)) + _CLOCK_MARGIN,
        now + _CLOCK_MARGIN,
    )
    if interval != "1m":
        return [(oldest, end)]
    spans: list[tuple[pd.Timestamp, pd.Timestamp] | None] = []
    while end > oldest and (cached_until is None or end > cached_until or not spans):
        spans.append((max(end - _MINUTE_PAGE_DURATION, oldest), end))
        end -= _MINUTE_PAGE_DURATION
    return spans


def _connect(ticker: str) -> Session:
    """Create a session and probe Yahoo, which fails faster than yfinance does without a network."""
    session = yahoo.create_session()
    if "yfinance" in sys.modules and (proxy := sys.modules["yfinance"].config.network.proxy):
        session.proxies = {"http": proxy, "https": proxy} if isinstance(proxy, str) else proxy
    try:
        url = f"https://query2.finance.yahoo.com/v8/finance/chart/{ticker}"
        session.get(url=url, params={"range": "1d", "interval": "1d"}, timeout=PROBE_TIMEOUT_SECONDS)
    except OSError as error:
        raise classify_connection_error(error, was_reachable=False) from error
    return session
