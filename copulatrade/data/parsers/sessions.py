"""Assign trading days to daily bars, which may be timestamped at the previous evening's session open."""

import numpy as np
import pandas as pd

from copulatrade.data.calendar import (
    DAY,
    FRIDAY,
    MONDAY,
    SATURDAY,
    SUNDAY,
    estimate_bar_days,
    format_timestamp,
    get_weekdays,
)
from copulatrade.data.exceptions import AmbiguousFormatError
from copulatrade.data.parsers.timestamps import ParsedTimestamps
from copulatrade.diagnostics import Diagnostic

_HOUR = np.timedelta64(1, "h")
#: UTC hour by which Sunday's markets have closed and Monday's have not opened.
_EVENING_HOUR_UTC = 17
#: Time zone and hour of the day boundary in markets that also trade at weekends.
_DAY_STARTS = (("UTC", 0), ("America/New_York", 17), ("Europe/Helsinki", 0), ("Europe/Berlin", 0))


def assign_trading_days(
    timestamps: ParsedTimestamps, timezone: str | None, table_name: str
) -> tuple[np.ndarray, list[str]]:
    """Assign a trading day to each daily or slower bar.

    Parameters
    ----------
    timestamps : ParsedTimestamps
        Bar timestamps in ascending order.
    timezone : str or None
        Requested zone. "UTC" keeps the dates as written.
    table_name : str
        Name for messages.

    Returns
    -------
    days : ndarray of datetime64[D]
        Trading day of each bar.
    warnings : list of str
        Reports shifted or doubtful dates.
    """
    days = timestamps.local.astype("M8[D]")
    if timezone == "UTC":  # the way to keep the dates as they are written
        return days, []
    hours, weekday = (timestamps.local - days) / _HOUR, get_weekdays(days)
    is_evening = _is_evening(timestamps, days, hours)
    around_midnight = (hours <= 3).any() and (is_evening | (hours <= 3)).all() and is_evening.sum() > 1
    evening_counts = np.bincount(weekday[is_evening], minlength=7)
    # An evening's bar is the next day's if such evenings include Sunday's and not Friday's.
    is_weekday_market = evening_counts[SUNDAY] > 5 * evening_counts[FRIDAY] or (
        evening_counts[SATURDAY] > 0 and evening_counts[FRIDAY] == 0
    )
    is_close_time = evening_counts[FRIDAY] > 0 and evening_counts[SUNDAY] == 0
    if (
        is_weekday_market
        or (around_midnight and not is_close_time)
        or (evening_counts[SUNDAY] and _is_at_day_boundary(timestamps))
    ):
        return _shift_days(
            timestamps,
            days,
            is_evening,
            1,
            f"{table_name} stamps daily bars on the evening before their session",
        )
    early_weekdays = weekday[hours <= 3]
    if (
        around_midnight
        and is_close_time
        and (early_weekdays == SATURDAY).any()
        and not (early_weekdays == MONDAY).any()
    ):
        return _shift_days(
            timestamps, days, ~is_evening, -1, f"{table_name} stamps some daily bars after the day has ended"
        )
    return days, [] if timezone else _check_sunday_timestamps(timestamps, hours, weekday, table_name)


def _is_evening(timestamps: ParsedTimestamps, days: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Flag evening session opens, which fall on a multiple of five minutes, unlike 23:59:59."""
    if timestamps.utc is None:  # 17:00 starts New York's currency day; Tel Aviv's Sunday ends a little later
        is_late = (hours == 17) | (hours >= 18)
    else:
        is_late = (hours >= 12) & ((timestamps.utc - days) / _HOUR >= _EVENING_HOUR_UTC) | (hours >= 21)
    return is_late & (hours * 12 % 1 < 1e-6)


def _is_at_day_boundary(timestamps: ParsedTimestamps) -> bool:
    instants = pd.DatetimeIndex(timestamps.local if timestamps.utc is None else timestamps.utc).tz_localize(
        "UTC"
    )
    return any((instants.tz_convert(zone).hour == hour).all() for zone, hour in _DAY_STARTS)


def _shift_days(
    timestamps: ParsedTimestamps, days: np.ndarray, shift_mask: np.ndarray, day_offset: int, cause: str
) -> tuple[np.ndarray, list[str]]:
    shifted_days = days + shift_mask * day_offset * DAY
    if 2 * np.isin(shifted_days[shift_mask], days[~shift_mask]).sum() > shift_mask.sum():
        return days, []  # Sunday evening has a short bar of its own, beside Monday's
    time_text = format_timestamp(timestamps.local[shift_mask][0])[11:16] or "00:00"
    return shifted_days, [
        Diagnostic(
            f"{cause}, such as at {time_text}. Those bars were dated by their trading day, a day "
            f"{'later' if day_offset > 0 else 'earlier'}.",
            "session dates",
        )
    ]


def _check_sunday_timestamps(
    timestamps: ParsedTimestamps, hours: np.ndarray, weekday: np.ndarray, table_name: str
) -> list[str]:
    """Report Sunday-afternoon UTC timestamps, which may be Tokyo's Monday or Riyadh's Sunday close."""
    if estimate_bar_days(timestamps.local) >= 2:
        return []
    is_utc = timestamps.utc is not None and (timestamps.local == timestamps.utc).all()
    is_sunday = (weekday == SUNDAY) & (hours >= 10)
    if is_utc and is_sunday.any() and not (weekday == SATURDAY).any():
        raise AmbiguousFormatError(
            f"{table_name} stamps daily bars in UTC, such as Sunday "
            f"{format_timestamp(timestamps.local[is_sunday][0])}, so the exchange's date may be the next "
            "day.",
            "Pass the exchange's --timezone, such as Asia/Tokyo, or UTC to keep these dates.",
        )
    if is_sunday.any() and ((hours >= (15 if is_utc else 17)) & (hours % 1 == 0)).all():
        return [
            Diagnostic(
                f"{table_name} stamps daily bars late in the day, at weekends too, and they keep those "
                "dates. If a stamp is the start of its bar, that is a day early: pass the --timezone in "
                "which it is midnight.",
                "late timestamps",
            )
        ]
    return []
