"""Assemble one table of prices from the tickers that files and services list."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from copulatrade import progress
from copulatrade.config.source import SourceOptions
from copulatrade.data.corporate_actions import apply_corporate_actions
from copulatrade.data.exceptions import InvalidSeriesError
from copulatrade.data.halts import flag_halts, mask_halted_bars
from copulatrade.data.panel import Panel
from copulatrade.data.parsers.permnos import resolve_permnos
from copulatrade.data.parsers.readers import TickerReader
from copulatrade.data.quality.exclusions import Exclusion
from copulatrade.data.quality.splits import SuspectedSplit
from copulatrade.data.quality.stage import clean_quotes
from copulatrade.data.resampling import prepare_resampling, resample_panel, resamples_to_days
from copulatrade.data.series import Quotes, drop_repeated_hour, join_quotes, merge_quotes
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list, make_unknown_name_error


@dataclass(frozen=True)
class PriceData:
    """Loaded prices, with their source, warnings and data-quality findings."""

    prices: pd.DataFrame  # a column per ticker on ascending dates; NaN where missing, never filled
    source: str
    columns: dict[str, str]  # by ticker, the column that its prices came from
    warnings: list[str]
    #: The other fields of `panel`: "open" with `SourceOptions.opens`, and the volume fields with
    #: `SourceOptions.volumes`.
    extra_fields: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: By ticker, the currency of its prices, where the source names one.
    currencies: dict[str, str] = field(default_factory=dict)
    #: The tickers that were left out for having no prices in the period.
    skipped: tuple[str, ...] = ()
    #: The tickers whose source states that their prices are adjusted for splits.
    adjusted: frozenset[str] = frozenset()
    #: The number of tickers in the source, including those that were not read.
    source_ticker_count: int = 0
    #: With `SourceOptions.cleaned`: the prices that count as missing, and the jumps that may be unadjusted
    #: splits.
    exclusions: tuple[Exclusion, ...] = ()
    suspected_splits: tuple[SuspectedSplit, ...] = ()

    @property
    def panel(self) -> Panel:
        return Panel({"close": self.prices, **self.extra_fields})

    @property
    def opens(self) -> pd.DataFrame | None:
        return self.extra_fields.get("open")


def assemble_prices(
    ticker_readers: list[TickerReader],
    tickers: Sequence[str] | None,
    source: SourceOptions,
    name: str,
    source_warnings: list[str],
    optional_tickers: Collection[str],
) -> PriceData:
    """Read, adjust, clean, join and resample the quotes of each ticker.

    Parameters
    ----------
    ticker_readers : list of (str, callable)
        Each ticker with a function that reads its quotes. A ticker may repeat.
    tickers : sequence of str or None
        Tickers to load, or None for all usable ones.
    source : SourceOptions
        Data options.
    name : str
        Display name of the source.
    source_warnings : list of str
        Warnings collected so far.
    optional_tickers : collection of str
        Members of `tickers` that may have no prices in the period.
    """
    series, unusable, out_of_period = _read_quotes(
        resolve_permnos(ticker_readers, tickers, source), tickers, source, optional_tickers
    )
    series, repeated_hour_warnings = (series, []) if resamples_to_days(source) else drop_repeated_hour(series)
    series, exclusions = clean_quotes(series, source) if source.cleaned else (series, [])
    if source.resample or any(quotes.finer for quotes in series.values()):
        series = flag_halts(series, source.resample or source.interval)
    if source.resample:
        series = {
            ticker: prepare_resampling(ticker, quotes, source.resample) for ticker, quotes in series.items()
        }
    panel, join_warnings = join_quotes(series, source.opens)
    if source.resample and len(panel.close):
        panel = resample_panel(panel, source.resample)
        join_warnings = [text for text in join_warnings if Diagnostic.from_text(text).kind != "bar sizes"]
        if resamples_to_days(source) and (stop := source.date_range[1]):
            panel = panel.select_bars(panel.close.index < stop)
    panel, halt_warnings = mask_halted_bars(panel)
    if len(empty := panel.close.columns[np.isnan(panel.close.to_numpy()).all(axis=0)]):
        needed = [ticker for ticker in empty if _is_required(ticker, tickers, optional_tickers)]
        if needed or len(empty) == len(series):
            raise _make_no_finished_bar_error([*needed, *empty][0], source)
        unusable |= {ticker: _make_no_finished_bar_error(ticker, source) for ticker in empty}
        panel = panel.select_tickers(~panel.close.columns.isin(empty))

    warnings = _collect_warnings(source_warnings, unusable, series)
    if out_of_period:
        warnings.append(
            Diagnostic(
                f"Left out, with no prices in the period: {format_list(out_of_period, 8)}.",
                "out of period",
                out_of_period,
            )
        )
    columns = {ticker: series[ticker].column for ticker in panel.close.columns}
    extra_fields = {name: field for name, field in panel.fields.items() if name != "close"}
    return PriceData(
        panel.close,
        name,
        columns,
        [*warnings, *repeated_hour_warnings, *join_warnings, *halt_warnings],
        extra_fields,
        currencies={ticker: code for ticker in columns if (code := series[ticker].currency)},
        source_ticker_count=len({ticker for ticker, _ in ticker_readers}),
        skipped=(*out_of_period, *empty),
        exclusions=tuple(exclusions),
        adjusted=frozenset(ticker for ticker in columns if series[ticker].adjusted),
    )


def _read_quotes(
    ticker_readers: list[TickerReader],
    tickers: Sequence[str] | None,
    source: SourceOptions,
    optional_tickers: Collection[str],
) -> tuple[dict[str, Quotes], dict[str, InputError], dict[str, InputError]]:
    """Return by ticker: the quotes, the errors of unusable series, and the errors of empty ones."""
    readers: dict[str, list[Callable[[], Quotes]]] = {}
    for ticker, read in ticker_readers:
        readers.setdefault(ticker, []).append(read)
    series: dict[str, Quotes] = {}
    unusable: dict[str, InputError] = {}
    out_of_period: dict[str, InputError] = {}
    for ticker in progress.track_progress(_resolve_tickers(tickers, list(readers)), "Reading prices"):
        try:
            quotes = merge_quotes(ticker, [read() for read in readers[ticker]], source.duplicates)
            quotes = apply_corporate_actions(ticker, quotes)
        except InvalidSeriesError as error:
            if tickers is not None:
                raise
            unusable[ticker] = error
            continue
        if not np.isnan(quotes.prices).all():
            series[ticker] = quotes
        elif _is_required(ticker, tickers, optional_tickers):
            raise _make_no_prices_error(ticker, quotes.origin, source)
        else:
            out_of_period[ticker] = _make_no_prices_error(ticker, quotes.origin, source)
    if not series:
        raise [*unusable.values(), *out_of_period.values()][0]
    return series, unusable, out_of_period


def _is_required(ticker: str, tickers: Sequence[str] | None, optional_tickers: Collection[str]) -> bool:
    return any(
        str(name).casefold() == ticker.casefold() and name not in optional_tickers for name in tickers or ()
    )


def _collect_warnings(
    source_warnings: list[str], unusable: dict[str, InputError], series: dict[str, Quotes]
) -> list[Diagnostic]:
    """Deduplicate the warnings, and attach to each the tickers whose quotes carried it."""
    warnings = list(map(Diagnostic.from_text, dict.fromkeys(source_warnings)))
    reasons = {str(error): ticker for ticker, error in unusable.items()}
    warnings += [
        Diagnostic(f"One ticker was left out. {reason}", "left out", [ticker])
        for reason, ticker in reasons.items()
    ]
    tickers_by_warning: dict[str, dict[str, None]] = {}
    for ticker, quotes in series.items():
        for text in quotes.warnings:
            tickers_by_warning.setdefault(text, {})[ticker] = None
    for text, tickers in tickers_by_warning.items():
        diagnostic = Diagnostic.from_text(text)
        warnings.append(Diagnostic(text, diagnostic.kind, diagnostic.tickers or tickers))
    return warnings


def _resolve_tickers(tickers: Sequence[str] | None, names: list[str]) -> list[str]:
    """Match `tickers` to `names`, ignoring case unless two names differ only in case."""
    if tickers is None:
        return names
    if not tickers:
        raise InputError(f"No ticker was named. Available: {format_list(names)}.")
    names_by_casefold: dict[str, list[str]] = {}
    for name in names:
        names_by_casefold.setdefault(name.casefold(), []).append(name)
    resolved: dict[str, None] = {}
    for ticker in map(str, tickers):
        matches = names_by_casefold.get(ticker.casefold(), [])
        if ticker not in matches and len(matches) != 1:
            raise make_unknown_name_error("ticker", ticker, names)
        name = ticker if ticker in matches else matches[0]
        if name in resolved:
            raise InputError(f"The same ticker, {name}, is named twice. Choose different tickers.")
        resolved[name] = None
    return list(resolved)


def _make_no_finished_bar_error(ticker: str, source: SourceOptions) -> InputError:
    return InputError(
        f"{ticker} has no finished bar of {source.resample or source.interval}. Choose shorter bars, or "
        "more dates."
    )


def _make_no_prices_error(ticker: str, origin: str, source: SourceOptions) -> InputError:
    bounds = [
        f" {preposition} {day}" for preposition, day in (("from", source.start), ("up to", source.end)) if day
    ]
    remedy = "Widen --start and --end." if bounds else "Check the data, or choose another ticker."
    if origin == source.exchange:
        remedy = f"It did not trade then, or the exchange does not serve older candles. {remedy}"
    return InputError(f"{ticker} has no prices in {origin}{''.join(bounds)}. {remedy}")
