"""Reduce vendors' multi-row headers to a row of fields and a row of tickers."""

import re
from collections import defaultdict

from copulatrade.data.parsers.columns.roles import FIELD_ROLES, PRICE_ROLES, Role, classify_column
from copulatrade.data.parsers.columns.vendors import BLOOMBERG_TICKER, DATASTREAM_DATATYPES, METADATA_LABELS
from copulatrade.data.parsers.table import normalize_name

Rows = list[list[str]]
#: The field of each column, and its ticker.
HeaderLevels = tuple[list[str], list[str]]

_DATASTREAM_CODE = re.compile(r"(?:DPL#\()?(.+?)\(([A-Z]{1,5})(?:#[A-Z])?\).*")
is_bloomberg_ticker = re.compile(BLOOMBERG_TICKER).fullmatch


def is_metadata_label(label: str) -> bool:
    """Check whether a header row holds metadata, such as currencies or units, and not names.

    Parameters
    ----------
    label : str
        The row's cell in the date column.
    """
    return normalize_name(label) in METADATA_LABELS


def drop_metadata_rows(header_rows: Rows, date_index: int) -> Rows:
    """Drop trailing metadata rows from a header.

    Parameters
    ----------
    header_rows : list of list of str
        Rows above the data.
    date_index : int
        Index of the date column.
    """
    end = len(header_rows)
    while (
        end
        and is_metadata_label(header_rows[end - 1][date_index])
        and classify_column(header_rows[end - 1][date_index]) is not Role.DATE
    ):
        end -= 1
    return header_rows[:end] if end and _get_labels(header_rows[end - 1], date_index) else header_rows


def parse_vendor_header(header_rows: Rows, date_index: int) -> HeaderLevels | None:
    """Return (fields, tickers) of a Bloomberg, Datastream or DataGuide header, otherwise None.

    Parameters
    ----------
    header_rows : list of list of str
        Rows above the data, of equal length.
    date_index : int
        Index of the date column.
    """
    for parse in (_parse_bloomberg_header, _parse_datastream_header, _parse_symbol_row_header):
        if levels := parse(header_rows, date_index):
            levels[0][date_index], levels[1][date_index] = "Date", ""
            return levels
    return None


def _get_labels(row: list[str], date_index: int) -> list[str]:
    return [cell for index, cell in enumerate(row) if cell and index != date_index]


def _parse_bloomberg_header(header_rows: Rows, date_index: int) -> HeaderLevels | None:
    """Parse tickers placed above their first field. Fields may have a title row and a mnemonic row."""
    if len(header_rows) < 2 or not any(
        classify_column(cell) in PRICE_ROLES for cell in _get_labels(header_rows[-1], date_index)
    ):
        return None
    has_two_field_rows = len(header_rows) > 2 and any(
        classify_column(cell) in PRICE_ROLES for cell in _get_labels(header_rows[-2], date_index)
    )
    tickers = header_rows[-3 if has_two_field_rows else -2]
    titles = [row for row in header_rows[:-1] if any(map(is_bloomberg_ticker, row))]
    if len(titles) == 1:  # the terminal's own export has the period and currency in between
        tickers = titles[0]
    ticker_names = {
        cell for cell in tickers if cell and classify_column(cell) not in (Role.DATE, Role.TICKER, Role.NAME)
    }
    has_field_titles = has_two_field_rows and all(
        classify_column(cell) in FIELD_ROLES for cell in _get_labels(header_rows[-2], date_index)
    )
    if not ticker_names or not (
        any(map(is_bloomberg_ticker, ticker_names)) or (has_field_titles and not tickers[date_index])
    ):
        return None
    column_tickers, current_ticker = [], next(iter(ticker_names)) if len(ticker_names) == 1 else ""
    for ticker, field in zip(tickers, header_rows[-1], strict=True):
        current_ticker = ticker if ticker in ticker_names else current_ticker
        column_tickers.append(current_ticker if field else "")
    return list(header_rows[-1]), column_tickers


def _parse_datastream_header(header_rows: Rows, date_index: int) -> HeaderLevels | None:
    """Parse a Code row (U:KO(RI)) and an optional Name row (COCA COLA - TOT RETURN IND)."""
    rows = {normalize_name(row[date_index]): row for row in header_rows[-3:]}
    codes = rows.get("code")
    if codes is None or normalize_name(header_rows[-1][date_index]) not in ("code", "name", "date", "dates"):
        return None
    if any(
        classify_column(cell) in FIELD_ROLES and len(cell) > 4
        for cell in _get_labels(header_rows[-1], date_index)
    ):
        return None  # the fields have a row of their own
    code_matches = [_DATASTREAM_CODE.fullmatch(code) for code in codes]
    if "name" not in rows and not any(code_matches):
        return None
    fields, column_tickers, symbols = [], [], []
    for name, code, parts in zip(rows.get("name", [""] * len(codes)), codes, code_matches, strict=True):
        symbol, datatype = parts.groups() if parts else (code, "P")
        company, _, title = name.rpartition(" - ")
        has_title = company and (classify_column(title) in FIELD_ROLES or datatype != "P")
        # A datatype that is not listed may be a price of another kind, such as an exchange rate.
        fields.append(
            title
            if has_title and classify_column(title) in FIELD_ROLES
            else DATASTREAM_DATATYPES.get(datatype, datatype)
        )
        column_tickers.append(symbol if not name or name.startswith("#") else company if has_title else name)
        symbols.append(symbol)
    symbols_by_ticker = defaultdict(set)
    for ticker, symbol in zip(column_tickers, symbols, strict=True):
        symbols_by_ticker[ticker].add(symbol)
    # Two listings of one company share its name.
    return fields, [
        o if len(symbols_by_ticker[o]) == 1 else s for o, s in zip(column_tickers, symbols, strict=True)
    ]


def _parse_symbol_row_header(header_rows: Rows, date_index: int) -> HeaderLevels | None:
    """Parse a Symbol row, metadata rows and a final row of fields, as DataGuide writes."""
    fields = [n for n, cell in enumerate(header_rows[-1]) if cell and n != date_index]
    roles = [classify_column(header_rows[-1][n]) for n in fields]
    if (
        len(fields) > 1
        and all(column_role in FIELD_ROLES for column_role in roles)
        and any(column_role in PRICE_ROLES for column_role in roles)
    ):
        for row in header_rows[:-2]:
            if classify_column(row[date_index]) is Role.TICKER and all(row[n] for n in fields):
                return list(header_rows[-1]), list(row)
    return None
