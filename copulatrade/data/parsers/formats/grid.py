"""Build a table from rows of cells, transposing them if the dates run along a row."""

import functools
import itertools
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyarrow as pa

from copulatrade.config.source import SourceOptions
from copulatrade.data.parsers.columns.header import MAX_HEADER_ROWS, Header, check_header_length, find_header
from copulatrade.data.parsers.columns.roles import FIELD_ROLES, Role, classify_column
from copulatrade.data.parsers.numbers import is_missing
from copulatrade.data.parsers.table import Table, build_text_column, format_cell
from copulatrade.data.parsers.timestamps import is_date

#: Dates that run across must be in one of the first so many rows.
_MAX_TITLE_ROWS = 10
#: Long numbers, which could be epoch times but across a row are likelier volumes or codes.
_is_long_number = re.compile(r"-?\d{9,}(\.0+)?").fullmatch


def build_grid_table(grid: list[list[Any]], name: str, source: SourceOptions) -> Table | None:
    """Build a table from a rectangular grid, or return None if it holds no table.

    Parameters
    ----------
    grid : list of list
        Rows of equal length.
    name : str
        Name for messages.
    source : SourceOptions
        Parsing options.
    """

    def find_grid_header(rows: list[list[Any]]) -> Header | None:
        return find_header([[format_cell(cell) for cell in row] for row in rows], source)

    header = find_grid_header(grid[:MAX_HEADER_ROWS])
    check_header_length(header, lambda: find_grid_header(grid[MAX_HEADER_ROWS:][-50:]), name)
    if header is None or header.start >= len(grid):
        return None
    body = grid[header.start :]

    @functools.cache
    def get_column(index: int) -> pa.Array:
        cells = [row[index] for row in body]
        if all(type(cell) in (int, float) or is_missing(format_cell(cell)) for cell in cells):
            numbers = [float(cell) if type(cell) in (int, float) else None for cell in cells]
            if any(numbers):
                return pa.array(numbers, pa.float64())
        return build_text_column(cells)

    names, tickers = header.pad_names(len(body[0]))
    return Table(
        name,
        names,
        get_column,
        tickers,
        get_line_number=lambda row: header.start + row + 1,
        currencies=header.currencies,
    )


def build_transposed_table(rows: Iterable[list[Any]], name: str, source: SourceOptions) -> Table | None:
    """Build a table from rows whose dates run horizontally, or return None if they do not.

    Parameters
    ----------
    rows : iterable of list
        Rows of cells.
    name : str
        Name for messages.
    source : SourceOptions
        Parsing options.
    """

    def is_date_cell(cell: Any) -> bool:
        text = format_cell(cell)
        return is_date(text, source.date_format) and not _is_long_number(text)

    rows = iter(rows)
    for dates in itertools.islice(rows, _MAX_TITLE_ROWS):
        last_cells = list(itertools.islice(filter(format_cell, reversed(dates)), 2))
        if len(last_cells) == 2 and all(map(is_date_cell, last_cells)):
            break
    else:
        return None
    first_date_index = next(index for index, cell in enumerate(dates) if is_date_cell(cell))
    following_rows = list(itertools.islice(rows, MAX_HEADER_ROWS))
    labels = (format_cell(cell) for row in following_rows for cell in row[:first_date_index])
    if (
        not first_date_index
        or any(map(is_date, labels))
        or any(is_date_cell(cell) for row in following_rows for cell in row[: first_date_index + 1])
    ):
        return None  # The row was a bar or a title; the dates run vertically.
    series = [
        row for row in itertools.chain(following_rows, rows) if any(map(format_cell, row[first_date_index:]))
    ]
    if not series:
        return None
    grid = [list(column) for column in itertools.zip_longest(dates, *series, fillvalue="")]
    table = build_grid_table(
        _select_label_columns(grid[:first_date_index]) + grid[first_date_index:],
        f"{name} (dates across)",
        source,
    )
    return table and replace(table, get_line_number=None)


def _select_label_columns(labels: list[list[Any]]) -> list[list[Any]]:
    """Select the ticker column and the field column among those before the dates."""
    texts = [[format_cell(cell) for cell in column] for column in labels]
    fields = [
        cells
        for cells in texts
        if 2 * sum(classify_column(cell) in FIELD_ROLES for cell in cells[1:]) >= len(cells)
    ]
    tickers = sorted(
        (cells for cells in texts if cells not in fields),
        key=lambda cells: (classify_column(cells[0]) is not Role.TICKER, all(map(str.isdigit, cells[1:]))),
    )
    return [["Date", *cells[1:]] for cells in tickers[:1] + fields[:1]]
