"""Pagination of a time series, driven by the timestamps in each response. Times are Unix milliseconds.

An exchange may truncate a response at either end, or shorten the requested range. A response therefore proves
only that the range from its first row to its last is complete, and the remainder is requested again. ccxt's
`paginate` option is not used: it stops after ten pages and moves `since` forward to fit them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from copulatrade.data.sources.exchange.spans import Span, merge_spans, subtract_spans

#: Number of evenly spaced requests over an empty range before the first row or after the last.
_SAMPLE_COUNT = 16


class Row(NamedTuple):
    """A candle, or a funding settlement with its rate in `close`. `volume` is in the base currency."""

    timestamp: int
    close: float
    open: float | None = None
    volume: float | None = None


@dataclass(frozen=True)
class Endpoint:
    """A paginated time series.

    Attributes
    ----------
    fetch : callable
        Takes `since` (inclusive) and `until` (exclusive). Returns consecutive rows, which may be a subset of
        that range or lie outside it.
    page_size : int
        Maximum number of rows to request at once.
    bar_ms : int
        Duration of a candle, or 0 for funding settlements.
    spacing_ms : int
        Maximum interval between rows while the market trades.
    """

    fetch: Callable[[int, int], list[Row]]
    page_size: int
    bar_ms: int
    spacing_ms: int

    @property
    def window_ms(self) -> int:
        """Maximum duration of a requested range."""
        return self.page_size * self.spacing_ms


class Paginator:
    """Downloads all rows of a time range.

    Parameters
    ----------
    endpoint : Endpoint
        The series to download.
    span : Span
        Half-open range, in Unix milliseconds.
    """

    def __init__(self, endpoint: Endpoint, span: Span) -> None:
        self._endpoint, self._span = endpoint, span
        #: The ranges of all responses so far, including rows outside `span`.
        self._received: list[Span] = []
        #: The longest range of one response, which is a lower bound on the exchange's real window.
        self._observed_window_ms = endpoint.spacing_ms

    def iter_pages(self) -> Iterator[tuple[list[Row], Span]]:
        """Yield sorted rows, with the subrange of `span` that they prove complete.

        A range with no rows is yielded only if the exchange has a later row, or if the range is shorter than
        the interval between rows. Any other empty range may be a delay or a fault, and stays unverified.
        """
        searched: list[Span] = []
        while gaps := subtract_spans(self._span, searched):
            rows, verified = self._search_gap(gaps[0])
            searched = merge_spans([*searched, verified or gaps[0]])
            if verified:
                yield rows, (max(verified[0], self._span[0]), min(verified[1], self._span[1]))

    def _search_gap(self, gap: Span) -> tuple[list[Row], Span | None]:
        """Return the first response that overlaps `gap`, and its range; or no rows, and `gap` if verified."""
        start, end = gap
        for attempt, (since, until) in enumerate(self._iter_windows(gap)):
            rows = sorted(self._endpoint.fetch(since, until), key=lambda row: row.timestamp)
            if not rows:
                continue
            first, last = rows[0].timestamp, rows[-1].timestamp
            received = first, last + max(self._endpoint.bar_ms, 1)
            self._received = merge_spans([*self._received, received])
            self._observed_window_ms = max(self._observed_window_ms, min(last - first, until - since))
            if received[0] < end and received[1] > start:
                return rows, received
            if attempt == 0 and last >= until:
                # For candles, the exchange skipped to its next row. For funding, it ignored `until`.
                return [], gap if self._endpoint.bar_ms else None
        is_between_settlements = (
            not self._endpoint.bar_ms
            and end - start < self._endpoint.spacing_ms
            and self._has_row_before(start)
        )
        return [], gap if self._has_row_from(end) or is_between_settlements else None

    def _iter_windows(self, gap: Span) -> Iterator[Span]:
        """Yield the ranges to request for `gap`. They extend one row beyond it, to include its neighbours."""
        start, end = gap
        spacing, window = self._endpoint.spacing_ms, self._endpoint.window_ms

        def build_window(since: int, duration: int) -> Span:
            return since - spacing, min(since - spacing + min(duration, window), end + spacing)

        yield build_window(start, window)
        if end - start <= spacing:
            return
        # Bisect towards the end of the gap, which locates a listing date in few requests.
        distance = end - start
        while distance > self._observed_window_ms:
            distance = max(distance // spacing // 2, 1) * spacing
            yield build_window(end - distance, window)
        # Scan a gap between two rows exhaustively. The years before a listing are only sampled.
        stride = max(self._observed_window_ms, window // 4) // spacing * spacing
        duration = stride + spacing
        if not (self._has_row_before(start) and self._has_row_from(end)):
            stride = max(stride, (end - start) // _SAMPLE_COUNT)
        for since in range(start, end, stride):
            yield build_window(since, duration)

    def _has_row_before(self, timestamp: int) -> bool:
        return bool(self._received) and self._received[0][0] < timestamp

    def _has_row_from(self, timestamp: int) -> bool:
        return bool(self._received) and self._received[-1][1] > timestamp


class NumberedPages:
    """Adapts an API that takes no time range to `Endpoint.fetch`.

    Parameters
    ----------
    fetch_page : callable
        Returns the rows of a page. Page 1 is the newest.
    """

    def __init__(self, fetch_page: Callable[[int], list[Row]]) -> None:
        self._fetch_page = fetch_page
        self._rows: list[Row] = []
        self._page_number = 0
        self._is_exhausted = self._ignores_page_number = False

    def fetch_range(self, since: int, until: int) -> list[Row]:
        """Download pages back to `since`, and return the rows before `until`.

        Parameters
        ----------
        since, until : int
            Unix milliseconds.
        """
        while not self._is_exhausted and (not self._rows or self._rows[0].timestamp > since):
            page = self._fetch_page(self._page_number + 1)
            older_rows = [row for row in page if not self._rows or row.timestamp < self._rows[0].timestamp]
            self._rows = sorted(older_rows, key=lambda row: row.timestamp) + self._rows
            self._page_number += 1
            self._is_exhausted = not older_rows
            self._ignores_page_number = self._is_exhausted and len(page) > 1
        # Rows after `until` signal to `Paginator` that the older history is unverified.
        return [row for row in self._rows if row.timestamp < until or self._ignores_page_number]
