"""Read delimited text."""

import contextlib
import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from copulatrade.config.source import SourceOptions
from copulatrade.data.exceptions import check_size
from copulatrade.data.parsers.columns.header import MAX_HEADER_ROWS, Header, check_header_length, find_header
from copulatrade.data.parsers.formats.grid import build_transposed_table
from copulatrade.data.parsers.table import Table
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError

#: In order of preference. The comma is late because it also marks decimals; the space is a last resort.
DELIMITERS = "\t;|, "
_HEAD_BYTES = 4_000_000
_BLOCK_BYTES = 1 << 26


def read_delimited(data: bytes, guessed_encoding: str, name: str, source: SourceOptions) -> Table:
    """Detect the delimiter and the header of delimited text, and split its body into columns.

    Parameters
    ----------
    data : bytes
        UTF-8 text.
    guessed_encoding : str
        Detected encoding of the original file, or an empty string.
    name : str
        File name for messages.
    source : SourceOptions
        Parsing options.
    """
    if re.match(rb"\s*(<!doctype|<html|<\?xml|[{\[]\s*[\"{\[])", data[:200], re.IGNORECASE):
        raise InputError(f"{name} is a web page, XML or JSON, not a table. Save the prices as CSV.")
    if b"\n" not in data[:_HEAD_BYTES]:
        data = data.replace(b"\r", b"\n")
    head = io.BytesIO(data[:_HEAD_BYTES])
    lines = list(itertools.islice(head, MAX_HEADER_ROWS))
    if any(line.count(b'"') % 2 for line in lines):
        lines += head  # a header with several lines in each cell is still one row
    dialect = _detect_dialect(lines, name, source)

    def find_later_header() -> Header | None:
        later_lines = data[:_HEAD_BYTES].splitlines(keepends=True)[MAX_HEADER_ROWS:][-50:]
        return later_dialect[1] if (later_dialect := _detect_dialect(later_lines, name, source)) else None

    check_header_length(dialect[1] if dialect else None, find_later_header, name)
    if dialect is None:
        problem = "has no rows of dates and prices" if any(map(bytes.strip, lines)) else "is empty"
        raise InputError(f"{name} {problem}. It needs a column of dates and at least one of prices.")
    delimiter, header, header_line_count, width = dialect
    body = memoryview(data)[sum(map(len, lines[:header_line_count])) :]
    row_count = data.count(b"\n")
    check_size(name, rows=row_count, cells=row_count * width)
    with contextlib.suppress(csv.Error):
        records = (row for _, row in _iterate_records(data, delimiter, 0))
        if transposed := build_transposed_table(records, name, source):
            return replace(transposed, delimiter=delimiter, guessed_encoding=guessed_encoding)
    warnings: list[str] = []
    columns = _split_with_arrow(body, delimiter, width, b'"' in data, len(header.names) or width)
    if columns is None:
        columns = _split_ragged(
            body, delimiter, header_line_count, len(header.names) or width, name, warnings
        )

    @functools.cache
    def get_column(index: int) -> pa.Array:
        column = columns[index]  # combine_chunks would copy even a single chunk.
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

    def get_line_number(row: int) -> int:
        return next(itertools.islice(_iterate_records(body, delimiter, header_line_count), row, None))[0]

    names, tickers = header.pad_names(len(columns))
    return Table(
        name,
        names,
        get_column,
        tickers,
        delimiter=delimiter,
        guessed_encoding=guessed_encoding,
        currencies=header.currencies,
        get_line_number=get_line_number,
        warnings=warnings,
    )


