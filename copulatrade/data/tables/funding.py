"""Read the funding rates of perpetual futures."""

import re
import zoneinfo
from collections.abc import Iterator
from datetime import timedelta, timezone, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.tables.grids import Grid, Row, TableSource
from copulatrade.data.tables.text_table import TextTable
from copulatrade.data.tables.tickers import read_ticker_rows
from copulatrade.errors import InputError

_REQUIRED_COLUMNS = "time, ticker and rate"
_RATE = "(?:last)?(?:funding)?rate(?:pct|percent)?|funding"
#: The usual rate is 0.0001 a settlement, and exchanges cap it at a few hundredths.
_MAX_MEDIAN_RATE, _MAX_RATE = 0.008, 0.1


def read_funding(
    source: TableSource, zone: str | None = None, zone_flag: str = "--funding-timezone"
) -> pd.DataFrame:
    """Read funding settlements, omitting rows without a rate.

    Parameters
    ----------
    source : path or DataFrame
        Time, ticker and rate columns.
    zone : str, optional
        Zone of times without an offset, such as Asia/Shanghai or UTC+8. The default is UTC.
    zone_flag : str
        Option that supplied `zone`, for messages.

    Returns
    -------
    DataFrame
        `time` (UTC, ascending), `ticker` and `rate` (a fraction, paid by longs if positive).
    """
    local_zone = _parse_timezone(zone or "UTC", zone_flag)
    text_table, ticker_column = read_ticker_rows(
        source, "--funding", _REQUIRED_COLUMNS, _RATE, _add_archive_ticker
    )
    timestamps = text_table.parse_required_timestamps(text_table.find_date_column(_REQUIRED_COLUMNS))
    if zone is None and timestamps.utc is None and text_table.find_column("contracts") is not None:
        raise InputError(
            f"{text_table.name} has the columns of Binance's web export, whose times have no zone and are "
            f"usually in UTC+8. Pass {zone_flag} UTC+8, or the zone that the file was exported in."
        )
    times = pd.DatetimeIndex(timestamps.local if timestamps.utc is None else timestamps.utc)
    if timestamps.utc is None:
        times = times.tz_localize(local_zone, ambiguous=True, nonexistent="shift_forward").tz_convert(None)
    table = pd.DataFrame(
        {
            "time": times.floor("s"),  # Binance's run some milliseconds late, which would be the next bar
            "ticker": [
                re.sub(r"(?i)\s+perp(?:etual)?$", "", name) for name in text_table.get_texts(ticker_column)
            ],
            "rate": _parse_rates(text_table),
        }
    ).dropna()
    if table.empty:
        raise InputError(f"{text_table.name} has no funding rates. It needs {_REQUIRED_COLUMNS}.")
    return text_table.drop_duplicate_rows(table, "time").sort_values("time", kind="stable", ignore_index=True)


def _add_archive_ticker(grid: Grid) -> Iterator[Row]:
    """Binance's monthly archives give the ticker only in the file name: BTCUSDT-fundingRate-2024-01.csv."""
    name_match, is_archive = re.match(r"(\w+)-fundingRate-", Path(grid.name).name), False
    for index, row in enumerate(grid.rows):
        if index == 0:
            is_archive = row.cells == ["calc_time", "funding_interval_hours", "last_funding_rate"]
        if name_match and is_archive:
            yield Row(row.number, [name_match[1] if index else "ticker", *row.cells])
        else:
            yield row


def _parse_rates(text_table: TextTable) -> np.ndarray:
    column = text_table.find_first_column("(?:funding)?rate", _RATE) or 0
    name, texts = text_table.names[column], text_table.get_texts(column)
    has_percent_sign = np.array([text.endswith("%") for text in texts], bool)
    is_percent = has_percent_sign | ("%" in name or normalize_name(name).endswith(("pct", "percent")))
    rates = text_table.parse_values([column], unit="%")[:, 0] / np.where(is_percent, 100, 1)
    remedy = "Give each settlement's rate as a fraction, such as 0.0001, or with its sign, as 0.01%."
    for row in np.flatnonzero(np.abs(rates) > _MAX_RATE).tolist():
        raise text_table.make_row_error(
            row, f"the rate is {texts[row]!r}, which no exchange charges. {remedy}"
        )
    fractional_rates = np.abs(rates[~is_percent & ~np.isnan(rates)])
    if len(fractional_rates) >= 30 and np.median(fractional_rates) > _MAX_MEDIAN_RATE:
        raise InputError(
            f"{text_table.name} seems to be in percent: its median rate is "
            f"{np.median(fractional_rates):g}. {remedy}"
        )
    return rates


def _parse_timezone(name: str, flag: str) -> tzinfo:
    if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip().upper()):
        utc_offset = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(utc_offset if offset[1] == "+" else -utc_offset)
    if name != "UTC" and name not in zoneinfo.available_timezones():
        raise InputError(f"Unknown {flag} {name!r}. Name one like UTC+8 or Asia/Shanghai.")
    return zoneinfo.ZoneInfo(name)
