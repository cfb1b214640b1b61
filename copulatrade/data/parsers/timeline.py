"""Sort the rows of a series by time, restrict them to the requested period, and date undated tables."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import estimate_bar_days, format_timestamp
from copulatrade.data.parsers.columns.schema import MissingDatesError, TableSchema
from copulatrade.data.parsers.sessions import assign_trading_days
from copulatrade.data.parsers.table import Table, format_cell
from copulatrade.data.parsers.timestamps import ParsedTimestamps
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError


@dataclass(frozen=True)
class Timeline:
    """The rows of a series in chronological order.

    Parameters
    ----------
    rows : ndarray of int or slice
        Selected rows, stably sorted by time.
    local : ndarray of datetime64[us]
        Local time of each selected row.
    utc : ndarray of datetime64[us] or None
        UTC time, for intraday bars with a known offset.
    undated_rows : ndarray of int
        Rows without a valid timestamp.
    warnings : list of str
        Assumptions about zones and trading days.
    """

    rows: np.ndarray | slice
    local: np.ndarray
    utc: np.ndarray | None
    undated_rows: np.ndarray
    warnings: list[str] = field(default_factory=list)

    def contains_rows(self, rows: np.ndarray, row_count: int) -> np.ndarray:
        """Return a mask of the given rows that are on the timeline.

        Parameters
        ----------
        rows : ndarray of int
            Row indices to test.
        row_count : int
            Number of rows in the series.
        """
        is_selected = np.zeros(row_count, bool)
        is_selected[self.rows] = True
        return is_selected[rows]


def build_timeline(timestamps: ParsedTimestamps, source: SourceOptions, table_name: str) -> Timeline:
    """Sort rows by time and keep the requested period. Daily and slower bars keep only their trading day.

    Parameters
    ----------
    timestamps : ParsedTimestamps
        Timestamp of each row.
    source : SourceOptions
        Supplies the period and the time zones.
    table_name : str
        Name for messages.
    """
    if source.file_timezone and timestamps.utc is None:
        timestamps = _localize_timestamps(timestamps, source, table_name)
    sort_key = timestamps.local if timestamps.utc is None else timestamps.utc
    undated_rows = np.flatnonzero(np.isnat(sort_key))
    rows: np.ndarray | slice = slice(None)
    if len(undated_rows) or not (sort_key[1:] >= sort_key[:-1]).all():
        rows = np.argsort(sort_key, kind="stable")[: len(sort_key) - len(undated_rows)]  # NaT sorts last
    ordered = timestamps[rows]
    local, utc = ordered.local, ordered.utc
    warnings: list[str] = []
    if not (local.view(np.int64) % 86_400_000_000).any():
        utc = None
    elif estimate_bar_days(local[np.concatenate(([True], local[1:] != local[:-1]))]) > 20 / 24:
        days, warnings = assign_trading_days(ordered, source.timezone, table_name)
        local, utc = days.astype("M8[us]"), None
    elif utc is None and source.timezone == "UTC":
        warnings = [
            Diagnostic(
                f"The times in {table_name} have no UTC offset, and were taken to be in UTC. If they are "
                "not, pass --file-timezone.",
                "assumed utc",
            )
        ]
    elif utc is None and source.timezone:
        raise InputError(
            f"The times in {table_name} have no UTC offset, so --timezone {source.timezone} cannot convert "
            f"them. State their zone with --file-timezone UTC, or --file-timezone {source.timezone} if they "
            "are local already."
        )
    start, stop = source.date_range
    if start or stop:
        is_in_period = (local >= np.datetime64(start or "0001")) & (local < np.datetime64(stop or "9999"))
        rows, local = np.arange(len(sort_key))[rows][is_in_period], local[is_in_period]
        utc = None if utc is None else utc[is_in_period]
    return Timeline(rows, local, utc, undated_rows, warnings)


def _localize_timestamps(
    timestamps: ParsedTimestamps, source: SourceOptions, table_name: str
) -> ParsedTimestamps:
    """Interpret naive times in `source.file_timezone`, and convert them to `source.timezone` if it is set."""
    naive = pd.DatetimeIndex(timestamps.local)
    valid = naive.dropna()
    if valid.is_normalized:  # dates without times are trading days in any zone
        return timestamps
    # In autumn's repeated hour, the chronologically first occurrence of a time is daylight saving time.
    is_dst = ~naive.duplicated(keep="first" if valid[0] <= valid[-1] else "last")
    aware = naive.tz_localize(source.file_timezone, ambiguous=is_dst, nonexistent="NaT")
    if len(nonexistent := naive[aware.isna() & naive.notna()]):
        raise InputError(
            f"{table_name} has the time {format_timestamp(nonexistent[0])}, which does not exist in "
            f"{source.file_timezone}. Pass another --file-timezone, such as UTC."
        )
    local = aware.tz_convert(source.timezone or source.file_timezone).tz_localize(None)
    return ParsedTimestamps(local.to_numpy(), aware.tz_convert(None).to_numpy())


PLACEHOLDER_START_DATE = "2000-01-03"


def make_placeholder_dates(row_count: int) -> np.ndarray:
    """Return consecutive weekdays from `PLACEHOLDER_START_DATE`.

    Parameters
    ----------
    row_count : int
        Number of dates.
    """
    return np.busday_offset(np.datetime64(PLACEHOLDER_START_DATE), np.arange(row_count)).astype("M8[us]")


def add_placeholder_dates(table: Table, source: SourceOptions) -> Table:
    """Replace a leading column of row numbers by weekdays, if the table has no dates.

    Parameters
    ----------
    table : Table
        Returned unchanged if it has dates.
    source : SourceOptions
        Parsing options.
    """
    if not any(table.names) or source.date_format or not _is_row_number_column(table.get_column(0)):
        return table
    try:
        if TableSchema(table, source).date_column:
            return table
    except MissingDatesError:
        pass
    days = pa.array(make_placeholder_dates(len(table.get_column(0))))
    warning = Diagnostic(
        f"{table.name} has no dates, so its rows are taken as weekdays from {PLACEHOLDER_START_DATE}."
        " Add a column of dates.",
        "no dates",
    )
    return replace(
        table,
        names=[source.date_column or "date", *table.names[1:]],
        get_column=lambda column_index: table.get_column(column_index) if column_index else days,
        numeric_columns=table.numeric_columns - {0},
        warnings=[*table.warnings, warning],
    )


def _is_row_number_column(cells: pa.Array) -> bool:
    first = format_cell(cells[0].as_py()) if len(cells) > 1 else ""
    return first in ("0", "1") and all(
        format_cell(cell) == str(number) for number, cell in enumerate(cells.to_pylist(), int(first))
    )
