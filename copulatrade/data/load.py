"""Load one table of prices from files, Yahoo, an exchange, the sample or a DataFrame."""

import functools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import timedelta

from copulatrade.config.source import SourceOptions, is_remote_source, sample_fallback
from copulatrade.data.assembly import PriceData, assemble_prices
from copulatrade.data.checks import list_gaps, summarize_gaps
from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.columns.schema import MissingDatesError
from copulatrade.data.parsers.files import read_files
from copulatrade.data.parsers.frames import convert_frame_to_table, convert_to_pandas
from copulatrade.data.parsers.readers import TickerReader, list_tickers
from copulatrade.data.parsers.timeline import PLACEHOLDER_START_DATE, make_placeholder_dates
from copulatrade.data.quality.bar_sizes import require_one_bar_size
from copulatrade.data.quality.exclusions import summarize_exclusions
from copulatrade.data.quality.splits import summarize_suspected_splits
from copulatrade.data.quality.stage import check_panel
from copulatrade.data.resampling import resamples_to_days
from copulatrade.data.sample import sample_prices
from copulatrade.data.series import Quotes
from copulatrade.data.sources.exchange.quotes import ExchangeProvider
from copulatrade.data.sources.retry import DownloadError
from copulatrade.data.sources.yahoo.quotes import YahooProvider
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list, make_unknown_name_error

__all__ = ["PriceData", "list_price_warnings", "load_frame", "load_prices"]


def load_prices(
    source: SourceOptions, tickers: Sequence[str] | None, optional_tickers: Collection[str] = ()
) -> PriceData:
    """Load prices from a source.

    Parameters
    ----------
    source : SourceOptions
        Data options.
    tickers : sequence of str or None
        Tickers to load, or None for every ticker in the source.
    optional_tickers : collection of str
        Members of `tickers` that may have no prices in the period.
    """
    try:
        return _check_prices(_load_unchecked(source, tickers, optional_tickers), source)
    except DownloadError as cause:
        if source.data or source.interval != "1d" or source.currency not in (None, "USD"):
            raise InputError(
                f"{cause}, and the prices are not cached. {cause.remedy}, or pass --data FILE."
            ) from cause
        if not sample_fallback.get():
            raise InputError(
                f'{cause}, and the prices are not cached. {cause.remedy}; or pass a file, or data="sample" '
                "(--data sample) for the bundled 20 US stocks, which end in 2022."
            ) from cause
        try:
            data = load_prices(replace(source, data=("sample",), currency=None), tickers, optional_tickers)
        except InputError as error:
            raise InputError(f"{cause}, and the bundled sample cannot stand in. {error}") from cause
        notice = (
            f"{cause}, so these prices come from the bundled sample (1990 to 2022), not from Yahoo. "
            f"{cause.remedy}; or pass --data sample to choose it, or --data yahoo to forbid it."
        )
        return replace(data, warnings=[Diagnostic(notice, "source"), *data.warnings])


def load_frame(
    frame: object,
    tickers: Sequence[str] | None,
    start: str | None = None,
    end: str | None = None,
    *,
    source: SourceOptions | None = None,
    optional_tickers: Collection[str] = (),
) -> PriceData:
    """Load prices from a user's frame, with the same rules and options as for a file.

    Parameters
    ----------
    frame : DataFrame
        A pandas object, or one that converts to it.
    tickers : sequence of str or None
        Tickers to load, or None for all.
    start, end : str, optional
        Overrides of the period in `source`.
    source : SourceOptions, optional
        Data options.
    optional_tickers : collection of str
        Members of `tickers` that may have no prices in the period.
    """
    original, frame = frame, convert_to_pandas(frame)
    if frame is None:
        raise InputError(
            f"Prices must be a DataFrame with a column per ticker, not a {type(original).__name__}."
        )
    if frame.empty:
        raise InputError("The DataFrame of prices is empty. It needs a row per date and a column per ticker.")
    source = source or SourceOptions()
    source = replace(source, start=start or source.start, end=end or source.end)
    source_warnings = _list_ignored_yahoo_options(source)
    try:
        try:
            ticker_readers = list_tickers(convert_frame_to_table(frame, "the DataFrame"), source, "price")
        except MissingDatesError:
            if frame.index.dtype.kind not in "iu" or not frame.index.is_unique:
                raise
            days = make_placeholder_dates(len(frame))
            ticker_readers = list_tickers(
                convert_frame_to_table(frame.sort_index().set_axis(days), "the DataFrame"), source, "price"
            )
            source_warnings.append(
                Diagnostic(
                    f"The DataFrame has no dates, so its rows are taken as weekdays from "
                    f"{PLACEHOLDER_START_DATE}."
                    " Give it an index of dates.",
                    "no dates",
                )
            )
        data = _check_prices(
            assemble_prices(ticker_readers, tickers, source, "DataFrame", source_warnings, optional_tickers),
            source,
        )
    except AmbiguousFormatError as error:  # its remedy is a flag, which Python spells as a keyword
        cause = error.cause[0].upper() + error.cause[1:]
        flags = dict.fromkeys(re.findall(r"--([a-z-]+)", str(error).removeprefix(error.cause)))
        keywords = " or ".join(f"{flag.replace('-', '_')}=" for flag in flags)
        raise InputError(
            f"{cause} Give it an index of distinct dates and one column of prices per ticker"
            f"{f', or pass {keywords}' if keywords else ''}."
        ) from None
    real_moves = frame.attrs.get("real_moves", ())
    suspects = (suspect for suspect in data.suspected_splits if suspect.label not in real_moves)
    return replace(data, suspected_splits=tuple(suspects))


