"""Choose between the cache and a new download."""

import contextlib
import re

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions
from copulatrade.data import cache
from copulatrade.data.cache import Download
from copulatrade.data.calendar import format_timestamp, is_intraday
from copulatrade.data.resampling import compute_period_starts
from copulatrade.data.sources import yahoo
from copulatrade.data.sources.retry import DownloadError
from copulatrade.data.sources.yahoo.connection import YahooConnection
from copulatrade.data.sources.yahoo.currencies import get_rates_as_of
from copulatrade.data.sources.yahoo.response import build_download
from copulatrade.data.sources.yahoo.splicing import splice_downloads
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError

#: A symbol without an exchange suffix that is not an index, an exchange rate or a coin.
US_LISTING_PATTERN = re.compile(r"[A-Z]+(-[A-Z]{1,2})?")
#: Largest step of adjusted over traded close that is assumed to be a dividend, as a fraction.
_MAX_ORDINARY_DIVIDEND = 0.019


class YahooDownloader:
    """Loads the daily or intraday bars of one run.

    Parameters
    ----------
    source : SourceOptions
        Data options.
    """

    def __init__(self, source: SourceOptions) -> None:
        self.source = source
        self._connection = YahooConnection(source.offline)
        self._rates: dict[str, Download | None] = {}  # daily, by pair, for dividends

    def load_history(self, ticker: str, interval: str) -> tuple[Download, list[str]]:
        """Return the cached or downloaded bars, and a warning if they are stale or could not be cached.

        Parameters
        ----------
        ticker, interval : str
            Yahoo's symbol and bar size.
        """
        cached = cache.load_entry(ticker, interval)
        if cached and not self.source.refresh and self._is_cache_sufficient(cached, ticker, interval):
            return cached, []
        try:
            downloaded = self._download(ticker, interval, cached)
        except InputError as error:
            if cached is None:
                raise
            return cached, [build_stale_warning(ticker, cached, error)]
        return downloaded, cache.try_store_entry(ticker, interval, downloaded)

    def _download(self, ticker: str, interval: str, cached: Download | None) -> Download:
        is_incremental = (
            cached and cached.details and cached.details.volumes is not None and not self.source.refresh
        )
        reply = self._connection.fetch_history(
            ticker, interval, cached.closes.index[-1] if cached and is_incremental else None
        )
        downloaded = build_download(reply, interval, self._get_exchange_rate)
        if downloaded.closes.empty:
            raise InputError(f"Yahoo has no finished {interval} bars of {ticker}. Try another --interval.")
        if cached and is_intraday(interval):
            return splice_downloads(cached, downloaded, lambda: self._try_download_daily(ticker))
        # Yahoo occasionally returns only the last few bars.
        if cached and 2 * len(downloaded.closes) < len(cached.closes) and not self.source.refresh:
            raise DownloadError(f"Yahoo sent only {len(downloaded.closes):,} bars", "--refresh accepts them")
        return downloaded

    def _try_download_daily(self, ticker: str) -> Download | None:
        """Download daily bars with the current adjustment, bypassing the cache. Return None on failure."""
        with contextlib.suppress(InputError):
            return self._download(ticker, "1d", None)
        return None

    def _get_exchange_rate(
        self, dividend_currency: str, price_currency: str, timestamp: pd.Timestamp
    ) -> float:
        pair = f"{dividend_currency}{price_currency}=X"
        if pair not in self._rates:
            self._rates[pair] = self._try_download_daily(pair) if re.fullmatch("[A-Z]{6}=X", pair) else None
        rates = self._rates[pair]
        return (
            get_rates_as_of(pd.DatetimeIndex([timestamp]), rates, "1d")["rate"].iloc[0] if rates else np.nan
        )

    def _is_cache_sufficient(self, cached: Download, ticker: str, interval: str) -> bool:
        closes_suffice = interval == "1d" and US_LISTING_PATTERN.fullmatch(ticker) and not self.source.opens
        if cached.details is None and not closes_suffice:
            return False
        if self.source.volumes and not self.source.offline and _needs_stated_splits(cached):
            return False
        stop, cached_until = self.source.date_range[1], cached.closes.index[-1].tz_localize(None)
        if interval != self.source.interval:  # the week or month of the last day may be unfinished
            cached_until = pd.Timestamp(
                compute_period_starts(np.array([cached_until.to_datetime64()]), self.source.interval)[0]
            )
        return yahoo.get_current_time() < cached.expires or bool(stop and stop <= cached_until)


def _needs_stated_splits(download: Download) -> bool:
    """Check whether an entry without recorded splits has an adjustment step that may be one."""
    if download.details is None or download.details.splits is not None:
        return False
    bars = download.to_frame()
    return bool(((bars["close"] / bars["traded"]).pct_change().abs() > _MAX_ORDINARY_DIVIDEND).any())


def build_stale_warning(ticker: str, cached: Download, error: InputError) -> str:
    """Build the warning that a ticker comes from the cache because its download failed.

    Parameters
    ----------
    ticker : str
        Yahoo's symbol.
    cached : Download
        The entry in use.
    error : InputError
        The download's failure.
    """
    cause = str(error).partition(". ")[0]
    last_date = format_timestamp(cached.closes.index[-1].tz_localize(None))
    remedy = f" {error.remedy}." if isinstance(error, DownloadError) else ""
    text = (
        f"{cause}, so {ticker} comes from the cache of {cached.fetched:%Y-%m-%d} and ends on "
        f"{last_date}.{remedy}"
    )
    return Diagnostic(text, "stale cache", [ticker])
