"""Store a table as CSV or, if no spreadsheet could open it, as Parquet."""

import io
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from copulatrade.storage.serialization import read_csv, write_csv, write_large_csv
from copulatrade.version import PARQUET_FORMAT_VERSION

MAX_CSV_ROW_COUNT = 1_000_000
#: The limit for the other tables of a result, once one of its tables exceeds `MAX_CSV_ROW_COUNT`.
_MAX_LARGE_RESULT_CSV_ROW_COUNT = 100_000
#: A CSV file of this many rows is written by Arrow.
_MIN_ARROW_ROW_COUNT = 5000
#: Key of the summary that lists the tables that are stored as Parquet.
_PARQUET_KEY = "parquet_tables"
#: Rows that are converted at a time, and the most in a row group of a Parquet file.
_BATCH_ROW_COUNT = 2**17
_ENCODING_SAMPLE_ROW_COUNT = 2**15


class ChunkedTable(NamedTuple):
    """A table that is built in parts while it is written."""

    row_count: int
    #: Yields at least one part. Parts have equal columns, and their index is not written.
    iter_parts: Callable[[], Iterable[pd.DataFrame]]

    @classmethod
    def from_frame(cls, table: pd.DataFrame) -> Self:
        """Wrap a table that is in memory."""
        return cls(len(table), lambda: [table])

    def to_frame(self) -> pd.DataFrame:
        """Concatenate the parts."""
        return pd.concat(self.iter_parts(), ignore_index=True)


def uses_parquet(row_count: int, max_row_count: int) -> bool:
    """Return whether a table of `row_count` rows is Parquet, if its result's largest has `max_row_count`."""
    is_large_result = max_row_count > MAX_CSV_ROW_COUNT
    return row_count > MAX_CSV_ROW_COUNT or (is_large_result and row_count > _MAX_LARGE_RESULT_CSV_ROW_COUNT)


