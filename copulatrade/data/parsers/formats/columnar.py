"""Read Parquet, Feather and Arrow files."""

from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from copulatrade.data.parsers.table import SizeCheck

_PARQUET, _ARROW_FILE, _ARROW_STREAM, _OLD_FEATHER = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff", b"FEA1"

type _ShapeCheck = Callable[[int, int, int], None]


def is_columnar(magic_bytes: bytes) -> bool:
    """Check whether a file is Parquet, Feather or Arrow.

    Parameters
    ----------
    magic_bytes : bytes
        First eight bytes of the file.
    """
    return magic_bytes.startswith((_PARQUET, _ARROW_FILE, _ARROW_STREAM, _OLD_FEATHER))


def read_columnar(path: Path, magic_bytes: bytes, check_size: SizeCheck) -> pd.DataFrame:
    """Read a Parquet, Feather or Arrow file as a DataFrame.

    Parameters
    ----------
    path : Path
        File to read.
    magic_bytes : bytes
        First eight bytes of the file.
    check_size : callable
        Raises if a size exceeds the caller's limits.
    """

    def check_shape(byte_count: int, row_count: int, column_count: int) -> None:
        cell_count = row_count * column_count
        check_size(str(path), bytes=byte_count, rows=row_count, columns=column_count, cells=cell_count)

    if magic_bytes.startswith(_PARQUET):
        table = _read_parquet(path, check_shape)
    else:
        table = _read_arrow(path, magic_bytes, check_shape)
    return table.to_pandas(date_as_object=False)


def _read_parquet(path: Path, check_shape: _ShapeCheck) -> pa.Table:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        metadata = file.metadata
        byte_count = sum(
            metadata.row_group(index).total_byte_size for index in range(metadata.num_row_groups)
        )
        check_shape(byte_count, metadata.num_rows, metadata.num_columns)
        return file.read()


def _read_arrow(path: Path, magic_bytes: bytes, check_shape: _ShapeCheck) -> pa.Table:
    if magic_bytes.startswith(_OLD_FEATHER):  # which is never compressed
        from pyarrow import feather

        table = feather.read_table(path)
        return _collect_batches(check_shape, table.to_batches(), table.schema)
    with pa.OSFile(str(path)) as stream:
        if magic_bytes.startswith(_ARROW_STREAM):
            batches = pa.ipc.open_stream(stream)
            return _collect_batches(check_shape, batches, batches.schema)
        file = pa.ipc.open_file(stream)
        return _collect_batches(check_shape, map(file.get_batch, range(file.num_record_batches)), file.schema)


def _collect_batches(
    check_shape: _ShapeCheck, batches: Iterable[pa.RecordBatch], schema: pa.Schema
) -> pa.Table:
    """Check the size limits batch by batch, since Arrow does not store the uncompressed size."""
    collected, byte_count, row_count = [], 0, 0
    for batch in batches:
        byte_count, row_count = byte_count + batch.get_total_buffer_size(), row_count + batch.num_rows
        check_shape(byte_count, row_count, len(schema))
        collected.append(batch)
    return pa.Table.from_batches(collected, schema)
