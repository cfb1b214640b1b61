"""Downloaded prices, kept on disk: a Parquet file for each ticker and interval.

An entry of format 1 has the columns `utc` and `close`. It may also have `open` and the metadata `details`,
under a digest of their own. Format 2 adds the columns `volume` and `traded` under that digest, and more
details. Format 3 adds `splits`; its `covered` spans are verified, and exchange volumes are in the base
currency. Each format has its own directory, so that an older release never overwrites bars that it cannot
read.
"""

import contextlib
import hashlib
import json
import os
import uuid
from dataclasses import asdict, dataclass, field
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import platformdirs
import pyarrow as pa

from copulatrade.diagnostics import Diagnostic

FORMAT_VERSION = 3
_METADATA_KEY = b"copulatrade"
#: Maps each column other than the close to its attribute of `DownloadDetails`.
_DETAIL_ATTRIBUTES = {"open": "opens", "volume": "volumes", "traded": "traded"}


@dataclass(frozen=True)
class DownloadDetails:
    """The contents of a download other than its closes. Field names are keys of the stored metadata."""

    opens: np.ndarray  # adjusted as the closes are
    currency: str | None  # the source's code for the unit of the prices, such as USD or GBp
    hours: tuple[float, float] | None  # the exchange's open and close, in hours after local midnight
    lacking: str | None  # the latest finished bar, if its close was null
    faults: list[tuple[str, str]]  # (date, description) of each adjustment error
    volumes: np.ndarray | None = None  # the value traded over the adjusted close
    traded: np.ndarray | None = None  # the close as it was quoted on its day
    #: Warnings from splicing downloads, as (first date, last date, text).
    caveats: list[tuple[str, str, str]] = field(default_factory=list)
    #: For a paginated history: the spans that are verified as complete, in Unix milliseconds.
    covered: list[tuple[int, int]] = field(default_factory=list)
    #: The stated splits as (local ex-date, new shares per old share), oldest first. None if not recorded.
    splits: list[tuple[str, float]] | None = None


@dataclass(frozen=True)
class Download:
    """The finished bars of a ticker, indexed in the exchange's time zone."""

    closes: pd.Series
    fetched: pd.Timestamp
    expires: pd.Timestamp  # from then on, a newer bar may exist
    details: DownloadDetails | None = None
    format_version: int = FORMAT_VERSION  # of the file that the entry was read from

    def to_frame(self) -> pd.DataFrame:
        """Return the columns close, open, volume and traded, with NaN for those that the entry lacks."""
        arrays = {column: getattr(self.details, name, None) for column, name in _DETAIL_ATTRIBUTES.items()}
        columns = {column: np.nan if values is None else values for column, values in arrays.items()}
        return pd.DataFrame({"close": self.closes.to_numpy(), **columns}, self.closes.index.as_unit("us"))


def get_cache_directory() -> Path:
    """Return COPULATRADE_CACHE, or else the user's cache directory. It may not exist yet."""
    return Path(
        os.environ.get("COPULATRADE_CACHE") or platformdirs.user_cache_dir("copulatrade")
    ).expanduser()


def get_entry_path(ticker: str, interval: str, version: int = FORMAT_VERSION) -> Path:
    """Return the path of a cache entry.

    Parameters
    ----------
    ticker, interval : str
        Key of the entry.
    version : int
        Format version.
    """
    return get_cache_directory() / f"prices-v{version}" / f"{interval}-{quote(ticker, safe='')}.parquet"


def _hash_closes(ticker: str, interval: str, closes: pd.Series) -> str:
    timestamps = closes.index.as_unit("us").asi8.astype("<i8")
    name = f"{ticker} {interval} {closes.index.tz}".encode()
    return hashlib.sha256(name + timestamps.tobytes() + closes.to_numpy("<f8").tobytes()).hexdigest()


def _hash_details(columns: dict[str, np.ndarray], detail_values: str) -> str:
    column_bytes = b"".join(values.astype("<f8").tobytes() for values in columns.values())
    return hashlib.sha256(detail_values.encode() + column_bytes).hexdigest()


