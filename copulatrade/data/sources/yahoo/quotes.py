"""Convert Yahoo's bars to the interval, currency and date range of a run."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from copulatrade import progress
from copulatrade.config.source import SourceOptions
from copulatrade.data import cache
from copulatrade.data.cache import Download
from copulatrade.data.calendar import format_timestamp, is_intraday, parse_bar_duration
from copulatrade.data.resampling import aggregate_daily_quotes, compute_period_starts
from copulatrade.data.series import Quotes
from copulatrade.data.sources import yahoo
from copulatrade.data.sources.retry import DownloadError
from copulatrade.data.sources.yahoo.currencies import (
    MAX_RATE_AGE,
    compute_bar_times,
    get_main_unit,
    get_rates_as_of,
    get_trading_hours,
)
from copulatrade.data.sources.yahoo.downloads import US_LISTING_PATTERN, YahooDownloader, build_stale_warning
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list

_SYMBOL_PATTERN = re.compile(r"[A-Z0-9^][A-Z0-9.=&_-]{0,31}")
#: Closing times that differ by more get a warning.
MAX_CLOSE_OFFSET_HOURS = 1.5
MAX_DESCRIBED_ERRORS = 3
_DAY = pd.Timedelta(days=1)


class YahooProvider:
    """The price provider for Yahoo. `currencies` maps each loaded ticker to its currency.

    Parameters
    ----------
    source : SourceOptions
        Data options.
    tickers : sequence of str
        All tickers of the run. If their currencies differ, they are converted into one.
    """

    def __init__(self, source: SourceOptions, tickers: Sequence[str] = ()) -> None:
        self.source = source
        self._tickers = [
            name for name in dict.fromkeys(map(str.upper, tickers)) if _SYMBOL_PATTERN.fullmatch(name)
        ]
        self._get_download = functools.cache(self._download)
        self._converted_tickers: dict[str, None] = {}
        self.currencies: dict[str, str] = {}
        # Yahoo starts a ticker's weeks on any weekday, so longer bars are built from days.
        self._interval = source.interval if is_intraday(source.interval) else "1d"
        self._downloader = YahooDownloader(source)
        self._rates: dict[str, tuple[Download, list[str]]] = {}
        self._close_times: dict[str, tuple[str, float]] = {}  # by ticker: its zone, and the local hour
        self._start_minutes: dict[
            str, set[int]
        ] = {}  # by ticker: the minutes of UTC's day at which bars start

    def load_quotes(self, ticker: str) -> Quotes:
        """Load the adjusted prices in `source.span`.

        Parameters
        ----------
        ticker : str
            Upper-case symbol.
        """
        if not _SYMBOL_PATTERN.fullmatch(ticker):
            raise InputError(
                f"Unknown ticker {ticker!r}: Yahoo's look like KO, BRK-B, SHEL.L, ^GSPC or EURUSD=X."
            )
        download, warnings, is_aggregated = self._get_download(ticker)
        index, details = download.closes.index.as_unit("us"), download.details
        if hours := get_trading_hours(ticker, download, self._interval):
            self._close_times[ticker] = str(index.tz), hours[1]
        if is_intraday(self._interval):
            dates = index.tz_convert(self.source.timezone or index.tz).tz_localize(None)
            utc = index.tz_convert(None).to_numpy()
            self._start_minutes[ticker] = set(np.unique(utc.astype("M8[m]").astype(np.int64) % 1440).tolist())
        else:
            dates, utc = index.tz_localize(None).normalize(), None
        warnings = warnings + self._list_ticker_warnings(ticker, download, dates[0])
        quotes = Quotes(dates.to_numpy(), download.closes.to_numpy(), "Adj Close", "Yahoo", utc, warnings)
        quotes = replace(quotes, adjusted=True)
        if details and self.source.opens:
            quotes = quotes.replace_fields({"open": details.opens})
        if details and self.source.volumes:
            volume_fields = {"volume": details.volumes, "traded": details.traded}
            quotes = quotes.replace_fields(
                {
                    name: values
                    for name, values in volume_fields.items()
                    if values is not None and (values > 0).any()
                }
            )
        if details and details.splits is not None and quotes.traded is not None:
            quotes = replace(quotes, split_factors=_compute_split_factors(index, details.splits))
        quotes = self._apply_currency(ticker, quotes, download)
        if is_aggregated and ticker in self._converted_tickers:
            raise InputError(
                f"The cached {self.source.interval} bars of {ticker} cannot be converted into "
                f"{self._target_currency}. Download its daily bars with --refresh."
            )
        if self._interval == self.source.interval:
            return quotes.select_rows(self._is_in_span(quotes.dates))
        truncated_period = self._find_truncated_period(quotes.dates, is_aggregated)
        if not is_aggregated:
            today = download.fetched.tz_convert(index.tz).tz_localize(None).normalize()
            complete_through = dates[-1] if details and details.lacking else today - pd.Timedelta(days=1)
            quotes = aggregate_daily_quotes(quotes, self.source.interval, complete_through.to_datetime64())
        is_complete = ~np.isin(compute_period_starts(quotes.dates, self.source.interval), truncated_period)
        return quotes.select_rows(self._is_in_span(quotes.dates) & is_complete)

    def list_warnings(self) -> list[str]:
        """List the warnings about differences between the loaded tickers: currencies and trading hours."""
        warnings: list[str] = []
        if self._converted_tickers and not self.source.currency:
            text = (
                f"The tickers are listed in different currencies, so "
                f"{format_list(self._converted_tickers, 5)} "
                f"had prices converted into {self._target_currency}. --currency chooses another."
            )
            warnings.append(Diagnostic(text, "currencies", self._converted_tickers))
        if not is_intraday(self.source.resample or self.source.interval):
            warnings += self._check_close_times()
        else:
            warnings += self._check_bar_alignment()
        return warnings

    def _download(self, ticker: str) -> tuple[Download, list[str], bool]:
        """Return the bars, warnings, and whether the bars are weeks or months that Yahoo aggregated."""
        try:
            return *self._downloader.load_history(ticker, self._interval), False
        except InputError as error:
            if self.source.currency or not (cached := cache.load_entry(ticker, self.source.interval)):
                raise
            return cached, [build_stale_warning(ticker, cached, error)], True

    def _find_truncated_period(self, days: np.ndarray, is_aggregated: bool) -> np.ndarray:
        """Find the start of the week or month that continues after --end, as an array of length 0 or 1."""
        stop = self.source.date_range[1]
        if stop is None:
            return days[:0]
        if is_aggregated:  # the days are not known, so any weekday may be one
            days = np.busday_offset([np.datetime64(stop, "D")], 0, "forward").astype(days.dtype)
            return compute_period_starts(days, self.source.interval)
        return compute_period_starts(days[days >= np.datetime64(stop)][:1], self.source.interval)

    def _is_in_span(self, dates: np.ndarray) -> np.ndarray:
        start, stop = self.source.date_range
        return (dates >= np.datetime64(start or "0001")) & (dates < np.datetime64(stop or "9999"))

    def _list_ticker_warnings(self, ticker: str, download: Download, earliest: pd.Timestamp) -> list[str]:
        warnings: list[str] = []
        details, (start, stop) = download.details, self.source.date_range

        def warn(kind: str, text: str) -> None:
            warnings.append(Diagnostic(text, kind, [ticker]))

        if start and is_intraday(self._interval) and earliest - start > pd.Timedelta(days=5):
            warn(
                "short history",
                f"Yahoo keeps {self._interval} bars of {ticker} only from {format_timestamp(earliest)}, "
                "which is after --start. Pass a later --start, or a longer --interval.",
            )
        if details is None:
            if is_intraday(self._interval):
                warn(
                    "unadjusted cache",
                    f"The cached bars of {ticker} are not adjusted for dividends. Pass --refresh.",
                )
            return warnings
        dates = np.array([date for date, _ in details.faults], "M8[D]")
        if faults := [
            fault for fault, used in zip(details.faults, self._is_in_span(dates), strict=True) if used
        ]:
            descriptions = "; ".join(f"on {date} {text}" for date, text in faults[-MAX_DESCRIBED_ERRORS:])
            earlier_dates = [date for date, _ in faults[:-MAX_DESCRIBED_ERRORS]]
            warn(
                "adjustment",
                f"Yahoo's adjustment of {ticker} looks wrong: {descriptions}"
                f"{f'; also on {format_list(earlier_dates, 10)}' if earlier_dates else ''}. "
                "Nothing was repaired: check those returns, or avoid them with --start or --end.",
            )
        for since, until, text in details.caveats:
            if (not start or start < pd.Timestamp(until)) and (not stop or stop > pd.Timestamp(since) + _DAY):
                warn("cache gap", f"The cached bars of {ticker} {text}. Pass a later --start to avoid that.")
        if details.lacking and self._is_in_span(np.array(details.lacking, "M8[us]")):
            warn(
                "late close",
                f"Yahoo has no close of {ticker} for {details.lacking} yet, so its prices end on "
                f"{format_timestamp(download.closes.index[-1].tz_localize(None))}. The next run asks again.",
            )
        return warnings

    @functools.cached_property
    def _target_currency(self) -> str | None:
        """`source.currency`, or the most common of several. Ties go to USD, then by alphabetical order."""
        if self.source.currency:
            return self.source.currency
        tickers = progress.track_progress(self._tickers, "Downloading prices")
        codes = (_get_currency_code(ticker, self._get_download(ticker)[0]) for ticker in tickers)
        counts = Counter(get_main_unit(code)[0] for code in codes if code)
        if len(counts) < 2:
            return None
        return min(counts, key=lambda currency: (-counts[currency], currency != "USD", currency))

    def _apply_currency(self, ticker: str, quotes: Quotes, download: Download) -> Quotes:
        target, code = self._target_currency, _get_currency_code(ticker, download)
        if code is None:
            cause = f"The currency of {ticker} is not known"
            remedy = "Download it again with --refresh" if download.details is None else "Yahoo names none"
            if target:
                alternative = "drop --currency" if self.source.currency else "leave the ticker out"
                raise InputError(f"{cause}, so it cannot be converted. {remedy}; or {alternative}.")
            warning = f"{cause}, and its prices may be in pence or cents. {remedy}."
            return replace(
                quotes, warnings=[*quotes.warnings, Diagnostic(warning, "unknown currency", [ticker])]
            )
        currency, unit_count = get_main_unit(code)
        self.currencies[ticker] = target or currency
        price_fields = quotes.fields.keys() & {"close", "open", "traded"}
        quotes = quotes.replace_fields({name: quotes.fields[name] / unit_count for name in price_fields})
        if target in (None, currency):
            return quotes
        self._converted_tickers[ticker] = None
        return self._convert_quotes(ticker, quotes, download, f"{currency}{target}=X")

    def _convert_quotes(self, ticker: str, quotes: Quotes, download: Download, pair: str) -> Quotes:
        if pair not in self._rates:
            try:
                self._rates[pair] = self._downloader.load_history(pair, self._interval)
            except DownloadError:
                raise
            except InputError as error:
                remedy = "Check the code of --currency"
                if not self.source.currency:
                    remedy = "Choose tickers in one currency, or pass another --currency"
                raise InputError(f"Yahoo has no rate {pair} to convert {ticker} by. {remedy}.") from error
        rates, warnings = self._rates[pair]
        hours = get_trading_hours(ticker, download, self._interval) or (0, 0)
        at_open, at_close = (
            get_rates_as_of(timestamps, rates, self._interval)
            for timestamps in compute_bar_times(download.closes.index, self._interval, hours)
        )
        has_rate, is_in_span = at_close["rate"].notna().to_numpy(), self._is_in_span(quotes.dates)
        warnings = quotes.warnings + warnings
        if len(dropped_dates := quotes.dates[~has_rate & is_in_span]):
            text = (
                f"{ticker} loses {len(dropped_dates):,} bars from {format_timestamp(dropped_dates[0])} "
                f"to {format_timestamp(dropped_dates[-1])}, for which Yahoo has no rate {pair} "
                f"from the {MAX_RATE_AGE.days} days before."
            )
            warnings.append(Diagnostic(text, "no rate", [ticker]))
        if (age := at_close["hours"][has_rate & is_in_span].median()) > MAX_CLOSE_OFFSET_HOURS:
            text = (
                f"The rate {pair} is {age:.3g} hours older than the closes that it converts. Its move in "
                "that time looks like a mispricing which is gone the next day, and cannot be traded. Check "
                "any profit with --interval 30m, whose rates are fresh."
            )
            warnings.append(Diagnostic(text, "stale rate", [pair]))
        rates_by_field = {"close": at_close, "traded": at_close, "open": at_open}
        converted = {
            name: values * rates_by_field[name]["rate"].to_numpy()
            for name, values in quotes.fields.items()
            if name in rates_by_field
        }
        return replace(quotes.replace_fields(converted), warnings=warnings).select_rows(has_rate)

    def _check_bar_alignment(self) -> list[str]:
        """Warn of disjoint timestamps: London's hourly bars start on the hour, New York's at half past."""
        bar_minutes = parse_bar_duration(self._interval) // pd.Timedelta(minutes=1)
        phases = {
            ticker: {minute % bar_minutes for minute in starts}
            for ticker, starts in self._start_minutes.items()
        }
        first = next(iter(phases), "")
        misaligned = [ticker for ticker in phases if not phases[ticker] & phases[first]]
        if not misaligned:
            return []
        starts = set().union(*self._start_minutes.values())
        common_minutes = next(
            (step for step in (30, 15, 5) if len({minute % step for minute in starts}) == 1), 1
        )
        text = (
            f"The {self._interval} bars of {first} never start at the same time as those of "
            f"{format_list(misaligned, 5)}, so they have no bar in common. Pass --interval {common_minutes}m."
        )
        return [Diagnostic(text, "no common bars", [first, *misaligned])]

    def _check_close_times(self) -> list[str]:
        today = yahoo.get_current_time().tz_localize(None).normalize()
        closes = {
            ticker: (today + pd.Timedelta(hours=12)).tz_localize(zone) + pd.Timedelta(hours=hour - 12)
            for ticker, (zone, hour) in self._close_times.items()
        }
        if not closes:
            return []
        early, late = min(closes, key=closes.__getitem__), max(closes, key=closes.__getitem__)
        hours = (closes[late] - closes[early]) / pd.Timedelta(hours=1)
        if hours <= MAX_CLOSE_OFFSET_HOURS:
            return []
        text = f"The exchange of {early} closes {hours:.2g} hours before that of {late}. "
        if self._close_times[early][1] == 0:
            text += f"Yahoo's daily close of {early} is the rate at the start of that day in London. "
        text += (
            "Their closes cannot be traded together, and news between the two looks like a mispricing. Use "
            "--interval 30m, or listings that close together."
        )
        return [Diagnostic(text, "closing times", [early, late])]


def _get_currency_code(ticker: str, download: Download) -> str | None:
    """Return Yahoo's code for the unit of the prices, such as USD or GBp, if it is known."""
    if download.details is None:
        return "USD" if US_LISTING_PATTERN.fullmatch(ticker) else None
    return download.details.currency


def _compute_split_factors(index: pd.DatetimeIndex, splits: list[tuple[str, float]]) -> np.ndarray:
    """Compute for each bar the product of the ratios of all splits with a later ex-date."""
    days, factors = index.tz_localize(None).normalize(), np.ones(len(index))
    for ex_date, ratio in splits:
        factors[days < ex_date] *= ratio
    return factors
