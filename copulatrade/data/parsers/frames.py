"""Convert a DataFrame to a `Table`."""

import functools
import os

import numpy as np
import pandas as pd
import pyarrow as pa

from copulatrade.data.parsers.columns.header import parse_two_level_header
from copulatrade.data.parsers.columns.roles import Role, classify_column
from copulatrade.data.parsers.table import Table, build_text_column, format_cell, is_text
from copulatrade.data.parsers.timestamps import is_date
from copulatrade.errors import InputError


def convert_to_pandas(frame: object) -> pd.DataFrame | None:
    """Convert a pandas, polars or Arrow table to a DataFrame.

    Parameters
    ----------
    frame : object
        Any value. A lazy frame is collected.

    Returns
    -------
    DataFrame or None
        None if `frame` is not a table.
    """
    if isinstance(frame, pd.DataFrame):
        return frame
    if frame is None or isinstance(frame, str | os.PathLike | list | tuple):
        return None  # Avoids the import time of narwhals.
    import narwhals

    wrapped = narwhals.from_native(frame, pass_through=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    if not isinstance(wrapped, narwhals.DataFrame):
        return None
    return wrapped.to_arrow().to_pandas(date_as_object=False)


def convert_frame_to_table(frame: pd.DataFrame, name: str) -> Table:
    """Build a table of the index levels followed by the columns, which are converted lazily.

    Parameters
    ----------
    frame : DataFrame
        Prices; transposed if its columns are dates.
    name : str
        Name for messages.
    """
    if isinstance(frame.columns, pd.DatetimeIndex) and frame.index.inferred_type == "string":
        frame = frame if any(map(is_date, frame.index[:3])) else frame.T  # the dates run across
    index = frame.index
    levels = [index.get_level_values(n) for n in range(index.nlevels)]
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu" and not (index > 10**7).any():
        levels = []  # row numbers
    index_names = [_get_level_name(level) for level in levels]
    names, tickers = _flatten_column_names(frame.columns, index_names, name)

    @functools.cache
    def get_column(column_index: int) -> pa.Array:
        return _convert_to_arrow(
            levels[column_index] if column_index < len(levels) else frame.iloc[:, column_index - len(levels)]
        )

    float_columns = frozenset(
        n for n, dtype in enumerate(frame.dtypes.tolist(), len(levels)) if dtype.kind == "f"
    )
    return Table(name, names, get_column, tickers, numeric_columns=float_columns)


def _get_level_name(level: pd.Index) -> str:
    name = format_cell(level.name)
    is_datetime = isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)
    return "date" if is_datetime and classify_column(name) not in (Role.DATE, Role.TIME) else name


def _flatten_column_names(
    columns: pd.Index, index_names: list[str], name: str
) -> tuple[list[str], list[str] | None]:
    rows = [
        [format_cell(label) for label in columns.get_level_values(n).tolist()] for n in range(columns.nlevels)
    ]
    if len(rows) == 1:
        return index_names + rows[0], None
    levels = parse_two_level_header(["", *rows[0]], ["", *rows[1]], 0) if len(rows) == 2 else None
    if levels is None:
        varying_rows = [row for row in rows if len(set(row)) > 1] or rows[-1:]
        if len(varying_rows) > 1:
            raise InputError(
                f"{name} has {len(rows)} levels of column names, which are not a field such as Close and a "
                "ticker. Select one column of prices for each ticker."
            )
        return index_names + varying_rows[0], None
    # reset_index() leaves ("Date", ""), whichever level holds the fields.
    fields = [field or ticker for field, ticker in zip(*levels, strict=True)]
    return index_names + fields[1:], [""] * len(index_names) + levels[1][1:]


def _convert_to_arrow(values: pd.Index | pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(values)  # a month's price is known on its last day
        first, last = periods.to_timestamp(how="start"), periods.to_timestamp(how="end").normalize()
        return pa.array(np.maximum(first.to_numpy(), last.to_numpy()))
    # Arrow would move datetime objects of mixed zones into the first one's, and so change their dates.
    if values.dtype != object:
        try:
            array = pa.array(values, from_pandas=True)
        except pa.ArrowException, TypeError:
            pass
        else:
            array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
            array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
            type_checks = (pa.types.is_floating, pa.types.is_integer, pa.types.is_timestamp, pa.types.is_date)
            if is_text(array) or any(is_kind(array.type) for is_kind in type_checks):
                return array
    cells = values.to_numpy(dtype=object)
    return build_text_column(
        [None if is_null else cell for cell, is_null in zip(cells, pd.isna(cells), strict=True)]
    )
