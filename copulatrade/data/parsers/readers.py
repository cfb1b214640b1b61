"""List the tickers of a table with lazy readers, so that only requested tickers can raise."""

import functools
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulatrade.config.source import MINOR_UNITS, SourceOptions
from copulatrade.data.calendar import format_timestamp
from copulatrade.data.exceptions import AmbiguousFormatError, InvalidSeriesError
from copulatrade.data.parsers.adjustments import (
    ColumnReader,
    apply_vendor_conventions,
    check_opens_in_range,
    read_opens,
)
from copulatrade.data.parsers.columns.blocks import ColumnBlock, find_blocks
from copulatrade.data.parsers.columns.price_column import describe_price_choice, select_price_column
from copulatrade.data.parsers.columns.roles import FIELD_ROLES, QUOTED_ROLES, Role, classify_column
from copulatrade.data.parsers.columns.schema import (
    MAX_FIELD_COUNT,
    TableSchema,
    factorize_cells,
    score_key_columns,
)
from copulatrade.data.parsers.columns.vendors import (
    CRSP_RETURNS,
    CURRENCY_CODES,
    CURRENCY_NAMES,
    CURRENCY_SYMBOLS,
    TRANSIENT_IDENTIFIERS,
)
from copulatrade.data.parsers.formats.decoding import suggest_encoding_option
from copulatrade.data.parsers.permnos import PermnoReader
from copulatrade.data.parsers.table import Table, fold_text, format_cell, normalize_name
from copulatrade.data.parsers.timeline import Timeline, build_timeline
from copulatrade.data.parsers.volumes import AuxiliaryColumns
from copulatrade.data.series import Quotes
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list

#: A ticker and the function that reads its quotes.
TickerReader = tuple[str, Callable[[], Quotes]]


class SharedTickerError(InvalidSeriesError):
    """One ticker names several securities."""


def list_tickers(table: Table, source: SourceOptions, default_ticker: str) -> list[TickerReader]:
    """List each series in a table with a function that reads it.

    Parameters
    ----------
    table : Table
        Wide, long or single-ticker table.
    source : SourceOptions
        Parsing options.
    default_ticker : str
        Ticker of a table that names none.
    """
    schema = TableSchema(table, source)
    reader, blocks = _TableReader(schema), find_blocks(schema)
    if not blocks:
        raise InputError(f"{table.name} names no ticker above its numbers. Give each column a name.")
    first_block = blocks[0]
    if first_block.ticker is None:
        select_price_column(schema, first_block)  # Every ticker needs the price column, so raise early.
    if schema.ticker_column is None or first_block.ticker is not None:
        readers = [(block.ticker or default_ticker, block, None) for block in blocks]
        return [
            (name, functools.partial(reader.read_quotes, name, block, rows)) for name, block, rows in readers
        ]
    if schema.identifier_column is not None and "permno" in fold_text(
        schema.get_label(schema.identifier_column)
    ):
        return reader.list_permnos(schema.identifier_column, schema.ticker_column, first_block)
    groups = reader.group_rows(schema.ticker_column, first_block)
    is_name_column = schema.roles[schema.ticker_column] is not Role.TICKER and not source.ticker_column
    if (
        len(groups) == 1
        and is_name_column
        and not re.fullmatch(r"[A-Z][A-Z0-9.^=/-]{0,9}", next(iter(groups)))
    ):
        groups = {default_ticker: groups.popitem()[1]}  # Prefer the file name to a company name or number.
    return [
        (name, functools.partial(reader.read_quotes, name, first_block, rows))
        for name, rows in groups.items()
    ]


def _align_values(values: np.ndarray, dates: np.ndarray, target_dates: np.ndarray) -> np.ndarray:
    """Reindex `values` from `dates` to `target_dates`, with NaN where a date is absent."""
    indices = np.searchsorted(dates, target_dates)
    is_match = np.append(dates, np.datetime64("NaT", "D"))[indices] == target_dates
    return np.where(is_match, np.append(values, np.nan)[indices], np.nan)


