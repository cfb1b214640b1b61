"""Load a history from the cache, and download only the spans that the cache does not cover."""

import pandas as pd

from copulatrade import progress
from copulatrade.config.source import SourceOptions
from copulatrade.data.cache import Download
from copulatrade.data.calendar import format_timestamp, parse_bar_duration
from copulatrade.data.sources import exchange
from copulatrade.data.sources.exchange.connection import ExchangeConnection
from copulatrade.data.sources.exchange.entry import CacheEntry
from copulatrade.data.sources.exchange.paging import Paginator
from copulatrade.data.sources.exchange.spans import Span, subtract_spans
from copulatrade.data.sources.retry import DownloadError
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError

#: The `interval` that selects funding rates instead of candles.
FUNDING = "funding"
#: The default start, which precedes every exchange's history.
_MIN_TIMESTAMP = pd.Timestamp("2010-01-01", tz="UTC")


class ExchangeDownloader:
    """Loads the candles or funding rates of one run.

    Parameters
    ----------
    source : SourceOptions
        Data options that name an exchange.
    """

    def __init__(self, source: SourceOptions) -> None:
        if source.exchange is None:
            raise InputError("--funding exchange requires --data ccxt:EXCHANGE. Pass --funding FILE.")
        self.name, self._refresh = source.exchange, source.refresh
        self._connection = ExchangeConnection(self.name, source.offline)

    def load_history(
        self, ticker: str, interval: str, start: pd.Timestamp | None, end: pd.Timestamp | None
    ) -> tuple[Download, list[str]]:
        """Return a cache entry with the finished rows of a period, and warnings.

        Parameters
        ----------
        ticker : str
            Upper-case exchange id or unified symbol.
        interval : str
            ccxt timeframe, or `FUNDING`.
        start, end : Timestamp or None
            Inclusive and exclusive bound.
        """
        now, minute = exchange.get_current_time(), pd.Timedelta(minutes=1)
        # Funding settles on the hour, with a timestamp up to a few seconds later.
        latest = (
            (now - minute).floor("h") + minute
            if interval == FUNDING
            else now.floor(parse_bar_duration(interval))
        )
        span = _to_ms(max(start or _MIN_TIMESTAMP, _MIN_TIMESTAMP)), _to_ms(min(end or latest, latest))
        entry = CacheEntry(f"ccxt:{self.name}:{ticker}", interval)
        cached = entry.download
        gaps = subtract_spans(span, [] if self._refresh else entry.covered)
        try:
            for gap in gaps:
                self._download_span(ticker, entry, gap)
        except InputError as error:
            entry.save()
            timestamps = cached.closes.index.as_unit("ms").asi8
            if ((timestamps >= span[0]) & (timestamps < span[1])).any():
                gaps = subtract_spans(span, entry.covered) or gaps
                return entry.download, [_build_stale_warning(ticker, interval, gaps, error)]
            if isinstance(error, DownloadError):
                new_row_count = len(entry.download.closes) - len(cached.closes)
                raise _build_download_error(ticker, interval, new_row_count, error) from error
            raise
        except KeyboardInterrupt:
            entry.save()
            raise
        warnings = entry.save()
        return entry.download, warnings

    def _download_span(self, ticker: str, entry: CacheEntry, span: Span) -> None:
        market = self._connection.load_market(ticker)
        entry.set_market(market)
        if entry.interval == FUNDING:
            endpoint = self._connection.build_funding_endpoint(market)
        else:
            bar_ms = parse_bar_duration(entry.interval) // pd.Timedelta(milliseconds=1)
            endpoint = self._connection.build_candle_endpoint(market, entry.interval, bar_ms)
        now_ms, task = _to_ms(exchange.get_current_time()), f"Downloading {ticker}"
        # Rows just before `span` are replaced too: with a fast local clock, one was cached while unfinished.
        min_timestamp = span[0] - endpoint.spacing_ms
        first_timestamp, downloaded_ms = span[1], 0
        for rows, (start, end) in Paginator(endpoint, span).iter_pages():
            end = min([end, *(row.timestamp for row in rows if row.timestamp + endpoint.bar_ms > now_ms)])
            entry.add_rows([row for row in rows if min_timestamp <= row.timestamp < end], (start, end))
            if rows:
                first_timestamp = min(first_timestamp, start)
                downloaded_ms += max(end - start, 0)
                page_count = (span[1] - first_timestamp) // endpoint.window_ms + 1
                progress.report_progress(
                    task, min(downloaded_ms // endpoint.window_ms, page_count - 1), page_count
                )
        progress.report_progress(task, 1, 1)


def _build_stale_warning(ticker: str, interval: str, gaps: list[Span], error: InputError) -> Diagnostic:
    start, end = (
        format_timestamp(pd.Timestamp(bound, unit="ms").floor("min")) for bound in (gaps[0][0], gaps[-1][1])
    )
    remedy = f" {error.remedy}." if isinstance(error, DownloadError) else ""
    message = (
        f"{str(error).partition('. ')[0]}, so the {_describe_rows(ticker, interval)} come from the cache, "
        f"which may lack those from {start} to {end}.{remedy}"
    )
    return Diagnostic(message, "stale cache", [ticker])


def _build_download_error(ticker: str, interval: str, new_row_count: int, error: DownloadError) -> InputError:
    description = _describe_rows(ticker, interval)
    if new_row_count:
        state = f"The {new_row_count:,} {description} so far are cached, and the next run resumes from them"
        return InputError(f"{error}. {state}. {error.remedy}.")
    return InputError(f"{error}, and the {description} are not cached. {error.remedy}.")


def _describe_rows(ticker: str, interval: str) -> str:
    return f"{'funding rates' if interval == FUNDING else 'candles'} of {ticker}"


def _to_ms(timestamp: pd.Timestamp) -> int:
    """Convert to Unix milliseconds, rounding up: an --end with a time ends 1 microsecond after it."""
    return timestamp.ceil("ms").value // 1_000_000
