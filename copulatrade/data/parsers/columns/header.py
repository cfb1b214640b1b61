"""Locate the first data row and parse the header rows above it."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from copulatrade.config.source import SourceOptions
from copulatrade.data.parsers.columns.roles import FIELD_ROLES, PRICE_ROLES, Role, classify_column
from copulatrade.data.parsers.columns.vendor_headers import (
    Rows,
    drop_metadata_rows,
    is_metadata_label,
    parse_vendor_header,
)
from copulatrade.data.parsers.columns.vendors import CURRENCY_NAMES
from copulatrade.data.parsers.numbers import is_missing, is_number
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.parsers.timestamps import is_date, is_early_epoch_range
from copulatrade.errors import InputError

#: The bars must begin within this many rows.
MAX_HEADER_ROWS = 200


@dataclass(frozen=True)
class Header:
    """The parsed header of a table.

    Parameters
    ----------
    start : int
        Index of the first data row.
    names : list of str
        Column names.
    tickers : list of str, optional
        Ticker of each column in a two-level header.
    has_dates : bool
        Whether dates were found in the rows from `start`.
    is_confirmed : bool
        Whether more than two such rows were found, which rules out dated titles.
    currencies : dict of int to str
        Cells of a Currency row by column index.
    """

    start: int
    names: list[str]
    tickers: list[str] | None = None
    has_dates: bool = True
    is_confirmed: bool = False
    currencies: dict[int, str] = field(default_factory=dict)

    def pad_names(self, width: int) -> tuple[list[str], list[str] | None]:
        """Return `names` and `tickers` padded with empty strings.

        Parameters
        ----------
        width : int
            Number of columns.
        """
        return _pad_row(self.names, width), self.tickers and _pad_row(self.tickers, width)


def _pad_row(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def find_header(rows: Rows, source: SourceOptions) -> Header | None:
    """Find the header in the leading rows of a table, or return None if they hold no table.

    Parameters
    ----------
    rows : list of list of str
        Leading rows, with stripped cells.
    source : SourceOptions
        Supplies `date_column` and `date_format`.
    """
    nonempty_indices = [index for index, row in enumerate(rows) if any(row)]
    nonempty_rows = [rows[index] for index in nonempty_indices]
    first_cell = _find_first_date_cell(nonempty_rows, source.date_format)
    has_dates = first_cell is not None
    cell_under_name = _find_cell_under_date_name(nonempty_rows, source.date_column)
    if cell_under_name and (
        not first_cell or is_early_epoch_range([nonempty_rows[cell_under_name[0]][cell_under_name[1]]])
    ):
        first_cell = cell_under_name
    if first_cell is None:
        return next(
            (Header(n + 1, rows[n], has_dates=False) for n in nonempty_indices if len(rows[n]) > 1), None
        )
    first, date_index = first_cell
    header_rows = [
        rows[index] for index in nonempty_indices[:first] if not re.fullmatch("[-=: ]*", "".join(rows[index]))
    ]
    names, tickers = _parse_header_rows(header_rows[-12:], rows[nonempty_indices[first]], date_index)
    dated_rows = [
        row
        for row in nonempty_rows[first : first + 9]
        if re.search(r"\d{4}|\d\D\d", "".join(row[date_index:][:1]))
    ]
    currency_rows = (
        row
        for row in header_rows
        if re.fullmatch(CURRENCY_NAMES, normalize_name("".join(row[date_index:][:1])))
    )
    currencies = dict(enumerate(next(currency_rows, [])))
    return Header(
        nonempty_indices[first],
        names,
        tickers,
        has_dates,
        is_confirmed=len(dated_rows) > 2,
        currencies=currencies,
    )


def check_header_length(
    header: Header | None, find_later_header: Callable[[], Header | None], table_name: str
) -> None:
    """Raise if the data rows start after `MAX_HEADER_ROWS`.

    Parameters
    ----------
    header : Header or None
        Header found in the leading rows.
    find_later_header : callable
        Repeats the search on later rows.
    table_name : str
        Name for the error message.
    """
    if (
        not (header and header.is_confirmed)
        and (later_header := find_later_header())
        and later_header.has_dates
        and later_header.is_confirmed
    ):
        limit = (
            f"{table_name} has {MAX_HEADER_ROWS} or more rows above its prices, and the limit is "
            f"{MAX_HEADER_ROWS - 1}."
        )
        if header is None or not header.has_dates or header.start < MAX_HEADER_ROWS - 9:
            raise InputError(f"{limit} Delete the title rows.")


def _find_cell_under_date_name(rows: Rows, date_column: str | None) -> tuple[int, int] | None:
    """Return (row, column) of the first numeric date, such as a spreadsheet serial, under a date name."""
    for index, row in enumerate(rows):
        for date_index, cell in enumerate(row[:16] if len(row) > 1 else ()):
            if cell == date_column or classify_column(cell) in (Role.DATE, Role.TIME):
                for first in range(index + 1, len(rows)):
                    below = _pad_row(rows[first], date_index + 1)[date_index]
                    if re.search(r"\d", below):
                        if (
                            cell == date_column
                            or classify_column(cell) is Role.DATE
                            or re.fullmatch(r"-?\d{5,}", below)
                        ):
                            return first, date_index
                        break
    return None


def _find_first_date_cell(rows: Rows, date_format: str | None) -> tuple[int, int] | None:
    """Return (row, column) of the first data row's date, skipping titles that contain a date."""
    date_indices_by_row: list[set[int]] = []
    for row in rows:
        candidate_indices = {*range(min(len(row), 16)), *range(max(0, len(row) - 4), len(row))}
        date_indices_by_row.append(
            {date_index for date_index in candidate_indices if is_date(row[date_index], date_format)}
            if len(row) > 1
            else set()
        )
        if len(date_indices_by_row) >= 8 and set.intersection(*date_indices_by_row[-8:]):
            break
    counts = Counter(date_index for date_indices in date_indices_by_row for date_index in date_indices)
    if not counts:
        return None
    date_index = min(counts, key=lambda date_index: (-counts[date_index], date_index))
    dated_rows = [
        index for index, date_indices in enumerate(date_indices_by_row) if date_index in date_indices
    ]
    # A bar has numbers, and no words, where the rows under it have numbers.
    numeric = {n for row in dated_rows[-8:] for n, cell in enumerate(rows[row][:20]) if is_number(cell)} - {
        date_index
    }
    first = dated_rows[-1]
    for index in dated_rows:
        cells = [cell for n, cell in enumerate(rows[index][:20]) if n in numeric and not is_missing(cell)]
        if cells and 2 * sum(map(is_number, cells)) > len(cells):
            first = index
            break
    while first and (first - 1 in dated_rows or _is_data_row(rows[first - 1], date_index)):
        first -= 1
    return first, date_index


