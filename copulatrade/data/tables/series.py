"""Read a user's series, and align each value to the first bar on which it is known."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulatrade.data.calendar import DAY, format_timestamp
from copulatrade.data.parsers.columns.roles import Role, classify_column
from copulatrade.data.parsers.numbers import is_missing, is_number
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.parsers.timestamps import is_date
from copulatrade.data.tables.grids import TableSource
from copulatrade.data.tables.text_table import (
    BOOLEAN_WORDS,
    TextTable,
    read_text_table,
)
from copulatrade.data.tables.tickers import match_tickers
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list

_REQUIRED_COLUMNS = (
    "a column of dates, and a column for each ticker; or date, ticker and a value; or date and a value"
)
#: A month, such as 2020-03, 202003 or Mar 2020; and a quarter.
_MONTH, _QUARTER = r"\d{4}[-/mM]?\d\d|\d{4}[-/mM]\d|[^\W\d]{3,}\W*\d{4}", r"\d{4}[- ]?[qQ][1-4]"


@dataclass(frozen=True, eq=False)
class UserSeries:
    """A user's series, by date and ticker or by date alone.

    Parameters
    ----------
    name : str
        Name given with `--series`.
    values : DataFrame
        Values by unique ascending timestamp, under the table's own names.
    has_ticker_column : bool
        Whether those names came from a ticker column, and so are known to be tickers.
    is_utc : bool
        Whether the timestamps state that they are in UTC.
    """

    name: str
    values: pd.DataFrame
    has_ticker_column: bool
    is_utc: bool

    def align_to_prices(self, prices: pd.DataFrame) -> tuple[pd.DataFrame | pd.Series, list[Diagnostic]]:
        """Return the values on the bars and tickers of a run, without forward filling, and any warnings.

        Parameters
        ----------
        prices : DataFrame of shape (bar_count, ticker_count)
            Supplies the index and the columns.
        """
        matches = match_tickers(self.values.columns, prices.columns)
        values, warnings = self.values, self._check_timestamps()
        if any(matches) or self.has_ticker_column:
            values = values.set_axis(pd.Index(matches, dtype=object), axis=1)
            values = values.loc[:, values.columns.notna()].reindex(columns=prices.columns)
            if missing_tickers := [ticker for ticker in prices.columns if ticker not in matches]:
                text = (
                    f"--series {self.name} has nothing for {format_list(missing_tickers, 8)}. "
                    "Those values are NaN. Add their columns."
                )
                warnings.append(Diagnostic(text, "series tickers", missing_tickers))
        elif len(matches) == 1:
            values = values.iloc[:, 0].rename(self.name)
        else:
            raise InputError(
                f"--series {self.name} has the columns {format_list(values.columns, 8)}, and none is a "
                "ticker of this run. Head each column with its ticker; or, for a series by date alone, keep "
                "one column."
            )
        bar_indices = find_first_bars(values.index.to_numpy(), prices.index.to_numpy())
        # A bar takes the latest of its values, except that volumes are summed.
        grouped = values.groupby(bar_indices)
        aligned = grouped.sum(min_count=1) if self.name == "volume" else grouped.last()
        if bar_indices[0] == len(prices) or values.index[-1] < prices.index[0].normalize():
            text = (
                f"--series {self.name} runs from {format_timestamp(values.index[0])} to "
                f"{format_timestamp(values.index[-1])}, which is outside the dates of the prices. "
                "Check its dates, or change --start and --end."
            )
            warnings.append(Diagnostic(text, "series dates"))
        return aligned.reindex(range(len(prices))).set_axis(prices.index).astype(float), warnings

    def _check_timestamps(self) -> list[Diagnostic]:
        dates, messages = self.values.index, []
        if len(dates) >= 6 and (dates.day == 1).all() and (dates == dates.normalize()).all():
            messages.append(
                f"--series {self.name} is dated by the first of each month. A figure for that month is not "
                "known until it is over: date each value by the day on which it was published."
            )
        if self.is_utc and (dates != dates.normalize()).any():
            messages.append(
                f"The times of --series {self.name} are in UTC, and were set beside those of the prices as "
                "they are. If the prices keep another clock, convert the series to it."
            )
        return [Diagnostic(text) for text in messages]


def find_first_bars(timestamps: np.ndarray, bar_times: np.ndarray) -> np.ndarray:
    """Return the index of the first bar on or after each timestamp, or the bar count if there is none.

    A daily value may be known only at the end of its day, so on intraday bars it applies from the next day.

    Parameters
    ----------
    timestamps, bar_times : ndarray of datetime64
        Times of the values and of the bars; the latter ascending.
    """
    is_daily, is_intraday = (
        (timestamps == timestamps.astype("M8[D]")).all(),
        (bar_times != bar_times.astype("M8[D]")).any(),
    )
    return np.searchsorted(bar_times, timestamps + DAY if is_daily and is_intraday else timestamps)


def read_series(source: TableSource, name: str) -> UserSeries:
    """Read a wide, long or single-column series. A table without values lists events, each with value 1.

    Parameters
    ----------
    source : path, DataFrame or Series
        The table.
    name : str
        Name given with `--series`.
    """
    text_table = read_text_table(
        source, f"--series {name}", _REQUIRED_COLUMNS, lambda *rows: _find_date_column(*rows) is not None
    )
    date_column = _find_date_column(text_table.names, text_table.rows[0].cells) or 0
    while _is_note(text_table.rows[-1].cells):
        text_table.rows.pop()
    text_table.check_widths()
    other_columns = [
        n
        for n, column_name in enumerate(text_table.names)
        if n != date_column and normalize_name(column_name) != "time"
    ]
    ticker_column = _find_ticker_column(text_table, other_columns)
    columns = [n for n in other_columns if n != ticker_column and text_table.names[n]]
    parsed = text_table.parse_required_timestamps(date_column)
    timestamps = _move_to_period_ends(text_table.get_texts(date_column), parsed.local)
    values = (
        text_table.parse_values(columns, allow_booleans=True) if columns else np.ones((len(timestamps), 1))
    )
    if ticker_column is None:
        column_names = [text_table.names[n] for n in columns] or [""]
        if repeated := pd.Index(column_names)[pd.Index(column_names).str.casefold().duplicated()].tolist():
            raise InputError(
                f"{text_table.name} has two columns called {repeated[0]!r}. Rename or remove one."
            )
        rows = pd.DataFrame(values).assign(date=timestamps)
        table = text_table.drop_duplicate_rows(rows, "date").set_index("date").set_axis(column_names, axis=1)
    else:
        if len(columns) > 1:
            names = format_list((text_table.names[n] for n in columns), 8)
            raise InputError(f"{text_table.name} could give values by any of {names}. Keep one of them.")
        rows = pd.DataFrame(
            {"date": timestamps, "ticker": text_table.get_texts(ticker_column), "value": values[:, 0]}
        )
        for row in rows.index[rows["ticker"] == ""]:
            raise text_table.make_row_error(row, "there is no ticker. Fill it in, or remove the row.")
        table = text_table.drop_duplicate_rows(rows, "date").pivot(
            index="date", columns="ticker", values="value"
        )
    is_utc = parsed.utc is not None and bool((parsed.utc == parsed.local).all())
    return UserSeries(name, table.sort_index(), ticker_column is not None, is_utc)


def _find_date_column(names: list[str], next_row: list[str]) -> int | None:
    """Return the date column if `names` is a header above a date, preferring one named as a date."""

    def is_date_cell(name: str, cell: str) -> bool:
        return is_date(cell) or (classify_column(name) is Role.DATE and bool(re.fullmatch(_MONTH, cell)))

    candidates = [
        n for n, (name, cell) in enumerate(zip(names, next_row, strict=False)) if is_date_cell(name, cell)
    ]
    if not candidates or is_date(names[candidates[0]]) or any(next_row[len(names) :]):
        return None
    named = [n for n in candidates if classify_column(names[n]) in (Role.DATE, Role.TIME)]
    return (named or candidates)[0]


def _is_note(cells: list[str]) -> bool:
    return " " in cells[0] and not any(cells[1:]) and not cells[0][0].isdigit() and not is_date(cells[0])


def _find_ticker_column(text_table: TextTable, columns: list[int]) -> int | None:
    """Find a text column, or a column of numeric codes such as 7203 that is named as a ticker."""
    for column in columns[:3]:
        texts = [text for text in text_table.get_texts(column)[:50] if not is_missing(text)]
        is_textual = texts and not any(is_number(text) or text.lower() in BOOLEAN_WORDS for text in texts)
        if is_textual or (
            classify_column(text_table.names[column]) is Role.TICKER and len(text_table.names[column]) > 3
        ):
            return column
    return None


def _move_to_period_ends(texts: list[str], timestamps: np.ndarray) -> np.ndarray:
    """Move a month or quarter label to the last day of its period, when its value becomes known."""
    if re.fullmatch(f"{_MONTH}|{_QUARTER}", texts[0]) and (pd.DatetimeIndex(timestamps).day == 1).all():
        return (pd.DatetimeIndex(timestamps) + pd.offsets.MonthEnd()).to_numpy()
    return timestamps
