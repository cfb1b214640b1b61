"""Detect the date, time, ticker and value columns of a table."""

import contextlib
import functools
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulatrade.config.source import SourceOptions
from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.columns.roles import (
    FIELD_ROLES,
    PRICE_ROLES,
    Role,
    are_bar_fields,
    classify_column,
)
from copulatrade.data.parsers.numbers import detect_decimal_marks, is_missing, is_number, parse_numbers
from copulatrade.data.parsers.table import Table, fold_text, is_text, normalize_name, sample_cells
from copulatrade.data.parsers.timestamps import (
    ParsedTimestamps,
    is_compact_time,
    is_date,
    is_early_epoch_range,
    is_time_of_day,
    parse_timestamps,
)
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list, make_unknown_name_error


class MissingDatesError(AmbiguousFormatError):
    """The table has no date column."""


class TableSchema:
    """Column layout of a wide, long or single-ticker table, with or without a header.

    Parameters
    ----------
    table : Table
        Table to inspect.
    source : SourceOptions
        Parsing options, which override detection.
    """

    def __init__(self, table: Table, source: SourceOptions) -> None:
        self.table, self.source = table, source
        self.has_header = any(table.names)
        self.column_types = [self._detect_column_type(column) for column in range(len(table.names))]
        self.roles = [classify_column(name) for name in table.names]
        self.date_column = self._find_date_column()
        self.time_column = self._find_time_column()
        self.ticker_column = self._find_ticker_column()
        self.identifier_column = self._find_identifier_column()
        self.value_columns = self._find_value_columns()
        self._timestamps: dict[int, ParsedTimestamps] = {}

    def get_label(self, column: int) -> str:
        """Return a column's name, or "column N" if it has none.

        Parameters
        ----------
        column : int
            Column index.
        """
        return self.table.names[column] or f"column {column + 1}"

    def sample_values(self, column: int, size: int = 4) -> list[str]:
        """Return non-missing cells from both ends of a column.

        Parameters
        ----------
        column : int
            Column index.
        size : int
            Number of cells from each end.
        """
        return [cell for cell in sample_cells(self.table.get_column(column), size) if not is_missing(cell)]

    def is_date(self, cell: str) -> bool:
        """Check whether a cell can be a date, allowing the user's date format.

        Parameters
        ----------
        cell : str
            Stripped cell text.
        """
        return is_date(cell, self.source.date_format)

    def _detect_column_type(self, column: int) -> str:
        if column in self.table.numeric_columns:
            return "number"
        if str(self.table.get_column(column).type).startswith(("timestamp", "date")):
            return "date"
        cells = self.sample_values(column)
        if not is_text(self.table.get_column(column)) or 2 * sum(map(is_number, cells)) >= len(cells):
            return "number"
        if 2 * sum(map(self.is_date, cells)) >= len(cells):
            return "date"
        return "clock" if 2 * sum(bool(is_time_of_day(cell)) for cell in cells) >= len(cells) else "text"

    def resolve_column(self, flag: str, requested: str, names: dict[int, str] | None = None) -> int:
        """Return the index of the column that an option specifies.

        Parameters
        ----------
        flag : str
            Option name, for messages.
        requested : str
            Column name or one-based number.
        names : dict of int to str, optional
            Candidate columns; all by default.
        """
        allows_number, names = names is None, names or dict(enumerate(self.table.names))
        for normalize in (str, normalize_name):
            if matches := [
                n for n, name in names.items() if name and normalize(name) == normalize(requested)
            ]:
                if len(matches) > 1 and flag == "--price-column":
                    self.table.warnings.append(
                        Diagnostic(
                            f"{self.table.name} has {len(matches)} columns named {requested}, and the first "
                            f"was read. For the next, pass {flag} {matches[1] + 1}.",
                            "repeated column",
                        )
                    )
                return matches[0]
        number = re.fullmatch(r"(?:column )?([0-9]{1,9})", requested)
        if number and allows_number and 0 < int(number[1]) <= len(self.table.names):
            return int(number[1]) - 1
        available_names = [name or self.get_label(column) for column, name in names.items()]
        raise make_unknown_name_error(f"{flag} for {self.table.name}:", requested, available_names)

    def _find_date_column(self) -> int:
        if self.source.date_column:
            return self.resolve_column("--date-column", self.source.date_column)
        named_columns = [
            n for n, column_role in enumerate(self.roles) if column_role in (Role.DATE, Role.TIME)
        ]
        date_typed_columns = [n for n, kind in enumerate(self.column_types) if kind == "date"]
        if best := [n for n in named_columns if n in date_typed_columns]:
            return best[0]
        # A numeric column is a date only if it has a date name, is unmistakable, or is the first column.
        for column in [
            *named_columns,
            *([] if date_typed_columns else [*self._find_numeric_date_columns(), 0]),
        ]:
            cells = self.sample_values(column) if self.column_types[column : column + 1] == ["number"] else []
            if 2 * sum(map(self.is_date, cells)) > len(cells) or (
                column in named_columns and is_early_epoch_range(cells)
            ):
                return column
        days = {
            tuple(cell[:10] for cell in self.sample_values(n)) for n in date_typed_columns
        }  # a bar's start and end agree
        if (
            len(days) > 1
            and any(column_role in PRICE_ROLES for column_role in self.roles)
            and not self.table.tickers
        ):
            names = format_list(map(self.get_label, date_typed_columns))
            raise AmbiguousFormatError(
                f"{self.table.name} has dates in several columns: {names}.", "Pass --date-column."
            )
        # DIA, DAY and TS are tickers as well as words for a date.
        unambiguous_columns = [
            n for n in named_columns if not re.fullmatch("(?!DATE)[A-Z]{1,4}", self.get_label(n))
        ]
        if columns := date_typed_columns or [
            n for n in unambiguous_columns if self.roles[n] is Role.DATE and self.sample_values(n)
        ]:
            return columns[0]
        for column in range(1, min(4, len(self.column_types))):
            cells = self.sample_values(column)
            if not self.has_header and cells and all(map(is_date, cells)):
                return column
        raise MissingDatesError(
            f"{self.table.name} has no column of dates among "
            f"{format_list(map(self.get_label, range(len(self.column_types))), 8)}.",
            "Name the column of dates with --date-column, and their form with --date-format.",
        )

    def _find_numeric_date_columns(self) -> list[int]:
        """Find columns of YYYYMMDD, or of sorted whole-minute epoch times, in a table of bars."""
        if not any(date_columns in PRICE_ROLES for date_columns in self.roles):
            return []
        date_columns = []
        for column, column_role in enumerate(self.roles[:MAX_FIELD_COUNT]):
            cells = self.sample_values(column) if column_role not in FIELD_ROLES else []
            if len(set(cells)) > 1 and all(cell.isdecimal() and is_date(cell) for cell in cells):
                leading_values = [int(cell) for cell in cells[:4]]
                on_minutes = not any(int(cell) % 60 for cell in cells)
                if len(cells[0]) == 8 or (
                    on_minutes and sorted(leading_values) in (leading_values, leading_values[::-1])
                ):
                    date_columns.append(column)
        return date_columns

    def _find_time_column(self) -> int | None:
        next_column = self.date_column + 1
        candidates = [n for n, kind in enumerate(self.column_types) if kind == "clock"]
        candidates = [n for n in candidates if n == next_column or self.roles[n] is Role.TIME]
        # Bare digits count only in a table of bars: ORA and TIME are also tickers.
        if self.roles[next_column : next_column + 1] == [Role.TIME] and are_bar_fields(
            self.table.names[next_column + 1 :]
        ):
            cells = self.sample_values(next_column)
            candidates += [next_column] if cells and all(map(is_compact_time, cells)) else []
        elif (
            not self.has_header
            and len(self.column_types) > next_column + 4
            and self._is_compact_time_column(next_column)
        ):
            candidates.append(next_column)
        return (
            candidates[0]
            if candidates and not any(map(_has_time_of_day, self.sample_values(self.date_column)))
            else None
        )

    def _is_compact_time_column(self, column: int) -> bool:
        """Check whether a headerless column is HHMMSS: always zero, or ascending within one day."""
        cells = self.sample_values(column, 20)
        if not cells or not all(re.fullmatch(r"0+|[012]?\d[0-5]\d00", cell) for cell in cells):
            return False
        first_days = sample_cells(self.table.get_column(self.date_column)[:3], 3)
        return not any(map(int, cells)) or (
            len(set(first_days)) == 1 and cells[:3] == sorted(cells[:3], key=int)
        )

    def _has_repeated_dates(self) -> bool:
        dates = self.table.get_column(self.date_column)
        return len(dates.unique().drop_null()) <= 0.75 * (len(dates) - dates.null_count)

    def _varies_by_row(self, column: int) -> bool:
        """Check whether text changes with every date, like a volume with a unit, and so is not a ticker."""
        first = self.table.get_column(column)[:_SAMPLE_ROW_COUNT]
        dates = self.table.get_column(self.date_column)[:_SAMPLE_ROW_COUNT]
        return len(first) > 4 and min(len(first.unique()), len(dates.unique())) > 0.75 * len(first)

    def _can_hold_tickers(self, column: int) -> bool:
        """A wide table may have a ticker called SYM or CODE, but its cells are prices."""
        if column == self.date_column or self.column_types[column] != "number":
            return self.column_types[column] == "text"
        cells = [cell.lstrip("'") for cell in self.sample_values(column)]
        has_codes = (
            bool(cells)
            and all(map(str.isdigit, cells))
            and any(column_role in FIELD_ROLES for column_role in self.roles)
        )
        return has_codes and (
            len(self.get_label(column)) > 4 or len(set(cells)) == 1 or self._has_repeated_dates()
        )

    def _find_ticker_column(self) -> int | None:
        if self.source.ticker_column:
            return self.resolve_column("--ticker-column", self.source.ticker_column)
        if self.table.tickers:
            return None
        for key_role in (Role.TICKER, Role.NAME, Role.IDENTIFIER):
            for column, column_role in enumerate(self.roles):
                if column_role is key_role and self._can_hold_tickers(column):
                    return column
        # Under any other name, a column of text gives the tickers if the dates repeat.
        text_columns = [
            n for n, kind in enumerate(self.column_types) if kind == "text" and n != self.date_column
        ]
        if not self.has_header:
            return next((n for n in text_columns if not self._varies_by_row(n)), None)
        keys = (
            self._find_key_columns(text_columns)
            if self.time_column is None and self._has_repeated_dates()
            else []
        )
        if len(keys) > 1:
            raise AmbiguousFormatError(
                f"{self.table.name} repeats its dates, and any of {format_list(map(self.get_label, keys))} "
                "could name the securities.",
                "Pass --ticker-column.",
            )
        if keys and self.column_types[keys[0]] == "number":
            self.table.warnings.append(
                Diagnostic(
                    f"{self.table.name} repeats its dates, and the numbers in {self.get_label(keys[0])} were "
                    "taken to name the securities. --ticker-column chooses another column.",
                    "ticker column",
                )
            )
        return next(iter(keys), None)

    def _find_key_columns(self, text_columns: list[int]) -> list[int]:
        """Find the columns that best distinguish the rows of a date, preferring text to numeric codes."""
        date_codes, get_column = (
            factorize_cells(self.table.get_column(self.date_column)),
            self.table.get_column,
        )
        scores = score_key_columns(
            date_codes, ((n, get_column(n)) for n in text_columns if self.roles[n] not in FIELD_ROLES), 0.5
        )
        if not self.source.duplicates and len(self.column_types) <= MAX_FIELD_COUNT:
            numeric_columns = [
                n for n, kind in enumerate(self.column_types) if kind == "number" and n != self.date_column
            ]
            numeric_columns = [
                n
                for n in numeric_columns
                if self.roles[n] is Role.UNKNOWN and _are_security_codes(self.sample_values(n, 20))
            ]
            code_scores = score_key_columns(date_codes, ((n, get_column(n)) for n in numeric_columns), 0.8)
            scores |= {
                n: score for n, score in code_scores.items() if score > 0.45
            }  # a day may have two sessions
        best = [n for n, score in scores.items() if score >= 0.9 * max(scores.values())]
        return [n for n in best if n in text_columns] or best

    def _find_identifier_column(self) -> int | None:
        if self.ticker_column is None or self.source.ticker_column:
            return None
        columns = [
            n
            for n, column_role in enumerate(self.roles)
            if column_role is Role.IDENTIFIER and n != self.ticker_column
        ]
        columns = [n for n in columns if fold_text(self.get_label(n)) != "id"]  # which may number the rows
        # A PERMNO is permanent, while a CUSIP or an ISIN can change.
        return min(columns, key=lambda n: "permno" not in fold_text(self.get_label(n)), default=None)

    def _find_value_columns(self) -> dict[int, str]:
        names = self.table.names
        key_columns = (self.date_column, self.time_column, self.ticker_column, self.identifier_column)
        values = {
            n: names[n]
            for n, kind in enumerate(self.column_types)
            if n not in key_columns and self._is_value_column(n, kind)
        }
        values = {
            n: name for n, name in values.items() if n > self.date_column or not _is_row_number_name(name)
        }
        if not values:
            raise InputError(f"{self.table.name} has dates but no column of numbers, so it holds no prices.")
        return values

    def _is_value_column(self, column: int, kind: str) -> bool:
        if kind == "number":
            return self.roles[column] is not Role.DATE or not all(
                map(is_date, self.sample_values(column) or ["-"])
            )
        # A price column with invalid cells must raise an error, not be skipped as text.
        if kind != "text" or (self.roles[column] in PRICE_ROLES and not self.table.tickers):
            return kind == "text"
        if any(re.match(r"\D{0,4}\d+[.,]\d", cell) for cell in self.sample_values(column)):
            return True
        cells = self.table.get_column(column)
        return self.ticker_column is None and pc.match_substring_regex(cells, r"^\d+[.,]\d+$").true_count > 0

    def get_date_column(self, column: int) -> int:
        """Return the index of the date column that applies to a column, for series placed side by side.

        Parameters
        ----------
        column : int
            Index of a value column.
        """
        if self.source.date_column:
            return self.date_column
        return max((n for n in self._date_columns if n < column), default=self.date_column)

    @functools.cached_property
    def _date_columns(self) -> list[int]:
        """A second column of dates begins a new block only if prices come before it."""
        first = min(self.value_columns)
        named_columns = [
            n
            for n, column_role in enumerate(self.roles)
            if column_role is Role.DATE and not self._is_value_column(n, "number")
        ]
        return [
            n
            for n, kind in enumerate(self.column_types)
            if n > first and (kind == "date" or n in named_columns)
        ]

    @functools.cached_property
    def factor_candidates(self) -> set[int]:
        """Unknown columns that are named like an adjustment, or that begin or end at 1 as one does."""
        unknown = [n for n in self.value_columns if self.roles[n] is Role.UNKNOWN][:MAX_FIELD_COUNT]
        return {
            n
            for n in unknown
            if re.search("adj|factor", normalize_name(self.get_label(n)))
            or any(re.fullmatch(r"1(?:[.,]0*)?", cell) for cell in self.sample_values(n, 1))
        }

    def get_timestamps(self, date_column: int) -> ParsedTimestamps:
        """Parse and cache a date column with its times.

        Parameters
        ----------
        date_column : int
            Column index.
        """
        if date_column not in self._timestamps:
            times = (
                self.table.get_column(self.time_column)
                if self.time_column is not None and date_column == self.date_column
                else None
            )
            self._timestamps[date_column] = parse_timestamps(
                self.table.get_column(date_column), times, self.source, self.table.name
            )
        return self._timestamps[date_column]

    @functools.cached_property
    def sample_rows(self) -> np.ndarray:
        """Indices of the first and last rows of the table, or of its first ticker."""
        row_count = len(self.table.get_column(self.date_column))
        if self.ticker_column is not None and len(
            tickers := self.table.get_column(self.ticker_column).drop_null()
        ):
            is_first_ticker = pc.equal(self.table.get_column(self.ticker_column), tickers[0]).fill_null(False)
            rows = np.flatnonzero(is_first_ticker.to_numpy(zero_copy_only=False))
            return np.union1d(rows[:_SAMPLE_ROW_COUNT], rows[-_SAMPLE_ROW_COUNT:])
        return np.union1d(
            np.arange(min(_SAMPLE_ROW_COUNT, row_count)),
            np.arange(max(0, row_count - _SAMPLE_ROW_COUNT), row_count),
        )

    def sample_numbers(self, columns: list[int]) -> np.ndarray:
        """Parse columns on `sample_rows`.

        Parameters
        ----------
        columns : list of int
            Column indices.

        Returns
        -------
        ndarray of shape (column_count, sample_row_count)
            All NaN for a column with an ambiguous decimal mark.
        """
        values = np.full((len(columns), len(self.sample_rows)), np.nan)
        for row, column in zip(values, columns, strict=True):
            with contextlib.suppress(AmbiguousFormatError):
                row[:] = self.parse_values(
                    self.table.get_column(column).take(self.sample_rows), self.get_label(column)
                )[0]
        return np.where(np.isfinite(values), values, np.nan)

    def parse_values(self, cells: pa.Array, label: str) -> tuple[np.ndarray, np.ndarray]:
        """Parse cells with the table's decimal mark; return the values and the indices of invalid rows.

        Parameters
        ----------
        cells : pyarrow.Array
            Cells of one column.
        label : str
            Column description for error messages.
        """
        default_decimal = self._decimal_mark if is_text(cells) else None
        return parse_numbers(cells, default_decimal, bool(self.source.decimal), f"{self.table.name}, {label}")

    def parse_volumes(self, cells: pa.Array) -> np.ndarray:
        """Parse numbers with an optional K, M or B suffix, with NaN for invalid or ambiguous cells.

        Parameters
        ----------
        cells : pyarrow.Array
            Cells of one column.
        """
        try:
            values, unreadable = self.parse_values(cells, "")
            if not len(unreadable):
                return values
            values = self.parse_values(pc.utf8_rtrim(cells, "KMB "), "")[0]
        except AmbiguousFormatError:
            return np.full(len(cells), np.nan)
        for letter, multiplier in {"K": 1e3, "M": 1e6, "B": 1e9}.items():
            has_suffix = pc.ends_with(cells, letter).fill_null(False).to_numpy(zero_copy_only=False)
            values = np.where(has_suffix, values * multiplier, values)
        return values

    @functools.cached_property
    def _decimal_mark(self) -> str | None:
        if self.source.decimal:
            return self.source.decimal
        columns = [
            n for n, kind in enumerate(self.column_types) if kind == "number" and n != self.date_column
        ][:30]
        marks = detect_decimal_marks(
            cell for n in columns if is_text(self.table.get_column(n)) for cell in self.sample_values(n, 15)
        )
        if len(marks) == 1:
            return marks.pop()
        if not marks and any(map(_has_east_asian_text, self.table.names)):
            return "point"  # 3,400 yen or won is never a decimal
        return None if marks or self.table.delimiter == ";" else "point?"


