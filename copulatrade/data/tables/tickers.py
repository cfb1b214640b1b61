"""Read side tables keyed by ticker, and match their tickers to those of the prices."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from copulatrade.data.parsers.columns.roles import Role, classify_column
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.tables.grids import TableSource
from copulatrade.data.tables.text_table import RowExtractor, TextTable, read_text_table
from copulatrade.errors import InputError, format_list


def match_tickers(names: Iterable[str], tickers: Iterable[str]) -> list[str | None]:
    """Return the price ticker for each name in a table, or None where there is no match.

    Case only breaks ties. BRK B, BRK.B and BRK/B match BRK-B, unless the table also has BRK-B.

    Parameters
    ----------
    names : iterable of str
        Tickers as the table writes them.
    tickers : iterable of str
        Tickers of the prices.
    """
    names, tickers_by_lower_case = list(names), dict[str, list[str]]()
    for ticker in dict.fromkeys(tickers):
        tickers_by_lower_case.setdefault(ticker.casefold(), []).append(ticker)
    matches: dict[str, str | None] = {}
    for name in dict.fromkeys(names):
        candidates = tickers_by_lower_case.get(name.casefold(), [])
        if len(candidates) > 1 and name not in candidates:
            raise InputError(
                f"The ticker {name!r} could be any of {format_list(candidates)}. Spell it as one of them."
            )
        matches[name] = name if name in candidates else next(iter(candidates), None)
    matched = set(matches.values())
    unmatched = {
        _normalize_separators(candidates[0]): candidates[0]
        for candidates in tickers_by_lower_case.values()
        if matched.isdisjoint(candidates)
    }
    matches |= {
        name: unmatched.pop(_normalize_separators(name), None) for name, match in matches.items() if not match
    }
    return [matches[name] for name in names]


def _normalize_separators(ticker: str) -> str:
    return re.sub("[ ./]", "-", ticker.casefold())


def reindex_tickers[ByTicker: (pd.Series, pd.DataFrame)](table: ByTicker, tickers: Iterable[str]) -> ByTicker:
    """Reindex a table to the tickers of the prices, with NaN where it has no row.

    Parameters
    ----------
    table : Series or DataFrame
        Values indexed by the table's tickers.
    tickers : iterable of str
        Tickers of the prices.
    """
    requested = list(tickers)
    matched = pd.Index(match_tickers(table.index, requested), dtype=object)
    return table.set_axis(matched).loc[matched.notna()].reindex(pd.Index(requested, name="ticker"))


def read_ticker_rows(
    source: TableSource,
    flag: str,
    required_columns: str,
    value_pattern: str,
    extract_rows: RowExtractor | None = None,
    select_rows: Callable[[TextTable], TextTable] | None = None,
) -> tuple[TextTable, int]:
    """Read a table keyed by ticker, and return it with the index of its ticker column.

    Parameters
    ----------
    source : TableSource
        Path or in-memory table.
    flag : str
        Option that supplied the table, for messages.
    required_columns : str
        Description of the expected columns, for the error message.
    value_pattern : str
        Regular expression that another normalized column name must match.
    extract_rows : callable, optional
        Selects the relevant rows of a grid before the header is located.
    select_rows : callable, optional
        Drops irrelevant body rows before each is required to have a ticker.
    """

    def is_header(names: list[str], next_row: list[str]) -> bool:
        column = _find_ticker_column(names, next_row)
        other_names = [normalize_name(name) for index, name in enumerate(names) if name and index != column]
        return column is not None and any(re.fullmatch(value_pattern, name) for name in other_names)

    text_table = read_text_table(source, flag, required_columns, is_header, extract_rows)
    column = _find_ticker_column(text_table.names, text_table.rows[0].cells if text_table.rows else []) or 0
    rows = [
        row for row in text_table.rows if row.cells != text_table.names and not row.cells[0].startswith("# ")
    ]
    tickers_have_spaces = bool(rows) and " " in "".join(rows[0].cells[column : column + 1])
    while rows and _is_footer(rows[-1].cells, tickers_have_spaces):
        rows.pop()
    # A DataFrame's row numbers remain where all else in the row is blank.
    rows = [row for row in rows if any(row.cells[0 if text_table.names[0] or column == 0 else 1 :])]
    text_table = replace(text_table, rows=rows)
    text_table.check_widths()
    text_table = select_rows(text_table) if select_rows else text_table
    for row, ticker in enumerate(text_table.get_texts(column)):
        if not ticker:
            hint = (
                ""
                if text_table.delimiter
                else " pandas reads the ticker NA as blank unless keep_default_na=False."
            )
            raise text_table.make_row_error(row, f"there is no ticker. Fill it in, or remove the row.{hint}")
    return text_table, column


def _find_ticker_column(names: list[str], next_row: list[str]) -> int | None:
    """Find a column named as a ticker, else an unnamed text index, else one of identifiers or names."""
    roles = [classify_column(name) for name in names]
    if Role.TICKER in roles:
        return min(
            (n for n, column_role in enumerate(roles) if column_role is Role.TICKER),
            key=lambda n: _rank_ticker_name(names[n]),
        )
    if contracts := [
        n
        for n, name in enumerate(names)
        if normalize_name(name) in ("financialinstrument", "contracts", "instrumentname")
    ]:
        return contracts[0]
    if (
        not names[0]
        and next_row
        and re.search(r"[^\W\d]|\d{4}", next_row[0])
        and Role.TICKER not in map(classify_column, next_row)
    ):
        return 0
    return next(
        (roles.index(column_role) for column_role in (Role.IDENTIFIER, Role.NAME) if column_role in roles),
        None,
    )


def _rank_ticker_name(name: str) -> int:
    return 0 if "ticker" in name.lower() else 1 if "symbol" in name.lower() else 2


def _is_footer(cells: list[str], tickers_have_spaces: bool) -> bool:
    """Check whether a row is a note or a total below the table."""
    is_note = " " in cells[0] and (not tickers_have_spaces or ": " in cells[0]) and not any(cells[1:])
    return is_note or cells[0] in ("Total", "Totals", "Sum", "Transactions Total")


def index_by_ticker(
    text_table: TextTable, ticker_column: int, values: pd.DataFrame, allow_identical_rows: bool = True
) -> pd.DataFrame:
    """Index rows by ticker, and raise if a ticker occurs twice.

    Parameters
    ----------
    text_table : TextTable
        Source rows.
    ticker_column : int
        Index of the ticker column.
    values : DataFrame
        One row for each source row.
    allow_identical_rows : bool
        Drop exact duplicates instead of raising.
    """
    tickers = pd.Index(text_table.get_texts(ticker_column), dtype=str, name="ticker")
    folded = pd.Series([ticker.casefold() for ticker in tickers], dtype=str)
    is_duplicate = folded.duplicated().to_numpy()
    is_allowed = values.assign(ticker=folded).duplicated().to_numpy() & allow_identical_rows
    for row in np.flatnonzero(is_duplicate & ~is_allowed).tolist():
        raise text_table.make_row_error(
            row, f"{tickers[row]} is listed a second time. Give each ticker one row."
        )
    return values.set_axis(tickers).loc[~is_duplicate]