def _read_details(table: pa.Table, metadata: dict[str, str]) -> DownloadDetails:
    columns = {
        column: table[column].to_numpy() for column in _DETAIL_ATTRIBUTES if column in table.column_names
    }
    if metadata["details_sha256"] != _hash_details(columns, metadata["details"]):
        raise ValueError("details_sha256 does not match the entry's details.")
    detail_values = json.loads(metadata["details"])
    detail_values["hours"] = detail_values["hours"] and tuple(detail_values["hours"])
    for name in ("faults", "caveats", "covered"):
        detail_values[name] = [tuple(row) for row in detail_values.get(name, ())]
    if detail_values.get("splits") is not None:
        detail_values["splits"] = [tuple(row) for row in detail_values["splits"]]
    return DownloadDetails(
        **detail_values, **{_DETAIL_ATTRIBUTES[column]: values for column, values in columns.items()}
    )


def load_entry(ticker: str, interval: str) -> Download | None:
    """Load the valid entry with the newest format version, or return None.

    Parameters
    ----------
    ticker, interval : str
        Key of the entry.
    """
    for version in range(FORMAT_VERSION, 0, -1):
        if download := _read_entry(ticker, interval, version):
            return download
    return None


def _read_entry(ticker: str, interval: str, version: int) -> Download | None:
    from pyarrow import parquet

    try:
        # A single read is atomic with respect to a concurrent replacement of the file.
        content = get_entry_path(ticker, interval, version).read_bytes()
        table = parquet.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        metadata = json.loads(table.schema.metadata[_METADATA_KEY])
        dates = pd.DatetimeIndex(table["utc"].to_numpy(), tz="UTC").tz_convert(metadata["zone"])
        closes = pd.Series(table["close"].to_numpy(), dates)
        if not 1 <= metadata["format"] <= FORMAT_VERSION or metadata["sha256"] != _hash_closes(
            ticker, interval, closes
        ):
            return None
        fetched, expires = (pd.Timestamp(metadata[key]).tz_convert("UTC") for key in ("fetched", "expires"))
        details = _read_details(table, metadata) if table.num_columns > 2 else None
    except OSError, pa.ArrowException, ValueError, LookupError, TypeError:
        return None
    return Download(closes, fetched, expires, details, version)


def store_entry(ticker: str, interval: str, download: Download) -> None:
    """Replace an entry atomically, so that neither a crash nor a concurrent run leaves a partial file.

    Parameters
    ----------
    ticker, interval : str
        Key of the entry.
    download : Download
        Contents of the entry.
    """
    from pyarrow import parquet

    closes, path = download.closes, get_entry_path(ticker, interval)
    metadata = {
        "format": FORMAT_VERSION,
        "zone": str(closes.index.tz),
        "fetched": download.fetched.isoformat(),
        "expires": download.expires.isoformat(),
        "sha256": _hash_closes(ticker, interval, closes),
    }
    columns = {"utc": closes.index.tz_convert(None).as_unit("us").to_numpy(), "close": closes.to_numpy(float)}
    if download.details:
        details = asdict(download.details)
        arrays = {column: details.pop(name) for column, name in _DETAIL_ATTRIBUTES.items()}
        arrays = {column: values for column, values in arrays.items() if values is not None}
        detail_values = json.dumps(details)
        metadata |= {"details": detail_values, "details_sha256": _hash_details(arrays, detail_values)}
        columns |= arrays
    path.parent.mkdir(parents=True, exist_ok=True)
    temp_path = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        parquet.write_table(pa.table(columns, metadata={_METADATA_KEY: json.dumps(metadata)}), temp_path)
        temp_path.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temp_path.unlink()


def try_store_entry(ticker: str, interval: str, download: Download) -> list[str]:
    """Call `store_entry`, and return a list with one warning if it raises `OSError`.

    Parameters
    ----------
    ticker, interval : str
        Key of the entry.
    download : Download
        Contents of the entry.
    """
    try:
        store_entry(ticker, interval, download)
    except OSError as error:
        return [
            Diagnostic(
                f"Cannot cache prices in {get_cache_directory()}: {error.strerror}. Set COPULATRADE_CACHE.",
                "cache",
            )
        ]
    return []