def _detect_dialect(
    lines: list[bytes], name: str, source: SourceOptions
) -> tuple[str, Header, int, int] | None:
    """Return the delimiter, the header, the header's line count and the first data row's cell count."""
    texts = [line.decode(errors="replace") for line in lines]
    candidates: list[tuple[tuple[bool, ...], tuple[str, Header, int, int]]] = []
    for delimiter in DELIMITERS:
        if not any(delimiter in text for text in texts) or (delimiter == " " and candidates):
            continue
        check_size(name, columns=max(text.count(delimiter) for text in texts))
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
        rows, starts = [], [0]
        with contextlib.suppress(csv.Error):
            for row in itertools.islice(reader, MAX_HEADER_ROWS):
                rows.append([cell.strip() for cell in row])
                starts.append(reader.line_num)
        header = find_header(rows, source)
        if header and (data_rows := [row for row in rows[header.start :] if any(row)]):
            split_fraction = sum(len(row) > 1 for row in data_rows) / len(data_rows)
            rank = (split_fraction > 0.5, header.has_dates, any(header.names))
            candidates.append((rank, (delimiter, header, starts[header.start], len(data_rows[0]))))
            if all(rank):
                break
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _split_with_arrow(
    body: memoryview, delimiter: str, width: int, has_quotes: bool, name_count: int
) -> list[pa.ChunkedArray] | None:
    """Split with Arrow's CSV reader, or return None if the rows are ragged or a column has no name."""
    if delimiter == " " or width < name_count:
        return None
    names = [str(index) for index in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            arrow_csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = table.columns
    if any(column.null_count < len(column) for column in columns[name_count:]):
        return None
    # A quote left open in the last cell swallows the rows after it without changing the count of cells.
    if has_quotes and pc.any(pc.match_substring(columns[-1], "\n")).as_py():
        return None
    return columns[:name_count]


def _iterate_records(
    body: bytes | memoryview, delimiter: str, header_line_count: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line number and the cells of each record."""
    stream = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    line = header_line_count + 1
    for row in reader:
        if row:
            yield line, row
        line = header_line_count + reader.line_num + 1


def read_records(
    body: bytes | memoryview, delimiter: str, name: str, header_line_count: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each record, and raise on an unclosed quote.

    Parameters
    ----------
    body : bytes or memoryview
        UTF-8 text.
    delimiter : str
        Cell separator.
    name : str
        File name for the error message.
    header_line_count : int
        Number of lines of the file that precede `body`.
    """
    line = header_line_count + 1
    try:
        for line, row in _iterate_records(body, delimiter, header_line_count):
            # An unclosed quote shows as a cell that contains later delimited lines.
            if any(
                delimiter in cell.replace("\r", "\n").partition("\n")[2]
                for cell in row
                if not cell.isprintable()
            ):
                raise csv.Error
            yield line, row
    except csv.Error:
        raise InputError(
            f"{name} has a quote that is never closed, at or after line {line}. Remove it."
        ) from None


def _split_ragged(
    body: memoryview, delimiter: str, header_line_count: int, width: int, name: str, warnings: list[str]
) -> list[pa.ChunkedArray]:
    """Split with the csv module, which tolerates footers, short rows and trailing delimiters."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    records, short_lines = read_records(body, delimiter, name, header_line_count), []
    while batch := list(itertools.islice(records, 1 + 200_000 // width)):
        for line, row in batch:
            if len(row) > width and any(map(str.strip, row[width:])) and re.search(r"\d", "".join(row[1:])):
                raise InputError(
                    f"{name}, line {line}: {len(row)} cells under {width} column names. "
                    f"Quote any value that contains {delimiter!r}, or name every column."
                )
            if 1 < len(row) < width and re.match(r"\W*\d", row[-1]):
                short_lines.append(line)
            row[:] = row[:width] + [""] * (width - len(row))
        for chunk, cells in zip(chunks, zip(*(row for _, row in batch), strict=True), strict=True):
            chunk.append(pa.array([cell or None for cell in cells], pa.large_string()))
    if short_lines:
        more = f" and {len(short_lines) - 1:,} more have" if len(short_lines) > 1 else " has"
        warnings.append(
            Diagnostic(
                f"{name}, line {short_lines[0]}{more} fewer than {width} cells. The last ones count as "
                "missing; check that the file was not truncated.",
                "short lines",
            )
        )
    return [pa.chunked_array(chunk, pa.large_string()) for chunk in chunks]