def list_price_warnings(data: PriceData) -> list[str]:
    """List the warnings and notes about reading, exclusions, suspected splits, gaps and a mixed bar size.

    Parameters
    ----------
    data : PriceData
        Loaded prices.
    """
    warnings = [*data.warnings, *summarize_exclusions(data.exclusions)]
    warnings += [text for suspect in data.suspected_splits for text in summarize_suspected_splits([suspect])]
    try:
        require_one_bar_size(data.prices.index)
    except InputError as error:
        warnings.append(Diagnostic(str(error), "mixed bar sizes"))
    return [
        *warnings,
        *summarize_gaps(data.prices, data.exclusions),
        *list_gaps(data.prices, data.exclusions),
    ]


def _check_prices(data: PriceData, source: SourceOptions) -> PriceData:
    """With `source.cleaned`, apply the data-quality rules that run on the joined bars."""
    if not source.cleaned:
        return data
    panel, exclusions, suspects = check_panel(data.panel, source, data.adjusted)
    return replace(
        data,
        prices=panel.close,
        extra_fields={name: field for name, field in panel.fields.items() if name != "close"},
        exclusions=(*data.exclusions, *exclusions),
        suspected_splits=tuple(suspects),
    )


def _read_adjusted(read: Callable[[], Quotes]) -> Quotes:
    """Read quotes from a source that has no unadjusted splits: the sample, or an exchange."""
    return replace(read(), adjusted=True)


def _load_unchecked(
    source: SourceOptions, tickers: Sequence[str] | None, optional_tickers: Collection[str]
) -> PriceData:
    locations = source.data or ("yahoo",)
    paths = [location for location in locations if location != "sample" and not is_remote_source(location)]
    ticker_readers, failures = read_files(paths, source, tickers) if paths else ([], [])
    if "sample" in locations:
        # Options that describe the user's files do not apply to it.
        sample = list_tickers(
            convert_frame_to_table(sample_prices(), "the sample"),
            SourceOptions(start=source.start, end=source.end),
            "",
        )
        ticker_readers += [(ticker, functools.partial(_read_adjusted, read)) for ticker, read in sample]
    known_tickers = {name.casefold() for name, _ in ticker_readers}
    missing_tickers = [ticker for ticker in tickers or () if ticker.casefold() not in known_tickers]
    source_warnings: list[str] = [
        Diagnostic(f"A file was passed over. {failure}", "unreadable file") for failure in failures
    ]
    if any(map(is_remote_source, locations)):
        if tickers is None:
            raise InputError(
                f"{source.exchange or 'Yahoo'} cannot list all tickers. Name the tickers, or pass --data "
                "sample or --data FILE."
            )
        return _assemble_with_downloads(
            ticker_readers, missing_tickers, tickers, source, source_warnings, optional_tickers
        )
    if failures and not ticker_readers:
        raise failures[0]
    if failures and missing_tickers:
        raise InputError(
            f"{make_unknown_name_error('ticker', missing_tickers[0], dict(ticker_readers))} "
            f"{source_warnings[0]}"
        )
    return assemble_prices(
        ticker_readers,
        tickers,
        source,
        ", ".join(locations),
        source_warnings + _list_ignored_yahoo_options(source),
        optional_tickers,
    )


def _list_ignored_yahoo_options(source: SourceOptions) -> list[str]:
    source_warnings: list[str] = []
    if source.interval != "1d":
        source_warnings.append(
            Diagnostic(
                "--interval applies only to Yahoo. These prices keep their own bars; use --resample instead.",
                "ignored interval",
            )
        )
    if source.currency:
        source_warnings.append(
            Diagnostic(
                f"--currency applies only to Yahoo. These prices are not converted into {source.currency}."
                " Convert them, and drop --currency.",
                "ignored currency",
            )
        )
    return source_warnings


def _assemble_with_downloads(
    ticker_readers: list[TickerReader],
    missing_tickers: list[str],
    tickers: Sequence[str],
    source: SourceOptions,
    source_warnings: list[str],
    optional_tickers: Collection[str],
) -> PriceData:
    """Assemble `ticker_readers` together with downloads of `missing_tickers`."""
    stop = source.date_range[1]
    # Only a later bar shows that a period which ends with a holiday is over. A saved run ends on its last
    # bar, and would lose that bar when repeated.
    if stop and stop.year < 9999 and resamples_to_days(source) and not ticker_readers:
        extended_source = replace(source, end=(stop + timedelta(days=7)).isoformat())
    else:
        extended_source = source
    service = (
        ExchangeProvider(extended_source)
        if source.exchange
        else YahooProvider(extended_source, missing_tickers)
    )
    download_readers = [
        (ticker, functools.partial(service.load_quotes, ticker))
        for ticker in dict.fromkeys(map(str.upper, missing_tickers))
    ]
    if source.exchange:
        download_readers = [
            (ticker, functools.partial(_read_adjusted, read)) for ticker, read in download_readers
        ]
    data = assemble_prices(
        [*ticker_readers, *download_readers],
        tickers,
        source,
        ", ".join(source.data or ("yahoo",)),
        source_warnings,
        optional_tickers,
    )
    warnings = service.list_warnings()
    if source.currency and (unconverted := [name for name in data.prices if name not in service.currencies]):
        warning = (
            f"--currency applies only to Yahoo, so the prices of {format_list(unconverted, 5)} are taken "
            f"to be in {source.currency} already."
            " If they are not, convert them."
        )
        warnings.append(Diagnostic(warning, "currency", unconverted))
    return replace(data, warnings=warnings + data.warnings, currencies=data.currencies | service.currencies)
