"""Locate the header of a side table, and parse its columns as numbers or dates."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import format_timestamp
from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.columns.header import MAX_HEADER_ROWS
from copulatrade.data.parsers.columns.roles import Role, classify_column
from copulatrade.data.parsers.numbers import detect_decimal_marks, is_missing, parse_numbers
from copulatrade.data.parsers.table import build_text_column, normalize_name
from copulatrade.data.parsers.timestamps import ParsedTimestamps, is_date, is_time_of_day, parse_timestamps
from copulatrade.data.tables.grids import Grid, Row, TableSource, read_grids
from copulatrade.errors import InputError, format_list

#: Matches a cell of a horizontal rule, a code fence or a row of units.
_is_decoration = re.compile(r"[-=: ]*|```\w*|[(\[]\D*[)\]]|[%$]|bps").fullmatch
#: Words that count as numbers.
BOOLEAN_WORDS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
#: Number of cells from which the table's default decimal mark is inferred.
_DECIMAL_SAMPLE_SIZE = 20_000

type RowExtractor = Callable[[Grid], Iterable[Row]]


@dataclass(frozen=True)
class TextTable:
    """The header and body rows of a side table, as text.

    Parameters
    ----------
    name : str
        Name for messages.
    names : list of str
        Column names.
    rows : list of Row
        Body rows.
    delimiter : str
        Delimiter of a text file, otherwise empty.
    """

    name: str
    names: list[str]
    rows: list[Row]
    delimiter: str

    @property
    def location_prefix(self) -> str:
        """The text that precedes a row number in a message."""
        return f"{self.name}, {'line' if self.delimiter else 'row'}"

    def make_row_error(self, row: int, problem: str) -> InputError:
        """Build an error that names a row's location.

        Parameters
        ----------
        row : int
            Index into `rows`.
        problem : str
            Cause and remedy.
        """
        return InputError(f"{self.location_prefix} {self.rows[row].number}: {problem}")

    def filter_rows(self, keep_mask: Iterable[bool]) -> TextTable:
        """Return a copy with the selected rows.

        Parameters
        ----------
        keep_mask : iterable of bool
            One flag for each row.
        """
        return replace(self, rows=list(itertools.compress(self.rows, keep_mask)))

    def get_texts(self, column: int) -> list[str]:
        """Return the cells of a column, with empty strings for short rows.

        Parameters
        ----------
        column : int
            Column index.
        """
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def replace_column(self, column: int, texts: Iterable[str]) -> TextTable:
        """Return a copy with one column replaced.

        Parameters
        ----------
        column : int
            Column index.
        texts : iterable of str
            One cell for each row.
        """
        rows = [
            Row(number, [*cells[:column], *[""] * (column - len(cells)), text, *cells[column + 1 :]])
            for (number, cells), text in zip(self.rows, texts, strict=True)
        ]
        return replace(self, rows=rows)

    def get_keywords(self, pattern: str) -> list[str]:
        """Return the normalized cells of a column, or empty strings if it is absent.

        Parameters
        ----------
        pattern : str
            Regular expression for the normalized column name.
        """
        column = self.find_column(pattern)
        return (
            [""] * len(self.rows)
            if column is None
            else [normalize_name(text) for text in self.get_texts(column)]
        )

    def find_columns(self, pattern: str) -> list[int]:
        """Return the indices of all matching columns.

        Parameters
        ----------
        pattern : str
            Regular expression for the normalized column name.
        """
        return [index for index, name in enumerate(self.names) if re.fullmatch(pattern, normalize_name(name))]

    def find_column(self, pattern: str) -> int | None:
        """Return the index of the matching column or None, and raise if several match.

        Parameters
        ----------
        pattern : str
            Regular expression for the normalized column name.
        """
        matches = self.find_columns(pattern)
        if len(matches) > 1:
            matching_names = format_list(repr(self.names[index]) for index in matches)
            raise InputError(
                f"{self.name} has columns that mean the same: {matching_names}. Keep one of them."
            )
        return matches[0] if matches else None

    def find_first_column(self, *patterns: str) -> int | None:
        """Return the index of the column that matches the earliest pattern, or None.

        Parameters
        ----------
        *patterns : str
            Regular expressions for the normalized column name, in order of preference.
        """
        return next(
            (column for pattern in patterns if (column := self.find_column(pattern)) is not None), None
        )

    def find_date_column(self, required_columns: str) -> int:
        """Return the index of the column named as a date or time, or of an unnamed index of dates.

        Parameters
        ----------
        required_columns : str
            Description of the expected columns, for the error message.
        """
        roles = [classify_column(name) for name in self.names]
        candidates = [roles.index(date_role) for date_role in (Role.DATE, Role.TIME) if date_role in roles]
        candidates += [
            n
            for n, name in enumerate(self.names)
            if re.search("(?:date|time|filledat)$", normalize_name(name))
        ]
        candidates += [0] if not self.names[0] and any(map(is_date, self.get_texts(0)[:1])) else []
        if not candidates:
            raise InputError(f"{self.name} has no column of dates. It needs {required_columns}.")
        return candidates[0]

    def drop_duplicate_rows(self, table: pd.DataFrame, time_column: str) -> pd.DataFrame:
        """Drop exact duplicates, and raise if rows with the same timestamp and ticker differ.

        Parameters
        ----------
        table : DataFrame
            Parsed values, indexed by position in `rows`. The `ticker` column is optional.
        time_column : str
            Name of the timestamp column.
        """
        if "ticker" in table:  # ko and KO are one, under the first spelling
            table = table.assign(
                ticker=table.groupby(table["ticker"].str.casefold())["ticker"].transform("first")
            )
        keys = [key for key in (time_column, "ticker") if key in table]
        if table.duplicated(keys).any():
            table = table.drop_duplicates()
        for row in table.index[table.duplicated(keys)]:
            ticker_suffix = f" for {table.at[row, 'ticker']}" if "ticker" in table else ""
            raise self.make_row_error(
                row,
                f"{format_timestamp(table.at[row, time_column])} comes a second time{ticker_suffix}, and "
                "differs. Keep one row.",
            )
        return table

    def check_widths(self) -> None:
        """Raise if a row has cells beyond the header, which indicates an unquoted delimiter."""
        width = max((column_number for column_number, name in enumerate(self.names, 1) if name), default=1)
        for row, (_, cells) in enumerate(self.rows):
            if self.delimiter and (extra_cells := [cell for cell in cells[width:] if cell]):
                raise self.make_row_error(
                    row,
                    f"{extra_cells[0]!r} has no column name over it. "
                    f"Quote any value that contains {self.delimiter!r}, or name every column.",
                )

    def parse_values(
        self, columns: Sequence[int], unit: str = "", allow_booleans: bool = False
    ) -> np.ndarray:
        """Parse columns as floats, and raise on an invalid cell.

        Parameters
        ----------
        columns : sequence of int
            Column indices.
        unit : str
            Regular expression for a unit suffix to strip.
        allow_booleans : bool
            Read true/yes as 1 and false/no as 0.

        Returns
        -------
        ndarray of shape (row_count, column_count)
            NaN where a cell is blank.
        """
        texts = [self.get_texts(column) for column in columns]
        if unit:
            unit_suffix = re.compile(rf"(?<=[\d.,])\s*(?:{unit})$", re.IGNORECASE)
            texts = [[unit_suffix.sub("", text) for text in column_texts] for column_texts in texts]
        if allow_booleans:
            texts = [
                [BOOLEAN_WORDS.get(text.lower(), text) for text in column_texts] for column_texts in texts
            ]
        marks = detect_decimal_marks(
            set(itertools.islice(filter(None, itertools.chain(*texts)), _DECIMAL_SAMPLE_SIZE))
        )
        # Without evidence of the mark, 1.234 is ambiguous in a semicolon file, and 1,234 in a tab file.
        default_decimal = (
            marks.pop() if len(marks) == 1 else {",": "point", ";": None}.get(self.delimiter, "point?")
        )
        values = np.empty((len(self.rows), len(columns)))
        for position, column in enumerate(columns):
            column_name = self.names[column]
            try:
                values[:, position], invalid_rows = parse_numbers(
                    build_text_column(texts[position]),
                    default_decimal,
                    False,
                    f"{self.name}, column {column_name}",
                )
            except AmbiguousFormatError as error:
                raise InputError(f"{error.cause} Write it with no separator, or a fourth decimal.") from None
            for row in (*invalid_rows, *np.flatnonzero(np.isinf(values[:, position]))):
                raise self.make_row_error(
                    row, f"{column_name} is {self.get_texts(column)[row]!r}, not a number. Correct it."
                )
        return values

    def parse_optional_timestamps(self, columns: Sequence[int], blank_pattern: str = "") -> ParsedTimestamps:
        """Parse columns with one day/month order, and return them concatenated, with NaT for blank cells.

        Parameters
        ----------
        columns : sequence of int
            Column indices.
        blank_pattern : str
            Regular expression for further lower-case text that counts as blank.
        """
        texts = [text for column in columns for text in self.get_texts(column)]
        blank_texts = {
            text for text in set(texts) if is_missing(text) or re.fullmatch(blank_pattern, text.lower())
        }
        nonblank_indices = [n for n, text in enumerate(texts) if text not in blank_texts]
        local, utc = np.full((2, len(texts)), "NaT", "M8[us]")
        if not nonblank_indices:
            return ParsedTimestamps(local)
        try:
            parsed = parse_timestamps(
                build_text_column([texts[n] for n in nonblank_indices]), None, SourceOptions(), self.name
            )
        except AmbiguousFormatError as error:
            raise InputError(f"{error.cause} Write the dates like 2020-01-31.") from None
        for n in itertools.compress(nonblank_indices, np.isnat(parsed.local)):
            position, row = divmod(n, len(self.rows))
            column_name = self.names[columns[position]] or "the date"
            raise self.make_row_error(
                row, f"{column_name} is {texts[n]!r}, not a date. Write it like 2020-01-31."
            )
        local[nonblank_indices] = parsed.local
        if parsed.utc is None:
            return ParsedTimestamps(local)
        utc[nonblank_indices] = parsed.utc
        return ParsedTimestamps(local, utc)

    def parse_dates(self, columns: Sequence[int], blank_pattern: str = "") -> np.ndarray:
        """Parse columns as a datetime64[D] array of shape (row_count, column_count).

        Parameters
        ----------
        columns : sequence of int
            Column indices.
        blank_pattern : str
            Regular expression for further lower-case text that gives NaT.
        """
        return (
            self.parse_optional_timestamps(columns, blank_pattern)
            .local.astype("M8[D]")
            .reshape(len(columns), -1)
            .T
        )

    def parse_required_timestamps(self, column: int) -> ParsedTimestamps:
        """Parse a date column with any separate Time column, and raise if a row has no date.

        Parameters
        ----------
        column : int
            Index of the date column.
        """
        time_column = self.find_column("time")
        if (
            time_column is not None
            and time_column != column
            and any(map(is_time_of_day, self.get_texts(time_column)[:1]))
        ):
            joined = zip(self.rows, self.get_texts(column), self.get_texts(time_column), strict=True)
            rows = [
                Row(row.number, [f"{day.removesuffix(' 00:00:00')} {time}".strip()])
                for row, day, time in joined
            ]
            return replace(self, names=[self.names[column]], rows=rows).parse_required_timestamps(0)
        timestamps = self.parse_optional_timestamps([column])
        for row in np.flatnonzero(np.isnat(timestamps.local)).tolist():
            raise self.make_row_error(row, "there is no date. Fill it in, or remove the row.")
        return timestamps


def read_text_table(
    source: TableSource,
    flag: str,
    required_columns: str,
    is_header: Callable[[list[str], list[str]], bool],
    extract_rows: RowExtractor | None = None,
) -> TextTable:
    """Read the table below the first row that qualifies as its header.

    Parameters
    ----------
    source : TableSource
        Path or in-memory table.
    flag : str
        Option that supplied the table, for messages.
    required_columns : str
        Description of the expected columns, for the error message.
    is_header : callable
        Tests a row's cells, given also those of the next row.
    extract_rows : callable, optional
        Selects the relevant rows of a grid, such as one section of a report.
    """
    tables: list[TextTable] = []
    name, first_row_text = str(source), ""
    for grid in read_grids(source, flag):
        rows = (
            row
            for row in (extract_rows(grid) if extract_rows else grid.rows)
            if not all(map(_is_decoration, row.cells))
        )
        head = list(itertools.islice(rows, MAX_HEADER_ROWS))
        name = grid.name
        first_row_text = first_row_text or format_list(filter(None, head[0].cells if head else ()), 8)
        for index, (row, next_row) in enumerate(itertools.pairwise([*head, Row(0, [])])):
            if is_header(row.cells, next_row.cells):
                tables.append(TextTable(name, row.cells, [*head[index + 1 :], *rows], grid.delimiter))
                break
        if tables and grid.delimiter:
            break
    if len(tables) > 1:
        raise InputError(f"{flag} could be {' or '.join(c.name for c in tables)}. Save the right one alone.")
    if not tables:
        preview = f" It begins with {first_row_text[:120]!r}." if first_row_text else ""
        raise InputError(f"{name} has no header that {flag} can use.{preview} It needs {required_columns}.")
    return tables[0]