def factorize_cells(cells: pa.Array) -> np.ndarray:
    """Encode distinct cells as integers in order of appearance, with -1 for null.

    Parameters
    ----------
    cells : pyarrow.Array
        Column to encode.
    """
    return cells.dictionary_encode().indices.fill_null(-1).to_numpy().astype(np.int64)


def score_key_columns(
    date_codes: np.ndarray, columns: Iterable[tuple[int, pa.Array]], min_recurrence: float
) -> dict[int, float]:
    """Score columns as security identifiers, whose values recur from one date to the next.

    Parameters
    ----------
    date_codes : ndarray of shape (row_count,)
        Dates encoded by `factorize_cells`.
    columns : iterable of (int, pyarrow.Array)
        Index and cells of each candidate.
    min_recurrence : float
        Minimum fraction of values that also occur on the previous date.

    Returns
    -------
    dict of int to float
        Fraction of rows with a unique (date, value), for each qualifying column.
    """
    scores: dict[int, float] = {}
    for column, cells in columns:
        value_codes = factorize_cells(cells)
        is_valid = (value_codes >= 0) & (date_codes >= 0)
        if len(np.unique(value_codes[is_valid])) < 2:
            continue
        width = value_codes.max() + 1
        pairs = np.unique(date_codes[is_valid] * width + value_codes[is_valid])
        later = pairs[pairs // width > pairs[0] // width]
        if not len(later) or np.isin(later - width, pairs).mean() >= min_recurrence:
            scores[column] = len(pairs) / is_valid.sum()
    return scores


def _are_security_codes(cells: list[str]) -> bool:
    """Check whether numeric cells look like security codes, such as 000701 or the expiry 202104."""
    code_cells = [
        cell for cell in cells if re.fullmatch(r"'?\d{4,12}", cell)
    ]  # a footnote may be among the rest
    are_times = all(re.fullmatch(r"[012]\d[0-5][05]|[012]?\d[0-5]\d00", cell) for cell in code_cells)
    return not are_times and len(code_cells) >= 0.8 * len(cells)


_is_row_number_name = re.compile(r"|Unnamed: \d+.*|index|level_0|#|No\.|__index_level_\d+__").fullmatch
_SAMPLE_ROW_COUNT = 150
#: Beyond this many columns a table is not one security's.
MAX_FIELD_COUNT = 30
_has_east_asian_text = re.compile("[\\u3040-\\u9fff\\uac00-\\ud7af]").search
_has_time_of_day = re.compile(r"[1-9]\d?:\d\d|:0?[1-9]|^\d{9}").search