class _TableReader:
    def __init__(self, schema: TableSchema) -> None:
        self.schema, self.table, self.source = schema, schema.table, schema.source
        self._timelines: dict[int, Timeline] = {}
        self._price_columns: dict[str | None, tuple[int, list[str]]] = {}
        self._extras: dict[str | None, AuxiliaryColumns] = {}

    def group_rows(self, column: int, block: ColumnBlock) -> dict[str, np.ndarray]:
        """Group the row indices by the value in `column`, in table order."""
        encoded = self._forward_fill(column).dictionary_encode(null_encoding="encode")
        names = [format_cell(cell).lstrip("'") for cell in encoded.dictionary.to_pylist()]
        # Tickers are case-insensitive; keep the spelling that sorts first.
        canonical_names = {fold_text(name): name for name in sorted(names, reverse=True)}
        names = [canonical_names[fold_text(name)] for name in names]
        code_by_name = {name: code for code, name in enumerate(dict.fromkeys(names))}
        codes = np.array([code_by_name[name] for name in names], np.min_scalar_type(len(code_by_name)))[
            encoded.indices.to_numpy()
        ]
        rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        groups = dict(zip(code_by_name, rows, strict=False))
        groups.pop(self.table.names[column] or "\0", None)  # Repeated header of concatenated files.
        if (unlabelled_rows := groups.pop("", None)) is not None:
            cells = (
                self.table.get_column(select_price_column(self.schema, block))
                .take(unlabelled_rows)
                .cast(pa.large_string())
            )
            priced_rows = unlabelled_rows[
                pc.match_substring_regex(cells, r"\d").fill_null(False).to_numpy(zero_copy_only=False)
            ]
            if len(priced_rows):
                self.table.warnings.append(
                    Diagnostic(
                        f"{self.table.format_location(priced_rows[0])} has a price but no ticker. "
                        f"Such rows were left out: {len(priced_rows):,} in all."
                        " Add their tickers, or delete them.",
                        "missing ticker",
                    )
                )
        if not groups:
            raise InputError(f"{self.table.name} has nothing in its column {self.schema.get_label(column)}.")
        return groups

    def list_permnos(self, permno_column: int, ticker_column: int, block: ColumnBlock) -> list[TickerReader]:
        """List each (ticker, PERMNO) pair. A PERMNO that never has a ticker is listed under its number."""
        dates = self.schema.get_timestamps(self.schema.date_column).local
        encoded = self.table.get_column(ticker_column).dictionary_encode(null_encoding="encode")
        names, name_codes = list(map(format_cell, encoded.dictionary.to_pylist())), encoded.indices.to_numpy()
        readers: list[TickerReader] = []
        for permno, rows in self.group_rows(permno_column, block).items():
            ticker_codes = dict.fromkeys(name_codes[rows].tolist())
            spells = {names[code]: dates[rows[name_codes[rows] == code]] for code in ticker_codes}
            spells.pop("", None)
            spells = spells or {permno: dates[rows]}
            read = functools.partial(self.read_quotes, "/".join(spells), block, rows)
            for ticker, spell in spells.items():
                span = np.fmin.reduce(spell), np.fmax.reduce(spell)
                column_name = self.schema.get_label(permno_column)
                readers.append((ticker, PermnoReader(permno, *span, self.table.name, column_name, read)))
        return readers

    def _forward_fill(self, column: int) -> pa.Array:
        """Forward-fill a mostly empty column, as merged spreadsheet cells produce."""
        cells = self.table.get_column(column)
        if 4 * cells.null_count <= 3 * len(cells) or not cells[0].is_valid:
            return cells
        if (
            self.table.get_column(self.schema.date_column).null_count > len(cells) / 2
        ):  # the rest of the sheet is blank
            return cells
        self.table.warnings.append(
            Diagnostic(
                f"Most rows of {self.table.name} have no {self.schema.get_label(column)}, and took the one "
                "above them.",
                "filled tickers",
            )
        )
        return pc.fill_null_forward(cells)

    def read_quotes(self, ticker: str, block: ColumnBlock, rows: np.ndarray | None) -> Quotes:
        """Read one ticker's quotes from `block`, on `rows` or else on all rows."""
        with suggest_encoding_option(self.table.guessed_encoding):
            return self._parse_quotes(ticker, block, rows)

    def _check_guessed_encoding(self, ticker: str, block: ColumnBlock) -> list[str]:
        """Warn of a non-ASCII ticker, or of non-ASCII field names of which none is recognized."""
        names = [name for name in block.fields.values() if not name.isascii()]
        if not ticker.isascii():
            names = [ticker]
        elif not names or any(classify_column(name) is not Role.UNKNOWN for name in names):
            return []
        return [
            Diagnostic(
                f"{self.table.name} is not UTF-8 and was read as {self.table.guessed_encoding}. "
                f"If {names[0]} is misspelt, pass --encoding.",
                "encoding",
            )
        ]

    def _parse_quotes(self, ticker: str, block: ColumnBlock, rows: np.ndarray | None) -> Quotes:
        column, notes = self._get_price_column(ticker, block)
        date_column = self.schema.date_column if block.ticker is None else self.schema.get_date_column(column)
        timeline = self._get_timeline(date_column, rows)
        warnings = [*self.table.warnings, *notes, *timeline.warnings]
        table_rows = np.arange(len(self.table.get_column(column))) if rows is None else rows

        @functools.cache
        def read_column(column_index: int) -> np.ndarray:
            cells = (
                self.table.get_column(column_index)
                if rows is None
                else self.table.get_column(column_index).take(rows)
            )
            values, unreadable = self.schema.parse_values(cells, ticker)
            if column_index == column and len(timeline.undated_rows):
                warnings.extend(self._check_undated(timeline.undated_rows, values, table_rows, date_column))
            if len(unreadable):
                is_used = timeline.contains_rows(unreadable, len(values))
                field = "price" if column_index == column else self.schema.get_label(column_index)
                self._check_unreadable(ticker, field, table_rows[unreadable[is_used]], column_index)
                self._check_second_table(
                    table_rows[np.intersect1d(unreadable, timeline.undated_rows)], column_index, date_column
                )
            if (
                block.ticker is not None
                and (field_date_column := self.schema.get_date_column(column_index)) != date_column
            ):
                field_timeline = self._get_timeline(field_date_column, rows)
                return _align_values(values[field_timeline.rows], field_timeline.local, timeline.local)
            return values[timeline.rows]

        prices = read_column(column)
        if self.schema.identifier_column is not None:
            warnings += self._check_one_security(
                ticker, self.schema.identifier_column, table_rows[timeline.rows], prices, timeline
            )
        if self.table.guessed_encoding:
            warnings += self._check_guessed_encoding(
                ticker if block.ticker or rows is not None else "", block
            )
        name = " ".join((block.fields.get(column) or self.schema.get_label(column)).split())
        opens = read_opens(self.schema, block, column, read_column) if self.source.opens else None
        warnings += [] if opens is None else check_opens_in_range(self.schema, block, read_column)
        quotes = Quotes(timeline.local, prices, name, self.table.name, timeline.utc, warnings, opens=opens)
        if not block.is_wide:
            self._check_one_row_per_date(ticker, quotes, table_rows[timeline.rows])
            if block.ticker not in self._extras:
                self._extras[block.ticker] = AuxiliaryColumns.from_block(self.schema, block, column)
            if self.source.volumes:
                quotes = self._add_volumes(quotes, block, column, rows, timeline)
            quotes = self._add_events(quotes, block, column, read_column, table_rows[timeline.rows])
            quotes = apply_vendor_conventions(ticker, quotes, self.schema, block, read_column)
        self._check_not_returns(ticker, quotes.prices)
        return self._add_currency(ticker, quotes, column, table_rows[timeline.rows])

    def _add_events(
        self, quotes: Quotes, block: ColumnBlock, price_column: int, numbers: ColumnReader, rows: np.ndarray
    ) -> Quotes:
        """Attach the stated splits, dividends and returns. `rows` are the table rows of `quotes`."""
        extras, price_role = self._extras[block.ticker], block.roles.get(price_column)
        if price_role in QUOTED_ROLES and extras.unadjusted is not None:
            quotes = replace(quotes, adjusted=True)
        is_adjusted = quotes.adjusted or price_role in (Role.ADJUSTED, Role.TOTAL)
        # Beside adjusted closes, events only separate the splits from the dividends of traded prices.
        if is_adjusted and quotes.traded is None:
            return quotes

        def read_events(column: int | None) -> np.ndarray | None:
            if column is None:
                return None
            try:
                values = numbers(column)
            except AmbiguousFormatError:
                if is_adjusted:
                    return None
                raise
            return None if np.isnan(values).all() else values

        quotes = replace(quotes, splits=read_events(extras.splits))
        if self.source.price_column and not is_adjusted:
            return quotes
        returns = {}
        if block.ticker is None and (return_names := CRSP_RETURNS.get(normalize_name(quotes.column))):
            # Letters in these columns are CRSP's codes for a missing return, so no cell is an error.
            columns = {normalize_name(name): column for column, name in enumerate(self.table.names)}
            returns = {
                field: self.schema.parse_values(self.table.get_column(columns[name]).take(rows), name)[0]
                for field, name in zip(("total_return", "price_return"), return_names, strict=True)
                if name in columns
            }
        return replace(quotes.replace_fields(returns), dividends=read_events(extras.dividends))

    @functools.cached_property
    def _currency_column(self) -> int | None:
        for column, name in enumerate(self.table.names[: 4 * MAX_FIELD_COUNT]):
            is_text_field = self.schema.column_types[column] == "text" and column != self.schema.ticker_column
            if is_text_field and re.fullmatch(CURRENCY_NAMES, normalize_name(name)):
                return column
        return None

    def _add_currency(self, ticker: str, quotes: Quotes, price_column: int, rows: np.ndarray) -> Quotes:
        """Attach the stated currency, and convert pence and cents to their main unit."""
        cells = [self.table.currencies.get(price_column, "")]
        if self._currency_column is not None:
            cells = self.table.get_column(self._currency_column).take(rows).unique().to_pylist()
        units = {text: 100 if text in MINOR_UNITS else 1 for text in map(format_cell, cells)}
        currencies = {
            (code, scale): text
            for text, scale in units.items()
            if (code := (MINOR_UNITS | CURRENCY_SYMBOLS).get(text, text.upper())) in CURRENCY_CODES.split()
        }
        if len(currencies) > 1:
            raise InvalidSeriesError(
                f"In {self.table.name}, {ticker} has prices in {format_list(currencies.values())}.",
                "Export them in one currency, or keep to one with --start or --end.",
            )
        for code, scale in currencies:
            price_fields = quotes.fields.keys() & {"close", "open", "traded", "dividend"}
            quotes = quotes.replace_fields({name: quotes.fields[name] / scale for name in price_fields})
            quotes = replace(quotes, currency=code)
        return quotes

    def _add_volumes(
        self,
        quotes: Quotes,
        block: ColumnBlock,
        price_index: int,
        rows: np.ndarray | None,
        timeline: Timeline,
    ) -> Quotes:
        """Attach volumes and unadjusted closes. Invalid cells are NaN, since most runs do not use them."""
        schema = self.schema
        date_column = schema.date_column if block.ticker is None else schema.get_date_column(price_index)

        def make_column_reader(target_timeline: Timeline) -> ColumnReader:
            def read_column(column: int) -> np.ndarray:
                if column == price_index and target_timeline is timeline:
                    return quotes.prices
                cells = self.table.get_column(column)
                values = schema.parse_volumes(cells if rows is None else cells.take(rows))
                if (
                    block.ticker is None
                    or (field_date_column := schema.get_date_column(column)) == date_column
                ):
                    return values[target_timeline.rows]
                field_timeline = self._get_timeline(field_date_column, rows)
                return _align_values(values[field_timeline.rows], field_timeline.local, target_timeline.local)

            return read_column

        def read_history() -> tuple[ColumnReader, np.ndarray]:
            timestamps = (
                schema.get_timestamps(date_column)
                if rows is None
                else schema.get_timestamps(date_column)[rows]
            )
            full_timeline = build_timeline(
                timestamps, replace(self.source, start=None, end=None), self.table.name
            )
            table_rows = np.arange(len(timestamps.local))
            return make_column_reader(full_timeline), np.flatnonzero(
                timeline.contains_rows(table_rows[full_timeline.rows], len(table_rows))
            )

        extras, numbers = self._extras[block.ticker], functools.cache(make_column_reader(timeline))
        volumes, traded = (
            extras.read_volumes(quotes.prices, numbers),
            extras.read_unadjusted_closes(quotes.prices, numbers, read_history),
        )
        return replace(quotes, volumes=volumes, traded=traded)

    def _check_one_row_per_date(self, ticker: str, quotes: Quotes, rows: np.ndarray) -> None:
        """Raise if another column distinguishes the rows of a date, which are then several series."""
        is_repeat = quotes.timestamps[1:] == quotes.timestamps[:-1]
        if self.source.duplicates or 4 * np.count_nonzero(is_repeat) < max(len(is_repeat), 1):
            return
        if not (np.abs(np.diff(quotes.prices))[is_repeat] > 0).any():
            return
        other_columns = [
            n for n, role in enumerate(self.schema.roles[:MAX_FIELD_COUNT]) if role not in FIELD_ROLES
        ]
        columns = ((n, self.table.get_column(n).take(rows)) for n in other_columns)
        uniqueness = score_key_columns(factorize_cells(pa.array(quotes.timestamps)), columns, 0.8)
        if keys := [self.schema.get_label(n) for n, share in uniqueness.items() if share > 0.95]:
            raise AmbiguousFormatError(
                f"In {self.table.name}, {ticker} has several prices for a date, which differ by "
                f"{format_list(keys)}.",
                f'Pass --ticker-column "{keys[0]}" if that names the securities. Otherwise keep the rows of '
                f"one {keys[0]}, or pass --duplicates first or --duplicates last.",
            )

    def _get_price_column(self, ticker: str, block: ColumnBlock) -> tuple[int, list[str]]:
        if block.is_wide:
            if {"volume", "volumen", "turnover"} & set(re.split(r"[\W_]+", fold_text(ticker))):
                raise InvalidSeriesError(f"In {self.table.name}, {ticker} holds amounts traded, not prices.")
            return select_price_column(self.schema, block), []
        if block.ticker not in self._price_columns:
            column = select_price_column(self.schema, block)
            self._price_columns[block.ticker] = column, describe_price_choice(self.schema, block, column)
        return self._price_columns[block.ticker]

    def _get_timeline(self, date_column: int, rows: np.ndarray | None) -> Timeline:
        if rows is not None:
            return build_timeline(self.schema.get_timestamps(date_column)[rows], self.source, self.table.name)
        if date_column not in self._timelines:
            self._timelines[date_column] = build_timeline(
                self.schema.get_timestamps(date_column), self.source, self.table.name
            )
        return self._timelines[date_column]

    def _get_cell_text(self, column: int, row: int) -> str:
        return format_cell(self.table.get_column(column)[int(row)].as_py())[:60]

    def _check_undated(
        self, undated_rows: np.ndarray, values: np.ndarray, table_rows: np.ndarray, date_column: int
    ) -> list[str]:
        """Raise on a price without a date, except in a summary row such as Total below the table."""
        # A zero with an empty date is a spreadsheet's filler row, not a price.
        priced_rows = [
            row
            for row in undated_rows[~np.isnan(values[undated_rows])]
            if values[row] != 0 or self._get_cell_text(date_column, table_rows[row])
        ]
        last_dated = np.delete(np.arange(len(values)), undated_rows).max(initial=-1)
        for row in priced_rows:
            text = self._get_cell_text(date_column, table_rows[row])
            # Bloomberg's formula sits in the first date, and shows an error without the add-in.
            is_outside_body = 0 <= last_dated < row or (row == 0 and text.startswith("#"))
            if not is_outside_body or re.search(r"\d", text) or len(priced_rows) > 10:
                if self.schema.time_column is not None:
                    text = f"{text} {self._get_cell_text(self.schema.time_column, table_rows[row])}"
                raise AmbiguousFormatError(
                    f"{self.table.format_location(table_rows[row])} has a price, but {text!r} is not a date.",
                    "Correct it, or give the form of the dates with --date-format."
                    if text
                    else "Add its date, or delete the row.",
                )
        return [
            Diagnostic(
                f"{self.table.format_location(table_rows[row])} has no date and was left out.", "summary row"
            )
            for row in priced_rows[:1]
        ]

    def _check_unreadable(self, ticker: str, field: str, rows: np.ndarray, column: int) -> None:
        for row in rows[:1]:
            text = self._get_cell_text(column, row)
            if text.endswith("%"):
                raise self._make_returns_error(ticker)
            if re.fullmatch(r"\d+[-']\d{1,3}\+?", text):
                raise AmbiguousFormatError(
                    f"{self.table.format_location(row)}: the {field} of {ticker} is {text!r}, which may be "
                    "in fractions such as 32nds.",
                    "Markets differ in those, so export decimal prices.",
                )
            raise AmbiguousFormatError(
                f"{self.table.format_location(row)}: the {field} of {ticker} is {text!r}, which is not a "
                "number like the others.",
                "Correct or blank it; if the decimal mark was misjudged, pass --decimal.",
            )

    def _check_second_table(self, rows: np.ndarray, column: int, date_column: int) -> None:
        """Raise if a repeated header row names the column differently, which starts another series."""
        for row in rows[:1000]:
            heading = self._get_cell_text(column, row)
            if (
                self._get_cell_text(date_column, row) == self.table.names[date_column] != ""
                and heading != self.table.names[column]
            ):
                raise InputError(
                    f"{self.table.format_location(row)} begins a second table, headed {heading!r}. Give each "
                    "table its own file."
                )

    def _check_one_security(
        self, ticker: str, column: int, rows: np.ndarray, prices: np.ndarray, timeline: Timeline
    ) -> list[str]:
        has_price = ~np.isnan(prices)
        encoded = self.table.get_column(column).take(rows[has_price]).dictionary_encode()
        if len(encoded.dictionary) < 2:
            return []
        codes, dates, spans = encoded.indices.fill_null(-1).to_numpy(), timeline.local[has_price], []
        name, changes = self.schema.get_label(column), np.flatnonzero(codes[1:] != codes[:-1]) + 1
        if not (dates[changes] == dates[changes - 1]).any():  # never two at once
            day_count = len(np.unique(dates.astype("M8[D]")))
            if len(changes) > max(2, day_count / 2):
                return []  # an identifier that changes daily identifies nothing
            if normalize_name(name) in TRANSIENT_IDENTIFIERS:
                return [
                    Diagnostic(
                        f"The {name} of {ticker} changes, first on {format_timestamp(dates[changes[0]])} "
                        f"({len(changes):,} in all). It was read as one series; if those are rolls, its "
                        "prices jump there."
                        " Export back-adjusted prices, or keep to one contract with --start and --end.",
                        "contract rolls",
                    )
                ]
        for code, security in enumerate(encoded.dictionary[:5].to_pylist()):
            security_dates = dates[codes == code]
            spans.append(
                f"{format_cell(security)} ({format_timestamp(security_dates[0])} to "
                f"{format_timestamp(security_dates[-1])})"
            )
        raise SharedTickerError(
            f"In {self.table.name}, {ticker} names {len(encoded.dictionary)} securities: {name} "
            f"{format_list(spans)}.",
            f"Pass --ticker-column {name} and use those as tickers, or keep to one with --start or --end.",
        )

    def _check_not_returns(self, ticker: str, prices: np.ndarray) -> None:
        if np.count_nonzero(prices < 0) < 2:
            return
        valid_prices = prices[~np.isnan(prices)]
        if np.mean((valid_prices[1:] < 0) != (valid_prices[:-1] < 0)) > 0.2:
            raise self._make_returns_error(ticker)

    def _make_returns_error(self, ticker: str) -> InputError:
        return InvalidSeriesError(
            f"In {self.table.name}, {ticker} holds returns, not prices. Supply adjusted closes, or compound "
            "the returns into an index."
        )
