"""The cache entry of one ticker, which grows page by page. Funding rates are stored in the close column."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from copulatrade.data import cache
from copulatrade.data.cache import Download, DownloadDetails
from copulatrade.data.sources import exchange
from copulatrade.data.sources.exchange.markets import Market
from copulatrade.data.sources.exchange.paging import Row
from copulatrade.data.sources.exchange.spans import Span, merge_spans

#: Earlier formats recorded gaps as covered, and the volume of inverse contracts in an unknown unit.
_MIN_VERIFIED_FORMAT = 3
_SAVE_INTERVAL_SECONDS = 30


class CacheEntry:
    """The stored rows of a ticker, their verified spans, and a buffer of unsaved rows.

    Parameters
    ----------
    key, interval : str
        Key of the entry.
    """

    def __init__(self, key: str, interval: str) -> None:
        self.key, self.interval = key, interval
        empty = pd.Series([], pd.DatetimeIndex([], tz="UTC"), float)
        self._stored = cache.load_entry(key, interval) or Download(
            empty, exchange.get_current_time(), exchange.get_current_time()
        )
        details = self._stored.details
        self._is_legacy = self._stored.format_version < _MIN_VERIFIED_FORMAT
        self.covered: list[Span] = list(details.covered) if details and not self._is_legacy else []
        self._currency = details.currency if details else None
        self._buffer: list[Row] = []
        self._is_dirty, self._saved_at = False, time.monotonic()

    @property
    def download(self) -> Download:
        """The saved rows. A legacy USD entry may be inverse, so it has no volumes until `set_market`."""
        return _drop_volumes(self._stored) if self._is_legacy and self._currency == "USD" else self._stored

    def set_market(self, market: Market) -> None:
        """Record the quote currency, and discard the legacy volumes of an inverse contract.

        Parameters
        ----------
        market : Market
            The ticker's market.
        """
        if self._is_legacy and market.get("inverse"):
            self._stored = _drop_volumes(self._stored)
        self._currency, self._is_legacy = market.get("quote"), False

    def add_rows(self, rows: list[Row], verified: Span) -> None:
        """Buffer rows, and save periodically in case of a crash.

        Parameters
        ----------
        rows : list of Row
            Downloaded rows.
        verified : Span
            Range to record as covered.
        """
        self._buffer += rows
        self.covered, self._is_dirty = merge_spans([*self.covered, verified]), True
        if time.monotonic() > self._saved_at + _SAVE_INTERVAL_SECONDS:
            self.save()
            self._is_dirty = True  # The final save reports whether the cache is writable.

    def save(self) -> list[str]:
        """Merge the buffer into `download` and write it. Return a warning if the write fails."""
        if not self._is_dirty:
            return []
        values = np.array(self._buffer, float).reshape(-1, len(Row._fields))
        index = pd.to_datetime(values[:, 0].astype(np.int64), unit="ms", utc=True).as_unit("us")
        bars = pd.concat([self._stored.to_frame(), pd.DataFrame(values[:, 1:], index, list(Row._fields[1:]))])
        bars = bars[~bars.index.duplicated(keep="last")].sort_index()
        opens, volumes = bars["open"].to_numpy(), bars["volume"].to_numpy()
        details = DownloadDetails(opens, self._currency, (0, 24), None, [], volumes, covered=self.covered)
        self._stored = Download(
            bars["close"].rename(None), exchange.get_current_time(), exchange.get_current_time(), details
        )
        self._buffer, self._is_dirty, self._saved_at = [], False, time.monotonic()
        return cache.try_store_entry(self.key, self.interval, self._stored)


def _drop_volumes(download: Download) -> Download:
    return replace(download, details=download.details and replace(download.details, volumes=None))
