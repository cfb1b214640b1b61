"""Resolve CRSP tickers to PERMNOs, which identify a security through every change of ticker."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import format_timestamp
from copulatrade.data.exceptions import InvalidSeriesError
from copulatrade.data.series import Quotes
from copulatrade.errors import InputError, format_list

type QuoteReader = Callable[[], Quotes]


@dataclass(frozen=True)
class PermnoReader:
    """Reader of all rows of one PERMNO in one table.

    Parameters
    ----------
    permno : str
        CRSP's permanent security identifier.
    first_date, last_date : datetime64
        Period in which the security had the listed ticker.
    table_name, column_name : str
        Names for error messages.
    read : callable
        Returns the quotes.
    """

    permno: str
    first_date: np.datetime64
    last_date: np.datetime64
    table_name: str
    column_name: str
    read: QuoteReader

    def __call__(self) -> Quotes:
        return self.read()


def resolve_permnos(
    ticker_readers: list[tuple[str, QuoteReader]], tickers: Sequence[str] | None, source: SourceOptions
) -> list[tuple[str, QuoteReader]]:
    """Give each CRSP ticker the whole history of its PERMNO, across all files.

    Parameters
    ----------
    ticker_readers : list of (str, callable)
        Tickers and their readers. Those that are not a `PermnoReader` are returned unchanged.
    tickers : sequence of str or None
        The requested tickers. With None, each PERMNO is listed once, under its last ticker in the period.
    source : SourceOptions
        Its period decides which PERMNO a reused ticker names.
    """
    resolved = [(ticker, read) for ticker, read in ticker_readers if not isinstance(read, PermnoReader)]
    spells = [(ticker, read) for ticker, read in ticker_readers if isinstance(read, PermnoReader)]
    start, stop = np.datetime64(source.date_range[0] or "0001"), np.datetime64(source.date_range[1] or "9999")

    def is_in_period(spell: PermnoReader) -> bool:
        return bool(spell.last_date >= start and spell.first_date < stop)

    readers: dict[str, dict[QuoteReader, None]] = {}
    for _, spell in spells:
        readers.setdefault(spell.permno, {})[spell.read] = None
    if tickers is None:
        ordered = sorted(spells, key=lambda entry: (is_in_period(entry[1]), entry[1].last_date))
        last_tickers = {spell.permno: ticker for ticker, spell in ordered}
        spells = [(ticker, spell) for ticker, spell in spells if last_tickers[spell.permno] == ticker]
    spells_by_ticker: dict[str, list[PermnoReader]] = {}
    for ticker, spell in spells:
        spells_by_ticker.setdefault(ticker, []).append(spell)
    requested = {str(ticker).casefold() for ticker in tickers or ()}
    ticker_by_permno: dict[str, str] = {}
    for ticker, candidates in spells_by_ticker.items():
        candidates = list(filter(is_in_period, candidates)) or candidates
        permno = candidates[0].permno
        if any(spell.permno != permno for spell in candidates):
            resolved.append((ticker, functools.partial(_raise_shared_ticker, ticker, candidates)))
            continue
        if ticker.casefold() in requested and ticker_by_permno.setdefault(permno, ticker) != ticker:
            raise InputError(
                f"{ticker_by_permno[permno]} and {ticker} are the same security, PERMNO {permno}. Name only "
                "one of them; either gives its whole history."
            )
        resolved += [(ticker, read) for read in readers[permno]]
    return resolved


def _raise_shared_ticker(ticker: str, spells: list[PermnoReader]) -> NoReturn:
    spans = [
        f"{spell.permno} ({format_timestamp(spell.first_date)} to {format_timestamp(spell.last_date)})"
        for spell in spells
    ]
    column_name = spells[0].column_name
    raise InvalidSeriesError(
        f"In {spells[0].table_name}, {ticker} names {len({spell.permno for spell in spells})} securities: "
        f"{column_name} {format_list(spans, 5)}.",
        f"Pass --ticker-column {column_name} and use those as tickers, or keep to one with --start or --end.",
    )
