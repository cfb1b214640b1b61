"""Convert an exchange's candles to the interval, date range and time zone of a run."""

from datetime import datetime

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import format_timestamp, is_intraday, parse_bar_duration
from copulatrade.data.resampling import aggregate_daily_quotes
from copulatrade.data.series import Quotes
from copulatrade.data.sources.exchange.downloads import ExchangeDownloader
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_list


class ExchangeProvider:
    """The price provider for ccxt:EXCHANGE. `currencies` maps each loaded ticker to its quote currency.

    Parameters
    ----------
    source : SourceOptions
        Data options that name an exchange.
    """

    def __init__(self, source: SourceOptions) -> None:
        self.source = source
        self.currencies: dict[str, str] = {}
        self._downloader = ExchangeDownloader(source)
        interval = "1h" if source.interval == "60m" else source.interval
        # Weekly and monthly bars are aggregated from daily candles, as for Yahoo.
        self._interval = interval if is_intraday(interval) else "1d"
        self._timezone = (source.timezone or "UTC") if is_intraday(interval) else "UTC"

    def load_quotes(self, ticker: str) -> Quotes:
        """Load the finished candles in `source.span`, indexed by start time.

        Parameters
        ----------
        ticker : str
            Upper-case exchange id or unified symbol.
        """
        start, end = (localize_bound(bound, self._timezone) for bound in self.source.date_range)
        download, warnings = self._downloader.load_history(ticker, self._interval, start, end)
        if download.details and download.details.currency:
            self.currencies[ticker] = download.details.currency
        bars = download.to_frame()
        bars = bars[bars["close"] > 0]
        intraday = is_intraday(self._interval)
        if not intraday:  # A daily candle that does not start at 00:00 UTC gets the date of its close.
            bars.index = bars.index.ceil("D")
        if start:
            bars = bars[bars.index >= start]
        if end:
            bars = bars[bars.index < end]
        dates, closes = bars.index.tz_convert(self._timezone).tz_localize(None), bars["close"].to_numpy()
        warnings = [*warnings, *self._check_history(ticker, dates)]
        utc = bars.index.tz_convert(None).to_numpy() if intraday else None
        quotes = Quotes(dates.to_numpy(), closes, "close", self._downloader.name, utc, warnings)
        if self.source.opens:
            quotes = quotes.replace_fields({"open": bars["open"].where(bars["open"] > 0).to_numpy()})
        if self.source.volumes:
            quotes = quotes.replace_fields({"traded": closes})
        if self.source.volumes and bars["volume"].notna().any():
            quotes = quotes.replace_fields({"volume": bars["volume"].to_numpy()})
        if intraday or self.source.interval == "1d" or bars.empty:
            return quotes
        quotes = aggregate_daily_quotes(quotes, self.source.interval, quotes.dates[-1])
        return quotes.select_rows(quotes.dates >= np.datetime64(self.source.date_range[0] or "0001"))

    def _check_history(self, ticker: str, dates: pd.DatetimeIndex) -> list[str]:
        """Return warnings if `dates` start after --start, or have a gap of over a day."""
        name, duration, start = (
            self._downloader.name,
            parse_bar_duration(self._interval),
            self.source.date_range[0],
        )
        warnings: list[str] = []
        if start and len(dates) and dates[0] >= start + duration:
            message = (
                f"{name} has {self._interval} candles of {ticker} only from {format_timestamp(dates[0])}, "
                "which is after --start. It was listed then, or the exchange does not serve older candles."
                " Pass a later --start."
            )
            warnings.append(Diagnostic(message, "short history", [ticker]))
        gaps = dates[1:] - dates[:-1]
        if len(gaps) and gaps.max() > duration + pd.Timedelta(days=1):
            before, after = (format_timestamp(dates[gaps.argmax() + offset]) for offset in (0, 1))
            message = (
                f"There are no candles of {ticker} from {name} between {before} and {after}."
                " Add them from a file, or avoid the gap with --start or --end."
            )
            warnings.append(Diagnostic(message, "gaps", [ticker]))
        return warnings

    def list_warnings(self) -> list[str]:
        """Return a warning if the loaded tickers have different quote currencies."""
        tickers_by_currency: dict[str, list[str]] = {}
        for ticker, currency in self.currencies.items():
            tickers_by_currency.setdefault(currency, []).append(ticker)
        if len(tickers_by_currency) < 2:
            return []
        groups = "; ".join(
            f"{format_list(tickers, 3)} in {code}" for code, tickers in tickers_by_currency.items()
        )
        message = (
            f"The prices are in different currencies ({groups}), and are not converted. Choose tickers with "
            "the same quote currency."
        )
        return [Diagnostic(message, "currencies", self.currencies)]


def localize_bound(bound: datetime | None, timezone: str) -> pd.Timestamp | None:
    """Localize a bound of `SourceOptions.span`.

    Parameters
    ----------
    bound : datetime or None
        Naive time.
    timezone : str
        IANA time zone.
    """
    if bound is None:
        return None
    bound = min(max(bound, datetime(1970, 1, 2)), datetime(2200, 1, 1))
    return pd.Timestamp(bound).tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
