"""Expand the input paths, and list the tickers in each price file."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import pandas as pd

from copulatrade import progress
from copulatrade.config.source import SourceOptions
from copulatrade.data.exceptions import AmbiguousFormatError, check_size
from copulatrade.data.parsers.columns.roles import PRICE_ROLES, classify_column
from copulatrade.data.parsers.columns.vendor_headers import is_bloomberg_ticker
from copulatrade.data.parsers.formats.content import read_content
from copulatrade.data.parsers.formats.decoding import TextContent, suggest_encoding_option
from copulatrade.data.parsers.formats.delimited import read_delimited
from copulatrade.data.parsers.formats.json_rows import is_json, read_json
from copulatrade.data.parsers.formats.workbook import build_sheet_tables
from copulatrade.data.parsers.frames import convert_frame_to_table
from copulatrade.data.parsers.permnos import PermnoReader
from copulatrade.data.parsers.readers import TickerReader
from copulatrade.data.parsers.sheets import list_sheet_tickers
from copulatrade.errors import InputError, format_list

_EXTENSIONS = (
    "csv|tsv|txt|tab|parquet|pq|feather|ftr|arrows?|ipc|(?:nd)?jsonl?|xlsx|xlsm|xls|ods|gz|bz2|xz|zst|zip"
)
_SUFFIX = re.compile(rf"(\.({_EXTENSIONS}))+$", re.IGNORECASE)


@dataclass(frozen=True)
class _InputFile:
    path: Path
    ticker: str | None = None  # from TICKER=FILE
    is_in_directory: bool = False

    @property
    def stem(self) -> str:
        return _SUFFIX.sub("", self.path.name) or self.path.name


def read_files(
    paths: Sequence[str], source: SourceOptions, tickers: Sequence[str] | None
) -> tuple[list[TickerReader], list[InputError]]:
    """List the tickers in files and directories, without parsing their prices yet.

    An unreadable file raises at once only if it was named explicitly and is needed.

    Parameters
    ----------
    paths : sequence of str
        Files, directories or TICKER=FILE specifications.
    source : SourceOptions
        Parsing options.
    tickers : sequence of str or None
        Requested tickers; None requests all.

    Returns
    -------
    readers : list of (str, callable)
        Each ticker and the function that reads its quotes.
    failures : list of InputError
        Errors of the skipped files.
    """
    files = list(
        {(file.path.resolve(), file.ticker): file for p in paths for file in _expand_path(p)}.values()
    )
    requested = {ticker.casefold() for ticker in tickers or ()}
    # In a large directory, the files named after the requested tickers are nearly always sufficient.
    likely_files = [
        file
        for file in files
        if not file.is_in_directory or not requested or _contains_ticker(file.stem, requested)
    ]
    readers: list[TickerReader] = []
    failures: list[InputError] = []
    other_files = sorted(set(files) - set(likely_files), key=lambda file: file.path)
    for batch in (likely_files, other_files):
        for file in progress.track_progress(batch, "Reading files"):
            try:
                file_readers = _list_file_tickers(file, source, requested)
            except InputError as error:
                is_requested = (file.ticker or file.stem).casefold() in requested
                if is_requested or len(files) == 1 or not (requested or file.is_in_directory):
                    raise
                failures.append(error)
            else:
                # Dropping unneeded readers frees their tables. A PERMNO may be requested by another ticker.
                for name, read in file_readers:
                    is_needed = (
                        not requested or name.casefold() in requested or isinstance(read, PermnoReader)
                    )
                    readers.append((name, read if is_needed else _raise_not_requested))
        if requested <= {name.casefold() for name, _ in readers}:
            if batch is likely_files:  # each unread file counts as one of the source's tickers
                readers += [(file.stem, _raise_not_requested) for file in other_files]
            break
    return readers, failures


def _raise_not_requested() -> NoReturn:
    raise AssertionError("only the tickers asked for are read")


def _contains_ticker(stem: str, tickers: set[str]) -> bool:
    stem = stem.casefold()
    return any(t in stem and re.search(rf"(?<![a-z0-9]){re.escape(t)}(?![a-z0-9])", stem) for t in tickers)


def _find_existing_path(text: str) -> Path | None:
    try:
        return path if (path := Path(text).expanduser()).exists() else None
    except OSError, RuntimeError:  # a name too long, or ~ of an unknown user
        return None


def _expand_path(specification: str) -> list[_InputFile]:
    # A ticker may itself contain "=", as in EURUSD=X=euro.csv.
    splits = [
        (specification[: separator.start()].strip(), specification[separator.end() :])
        for separator in re.finditer("(?<=.)=(?=.)", specification)
    ]
    candidates: list[tuple[str | None, str]] = [(None, specification), *splits]
    ticker, path = next(
        (
            (name, candidate_path)
            for name, text in candidates
            if (candidate_path := _find_existing_path(text))
        ),
        (None, None),
    )
    if path is None:
        raise InputError(
            f"There is no file or directory {candidates[-1][1]}. --data takes a path, TICKER=FILE, "
            "sample or yahoo."
        )
    if not path.is_dir():
        return [_InputFile(path, ticker)]
    files = []
    for candidate_path in _iterate_price_files(path):
        files.append(_InputFile(candidate_path, ticker, is_in_directory=not ticker))
        check_size(str(path), files=len(files))
    if not files:
        raise InputError(f"The directory {path} has no CSV, TSV, TXT, JSON, Parquet, Feather or xlsx files.")
    return files


def _iterate_price_files(directory: Path) -> Iterator[Path]:
    """Yield the price files of a directory, or those of its subdirectories if it has none."""
    for parent, subdirectories, names in os.walk(directory):
        file_names = sorted(
            name for name in names if _SUFFIX.search(name) and not name.startswith((".", "~$"))
        )
        # JSON files may be only metadata.
        has_price_files = any(not name.lower().endswith(".json") for name in file_names)
        subdirectories[:] = (
            [] if has_price_files else sorted(name for name in subdirectories if not name.startswith("."))
        )
        yield from (Path(parent, name) for name in file_names)


def _list_content_tickers(file: _InputFile, source: SourceOptions) -> list[TickerReader]:
    name = str(file.path)
    content = read_content(file.path, check_size, source.encoding, source.sheet)
    with suggest_encoding_option(content.guessed_encoding if isinstance(content, TextContent) else ""):
        if isinstance(content, pd.DataFrame):
            tables = {"": convert_frame_to_table(content, name)}
        elif isinstance(content, list):
            tables = build_sheet_tables(content, file.path, source)
        elif is_json(content.data):
            tables = read_json(content.data, name)
        else:
            tables = {"": read_delimited(content.data, content.guessed_encoding, name, source)}
        return list_sheet_tickers(tables, source, name, file.stem)


def _list_file_tickers(file: _InputFile, source: SourceOptions, requested: set[str]) -> list[TickerReader]:
    readers = _list_content_tickers(file, source)
    if file.ticker is not None:
        return _assign_ticker(readers, file.ticker, file.path)
    if file.stem.casefold() in requested - {name.casefold() for name, _ in readers}:
        return readers + [(file.stem, read) for _, read in _select_default_series(readers)]
    return readers


def _select_default_series(readers: list[TickerReader]) -> list[TickerReader]:
    """Select the series that the file name also identifies: a Close column, or a single Bloomberg ticker."""
    if len(readers) == 1:
        return readers if is_bloomberg_ticker(readers[0][0]) else []
    return [entry for entry in readers if classify_column(entry[0]) in PRICE_ROLES and len(entry[0]) > 3][:1]


def _assign_ticker(readers: list[TickerReader], ticker: str, path: Path) -> list[TickerReader]:
    chosen = readers if len(readers) == 1 else [o for o in readers if o[0].casefold() == ticker.casefold()]
    chosen = chosen or _select_default_series(readers)
    if not chosen:
        raise AmbiguousFormatError(
            f"{ticker}={path} names one ticker, but the file has {format_list(dict(readers), 8)}.",
            "Pass the path alone, or choose with --price-column.",
        )
    return [(ticker, read) for _, read in chosen]
