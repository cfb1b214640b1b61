"""Open a price file or a side table, detect its format and return its content."""

import lzma
import zipfile
import zlib
from compression import zstd
from pathlib import Path

import pandas as pd
import pyarrow as pa

from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.formats.columnar import is_columnar, read_columnar
from copulatrade.data.parsers.formats.decoding import TextContent, read_decompressed, transcode_to_utf8
from copulatrade.data.parsers.formats.workbook import Sheet, is_workbook, read_sheets
from copulatrade.data.parsers.table import SizeCheck
from copulatrade.errors import InputError

_READ_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zstd.ZstdError,
    zipfile.BadZipFile,
    pa.ArrowException,
)


def read_content(
    path: Path, check_size: SizeCheck, encoding: str | None = None, sheet_name: str | None = None
) -> TextContent | pd.DataFrame | list[Sheet]:
    """Read a file or a pipe. The format is detected from the magic bytes, not from the extension.

    Parameters
    ----------
    path : Path
        File to read. A pipe must hold uncompressed text.
    check_size : callable
        Raises if a size exceeds the caller's limits.
    encoding : str, optional
        Text encoding; detected by default.
    sheet_name : str, optional
        The only sheet of a workbook to read.

    Returns
    -------
    TextContent, DataFrame or list of Sheet
        The content of a text file, a columnar file or a workbook, respectively.
    """
    name = str(path)
    try:
        if path.is_fifo():
            data = _read_pipe(path, check_size)
        elif not path.is_file():
            raise AmbiguousFormatError(f"{path} is not a regular file.", "Pass a file of prices to --data.")
        else:
            check_size(name, bytes=path.stat().st_size)
            with path.open("rb") as stream:
                magic_bytes = stream.read(8)
            if is_columnar(magic_bytes):
                return read_columnar(path, magic_bytes, check_size)
            if is_workbook(path, magic_bytes):
                return read_sheets(path, sheet_name, check_size)
            data = read_decompressed(path, magic_bytes)
            check_size(name, bytes=len(data))
    except PermissionError:
        raise InputError(f"Cannot open {path}: permission denied. Close it elsewhere, or copy it.") from None
    except _READ_ERRORS as error:
        raise InputError(f"{path} is damaged or truncated ({error}). Download or export it again.") from None
    return transcode_to_utf8(data, encoding, name)


def _read_pipe(path: Path, check_size: SizeCheck) -> bytes:
    data = bytearray()
    with path.open("rb") as stream:
        while block := stream.read(1 << 24):
            data += block
            check_size(str(path), bytes=len(data))
    return bytes(data)
