"""Bar sizes, trading weeks and annualization factors."""

import numpy as np
import pandas as pd

DAY = np.timedelta64(1, "D")
#: Values of `get_weekdays`.
MONDAY, FRIDAY, SATURDAY, SUNDAY = 0, 4, 5, 6
_COARSE_PERIODS_PER_YEAR = np.array([52, 26, 12, 4, 2, 1])


def format_timestamp(timestamp: object) -> str:
    """Format a timestamp as an ISO date, with the time unless it is midnight.

    Parameters
    ----------
    timestamp : object
        Any value that `pandas.Timestamp` accepts.
    """
    return pd.Timestamp(timestamp).isoformat(sep=" ").removesuffix(" 00:00:00")


def get_weekdays(days: np.ndarray) -> np.ndarray:
    """Return 0 for Monday to 6 for Sunday. Day 0 of NumPy's calendar is a Thursday.

    Parameters
    ----------
    days : ndarray of datetime64[D]
        Dates.
    """
    return (days.astype(np.int64) + 3) % 7


def estimate_bar_days(timestamps: np.ndarray) -> float:
    """Estimate the median time between consecutive bars, in days.

    Parameters
    ----------
    timestamps : ndarray of shape (bar_count,)
        Ascending timestamps.
    """
    if len(timestamps) < 2:
        return 1.0
    stride = max(1, len(timestamps) // 1000) | 1
    steps = np.sort(timestamps[1::stride] - timestamps[:-1:stride])
    return float(steps[(len(steps) - 1) // 2] / DAY)


def _count_bars_by_day(timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the calendar days that `timestamps` span, and the bar count of each."""
    days = np.arange(timestamps[0].astype("M8[D]"), timestamps[-1].astype("M8[D]") + 2 * DAY)
    bar_counts = np.diff(np.searchsorted(timestamps, days.astype(timestamps.dtype)))
    # The first and last day may be partial.
    complete = slice(1, -1) if bar_counts.max() > 1 and bar_counts[1:-1].any() else slice(None)
    return days[:-1][complete], bar_counts[complete]


def _find_trading_weekdays(days: np.ndarray, bar_counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for Monday to Sunday whether the market trades, and the weekday's count in `days`."""
    weekdays = get_weekdays(days)
    weekday_counts = np.bincount(weekdays, minlength=7)
    mean_bar_counts = np.bincount(weekdays, bar_counts, minlength=7) / np.maximum(weekday_counts, 1)
    # The Sunday evening session of a currency market is not a trading day.
    return mean_bar_counts >= mean_bar_counts.max() / 2, weekday_counts


def infer_trading_week(timestamps: np.ndarray) -> tuple[int, float]:
    """Infer the trading days per week (5, 6 or 7; fewer count as 5) and the median bars per trading day.

    Parameters
    ----------
    timestamps : ndarray of shape (bar_count,)
        Ascending timestamps.
    """
    return _summarize_week(*_count_bars_by_day(timestamps))


def _summarize_week(days: np.ndarray, bar_counts: np.ndarray) -> tuple[int, float]:
    is_trading_weekday, weekday_counts = _find_trading_weekdays(days, bar_counts)
    closed_day_count = int(np.sum(~is_trading_weekday & (weekday_counts > 0)))
    days_per_week = (
        7 - closed_day_count
        if is_trading_weekday[5:].any()
        and (not closed_day_count or (closed_day_count == 1 and weekday_counts.all()))
        else 5
    )
    sorted_counts = np.sort(bar_counts[(bar_counts > 0) & is_trading_weekday[get_weekdays(days)]])
    return days_per_week, float(sorted_counts[len(sorted_counts) // 2])


def _estimate_sparse_days_per_year(
    days: np.ndarray, bar_counts: np.ndarray, days_per_week: int
) -> float | None:
    """Estimate the trading days per year, or return None if the conventional figure applies."""
    week_count = len(days) // 7
    if week_count < 3:  # Christmas and New Year close the same weekday in consecutive weeks
        return None
    is_trading_weekday, _ = _find_trading_weekdays(days, bar_counts)
    # A weekday that is seldom open counts on the days on which it has a full set of bars.
    is_full_day = (bar_counts > 0) & (
        is_trading_weekday[get_weekdays(days)] | (bar_counts >= np.median(bar_counts[bar_counts > 0]))
    )
    counts = is_full_day[: 7 * week_count].reshape(week_count, 7).sum(axis=1)
    open_weeks = np.flatnonzero(counts)  # weeks without bars are halts, not part of the calendar
    if len(open_weeks) < 2:
        return None
    mean_days_per_week, trading_weekday_count = (
        counts[open_weeks].mean() / np.median(np.diff(open_weeks)),
        int(is_trading_weekday.sum()),
    )
    if trading_weekday_count < 5 and 0.93 < mean_days_per_week / trading_weekday_count < 1.02:
        return (
            52.0 * trading_weekday_count
            if mean_days_per_week / trading_weekday_count > 0.985
            else round(252 / 5 * trading_weekday_count)
        )
    # Two countries' holidays together take a tenth of a year's days, and more of a short span.
    return (
        round(mean_days_per_week * 365.25 / 7)
        if mean_days_per_week < (0.87 if week_count >= 26 else 0.7) * days_per_week
        else None
    )


def infer_periods_per_year(index: pd.Index) -> float:
    """Infer the bars per year, rounded to the conventional figure so that it does not drift with the sample.

    Exchange days give 252 and seven-day markets 365; weeks, months and quarters 52, 12 and 4. A week of fewer
    than five days gives 52 for each, or a fifth of 252 if it has holidays. Intraday bars give the bars per
    day times the days, which are 260 for a 24-hour weekday market. Irregular bars are counted.

    Parameters
    ----------
    index : Index of shape (bar_count,)
        Ascending timestamps.
    """
    timestamps = pd.DatetimeIndex(index).tz_localize(None).to_numpy()
    if len(timestamps) < 2:
        return 252.0
    step_days = estimate_bar_days(timestamps)
    if step_days > 4.5:
        log_errors = np.abs(np.log(_COARSE_PERIODS_PER_YEAR * step_days / 365.25))
        if log_errors.min() < 0.12 or len(timestamps) <= 10:
            return float(_COARSE_PERIODS_PER_YEAR[log_errors.argmin()])
    if step_days > 1.5 and len(timestamps) > 10:
        observed = (len(timestamps) - 1) * 365.25 / ((timestamps[-1] - timestamps[0]) / DAY)
        return float(max(1, round(observed)))
    days, bar_counts = _count_bars_by_day(timestamps)
    days_per_week, bars_per_day = _summarize_week(days, bar_counts)
    is_24_hour = bars_per_day > 1 and bars_per_day * step_days >= 20 / 24
    conventional = {7: 365, 6: 312, 5: 260 if is_24_hour else 252}[days_per_week]
    return bars_per_day * (_estimate_sparse_days_per_year(days, bar_counts, days_per_week) or conventional)


def is_intraday(interval: str) -> bool:
    """Return whether an interval is in minutes or hours.

    Parameters
    ----------
    interval : str
        Bar size in the notation of --interval.
    """
    return interval.endswith(("m", "h"))


def parse_bar_duration(interval: str) -> pd.Timedelta:
    """Convert a daily or intraday interval to its duration.

    Parameters
    ----------
    interval : str
        Bar size in the notation of --interval, such as "5m" or "1d".
    """
    return pd.Timedelta(interval.replace("m", "min").replace("d", "D"))