def group_rows(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Sort a table stably by `column`, whose values keep the order of their first appearance."""
    return table.take(np.argsort(pd.factorize(table[column])[0], kind="stable")).reset_index(drop=True)


def write_table(
    table: pd.DataFrame | ChunkedTable, directory: Path, name: str, max_row_count: int = 0
) -> Path:
    """Write a table, and return the path of its file.

    Parameters
    ----------
    table : DataFrame or ChunkedTable
        The index is not written.
    directory : Path
        Destination.
    name : str
        File name without its suffix.
    max_row_count : int
        Row count of the largest table of the same result.
    """
    if isinstance(table, pd.DataFrame):
        table = ChunkedTable.from_frame(table)
    is_parquet = uses_parquet(table.row_count, max_row_count)
    path = directory / f"{name}.{'parquet' if is_parquet else 'csv'}"
    if is_parquet:
        _write_parquet(_iter_batches(table.iter_parts()), path)
    elif table.row_count < _MIN_ARROW_ROW_COUNT:
        write_csv(table.to_frame(), path)
    else:
        write_large_csv(_iter_batches(table.iter_parts()), path)
    return path


def _iter_batches(parts: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Split long parts and join short ones. Only the last batch is under half of `_BATCH_ROW_COUNT`."""
    pending: list[pd.DataFrame] = []
    for part in parts:
        for start in range(0, len(part), _BATCH_ROW_COUNT):
            pending.append(part[start : start + _BATCH_ROW_COUNT])
            if 2 * sum(map(len, pending)) >= _BATCH_ROW_COUNT:
                yield pd.concat(pending)
                pending.clear()
    if pending:
        yield pd.concat(pending)


def _write_parquet(batches: Iterator[pd.DataFrame], path: Path) -> None:
    first_batch = next(batches)
    sample = pa.Table.from_pandas(first_batch[:_ENCODING_SAMPLE_ROW_COUNT], preserve_index=False, nthreads=1)
    # A text column whose sample is entirely missing has no inferred type.
    schema = pa.schema(
        field.with_type(pa.large_string()) if pa.types.is_null(field.type) else field
        for field in sample.schema
    )
    with _open_writer(path, schema, _select_encodings(sample.cast(schema))) as writer:
        for batch in itertools.chain([first_batch], batches):
            writer.write_table(pa.Table.from_pandas(batch, schema, preserve_index=False, nthreads=1))


def _open_writer(
    sink: Path | io.BytesIO, schema: pa.Schema, encodings: Mapping[str, str | None]
) -> parquet.ParquetWriter:
    """Open a Parquet writer. A column whose encoding is None has a dictionary."""
    return parquet.ParquetWriter(
        sink,
        schema,
        compression="zstd",
        compression_level=2,  # Level 1 misses many repeated floats in a large page.
        max_rows_per_page=_BATCH_ROW_COUNT,  # Each page is compressed separately.
        use_dictionary=[name for name, encoding in encodings.items() if not encoding],
        column_encoding={name: encoding for name, encoding in encodings.items() if encoding},
        # Readers skip row groups by date. The minimum and maximum of other columns are only a cost.
        write_statistics=[field.name for field in schema if pa.types.is_timestamp(field.type)],
    )


def _select_encodings(sample: pa.Table) -> dict[str, str | None]:
    """Select for each column the encoding that stores `sample` in the fewest bytes."""

    def measure_size(name: str, encoding: str | None) -> int:
        column, buffer = sample.select([name]), io.BytesIO()
        with _open_writer(buffer, column.schema, {name: encoding}) as writer:
            writer.write_table(column)
        return buffer.tell()

    def list_candidates(data_type: pa.DataType) -> list[str | None]:
        if pa.types.is_floating(data_type):
            return ["PLAIN", "BYTE_STREAM_SPLIT", None]
        return ["DELTA_BINARY_PACKED", None] if pa.types.is_timestamp(data_type) else [None]

    return {
        field.name: min(list_candidates(field.type), key=partial(measure_size, field.name))
        for field in sample.schema
    }


def record_table_formats(summary: Mapping[str, Any], paths: Iterable[Path]) -> dict[str, Any]:
    """Return a summary that lists its Parquet tables. If it has any, it gets their format version.

    Parameters
    ----------
    summary : mapping
        The result's JSON summary.
    paths : iterable of Path
        Results of `write_table`.
    """
    recorded = {key: value for key, value in summary.items() if key != _PARQUET_KEY}
    if names := [path.stem for path in paths if path.suffix == ".parquet"]:
        recorded |= {"format": PARQUET_FORMAT_VERSION, _PARQUET_KEY: names}
    return recorded


def locate_table(directory: Path, name: str, summary: Mapping[str, Any]) -> Path:
    """Return the path of a table that `write_table` wrote.

    Parameters
    ----------
    directory : Path
        Output directory.
    name : str
        File name without its suffix.
    summary : mapping
        The result's stored summary.
    """
    return directory / f"{name}.{'parquet' if name in summary.get(_PARQUET_KEY, ()) else 'csv'}"


def list_parquet_files(directory: Path, summary: Mapping[str, Any]) -> list[Path]:
    """List the paths of a result's Parquet tables.

    Parameters
    ----------
    directory : Path
        Output directory.
    summary : mapping
        The result's stored summary.
    """
    return [
        path for path in sorted(directory.glob("*.parquet")) if path.stem in summary.get(_PARQUET_KEY, ())
    ]


def read_table(path: Path, text_columns: Collection[str], date_columns: Collection[str]) -> pd.DataFrame:
    """Read a table that `write_table` wrote. Raise OSError or ValueError if it is damaged.

    Parameters
    ----------
    path : Path
        From `locate_table`.
    text_columns, date_columns : collection of str
        As in `read_csv`. Parquet stores the types itself.
    """
    if path.suffix == ".csv":
        return read_csv(path, text_columns, date_columns)
    with parquet.ParquetFile(path) as file:
        return file.read().to_pandas(split_blocks=True, self_destruct=True)


def convert_parquet_to_csv(source: Path, target: Path) -> None:
    """Write a Parquet table as CSV, one row group at a time.

    Parameters
    ----------
    source, target : Path
        The Parquet file and the CSV file.
    """

    def iter_parts() -> Iterator[pd.DataFrame]:
        with parquet.ParquetFile(source) as file:
            for batch in file.iter_batches(_BATCH_ROW_COUNT):
                yield batch.to_pandas()

    write_large_csv(iter_parts(), target)
