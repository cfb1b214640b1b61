"""Read and write CSV and JSON, escaping text that a spreadsheet would run as a formula."""

import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from copulatrade.data.calendar import format_timestamp

JSON_FORMAT_VERSION = 1
_FORMULA_PREFIXES = ("=", "+", "-", "@", "\t", "\r")
_TIME_UNITS = ("D", "s", "ms", "us", "ns")


def convert_to_json_types(value: Any) -> Any:
    """Convert a value recursively to JSON types.

    Parameters
    ----------
    value : object
        Non-finite and missing values become None, and unknown types become strings.
    """
    if isinstance(value, Mapping):
        return {str(key): convert_to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [convert_to_json_types(item) for item in value]
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, pd.Timestamp):
        return format_timestamp(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int) else str(value)


def format_json(payload: Mapping[str, Any]) -> str:
    """Format one strict JSON object whose first key is the format version.

    Parameters
    ----------
    payload : mapping
        The other keys.
    """
    return json.dumps(
        convert_to_json_types({"format": JSON_FORMAT_VERSION, **payload}), indent=2, allow_nan=False
    )


def write_json(payload: Mapping[str, Any], path: Path) -> None:
    """Write the output of `format_json` as UTF-8.

    Parameters
    ----------
    payload : mapping
        The object's keys.
    path : Path
        Destination.
    """
    path.write_text(format_json(payload) + "\n", encoding="utf-8")


def make_slug(text: str) -> str:
    """Return a safe part of a file name, of at most 60 characters.

    Parameters
    ----------
    text : str
        Any text, such as a run's title.
    """
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:60] or "run"


def escape_csv_formula(text: Any) -> Any:
    """Prefix an apostrophe to a string that a spreadsheet would run as a formula.

    Parameters
    ----------
    text : object
        A cell. Other values are returned unchanged.
    """
    return "'" + text if isinstance(text, str) and text.startswith(_FORMULA_PREFIXES) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as UTF-8, with numbers in full precision.

    Parameters
    ----------
    table : DataFrame
        Its index is not written.
    path : Path
        Destination.
    """
    escaped_table = table.rename(columns=escape_csv_formula)
    for name, column in escaped_table.items():
        if column.dtype.kind == "O":
            escaped_table[name] = column.map(escape_csv_formula)
    escaped_table.to_csv(path, index=False, lineterminator="\n", errors="backslashreplace")


def read_csv(path: Path, text_columns: Collection[str], date_columns: Collection[str]) -> pd.DataFrame:
    """Read a table that `write_csv` wrote, with Arrow, which unlike pandas round-trips every float.

    Parameters
    ----------
    path : Path
        The file.
    text_columns : collection of str
        Columns, if present, that stay strings, even "NA" or "007".
    date_columns : collection of str
        Columns, if present, that contain ISO timestamps.
    """
    string_columns = [*text_columns, *date_columns]
    arrow_table = _parse_csv(path, string_columns)
    # Other columns that look like dates stay text.
    if temporal_columns := [field.name for field in arrow_table.schema if pa.types.is_temporal(field.type)]:
        arrow_table = _parse_csv(path, string_columns + temporal_columns)
    columns = {}
    for name, column in zip(arrow_table.column_names, arrow_table.columns, strict=True):
        if name in string_columns:  # The cells repeat, so each distinct one is converted once.
            encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
            cells = encoded.dictionary.to_pandas()
            if name in date_columns:
                cells = pd.to_datetime(cells, format="ISO8601")
            else:
                cells = cells.map(_unescape_csv_formula, na_action="ignore")
            columns[name] = cells.array.take(encoded.indices.to_numpy())
        else:
            columns[name] = (
                column.cast(pa.float64()) if pa.types.is_null(column.type) else column
            ).to_pandas()
    return pd.DataFrame(columns)


def _parse_csv(path: Path, string_columns: Collection[str]) -> pa.Table:
    options = csv.ConvertOptions(
        column_types=dict.fromkeys(string_columns, pa.string()),
        null_values=[""],
        strings_can_be_null=True,
        true_values=["True", "true"],
        false_values=["False", "false"],
    )
    return csv.read_csv(path, None, csv.ParseOptions(newlines_in_values=True), options)


def _unescape_csv_formula(text: str) -> str:
    return text[1:] if escape_csv_formula(text[1:]) == text else text


def write_large_csv(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write a table like `write_csv`, with Arrow, which formats numbers ten times faster than pandas.

    Integral floats are written without a decimal point.

    Parameters
    ----------
    parts : iterable of DataFrame
        Consecutive parts of the table, with equal columns. Timestamps are written at least as precisely as
        in earlier parts, so a short last part at midnight keeps the format of its column.
    path : Path
        Destination.
    """
    time_units: dict[str, str] = {}
    with path.open("wb") as file:
        for part in parts:
            if not file.tell():
                header = part[:0].rename(columns=escape_csv_formula)
                file.write(header.to_csv(index=False, lineterminator="\n").encode())
            columns, needs_quotes = {}, False
            for name, column in zip(map(str, part.columns), (item for _, item in part.items()), strict=True):
                if column.dtype.kind == "M":
                    time_units[name] = _find_time_unit(column.to_numpy(), time_units.get(name, "D"))
                    columns[name] = pa.array(column.to_numpy().astype(f"M8[{time_units[name]}]"))
                elif column.dtype.kind in "fiu":
                    columns[name] = pa.array(column.to_numpy(), from_pandas=True)
                else:  # Strings repeat, so each distinct value is escaped once.
                    codes, values = pd.factorize(column)
                    texts = [escape_csv_formula(str(value)) for value in values.tolist()]
                    needs_quotes |= bool(re.search(r'[,"\r\n]', "".join(texts)))
                    columns[name] = pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))
            # Arrow quotes all text or none.
            options = csv.WriteOptions(
                include_header=False, quoting_style="needed" if needs_quotes else "none"
            )
            csv.write_csv(pa.table(columns), file, options)


def _find_time_unit(timestamps: np.ndarray, max_unit: str) -> str:
    """Find the coarsest of `_TIME_UNITS`, from `max_unit` on, that represents `timestamps` exactly."""
    return next(
        unit
        for unit in _TIME_UNITS[_TIME_UNITS.index(max_unit) :]
        if np.array_equal(timestamps.astype(f"M8[{unit}]"), timestamps, equal_nan=True)
    )