def _is_data_row(row: list[str], date_index: int) -> bool:
    """Check whether a row without a valid date still holds prices, and so is not a header."""
    has_known_name = (
        date_index < len(row)
        and classify_column(row[date_index]) is not Role.UNKNOWN
        and row[date_index] != "#NAME?"
    )
    cells = [cell for cell in row[:20] if cell]
    price_count = sum(is_number(cell) and not cell.isdigit() for cell in cells)
    return not has_known_name and price_count > 0 and 2 * sum(map(is_number, cells)) >= len(cells)


def _parse_header_rows(
    header_rows: Rows, first_data_row: list[str], date_index: int
) -> tuple[list[str], list[str] | None]:
    def get_labels(row: list[str]) -> list[str]:
        return [cell for index, cell in enumerate(row) if cell and index != date_index]

    if (
        header_rows
        and len(header_rows[-1]) == len(first_data_row) - 1
        and first_data_row[-1]
        and _lacks_index_name(header_rows[-1], date_index)
    ):
        return ["", *header_rows[-1]], None
    width = max(map(len, [*header_rows[-3:], first_data_row]))
    index_name = ""
    if header_rows and not get_labels(header_rows[-1]):  # pandas gives the name of the index a row of its own
        index_name, header_rows = _pad_row(header_rows[-1], width)[date_index], header_rows[:-1]
        if classify_column(index_name) not in (Role.DATE, Role.TIME) and not (
            header_rows and get_labels(header_rows[-1])
        ):
            return [], None
    if not header_rows or not get_labels(header_rows[-1]):
        return [], None
    name_rows = drop_metadata_rows([_pad_row(row, width)[:width] for row in header_rows], date_index)
    if levels := parse_vendor_header(name_rows, date_index):
        return levels
    header_rows = header_rows[: len(name_rows)]
    lower = list(header_rows[-1])
    upper = (
        _pad_row(header_rows[-2], width)[: max(len(lower), len(header_rows[-2]))]
        if len(header_rows) > 1
        else []
    )
    if (
        date_index < min(len(lower), len(upper))
        and get_labels(upper)
        and not is_metadata_label(upper[date_index])
    ):
        upper_corner = upper[date_index]
        if levels := parse_two_level_header(upper, _pad_row(lower, len(upper)), date_index):
            levels[0][date_index], levels[1][date_index] = "Date", ""
            return levels
        if classify_column(upper_corner) is Role.DATE and classify_column(lower[date_index]) is not Role.DATE:
            return upper, None  # the lower row gives units
    if index_name and date_index < len(lower):
        lower[date_index] = "Date"
    return lower, None


