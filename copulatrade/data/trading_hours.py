"""Trading sessions: their bounds, and the bars on which signals must be flat."""

from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd

from copulatrade.config.backtest.hours import get_session_minutes
from copulatrade.data.calendar import DAY, format_timestamp
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, make_unknown_name_error

_MINUTE = np.timedelta64(1, "m")


def compute_session_dates(dates: pd.Index, hours: str) -> np.ndarray:
    """Compute each bar's session date. A session starts at midnight, unless `hours` span midnight.

    Parameters
    ----------
    dates : Index of shape (bar_count,)
        Bar timestamps.
    hours : str
        The value of --hours.
    """
    open_minute, close_minute = get_session_minutes(hours)
    return (dates.to_numpy() - (open_minute if close_minute > 24 * 60 else 0) * _MINUTE).astype("M8[D]")


def require_one_zone(warnings: Iterable[str]) -> None:
    """Raise `InputError` if mixed time zones moved the prices to UTC.

    Parameters
    ----------
    warnings : iterable of str
        Warnings from loading the prices.
    """
    if any(Diagnostic.from_text(warning).kind == "mixed zones" for warning in warnings):
        raise InputError(
            "--hours needs one time zone, and the tickers' UTC offsets differ. Pass --timezone with the zone "
            "of --hours, such as America/New_York."
        )


def require_hours(dates: pd.Index, hours: str, calendar: str | None, zone: str | None) -> None:
    """Raise `InputError` unless the bars are intraday and at least one lies within `hours`.

    Parameters
    ----------
    dates, hours, calendar, zone
        As in `compute_session_bounds`.
    """
    days = compute_session_dates(dates, hours)
    if not (days[1:] == days[:-1]).any():
        raise InputError(
            "--hours needs several bars a day, and these prices have one at most. Use intraday prices, such "
            "as --interval 5m, or drop --hours."
        )
    opens, closes = compute_session_bounds(dates, hours, calendar, zone)
    timestamps = dates.to_numpy()
    if not ((timestamps >= opens) & (timestamps < closes)).any():
        raise InputError(
            f"No bar lies within --hours {hours}: the first is stamped {format_timestamp(dates[0])}. Give "
            "the hours on the clock of the prices, or convert those with --timezone, and with "
            "--file-timezone too if their times have no UTC offset."
        )


def compute_session_bounds(
    dates: pd.Index, hours: str, calendar: str | None, zone: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the open and close time of each bar's session.

    Parameters
    ----------
    dates : Index of shape (bar_count,)
        Bar timestamps.
    hours : str
        The value of --hours.
    calendar : str or None
        Exchange code whose early closes apply.
    zone : str or None
        Time zone of `dates`, or None for the exchange's.
    """
    days = compute_session_dates(dates, hours)
    open_minute, close_minute = get_session_minutes(hours)
    opens, closes = (
        (days + open_minute * _MINUTE).astype("M8[s]"),
        (days + close_minute * _MINUTE).astype("M8[s]"),
    )
    if calendar:
        early_close_times = get_early_closes(calendar, dates[0].year, dates[-1].year, zone)
        last_days = pd.DatetimeIndex((closes - _MINUTE).astype("M8[D]"))
        closes = np.fmin(closes, early_close_times.reindex(last_days).to_numpy().astype("M8[s]"))
    return opens, closes


def find_bars_outside_session(
    dates: pd.Index, first_trading_bar: int, lag: int, hours: str, calendar: str | None, zone: str | None
) -> np.ndarray:
    """Find the bars before the session, and those whose order would fill on its last bar or later.

    The test uses clock time, because a session's last bar is not known in advance.

    Parameters
    ----------
    dates, hours, calendar, zone
        As in `compute_session_bounds`.
    first_trading_bar : int
        The bar size is estimated from the bars up to this index.
    lag : int
        Bars between a signal and its fill.
    """
    timestamps, (opens, closes) = dates.to_numpy(), compute_session_bounds(dates, hours, calendar, zone)
    days = compute_session_dates(dates[: first_trading_bar + 1], hours)
    steps = np.sort(np.diff(timestamps[: first_trading_bar + 1])[days[1:] == days[:-1]])
    step = steps[(len(steps) - 1) // 2] if len(steps) else DAY
    return (timestamps < opens) | (timestamps + (lag + 1) * step >= closes)


@cache
def get_early_closes(code: str, first_year: int, last_year: int, zone: str | None) -> pd.Series:
    """Return the close time of each shortened session, indexed by date.

    Parameters
    ----------
    code : str
        Upper-case exchange code, such as XNYS.
    first_year, last_year : int
        Inclusive period.
    zone : str or None
        Time zone of the result, or None for the exchange's.
    """
    import exchange_calendars

    codes = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if code not in codes:
        raise make_unknown_name_error("--calendar", code, codes.values())
    try:
        exchange = exchange_calendars.get_calendar(codes[code], f"{first_year}-01-01", f"{last_year}-12-31")
    except ValueError as error:
        raise InputError(f"--calendar {code} does not cover {first_year} to {last_year}. {error}") from error
    closes = exchange.closes[exchange.early_closes].dt.tz_convert(zone or exchange.tz).dt.tz_localize(None)
    return closes.set_axis(pd.DatetimeIndex(closes).normalize())
