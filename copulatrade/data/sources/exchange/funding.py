"""The funding rates of an exchange's perpetual futures."""

from collections.abc import Sequence

import pandas as pd

from copulatrade import progress
from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import format_timestamp, is_intraday
from copulatrade.data.sources import exchange
from copulatrade.data.sources.exchange.connection import MAX_FUNDING_INTERVAL_MS
from copulatrade.data.sources.exchange.downloads import FUNDING, ExchangeDownloader
from copulatrade.data.sources.exchange.quotes import localize_bound
from copulatrade.diagnostics import Diagnostic

#: Binance timestamps a settlement some milliseconds late, which would charge it to the next bar.
_TIMESTAMP_TOLERANCE = pd.Timedelta(seconds=30)
_MAX_INTERVAL = pd.Timedelta(milliseconds=MAX_FUNDING_INTERVAL_MS)


def load_funding_rates(source: SourceOptions, tickers: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """Load the funding settlements in the date range of `source`.

    Parameters
    ----------
    source : SourceOptions
        A source whose `data` is ccxt:EXCHANGE.
    tickers : sequence of str
        Exchange ids or unified symbols of perpetual futures.

    Returns
    -------
    settlements : DataFrame
        Columns `time` (UTC), `ticker` (as passed) and `rate`, which longs pay if it is positive. A settlement
        that the exchange does not provide has no row; it is not a rate of zero.
    warnings : list of str
    """
    downloader = ExchangeDownloader(source)
    timezone = (source.timezone or "UTC") if is_intraday(source.interval) else "UTC"
    start, end = (localize_bound(bound, timezone) for bound in source.date_range)
    tables, warnings = [], []
    for ticker in progress.track_progress(tickers, "Reading funding rates"):
        download, download_warnings = downloader.load_history(
            ticker.upper(),
            FUNDING,
            start and start - _TIMESTAMP_TOLERANCE,
            end and end + _TIMESTAMP_TOLERANCE,
        )
        times = download.closes.index.as_unit("us").round("min")
        table = pd.DataFrame({"time": times, "ticker": ticker, "rate": download.closes.to_numpy()})
        if start:
            table = table[table["time"] >= start]
        if end:
            table = table[table["time"] < end]
        tables.append(table)
        warnings += download_warnings or _check_history(downloader.name, ticker, table["time"], start, end)
    settlements = pd.concat(tables).drop_duplicates(["time", "ticker"])
    return settlements.sort_values(["time", "ticker"], ignore_index=True), warnings


def _check_history(
    exchange_name: str, ticker: str, times: pd.Series, start: pd.Timestamp | None, end: pd.Timestamp | None
) -> list[str]:
    """Return a warning if at least one settlement is missing between `start` and the first of `times`."""
    first_time = (end or exchange.get_current_time()) if times.empty else times.iloc[0]
    if times.empty and (start is None or first_time - start >= _MAX_INTERVAL):
        extent = f"no funding rates of {ticker} for the requested dates"
    elif start and first_time - start > _MAX_INTERVAL:
        first_label = format_timestamp(first_time.tz_convert(None))
        extent = f"funding rates of {ticker} only from {first_label} UTC, which is after --start"
    else:
        return []
    message = (
        f"{exchange_name} provides {extent}. The contract was listed later, or the exchange does not serve "
        "older rates. Pass a later --start, or --funding FILE."
    )
    return [Diagnostic(message, "short funding history", [ticker])]
