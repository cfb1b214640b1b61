"""Decompress a file and transcode its text to UTF-8."""

import bz2
import contextlib
import gzip
import lzma
import zipfile
from collections.abc import Iterator
from compression import zstd
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from copulatrade.data.exceptions import AmbiguousFormatError, check_size
from copulatrade.errors import InputError

#: Price files compress about 3 to 20 times. This limit rejects a decompression bomb before it fills memory.
MAX_COMPRESSION_RATIO = 200
_MAX_UNCHECKED_BYTES = 100_000_000
#: Candidates for detection. A short header is too little text to choose among every code page.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("gb18030", "big5hkscs", "cp932", "euc_jis_2004", "cp949"),
)
#: Bytes given to the detector. A longer sample is mostly digits, which lower its accuracy.
_SAMPLE_BYTES = 48
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip,
    b"BZh9": bz2,
    b"\xfd7zXZ": lzma,
    b"\x28\xb5\x2f\xfd": zstd,
}


class TextContent(NamedTuple):
    """The content of a text file.

    Parameters
    ----------
    data : bytes
        UTF-8 text.
    guessed_encoding : str
        Detected code page of the file; empty if it was Unicode or the encoding was specified.
    """

    data: bytes
    guessed_encoding: str


def check_compression_ratio(name: str, compressed_size: int, uncompressed_size: int) -> None:
    """Raise if the uncompressed size or the compression ratio exceeds its limit.

    Parameters
    ----------
    name : str
        File name for the error message.
    compressed_size, uncompressed_size : int
        Sizes in bytes.
    """
    check_size(name, bytes=uncompressed_size)
    if uncompressed_size > max(_MAX_UNCHECKED_BYTES, MAX_COMPRESSION_RATIO * compressed_size):
        raise InputError(
            f"{name} unpacks to more than {MAX_COMPRESSION_RATIO} times its size, which is the limit. "
            "If it does hold a table, unpack it first."
        )


def read_decompressed(path: Path, magic_bytes: bytes) -> bytes:
    """Return the content of a plain, gzip, bzip2, xz, Zstandard or single-member zip file.

    Parameters
    ----------
    path : Path
        File to read.
    magic_bytes : bytes
        First eight bytes of the file.
    """
    for magic, decompressor in _DECOMPRESSORS.items():
        if magic_bytes.startswith(magic):
            with path.open("rb") as file, decompressor.open(file) as stream:
                return _read_with_limit(stream, file, path)
    if not magic_bytes.startswith(b"PK\x03\x04"):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        if len(members) != 1 or members[0].flag_bits & 1:
            raise AmbiguousFormatError(
                f"{path} is not a plain zip of one file.", "Unpack it, and pass the directory to --data."
            )
        check_compression_ratio(str(path), members[0].compress_size, members[0].file_size)
        with archive.open(members[0]) as stream:
            return stream.read(members[0].file_size)


def _read_with_limit(stream: IO[bytes], file: IO[bytes], path: Path) -> bytes:
    size, blocks = 0, []
    while block := stream.read(1 << 24):
        size += len(block)
        check_compression_ratio(str(path), file.tell(), size)
        blocks.append(block)
    return b"".join(blocks)


def transcode_to_utf8(data: bytes, encoding: str | None, name: str) -> TextContent:
    """Transcode text to UTF-8, without a byte-order mark or end-of-file padding.

    Parameters
    ----------
    data : bytes
        Decompressed file content.
    encoding : str or None
        Encoding of `data`; None detects it.
    name : str
        File name for error messages.
    """
    if not encoding and data.isascii() and b"\x00" not in data:  # UTF-16 and UTF-32 have NUL bytes.
        return TextContent(data.rstrip(b"\x1a"), "")
    codec = encoding or _detect_encoding(data)
    try:
        text = data.decode(codec).lstrip("\ufeff").rstrip("\x1a\x00")
    except UnicodeError as error:
        raise AmbiguousFormatError(
            f"{name} is not {codec} text ({error}).", "Pass its --encoding, such as cp1252."
        ) from None
    if "\x00" in text:
        raise AmbiguousFormatError(
            f"{name} is not text.", "Save the prices as CSV, Parquet or xlsx, or pass its --encoding."
        )
    return TextContent(text.encode(), "" if encoding or codec.lower().startswith("utf") else codec)


def _detect_encoding(data: bytes) -> str:
    """Detect the encoding from a sample at the first non-ASCII byte."""
    import chardet

    # Rounding down keeps UTF-16 and UTF-32 code units aligned, and includes any byte-order mark.
    start = int((np.frombuffer(data or b" ", np.uint8) > 127).argmax()) // 16 * 16
    detection = chardet.detect(data[start : start + _SAMPLE_BYTES], include_encodings=_ENCODINGS)
    return detection["encoding"] or "latin-1"  # Binary data, which the caller rejects for its NUL bytes.


@contextlib.contextmanager
def suggest_encoding_option(guessed_encoding: str) -> Iterator[None]:
    """Name `--encoding` in any `InputError` raised while parsing text whose encoding was guessed.

    Parameters
    ----------
    guessed_encoding : str
        Detected code page. If it is empty, errors pass unchanged.
    """
    try:
        yield
    except InputError as error:
        if guessed_encoding:
            hint = f"The file was decoded as {guessed_encoding}. If that is wrong, pass --encoding."
            error.args = (f"{error} {hint}",)
        raise
