"""Convert a side table, in a file or in memory, to rows of text."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.formats.content import read_content
from copulatrade.data.parsers.formats.delimited import DELIMITERS, read_records
from copulatrade.data.parsers.formats.json_rows import is_json, parse_json
from copulatrade.data.parsers.frames import convert_to_pandas
from copulatrade.data.parsers.table import format_cell
from copulatrade.errors import InputError

type TableSource = str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[str, Any]
LIMITS = {"bytes": 50_000_000, "cells": 5_000_000}


class Row(NamedTuple):
    """A row of text cells.

    Parameters
    ----------
    number : int
        Line or row number shown in messages.
    cells : list of str
        Stripped cell text.
    """

    number: int
    cells: list[str]


class Grid(NamedTuple):
    """One way of splitting a source into rows.

    Parameters
    ----------
    name : str
        Name for messages.
    rows : iterable of Row
        Non-empty rows.
    delimiter : str
        Delimiter of a text file, otherwise empty.
    """

    name: str
    rows: Iterable[Row]
    delimiter: str = ""


def read_grids(source: TableSource, flag: str) -> Iterator[Grid]:
    """Yield a grid for each sheet of a workbook, or for each candidate delimiter of a text file.

    Parameters
    ----------
    source : TableSource
        Path or in-memory table.
    flag : str
        Option that supplied the table, for messages.
    """
    if isinstance(source, list) and all(isinstance(row, list) for row in source):
        yield Grid(f"The {flag.lstrip('-')} table", _format_nonempty_rows(enumerate(source)))
        return
    if isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
        yield _convert_records(source, f"The {flag.lstrip('-')} table")
        return
    if isinstance(source, Mapping):
        source = pd.Series(dict(source), dtype=object).rename_axis("ticker")
    if isinstance(source, pd.Series):
        source = source.to_frame(flag.lstrip("-") if source.name is None else source.name)
    if (frame := convert_to_pandas(source)) is not None:
        yield _convert_frame(frame, f"The {flag.lstrip('-')} table")
        return
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{flag} takes a file or a DataFrame, not {type(source).__name__}.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (Path's own fails on an unknown user)
    yield from _read_file_grids(path, flag)


def serialize_table(source: TableSource, flag: str) -> list[list[str]]:
    """Convert an in-memory table to rows of text, which a config file can store and `read_grids` accepts.

    Parameters
    ----------
    source : TableSource
        In-memory table.
    flag : str
        Option that supplied the table, for messages.
    """
    return [row.cells for row in next(read_grids(source, flag)).rows]


def _check_size(name: str, **sizes: int) -> None:
    for unit, limit in LIMITS.items():
        if sizes.get(unit, 0) > limit:
            raise InputError(
                f"{name} has more than {limit:,} {unit}, the limit for a table. Keep only what you need."
            )


def _read_file_grids(path: Path, flag: str) -> Iterator[Grid]:
    if not os.path.exists(path) or path.is_dir():  # noqa: PTH110  (Path's own fails on a long name)
        raise InputError(f"There is no file {path}. {flag} takes a CSV, xlsx or Parquet file.")
    name = str(path)
    try:
        content = read_content(path, _check_size)
    except AmbiguousFormatError as error:  # Its remedy names options that apply only to prices.
        raise InputError(
            f"{error.cause} {flag} takes one UTF-8 CSV file, which may be compressed, or an xlsx or Parquet "
            "file."
        ) from None
    if isinstance(content, pd.DataFrame):
        yield _convert_frame(content, name)
    elif isinstance(content, list):
        for sheet in content:
            yield Grid(sheet.name, _format_nonempty_rows(enumerate(sheet.rows, 1)))
    elif is_json(content.data):
        records = parse_json(content.data, name)
        if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
            raise InputError(f"{name} is JSON, but not a list of objects. Give one object for each row.")
        yield _convert_records(records, name)
    else:
        for delimiter in DELIMITERS:
            if delimiter.encode() in content.data or delimiter == ",":  # A single column has no delimiter.
                yield Grid(
                    name, _format_nonempty_rows(_read_text_rows(content.data, delimiter, name)), delimiter
                )


def _convert_records(records: Sequence[Mapping[str, Any]], name: str) -> Grid:
    """Convert a list of objects, such as Alpaca's positions. An empty list is a table without rows."""
    names = list(dict.fromkeys(key for record in records for key in record))
    names = names or ["date", "ticker", "shares", "price"]
    _check_size(name, cells=len(names) * len(records))
    return Grid(
        name,
        _format_nonempty_rows(
            enumerate([names, *([record.get(key) for key in names] for record in records)])
        ),
    )


def _read_text_rows(data: bytes, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    cell_count = 0
    for line, cells in read_records(data, delimiter, name):
        cell_count += len(cells)
        _check_size(name, cells=cell_count)
        yield line, cells


def _format_nonempty_rows(rows: Iterable[tuple[int, Sequence[Any]]]) -> Iterator[Row]:
    for number, cells in rows:
        if any(texts := [format_cell(cell) for cell in cells]):
            yield Row(number, texts)


def _convert_frame(frame: pd.DataFrame, name: str) -> Grid:
    """Convert a DataFrame with its index levels first, as `to_csv` writes it."""
    _check_size(name, cells=frame.size)
    columns = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns += [pd.Index(frame.iloc[:, index]) for index in range(frame.shape[1])]
    cells = [
        [None if is_null else cell for cell, is_null in zip(column.tolist(), column.isna(), strict=True)]
        for column in map(_convert_periods_to_end_dates, columns)
    ]
    rows = [[*frame.index.names, *frame.columns], *zip(*cells, strict=True)]
    return Grid(name, _format_nonempty_rows(enumerate(rows)))


def _convert_periods_to_end_dates(column: pd.Index) -> pd.Index:
    return column.to_timestamp(how="end").normalize() if isinstance(column, pd.PeriodIndex) else column
