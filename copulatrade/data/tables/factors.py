"""Read factor returns from Kenneth French's files or from a plain table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from copulatrade.data.parsers.columns.roles import Role, classify_column
from copulatrade.data.parsers.numbers import is_missing, is_number
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.parsers.timestamps import is_date
from copulatrade.data.tables.grids import Row, TableSource
from copulatrade.data.tables.text_table import TextTable, read_text_table
from copulatrade.errors import InputError

_RISK_FREE = "rf|riskfree(?:rate)?"
FRENCH_MISSING = (-99.99, -999)
_SUMMARY_LABELS = ("total", "sum", "mean", "average")
_YEAR = r"(?:18|19|20)\d\d"
#: An annualized volatility above this means that the returns are in percent.
MAX_FACTOR_VOLATILITY = 2.0


def read_factors(source: TableSource) -> pd.DataFrame:
    """Read simple factor returns.

    Parameters
    ----------
    source : path or DataFrame
        A date column and a column for each factor, in percent or as fractions.

    Returns
    -------
    DataFrame
        Fractions, indexed by period end. `attrs["percent"]` is the detected unit, and `attrs["units"]`
        explains it.
    """
    required_columns = "a column of dates, and a named column of returns for each factor"
    text_table, date_column = read_dated_rows(source, "--factors", required_columns)
    columns = [
        index
        for index, name in enumerate(text_table.names)
        if name and index != date_column and not re.fullmatch(_RISK_FREE, normalize_name(name))
        if any(map(is_number, text_table.get_texts(index)))  # else it holds remarks
    ]
    names = [text_table.names[index] for index in columns]
    if not names:
        raise InputError(
            f"{text_table.name} has no factor, and the risk-free rate is not one. "
            f"It needs {required_columns}."
        )
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{text_table.name} has two columns called {repeated[0]!r}. Rename or remove one.")

    values = text_table.parse_values(columns, unit="%")
    values[np.isin(values, FRENCH_MISSING)] = np.nan
    table = pd.DataFrame(values, _parse_period_ends(text_table, date_column), names)
    for row in np.flatnonzero(table.index.duplicated()).tolist():
        raise text_table.make_row_error(
            row, f"{table.index[row]:%Y-%m-%d} comes a second time. Give each date one row."
        )
    table = table.dropna(how="all").dropna(how="all", axis=1).sort_index()
    if len(table) < 2:
        raise InputError(f"{text_table.name} has returns for fewer than two dates. Give a longer history.")
    percent_columns = [
        name
        for name, index in zip(names, columns, strict=True)
        if "%" in name or any(text.endswith("%") for text in text_table.get_texts(index))
    ]
    return _convert_to_fractions(table, percent_columns, text_table.name)


def read_dated_rows(source: TableSource, flag: str, required_columns: str) -> tuple[TextTable, int]:
    """Read the first table of numbers by date, and return it with the index of its date column.

    Parameters
    ----------
    source : TableSource
        Path or in-memory table.
    flag : str
        Option that supplied the table, for messages.
    required_columns : str
        Description of the expected columns, for the error message.
    """
    text_table = read_text_table(source, flag, required_columns, _is_header)
    if _lacks_index_name(text_table.names, text_table.rows[0].cells):
        text_table = replace(text_table, names=["", *text_table.names])
    date_column = _find_date_column(text_table.names, text_table.rows[0].cells) or 0
    text_table = replace(text_table, rows=_take_first_table(text_table.rows, date_column))
    text_table.check_widths()
    return text_table, date_column


def _is_period(text: str) -> bool:
    return is_date(text) or bool(re.fullmatch(rf"{_YEAR}(?:0[1-9]|1[0-2])?", text))


def _lacks_index_name(names: list[str], next_row: list[str]) -> bool:
    """Check whether the header omits the cell above the dates, as French's and R's files do."""
    return (
        len(names) == len(next_row) - 1
        and all(names)
        and bool(next_row[-1])
        and classify_column(names[0]) is not Role.DATE
    )


def _find_date_column(names: list[str], next_row: list[str]) -> int | None:
    named = (
        index
        for index, (name, cell) in enumerate(zip(names, next_row, strict=False))
        if classify_column(name) is Role.DATE and (_is_period(cell) or cell.isdigit())
    )
    return next(named, next((index for index, cell in enumerate(next_row[:2]) if _is_period(cell)), None))


def _is_header(names: list[str], next_row: list[str]) -> bool:
    """Check whether a row of names is followed by a date and numbers."""
    names = ["", *names] if _lacks_index_name(names, next_row) else names
    date_column = _find_date_column(names, next_row)
    labels = [name for index, name in enumerate(names) if name and index != date_column]
    values = [cell for index, cell in enumerate(next_row) if index != date_column]
    if (
        date_column is None
        or date_column >= len(names)
        or _is_period(names[date_column])
        or not labels
        or not values
    ):
        return False
    numeric_count = sum(is_number(cell) or is_missing(cell) for cell in values)
    return 2 * numeric_count >= len(values) and not all(map(is_number, labels))


def _take_first_table(rows: list[Row], date_column: int) -> list[Row]:
    """Return the rows before any second table, which is annual or repeats dates after a title."""
    table_rows: list[Row] = []
    seen_dates: set[str] = set()
    interrupted = False
    for row in rows:
        date = "".join(row.cells[date_column : date_column + 1])
        value_cells = [cell for index, cell in enumerate(row.cells) if cell and index != date_column]
        is_numeric = (
            value_cells and all(map(is_number, value_cells)) and normalize_name(date) not in _SUMMARY_LABELS
        )
        if not _is_period(date) and not is_numeric:
            interrupted = True  # by a title, a header or a footer
            continue
        is_annual_row = (
            table_rows
            and re.fullmatch(_YEAR, date)
            and not re.fullmatch(_YEAR, table_rows[0].cells[date_column])
        )
        if interrupted and (is_annual_row or date in seen_dates):
            break
        table_rows.append(row)
        seen_dates.add(date)
        interrupted = False
    return table_rows


def _parse_period_ends(text_table: TextTable, column: int) -> pd.DatetimeIndex:
    """Parse dates, moving those that identify a month, quarter or year by its first day to its last day."""
    days = pd.DatetimeIndex(
        text_table.parse_required_timestamps(column).local.astype("M8[D]").astype("M8[us]"), name="date"
    )
    if not (days.day == 1).all():
        return days
    months = next(span for span in (12, 3, 1) if ((days.month - 1) % span == 0).all())
    return days + pd.offsets.MonthEnd(months)


def _convert_to_fractions(table: pd.DataFrame, percent_columns: list[str], table_name: str) -> pd.DataFrame:
    """Scale `percent_columns` by 1/100, and infer one unit for the others from their volatility."""
    periods_per_year = pd.Timedelta(days=365.25) / table.index.to_series().diff().median()
    volatility = ((table**2).mean() * periods_per_year) ** 0.5  # about zero, so that levels show too
    unmarked_columns = [column for column in table if column not in percent_columns]
    in_percent = [column for column in table if column in percent_columns]
    units = "Read as percent, because of the % signs."
    if unmarked_columns:
        median_volatility = volatility[unmarked_columns].median()
        if median_volatility > MAX_FACTOR_VOLATILITY:
            in_percent += unmarked_columns
            units = (
                "Read as percent: as fractions, the typical factor would move "
                f"{median_volatility:,.0%} a year."
            )
        else:
            units = f"Read as fractions, by which the typical factor moves {median_volatility:.0%} a year."
            units += " Columns with a % sign were read as percent." if in_percent else ""
    scale = pd.Series({column: 100.0 if column in in_percent else 1.0 for column in table})
    table = table / scale
    for column in table:
        never_falls = table[column].count() >= 30 and table[column].min() > 0
        if never_falls or volatility[column] / scale[column] > 2 * MAX_FACTOR_VOLATILITY:
            raise InputError(
                f"{table_name}: {column} does not look like a factor's returns, since it "
                f"{'never falls' if never_falls else 'moves too much'}. {units} "
                "Give returns, not levels, all in the same units, or remove the column."
            )
    table.attrs = {"percent": bool(in_percent), "units": units}
    return table