def _lacks_index_name(row: list[str], date_index: int) -> bool:
    """R writes no name above the row names, so its header is a cell short."""
    date_indices = [
        index for index, cell in enumerate(row) if classify_column(cell) in (Role.DATE, Role.TIME)
    ]
    return (
        date_indices[0] + 1 == date_index if date_indices else date_index == 0 and len(row) > 1 and all(row)
    )


def parse_two_level_header(
    upper: list[str], lower: list[str], date_index: int
) -> tuple[list[str], list[str]] | None:
    """Return (fields, tickers) if one header row holds each, otherwise None.

    Parameters
    ----------
    upper, lower : list of str
        The two header rows.
    date_index : int
        Index of the date column.
    """

    def score_field_row(row: list[str]) -> float:
        cells = [cell for index, cell in enumerate(row) if cell and index != date_index]
        roles = [classify_column(cell) for cell in cells if classify_column(cell) is not Role.DATE]
        field_fraction = sum(column_role in FIELD_ROLES for column_role in roles) / max(len(roles), 1)
        has_price = any(column_role in PRICE_ROLES for column_role in roles)
        return (
            field_fraction + has_price if field_fraction > 0.5 or (has_price and field_fraction == 0.5) else 0
        )

    # A merged cell of a sheet gives its text to its first column only.
    filled_upper, last = [], ""
    for index, cell in enumerate(upper):
        last = cell or last if index != date_index or classify_column(cell) is Role.UNKNOWN else ""
        filled_upper.append(last)
    if score_field_row(upper) > max(
        score_field_row(lower), 1 if classify_column(lower[date_index]) is Role.DATE else 0
    ):
        return filled_upper, list(lower)
    if (
        not score_field_row(lower)
        or any(map(is_date, upper[:20]))
        or Role.TICKER in map(classify_column, lower[date_index + 1 :])
    ):
        return None  # the upper row is a title
    fields = {
        index: cell
        for index, cell in enumerate(lower)
        if index != date_index and classify_column(cell) in FIELD_ROLES
    }
    has_ticker_label = not upper[date_index] or classify_column(upper[date_index]) in (
        Role.TICKER,
        Role.NAME,
        Role.DATE,
    )
    if len(set(fields.values())) < len(fields) or (
        has_ticker_label and all(upper[index] for index in fields)
    ):
        return list(lower), filled_upper
    return None
