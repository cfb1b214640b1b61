"""List the series in a file with several tables, skipping sheets that hold no prices."""

import functools
from collections.abc import Callable

import numpy as np

from copulatrade.config.source import SourceOptions
from copulatrade.data.exceptions import InvalidSeriesError
from copulatrade.data.parsers.columns.roles import Role, classify_column, is_ticker_like
from copulatrade.data.parsers.columns.schema import TableSchema
from copulatrade.data.parsers.readers import TickerReader, list_tickers
from copulatrade.data.parsers.table import Table, sample_cells
from copulatrade.data.parsers.timeline import add_placeholder_dates
from copulatrade.data.series import Quotes
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list

#: A sheet with fewer dates than this, and no series that can be read, holds notes.
_MIN_PRICE_SHEET_DATES = 20


def list_sheet_tickers(
    tables: dict[str, Table], source: SourceOptions, file_name: str, default_ticker: str
) -> list[TickerReader]:
    """List the tickers of every price sheet, with a warning for each skipped sheet.

    Parameters
    ----------
    tables : dict of str to Table
        Tables by sheet name.
    source : SourceOptions
        Parsing options.
    file_name : str
        Name for messages.
    default_ticker : str
        Ticker of a single table that names none.
    """
    if len(tables) == 1:
        return list_tickers(
            add_placeholder_dates(next(iter(tables.values())), source), source, default_ticker
        )
    sheets: dict[str, list[TickerReader]] = {}
    errors: dict[str, InputError] = {}
    for sheet, table in tables.items():
        try:
            sheets[sheet] = list_tickers(table, source, sheet)
        except InputError as error:
            errors[sheet] = error
    if not sheets:
        raise next(iter(errors.values()))
    reasons = {sheet: getattr(error, "cause", str(error)) for sheet, error in errors.items()}
    skipped = {
        sheet: reason
        for sheet in sheets
        if (reason := _find_skip_reason(tables[sheet], sheets[sheet], source))
    }
    skipped |= {
        sheet: f"{tables[sheet].name} is named as volumes, returns or the like are."
        for sheet in sheets
        if classify_column(sheet) in (Role.OTHER, Role.RETURN)
        and not is_ticker_like(sheet)
        and sheet not in skipped
    }
    if len(skipped) < len(sheets):
        reasons |= skipped
        sheets = {sheet: sheet_readers for sheet, sheet_readers in sheets.items() if sheet not in skipped}
    for sheet in sheets:
        tables[sheet].warnings += [
            Diagnostic(f"A sheet was left out. {reason}", "unreadable sheet") for reason in reasons.values()
        ]
    if len(sheets) == 1:
        return list_tickers(tables[next(iter(sheets))], source, default_ticker)
    readers_by_ticker: dict[str, dict[str, Callable[[], Quotes]]] = {}
    for sheet, sheet_readers in sheets.items():
        for ticker, read in sheet_readers:
            readers_by_ticker.setdefault(ticker, {})[sheet] = read
    unique_readers = [
        entry
        for sheet_readers in sheets.values()
        for entry in sheet_readers
        if len(readers_by_ticker[entry[0]]) == 1
    ]
    shared = {ticker: readers for ticker, readers in readers_by_ticker.items() if len(readers) > 1}
    return unique_readers + [
        (t, functools.partial(_read_from_sheets, t, readers, file_name)) for t, readers in shared.items()
    ]


def _read_from_sheets(ticker: str, readers: dict[str, Callable[[], Quotes]], file_name: str) -> Quotes:
    """Return the longest series of a ticker, or raise if the other sheets are not subsets of it."""
    *others, longest = sorted(
        (read() for read in readers.values()), key=lambda q: np.isfinite(q.prices).sum()
    )
    prices = dict(zip(longest.dates.tolist(), longest.prices.tolist(), strict=True))
    for other in others:
        valid_quotes = other.select_rows(np.isfinite(other.prices))
        if [prices.get(date) for date in valid_quotes.dates.tolist()] != valid_quotes.prices.tolist():
            raise InvalidSeriesError(
                f"{file_name} has {ticker} on several sheets of: {format_list(readers)}.", "Pass --sheet."
            )
    return longest


def _find_skip_reason(table: Table, sheet_readers: list[TickerReader], source: SourceOptions) -> str | None:
    """Return why a sheet holds no prices, judging by its first three series, or None if it does."""
    schema = TableSchema(table, source)
    dates = table.get_column(schema.date_column).drop_null().unique()
    has_few_dates = sum(map(schema.is_date, sample_cells(dates, 100))) < _MIN_PRICE_SHEET_DATES
    reason = f"{table.name} holds notes, not a series of prices. --sheet reads it alone."
    for _, read in sheet_readers[:3]:
        try:
            prices = read().prices
        except InvalidSeriesError as error:
            reason = str(error)
        except InputError:
            if not has_few_dates:
                return None  # Invalid prices raise later, if they are requested.
        else:
            if not has_few_dates or np.isfinite(prices).sum() > 1:
                return None
    return reason
