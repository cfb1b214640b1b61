"""Parse a date column, with optional times and UTC offsets, into timestamps."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from copulatrade.config.source import SourceOptions
from copulatrade.data.parsers.dates import parse_date_candidates, parse_dates, parse_with_format
from copulatrade.data.parsers.table import is_text, sample_cells

_TIME_PATTERN = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\.?)?"
_OFFSET_PATTERN = r"(?:Z|UTC|GMT)?(?:[-+]\d\d?(?::?\d\d)?)?"
_TIMESTAMP_PATTERN = (
    rf"^(?P<day>.*?)(?:[\sT,_-]+(?P<clock>{_TIME_PATTERN}|\d{{6}})\s*(?P<offset>{_OFFSET_PATTERN})"
    r"(?:\s*(?:[A-Z]{2,4}|[A-Z][A-Za-z]+/[\w/]+|\([A-Z][A-Za-z ]+\)))?)?$"
)
_match_timestamp, is_time_of_day = (
    re.compile(_TIMESTAMP_PATTERN).match,
    re.compile(rf"{_TIME_PATTERN}\s*{_OFFSET_PATTERN}").fullmatch,
)
#: A time without colons, alone or after the digits of its day.
is_compact_time = re.compile(r"\d{1,6}|(?:19|20)\d{12}(?:000)?").fullmatch
#: Later or earlier epoch times, about 220 years from 1970, are invalid.
_MAX_EPOCH_MICROSECONDS = 7e15


@dataclass(frozen=True)
class ParsedTimestamps:
    """Timestamps of a column.

    Parameters
    ----------
    local : ndarray of datetime64[us]
        Local time of each row, NaT where invalid.
    utc : ndarray of datetime64[us] or None
        UTC time of each row, if the data gives offsets.
    """

    local: np.ndarray
    utc: np.ndarray | None = None

    def __getitem__(self, rows: np.ndarray | slice) -> ParsedTimestamps:
        return ParsedTimestamps(self.local[rows], None if self.utc is None else self.utc[rows])


def is_date(cell: str, date_format: str | None = None) -> bool:
    """Check whether a cell can be a date, including compact dates and epoch times.

    Parameters
    ----------
    cell : str
        Stripped cell text.
    date_format : str, optional
        User's strptime format, accepted in addition to the inferred ones.
    """
    cell = cell.lstrip("'")
    if date_format and parse_with_format(cell, date_format):
        return True
    if re.fullmatch(r"-?(\d{9,10}|\d{12,16}|\d{18,19})(\.0+)?|\d(\.\d+)?[eE]\+(09|12)", cell):
        return True
    if not 6 <= len(cell) < 80 or re.fullmatch(r"\d{6}|[-+$]?\d*[.,]\d*", cell):
        return False
    parts = _match_timestamp(cell)
    return bool(parts and parse_date_candidates(parts["day"]))


def is_early_epoch_range(cells: list[str]) -> bool:
    """Check whether cells can be epoch times starting before 1973, which are negative or have few digits.

    Parameters
    ----------
    cells : list of str
        Sample of a column.
    """
    if not cells or not all(re.fullmatch(r"-?\d+(\.0+)?", cell) for cell in cells):
        return False
    numbers = sorted(map(float, cells))
    return numbers[0] <= -86_400 or (numbers[0] < 1e8 <= numbers[-1] and sum(n >= 1e8 for n in numbers) > 1)


def parse_timestamps(
    dates: pa.Array, times: pa.Array | None, source: SourceOptions, table_name: str
) -> ParsedTimestamps:
    """Parse a date column and its optional time column.

    Parameters
    ----------
    dates : pyarrow.Array
        Text, numbers, dates or timestamps.
    times : pyarrow.Array or None
        Times of day of the same rows.
    source : SourceOptions
        Supplies `date_format` and `timezone`.
    table_name : str
        Name for error messages.
    """
    if times is not None and is_text(times) and any(is_time_of_day(cell) for cell in sample_cells(times, 3)):
        date_text = pc.replace_substring_regex(_cast_to_text(dates), r"[ T]00:00:00(\.0+)?$", "")
        time_text = pc.utf8_trim_whitespace(_cast_to_text(times)).fill_null("?")
        timestamps = _parse_text_timestamps(
            pc.binary_join_element_wise(date_text, time_text, pa.scalar(" ", date_text.type)),
            source,
            table_name,
        )
    else:
        timestamps = _parse_date_column(dates, source, table_name)
        if times is not None:
            timestamps = ParsedTimestamps(timestamps.local.astype("M8[D]") + _parse_compact_times(times))
    if source.timezone and timestamps.utc is not None:
        converted = pd.DatetimeIndex(timestamps.utc).tz_localize("UTC").tz_convert(source.timezone)
        return ParsedTimestamps(converted.tz_localize(None).to_numpy(), timestamps.utc)
    return timestamps


def _cast_to_text(column: pa.Array) -> pa.Array:
    return column.cast(pa.large_string())


def _cast_to_datetime64(column: pa.Array) -> np.ndarray:
    return column.to_numpy(zero_copy_only=False).astype("M8[us]", copy=False)


def _parse_date_column(dates: pa.Array, source: SourceOptions, table_name: str) -> ParsedTimestamps:
    if pa.types.is_timestamp(dates.type) and dates.type.tz:
        return ParsedTimestamps(_cast_to_datetime64(pc.local_timestamp(dates)), _cast_to_datetime64(dates))
    if pa.types.is_timestamp(dates.type) or pa.types.is_date(dates.type):
        return ParsedTimestamps(_cast_to_datetime64(dates))
    return _parse_text_timestamps(
        _cast_to_text(dates if is_text(dates) else _try_cast_to_integer(dates)), source, table_name
    )


def _try_cast_to_integer(numbers: pa.Array) -> pa.Array:
    with contextlib.suppress(pa.ArrowInvalid):
        return numbers.cast(pa.int64())
    return numbers


def _parse_text_timestamps(text: pa.Array, source: SourceOptions, table_name: str) -> ParsedTimestamps:
    date_format = source.date_format
    if not date_format and not pc.any(pc.starts_with(text[:50], "25")).as_py():  # a Buddhist year
        with contextlib.suppress(pa.ArrowInvalid):
            text[:50].cast(pa.timestamp("us"))  # a cast that fails is slow, so fail on a few cells
            return ParsedTimestamps(_cast_to_datetime64(text.cast(pa.timestamp("us"))))
    text = pc.utf8_trim(text, " \t\u00a0'")
    examples = [cell for cell in sample_cells(text, 10) if re.search(r"\d", cell)]
    day_format = re.sub(r"[ T,_-]*%[HITX].*", "", date_format) if date_format else None
    if (
        date_format
        and date_format != day_format
        and "%z" not in date_format
        and any(parse_with_format(cell, date_format) for cell in examples)
    ):
        return ParsedTimestamps(
            _parse_unique_values(
                text, lambda cells: np.array([parse_with_format(c, date_format) for c in cells], "M8[us]")
            )
        )
    numbers = [cell for cell in examples if re.fullmatch(r"-?\d+(\.\d+)?([eE]\+?\d+)?", cell)]
    matches_format = day_format and any(parse_with_format(cell, day_format) for cell in numbers)
    if (
        2 * len(numbers) > len(examples)
        and not matches_format
        and (timestamps := _parse_numeric_timestamps(text, numbers))
    ):
        return timestamps
    parts = pc.extract_regex(text, _TIMESTAMP_PATTERN)
    date_text, time_text, offset_text = parts.flatten()
    local = _parse_unique_values(date_text, lambda cells: parse_dates(cells, day_format, table_name)).astype(
        "M8[us]"
    )
    local = local + _parse_unique_values(time_text, _parse_times_of_day)
    offsets = _parse_unique_values(
        offset_text, lambda cells: np.array([_parse_utc_offset(cell) for cell in cells], "m8[m]")
    )
    return ParsedTimestamps(local, None if np.isnat(offsets[~np.isnat(local)]).any() else local - offsets)


def _parse_unique_values(text: pa.Array, parse: Callable[[list[str]], np.ndarray]) -> np.ndarray:
    """Parse each distinct text once: 5 million minute bars have a few thousand days and 1,440 times."""
    encoded = text.fill_null("").dictionary_encode()
    return parse(encoded.dictionary.to_pylist())[encoded.indices.to_numpy()]


def _parse_times_of_day(texts: list[str]) -> np.ndarray:
    """Return the time since midnight of each string: zero if it is empty, and NaT if it is invalid."""
    # pandas rejects two forms that exports use: 16:00 PM, and 24:00 for the end of a day.
    times = pd.Series(texts, dtype=str).str.replace(r"^((?:1[3-9]|2\d):[\d:.,]+).*", r"\1", regex=True)
    # pandas parses anything but ISO 8601 in Python, so 12-hour times are first rewritten as morning times.
    afternoon_offsets = times.str.contains("[Pp]").to_numpy() * np.timedelta64(12, "h")
    times = times.str.replace(r"^12(:.*[AaPp])", r"00\1", regex=True).str.replace(",", ".")
    times = times.str.replace(r"\s*[AaPp].*", "", regex=True).str.replace(r"^(\d:)", r"0\1", regex=True)
    timestamps = ("1970-01-01 " + times).mask(times.str.fullmatch(r"24[0:.]+"), "1970-01-02")
    parsed = pd.to_datetime(timestamps, format="mixed", errors="coerce").dt.round("us")
    return parsed.to_numpy("M8[us]").view("m8[us]") + afternoon_offsets


def _parse_utc_offset(text: str) -> int | None:
    """Return minutes ahead of UTC, or None if `text` is empty."""
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", text):
        return int(match[1] + "1") * (60 * int(match[2]) + int(match[3] or 0))
    return 0 if text else None


def _parse_compact_times(times: pa.Array) -> np.ndarray:
    """Parse HHMMSS, HHMM or HH, with or without leading zeros."""

    def parse(cells: list[str]) -> np.ndarray:
        cells = [cell[8:14] if len(cell) > 6 and is_compact_time(cell) else cell for cell in cells]
        width = max((len(cell) + len(cell) % 2 for cell in cells if cell.isdigit()), default=6)
        padded = [cell.zfill(width).ljust(6, "0") if cell.isdigit() and width <= 6 else "?" for cell in cells]
        return _parse_times_of_day(padded)

    return _parse_unique_values(pc.utf8_trim_whitespace(_cast_to_text(times)), parse)


def _parse_numeric_timestamps(text: pa.Array, examples: list[str]) -> ParsedTimestamps | None:
    """Parse epoch times, spreadsheet serials, years or YYYYMMDDhhmm[ss]. Return None for 6 or 8 digits."""
    median = sorted(map(float, examples))[len(examples) // 2]
    is_early = is_early_epoch_range(examples)
    if (1e5 <= median < 1e8 and not is_early) or all(re.fullmatch(r"\d{6}", cell) for cell in examples):
        return None
    for date_format, width in (("%Y", 4), ("%Y%m%d%H%M", 12), ("%Y%m%d%H%M%S", 14)):
        if all(
            len(cell) == width and cell[:2] in ("18", "19", "20") and parse_with_format(cell, date_format)
            for cell in examples
        ):
            return ParsedTimestamps(
                _cast_to_datetime64(pc.strptime(text, date_format, "us", error_is_null=True))
            )
    numeric_text = pc.if_else(pc.match_substring_regex(text, r"^-?\d+(\.\d+)?([eE]\+?\d\d?)?$"), text, None)
    values = numeric_text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    if median < 1e5 and not is_early:
        # Days since 30 December 1899. A count of rows is far smaller than any date since 1927.
        days = np.where((values > 1e4) & (values < 1e5), values, np.nan)
        return ParsedTimestamps(
            pd.to_datetime(days, unit="D", origin="1899-12-30").round("s").to_numpy("M8[us]")
        )
    # The unit goes row by row, because Binance's files changed from milliseconds to microseconds.
    magnitude = np.maximum(np.abs(values), 1)
    largest = np.nanmax(magnitude, initial=1)
    if is_early or ((magnitude > largest / 500) & (magnitude < largest / 20)).any():
        magnitude = np.full_like(magnitude, largest)  # near 1970 a number is small in any unit
    scale = np.select([magnitude < 1e10, magnitude < 1e13, magnitude < 1e16], [1e6, 1e3, 1], 1e-3)
    microseconds = np.round(values * scale)
    utc = np.where(np.abs(microseconds) < _MAX_EPOCH_MICROSECONDS, microseconds, np.nan).astype("M8[us]")
    return ParsedTimestamps(utc, utc)
